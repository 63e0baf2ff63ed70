#include "fitting/analysis/compare.h"
#include "fitting/api/board_fit.h"
#include "fitting/diagnosis/diagnosis.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/take_run.h"
#include "spu/apps/linear_algebra.h"
#include "spu/board/faults.h"
#include "spu/board/parameter.h"
#include "spu/board/presets.h"
#include "spu/board/sequence.h"
#include "spu/engine/native.h"
#include "spu/signal/streams.h"
#include "spu/spice/transient.h"
#include "tests/support/boards.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

using Kind = Parameter::Kind;

Device Design(int cells = 3, double clock_hz = 12e6) {
  return OnChips(NominalDevice(cells), clock_hz);
}

Device Built(const Device& design, uint64_t seed,
             const std::vector<std::string>& flaws = {"usual"}) {
  return WithFlaws(ScatteredDevice(design, seed), seed, flaws);
}

BoardFit Fit(const spu::Run& run, const Device& design, const Device& board) {
  return FitBoard(run, design, {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}}});
}

BoardFit Fit(const Device& design, const Device& board, int64_t samples = 1 << 18) {
  return Fit(Measured(board, PlanFit(design, samples)), design, board);
}

std::string Said(const std::vector<Finding>& findings) {
  std::string said;
  for (const Finding& one : findings)
    said += one.kind + " at " + one.part + ": " + one.message + "\n";
  return said;
}

/// Every value but κ0, which shares a factor with the gains, is within 4.5 sigmas, and the typical
/// sigma is below `sigma`.
testing::AssertionResult RecoversAll(const BoardFit& fit, const Device& board,
                                     double sigma = 1.5e-3) {
  double worst = 0;
  std::vector<double> sigmas;
  for (const Parameter& parameter : AllParameters(board)) {
    const Estimate* found = fit.Record().Find(parameter.Name(board));
    if (found == nullptr)
      return testing::AssertionFailure() << parameter.Name(board) << " is not listed";
    if (parameter.kind == Kind::kKappa0 || found->sigma == 0) continue;
    worst = std::max(worst, std::abs(found->value - parameter.Effective(board)) / found->sigma);
    sigmas.push_back(found->sigma / found->value);
  }
  std::sort(sigmas.begin(), sigmas.end());
  const double typical = sigmas[sigmas.size() / 2];
  return testing::AssertionResult(fit.Record().locked && fit.Record().acceptable && worst < 4.5 &&
                                  typical < sigma)
         << "the worst is " << worst << " sigmas off, and a sigma " << typical << "\n"
         << Said(fit.Record().findings);
}

/// A run whose volts have been changed, capture by capture.
spu::Run Altered(spu::Run run, const std::function<void(int, Matrix&)>& alter) {
  for (int index = 0; index < std::ssize(run.captures); ++index) {
    Matrix volts = CollectVolts(run.captures[index].stream);
    alter(index, volts);
    run.captures[index].stream = StreamOf(volts);
  }
  return run;
}

