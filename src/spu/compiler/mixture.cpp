#include "spu/compiler/mixture.h"

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/nnls.h"

namespace spu::compiler {
namespace {

constexpr int kBatch = 32;
/// Of mixtures that match alike, this prefers the one whose steps are nearest to the target, and so
/// the most Gaussian and the least demanding of samples.
constexpr double kNearness = 2e-3;

Vector OffDiagonal(const Matrix& matrix) {
  Vector entries(matrix.rows() * (matrix.rows() - 1) / 2);
  for (Index j = 0, at = 0; j < matrix.rows(); at += j++)
    entries.segment(at, j) = matrix.col(j).head(j);
  return entries;
}

class Search {
 public:
  Search(const Device& device, const Matrix& target, bool charges, const CompileOptions& options)
      : maker_(device, target, charges), target_(target), charges_(charges), options_(options) {}

  Mixture Run() {
    Add({maker_.Uncoupled()});
    for (int attempt = 0; pool_.empty() && attempt < 4; ++attempt)
      Add(Propose(Matrix::Zero(target_.rows(), target_.rows()), true));
    if (pool_.empty())
      Refuse("no setting lifts the cells' signals far enough above the readout's floor");
    Vector weights = Vector::Unit(std::ssize(pool_), 0);
    Mixture best = Combine(weights);
    // Small matrices cost little to try. A target that resists gets more tries.
    const double scale =
        options_.effort * std::clamp(64.0 / static_cast<double>(target_.size()), 1.0, 3.0);
    const bool single = options_.most_steps == 1;
    for (int round = 0; target_.rows() > 1 && round < 60 * scale; ++round) {
      const double mismatch = Mismatch(best);
      if (round >= 4 && mismatch < options_.tolerance / 30) break;
      if (!single && round >= 10 * scale && mismatch < options_.tolerance / 2) break;
      active_ = best.candidates;
      Add(Propose(target_ - best.matched, round == 0));
      weights.conservativeResizeLike(Vector::Zero(std::ssize(pool_)));
      weights = single ? BestSingle() : Reweigh(weights, Indices(static_cast<int>(pool_.size())));
      best = Combine(weights);
    }
    return Thinned(weights);
  }

 private:
  /// About the relative Frobenius error, for a target near the identity.
  double Mismatch(const Mixture& mixture) const {
    return (mixture.matched - target_).norm() / std::sqrt(target_.rows());
  }

  std::vector<Candidate> Propose(const Matrix& residual, bool first) {
    const Matrix sizes = (target_ - Matrix::Identity(target_.rows(), target_.rows())).cwiseAbs();
    const bool strong = sizes.maxCoeff() > 0.15;
    const Matrix push = residual * (sizes.maxCoeff() / (residual.cwiseAbs().maxCoeff() + 1e-300));
    const int mutations = first || active_.empty() ? 0 : options_.most_steps == 1 ? 28 : 16;
    std::vector<Candidate> batch;
    for (int i = 0; i < (first ? 2 : 1) * kBatch; ++i) {
      const Matrix aim = target_ + (first || options_.most_steps == 1 ? 0 : 0.25 * (i % 5)) * push;
      if (i < mutations) {
        batch.push_back(
            maker_.Mutated(active_[maker_.Below(static_cast<int>(active_.size()))], residual));
      } else {
        batch.push_back(strong && i % 2 == 0 ? maker_.Driven(aim) : maker_.Rounded(aim));
      }
    }
    return batch;
  }

  void Add(std::vector<Candidate> batch) {
    ParallelFor(std::ssize(batch), options_.threads, [&](int64_t i) { maker_.Evaluate(batch[i]); });
    for (Candidate& candidate : batch) {
      if (candidate.Valid()) pool_.push_back(std::move(candidate));
    }
  }

