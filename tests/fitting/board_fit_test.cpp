#include <numbers>

#include "fitting/analysis/compare.h"
#include "fitting/analysis/loading.h"
#include "fitting/api/board_fit.h"
#include "fitting/api/board_report.h"
#include "fitting/data/spectra/screening.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/take_run.h"
#include "spu/board/presets.h"
#include "spu/engine/native.h"
#include "spu/lab/targets.h"
#include "spu/lab/verify.h"
#include "spu/readout/rounding.h"
#include "spu/signal/streams.h"
#include "spu/spice/transient.h"
#include "spu/system/lowering.h"
#include "tests/support/boards.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

FitOptions Anchored(const Device& board) {
  return {.known = {{"cell0.C3", board.cells[0].capacitance_f[3]}}};
}

/// With the bench stated to be ideal, noise is all that is left in a sigma.
FitOptions OnAnIdealBench(FitOptions options) {
  options.tolerances = {{"bench", 0}, {"capacitance", 0}};
  return options;
}

/// For a board with a noise_source, on which a fit would otherwise lock.
FitOptions BySpectra(const Device& board) {
  FitOptions options = Anchored(board);
  options.lock = false;
  return options;
}

/// Errors over sigmas, of all that was fitted.
Vector Pulls(const BoardFit& fit, const Device& board) {
  std::vector<double> pulls;
  for (const Estimate& estimate : fit.Record().parameters) {
    if (estimate.sigma == 0 || estimate.name.ends_with("floor")) continue;
    pulls.push_back((estimate.value - FindParameter(board, estimate.name).Effective(board)) /
                    estimate.sigma);
  }
  return Eigen::Map<Vector>(pulls.data(), std::ssize(pulls));
}

/// All that was fitted must be right. `values` counts the board's own, and not its channels' flaws.
testing::AssertionResult Recovers(const BoardFit& fit, const Device& board, Index values) {
  const Vector pulls = Pulls(fit, board);
  const Index listed = std::ranges::count_if(fit.Record().parameters, [&](const Estimate& one) {
    return one.sigma > 0 && !one.name.ends_with("floor") &&
           FindParameter(board, one.name).Row().owner != ParameterKind::Owner::kChannel;
  });
  std::string said;
  for (const Finding& finding : fit.Record().findings)
    said += "; " + finding.part + " " + finding.message;
  return testing::AssertionResult(fit.Record().acceptable && listed == values &&
                                  pulls.cwiseAbs().maxCoeff() < 4.5)
         << listed << " values, the worst " << pulls.cwiseAbs().maxCoeff() << " sigmas off" << said;
}

const Finding* Find(const BoardFit& fit, const std::string& kind) {
  const std::vector<Finding>& all = fit.Record().findings;
  const auto found =
      std::find_if(all.begin(), all.end(), [&](const Finding& one) { return one.kind == kind; });
  return found == all.end() ? nullptr : &*found;
}

TEST(BoardFit, RecoversThePublishedBoardFromNominal) {
  const Device board = PublishedDevice();
  const BoardFit fit = FitBoard(Measured(board, PlanFit(NominalDevice(), 1 << 20)), NominalDevice(),
                                Anchored(board));
  EXPECT_TRUE(Recovers(fit, board, 111));
  EXPECT_LT(PredictionError(fit.device, board), 0.004);
  fit.device.Validate();
  EXPECT_NEAR(fit.device.EffectiveResistance(3), fit.Record().Find("cell3.R")->value, 1e-9);
  const Estimate resonance = *fit.Record().Find("cell7.resonance3");
  EXPECT_NEAR(resonance.value, 1 / (2 * std::numbers::pi * std::sqrt(1.77e-6 * 6.77e-9)),
              4.5 * resonance.sigma);
  // The paper's table gives 88 Ω and 2.09 µH for a cell, and 273 Ω and 12.0 µH for a primary.
  const LoadingLaw law = FitLoadingLaw(board);
  EXPECT_NEAR(1 / law.resistance.per_primary.value, 273, 1);
  EXPECT_NEAR(1 / law.inductance.own.value, 2.09e-6, 0.01e-6);
}

