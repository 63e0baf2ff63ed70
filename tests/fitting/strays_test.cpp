#include <numeric>
#include "fitting/api/board_fit.h"
#include "fitting/planning/fit_plan.h"
#include "spu/board/circuit_values.h"
#include "spu/board/faults.h"
#include "spu/board/presets.h"
#include "spu/compiler/compiler.h"
#include "spu/lab/characterize.h"
#include "spu/linalg/dense.h"
#include "tests/support/boards.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

using GateKind = NoiseSource::Gate;

Device WithGateOf(Device device, GateKind gate) {
  device.noise_source.value().gate = gate;
  return device;
}

std::string FindingsOf(const Device& fitted) {
  std::string text;
  for (const Finding& one : fitted.fit.value().findings)
    text += fmt::format("{} at {}: {}\n", one.kind, one.part, one.message);
  return text;
}

/// How far a program for the fitted device is off its target, on the board as it really is.
double ErrorOn(const Device& truth, const Device& fitted, const Matrix& precision) {
  Program program = Compile(fitted, {precision}, {.tolerance = 0.004}).program;
  for (ProgramStep& step : program.steps) {
    for (size_t k = 0; k < step.cells.size(); ++k)
      step.gain[k] *= truth.ReadoutOf(step.cells[k]).gain / fitted.ReadoutOf(step.cells[k]).gain;
  }
  return RelativeError(ProgramCovariance(truth, program), Inverse(precision));
}

Matrix WeakPrecision() {
  return (Matrix(3, 3) << 1, 0.1, -0.06, 0.1, 1, 0.03, -0.06, 0.03, 1).finished();
}

TEST(GateOfABoard, IsMeasuredAndProgramsAreRightOnEither) {
  const Device design = OnChips(NominalDevice(3));
  const Plan plan = PlanFit(design, 1 << 18);
  for (const GateKind gate : {GateKind::kAnd, GateKind::kFloating}) {
    const Device board =
        WithGateOf(WithFlaws(ScatteredDevice(design, 2), 2, {"floor", "lags"}), gate);
    // What the design says of the gate is only a guess.
    const Device fitted =
        FitBoard(Measured(board, plan),
                 WithGateOf(design, gate == GateKind::kAnd ? GateKind::kFloating : GateKind::kAnd))
            .device;
    EXPECT_EQ(fitted.noise_source.value().gate, gate) << FindingsOf(fitted);
    EXPECT_LT(ErrorOn(board, fitted, WeakPrecision()), 0.005);
  }
}

TEST(GateOfABoard, ThatWasNotSeenLeavesOnlyTheLevelsZeroAndOne) {
  const Device design = OnChips(NominalDevice(3)),
               board =
                   WithGateOf(WithFlaws(ScatteredDevice(design, 3), 3, {"floor"}), GateKind::kAnd);
  Plan plan = PlanFit(design, 1 << 18);
  plan.captures.resize(plan.captures.size() - 2);
  const Device fitted = FitBoard(Measured(board, plan), design).device;
  const Warnings warnings;
  EXPECT_LT(ErrorOn(board, fitted, WeakPrecision()), 0.005);
  EXPECT_TRUE(Contains(warnings.text, "only the levels 0 and 1"));
}

TEST(GateOfABoard, ThatIgnoresItsLevelFailsTheFit) {
  const Device design = OnChips(NominalDevice(2));
  const Plan plan = PlanFit(design, 1 << 18);
  Plan played = plan;
  for (PlannedCapture& capture : played.captures) capture.setting.noise = {1, 1};
  spu::Run run = Measured(WithFlaws(design, 1, {"floor"}), played);
  for (size_t c = 0; c < run.captures.size(); ++c)
    run.captures[c].setting = plan.captures[c].setting;
  const Device fitted = FitBoard(run, design).device;
  EXPECT_FALSE(fitted.fit.value().acceptable);
  EXPECT_TRUE(Contains(FindingsOf(fitted), "misfit at gate"));
}

TEST(GateOfABoard, IsToldWhenTheTwoClocksAreNearlyInStep) {
  const Device design = OnChips(NominalDevice(3));
  const Plan plan = PlanFit(design, 1 << 20);
  for (uint64_t seed = 0; seed < 3; ++seed) {
    const Device board = WithGateOf(
        WithFlaws(ScatteredDevice(design, seed), seed, {"usual", "clock"}), GateKind::kAnd);
    const Device fitted = FitBoard(Measured(board, plan), design).device;
    EXPECT_TRUE(fitted.fit.value().acceptable) << FindingsOf(fitted);
    EXPECT_EQ(fitted.noise_source.value().gate, GateKind::kAnd);
  }
}

