#include "fitting/data/traces/trace_goodness.h"

#include <cmath>

#include "fitting/core/findings.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// A misfit of less than this share of the signal is not told.
constexpr double kTellingShare = 2e-4;
/// Where the signal's power is under this share of its largest, the residuals are noise alone.
constexpr double kQuietShare = 0.01;
constexpr Index kLeastQuietPoints = 48, kStretches = 32;

/// Each point gets the mean of the stretch that it lies in.
Eigen::ArrayXd Smoothed(Eigen::ArrayXd values) {
  const Index width = std::max<Index>(1, values.size() / kStretches);
  for (Index first = 0; first < values.size(); first += width) {
    auto some = values.segment(first, std::min(width, values.size() - first));
    some.setConstant(some.mean());
  }
  return values;
}

}  // namespace

TraceMisfit::TraceMisfit(const TraceLayout& layout, const Vector& residuals, const Vector& signal,
                         const ResidualNoise& noise) {
  const Eigen::ArrayXXd squares = Unstacked(residuals, layout).cwiseAbs2();
  Eigen::ArrayXXd powers = Unstacked(signal, layout).cwiseAbs2();
  // A response that the model lacks altogether is signal too.
  if (layout.response)
    powers = powers.max(Unstacked(signal + residuals, layout).cwiseAbs2().array());
  double of_signal = 1e-300, of_residuals = 0, of_noise = 0;
  for (Index t = 0; t < layout.traces; ++t) {
    const Eigen::ArrayXd weights = Smoothed(powers.col(t));
    const auto quiet = (weights < kQuietShare * weights.maxCoeff()).eval();
    const double steady =
        quiet.count() < kLeastQuietPoints
            ? 0
            : quiet.select(squares.col(t), 0).sum() / static_cast<double>(quiet.count());
    const Eigen::ArrayXd white =
        static_cast<double>(layout.Parts()) * noise.Innovations(t).array().square();
    of_signal += (weights * powers.col(t)).sum();
    of_residuals += (weights * squares.col(t)).sum();
    of_noise += (weights * white.max(steady)).sum();
  }
  all = std::sqrt(of_residuals / of_signal);
  // Correlated noise has so few independent values that its level is only rough.
  if (noise.Correlated() && of_residuals > 2 * of_noise)
    share = std::sqrt((of_residuals - of_noise) / of_signal);
}

Residuals TraceMisfit::AsResiduals(const std::string& part, const std::string& cause) const {
  Residuals residuals{.negligible = policy::kNegligibleResponseMisfit};
  if (share < kTellingShare) return residuals;
  const Finding misfit{
      finding::kMisfit,
      part,
      fmt::format("the data are off the model by {} of the signal, in a smooth way",
                  FormatPercent(std::min(share, 1.0))),
      cause,
      {},
      share};
  residuals.channels.push_back({{}, {misfit, 0, share}});
  return residuals;
}

}  // namespace spu