TEST(BoardFit, ConvergesFromAFactorOfTwoOff) {
  const Device nominal = NominalDevice(4);
  const Plan plan = PlanFit(nominal, 1 << 18);
  Random random(1);
  Plan dense;
  for (int i = 0; i < 12; ++i) dense.captures.push_back({RandomSetting(nominal, random), 1 << 15});
  for (int seed = 0; seed < 8; ++seed) {
    Device board = WithEffectiveCells(Board(4, seed));
    for (int i = 0; i < 4; ++i) {
      const auto factor = [&] { return random.Below(2) == 0 ? 0.5 : 2; };
      board.cells[i] = {nominal.EffectiveInductance(i) * factor(),
                        nominal.EffectiveResistance(i) * factor(),
                        7e-14 * factor(),
                        board.cells[i].capacitance_f,
                        {1, 0, 1e-3}};
    }
    EXPECT_TRUE(
        Recovers(FitBoard(Measured(board, plan, seed), nominal, Anchored(board)), board, 39))
        << seed;
    const BoardFit coupled = FitBoard(Measured(board, dense, seed), nominal);
    EXPECT_TRUE(coupled.Record().acceptable) << seed;
  }
}

// On about one in seven of these boards, the solver first settles on a wrong coupler.
TEST(BoardFit, FindsCouplersThatAreFarFromNominal) {
  const Device nominal = NominalDevice(3);
  const Plan plan = PlanFit(nominal, 1 << 19);
  Random random(1);
  for (int seed = 0; seed < 24; ++seed) {
    Device board = Board(3, seed);
    for (Coupler& coupler : board.couplers) {
      coupler.series_ohm = std::exp(random.Uniform(std::log(4), std::log(300)));
      coupler.capacitance_f *= std::exp(random.Uniform(-0.4, 0.4));
    }
    EXPECT_TRUE(
        Recovers(FitBoard(Measured(board, plan, seed), nominal, Anchored(board)), board, 26))
        << seed;
  }
}

TEST(BoardFit, IntervalsCoverAsOftenAsTheySay) {
  constexpr int kBoards = 200;
  const Plan plan = PlanFit(NominalDevice(2), 1 << 17);
  Vector covered(kBoards), squares(kBoards);
  int rejected = 0;
  for (int seed = 0; seed < kBoards; ++seed) {
    const Device board = Board(2, seed);
    const BoardFit fit =
        FitBoard(Measured(board, plan, seed), NominalDevice(2), OnAnIdealBench(Anchored(board)));
    covered[seed] = (Pulls(fit, board).array().abs() < 1.96).cast<double>().mean();
    squares[seed] = Pulls(fit, board).array().square().mean();
    rejected += fit.Record().acceptable ? 0 : 1;
  }
  // One board's values share their errors, so the tolerance comes from the scatter between boards.
  const auto error = [](const Vector& values) {
    return (values.array() - values.mean()).matrix().norm() / kBoards;
  };
  EXPECT_NEAR(covered.mean(), 0.95, 3.5 * error(covered));
  EXPECT_NEAR(squares.mean(), 1, 3.5 * error(squares));
  EXPECT_LE(rejected, 1);
}

TEST(BoardFit, SaysWhatAPartialRunLeavesOut) {
  const Device nominal = NominalDevice(2), board = Board(2, 1);
  const BoardFit fit =
      FitBoard(Measured(board, {{{Setting::Uncoupled(board, 3), 1 << 16}}}), nominal);
  EXPECT_EQ(fit.Record().Find("cell0.C0"), nullptr);
  EXPECT_EQ(fit.Record().Find("coupler0-1.C"), nullptr);
  EXPECT_EQ(fit.device.cells[0].capacitance_f[0], 1e-9);
  EXPECT_NEAR(fit.Record().Find("cell1.C3")->value, 6.5e-9, 1e-20);
  // The anchor is all that is known of it, and that is as good as its three capacitors' tolerance.
  const Estimate bank = *fit.Record().Find("cell1.C3");
  const double of_parts =
      Tolerances().capacitance * std::hypot(1e-9, 2.2e-9, 3.3e-9) / std::sqrt(3);
  EXPECT_NEAR(bank.sigma / of_parts, 1, 1e-3);
  EXPECT_NEAR(bank.From(source::kAnchor) / of_parts, 1, 1e-3);
  EXPECT_TRUE(Contains(fit.Record().anchor, "cell 0; of cell 1"));
  EXPECT_NE(Find(fit, "not-measured"), nullptr);
}