  Mixture Combine(const Vector& weights) const {
    Mixture mixture;
    Matrix covariance = Matrix::Zero(target_.rows(), target_.rows());
    std::vector<Index> used;
    for (Index i = 0; i < weights.size(); ++i) {
      if (weights[i] <= 0) continue;
      used.push_back(i);
      mixture.candidates.push_back(pool_[i]);
      covariance += weights[i] / weights.sum() * pool_[i].covariance;
    }
    mixture.weights = weights(used) / weights.sum();
    const Matrix matched = charges_ ? covariance : Symmetrized(Inverse(covariance));
    const Vector unit = matched.diagonal().cwiseSqrt().cwiseInverse();
    mixture.gain = charges_ ? unit : unit.cwiseInverse();
    mixture.matched = unit.asDiagonal() * matched * unit.asDiagonal();
    return mixture;
  }

  Vector BestSingle() const {
    const auto nearer = [&](const Candidate& a, const Candidate& b) {
      return (a.matched - target_).squaredNorm() < (b.matched - target_).squaredNorm();
    };
    return Vector::Unit(std::ssize(pool_),
                        std::min_element(pool_.begin(), pool_.end(), nearer) - pool_.begin());
  }

  /// Gauss–Newton steps on the weights of the `allowed` candidates. The mixture's precision is the
  /// inverse of a sum, so each step linearizes it about the present mixture.
  Vector Reweigh(Vector weights, const std::vector<int>& allowed) const {
    const Index entries = OffDiagonal(target_).size();
    for (int step = 0; step < 2; ++step) {
      weights /= weights.sum();
      const Mixture now = Combine(weights);
      const Matrix lens =
          charges_ ? Matrix(now.gain.asDiagonal()) : Matrix(now.matched * now.gain.asDiagonal());
      Matrix columns(entries + 2, allowed.size());
      for (Index k = 0; k < columns.cols(); ++k) {
        const Candidate& candidate = pool_[allowed[k]];
        const Matrix pull = (charges_ ? 1 : -1) * Congruence(lens, candidate.covariance);
        const Matrix rescaled = pull.diagonal().asDiagonal() * now.matched;
        columns.col(k) << OffDiagonal(now.matched + pull - (rescaled + rescaled.transpose()) / 2 -
                                      target_),
            kNearness * (candidate.matched - target_).squaredNorm(), 1;
      }
      // With weights that add up to 1, the columns' sum is the residual; any other sum only scales
      // it.
      Vector proposed = Vector::Zero(weights.size());
      proposed(allowed) = NonNegativeLeastSquares(columns, Vector::Unit(entries + 2, entries + 1),
                                                  weights(allowed));
      if (!(proposed.sum() > 0)) break;
      proposed /= proposed.sum();
      for (int halving = 0; halving < 6 && Mismatch(Combine(proposed)) > Mismatch(now) + 1e-4;
           ++halving) {
        proposed = halving < 5 ? Vector((proposed + weights) / 2) : weights;
      }
      weights = proposed;
    }
    return weights;
  }

  /// Drops the lightest steps until few enough are left, and none that is too light to take.
  Mixture Thinned(Vector weights) const {
    for (;;) {
      std::vector<int> used = Indices(static_cast<int>(weights.size()));
      std::erase_if(used, [&](int i) { return weights[i] <= 0; });
      const int lightest = *std::min_element(used.begin(), used.end(),
                                             [&](int a, int b) { return weights[a] < weights[b]; });
      if (std::ssize(used) <= options_.most_steps && weights[lightest] > 1e-3 * weights.sum())
        return Combine(weights);
      weights[lightest] = 0;
      std::erase(used, lightest);
      weights = Reweigh(weights, used);
    }
  }

  CandidateMaker maker_;
  const Matrix& target_;
  bool charges_;
  const CompileOptions& options_;
  std::vector<Candidate> pool_, active_;
};

}  // namespace

Mixture FindMixture(const Device& device, const Matrix& target, bool charges,
                    const CompileOptions& options) {
  return Search(device, target, charges, options).Run();
}

}  // namespace spu::compiler