TEST(LockedFit, FindsEveryValueAndEveryUsualFlaw) {
  const Device design = Design(), board = Built(design, 1);
  const spu::Run run = Measured(board, PlanFit(design, 1 << 19));
  const BoardFit fit = Fit(run, design, board);
  // The allowance for a loss angle widens the resistances' sigmas, and no other's by much.
  ASSERT_TRUE(RecoversAll(fit, board, 6e-4));
  EXPECT_TRUE(RecoversAll(FitBoard(run, design,
                                   {.known = {{"cell0.C0", board.cells[0].capacitance_f[0]}},
                                    .tolerances = {{"loss_angle", 0}}}),
                          board, 5e-4));
  for (const Parameter& flaw : ExtraParameters(board)) {
    if (flaw.Own(board) == flaw.Row().absent ||
        flaw.Row().owner == ParameterKind::Owner::kTransformer)
      continue;
    const Estimate* found = fit.Record().Find(flaw.Name(board));
    ASSERT_NE(found, nullptr) << flaw.Name(board);
    // The gains are known only against their mean.
    EXPECT_NEAR(found->value, flaw.Own(board), flaw.kind == Kind::kGain ? 0.01 : 4.5 * found->sigma)
        << found->name;
  }
  ASSERT_EQ(fit.device.spurs.size(), 1);
  EXPECT_NEAR(fit.device.spurs[0].frequency_hz, board.spurs[0].frequency_hz, 1e3);
  const std::vector<int64_t>& lags = board.noise_source->lags;
  for (int cell = 0; cell < 3; ++cell) {
    const Readout &found = fit.device.cells[cell].readout, &real = board.cells[cell].readout;
    EXPECT_NEAR(fit.device.spurs[0].amplitude_v[cell], board.spurs[0].amplitude_v[cell], 3e-5);
    EXPECT_NEAR(found.noise_v / real.noise_v, 1, 0.03);
    EXPECT_NEAR(found.flicker_hz / real.flicker_hz, 1, 0.25);
    EXPECT_EQ(fit.device.noise_source->lags[cell], (lags[cell] - lags[0] + 65535) % 65535);
  }
  EXPECT_TRUE(Contains(Said(fit.Record().findings), " ns early"));
  EXPECT_EQ(fit.responses.size(), 3 * 4 + 3);
  for (const FittedResponse& one : fit.responses)
    EXPECT_LT(((one.measured - one.model).cwiseAbs().array() / one.sigma.array()).maxCoeff(), 6);
}

TEST(LockedFit, InventsNoFlawOnAPerfectBoard) {
  // Without the floor, nothing smooths the ADC's steps.
  for (const char* flaw : {"floor", "lags"}) {
    const Device design = Design(), board = Built(design, 2, {flaw});
    const BoardFit fit = Fit(design, board);
    EXPECT_TRUE(RecoversAll(fit, board));
    EXPECT_FALSE(Contains(Said(fit.Record().findings), "flaw at"));
    EXPECT_TRUE(fit.device.crosstalk.empty() && fit.device.cells[0].readout.delay_s == 0);
  }
}

struct Bench {
  const char* name;
  std::function<void(Device& design)> declare;
  std::function<void(Device& board)> build;
  const char* said;
};

class OnABench : public testing::TestWithParam<Bench> {};

TEST_P(OnABench, TheFitLocksAndIsRight) {
  Device design = Design(2);
  if (GetParam().declare) GetParam().declare(design);
  Device board = Built(design, 3);
  if (GetParam().build) GetParam().build(board);
  const BoardFit fit = Fit(design, board);
  EXPECT_TRUE(RecoversAll(fit, board, 2e-3));
  EXPECT_TRUE(Contains(Said(fit.Record().findings), GetParam().said));
}

INSTANTIATE_TEST_SUITE_P(
    LockedFit, OnABench,
    testing::Values(
        Bench{"AScopesClock",
              {},
              [](Device& d) { d.noise_source->clock_hz *= 1 + 50e-6; },
              " ppm slow"},
        Bench{"SlowChips", [](Device& d) { d.noise_source->clock_hz = 6e6; }, {}, " ns early"},
        Bench{"FastChips", [](Device& d) { d.noise_source->clock_hz = 50e6; }, {}, "locked on"},
        Bench{"AFastScope", [](Device& d) { d.sample_rate_hz = 100e6; }, {}, "locked on"},
        Bench{"GoldCodes",
              [](Device& d) { d.noise_source->kind = NoiseSource::Kind::kGold31; },
              {},
              "locked on"},
        Bench{"OwnTapsAndSeeds",
              [](Device& d) {
                d.noise_source->taps = {{18, 11}};
                d.noise_source->seeds = {{0x2ACE1}, {0x1BEEF}};
              },
              {},
              "locked on"},
        Bench{"ReversedTaps",
              {},
              [](Device& d) {
                d.noise_source->taps = {{16, 12, 3, 1}};
              },
              "other end"},
        Bench{"CloseLags",
              {},
              [](Device& d) {
                d.noise_source->lags = {100, 103};
              },
              "only 3 chips apart"},
        Bench{"AcCoupling",
              {},
              [](Device& d) { d = WithFlaws(d, 1, {"ac-coupling"}); },
              "AC coupled"},
        Bench{"ResistanceInTheBanks",
              {},
              [](Device& d) { d.parasitics.esr_ohm = 0.3; },
              "capacitor.R"}),
    [](const testing::TestParamInfo<Bench>& bench) { return bench.param.name; });

