#include <numbers>

#include "spu/board/circuit_values.h"
#include "spu/circuit/active_lags.h"
#include "spu/circuit/predictions.h"
#include "spu/circuit/sampled_model.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/engine/native.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"
#include "spu/spice/sweep.h"
#include "spu/spice/transient.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

constexpr double kBoltzmann = 1.380649e-23;

std::vector<Matrix> ByNodes(const Device& circuit, int lags,
                            const std::vector<ParameterKey>& keys = {}) {
  const Model model = ObservedModel(circuit, {});
  NodalResponse response(model, keys, SlopedBand(circuit.sample_rate_hz, false));
  return Autocovariances(response, lags);
}

TEST(UserCircuit, ALowPassHasItsClosedForm) {
  const double tau = 1e3 * 33e-9, variance = (1e-10 + 4 * kBoltzmann * 300.15 * 1e3) / (4 * tau);
  const Matrix lagged = SampledModel(ModelOf(LowPass(), {})).Process().Autocovariance(10);
  for (int lag = 0; lag < 10; ++lag)
    EXPECT_NEAR(lagged(lag) / variance, std::exp(-lag * 1e-5 / tau), 1e-10);
}

TEST(UserCircuit, ResistorsAloneGiveEquipartition) {
  const Matrix covariance = VoltageCovariance(
      CircuitOf(".temp 100\nR1 a 0 10k\nC1 a 0 1n\nR2 a b 3k\nL1 b 0 1m\nC2 b 0 2n", {"a", "b"},
                {}),
      {});
  const Matrix wanted = kBoltzmann * 373.15 * Eigen::Vector2d(1e9, 0.5e9).asDiagonal();
  EXPECT_LT(RelativeError(covariance, wanted), 1e-9);
}

TEST(UserCircuit, TheStateSpaceAndTheNodalEquationsAgree) {
  for (const auto& [name, circuit] : Circuits()) {
    // A sloped source's filter follows its law to 0.1%.
    EXPECT_LT(RelativeError(ByNodes(circuit, 200)[0],
                            SampledModel(ObservedModel(circuit, {})).Process().Autocovariance(200)),
              name == "sloped" ? 1e-3 : 2e-5)
        << name;
  }
}

TEST(UserCircuit, NgspiceFindsTheSameAutocovariance) {
  SpiceWorkers workers;
  for (const auto& [name, circuit] : Circuits()) {
    const std::vector<Model> models = {ObservedModel(circuit, {})};
    SpiceResponse response(workers, models, 0, SweptBand(models[0]),
                           SlopedBand(circuit.sample_rate_hz, false));
    EXPECT_LT(RelativeError(Autocovariances(response, 200)[0], ByNodes(circuit, 200)[0]), 5e-4)
        << name;
  }
}

TEST(UserCircuit, DerivativesMatchDifferences) {
  for (auto& entry : Circuits()) {
    Device& circuit = entry.second;
    std::vector<Parameter> parameters = TakeEveryPart(circuit);
    if (entry.first == "Sallen-Key")
      parameters = {TakeParameter(circuit = SallenKey(), "r"), TakeParameter(circuit, "X1.gbw")};
    if (entry.first == "sloped") parameters.push_back(TakeParameter(circuit, "V1.slope"));
    if (entry.first == "readout")
      parameters = {TakeParameter(circuit, "out.gain"), TakeParameter(circuit, "out.bandwidth")};
    for (const Parameter& parameter : parameters) {
      constexpr double kStep = 1e-3;
      const auto at = [&](double change) {
        Device moved = circuit;
        double& value = parameter.In(moved);
        value =
            parameter.Row().scaling == Scaling::kLinear ? value + change : value * std::exp(change);
        return SampledModel(ObservedModel(moved, {})).Process().Autocovariance(40);
      };
      const std::vector<Matrix> found = ByNodes(circuit, 40, {parameter.Key()});
      EXPECT_LT((found[1] - (at(kStep) - at(-kStep)) / (2 * kStep)).norm() /
                    (found[0].norm() + found[1].norm()),
                entry.first == "sloped" ? 2e-3 : 1e-4)
          << entry.first << " " << parameter.Name(circuit);
    }
  }
}

TEST(UserCircuit, TheStateSpaceHasTheDerivativesOfTheNodalEquations) {
  int compared = 0;
  for (auto& entry : Circuits()) {
    std::vector<ParameterKey> keys;
    for (const Parameter& part : TakeEveryPart(entry.second)) keys.push_back(part.Key());
    if (entry.first == "readout") {
      for (const char* name : {"out.gain", "out.bandwidth"})
        keys.push_back(TakeParameter(entry.second, name).Key());
    }
    const auto found = LagsOfStateSpace(ObservedModel(entry.second, {}), keys, 40, 0);
    if (!found) continue;
    ++compared;
    const std::vector<Matrix> wanted = ByNodes(entry.second, 40, keys);
    for (size_t i = 0; i < wanted.size(); ++i) {
      EXPECT_LT(((*found)[i] - wanted[i]).norm(), 1e-4 * (wanted[0].norm() + wanted[i].norm()))
          << entry.first << " " << i;
    }
  }
  EXPECT_GE(compared, 6);
}

