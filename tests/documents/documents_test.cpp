#include "spu/documents/documents.h"
#include "spu/base/line_reader.h"
#include "spu/board/presets.h"
#include "spu/compiler/compiler.h"
#include "spu/documents/json.h"
#include "spu/documents/run_files.h"
#include "spu/netlist/expand.h"
#include "spu/signal/streams.h"
#include "spu/tables/csv_writer.h"
#include "spu/tables/matrix_files.h"
#include "tests/support/support.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

TEST(Documents, DevicesSurviveSavingToTheLastBit) {
  const Files files;
  const Warnings warnings;
  for (auto& entry : Variety()) {
    Device& device = entry.second;
    device.cells[1].readout = {0.9, 0.01, 0.002, 0.5};
    device.couplers[2].switch_state = Coupler::Switch::kStuckMinus;
    SaveDevice(device, files.Where() / "device.json");
    const Device loaded = LoadDevice(files.Where() / "device.json");
    EXPECT_EQ(ToJson(loaded), ToJson(device));
    EXPECT_EQ(loaded.parasitics, device.parasitics);
    EXPECT_EQ(loaded.cells[1].readout, device.cells[1].readout);
    EXPECT_EQ(loaded.cells[2].inductance_h, device.cells[2].inductance_h);
  }
  EXPECT_EQ(warnings.text, "");
}

