#include "fitting/api/circuit_fit.h"

#include <numbers>

#include "fitting/analysis/compare.h"
#include "fitting/analysis/noise_budget.h"
#include "spu/board/circuit_values.h"
#include "spu/engine/native.h"
#include "spu/signal/streams.h"
#include "spu/spice/transient.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

using Names = std::vector<std::string>;
using Values = std::vector<std::pair<std::string, double>>;

constexpr int64_t kSamples = 1 << 17;
constexpr double kMostSigmas = 4.5;

Device With(Device circuit, const Values& values) {
  for (const auto& entry : values) TakeParameter(circuit, entry.first).In(circuit) = entry.second;
  return circuit;
}

/// Every real readout adds some noise.
Matrix Record(Device truth, uint64_t seed = 1) {
  for (Probe& probe : truth.TheCircuit().probes) probe.readout.noise_v = 1e-5;
  return Volts(*MakeNativeBackend(truth, seed), {}, kSamples);
}

FitRecord Fit(const Matrix& volts, const Device& nominal, const FitOptions& options) {
  return FitCircuit({nominal.sample_rate_hz, {{{}, volts.cols(), {}, "", StreamOf(volts)}}, {}},
                    nominal, options)
      .Record();
}

testing::AssertionResult Finds(const FitRecord& record, const Values& truth, double widest = 0.02) {
  for (const auto& entry : truth) {
    const Estimate* found = record.Find(entry.first);
    if (found == nullptr) return testing::AssertionFailure() << entry.first << " is not listed";
    if (std::abs(found->value - entry.second) > kMostSigmas * found->sigma ||
        found->sigma > widest * std::abs(entry.second))
      return testing::AssertionFailure() << entry.first << " is " << found->value << " ± "
                                         << found->sigma << ", not " << entry.second;
  }
  return testing::AssertionSuccess();
}

std::string Findings(const FitRecord& record) {
  std::string text;
  for (const Finding& finding : record.findings)
    text += finding.kind + " " + finding.part + ": " + finding.message + "\n";
  return text;
}

/// States that the bench is ideal, and that all which is not free is just as the circuit has it.
FitOptions AllElseExact(Names free) {
  FitOptions options{.free = std::move(free)};
  for (const char* kind :
       {"bench", "resistance", "capacitance", "inductance", "coupling", "gain", "parameter"})
    options.tolerances[kind] = 0;
  options.tolerances["density"] = 1;
  return options;
}

Names NamesOf(const Values& values) {
  Names names;
  for (const auto& entry : values) names.push_back(entry.first);
  return names;
}

TEST(CircuitFit, FindsSharpResonancesFromAQuarterOff) {
  const Device nominal = With(Tanks(), {{"R1", 2e4}, {"R2", 1e4}});
  for (uint64_t seed = 1; seed <= 4; ++seed) {
    const double one = seed % 2 == 0 ? 1.25 : 0.8, other = seed > 2 ? 1.25 : 0.8;
    const Values truth = {{"L1", 2.2e-3 * one}, {"C1", 1e-7 * one},   {"R1", 2e4 * other},
                          {"L2", 1e-3 * other}, {"C2", 1e-7 * other}, {"R2", 1e4 * one},
                          {"K1", 0.3 * one}};
    const FitRecord record =
        Fit(Record(With(nominal, truth), seed), nominal, AllElseExact(NamesOf(truth)));
    EXPECT_TRUE(record.acceptable) << Findings(record);
    EXPECT_TRUE(Finds(record, truth, 0.1)) << seed;
  }
}

