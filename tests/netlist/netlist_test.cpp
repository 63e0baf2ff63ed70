#include <fmt/format.h>

#include "spu/circuit/response.h"
#include "spu/documents/netlist_files.h"
#include "spu/netlist/writer.h"
#include "spu/spice/netlist.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

/// The volts at the first probe for one unit of the first source, at 7 kHz.
Complex Gain(const Device& circuit) {
  const Model model = ModelOf(circuit, {});
  return NodalResponse(model, {}, {}).Transfer(7e3)(0, 0);
}

Complex Gain(const std::string& cards) {
  return Gain(CircuitOf("V1 in 0 0\n" + cards, {"out"}, {{"V1", 1}}));
}

std::function<void()> Reading(const std::string& cards) {
  return [=] { Gain(cards); };
}

TEST(Netlists, OfEveryToolGiveOneCircuit) {
  const Files files;
  std::filesystem::create_directory(files.Where() / "parts");
  constexpr const char* kAmplifier =
      ".SUBCKT AMP 1 2 PARAMS: A=1\nE1 2 0 VALUE = { A * V(1) }\n.ENDS AMP\n.subckt unused a\nZ9 "
      "?\n.ends\n";
  files.Write("parts/amp.lib", kAmplifier);
  files.Write("corners.lib", ".lib slow\n.param a=1\n.endl\n.lib usual\n.param a=3\n.endl\n");
  const Complex wanted = 3.0 / Complex(1, 2 * std::numbers::pi * 7e3 * 4700 * 1e-8);
  for (const char* text : {
           ".title KiCad schematic\n.include \"/home/me/parts/amp.lib\"\n.save all\n.probe "
           "alli\nV1 /in GND DC 0 SIN( 0 1 1k 0 0 0 ) AC 1\n"
           "R1 /in Net-_C1-Pad1_ 4k7\nC1 Net-_C1-Pad1_ GND 10n\nXU1 Net-_C1-Pad1_ /out AMP A=3\nJ1 "
           "__J1\n.end\n",
           "* C:\\work\\a.asc\r\nV1 in 0 SINE(0 1 1k) AC 1 Rser=700\r\nR1 in N001 4k tol=1 "
           "pwr=0.1\r\nC1 N001 0 0.01\xB5 V=50 Irms=0 Rser=0 mfg=\"A B\"\r\n"
           "B1 out 0 V=3*V(N001)\r\n.ac dec 10 1 1Meg\r\n.backanno\r\n.end\r\n",
           "** sch_path: a.sch\n**.subckt a\nV1 in GND 0 ac 1\nR1 in net1 9.4k m=2\nC1 net1 GND 5n "
           "m=2\nE1 out GND net1 GND 'a'\n"
           "**** begin user architecture code\n.lib corners.lib "
           "usual\n.control\nrun\n.endc\n**.ends\n.GLOBAL GND\n.end\n",
           "PSpice\n.INC parts\\amp.lib\n.PARAM RV=2.35K\nV_V1 IN 0 DC 0Vdc AC 1Vac\nR_R1 IN "
           "$N_0001 RMOD {RV} TC=0,0 ; doubled\n.MODEL RMOD RES (R=2)\n"
           "C_C1 $N_0001 0\n+ 10N IC=0\nE_E1 OUT 0 POLY(1) ($N_0001,0) 0 3\n.PROBE\n.END\nanything",
       }) {
    files.Write("amp.lib", kAmplifier);
    const Warnings warnings;
    EXPECT_LT(std::abs(Gain(LoadNetlist(files.Write("a.net", text), {{"out"}})) / wanted - 1.0),
              1e-12)
        << text;
  }
}

TEST(Netlists, ParametersFollowTheirScopes) {
  const std::string divider =
      ".param k=1 top=1k\n.subckt div a b params: k=3\n.param low={k*top}\nR1 a b {top}\nR2 b 0 "
      "{low}\n.ends\n";
  EXPECT_NEAR(Gain(divider + "X1 in out div").real(), 0.75, 1e-12);
  EXPECT_NEAR(Gain(divider + "X1 in out div k={4*k}").real(), 0.8, 1e-12);
  Device circuit = CircuitOf("V1 in 0 0\n" + divider + "X1 in out div", {"out"}, {{"V1", 1}});
  circuit.TheCircuit().values = {{"x1.K", 9}};
  EXPECT_NEAR(Gain(circuit).real(), 0.9, 1e-12);
  circuit.TheCircuit().values = {{"X1.R2", 1000}};
  EXPECT_NEAR(Gain(circuit).real(), 0.5, 1e-12);
}

TEST(Netlists, ResistorsFollowTheirModelsAndTheTemperature) {
  EXPECT_NEAR(Gain("R1 in out 1k\nR2 out 0 warm 1k\n.model plain RES(r=2 tc1=1)\n.model warm AKO: "
                   "plain RES(tc1=0.01)\n.options temp=60 tnom=10")
                  .real(),
              0.75, 1e-12);
}

