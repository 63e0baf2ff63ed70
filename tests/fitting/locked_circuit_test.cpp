#include <numeric>
#include "fitting/api/circuit_fit.h"
#include "fitting/diagnosis/diagnosis.h"
#include "fitting/planning/fit_plan.h"
#include "spu/board/circuit_values.h"
#include "spu/board/faults.h"
#include "spu/board/parameter.h"
#include "spu/documents/documents.h"
#include "tests/support/boards.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

using NamedNumbers = std::map<std::string, double>;

/// All its sources play the paper's sequence, a chip to a sample, and each probe has a floor.
Device PlayingChips(Device circuit) {
  circuit.noise_source =
      NoiseSource{NoiseSource::Kind::kLfsr, circuit.sample_rate_hz, 10 * circuit.sample_rate_hz};
  for (NoisySource& source : circuit.TheCircuit().sources) source.fpga = true;
  for (Probe& probe : circuit.TheCircuit().probes) probe.readout.noise_v = 2e-5;
  return circuit;
}

/// With these values, and read through gains, delays and crosstalk that its design lacks.
Device AsBuilt(Device circuit, const NamedNumbers& values) {
  for (const auto& [name, value] : values) TakeParameter(circuit, name).In(circuit) = value;
  for (int probe = 0; probe < circuit.ChannelCount(); ++probe) {
    circuit.ReadoutOf(probe).gain = 1.01 - 0.015 * (probe % 2);
    circuit.ReadoutOf(probe).delay_s = -(0.2 + 0.01 * (probe % 3)) / circuit.sample_rate_hz;
    if (probe > 0) circuit.crosstalk.push_back({probe - 1, probe, 0.002});
  }
  return circuit;
}

/// Only these values are in doubt, beside the bench and the sources' densities.
FitRecord FitOf(const Device& design, const Device& built, const NamedNumbers& values,
                uint64_t seed = 1) {
  FitOptions options{
      .tolerances = {
          {"resistance", 0}, {"capacitance", 0}, {"inductance", 0}, {"load_C", 0}, {"load_R", 0}}};
  for (const auto& entry : values) options.free.push_back(entry.first);
  return FitCircuit(Measured(built, {{{{}, 1 << 16}}}, seed), design, options).Record();
}

testing::AssertionResult LocksAndFinds(const FitRecord& record, const NamedNumbers& truth,
                                       double widest) {
  if (!record.locked || !record.acceptable) {
    testing::AssertionResult failure = testing::AssertionFailure();
    for (const Finding& one : record.findings) failure << one.kind << ": " << one.message << "\n";
    return failure;
  }
  for (const auto& [name, value] : truth) {
    const Estimate* found = record.Find(name);
    if (found == nullptr) return testing::AssertionFailure() << name << " is not listed";
    if (std::abs(found->value - value) > 4.5 * found->sigma || found->sigma > widest * value)
      return testing::AssertionFailure()
             << name << " is " << found->value << " ± " << found->sigma << ", not " << value;
  }
  return testing::AssertionSuccess();
}

TEST(LockedCircuit, FindsASourceThatIsFarFromTheProbe) {
  const Device design =
      PlayingChips(CircuitOf("V1 in 0 0\nR1 in a 1k\nC1 a 0 10n\nL1 a b 22m\nC2 b 0 27n\nL2 b out "
                             "22m\nC3 out 0 10n\nR2 out 0 1k",
                             {"out"}, {{"V1", 1e-4}}));
  const NamedNumbers truth = {{"L1", 20.5e-3}, {"C2", 29e-9}, {"C3", 10.6e-9}};
  for (uint64_t seed = 1; seed <= 3; ++seed)
    EXPECT_TRUE(LocksAndFinds(FitOf(design, AsBuilt(design, truth), truth, seed), truth, 3e-3))
        << seed;
}

TEST(LockedCircuit, TellsApartTwoSourcesInOneProbe) {
  const Device design = PlayingChips(CircuitOf(
      "V1 p 0 0\nR1 p out 4.7k\nC1 out 0 4.7n\nV2 q 0 0\nL2 q m 47m\nC2 m n 4.7n\nR2 n out 1k",
      {"out"}, {{"V1", 1e-4}, {"V2", 1e-4}}));
  const NamedNumbers truth = {{"C1", 5e-9}, {"L2", 44e-3}};
  for (uint64_t seed = 1; seed <= 3; ++seed)
    EXPECT_TRUE(LocksAndFinds(FitOf(design, AsBuilt(design, truth), truth, seed), truth, 2e-3))
        << seed;
}