TEST(BoardFit, DoesNotDependOnThreads) {
  const spu::Run run = Measured(Board(3, 1), PlanFit(NominalDevice(3), 1 << 17, 1));
  EXPECT_EQ(run.AsPlan(), PlanFit(NominalDevice(3), 1 << 17, 3));
  EXPECT_EQ(FitBoard(run, NominalDevice(3), {.threads = 1}).Record().correlation.Rows(),
            FitBoard(run, NominalDevice(3), {.threads = 3}).Record().correlation.Rows());
}

TEST(BoardFit, NamesTheCellAndTheCauseOfAMisfit) {
  const Device nominal = NominalDevice(3), board = Board(3, 2);
  const Setting setting = Setting::Uncoupled(board, 2);
  const Matrix volts = Volts(*MakeNativeBackend(board, 1), setting, 1 << 18);
  const Eigen::ArrayXd own = volts.row(1), t = Eigen::ArrayXd::LinSpaced(
                                               own.size(), 0, static_cast<double>(own.size() - 1));
  const double rms = std::sqrt(own.square().mean());
  const auto fit = [&](const Eigen::ArrayXd& spoilt, const FitOptions& options = {}) {
    Matrix all = volts;
    all.row(1) = spoilt;
    return FitBoard({12e6, {{setting, all.cols(), {}, "", StreamOf(all)}}, {}}, nominal, options);
  };
  const auto cause = [](const BoardFit& one) {
    std::set<std::string> parts;
    for (const Finding& finding : one.Record().findings)
      parts.insert(finding.kind == "misfit" ? finding.part : "cell1");
    return one.Record().acceptable || parts.size() > 1
               ? "none"
               : Find(one, "misfit")->part + ": " + Find(one, "misfit")->cause;
  };
  Device stray = WithoutAdc(NominalDevice(1));
  stray.cells[0].inductance_h = 0.25e-6;
  const Eigen::ArrayXd ringing =
      Volts(*MakeNativeBackend(stray, 9), Setting::Uncoupled(stray, 3), own.size())
          .transpose()
          .normalized() *
      std::sqrt(own.size());
  const Eigen::ArrayXd spur = own + 0.1 * rms * (2 * std::numbers::pi * 4.5 / 12 * t).sin();
  EXPECT_EQ(cause(fit(own)), "none");
  EXPECT_EQ(cause(fit(own + 0.2 * rms * ringing)), "cell1: a stray resonance");
  const BoardFit with_spur = fit(spur);
  EXPECT_EQ(cause(with_spur), "none");
  ASSERT_EQ(with_spur.Record().lines.size(), 1U);
  EXPECT_TRUE(with_spur.Record().lines[0].set_aside.Contains(4.5e6));
  EXPECT_NEAR(with_spur.Record().lines[0].rms_v / rms, 0.1 * std::sqrt(0.5), 0.01);
  EXPECT_EQ(cause(fit(spur, {.excluded = {{4.3e6, 4.7e6}}})), "none");
  EXPECT_EQ(cause(fit(own.min(2 * rms))), "cell1: clipping");
  EXPECT_EQ(cause(fit(own * (1 + 0.2 * t / t.maxCoeff()))), "cell1: drift");
  EXPECT_NE(Find(fit(0 * own), "silent"), nullptr);
  const Warnings warnings;
  EXPECT_NE(Find(FitBoard({24e6, {{setting, volts.cols(), {}, "", StreamOf(volts)}}, {}}, nominal),
                 "rate"),
            nullptr);
}

