#include "spu/apps/regression.h"

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

void CheckData(const Matrix& features, const Vector& values) {
  if (features.size() == 0 || features.rows() != values.size() || !features.allFinite() ||
      !values.allFinite()) {
    Refuse("expected rows of one or more finite features, each with one finite value");
  }
}

Matrix Kernel(const Matrix& a, const Matrix& b, const GaussianProcessOptions& options) {
  Matrix kernel(a.rows(), b.rows());
  for (Index j = 0; j < b.rows(); ++j)
    kernel.col(j) = (a.rowwise() - b.row(j)).rowwise().squaredNorm();
  return options.signal * options.signal *
         (kernel / (-2 * options.length * options.length)).array().exp();
}

}  // namespace

Regression LeastSquares(Computer& computer, const Matrix& features, const Vector& values,
                        int64_t samples) {
  CheckData(features, values);
  const Eigen::RowVectorXd centre = features.colwise().mean();
  const Matrix centred = features.rowwise() - centre;
  const Target normal{Gram(centred)};
  At("a feature is constant, or a sum of the others", [&] { normal.Validate(); });
  const auto coefficients = [&](const Matrix& inverse) {
    const Vector slopes = inverse * (centred.transpose() * values);
    return (Vector(slopes.size() + 1) << values.mean() - centre.dot(slopes), slopes).finished();
  };
  const CovarianceEstimate estimate = computer.Covariance(normal, samples);
  return {coefficients(estimate.value), coefficients(normal.DigitalCovariance()),
          estimate.fidelity};
}

GaussianProcess RegressGaussianProcess(Computer& computer, const Matrix& points,
                                       const Vector& values, const Matrix& at,
                                       const GaussianProcessOptions& options) {
  CheckData(points, values);
  if (!at.allFinite()) Refuse("a point to predict is not finite");
  if (at.cols() != points.cols())
    Refuse("the points to predict have {} coordinates, expected {}", at.cols(), points.cols());
  if (!(options.length > 0 && options.signal > 0 && options.noise >= 0))
    Refuse("the length and the signal must be positive, and the noise not negative");
  if (std::max(points.rows(), at.rows()) > limits::kMatrixSize)
    Refuse("there are more points than the limit of {}", limits::kMatrixSize);
  Target kernel{Kernel(points, points, options)};
  kernel.matrix.diagonal().array() += options.noise * options.noise;
  const Matrix across = Kernel(at, points, options);
  const auto posterior = [&](const Matrix& inverse) {
    const Matrix weights = Product(across, inverse);
    const double prior = options.signal * options.signal;
    const Eigen::ArrayXd variance = prior - weights.cwiseProduct(across).rowwise().sum().array();
    return Posterior{weights * values,
                     (variance > -1e-9 * prior).select(variance.max(0).sqrt(), NAN)};
  };
  const CovarianceEstimate estimate = computer.Covariance(kernel, options.samples);
  GaussianProcess result{posterior(estimate.value), posterior(kernel.DigitalCovariance()),
                         estimate.fidelity};
  if (const auto lost = result.device.sigma.array().isNaN().count(); lost > 0) {
    Warn(
        fmt::format("at {} of the points the posterior's variance is below the error of the "
                    "device's inverse, so its sigma is NaN; more samples would help",
                    lost));
  }
  return result;
}

}  // namespace spu
