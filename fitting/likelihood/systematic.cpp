#include "fitting/likelihood/systematic.h"

#include "fitting/likelihood/residual_statistics.h"
#include "spu/base/indices.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// A false alarm only widens the error bars a little.
constexpr double kLevel = 1e-3;

struct Block {
  std::vector<int> variables;
  Vector gradient;
  Matrix information;
};

std::array<std::vector<Block>, 2> BlocksOf(Estimator& problem) {
  const auto count = std::ssize(problem.Variables());
  std::vector<Block> captures, bands;
  for (const Term& term : problem.Terms()) {
    const std::vector<int>& variables = problem.VariablesOf(captures.size());
    captures.push_back({variables, term.gradient, term.information});
    for (size_t b = 0; b < term.bands.size(); ++b) {
      if (b == bands.size())
        bands.push_back(
            {Indices(static_cast<int>(count)), Vector::Zero(count), Matrix::Zero(count, count)});
      bands[b].gradient(variables) += term.bands[b].gradient;
      bands[b].information(variables, variables) += term.bands[b].information;
    }
  }
  return {captures, bands};
}

}  // namespace

Disagreement::Disagreement(Estimator& problem) : covariance_(problem.Covariance()) {
  // The solver stops a little short of the optimum.
  const Vector rest = covariance_ * problem.Gradient();
  const std::array<std::vector<Block>, 2> blocks = BlocksOf(problem);
  for (size_t f = 0; f < blocks.size(); ++f) {
    Family& family = families_.at(f);
    family.moves.resize(rest.size(), std::ssize(blocks.at(f)));
    Matrix scores = Matrix::Zero(rest.size(), rest.size());
    double squares = 0, mean = 0, variance = 0;
    for (Index b = 0; b < family.moves.cols(); ++b) {
      const Block& block = blocks.at(f)[b];
      const Vector gradient = block.gradient - block.information * rest(block.variables);
      family.moves.col(b) = covariance_(Eigen::all, block.variables) * gradient;
      squares += family.moves.col(b)(block.variables).dot(gradient);
      // A block has had its share in the fit, which takes that much from its gradient's variance.
      const Matrix own = covariance_(block.variables, block.variables);
      const Matrix left = block.information - Congruence(block.information, own);
      scores(block.variables, block.variables) += left;
      const Matrix share = Product(own, left);
      mean += share.trace();
      // With few blocks, each one's move is in part the mirror of the others'.
      variance += 2 * share.cwiseProduct(Product(block.information, own)).sum();
    }
    family.expected = Congruence(covariance_, scores);
    family.significant = mean > 1 && ChiSquaredTail(2 * squares * mean / variance,
                                                    2 * mean * mean / variance) < kLevel;
  }
}

Eigen::Array2d Disagreement::Excess(const std::vector<int>& variables, const Vector& slopes) const {
  // Where one block alone gives a value, nothing can disagree with it.
  constexpr double kLeastShare = 0.01;
  Eigen::Array2d excess = Eigen::Array2d::Ones();
  const double variance = slopes.dot(covariance_(variables, variables) * slopes);
  for (Index f = 0; f < 2; ++f) {
    const Family& family = families_.at(f);
    if (!family.significant) continue;
    const double expected = slopes.dot(family.expected(variables, variables) * slopes);
    if (expected > kLeastShare * variance)
      excess[f] =
          (slopes.transpose() * family.moves(variables, Eigen::all)).squaredNorm() / expected;
  }
  return excess;
}

}  // namespace spu
