
#include "fitting/data/spectra/model_spectra.h"
#include "fitting/device/device_problem.h"
#include "spu/base/pi.h"
#include "spu/board/presets.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/resonance.h"
#include "spu/circuit/sampling.h"
#include "spu/engine/native.h"
#include "spu/readout/pickup.h"
#include "spu/readout/readout.h"
#include "spu/signal/streams.h"
#include "spu/signal/welch.h"
#include "spu/spice/transient.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

const std::vector<std::string> kLinearFlaws = {
    "coil-resistance", "switch-resistance", "coil-coupling", "filter",    "delay", "skew", "gain",
    "bandwidth",       "crosstalk",         "ac-coupling",   "probe-load"};

Device Flawed(int cells, double clock_hz) {
  const Device board = WithoutAdc(Board(cells, 2));
  return WithFlaws(clock_hz > 0 ? OnChips(board, clock_hz) : board, 3, kLinearFlaws);
}

/// With the paper's gate, and with the strays too.
Device WithStrays(int cells, double clock_hz) {
  Device device = WithFlaws(Flawed(cells, clock_hz), 3, {"open-switch", "supply", "dielectric"});
  device.parasitics.coil_loss_angle = 0.004;
  device.noise_source.value().gate = NoiseSource::Gate::kAnd;
  return device;
}

/// What two channels read for an ampere into each of two cells, at bank 3 and 1 with the coupler at
/// -, from the circuit written out by hand.
Eigen::Matrix2cd ByHand(const Device& d, double hz) {
  const Complex s(0, kTwoPi * hz);
  const double mutual =
      d.coil_couplings[0].k * std::sqrt(d.cells[0].inductance_h * d.cells[1].inductance_h);
  Eigen::Matrix2cd coils, mixing;
  coils << s * d.cells[0].inductance_h + d.cells[0].coil_ohm, s * mutual, s * mutual,
      s * d.cells[1].inductance_h + d.cells[1].coil_ohm;
  Eigen::Matrix2cd admittance = SolveComplex(coils, ComplexMatrix::Identity(2, 2));
  admittance.array() += 1.0 / (d.couplers[0].series_ohm + 1.0 / (s * d.couplers[0].capacitance_f));
  admittance(0, 0) += 1.0 / (s * 12e-6) + 1 / 270.0;
  mixing << 1, d.crosstalk[1].share, d.crosstalk[0].share, 1;
  for (int i = 0; i < 2; ++i) {
    const Cell& cell = d.cells[i];
    const std::vector<double>& c = cell.capacitance_f;
    const double share = i == 0 ? (c[3] - c[0]) / (c[1] + c[2] - 2 * c[0]) : 1;
    admittance(i, i) +=
        1 / cell.resistance_ohm + 1 / cell.readout.load_ohm + s * (c[0] + cell.readout.load_f);
    for (int which = 0; which < 2 - i; ++which)
      admittance(i, i) +=
          1.0 / (cell.switch_ohm[which] + 1.0 / (s * share * (c[1 + which] - c[0])));
    mixing.row(i) *= cell.readout.gain * std::exp(s * cell.readout.delay_s) /
                     Complex(1, hz / cell.readout.bandwidth_hz) /
                     Complex(1, -cell.readout.ac_coupling_hz / hz);
  }
  return mixing * SolveComplex(admittance, ComplexMatrix::Identity(2, 2));
}

/// The covariance of samples at one chip each, by summing the aliases of that response.
Matrix CovarianceByHand(const Device& d) {
  constexpr int kBins = 512, kAliases = 40;
  Eigen::Matrix2cd sum = Eigen::Matrix2cd::Zero();
  for (int bin = 0; bin < kBins; ++bin) {
    Eigen::Matrix2cd folded = Eigen::Matrix2cd::Zero();
    for (int alias = -kAliases; alias < kAliases; ++alias) {
      const double cycles = (bin + 0.5) / kBins + alias, hz = 12e6 * cycles;
      const Complex chip = (1.0 - std::polar(1.0, -kTwoPi * cycles)) / Complex(0, kTwoPi * cycles);
      for (int j = 0; j < 2; ++j)
        folded.col(j) += ByHand(d, hz).col(j) * chip / Complex(1, hz / d.cells[j].filter_hz) *
                         std::sqrt(2 * d.cells[j].kappa0_a2_per_hz * 12e6);
    }
    sum += folded * folded.adjoint() / kBins;
  }
  return sum.real();
}

