#include "spu/circuit/sampled_process.h"

#include <limits>

#include "spu/linalg/dense.h"

namespace spu {

Matrix SampledProcess::Noise() const {
  return Symmetrized(covariance - Congruence(transition, covariance));
}

Matrix SampledProcess::Autocovariance(int lags) const {
  return AutocovarianceAndDerivatives(lags, {})[0];
}

std::vector<Matrix> SampledProcess::AutocovarianceAndDerivatives(
    int lags, const std::vector<SampledProcess>& changes) const {
  const Index n = output.rows();
  // Fᵏ P Hᵀ for all k, by doubling the lags that are known, until nothing is left.
  std::vector<Matrix> powers;
  Index known = 1;
  for (Matrix power = transition; known < lags && power.norm() > 1e-17;
       power = Product(power, power)) {
    powers.push_back(power);
    known *= 2;
  }
  const Index width = n * std::min<Index>(known, lags);
  const auto extend = [&](const Matrix& power, const Matrix& from, size_t round, double keep,
                          Matrix& into) {
    const Index done = n << round, more = std::min(done, width - done);
    MultiplyInto(power, from.leftCols(more), keep, into.middleCols(done, more));
  };
  Matrix carried(transition.rows(), width), d_carried(transition.rows(), width);
  carried.leftCols(n) = ProductTransposed(covariance, output);
  for (size_t round = 0; round < powers.size(); ++round)
    extend(powers[round], carried, round, 0, carried);
  std::vector<Matrix> all(changes.size() + 1, Matrix::Zero(n, n * lags));
  MultiplyInto(output, carried, 0, all[0].leftCols(width));

  for (size_t i = 0; i < changes.size(); ++i) {
    const SampledProcess& change = changes[i];
    d_carried.leftCols(n) =
        ProductTransposed(change.covariance, output) + ProductTransposed(covariance, change.output);
    Matrix d_power = change.transition;
    for (size_t round = 0; round < powers.size(); ++round) {
      if (round > 0)
        d_power = Product(d_power, powers[round - 1]) + Product(powers[round - 1], d_power);
      extend(powers[round], d_carried, round, 0, d_carried);
      extend(d_power, carried, round, 1, d_carried);
    }
    MultiplyInto(output, d_carried, 0, all[i + 1].leftCols(width));
    if (!change.output.isZero(0))
      MultiplyInto(change.output, carried, 1, all[i + 1].leftCols(width));
  }
  return all;
}

double SampledProcess::DecaySamples() const {
  const double radius = Eigenvalues(transition).cwiseAbs().maxCoeff();
  if (!(radius < 1)) return std::numeric_limits<double>::infinity();
  const double slowest = -1 / std::log(radius);

  // What is left of the present state in an output no longer shows below this share of its rms.
  constexpr double kShows = 2e-3, kFarSlower = 4;
  const Eigen::ArrayXd least = kShows * kShows * Congruence(output, covariance).diagonal();
  const auto shows = [&](const Matrix& rows) {
    return (Congruence(rows, covariance).diagonal().array() > least).any();
  };
  const double decays = -std::log(kShows);
  std::vector<Matrix> powers = {transition};
  for (; shows(Product(output, powers.back()));
       powers.push_back(Product(powers.back(), powers.back()))) {
    if (std::ldexp(kFarSlower, static_cast<int>(powers.size()) - 1) > decays * slowest)
      return slowest;
  }
  double memory = 1;
  Matrix rows = output;
  for (int k = static_cast<int>(powers.size()) - 2; k >= 0; --k) {
    if (!shows(Product(rows, powers[k]))) continue;
    rows = Product(rows, powers[k]);
    memory += std::ldexp(1.0, k);
  }
  return kFarSlower * memory < decays * slowest ? memory / decays : slowest;
}

}  // namespace spu
