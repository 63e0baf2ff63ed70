#include "spu/base/pi.h"
#include "spu/board/presets.h"
#include "spu/circuit/gate_tones.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/predictions.h"
#include "spu/engine/native.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"
#include "tests/support/circuits.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

Device BehindAndGates(Device device, double clock_hz) {
  device.noise_source =
      NoiseSource{NoiseSource::Kind::kGold31, clock_hz, 2 * device.sample_rate_hz / 3};
  device.noise_source->gate = NoiseSource::Gate::kAnd;
  return device;
}

/// The largest difference of the samples' covariance from this one, in sigmas by 64 batches.
double WorstSigmasByBatches(const Matrix& volts, const Matrix& covariance) {
  constexpr Index kBatches = 64;
  const Index each = volts.cols() / kBatches;
  const Matrix swings = volts.colwise() - volts.rowwise().mean();
  Matrix offs(covariance.size(), kBatches);
  for (Index b = 0; b < kBatches; ++b) {
    const Matrix some = swings.middleCols(b * each, each);
    offs.col(b) = (ProductTransposed(some, some) / each - covariance).reshaped();
  }
  const Vector mean = offs.rowwise().mean();
  return (mean.array().abs() * kBatches / (offs.colwise() - mean).rowwise().norm().array())
      .maxCoeff();
}

TEST(AndGate, TheCovarianceWithItsTonesIsThatOfTheSamples) {
  const std::vector<std::vector<double>> cases = {{0.3183099, 0.7071068, 0.0577216},
                                                  {0.3183099, 0.3183099, 1},
                                                  {0.5, 0.25, 0.3},
                                                  {0.2, 0.8, 0}};
  for (const double clock_hz : {12e6, 24e6, 6e6, 12.3456e6}) {
    Device device = BehindAndGates(WithoutAdc(Board(3, 4)), clock_hz);
    device.cells[1].readout.delay_s = clock_hz == 12e6 ? 0 : -30e-9;
    for (const std::vector<double>& levels : cases) {
      Setting setting = Mixed();
      setting.noise = levels;
      const Matrix volts = Volts(*MakeNativeBackend(device, 5), setting, 1 << 17);
      const Model model = ObservedModel(device, setting);
      const Matrix whole = VoltageCovariance(model);
      EXPECT_LT(WorstSigmasByBatches(volts, whole), 4.5) << clock_hz << " " << levels[0];
      EXPECT_GT(WorstSigmasByBatches(volts, whole - ToneCovariance(model)), 10)
          << clock_hz << " " << levels[0];
    }
  }
}

TEST(AndGate, LowersACircuitsMeanAndAddsTheToneOfItsLevel) {
  Device circuit = BehindAndGates(LowPass(), 1e5);
  circuit.noise_source->filter_hz = 1e9;
  circuit.TheCircuit().sources[0] = {"V1", 1e-3, 0, true, true};
  const Setting half{{}, {0.5}};
  // A chip has the height √(S f / 2). At the level 1/2 the pattern is a square wave of half that.
  const double height = 1e-3 * std::sqrt(1e5 / 2), kept = std::exp(-1e-5 / 33e-6);
  const Model model = ObservedModel(circuit, half);
  EXPECT_NEAR(RestingOutputs(model)[0], -height / 2, 1e-9);
  EXPECT_NEAR(std::sqrt(ToneCovariance(model)(0)), height / 2 * (1 - kept) / (1 + kept),
              1e-3 * height);
  // The mean of 2¹⁶ chips, of which half pass, scatters by 0.003 of their height.
  EXPECT_NEAR(Volts(*MakeNativeBackend(circuit, 1), half, 1 << 16).mean(), -height / 2,
              0.013 * height);
}

TEST(AndGate, PlayableLevelsHaveNoToneInCommon) {
  const Device device = BehindAndGates(WithoutAdc(Board(3, 1)), 12e6);
  Random random({1, Purpose::kUser});
  for (int trial = 0; trial < 50; ++trial) {
    const double level = trial == 0 ? 0.5 : random.Uniform(0.01, 0.49);
    Setting asked = Setting::Uncoupled(device, 1);
    asked.noise = {level, level, trial % 2 == 0 ? 1 - level : 2 * level};
    const Setting playable = WithPlayableLevels(device, asked);
    for (int cell = 0; cell < 3; ++cell)
      EXPECT_NEAR(playable.noise[cell] / asked.noise[cell], 0.97, 0.031);
    EXPECT_GT(UnitDiagonal(ToneCovariance(ModelOf(device, asked)))(0, 1), 0.5);
    EXPECT_EQ(ToneCovariance(ModelOf(device, playable))(0, 1), 0);
  }
}

}  // namespace
}  // namespace spu::test