TEST(CircuitFit, ErrorsAreAsLargeAsTheSigmasSay) {
  constexpr int kSeeds = 40;
  const Values truth = {{"r", 5200}, {"C2", 0.9e-9}, {"V1.density", 1.1e-5}};
  double squares = 0;
  for (uint64_t seed = 1; seed <= kSeeds; ++seed) {
    const FitRecord record = Fit(Record(With(SallenKey(), truth), seed).leftCols(1 << 14),
                                 SallenKey(), AllElseExact(NamesOf(truth)));
    for (const auto& entry : truth)
      squares += std::pow(
          (record.Find(entry.first)->value - entry.second) / record.Find(entry.first)->sigma, 2);
  }
  // The three errors of a seed may be one and the same, so only the seeds count.
  EXPECT_NEAR(squares / (3 * kSeeds), 1, 3 * std::sqrt(2.0 / kSeeds));
}

TEST(CircuitFit, ModelsTheIntegratorOfNgspice) {
  const Values truth = {{"C1", 1.1e-7}, {"L2", 0.9e-3}};
  Device played = With(Tanks(), truth);
  for (Probe& probe : played.TheCircuit().probes) probe.readout.noise_v = 1e-5;
  const auto spice = MakeSpiceBackend(played, 1, 2, {0.2});
  const Matrix volts = Volts(*spice, {}, 1 << 16);
  EXPECT_TRUE(Finds(
      FitCircuit({1e5, {{{}, volts.cols(), spice->IntegratorFor({}), "", StreamOf(volts)}}, {}},
                 Tanks(), AllElseExact(NamesOf(truth)))
          .Record(),
      truth));
}

TEST(CircuitFit, NamesTheProductThatTheDataFix) {
  const Matrix volts = Record(With(LowPass(), {{"C1", 36e-9}}));
  const FitRecord loose = Fit(volts, LowPass(), AllElseExact({"R1", "C1"}));
  EXPECT_EQ(loose.Find("C1"), nullptr);
  EXPECT_TRUE(Finds(loose, {{"R1*C1", 36e-6}}));
  EXPECT_TRUE(Contains(Findings(loose), "measure C1 and give it with --known"));
  EXPECT_TRUE(Finds(Fit(volts, LowPass(),
                        {.known = {{"R1", 1000}}, .free = {"C1"}, .tolerances = {{"bench", 0}}}),
                    {{"C1", 36e-9}}));
  const Device split =
      CircuitOf("V1 in 0 0\nR1 in out 1k\nC1 out 0 22n\nC2 out 0 10n", {"out"}, {{"V1", 1e-5}});
  EXPECT_TRUE(Finds(Fit(volts, split, AllElseExact({"C1", "C2"})), {{"C1+C2", 36e-9}}));
}

TEST(CircuitFit, AHeldPartsToleranceLeadsTheBudgetUntilItIsMeasured) {
  const Matrix volts = Record(With(LowPass(), {{"C1", 36e-9}, {"R1", 1040}}));
  const FitRecord loose = Fit(volts, LowPass(), {.free = {"C1"}});
  ASSERT_TRUE(Finds(loose, {{"C1", 36e-9}}, 0.04));
  const Estimate& farads = *loose.Find("C1");
  EXPECT_EQ(farads.budget.at(0).source, "R1");
  EXPECT_NEAR(farads.budget[0].sigma / farads.value, 0.05 / std::sqrt(3), 1e-3);
  double squares = 0;
  for (const Contribution& one : farads.budget) squares += one.sigma * one.sigma;
  EXPECT_NEAR(std::sqrt(squares) / farads.sigma, 1, 1e-9);
  EXPECT_NEAR(std::hypot(farads.From(source::kNoise), farads.systematic) / farads.sigma, 1, 1e-9);

  FitOptions options{.free = {"C1"}};
  options.SetKnown({"R1", 1040, 5.2});
  const FitRecord measured = Fit(volts, LowPass(), options);
  ASSERT_TRUE(Finds(measured, {{"C1", 36e-9}}, 0.025));
  EXPECT_NEAR(measured.Find("C1")->From("R1") / 36e-9, 0.005, 2e-4);
}