TEST(Netlists, ErrorsNameTheFileTheLineAndTheCard) {
  for (const auto& [cards, words] : std::vector<std::pair<std::string, std::string>>{
           {"R1 in out", "test.cir, line 3 (R1 in out): the value is missing"},
           {"R1 in out 4,7k", "a decimal mark must be a point"},
           {"\n* note\nR1 in out {gian}\n.param gain=1",
            "line 5 (R1 in out {gian}): there is no parameter 'gian'; did you mean 'gain'?"},
           {"R1 in out {a}\n.param a={b} b={a}", "depends on itself"},
           {"R1 in out {0/0}", "line 3"},
           {"R1 in out {agauss(1,1,1)}", "no random values"},
           {"R1 in out 1 shape=3", "does not know what 'shape=' does"},
           {"R1 in out 1\nR1 out 0 1", "R1"},
           {"Z1 in 0 out mesfet", "cannot model this kind of element"},
           {"X1 in out opamp\n.lib vendor.lib", "vendor.lib"},
           {"X1 in out s\n.subckt s a\n.ends", "it has 2 nodes, but the subcircuit has 1 pin"},
           {"X1 in out s\n.subckt s a b\nX2 a b s\n.ends", "uses itself"},
           {".subckt s a b", "has no .ends"},
           {".options cshunt=1p", "adds parts"},
           {"R1 in out m 1\n.model m ako:m", "a kind of itself"},
           {"R1 in out 1\nR2 x y 1", "floating"},
           {"R1 in out 1\nV2 in 0 1", "V2 closes a loop of voltage sources"},
           {"R1 in outt 1", "did you mean 'outt'?"},
           {"L1 in out 1m\nL2 out 0 1m\nK1 L1 L2 1.1", "from -1 to 1"},
           {"F1 0 out Vnone 2\nR1 out 0 1", "Vnone"}}) {
    EXPECT_TRUE(Throws(Reading(cards), words)) << cards;
  }
}

TEST(Netlists, LimitsAreEnforced) {
  std::string chain = "R0 in out 1\n", wide = "X1 in out s0\n", deep = wide,
              doubling = "R1 in out {f40(1)}\n.func f0(x) {x}\n";
  for (int i = 0; i < 1001; ++i) chain += fmt::format("Ra{0} n{0} 0 1\n", i);
  for (int i = 0; i < 40; ++i) {
    deep += fmt::format(".subckt s{} a b\nX1 a b s{}\n.ends\n", i, i + 1);
    if (i < 30)
      wide += fmt::format(".subckt s{0} a b\nX1 a b s{1}\nX2 a b s{1}\n.ends\n", i, i + 1);
    doubling += fmt::format(".func f{0}(x) {{f{1}(x)+f{1}(x)}}\n", i + 1, i);
  }
  EXPECT_TRUE(Throws(Reading(chain), "limit of 1000 nodes"));
  EXPECT_TRUE(
      Throws(Reading(wide + ".subckt s30 a b\nR1 a b 1\n.ends"), "limit of 10000 elements"));
  EXPECT_TRUE(Throws(Reading(deep + ".subckt s40 a b\nR1 a b 1\n.ends"), "limit of 32"));
  EXPECT_TRUE(Throws(Reading(doubling), "limit"));
  EXPECT_TRUE(
      Throws(Reading("R1 in out {" + std::string(5000, '(') + "1" + std::string(5000, ')') + "}"),
             "limit of 200"));
  const Files files;
  EXPECT_TRUE(Throws([&] { ReadNetlist(files.Write("a.cir", "* t\n.include a.cir\n")); },
                     "includes itself"));
}

TEST(Netlists, AreWrittenBackAsTheSameCircuit) {
  for (auto& [name, circuit] : Circuits()) {
    if (circuit.TheCircuit().sources.empty()) continue;
    const Complex nominal = Gain(circuit);
    circuit.TheCircuit().values = {
        {Expand(*circuit.TheCircuit().netlist, {}).elements[1].name, 0.0123}};
    Device again = circuit;
    again.TheCircuit().values.clear();
    again.TheCircuit().netlist =
        std::make_shared<const Netlist>(NetlistText{"again.cir", DeckNetlist(circuit, {}), {}});
    EXPECT_LT(std::abs(Gain(again) / Gain(circuit) - 1.0), 1e-8) << name;
    EXPECT_GT(std::abs(Gain(again) / nominal - 1.0), 1e-3) << name;
  }
}

TEST(Netlists, NoCommandSurvivesWriting) {
  const Files files;
  const Path path = files.Write("a.cir",
                                "*ng_script shell\n*# shell ls\nV1 in 0 0\nR1 in out 1k ; "
                                "shell\nC1 out 0 1n\n.control\nshell ls\n.endc\n");
  const std::string written = DeckNetlist(LoadNetlist(path, {{"out"}}), {});
  for (const char* words : {"*ng_script", "*#", "shell ls", ".control"})
    EXPECT_FALSE(Contains(written, words));
  EXPECT_TRUE(Contains(written, "R1 in out 1k"));
}

}  // namespace
}  // namespace spu::test
