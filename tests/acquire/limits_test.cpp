#include <rapidcheck/gtest.h>

#include "fitting/api/board_fit.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/bridge.h"
#include "spu/acquire/codes.h"
#include "spu/apps/linear_algebra.h"
#include "spu/base/indices.h"
#include "spu/board/bench_limits.h"
#include "spu/board/faults.h"
#include "spu/board/parameter.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/lab/characterize.h"
#include "spu/linalg/dense.h"
#include "spu/signal/streams.h"
#include "tests/support/boards.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

Device Limited(Device device, const BenchLimits& bench) {
  device.limits = bench;
  return device;
}

/// A simulator behind the checks of a real bench, which refuses whatever passes its limits.
std::shared_ptr<Backend> OnBench(const Device& design, const Device& board) {
  const std::shared_ptr<Backend> native = MakeNativeBackend(board, 1);
  return MakeFunctionBackend(
      design,
      [native](const CaptureRequest& request, const SampleSink& sink) {
        native->Take({request}, [&](size_t, const SampleBlock& block) { sink(block); });
      },
      "a bench");
}

/// The rms of the values' errors in their sigmas, after the anchor cell0.C0.
double RmsPull(const Device& fitted, const Device& board) {
  double squares = 0, count = 0;
  for (const Parameter& parameter : AllParameters(board)) {
    const Estimate* found = fitted.fit.value().Find(parameter.Name(board));
    if (found == nullptr) return 1e9;
    if (found->sigma == 0 || parameter.kind == Parameter::Kind::kKappa0) continue;
    squares += std::pow((found->value - parameter.Effective(board)) / found->sigma, 2);
    ++count;
  }
  return std::sqrt(squares / count);
}

RC_GTEST_PROP(BenchLimits, CoveringSetsHoldEveryPair, ()) {
  const int count = *rc::gen::inRange(1, 14), most = *rc::gen::inRange(2, 7);
  Matrix together = Matrix::Zero(count, count);
  for (const std::vector<int>& set : CoveringSets(Indices(count), most)) {
    RC_ASSERT(std::ssize(set) <= most);
    together(set, set).setOnes();
  }
  RC_ASSERT(together.minCoeff() == 1);
}

RC_GTEST_PROP(BenchLimits, EveryPlanKeepsToThem, ()) {
  const Device device = Limited(NominalDevice(*rc::gen::inRange(1, 7)),
                                {*rc::gen::element(0, 1024, 5000), *rc::gen::element(0, 2, 3, 4),
                                 *rc::gen::inRange(0, 4), *rc::gen::arbitrary<bool>()});
  for (const Plan& plan :
       {PlanDiagnosis(device), PlainPlan(device, 7001), PlanScan(device, 2048)}) {
    plan.ValidateFor(device);
    for (const PlannedCapture& capture : plan.captures) CheckLimits(device, capture);
  }
}

TEST(BenchLimits, ABridgeIsNeverAskedForMore) {
  const Device design = Limited(NominalDevice(3), {2048, 2, 3});
  const auto refuses = [&](const PlannedCapture& capture, const std::string& words) {
    return Throws([&] { TakeRun(*OnBench(design, design), {{capture}}); }, words);
  };
  Setting setting = Setting::Uncoupled(design, 0);
  EXPECT_TRUE(refuses({setting, 2049, {0}}, "limits.samples_per_capture is 2048"));
  EXPECT_TRUE(refuses({setting, 100}, "limits.channels is 2"));
  EXPECT_TRUE(refuses({setting, 100, {1, 1}}, "listed twice"));
  setting.noise[1] = 0.4;
  EXPECT_TRUE(refuses({setting, 100, {0}}, "noise[1] is 0.4"));
}

TEST(BenchLimits, TwoChannelsCharacterizeAndInvertFourCells) {
  const Matrix matrix =
      (Matrix(4, 4) << 1, .1, -.05, 0, .1, 2, .1, .1, -.05, .1, 1, -.08, 0, .1, -.08, 1).finished();
  for (const BenchLimits& bench :
       {BenchLimits{16384, 2, 16}, BenchLimits{0, 2, 1}, BenchLimits{8192, 3, 4, true}}) {
    const Device design = Limited(NominalDevice(4), bench), board = Board(4, 3);
    const std::shared_ptr<Backend> lab = OnBench(design, board);
    const Characterization result = Characterize(
        design, *lab, {.fit = {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}}});
    ASSERT_TRUE(result.Healthy()) << bench.noise_levels;
    EXPECT_TRUE(result.diagnosis.untested.empty());
    EXPECT_LT(RmsPull(result.fit.device, board), 2);
    // On the true values, all that is left of the error is that of the program and the samples.
    const auto computer = MakeBoardComputer(Limited(board, bench), lab);
    const Inversion found = Invert(*computer, matrix, 1 << 18);
    const double expected = found.inverse.sigma.norm() / Inverse(matrix).norm();
    EXPECT_LT(found.error, 2 * expected + found.inverse.fidelity.predicted_error);
    EXPECT_LT(found.error, 0.015);
    EXPECT_TRUE(Throws([&] { computer->Sample({matrix}, 10, 0, [](const Matrix&) {}); },
                       "4 channels at once"));
    EXPECT_TRUE(
        computer->Sample({matrix.topLeftCorner(2, 2)}, 8192, 0, [](const Matrix&) {}).reached);
  }
}