Matrix Covariance(const Matrix& volts) {
  return ProductTransposed(volts, volts) / static_cast<double>(volts.cols());
}

TEST(Flaws, TheModelAndTheEngineMatchTheCircuitByHand) {
  const Device device = Flawed(2, 12e6);
  const Setting setting{{{3, -1}, {-1, 1}}, {1, 1}};
  const Matrix exact = CovarianceByHand(device);
  EXPECT_LT(RelativeError(VoltageCovariance(ObservedModel(device, setting)), exact), 1e-5);
  // Over one period the chips are uncorrelated at every lag, but for one part in 65,535.
  EXPECT_LT(RelativeError(Covariance(Volts(*MakeNativeBackend(device, 1), setting, 65535)), exact),
            1e-4);
}

class AnyClock : public testing::TestWithParam<double> {};

TEST_P(AnyClock, TheStateSpaceTheNodalEquationsAndTheEngineAgree) {
  const Device device = Flawed(3, GetParam());
  const Model model = ObservedModel(device, Mixed());
  NodalResponse response(model, {}, {});
  const Matrix lagged = Autocovariances(response, 512)[0];
  EXPECT_LT(RelativeError(lagged.leftCols(3), VoltageCovariance(model)), 2e-4);
  Device random = device;
  if (random.noise_source) random.noise_source->kind = NoiseSource::Kind::kGold31;
  EXPECT_LT(WorstCovarianceSigmas(Volts(*MakeNativeBackend(random, 2), Mixed(), 1 << 17), lagged),
            4.5);
}

TEST_P(AnyClock, NgspicePlaysWhatTheNativeEngineDoes) {
  const Device device = Flawed(3, GetParam());
  const Matrix played =
      Volts(*MakeSpiceBackend(device, 3, 0, {0.004}), Mixed(), GetParam() > 0 ? 1500 : 12000);
  if (GetParam() > 0) {
    EXPECT_LT(RelativeError(played, Volts(*MakeNativeBackend(device, 3), Mixed(), 1500)), 0.006);
  } else {
    const Model model = ObservedModel(device, Mixed());
    EXPECT_LT(WorstCovarianceSigmas(played,
                                    SkewedProcess(model, SampledModel(model)).Autocovariance(256)),
              4.5);
  }
}

// White noise, whole ratios, simple fractions, and clocks that run freely.
INSTANTIATE_TEST_SUITE_P(Flaws, AnyClock,
                         testing::Values(0, 12e6, 36e6, 6e6, 50e6, 12.0006e6, 2.9e6));

TEST(Strays, NgspicePlaysWhatTheNativeEngineDoes) {
  const Device device = WithStrays(3, 12e6);
  EXPECT_LT(RelativeError(Volts(*MakeSpiceBackend(device, 3, 0, {0.004}), Mixed(), 1000),
                          Volts(*MakeNativeBackend(device, 3), Mixed(), 1000)),
            0.006);
}

TEST(Strays, ASharedSupplyCorrelatesCellsThatAreNotCoupled) {
  Device device = WithoutAdc(OnChips(NominalDevice(2)));
  device.transformer.reset();
  device.noise_source->supply_share = 0.1;
  // Equal cells play a − 0.1 b and b − 0.1 a.
  const Setting apart = Setting::Uncoupled(device, 1);
  const Matrix covariance = VoltageCovariance(device, apart);
  EXPECT_NEAR(covariance(0, 1) / covariance(0, 0), -0.2 / 1.01, 1e-9);
  const Model model = ObservedModel(device, apart);
  NodalResponse response(model, {}, {});
  EXPECT_LT(RelativeError(Autocovariances(response, 64)[0].leftCols(2), covariance), 2e-4);
}