TEST(LockedCircuit, TakesOverSixteenSources) {
  std::string cards;
  std::vector<std::string> probes;
  std::vector<NoisySource> sources;
  NamedNumbers truth;
  for (int k = 0; k < 18; ++k) {
    cards += fmt::format("V{0} p{0} 0 0\nR{0} p{0} n{0} 2.2k\nC{0} n{0} 0 10n\n", k);
    probes.push_back(fmt::format("n{}", k));
    sources.push_back({fmt::format("V{}", k), 1e-4});
    if (k % 6 == 0) truth[fmt::format("C{}", k)] = 10.5e-9 - 5e-11 * k;
  }
  const Device design = PlayingChips(CircuitOf(cards, probes, sources));
  EXPECT_TRUE(LocksAndFinds(FitOf(design, AsBuilt(design, truth), truth), truth, 2e-3));
}

TEST(LockedCircuit, FindsAScopesOwnClockAndItsPole) {
  const Device design = PlayingChips(LowPass());
  const NamedNumbers truth = {{"C1", 35e-9}};
  Device built = AsBuilt(design, truth);
  built.TheCircuit().sources[0].density = 1.5e-5;
  built.ReadoutOf(0).noise_v = 2e-6;
  built.ReadoutOf(0).bandwidth_hz = 1.5e5;
  built.noise_source->clock_hz *= 1 + 30e-6;
  const FitRecord record = FitOf(design, built, truth);
  EXPECT_TRUE(LocksAndFinds(record, truth, 2e-3));
  EXPECT_TRUE(LocksAndFinds(record, {{"out.bandwidth", 1.5e5}}, 0.1));
  EXPECT_TRUE(std::ranges::any_of(record.findings, [](const Finding& one) {
    return one.message.ends_with("ppm slow against the FPGA's");
  }));
}

TEST(LockedCircuit, SaysWhyThereIsNoLockAndFitsSpectra) {
  const Device design = PlayingChips(LowPass());
  Device other = design;
  other.noise_source->taps = {{17, 3}};
  const FitRecord record = FitOf(design, other, {{"C1", 33e-9}});
  EXPECT_FALSE(record.locked);
  EXPECT_EQ(record.findings.back().kind, "no-lock");
  EXPECT_TRUE(Contains(record.findings.back().message, "check its taps"));
  EXPECT_NEAR(record.Find("C1")->value, 33e-9, 4.5 * record.Find("C1")->sigma);
}

/// An RC node whose resistor is a potentiometer of five bits, behind an amplifier's model.
Device Potentiometer() {
  Device circuit = CircuitOf(
      ".param code=8 whole=20k\nV1 in 0 0\nR1 in a {2k+whole*code/31}\nC1 a 0 3.3n\nX1 a out "
      "buffer\n"
      ".subckt buffer p o\nE1 x 0 p 0 1\nRo x o 50\nRl o 0 100k\n.ends",
      {"out"}, {{"V1", 1e-4}});
  std::vector<double> codes(32);
  std::iota(codes.begin(), codes.end(), 0);
  circuit.TheCircuit().controls = {{"code", codes}};
  circuit.TheCircuit().probes[0].readout.noise_v = 2e-5;
  return circuit;
}

TEST(Potentiometer, EachStuckBitIsNamedAndThenAvoided) {
  const Device design = Potentiometer();
  const Plan plan = PlanDiagnosis(design, 1 << 19);
  const Diagnosis sound = Diagnose(Measured(design, plan), design);
  EXPECT_TRUE(sound.explained && sound.faults.empty());
  for (const auto& [kind, bit] :
       {std::pair("bit-low", 1), {"bit-low", 3}, {"bit-high", 2}, {"bit-high", 4}}) {
    const Diagnosis found =
        Diagnose(Measured(WithFault(design, fmt::format("{}:code:{}", kind, bit)), plan), design);
    ASSERT_EQ(found.faults.size(), 1) << kind << bit;
    EXPECT_EQ(found.faults[0].kind + " " + found.faults[0].part, std::string(kind) + " code");
    const Files files;
    SaveDevice(found.marked, files.Where() / "marked.json");
    const Device marked = LoadDevice(files.Where() / "marked.json");
    EXPECT_EQ(marked.TheCircuit().controls[0].stuck_bit.value().bit, bit);
    for (const PlannedCapture& capture : PlanFit(marked, 1 << 18).captures)
      EXPECT_EQ(std::llround(capture.setting.controls.at("code")) >> bit & 1,
                std::string(kind) == "bit-high");
  }
}