TEST(BenchLimits, TwoChannelsLockOnToAFlawedBoard) {
  const Device design = Limited(OnChips(NominalDevice(4)), {0, 2});
  const Device board = WithFlaws(ScatteredDevice(design, 5), 5, {"usual"});
  const Characterization result =
      Characterize(design, *OnBench(design, board),
                   {.fit = {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}}});
  ASSERT_TRUE(result.Healthy());
  EXPECT_TRUE(result.fit.Record().locked);
  EXPECT_LT(RmsPull(result.fit.device, board), 2);
}

TEST(BenchLimits, TheGainOfAScopesInputIsNotGivenToTheCells) {
  constexpr double kGain = 1.02;
  for (const Device& unlimited : {NominalDevice(4), OnChips(NominalDevice(4))}) {
    const Device design = Limited(unlimited, {0, 2}),
                 board = WithFlaws(ScatteredDevice(design, 5), 5, {"floor"});
    spu::Run run = Measured(board, PlanFit(design, 1 << 20));
    for (Capture& capture : run.captures) {
      Matrix volts = CollectVolts(capture.stream);
      volts.bottomRows(volts.rows() - 1) *= kGain;
      capture.stream = StreamOf(volts);
    }
    const BoardFit fit =
        FitBoard(run, design, {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}});
    EXPECT_TRUE(fit.Record().acceptable);
    EXPECT_LT(RmsPull(fit.device, board), 2);
    const Estimate* gain = fit.Record().Find("input1.gain");
    ASSERT_NE(gain, nullptr);
    EXPECT_NEAR(gain->value, kGain, 4 * gain->sigma);
    EXPECT_LT(gain->sigma, 0.004);
  }
}

TEST(BenchLimits, TwoChannelsNameEveryFault) {
  const Device design = Limited(NominalDevice(4), {16384, 2, 2});
  const Plan plan = PlanDiagnosis(design);
  for (const std::string& kind : FaultKinds()) {
    const std::string part = kind.starts_with("coupler") ? "coupler1-3" : "cell2";
    const Diagnosis found =
        Diagnose(Measured(WithFault(Board(4, 2), fmt::format("{}:{}", kind, part)), plan), design);
    ASSERT_EQ(found.faults.size(), 1) << kind;
    EXPECT_EQ(found.faults[0].kind + found.faults[0].part, kind + part);
    EXPECT_TRUE(found.explained) << kind;
  }
}

TEST(BenchLimits, AGroupThatIsPartlyReadStillHasItsModel) {
  const Device design = NominalDevice(3), board = Board(3, 4);
  Plan plan = PlainPlan(design, 1 << 15);
  Setting all = Setting::Uncoupled(design, 0);
  for (const Coupler& coupler : design.couplers) all.Couple(coupler.a, coupler.b, 1);
  for (const std::vector<int>& read : {std::vector{2, 0}, {1}})
    plan.captures.push_back({all, 1 << 17, read});
  EXPECT_TRUE(FitBoard(Measured(board, plan), design).Record().acceptable);
}

TEST(BenchLimits, SamplesOfTheirFormatsOpenWhole) {
  const Warnings warnings;
  const Path folder = SourceFolder() / "tests/formats/v2/limited";
  const Device device = LoadDevice(folder / "device.json");
  EXPECT_EQ(device.limits, (BenchLimits{4096, 2, 16, true}));
  EXPECT_TRUE(device.adc.value().left_justified &&
              device.adc.value().coding == Adc::Coding::kOffset);
  const spu::Run run = LoadRun(folder / "run");
  EXPECT_EQ(run.AsPlan(), LoadPlan(folder / "plan.json", device));
  EXPECT_EQ(run.captures[0].channels, (std::vector{2, 0}));
  EXPECT_EQ(warnings.text, "");
}

RC_GTEST_PROP(Codes, ComeBackFromEveryCoding, (bool offset, bool left)) {
  const Adc adc{*rc::gen::inRange(2, 17), 2, offset ? Adc::Coding::kOffset : Adc::Coding::kSigned,
                left};
  const int code = *rc::gen::inRange(adc.LowestCode(), adc.HighestCode() + 1);
  const std::vector<double> word = {(code + (offset ? std::exp2(adc.bits - 1) : 0)) *
                                    (left ? std::exp2(16 - adc.bits) : 1)};
  CodeReader reader(adc);
  RC_ASSERT(VoltColumns(reader.Read({std::span(word)}))(0) == code * std::exp2(1 - adc.bits));
}

TEST(Codes, ThatAreAllPossibleMayStillBeDoubted) {
  Random random({1, Purpose::kPlan});
  const Eigen::ArrayXd noise = (20 * Normals(500, 1, random)).array().round();
  const auto doubt = [](const Adc& adc, const Eigen::ArrayXd& words) {
    CodeReader reader(adc);
    reader.Read({std::span(words.data(), words.size())});
    return reader.Doubt();
  };
  EXPECT_EQ(doubt({12, 2}, noise), "");
  EXPECT_EQ(doubt({12, 2, Adc::Coding::kOffset, true}, 16 * (noise + 2048)), "");
  EXPECT_TRUE(Contains(doubt({12, 2}, noise + 512), R"("coding": "offset" and "bits": 10)"));
  EXPECT_TRUE(Contains(doubt({12, 2}, 16 * noise), R"("justified": "left")"));
  EXPECT_TRUE(
      Contains(doubt({12, 2, Adc::Coding::kSigned, true}, noise), R"("justified": "right")"));
}

}  // namespace
}  // namespace spu::test
