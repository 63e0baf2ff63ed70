#include "spu/circuit/sampled_process.h"

#include <limits>

#include "spu/base/interrupt.h"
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
  const Index n = output.rows(), states = transition.rows();
  // Below, F is the transition, P the covariance and H the output. These powers are F, F², F⁴ and
  // so on, until they reach the last lag or nothing is left.
  std::vector<Matrix> powers;
  for (Matrix power = transition; Index{1} << powers.size() < lags && power.norm() > 1e-17;
       power = Product(power, power))
    powers.push_back(power);

  // Write a lag as a B + b, where B is about the root of the number of lags. Its autocovariance is
  // then the left factor H F^aB times the right factor F^b P Hᵀ. So all the left factors, stacked,
  // times all the right ones, side by side, give every lag in one product. The derivatives are
  // stored as [dL L] and [R; dR], whose product is dL R + L dR.
  const size_t short_rounds = (powers.size() + 1) / 2;
  const Index width = n << short_rounds, height = n << (powers.size() - short_rounds);
  Matrix lefts(height, 2 * states), rights(2 * states, width);
  struct Factors {
    Eigen::Ref<Matrix> left, right;
  };
  Factors plain{lefts.rightCols(states), rights.topRows(states)};
  Factors derived{lefts.leftCols(states), rights.bottomRows(states)};
  // Each round doubles the factors that are known: first the right ones, and then the left ones.
  const auto extend = [&](size_t round, const Matrix& power, const Factors& from, double keep,
                          Factors& into) {
    if (round < short_rounds) {
      const Index done = n << round;
      MultiplyInto(power, from.right.leftCols(done), keep, into.right.middleCols(done, done));
    } else {
      const Index done = n << (round - short_rounds);
      MultiplyInto(from.left.topRows(done), power, keep, into.left.middleRows(done, done));
    }
  };
  std::vector<Matrix> all;
  all.reserve(changes.size() + 1);
  const auto add_in_order = [&](const Matrix& blocks) {
    Matrix& lagged = all.emplace_back(Matrix::Zero(n, n * lags));
    for (Index row = 0, first = 0; row < height && first < n * lags; row += n, first += width) {
      const Index count = std::min(width, n * lags - first);
      lagged.middleCols(first, count) = blocks.block(row, 0, n, count);
    }
  };
  plain.left.topRows(n) = output;
  plain.right.leftCols(n) = ProductTransposed(covariance, output);
  for (size_t round = 0; round < powers.size(); ++round)
    extend(round, powers[round], plain, 0, plain);
  add_in_order(Product(plain.left, plain.right));

  Matrix d_power, d_square(states, states);
  for (const SampledProcess& change : changes) {
    CheckInterrupt();
    derived.left.topRows(n) = change.output;
    derived.right.leftCols(n) =
        ProductTransposed(change.covariance, output) + ProductTransposed(covariance, change.output);
    d_power = change.transition;
    const bool moves = !d_power.isZero(0);
    for (size_t round = 0; round < powers.size(); ++round) {
      extend(round, powers[round], derived, 0, derived);
      if (!moves) continue;
      if (round > 0) {
        MultiplyInto(d_power, powers[round - 1], 0, d_square);
        MultiplyInto(powers[round - 1], d_power, 1, d_square);
        d_power.swap(d_square);
      }
      extend(round, d_power, plain, 1, derived);
    }
    add_in_order(Product(lefts, rights));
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