TEST(UserCircuit, ASlopedSourceFollowsItsLaw) {
  for (const double slope : {-2.0, -1.0, -0.3, 0.5, 1.0}) {
    const Model model =
        ModelOf(CircuitOf("V1 in 0 0\nR1 in out 1\nC1 out 0 1u", {"out"}, {{"V1", 1, slope}}), {});
    const Band band = SlopedBand(1e5, false);
    const ShapingFilter filter = ShapingOf(model.sources[0], band);
    for (double hz = 30 * band.low_hz; hz < band.high_hz / 30; hz *= 1.37) {
      Complex gain = filter.direct;
      for (size_t k = 0; k < filter.poles_hz.size(); ++k)
        gain += filter.residues[k] / Complex(1, hz / filter.poles_hz[k]);
      ASSERT_NEAR(std::norm(gain) / std::pow(hz / 1e3, slope), 1, 2e-3) << slope << " at " << hz;
    }
  }
}

TEST(UserCircuit, BothEnginesPlayIt) {
  for (const auto& [name, circuit] : Circuits()) {
    // A sloped source's slowest swings would need a far longer record.
    if (name == "sloped") continue;
    const Model model = ObservedModel(circuit, {});
    EXPECT_LT(WorstCovarianceSigmas(Volts(*MakeNativeBackend(circuit, 1), {}, 400'000),
                                    SampledModel(model).Process().Autocovariance(512)),
              4.5)
        << name;
    const auto spice = MakeSpiceBackend(circuit, 1, 2);
    EXPECT_LT(WorstCovarianceSigmas(Volts(*spice, {}, 10'000),
                                    SampledModel(model).Process().Autocovariance(512)),
              4.5)
        << name;
  }
}

TEST(UserCircuit, ASettingPicksControlsAndLevels) {
  Device circuit = CircuitOf(".param cap=33n\nV1 in 0 0\nR1 in out 1k noiseless\nC1 out 0 {cap}",
                             {"out"}, {{"V1", 1e-5, 0, true}});
  circuit.TheCircuit().controls = {{"cap", {33e-9, 66e-9}}};
  const Setting setting{{}, {0.5}, {{"cap", 66e-9}}};
  EXPECT_NEAR(VoltageCovariance(circuit, setting)(0) / VoltageCovariance(circuit, {})(0), 0.25,
              1e-10);
  EXPECT_TRUE(Throws([&] { VoltageCovariance(circuit, {{}, {}, {{"cap", 1e-9}}}); }, "cap"));
}

TEST(UserCircuit, WithNoEquilibriumIsRefusedByItsParts) {
  const auto play = [](const std::string& cards) {
    return [=] {
      VoltageCovariance(
          CircuitOf("I1 0 a 0\nCa a 0 1n\nRa a 0 1k\n" + cards, {"a"}, {{"I1", 1e-9}}), {});
    };
  };
  EXPECT_TRUE(Throws(play("G1 0 a a 0 2m"), "unstable"));
  EXPECT_TRUE(Throws(play("G1 0 b 0 c 1m\nRc c 0 1k\nCc c 0 1n\nCb b 0 1n\nG2 0 a b 0 1m"), "Cb"));
  EXPECT_TRUE(Throws(play("B1 0 a I=2m*tanh(V(a))"), "unstable at its operating point"));
}

TEST(UserCircuit, ADiodeIsLinearizedAtItsOperatingPoint) {
  // A diode that carries the current I has the resistance kT/qI, and shot noise of 2qI.
  const double charge = 1.602176634e-19, amperes = 1e-5,
               ohms = kBoltzmann * 300.15 / (charge * amperes);
  const std::vector<Model> models = {ModelOf(
      CircuitOf("I1 0 a 10u\nD1 a 0 d\nC1 a 0 10n\n.model d D(is=1e-15)", {"a"}, {{"I1", 1e-12}}),
      {})};
  SpiceWorkers workers;
  SpiceResponse response(workers, models, 0, SweptBand(models[0]), {});
  EXPECT_NEAR(
      Autocovariances(response, 1)[0](0) / ((1e-24 + 2 * charge * amperes) * ohms / (4 * 10e-9)), 1,
      1e-3);
}

}  // namespace
}  // namespace spu::test