TEST(LockedFit, ReadsAnyPlanAndEitherPolarity) {
  const Device design = Design(), board = Built(design, 4);
  Plan plan = PlainPlan(design, 30'000);
  plan.captures[5].setting.noise = {0.5, 1, 0};
  const spu::Run run = Altered(Measured(board, plan), [](int, Matrix& volts) { volts = -volts; });
  EXPECT_TRUE(RecoversAll(Fit(run, design, board), board));
}

TEST(LockedFit, ModelsNgspicesSteps) {
  const Device design = Design(2), board = Built(design, 5);
  const spu::Run run = TakeRun(*MakeSpiceBackend(board, 1, 0, {0.02}), PlanFit(design, 60'000));
  EXPECT_TRUE(RecoversAll(Fit(run, design, board), board));
}

TEST(LockedFit, SaysWhenThereIsNoLockAndFitsSpectra) {
  const Device design = Design(2);
  Device board = ScatteredDevice(design, 6);
  board.noise_source->taps = {{17, 3}};
  const BoardFit fit = Fit(design, board);
  EXPECT_FALSE(fit.Record().locked);
  EXPECT_EQ(fit.Record().findings.at(0).kind, "no-lock");
  EXPECT_NEAR(fit.Record().Find("cell1.L")->value / board.EffectiveInductance(1), 1, 0.05);
}

TEST(LockedFit, ADeclaredAmplitudeAnchorsTheScale) {
  Device design = Design(), board = Built(design, 7, {"floor", "delay"});
  for (Cell& cell : board.cells) cell.kappa0_a2_per_hz = 1.5e-3 * 1.5e-3 / (2 * 12e6);
  design.noise_source->amplitude_a = 1.5e-3;
  const spu::Run run = Measured(board, PlanFit(design, 1 << 18));
  const BoardFit fit =
      FitBoard(run, design, {.tolerances = {{"amplitude", 0}, {"channel_gain", 0}}});
  EXPECT_TRUE(RecoversAll(fit, board));
  // By default the amplitude is known to 5%, and the mean of three gains to 2% over √3.
  const Estimate ohms = *FitBoard(run, design).Record().Find("cell1.R");
  EXPECT_NEAR(ohms.sigma / ohms.value, std::sqrt((0.05 * 0.05 + 0.02 * 0.02 / 3) / 3), 1e-3);
  EXPECT_TRUE(Contains(fit.Record().anchor, "amplitude of 1.500 mA"));
}

TEST(LockedFit, StraightensAnAmplifierThatBends) {
  // With chips of two samples, a pulse has few taps, and so the cube changes its shape the most.
  for (const double clock_hz : {12e6, 6e6}) {
    const Device design = Design(3, clock_hz), board = Built(design, 4);
    const spu::Run run = Measured(board, PlanFit(design, 1 << 19));
    const BoardFit straight = Fit(run, design, board);
    const BoardFit bent = Fit(Altered(run,
                                      [](int, Matrix& volts) {
                                        auto v = volts.array();
                                        v += 0.1 * v.square() - 0.5 * v.cube();
                                      }),
                              design, board);
    EXPECT_FALSE(Contains(Said(straight.Record().findings), "flaw at bend"));
    EXPECT_TRUE(Contains(Said(bent.Record().findings), "flaw at bend"));
    // Both fits have the same noise, so whatever sets them apart is the bend.
    for (const Parameter& parameter : AllParameters(board)) {
      if (parameter.kind == Kind::kKappa0) continue;
      const Estimate& expected = *straight.Record().Find(parameter.Name(board));
      EXPECT_NEAR(bent.Record().Find(expected.name)->value, expected.value, expected.sigma)
          << expected.name;
    }
  }
}

TEST(LockedFit, DriftWidensTheErrorsAndDoesNotFailTheFit) {
  const Device design = Design(), board = Built(design, 8);
  const Plan plan = PlanFit(design, 1 << 19);
  spu::Run run{12e6};
  for (const PlannedCapture& capture : plan.captures) {
    Device now = board;
    const double along = static_cast<double>(run.captures.size()) / 19 - 0.5;
    for (Cell& cell : now.cells) cell.resistance_ohm *= 1 + 0.01 * along;
    run.captures.push_back(
        TakeRun(*MakeNativeBackend(now, run.captures.size()), {{capture}}).captures[0]);
  }
  const BoardFit fit = Fit(run, design, board);
  EXPECT_TRUE(RecoversAll(fit, board, 5e-3));
  const Estimate& ohms = *fit.Record().Find("cell2.R");
  EXPECT_GT(ohms.systematic, 2 * ohms.Statistical());
  EXPECT_TRUE(Contains(Said(fit.Record().findings), "small-misfit"));
}

TEST(LockedFit, FailsWhereTheModelIsFarOffOrACaptureIsEmpty) {
  const Device design = Design(), board = Built(design, 9);
  const Plan plan = PlanFit(design, 1 << 17);
  const BoardFit stuck =
      Fit(Measured(WithFault(board, "coupler-stuck:coupler0-2"), plan), design, board);
  EXPECT_FALSE(stuck.Record().acceptable);
  const spu::Run run = Measured(board, plan);
  const BoardFit empty = Fit(
      Altered(run, [](int index, Matrix& volts) { volts *= index == 7 ? 0 : 1; }), design, board);
  EXPECT_FALSE(empty.Record().acceptable);
  EXPECT_TRUE(
      Contains(Said(empty.Record().findings), "capture 7 drives the cell, but does not show"));
  Random random(1);
  const BoardFit noisy = Fit(Altered(run,
                                     [&](int index, Matrix& volts) {
                                       if (index == 9)
                                         volts.row(1) += 0.02 * Normals(1, volts.cols(), random);
                                     }),
                             design, board);
  EXPECT_TRUE(Contains(Said(noisy.Record().findings), "spoilt at capture9"));
}

TEST(LockedFit, TheSigmasAreThoseThatThePlanExpects) {
  Device design = Design();
  for (Cell& cell : design.cells) cell.readout.noise_v = 8e-4;
  const Plan plan = PlanFit(design, 1 << 18);
  const BoardFit fit = FitBoard(
      Measured(WithFlaws(design, 1, {"coil-resistance", "switch-resistance", "bandwidth"}), plan),
      design, {.tolerances = {{"capacitance", 0}}});
  for (const Estimate& expected : ExpectedSigmas(design, plan)) {
    // κ0 shares a factor with the gains, whose allowance a forecast of noise alone does not have.
    if (expected.name.ends_with("kappa0")) continue;
    EXPECT_NEAR(fit.Record().Find(expected.name)->Statistical() / expected.sigma, 1, 0.3)
        << expected.name;
  }
}

TEST(LockedFit, DoesNotDependOnThreads) {
  const Device design = Design();
  const spu::Run run = Measured(Built(design, 10), PlanFit(design, 1 << 16));
  EXPECT_EQ(FitBoard(run, design, {.threads = 1}).device.cells[1].inductance_h,
            FitBoard(run, design, {.threads = 3}).device.cells[1].inductance_h);
}

TEST(LockedFit, TheFittedDeviceInvertsThroughItsReadout) {
  const Device design = Design(), board = Built(design, 11, {"all"});
  Matrix target(3, 3);
  target << 1, -0.08, 0.07, -0.08, 1.2, -0.09, 0.07, -0.09, 0.9;
  const auto error = [&](const Device& device) {
    return Invert(*MakeBoardComputer(device, MakeNativeBackend(board, 2)), target, 1 << 20).error;
  };
  EXPECT_LT(error(Fit(design, board).device), 0.006);
  EXPECT_GT(error(ScatteredDevice(design, 11)), 0.02);
}

TEST(LockedDiagnosis, NamesEachFaultAndPassesASoundBoard) {
  const Device design = Design(4);
  const Plan plan = PlanDiagnosis(design, 1 << 17);
  const Diagnosis sound = Diagnose(Measured(Built(design, 1), plan), design);
  EXPECT_TRUE(sound.locked && sound.explained && sound.faults.empty() && sound.untested.empty());
  EXPECT_TRUE(Contains(Said(sound.bench), "spur"));
  uint64_t seed = 1;
  for (const std::string& kind : FaultKinds()) {
    const std::string part = kind.starts_with("coupler") ? "coupler1-2" : "cell2";
    const Diagnosis found =
        Diagnose(Measured(WithFault(Built(design, ++seed), kind + ":" + part), plan), design);
    ASSERT_EQ(found.faults.size(), 1) << kind;
    EXPECT_EQ(found.faults[0].kind + found.faults[0].part, kind + part);
    EXPECT_TRUE(found.explained && found.locked) << kind;
  }
}

TEST(LockedDiagnosis, CellsWithOneSeedAreNotBroken) {
  const Device design = Design();
  Device board = Built(design, 2);
  board.noise_source->lags = {0, 9000, 9000};
  const Diagnosis diagnosis = Diagnose(Measured(board, PlanDiagnosis(design, 1 << 17)), design);
  EXPECT_TRUE(diagnosis.explained && diagnosis.faults.empty() && diagnosis.marked.unusable.empty());
  ASSERT_EQ(diagnosis.notes.size(), 1);
  EXPECT_EQ(diagnosis.notes[0].kind + " " + diagnosis.notes[0].part, "close-lags cells1-2");
}

TEST(LockedDiagnosis, MarksNothingUnlessItExplainsItsRun) {
  const Device design = Design(), board = WithFault(Built(design, 3), "coupler-open:coupler0-1");
  const spu::Run run = Altered(Measured(board, PlanDiagnosis(design, 1 << 17)),
                               [](int index, Matrix& volts) { volts *= index == 2 ? 0 : 1; });
  const Diagnosis diagnosis = Diagnose(run, design);
  EXPECT_FALSE(diagnosis.explained);
  EXPECT_TRUE(diagnosis.marked.unusable.empty());
}

TEST(LockedDiagnosis, SeesASmallChangeSinceAnEarlierFit) {
  const Device design = Design();
  Device board = Built(design, 4);
  const Device earlier = Fit(design, board).device;
  const Plan plan = PlanDiagnosis(design, 1 << 18);
  EXPECT_TRUE(Diagnose(Measured(board, plan), earlier).notes.empty());
  board.cells[1].capacitance_f[2] *= 1.01;
  const Diagnosis diagnosis = Diagnose(Measured(board, plan), earlier);
  ASSERT_EQ(diagnosis.notes.size(), 1);
  EXPECT_TRUE(Contains(diagnosis.notes[0].evidence, "cell1.C2 has moved"));
}

TEST(Diagnosis, ASpurOnWhiteNoiseIsNoCoupler) {
  const Device design = NominalDevice(3);
  const Device board = WithFault(Built(design, 5, {"spur", "floor"}), "cell-short:cell1");
  const Diagnosis diagnosis = Diagnose(Measured(board, PlanDiagnosis(design)), design);
  ASSERT_EQ(diagnosis.faults.size(), 1);
  EXPECT_EQ(diagnosis.faults[0].kind, "cell-short");
  EXPECT_TRUE(Contains(Said(diagnosis.bench), "spur"));
}

TEST(LockedFit, NamesACaptureThatDroppedASampleAndDoesWithoutIt) {
  const Device design = Design(), board = Built(design, 3);
  const spu::Run sound = Measured(board, PlanFit(design, 1 << 18));
  const Estimate wanted = *Fit(sound, design, board).Record().Find("cell1.L");
  for (const double place : {0.02, 0.2, 0.5, 0.97}) {
    spu::Run run = sound;
    Matrix volts = CollectVolts(run.captures[2].stream);
    const auto after = static_cast<Index>((1 - place) * static_cast<double>(volts.cols()));
    volts.middleCols(volts.cols() - after - 1, after) = volts.rightCols(after).eval();
    run.captures[2].stream = StreamOf(volts);
    const FitRecord record = Fit(run, design, board).Record();
    EXPECT_TRUE(record.acceptable) << place << Said(record.findings);
    EXPECT_TRUE(Contains(Said(record.findings), "--retake 2")) << place;
    EXPECT_NEAR(record.Find("cell1.L")->value, wanted.value, 4 * wanted.sigma) << place;
    EXPECT_FALSE(
        Contains(Said(Fit(Without(run, {2}), design, board).Record().findings), "--retake"));
  }
}

}  // namespace
}  // namespace spu::test