testing::AssertionResult Finds(const Device& fitted, const Device& truth, const std::string& name) {
  const Estimate* found = fitted.fit.value().Find(name);
  const double value = FindParameter(truth, name).Effective(truth);
  if (found == nullptr)
    return testing::AssertionFailure() << name << " is not listed\n" << FindingsOf(fitted);
  if (std::abs(found->value - value) < 4.5 * found->sigma) return testing::AssertionSuccess();
  return testing::AssertionFailure()
         << name << " is " << found->value << " ± " << found->sigma << ", not " << value;
}

TEST(StraysOfABoard, AreEachFoundAndNamed) {
  const Device design = OnChips(NominalDevice(3)),
               board = WithFlaws(ScatteredDevice(design, 1), 1,
                                 {"usual", "open-switch", "supply", "dielectric"});
  const Device fitted = FitBoard(Measured(board, PlanFit(design, 1 << 20)), design,
                                 {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}})
                            .device;
  EXPECT_TRUE(fitted.fit.value().acceptable);
  for (const char* name :
       {"switch.C", "supply.share", "capacitor.loss_angle", "cell1.L", "cell2.C3"})
    EXPECT_TRUE(Finds(fitted, board, name));
  EXPECT_FALSE(Contains(FindingsOf(fitted), "ac_coupling"));
}

TEST(StraysOfABoard, ALossAngleThatIsTooSmallToBeSeenIsInTheErrors) {
  const Device design = OnChips(NominalDevice(3));
  const Plan plan = PlanFit(design, 1 << 19);
  for (const uint64_t seed : {0, 4}) {
    Device board = WithFlaws(ScatteredDevice(design, seed), seed, {"usual", "dielectric"});
    board.parasitics.bank_loss_angle = 6e-4;
    const Device fitted = FitBoard(Measured(board, plan, seed), design,
                                   {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}})
                              .device;
    for (const char* name : {"cell0.R", "cell1.R", "cell2.R", "coupler0-1.R"})
      EXPECT_TRUE(Finds(fitted, board, name));
  }
}

TEST(StraysOfABoard, DoNotMakeASilentCellLookLikeADistortion) {
  const Device design = OnChips(NominalDevice(4));
  const Device board = WithGateOf(
      WithFlaws(ScatteredDevice(design, 22), 22, {"usual", "open-switch", "supply", "dielectric"}),
      GateKind::kAnd);
  const Diagnosis found =
      Diagnose(TakeRun(*MakeNativeBackend(WithFault(board, "cell-short:cell1"), 22),
                       PlanDiagnosis(design, DefaultFitSamples(design) / 2)),
               design);
  ASSERT_EQ(found.faults.size(), 1);
  EXPECT_EQ(found.faults[0].kind + ":" + found.faults[0].part, "cell-short:cell1");
}

Device OnItsOwnChips(Device circuit, double floor_v) {
  circuit.noise_source =
      NoiseSource{NoiseSource::Kind::kLfsr, circuit.sample_rate_hz, 10 * circuit.sample_rate_hz};
  for (NoisySource& source : circuit.TheCircuit().sources) source.fpga = true;
  for (Probe& probe : circuit.TheCircuit().probes) probe.readout.noise_v = floor_v;
  return circuit;
}

TEST(LossesOfACircuit, ACoilsResistanceIsFoundThoughTheNetlistLacksIt) {
  const Device design = OnItsOwnChips(Tanks(), 1e-5);
  Device built = design;
  built.TheCircuit().losses = {{"L2", 1.5}};
  const Device fitted = FitBoard(Measured(built, {{{{}, 1 << 17}}}), design).device;
  EXPECT_TRUE(fitted.fit.value().acceptable);
  EXPECT_TRUE(Finds(fitted, built, "L2.series_R"));
  EXPECT_EQ(fitted.TheCircuit().losses.size(), 1) << FindingsOf(fitted);
}

TEST(LossesOfACircuit, OneThatCannotBeToldFromAnotherIsNotNamed) {
  // The two coils carry one current, so only the sum of their resistances shows.
  Device design = OnItsOwnChips(
      CircuitOf("I1 0 a 0\nC1 a 0 100n\nR1 a 0 2k\nL1 a m 1m\nL2 m 0 1.2m", {"a"}, {{"I1", 2e-8}}),
      1e-5);
  Device built = design;
  built.TheCircuit().losses = {{"L1", 3}};
  const Device fitted = FitBoard(Measured(built, {{{{}, 1 << 17}}}), design).device;
  EXPECT_TRUE(Contains(FindingsOf(fitted), "parasitic at : the data show a flaw, but do not tell"));
  EXPECT_TRUE(Contains(FindingsOf(fitted), "L1.series_R"));
  EXPECT_TRUE(Contains(FindingsOf(fitted), "L2.series_R"));
}