TEST(Screener, GivesEachGroupItsSegmentAndFindsCrosstalkBetweenThem) {
  const Device board = Board(3, 2);
  const Setting setting = Setting::Uncoupled(board, 1);
  Matrix volts = Volts(*MakeNativeBackend(board, 1), setting, 1 << 17);
  volts.row(2) += 0.2 * volts.row(0);
  const spu::Run run{12e6, {{setting, volts.cols(), {}, "", StreamOf(volts)}}, {}};
  Screener screener(run, SystemOf(NominalDevice(3)), {}, 1);
  const Eigen::ArrayXXi segments{{256, 512, 128}};
  for (const bool as_before : {false, true}) {
    const Screened screened = screener.Screen(segments, {}, as_before);
    ASSERT_EQ(screened.datasets.size(), 3);
    for (int cell = 0; cell < 3; ++cell) {
      const SpectralDataset& dataset = screened.datasets[cell];
      EXPECT_EQ(dataset.segment, segments(cell));
      // By Parseval's theorem, the mean level is the variance. The two bins at the ends are left
      // out.
      const double variance = (volts.row(cell).array() - volts.row(cell).mean()).square().mean();
      EXPECT_NEAR(dataset.measured.mean() / variance, 1, 4.0 / dataset.segment);
    }
    ASSERT_EQ(screened.findings.size(), 1);
    EXPECT_EQ(screened.findings[0].kind, "misfit");
    EXPECT_EQ(screened.findings[0].part, "coupler0-2");
  }
}

TEST(BoardFit, NamesTheOneCaptureThatDisagrees) {
  const Device nominal = NominalDevice(3), board = Board(3, 2);
  spu::Run run = Measured(board, PlanFit(nominal, 1 << 19));
  run.captures[6].stream = StreamOf(Matrix(1.2 * CollectVolts(run.captures[6].stream)));
  const BoardFit fit = FitBoard(run, nominal);
  EXPECT_FALSE(fit.Record().acceptable);
  ASSERT_NE(Find(fit, "spoilt"), nullptr);
  EXPECT_EQ(Find(fit, "spoilt")->part, "capture6");
  EXPECT_TRUE(FitBoard(Without(run, {6}), nominal).Record().acceptable);
}

TEST(BoardFit, AMisfitTooSmallToMatterIsOnlyReported) {
  Device board = NominalDevice(1);
  board.parasitics.inductor_ohm = 0.03;
  const Files files;
  const spu::Run run =
      RecordRun(*MakeNativeBackend(board, 1), {{{Setting::Uncoupled(board, 0), 1 << 26}}},
                files.Where() / "run");
  spu::Run spoilt = run;
  spoilt.captures[0].stream = [&](const SampleSink& sink) {
    run.captures[0].stream([&](const SampleBlock& block) {
      // An echo of 0.3% ripples the spectrum.
      Matrix volts = VoltColumns(block);
      const Index echoed = std::max<Index>(0, volts.cols() - 9);
      volts.rightCols(echoed) += (0.003 * volts.leftCols(echoed)).eval();
      StreamOf(volts)(sink);
    });
  };
  const BoardFit fit = FitBoard(spoilt, NominalDevice(1));
  EXPECT_TRUE(fit.Record().acceptable);
  ASSERT_NE(Find(fit, "small-misfit"), nullptr);
  EXPECT_GT(fit.Record().goodness[0].excess, 0.001);
}

TEST(BoardFit, AllowsForTheIntegratorAndAgreesWithNgspice) {
  const Device nominal = NominalDevice(2), board = Board(2, 3);
  const spu::Run run = TakeRun(*MakeSpiceBackend(board, 1, 0, {0.1}), PlanFit(nominal, 1 << 18));
  FitOptions options = Anchored(board);
  const BoardFit native = FitBoard(run, nominal, options);
  EXPECT_TRUE(Recovers(native, board, 15));
  options.spice_model = true;
  const BoardFit spice = FitBoard(run, nominal, options);
  for (const Estimate& estimate : native.Record().parameters) {
    EXPECT_NEAR(spice.Record().Find(estimate.name)->value, estimate.value, 0.2 * estimate.sigma)
        << estimate.name;
    EXPECT_NEAR(spice.Record().Find(estimate.name)->Statistical(), estimate.Statistical(),
                0.02 * estimate.sigma)
        << estimate.name;
    EXPECT_NEAR(spice.Record().Find(estimate.name)->sigma, estimate.sigma, 0.05 * estimate.sigma)
        << estimate.name;
  }
}

