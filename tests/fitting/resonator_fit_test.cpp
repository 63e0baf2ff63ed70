#include <numbers>

#include "fitting/resonator/resonator_fit.h"
#include "spu/board/presets.h"
#include "spu/engine/native.h"
#include "spu/signal/streams.h"
#include "spu/signal/welch.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

testing::AssertionResult Near(const Estimate& estimate, double truth) {
  return testing::AssertionResult(std::abs(estimate.value - truth) < 4.5 * estimate.sigma &&
                                  estimate.sigma < 0.1 * truth)
         << estimate.name << " is " << estimate.value << " ± " << estimate.sigma << ", not "
         << truth;
}

TEST(ResonatorFit, RecoversACellFromItsVoltageOrItsCurrent) {
  for (const double ohm : {12.0, 88.0, 5000.0}) {
    Device device = NominalDevice(1);
    device.cells[0].resistance_ohm = ohm;
    Matrix both(2, 1 << 20);
    SimulateQuantities(device, {Setting::Uncoupled(device, 1), both.cols()},
                       {Quantity::kVoltage, Quantity::kCurrent}, 1, 0,
                       [&](const Eigen::Ref<const Matrix>& part, int64_t first) {
                         both.middleCols(first, part.cols()) = part;
                       });
    for (const int channel : {0, 1}) {
      const ResonatorFit fit =
          FitResonator(StreamOf(both), both.cols(), 12e6, channel,
                       {.current = channel == 1, .known = Estimate{"C", 3.2e-9}});
      EXPECT_TRUE(fit.acceptable) << ohm;
      EXPECT_TRUE(Near(fit.components[0], 2.1e-6)) << ohm;
      EXPECT_TRUE(Near(fit.components[1], ohm));
      EXPECT_TRUE(Near(fit.components[3], 7e-14)) << ohm;
    }
  }
}

TEST(ResonatorFit, ErrorsOfASavedSpectrumAllowForCorrelatedBins) {
  constexpr int kTrials = 100;
  const Device device = NominalDevice(1);
  const auto engine = MakeNativeBackend(device, 1);
  double squares = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const Spectra spectra =
        Welch(StreamOf(Volts(*engine, Setting::Uncoupled(device, 1), 1 << 16, trial)), 12e6);
    const ResonatorFit fit =
        FitResonator(Vector::LinSpaced(513, 0, 6e6), spectra.power, 12e6, true);
    squares += std::pow(
        (fit.quality_factor.value - 88 * std::sqrt(3.2e-9 / 2.1e-6)) / fit.quality_factor.sigma, 2);
    EXPECT_TRUE(fit.acceptable);
  }
  EXPECT_NEAR(squares / kTrials, 1, 3.5 * std::sqrt(2.0 / kTrials));
}

TEST(ResonatorFit, TakesAnAnalysersSpectrumAndSeesASecondPeak) {
  Random random(1);
  const Eigen::ArrayXd hz = Eigen::ArrayXd::LinSpaced(3000, 3, 5).unaryExpr([](double power) {
    return std::pow(10, power);
  });
  const auto peak = [&](double at, double quality) {
    return 1 / ((1 - (hz / at).square()).square() + (hz / at / quality).square());
  };
  const Eigen::ArrayXd scatter = 1 + 0.05 * Normals(hz.size(), 1, random).array(),
                       one = peak(12e3, 30) + 0.02;
  const ResonatorFit fit = FitResonator(hz, one * scatter, {}, false, {.current = true});
  EXPECT_TRUE(fit.acceptable);
  EXPECT_TRUE(Near(fit.resonance_hz, 12e3));
  EXPECT_TRUE(Near(fit.quality_factor, 30));
  EXPECT_NEAR(fit.averages, 400, 4.5 * 400 * std::sqrt(3.0 / 3000));
  EXPECT_FALSE(
      FitResonator(hz, (one + 1e-3 * peak(30e3, 20)) * scatter, {}, false, {.current = true})
          .acceptable);
  EXPECT_FALSE(FitResonator(hz, scatter, {}, false).acceptable);
}

}  // namespace
}  // namespace spu::test