TEST(Compare, AToleranceThatTwoFitsOfACircuitShareCancels) {
  const auto fitted = [](double farads, uint64_t seed) {
    const Matrix volts = Record(With(LowPass(), {{"C1", farads}}), seed);
    FitOptions options{.free = {"C1"}, .tolerances = {{"bench", 0}}};
    return FitCircuit({1e5, {{{}, volts.cols(), {}, "", StreamOf(volts)}}, {}}, LowPass(), options)
        .device;
  };
  const auto moved = [](const Comparison& comparison) {
    return std::ranges::any_of(comparison.changes,
                               [](const Change& one) { return one.moved && one.name == "C1"; });
  };
  // Each fit knows the capacitor to 3%, so 8% is under two sigmas of a plain difference.
  const Device before = fitted(33e-9, 1);
  EXPECT_TRUE(moved(Compare(before, fitted(1.08 * 33e-9, 2))));
  EXPECT_FALSE(moved(Compare(before, fitted(33e-9, 3))));
}

TEST(CircuitFit, WithNothingFreedEveryPartRestsOnItsTolerance) {
  const Values truth = {{"C1", 1.06e-7}, {"L1", 2.1e-3}, {"C2", 0.97e-7}, {"R2", 1005}};
  const FitRecord record = Fit(Record(With(Tanks(), truth)), Tanks(), {});
  EXPECT_TRUE(record.acceptable) << Findings(record);
  EXPECT_TRUE(Finds(record, truth, 0.05));
  EXPECT_EQ(record.priors.size(), 9);
  EXPECT_TRUE(Contains(Findings(Fit(Record(With(Tanks(), {{"C1", 1.5e-7}})), Tanks(), {})),
                       "out-of-tolerance C1"));
}

TEST(CircuitFit, AParameterStandsForThePartsThatFollowIt) {
  const Values truth = {{"r", 6000}};
  const FitRecord record = Fit(Record(With(SallenKey(), truth)), SallenKey(), {.also = {"r"}});
  EXPECT_TRUE(record.acceptable) << Findings(record);
  EXPECT_TRUE(Finds(record, truth, 0.1));
  EXPECT_EQ(record.Find("R1"), nullptr);
}

TEST(CircuitFit, PartsThatAllPullOneWayContradictTheirTolerances) {
  // The data fix only R1 · C1, which is 5.2 sigmas of the two tolerances together off nominal.
  const FitRecord record = Fit(Record(With(LowPass(), {{"C1", 1.4 * 33e-9}})), LowPass(), {});
  EXPECT_FALSE(record.acceptable);
  EXPECT_TRUE(Contains(Findings(record), "further from nominal than their tolerances allow"));
}

TEST(CircuitFit, SetsLinesAside) {
  Matrix volts = Record(With(LowPass(), {{"C1", 36e-9}}));
  for (Index t = 0; t < volts.cols(); ++t)
    volts(0, t) += 4e-4 * std::sin(2 * std::numbers::pi * 3217e-5 * static_cast<double>(t));
  const FitRecord record = Fit(volts, LowPass(), AllElseExact({"C1"}));
  EXPECT_TRUE(record.acceptable) << Findings(record);
  EXPECT_TRUE(Finds(record, {{"C1", 36e-9}}));
  ASSERT_EQ(record.lines.size(), 1);
  EXPECT_NEAR(record.lines[0].frequency_hz, 3217, 10);
}

/// A tank of Q = 2,000, whose peak stands on the spectrum of a low pass.
Device FaintTank() {
  return CircuitOf(
      "V1 in 0 0\nR1 in out 10k\nC1 out 0 1n\nV2 n 0 0\nR2 n t 2meg\nL2 t 0 10m\nC2 t 0 10n\nG1 0 "
      "out t 0 0.5m",
      {"out"}, {{"V1", 1e-5}, {"V2", 1e-5}});
}

TEST(CircuitFit, ANarrowResonanceIsNotTakenForALine) {
  const Device nominal = FaintTank();
  for (uint64_t seed = 1; seed <= 3; ++seed) {
    const FitRecord record = Fit(Record(With(nominal, {{"C2", 10.8e-9}}), seed), nominal,
                                 AllElseExact({"C2", "V1.density", "V2.density"}));
    EXPECT_TRUE(record.acceptable && record.lines.empty()) << Findings(record);
    EXPECT_TRUE(Finds(record, {{"C2", 10.8e-9}}, 1e-3));
  }
}

