#include "spu/base/pi.h"
#include "spu/board/parameter.h"
#include "spu/circuit/response.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"
#include "spu/signal/fourier_integral.h"
#include "spu/system/lowering.h"
#include "tests/support/every_target.h"
#include "tests/support/support.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

/// Twelve decades, out of order, so that the pivots change often and few batches are full.
Vector ScatteredHz() {
  return Vector::NullaryExpr(45, [](Index k) {
    return std::pow(10, -2 + 12 * std::fmod(0.018 * static_cast<double>(k * k), 1));
  });
}

TEST_P(EveryTarget, WavesInLanesAreThoseOfOneSolveAtATime) {
  const Vector hz = ScatteredHz();
  for (const auto& [name, device] : Variety()) {
    const Model model = ObservedModel(OnChips(device), Mixed());
    NodalResponse response(model, {}, {});
    const ComplexMatrix waves = response.ChipsAt(hz, false);
    for (Index k = 0; k < hz.size(); ++k) {
      ComplexMatrix alone = response.Transfer(hz[k]).transpose();
      for (Index j = 0; j < alone.rows(); ++j)
        alone.row(j) *= ChipWave(model, model.sources[j], hz[k]);
      EXPECT_LT((waves.row(k).transpose() - alone.reshaped()).norm(), 1e-9 * alone.norm())
          << name << " at " << hz[k];
    }
  }
}

TEST_P(EveryTarget, DerivativesOfWavesMatchDifferencesInBothPrecisions) {
  Device device = Variety().back().second;
  device.noise_source.value().supply_share = 0.02;
  device.ReadoutOf(1).gain = 0.9;
  device.ReadoutOf(2).bandwidth_hz = 2e7;
  std::vector<Parameter> parameters = AllParameters(device);
  for (const Parameter& extra : ExtraParameters(device)) parameters.push_back(extra);
  std::erase_if(parameters, [&](const Parameter& one) { return one.Own(device) == 0; });
  std::vector<ParameterKey> keys;
  keys.reserve(parameters.size());
  for (const Parameter& parameter : parameters) keys.push_back(parameter.Key());
  const Vector hz = Eigen::ArrayXd::LinSpaced(21, 11, 18).exp();
  const Model model = ObservedModel(device, Mixed());
  NodalResponse response(model, keys, {});
  const ComplexMatrix all = response.ChipsAt(hz, true);
  const ChipWaves<float> factored = response.FactoredChips({hz, true});
  const Index blocks = 1 + std::ssize(keys);
  const ComplexMatrix values = all(Eigen::all, Eigen::seqN(0, 9, blocks));
  for (Index p = 0; p + 1 < blocks; ++p) {
    Device moved = device;
    const double distance = Nudge(parameters[p], 1e-7, moved);
    const Model other = ObservedModel(moved, Mixed());
    const ComplexMatrix slopes =
                            (NodalResponse(other, {}, {}).ChipsAt(hz, false) - values) / distance,
                        exact = all(Eigen::all, Eigen::seqN(1 + p, 9, blocks));
    EXPECT_LT((exact - slopes).norm(), 1e-4 * slopes.norm() + 1e-13 * values.norm() / distance)
        << parameters[p].Name(device);
    // This is what output 1 shows of source 2.
    Eigen::VectorXf column = Eigen::VectorXf::Zero(2 * hz.size() + ChipWaves<float>::kSpare);
    factored.AddDerivatives(p, 1, std::vector<kernels::ProductSum<float>>{{2, 1, column.data()}});
    Vector wanted = Vector::Zero(column.size());
    wanted.head(2 * hz.size()) << exact.col(5).real(), exact.col(5).imag();
    EXPECT_LE((column.cast<double>() - wanted).norm(), 1e-5 * exact.norm())
        << parameters[p].Name(device);
    EXPECT_TRUE(factored.Changes(p, 1, 2) || wanted.isZero(0)) << parameters[p].Name(device);
  }
}

TEST_P(EveryTarget, APanelOfAFourierIntegralHasItsClosedForm) {
  constexpr Index kTimes = 301;
  constexpr double kFirst = -20.37;
  for (const auto& [low, high] : {std::pair(0.0, 1e-9), {0.01, 0.04}, {0.25, 1.0}, {16.0, 64.0}}) {
    // X(u) = e^(rate · u), which a polynomial follows to 12 digits over the panel.
    const Complex rate = Complex(-0.6, 0.5) / (high - low);
    const ComplexVector values = (rate * FourierIntegral::Points(low, high).array()).exp();
    Vector parts(2 * values.size());
    parts << values.real(), values.imag();
    Matrix weights;
    FourierIntegral::Weights(low, high, kFirst, kTimes, weights);
    for (Index k = 0; k < kTimes; ++k) {
      const Complex power = rate + Complex(0, kTwoPi * (kFirst + static_cast<double>(k)));
      EXPECT_NEAR(weights.row(k).dot(parts),
                  ((std::exp(power * high) - std::exp(power * low)) / power).real(),
                  1e-11 * (high - low))
          << low << " " << k;
    }
  }
}

}  // namespace
}  // namespace spu::test