TEST(Flaws, ASkewOfSeveralSamplesShiftsAChannel) {
  Device device = WithoutAdc(Board(3, 1));
  const Matrix plain = SampledModel(ObservedModel(device, Mixed())).Process().Autocovariance(4);
  device.cells[1].readout.delay_s = 3 / device.sample_rate_hz;
  EXPECT_NEAR(ReadCovariance(device, Mixed())(1, 0), plain(1, 3 * 3), 1e-9 * plain(0, 0));
}

TEST(Flaws, DerivativesOfSpectraMatchDifferences) {
  for (const double clock_hz : {0.0, 12e6}) {
    Device device = clock_hz > 0 ? WithStrays(3, clock_hz) : Flawed(3, clock_hz);
    const SpectralDataset dataset = PlannedDataset({Mixed(), 1 << 14}, {0, 1, 2}, 64);
    const auto lagged = [&](const Device& of, const std::vector<ParameterKey>& keys = {}) {
      return ModelAutocovariances(DeviceState::Of(of).Lowered(), dataset, 8, keys);
    };
    std::vector<ParameterKey> keys = dataset.DependsOn(DeviceState::Of(device).Lowered());
    std::erase_if(keys, [&](ParameterKey key) {
      if (key < 0) return true;
      const Parameter one = Parameter::OfKey(key);
      return !one.Usual() &&
             (one.index > 0 || one.kind == Parameter::Kind::kCoupling || one.Own(device) == 0);
    });
    ASSERT_GT(keys.size(), 20);
    const std::vector<Matrix> all = lagged(device, keys);
    for (size_t p = 0; p < keys.size(); ++p) {
      const Parameter one = Parameter::OfKey(keys[p]);
      const double step = 1e-3 * one.Own(device);
      Device up = device, down = device;
      one.In(up) += step;
      one.In(down) -= step;
      const Matrix change = (lagged(up)[0] - lagged(down)[0]) / 2;
      const Matrix expected = all[1 + p] * step / one.AsDual(device).By(one.Key());
      EXPECT_LT((change - expected).norm(), 0.01 * expected.norm() + 1e-8 * all[0].norm())
          << one.Name(device);
    }
  }
}

TEST(Flaws, SpursAndFlickerHaveTheirPowerAndTheirSpectrum) {
  Device device = WithoutAdc(NominalDevice(2));
  device.spurs = {{1.5e6, {2e-3, 1e-3}, {0, 60}}};
  for (Cell& cell : device.cells) cell.readout.noise_v = 1e-3;
  device.cells[1].readout.flicker_hz = 2e5;
  const Matrix volts = Volts(*MakeNativeBackend(device, 1), {{{0, 0}, {0, 0}}, {0, 0}}, 1 << 20);
  const Matrix added = AddedCovariance(device);
  EXPECT_NEAR(added(0, 1), 2e-3 * 1e-3 * 0.5 / 2, 1e-15);
  EXPECT_LT(RelativeError(Covariance(volts), added), 0.01);
  const Spectra spectra = Welch(StreamOf(volts), 12e6, {.segment = 4096});
  for (const Index first : {4, 16, 64}) {
    double ratio = 0;
    for (Index bin = first; bin < 2 * first; ++bin)
      ratio += spectra.power(bin, 1) / (1e-6 / 6e6 * (1 + 2e5 / spectra.Frequency(bin))) /
               static_cast<double>(first);
    EXPECT_NEAR(ratio, 1, 0.1) << first;
  }
}

TEST(Flaws, ACoilsResistanceLowersQ) {
  Device device = NominalDevice(1);
  device.cells[0].coil_ohm = 0.5;
  // The poles are the roots of LC s² + (L/R + rC) s + 1 + r/R.
  const double l = 2.1e-6, c = 6.5e-9, radians = std::sqrt((1 + 0.5 / 88) / (l * c));
  const Resonance resonance = ResonanceOf(device, 0, 3);
  EXPECT_NEAR(resonance.hz, radians / kTwoPi, 1e-3);
  EXPECT_NEAR(resonance.q, radians / (1 / (88 * c) + 0.5 / l), 1e-9);
}

}  // namespace
}  // namespace spu::test