/// Two integrators, whose leaks and whose link are potentiometers of six bits.
Device LinkedIntegrators() {
  std::string cards =
      ".param leak0=10 leak1=10 link=31 way=0\n"
      ".subckt pot a b code=0 least=5k track=50k\nR1 a b {least+track*code/63}\n.ends\n";
  for (int k = 0; k < 2; ++k)
    cards += fmt::format(
        "V{0} p{0} 0 0\nR{0} p{0} s{0} 47k\nC{0} s{0} o{0} 4.7n\nE{0} o{0} 0 0 s{0} 1e5\n"
        "XL{0} s{0} o{0} pot code={{leak{0}}}\n"
        "RW{0} o{1} w{0} {{way > 0 ? 5k : 1e12}}\nXW{0} w{0} s{0} pot code={{link}}\n",
        k, 1 - k);
  Device circuit = PlayingChips(CircuitOf(cards, {"o0", "o1"}, {{"V0", 7e-3}, {"V1", 7e-3}}));
  std::vector<double> codes(64);
  std::iota(codes.begin(), codes.end(), 0);
  circuit.TheCircuit().controls = {
      {"leak0", codes}, {"leak1", codes}, {"link", codes}, {"way", {0, 1}}};
  return circuit;
}

// A leak's fault shows in one channel of a few captures, and the worst of those share one code.
TEST(Potentiometer, AStuckBitIsNamedInTheResponsesOfABoardThatIsNotNominal) {
  const Device design = LinkedIntegrators();
  const Device built = AsBuilt(design, {{"XL0.track", 52e3}, {"XW0.track", 48e3}, {"C1", 4.5e-9}});
  Plan plan;
  for (const auto& [leak0, leak1, link, way] : std::vector<std::array<double, 4>>{{10, 10, 31, 0},
                                                                                  {0, 0, 2, 1},
                                                                                  {47, 31, 61, 0},
                                                                                  {0, 0, 39, 1},
                                                                                  {0, 0, 25, 1},
                                                                                  {53, 0, 60, 1}})
    plan.captures.push_back(
        {{{}, {}, {{"leak0", leak0}, {"leak1", leak1}, {"link", link}, {"way", way}}}, 1 << 14});
  const Diagnosis sound = Diagnose(Measured(built, plan), design);
  EXPECT_TRUE(sound.locked && sound.explained && sound.faults.empty());
  for (const auto& [kind, control, bit] : {std::tuple("bit-low", "leak0", 3),
                                           {"bit-low", "leak1", 4},
                                           {"bit-high", "leak0", 2},
                                           {"bit-high", "link", 4}}) {
    const std::string fault = fmt::format("{}:{}:{}", kind, control, bit);
    const Diagnosis found = Diagnose(Measured(WithFault(built, fault), plan), design);
    ASSERT_EQ(found.faults.size(), 1) << fault;
    EXPECT_EQ(found.faults[0].kind + found.faults[0].part, std::string(kind) + control) << fault;
    EXPECT_TRUE(Contains(found.faults[0].evidence, fmt::format("bit {} ", bit))) << fault;
  }
}

TEST(LockedCircuit, ADeadProbesFlickerDoesNotPassForASlowNode) {
  const Device design = LinkedIntegrators();
  Device built = WithFault(AsBuilt(design, {}), "probe-silent:o1");
  for (Probe& probe : built.TheCircuit().probes)
    probe.readout.flicker_hz = 0.008 * built.sample_rate_hz;
  const Diagnosis found = Diagnose(Measured(built, PlanDiagnosis(design, 1 << 17)), design);
  EXPECT_TRUE(found.explained);
  ASSERT_EQ(found.faults.size(), 1);
  EXPECT_EQ(found.faults[0].kind + " " + found.faults[0].part, "probe-silent o1");
}

TEST(Potentiometer, BitsThatTheDataNeverChangeAreListed) {
  const Device design = Potentiometer();
  const Plan plan{{{{{}, {}, {{"code", 1}}}, 1 << 15}, {{{}, {}, {{"code", 7}}}, 1 << 15}}};
  std::string said;
  for (const auto& untested : Diagnose(Measured(design, plan), design).untested)
    said += untested.part + ": " + untested.reason + "\n";
  EXPECT_TRUE(Contains(said, "code: the data never change its bits 0, 3, 4"));
}

TEST(CircuitNames, AModelsInsidesAreHeldAndWildcardsReachThem) {
  const Device design = Potentiometer();
  const spu::Run run = Measured(design, PlanFit(design, 1 << 17));
  const FitRecord unasked = FitCircuit(run, design).Record();
  EXPECT_NE(unasked.Find("C1"), nullptr);
  EXPECT_EQ(unasked.Find("X1.E1"), nullptr);
  EXPECT_GT(unasked.Find("V1.density")->From("X1.E1"), 0.05 * 1e-4);
  const FitRecord asked =
      FitCircuit(run, design, {.free = {"c?"}, .tolerances = {{"X*", 0.5}, {"X*.e1", 0.01}}})
          .Record();
  EXPECT_EQ(asked.priors.at(0).name, "C1");
  EXPECT_NEAR(asked.Find("V1.density")->From("X1.E1") / 1e-4, 0.01 / std::sqrt(3), 1e-3);
  EXPECT_TRUE(Throws([&] { FitCircuit(run, design, {.free = {"Q*"}}); }, "Q*"));
}

}  // namespace
}  // namespace spu::test