/// Two RC nodes with potentiometers for leaks, and a switched link with another between them.
Device TwoNodes() {
  Device circuit = OnItsOwnChips(
      CircuitOf(
          ".param ga=20 gb=20 gl=10 way=0\nI1 0 a 0\nI2 0 b 0\nC1 a 0 4.7n\nC2 b 0 4.7n\n"
          "XA a 0 pot n={ga}\nXB b 0 pot n={gb}\nXL a m pot n={gl}\nRS m b {way > 0 ? 50 : 1e12}\n"
          ".subckt pot p q n=0 track=10k\nR1 p q {2k+track*n/31}\n.ends",
          {"a", "b"}, {{"I1", 1e-7, 0, true}, {"I2", 1e-7, 0, true}}),
      5e-5);
  std::vector<double> codes(32);
  std::iota(codes.begin(), codes.end(), 0);
  circuit.TheCircuit().controls = {{"ga", codes}, {"gb", codes}, {"gl", codes}, {"way", {0, 1}}};
  return circuit;
}

Characterization CharacterizationOf(const Device& built) {
  return Characterize(TwoNodes(), *MakeNativeBackend(built, 1), {.samples = 1 << 18});
}

TEST(MultiBitParts, UnevenStepsAreMeasuredAndCompiledFor) {
  const Device built = WithFlaws(TwoNodes(), 1, {"steps"});
  const Characterization result = CharacterizationOf(built);
  const Device& fitted = result.fit.device;
  EXPECT_TRUE(result.Healthy() && result.diagnosis.locked);
  EXPECT_TRUE(Contains(FindingsOf(fitted), "flaw at steps"));
  EXPECT_TRUE(Contains(FindingsOf(fitted), "untried at gl: no capture has its codes"));
  const Matrix target = (Matrix(2, 2) << 1, -0.4, -0.4, 1).finished();
  EXPECT_LT(ErrorOn(built, fitted, target), 0.002);
  Device unaware = fitted;
  unaware.TheCircuit().steps.clear();
  EXPECT_GT(ErrorOn(built, unaware, target), 0.002);
}

TEST(MultiBitParts, TheLowestBitAndAnOpenContactAreNamed) {
  const Characterization sound = CharacterizationOf(TwoNodes());
  EXPECT_TRUE(sound.Healthy() && sound.fit.device.TheCircuit().steps.empty());
  for (const auto& [fault, part] :
       {std::pair("bit-low:gl:0", "gl"), {"bit-high:gb:0", "gb"}, {"open:RS", "way"}}) {
    const Diagnosis found = CharacterizationOf(WithFault(TwoNodes(), fault)).diagnosis;
    ASSERT_EQ(found.faults.size(), 1) << fault;
    std::vector<std::string> named = found.faults[0].alternatives;
    named.push_back(found.faults[0].part);
    EXPECT_EQ(std::ranges::count(named, part), 1) << fault << ": " << found.faults[0].evidence;
  }
}

TEST(MultiBitParts, APlanChangesEachBitOfALinkWhileThatIsClosed) {
  int64_t high = 0, low = 0;
  for (const PlannedCapture& capture : PlanDiagnosis(TwoNodes(), 1 << 18).captures) {
    if (capture.setting.controls.at("way") == 0) continue;
    high |= std::llround(capture.setting.controls.at("gl"));
    low |= ~std::llround(capture.setting.controls.at("gl"));
  }
  EXPECT_EQ(high & low, 31);
}

TEST(MultiBitParts, OneSettingIsNoWorseThanRoundingByHand) {
  const Device circuit = TwoNodes();
  // With the stiffest leaks, the link's share of a node's conductance is the off-diagonal entry.
  const double wanted = 0.15, link_ohm = 2e3 * (1 - wanted) / wanted;
  const Setting by_hand{
      {},
      {1, 1},
      {{"ga", 0}, {"gb", 0}, {"way", 1}, {"gl", std::round((link_ohm - 2050) * 31 / 1e4)}}};
  const Matrix target = (Matrix(2, 2) << 1, -wanted, -wanted, 1).finished();
  const double rounded =
      RelativeError(Inverse(UnitDiagonal(HeldMatrix(circuit, by_hand, false))), Inverse(target));
  EXPECT_LE(Compile(circuit, {target}, {.most_steps = 1}).program.predicted_error, rounded);
}

}  // namespace
}  // namespace spu::test