TEST(BoardFit, VerificationTellsTheBoardFromAnother) {
  const Device board = Board(2, 3);
  const spu::Run run = Measured(board, PlainPlan(board, 1 << 15));
  for (const Agreement& one : VerifyAgainst(run, board, *MakeSpiceBackend(board, 2)))
    EXPECT_TRUE(one.Holds()) << one.what;
  EXPECT_FALSE(VerifyAgainst(run, board, *MakeNativeBackend(Board(2, 4), 2))[2].Holds());
}

TEST(BoardFit, KnowsTheSourcesColourOrPointsItOut) {
  const Warnings warnings;
  Device nominal = NominalDevice(2), board = Board(2, 5);
  board.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
  const spu::Run run = Measured(board, PlainPlan(board, 100'000));
  const BoardFit untold = FitBoard(run, nominal);
  ASSERT_FALSE(untold.Record().acceptable);
  EXPECT_TRUE(Contains(Find(untold, "periodic")->message, "65535"));
  EXPECT_TRUE(Contains(Find(untold, "misfit")->cause, "noise_source"));
  nominal.noise_source = board.noise_source;
  EXPECT_TRUE(Recovers(FitBoard(run, nominal, BySpectra(board)), board, 15));
  EXPECT_EQ(PlanFit(nominal, 1 << 20, 0, false).captures[0].samples, 65535);
  EXPECT_TRUE(Contains(warnings.text, "repeats every 65535"));
}

TEST(BoardFit, FitsGainsAndParasiticsOnRequest) {
  Device nominal = NominalDevice(3), board = Board(3, 6);
  board.cells[1].readout.gain = 1.08;
  const spu::Run run = Measured(board, PlanFit(nominal, 1 << 21));

  FitOptions options = Anchored(board);
  options.also = {"gain"};
  EXPECT_TRUE(Recovers(FitBoard(run, nominal, options), board, 26));

  nominal.noise_source = NoiseSource{NoiseSource::Kind::kGold31, 12e6, 8e6};
  board = ScatteredDevice(nominal, 7);
  board.parasitics = {0.6, 0.2, 0, 0};
  board.transformer = Transformer{12e-6, 270, 0.995};
  options = BySpectra(board);
  options.also = {"inductor.R", "capacitor.R", "transformer.k"};
  EXPECT_TRUE(Recovers(
      FitBoard(Measured(board, PlanFit(nominal, 1 << 20, 0, false)), nominal, options), board, 29));
}

TEST(BoardFit, FindsUnequalGainsUnasked) {
  const Device nominal = NominalDevice(4);
  const Plan plan = PlanFit(nominal, 1 << 20);
  for (const double gain : {1.0, 1.01, 0.92}) {
    Device board = Board(4, 3);
    board.cells[0].readout.gain = gain;
    const BoardFit fit = FitBoard(Measured(board, plan), nominal, Anchored(board));
    EXPECT_TRUE(Recovers(fit, board, 39)) << gain;
    ASSERT_EQ(Find(fit, "gain") != nullptr, gain != 1);
    if (gain != 1) {
      EXPECT_EQ(Find(fit, "gain")->part, "cell0");
    }
  }
}

TEST(BoardFit, FindsParasiticsUnaskedAndDoesNotBlameTheGains) {
  const Device nominal = NominalDevice(3);
  const Plan plan = PlanFit(nominal, 1 << 20);
  for (const Parasitics& parasitics :
       {Parasitics{0.15}, Parasitics{0, 0, 0, 5e-12}, Parasitics{0.4, 0, 0, 3e-12}}) {
    Device board = Board(3, 3);
    board.parasitics = parasitics;
    const BoardFit fit = FitBoard(Measured(board, plan), nominal, Anchored(board));
    EXPECT_TRUE(Recovers(fit, board, parasitics.inductor_ohm == 0.4 ? 28 : 27));
    EXPECT_NE(Find(fit, "parasitic"), nullptr);
    EXPECT_EQ(Find(fit, "gain"), nullptr);
  }
}

TEST(BoardFit, AUsersInductorWithNoValueSetsTheScale) {
  Device nominal = NominalDevice(1);
  nominal.models = {{PartModel::Role::kInductor, "coil", ".subckt coil a b\nL1 a b 2.1u\n.ends\n"}};
  Device board = NominalDevice(1);
  for (double& farads : board.cells[0].capacitance_f) farads *= 1.04;
  const BoardFit fit =
      FitBoard(Measured(board, PlainPlan(board, 1 << 17)), nominal, {.spice_model = true});
  EXPECT_TRUE(Recovers(fit, board, 6));  // R, κ0 and four banks.
}

TEST(BoardFit, AcceptsAHealthyBoardOnChipsThroughItsAdc) {
  Device nominal = NominalDevice();
  nominal.noise_source = NoiseSource{NoiseSource::Kind::kGold31, 12e6, 8e6};
  const Plan plan = PlanFit(nominal, 1 << 20, 0, false);
  // At bank 0, cell 1 of the second board takes only eleven values.
  for (const int seed : {1, 2}) {
    const Device board = ScatteredDevice(nominal, seed);
    EXPECT_TRUE(Recovers(FitBoard(Measured(board, plan), nominal, BySpectra(board)), board, 111));
  }
}

TEST(BoardFit, LeavesOutChannelsThatAreRoundedAlike) {
  Device board = NominalDevice(3);
  board.cells[1].resistance_ohm =
      1 / (1 / board.cells[2].resistance_ohm - 1 / board.transformer->core_loss_ohm);
  board.cells[1].inductance_h =
      1 / (1 / board.cells[2].inductance_h - 1 / board.transformer->magnetizing_h);
  Setting twins = Setting::Uncoupled(board, 0);
  twins.noise = {1, 0, 0};
  twins.Couple(0, 1, 1);
  twins.Couple(0, 2, 1);
  Plan plan = PlainPlan(board, 1 << 16);
  plan.captures.push_back(plan.captures.back());
  plan.captures.back().setting = twins;
  const BoardFit fit = FitBoard(Measured(board, plan), NominalDevice(3), Anchored(board));
  EXPECT_TRUE(Recovers(fit, board, 26));
  ASSERT_NE(Find(fit, "left-out"), nullptr);
  EXPECT_TRUE(Contains(Find(fit, "left-out")->message, "follows cell1"));
}

TEST(FitPlan, BeatsThePlainOneAndKnowsWhatToExpect) {
  const Device nominal = NominalDevice();
  const Plan plan = PlanFit(nominal, 18 << 16), plain = PlainPlan(nominal, 1 << 16);
  EXPECT_EQ(plain.captures.size(), 18);
  EXPECT_LE(plan.TotalSamples(), plain.TotalSamples());
  const std::vector<Estimate> ours = ExpectedSigmas(nominal, plan),
                              theirs = ExpectedSigmas(nominal, plain);
  const BoardFit fit = FitBoard(Measured(nominal, plan), nominal, OnAnIdealBench({}));
  for (int i = 0; i < 112; ++i) {
    EXPECT_LT(ours[i].sigma, theirs[i].sigma / 2) << ours[i].name;
    EXPECT_NEAR(fit.Record().parameters[i].sigma / ours[i].sigma, 1, 0.05) << ours[i].name;
  }
}

TEST(Compare, FindsWhatMovedWhateverTheAnchors) {
  const Device nominal = NominalDevice(3), before = Board(3, 1);
  Device after = before;
  after.cells[1].capacitance_f[2] *= 1.03;
  const Plan plan = PlanFit(nominal, 1 << 20);
  std::vector<std::string> moved;
  for (const Change& change :
       Compare(FitBoard(Measured(before, plan, 1), nominal).device,
               FitBoard(Measured(after, plan, 2), nominal, {.known = {{"cell2.R", 150}}}).device)
           .changes) {
    if (change.moved) moved.push_back(change.name);
  }
  EXPECT_EQ(moved, std::vector<std::string>{"cell1.C2"});
}

TEST(Compare, GivesTheOtherReadingOfACommonChange) {
  const Device before = Board(1, 1);
  Device after = before;
  for (double& farads : after.cells[0].capacitance_f) farads *= 0.99;
  const Comparison comparison = Compare(before, after);
  ASSERT_EQ(comparison.notes.size(), 1U);
  EXPECT_TRUE(Contains(comparison.notes[0], "cell0.L, cell0.R, cell0.kappa0 did not move"));
  EXPECT_TRUE(Contains(comparison.notes[0], "each C by -1.00%"));
}

TEST(Compare, SeesAParasiticThatHasGrown) {
  const Device nominal = NominalDevice(2), before = Board(2, 1);
  Device after = before;
  FindParameter(after, "inductor.R").In(after) = 0.4;
  const Plan plan = PlanFit(nominal, 1 << 20);
  std::vector<std::string> moved;
  for (const Change& change : Compare(FitBoard(Measured(before, plan, 1), nominal).device,
                                      FitBoard(Measured(after, plan, 2), nominal).device)
                                  .changes) {
    if (change.moved) moved.push_back(change.name);
  }
  EXPECT_EQ(moved, std::vector<std::string>{"inductor.R"});
}

TEST(BoardFit, AllowsForRoundingThatIsNotWhite) {
  Device board = NominalDevice(2);
  board.sample_rate_hz = 100e6;
  EXPECT_TRUE(Recovers(FitBoard(Measured(board, PlanFit(board, 1 << 21)), board, Anchored(board)),
                       board, 15));
}

TEST(BoardFit, FindsAnUnusualCouplerAtTwoGigasamples) {
  Device nominal = NominalDevice(2), board = Board(2, 1);
  nominal.sample_rate_hz = board.sample_rate_hz = 2e9;
  board.couplers[0].series_ohm = 20;
  // So much noise also clips the loudest captures now and then.
  for (Cell& cell : board.cells) cell.kappa0_a2_per_hz = 2 * nominal.cells[0].kappa0_a2_per_hz;
  EXPECT_TRUE(Recovers(
      FitBoard(Measured(board, PlanFit(nominal, 1 << 21)), nominal, Anchored(board)), board, 15));
}

TEST(EffectiveCoupling, IsTheCapacitorItselfWithoutLoss) {
  Device device = Board(2, 1);
  EXPECT_GT(std::abs(EffectiveCoupling(device, 0) / device.couplers[0].capacitance_f - 1), 0.05);
  device.couplers[0].series_ohm = 0;
  EXPECT_NEAR(EffectiveCoupling(device, 0) / device.couplers[0].capacitance_f, 1, 1e-10);
}

TEST(Rounding, LumpinessIsOneOverTheNumberOfSeparateValues) {
  Random random(1);
  const Vector ten = Vector::NullaryExpr(1 << 15, [&] { return 13.0 * random.Below(10); });
  EXPECT_NEAR(Lumpiness(ten), 0.1, 1e-3);
  EXPECT_LT(Lumpiness((20 * Normals(1 << 15, 1, random)).array().round()), 3e-5);
}

TEST(BoardFit, RefusesAKnownValueThatLacksItsPrefix) {
  const Device nominal = NominalDevice(1);
  EXPECT_TRUE(Throws(
      [&] {
        FitBoard(Measured(nominal, PlainPlan(nominal, 1024)), nominal,
                 {.known = {{"cell0.C3", 6.4}}});
      },
      "prefix"));
}

}  // namespace
}  // namespace spu::test