TEST(CircuitFit, AResonanceIsNotTakenForItsAlias) {
  // Half the sample rate lies between the nominal resonance and the true one.
  const Device nominal = CircuitOf("I1 0 out 0\nL1 out 0 10m\nC1 out 0 0.975n\nR1 out 0 300k",
                                   {"out"}, {{"I1", 1e-9}});
  for (uint64_t seed = 1; seed <= 3; ++seed) {
    const FitRecord record =
        Fit(Record(With(nominal, {{"C1", 1.06e-9}}), seed), nominal, AllElseExact({"C1"}));
    EXPECT_TRUE(Finds(record, {{"C1", 1.06e-9}}, record.acceptable ? 1e-3 : 0.2))
        << Findings(record);
    EXPECT_TRUE(Finds(Fit(Record(With(nominal, {{"C1", 1.06e-9}}), seed), nominal, {}),
                      {{"L1*C1", 1.06e-11}}, 0.2));
  }
}

TEST(CircuitFit, AResonanceBesideALineGivesNoConfidentWrongValue) {
  Matrix volts = Record(With(FaintTank(), {{"C2", 10.8e-9}}));
  for (Index t = 0; t < volts.cols(); ++t)
    volts(0, t) += 1.5e-4 * std::sin(2 * std::numbers::pi * 0.15625 * static_cast<double>(t));
  EXPECT_TRUE(
      Finds(Fit(volts, FaintTank(), AllElseExact({"C2", "V2.density"})), {{"C2", 10.8e-9}}, 0.1));
}

TEST(CircuitFit, ConvergesOnChannelsThatAreNearlyOne) {
  const Device nominal = CircuitOf(
      "V1 in 0 0\nR1 in a 1k\nC1 a 0 33n\nE1 c 0 a 0 1\nR2 c b 1k noiseless\nR3 b 0 10k noiseless",
      {"a", "b"}, {{"V1", 1e-3}});
  const Values truth = {{"C1", 35e-9}, {"R2", 1040}};
  const Matrix volts = Record(With(nominal, truth));
  for (const FitOptions& options : {AllElseExact(NamesOf(truth)), FitOptions{}}) {
    const FitRecord record = Fit(volts, nominal, options);
    EXPECT_TRUE(record.acceptable) << Findings(record);
    EXPECT_TRUE(Finds(record, truth, 0.05));
  }
}

TEST(CircuitFit, ANetlistThatIsWrongGivesNoConfidentValue) {
  const FitRecord held =
      Fit(Record(With(Tanks(), {{"L1", 2.3e-3}})), Tanks(), AllElseExact({"C1"}));
  EXPECT_FALSE(held.acceptable);
  EXPECT_TRUE(Contains(Findings(held), "L1 at about 2.3"));
  EXPECT_TRUE(Finds(held, {{"C1", 1e-7}}, 0.2));
  const Device stray =
      CircuitOf("V1 in 0 0\nR1 in out 1k\nC1 out 0 33n\nLs out x 10m\nCs x y 4.7n\nRs y 0 100",
                {"out"}, {{"V1", 1e-5}});
  const FitRecord lacking = Fit(Record(stray), LowPass(), {.free = {"C1"}});
  EXPECT_FALSE(lacking.acceptable);
  EXPECT_TRUE(Contains(Findings(lacking), "misfit"));
}