TEST(Documents, ErrorsNameTheFileAndTheField) {
  const Files files;
  const auto load = [&](const std::string& text) {
    return [&, text] { LoadDevice(files.Write("d.json", text)); };
  };
  const auto with = [](const char* pointer, const Json& value) {
    Json json = ToJson(NominalDevice(2));
    json[Json::json_pointer(pointer)] = value;
    return json.dump();
  };
  EXPECT_TRUE(Throws(load(with("/cells/1/resistance_ohm", "88")),
                     "d.json: cells[1].resistance_ohm: found \"88\""));
  EXPECT_TRUE(Throws(load(with("/version", 4)), "newer spukit"));
  EXPECT_TRUE(Throws(load(with("/format", "spukit-plan")), "expected \"spukit-device\""));
  EXPECT_TRUE(Throws(load("{\"a\": 1,\n\"a\": 2}"), "twice"));
  EXPECT_TRUE(Throws(load("{\n\n\"a\" 1}"), "line 3"));
  EXPECT_TRUE(Throws(load(std::string(100'000, '[')), "nested"));
  const Warnings warnings;
  load(with("/transformer/couplng", 0.9))();
  EXPECT_TRUE(
      Contains(warnings.text,
               "transformer: the key 'couplng' is unknown, and ignored; did you mean 'coupling'?"));
}

/// A file is saved in the newest version, and its keys may be in any order.
nlohmann::json Content(Json json) {
  json.erase("version");
  return json;
}

TEST(Documents, VersionOneFilesOpenWhole) {
  const Warnings warnings;
  const Path folder = SourceFolder() / "tests/formats/v1";
  const Device fitted = LoadDevice(folder / "fitted.json");
  EXPECT_EQ(ToJson(fitted).flatten().size(), LoadJson(folder / "fitted.json").flatten().size());
  EXPECT_EQ(Content(ToJson(LoadDevice(folder / "device.json"))),
            Content(LoadJson(folder / "device.json")));
  EXPECT_EQ(LoadSetting(folder / "setting.json", fitted), (Setting{{{3, -1}, {-1, 0}}, {1, 0.5}}));
  EXPECT_EQ(Content(ToJson(LoadProgram(folder / "program.json", fitted))),
            Content(LoadJson(folder / "program.json")));
  const spu::Run run = LoadRun(folder / "run");
  EXPECT_EQ(run.AsPlan(), LoadPlan(folder / "plan.json", fitted));
  EXPECT_GT(run.captures[0].integrator.steps_per_sample, 0);
  EXPECT_EQ(CollectVolts(run.captures[1].stream).cols(), 16);
  EXPECT_EQ(warnings.text, "");
}

TEST(Documents, CircuitsAndVersionTwoFilesOpenWhole) {
  const Warnings warnings;
  const Path circuits = SourceFolder() / "tests/formats/circuit-v1",
             folder = SourceFolder() / "tests/formats/v2";
  for (const Path& path : {folder / "device.json", folder / "bench.json", folder / "locked.json"})
    EXPECT_EQ(Content(ToJson(LoadDevice(path))), Content(LoadJson(path)));
  // A netlist and its includes are saved again as one text.
  for (const char* name : {"fitted.json", "circuit.json"}) {
    Json written = LoadJson(circuits / name);
    written["netlist"] = {
        {"name", "rc.cir"},
        {"text",
         {"*", ".subckt load a", "R1 a 0 100k", ".ends", ".param twice=0", ".param c=33n",
          "V1 in 0 AC 1", "R1 in out 1k", "C1 out 0 {c*(1+twice)}", "X1 out load"}}};
    EXPECT_EQ(Content(ToJson(LoadDevice(circuits / name))), Content(written));
  }
  const Device circuit = LoadDevice(circuits / "circuit.json");
  EXPECT_EQ(LoadSetting(folder / "setting.json", circuit), (Setting{{}, {0.5}, {{"twice", 1}}}));
  EXPECT_EQ(LoadRun(folder / "run").AsPlan(), LoadPlan(folder / "plan.json", circuit));
  const Device board = LoadDevice(folder / "../v1/fitted.json");
  const Program program = LoadProgram(folder / "program.json", board);
  EXPECT_EQ(ToJson(program), LoadJson(folder / "program.json"));
  EXPECT_TRUE(AssessProgram(board, program).reached);
  EXPECT_EQ(warnings.text, "");
}

TEST(Documents, FitsWithBudgetsOpenWhole) {
  const Warnings warnings;
  for (const char* name : {"v3/fitted.json", "circuit-v2/fitted.json"}) {
    const Path path = SourceFolder() / "tests/formats" / name;
    const Device fitted = LoadDevice(path);
    EXPECT_EQ(Content(ToJson(fitted)), Content(LoadJson(path)));
    EXPECT_GT(fitted.fit.value().parameters.at(0).budget.size(), 1);
  }
  EXPECT_EQ(warnings.text, "");
}

TEST(Documents, GatesStraysAndStepsOpenWhole) {
  const Warnings warnings;
  for (const char* name : {"v3/strays.json", "circuit-v2/strays.json"}) {
    const Path path = SourceFolder() / "tests/formats" / name;
    const Device device = LoadDevice(path);
    EXPECT_EQ(Content(ToJson(device)), Content(LoadJson(path)));
    EXPECT_TRUE(device.HasAndGate() && device.loss_band.high_hz > 0);
  }
  EXPECT_EQ(warnings.text, "");
}

TEST(Documents, ASavedCircuitHasWhatItUsesAndNoMore) {
  const Files files;
  const Path library = files.Write("parts.lib", R"(* SECRET remark
.lib fast
.param SECRET_corner=1
.endl
.lib typical
.param scale=2 SECRET_price=5 base=500
.func times(x) {scale*x}
.func SECRET_rule(x) {x}
.model warm r (tc1=0.01)
.model SECRET_diode d (is=1n)
.subckt part 1 2 ; SECRET note
R1 1 2 warm {times(base)}
.subckt SECRET_inner 1
.ends
.ends
.subckt SECRET_part 1 2
.include other.txt
.ends
.endl
)");
  files.Write("other.txt", "R9 SECRET file 1\n");
  const Path deck = files.Write(
      "amp.cir",
      "SECRET title\n.lib " + library.string() +
          " typical\nV1 in 0 AC 1\nX1 in out part\nC1 out 0\n+ 10n\n.param idle=0\n"
          ".options temp=37\n.tran SECRET\n.control\nSECRET\n.endc\n.end\nSECRET tail\n");
  Device circuit = LoadNetlist(deck, {.probes = {"out"}});
  circuit.TheCircuit().controls = {{"idle", {0, 1}}};
  SaveDevice(circuit, files.Where() / "saved.json");
  const std::string saved = ReadTextFile(files.Where() / "saved.json", 1 << 20);
  EXPECT_FALSE(Contains(saved, "SECRET"));
  EXPECT_FALSE(Contains(saved, files.Where().string()));

  std::filesystem::remove(library);
  const Device loaded = LoadDevice(files.Where() / "saved.json");
  EXPECT_EQ(ToJson(loaded), ToJson(circuit));
  const Network network = Expand(*loaded.TheCircuit().netlist, {});
  ASSERT_EQ(network.elements.size(), 3);
  // 2 × 500 Ω, at 10 K above its nominal temperature.
  EXPECT_DOUBLE_EQ(network.elements[2].value.value, 1100);

  Device board = NominalDevice(1);
  board.models = {{PartModel::Role::kInductor, "coil",
                   "* SECRET\n.subckt coil a b\nL1 a b 2u\n.ends\n.subckt SECRET a\n.ends\n"}};
  EXPECT_EQ(ToJson(board)["models"]["inductor"]["text"], ".subckt coil a b\nL1 a b 2u\n.ends\n");
}

TEST(Runs, AMissingCutOrForeignCaptureIsRefused) {
  const Files files;
  const Path& folder = files.Where();
  SaveRunInto({12e6, {{Mixed(), 10, {}, "", StreamOf(Matrix::Ones(3, 10))}}, {}}, folder);
  EXPECT_EQ(CollectVolts(LoadRun(folder).captures[0].stream), Matrix::Ones(3, 10));
  std::filesystem::resize_file(folder / "capture000.npy", 200);
  EXPECT_TRUE(Throws([&] { LoadRun(folder); }, "capture000.npy: the file is cut short"));
  std::filesystem::remove(folder / "capture000.npy");
  EXPECT_TRUE(Throws([&] { LoadRun(folder); }, "capture000.npy: cannot read"));
  Json json = LoadJson(folder / "run.json");
  json["captures"][0]["file"] = "a/../../secret.npy";
  files.Write("run.json", json.dump());
  EXPECT_TRUE(Throws([&] { LoadRun(folder); }, "inside the run's folder"));
}

TEST(Matrices, AreReadInEveryUsualForm) {
  const Files files;
  const Matrix wanted = (Matrix(2, 2) << 2, -1, -1, 3).finished();
  for (const char* text :
       {"2,-1\n-1,3", "a;b\n2,0;-1\n-1;3,0\n", ",0,1\n0,2,-1\n1,-1,3\n", "0,1\n2,-1\n-1,3\n",
        ",x,y\nx,2,-1\ny,-1,3\n",
        "%%MatrixMarket matrix coordinate real symmetric\n% c\n2 2 3\n1 1 2\n2 1 -1\n2 2 3\n",
        "%%MatrixMarket matrix array integer symmetric\n2 2\n2\n-1\n3\n"}) {
    const Matrix found = LoadMatrix(files.Write("m", text));
    ASSERT_EQ(found.size(), 4) << text;
    EXPECT_EQ(found, wanted) << text;
  }
  const Matrix lopsided = (Matrix(2, 3) << 0.1, 2, 3, 4, 5, 1e-300).finished();
  for (const char* name : {"m.csv", "m.npy", "m.mtx"}) {
    SaveMatrix(lopsided, files.Where() / name);
    EXPECT_EQ(LoadMatrix(files.Where() / name), lopsided);
  }
  EXPECT_EQ(LoadVector(files.Write("v", "1,5\n2,25\n3,5\n"))[1], 2.25);
  EXPECT_TRUE(Throws(
      [&] {
        LoadMatrix(
            files.Write("m", "%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1\n"));
      },
      "line 3"));
  EXPECT_TRUE(Throws(
      [&] {
        LoadMatrix(files.Write("m", "%%MatrixMarket matrix array real general\n8000 8000\n1\n"));
      },
      "ends before"));
}

TEST(Csv, TextCannotBecomeAFormula) {
  EXPECT_EQ(CsvLine({"=1+1", " @x", "-2", -2.0, "a,\"b\"", "\t=x\n"}),
            "'=1+1,' @x,'-2,-2,\"a,\"\"b\"\"\",?=x?\n");
}

}  // namespace
}  // namespace spu::test