TEST(CircuitFit, TakesAnAnalysersSpectrum) {
  constexpr int kAverages = 50;
  Random random({1, Purpose::kPlan, 0});
  const Vector hz = Vector::LinSpaced(2000, 50, 1e5);
  const Vector density = hz.unaryExpr([&](double f) {
    const double scatter = Normals(2 * kAverages, 1, random).squaredNorm() / (2 * kAverages);
    return scatter *
           (4e-10 * std::pow(f / 1e3, -0.2) / (1 + std::pow(2 * std::numbers::pi * f * 36e-6, 2)) +
            1e-13);
  });
  const FitRecord record =
      FitCircuitToSpectra({hz, density}, LowPass(), {.free = {"C1", "V1.density", "V1.slope"}})
          .Record();
  EXPECT_TRUE(record.acceptable) << Findings(record);
  EXPECT_TRUE(Finds(record, {{"C1", 36e-9}, {"V1.density", 2e-5}, {"V1.slope", -0.2}}, 0.1));
  // A source that is taken for white would bend the capacitor, so its slope is found unasked.
  const FitRecord unasked =
      FitCircuitToSpectra({hz, density}, LowPass(), {.free = {"C1", "V1.density"}}).Record();
  EXPECT_TRUE(unasked.acceptable) << Findings(unasked);
  EXPECT_TRUE(Finds(unasked, {{"C1", 36e-9}, {"V1.slope", -0.2}}, 0.1));
}

TEST(CircuitFit, ATransistorStageIsFittedNativelyAndThroughNgspice) {
  const Device stage = CircuitOf(
      "Vcc cc 0 9\nV1 in 0 1.2\nQ1 out in e npn\nRe e 0 470\nRc cc out 3.3k\nC1 out 0 10n\n.model "
      "npn NPN(bf=200)",
      {"out"}, {{"V1", 2e-6}});
  Device played = With(stage, {{"C1", 12e-9}});
  played.TheCircuit().probes[0].readout.noise_v = 1e-5;
  const auto spice = MakeSpiceBackend(played, 1, 2);
  const Matrix volts = Volts(*spice, {}, 1 << 15);
  const spu::Run run{1e5, {{{}, volts.cols(), spice->IntegratorFor({}), "", StreamOf(volts)}}, {}};
  FitOptions options = AllElseExact({"C1"});
  EXPECT_TRUE(Finds(FitCircuit(run, stage, options).Record(), {{"C1", 12e-9}}));
  options.spice_model = true;
  EXPECT_TRUE(Finds(FitCircuit(run, stage, options).Record(), {{"C1", 12e-9}}));
  // Only Rc · C1 shows, so by default Rc's 5% is in the capacitor's error.
  const Estimate farads = *FitCircuit(run, stage, {.free = {"C1"}}).Record().Find("C1");
  EXPECT_NEAR(farads.From("Rc") / farads.value, 0.05 / std::sqrt(3), 0.003);
}

TEST(NoiseBudget, IsRefusedWhereItWouldBeWrong) {
  const auto budget = [](const std::string& card) {
    return [=] { NoiseBudgetOf(CircuitOf("R1 a 0 1k\nC1 a 0 1n\n" + card, {"a"}, {})); };
  };
  EXPECT_TRUE(Throws(budget("G1 0 a a 0 2m"), "unstable"));
  EXPECT_TRUE(Throws(budget("B1 a 0 I=-3n*ddt(V(a))"), "unstable"));
}

TEST(NoiseBudget, GivesEachContributorsShare) {
  const NoiseBudget budget = NoiseBudgetOf(LowPass(), {}, Band{10, 1e4});
  const double corner = 1 / (2 * std::numbers::pi * 33e-6),
               width = corner * (std::atan(1e4 / corner) - std::atan(10 / corner));
  ASSERT_EQ(Names(budget.contributors.begin(), budget.contributors.begin() + 2),
            (Names{"V1", "R1"}));
  EXPECT_NEAR(budget.rms_v(0, 0) / (1e-5 * std::sqrt(width)), 1, 1e-3);
  EXPECT_NEAR(budget.rms_v(0, 1) / std::sqrt(4 * 1.380649e-23 * 300.15 * 1e3 * width), 1, 1e-3);
}

}  // namespace
}  // namespace spu::test
