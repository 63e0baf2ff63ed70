#include "fitting/core/problem.h"

#include <mutex>
#include <set>
#include <utility>
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/linalg/definite.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// One over the sigma, in steps, with which an anchor's mean is held.
constexpr double kAnchorWeight = 1e5;

/// Above this, the rounding of an unknown's information could pass for knowledge.
constexpr double kStiffInformation = 1e11;

/// (data + priors)⁻¹. A direction that the data know a million times less well than its unknowns
/// one by one is taken as one that they do not know at all.
Matrix StiffInverse(const Matrix& data, const Matrix& priors) {
  constexpr double kLeastEigenvalue = 1e-12;
  const Vector scales = (data.diagonal() + priors.diagonal()).cwiseSqrt().cwiseInverse();
  const SymmetricEigen eigen = DecomposeSymmetric(scales.asDiagonal() * data * scales.asDiagonal());
  const Matrix basis = scales.asDiagonal() * eigen.vectors;
  Matrix sum = Congruence(basis.transpose(), priors);
  sum.diagonal() += (eigen.values.array() > kLeastEigenvalue).select(eigen.values, 0);
  const Vector roots = sum.diagonal().cwiseSqrt().cwiseInverse();
  return Congruence(basis * roots.asDiagonal(),
                    Inverse(roots.asDiagonal() * sum * roots.asDiagonal()));
}

/// A large board has thousands of unknowns, so this works in place.
Matrix Scaled(Matrix matrix, const Vector& scales) {
  matrix.array().colwise() *= scales.array();
  matrix.array().rowwise() *= scales.transpose().array();
  return matrix;
}

}  // namespace

Problem::Problem(Datasets datasets, Setup setup)
    : datasets_(std::move(datasets)),
      point_(std::move(setup.start)),
      unknowns_(std::move(setup.unknowns)),
      anchors_(std::move(setup.anchors)),
      options_(setup.solver),
      of_dataset_(datasets_.size()),
      terms_(datasets_.size()) {
  for (const Unknown& unknown : unknowns_) point_.values.try_emplace(unknown.key, unknown.start);
  AddOwnUnknowns();
  std::vector<std::vector<ParameterKey>> keys(datasets_.size());
  ParallelFor(std::ssize(keys), options_.threads,
              [&](int64_t d) { keys[d] = datasets_[d]->DependsOn(point_); });
  std::set<ParameterKey> shown;
  for (const std::vector<ParameterKey>& some : keys) shown.insert(some.begin(), some.end());
  std::erase_if(unknowns_,
                [&](const Unknown& one) { return !one.prior && !shown.contains(one.key); });

  for (const Unknown& unknown : unknowns_) {
    positions_.emplace(unknown.key, static_cast<int>(origins_.size()));
    origins_.push_back(point_.values[unknown.key]);
  }
  steps_.assign(origins_.size(), 0);
  // A flaw that is held is next to nothing, and so is all that acts only through it, as an idle
  // coupler does through its open switch. Those derivatives need not be worked out.
  State flawless = point_;
  for (const Unknown& unknown : unknowns_) {
    if (unknown.Held()) flawless.values[unknown.key] = unknown.hypothesis.absent;
  }
  ParallelFor(std::ssize(keys), options_.threads, [&](int64_t d) {
    const std::vector<ParameterKey> direct =
        flawless.values == point_.values ? keys[d] : datasets_[d]->DependsOn(flawless);
    for (const ParameterKey key : keys[d]) {
      const int unknown = IndexOf(key);
      if (unknown >= 0 && (unknowns_[unknown].Held() || PositionOf(direct, key) >= 0))
        of_dataset_[d].push_back(unknown);
    }
  });
  for (Anchor& anchor : anchors_)
    std::erase_if(anchor.keys, [&](ParameterKey key) { return IndexOf(key) < 0; });
  std::erase_if(anchors_, [](const Anchor& anchor) { return anchor.keys.empty(); });
}

/// Of datasets that share an unknown, the one that asks for the smallest steps has its way.
void Problem::AddOwnUnknowns() {
  std::map<ParameterKey, Unknown, std::greater<>> own;
  for (const auto& dataset : datasets_) {
    for (const Unknown& unknown : dataset->OwnUnknowns(point_)) {
      Unknown& kept = own.try_emplace(unknown.key, unknown).first->second;
      if (unknown.unit < kept.unit) kept = unknown;
    }
  }
  for (const auto& [key, unknown] : own) {
    unknowns_.push_back(unknown);
    point_.values.try_emplace(key, unknown.start);
  }
}

int Problem::IndexOf(ParameterKey key) const {
  const auto found = positions_.find(key);
  return found == positions_.end() ? -1 : found->second;
}

double Problem::Slope(int unknown) const {
  return unknowns_[unknown].SlopeAfter(origins_[unknown], steps_[unknown]);
}

void Problem::Move() {
  for (size_t i = 0; i < unknowns_.size(); ++i)
    point_.values[unknowns_[i].key] = unknowns_[i].After(origins_[i], steps_[i]);
}

bool Problem::Evaluate(bool with_derivatives) {
  if (steps_ == evaluated_at_ && (has_derivatives_ || !with_derivatives)) return valid_;
  Move();
  std::atomic<bool> valid = std::ranges::all_of(unknowns_, [&](const Unknown& one) {
    return !one.bounded || one.range.Holds(point_.values.at(one.key));
  });
  bands_.clear();
  std::mutex mutex;
  std::vector<bool> done(terms_.size());
  size_t collected = 0;
  ParallelFor(std::ssize(terms_), options_.threads, [&](int64_t d) {
    if (!valid) return;
    std::vector<ParameterKey> keys;
    for (const int unknown : with_derivatives ? of_dataset_[d] : std::vector<int>())
      keys.push_back(unknowns_[unknown].key);
    const auto evaluate = [&] { return datasets_[d]->Evaluate(point_, keys, options_.in_bands); };
    // A wild trial step is only a step to take back, but the start must be sound.
    std::optional<Term> term =
        evaluated_at_ ? UnlessFails(evaluate).value_or(std::nullopt) : evaluate();
    if (term && std::isfinite(term->cost) && term->information.allFinite()) {
      if (!keeps_residuals_) term->residuals.resize(0, 0);
      terms_[d] = std::move(*term);
    } else {
      valid = false;
      return;
    }
    // The bands are summed in the datasets' order, whichever thread is first.
    const std::lock_guard lock(mutex);
    for (done[d] = true; collected < done.size() && done[collected]; ++collected)
      CollectBands(collected);
  });
  evaluated_at_ = steps_;
  has_derivatives_ = with_derivatives;
  extrapolated_ = false;
  return valid_ = valid;
}

bool Problem::EvaluateNear(const std::vector<double>& from) {
  const Vector change = Vector::NullaryExpr(std::ssize(from), [&](Index i) {
    return (steps_[i] - from[i]) * unknowns_[i].SlopeAfter(origins_[i], from[i]);
  });
  std::vector<std::pair<Vector, Matrix>> kept;
  for (size_t d = 0; d < terms_.size(); ++d) {
    Vector gradient = terms_[d].gradient + terms_[d].information * change(of_dataset_[d]);
    kept.emplace_back(std::move(gradient), std::move(terms_[d].information));
  }
  if (!Evaluate(false)) return false;
  for (size_t d = 0; d < terms_.size(); ++d)
    std::tie(terms_[d].gradient, terms_[d].information) = std::move(kept[d]);
  return has_derivatives_ = extrapolated_ = true;
}

void Problem::CollectBands(size_t dataset) {
  const std::vector<Term> own = std::exchange(terms_[dataset].bands, {});
  const std::vector<int>& unknowns = of_dataset_[dataset];
  const Index count = std::ssize(steps_);
  for (size_t b = 0; b < own.size() && own[b].gradient.size() > 0; ++b) {
    if (b == bands_.size()) bands_.push_back({0, Vector::Zero(count), Matrix::Zero(count, count)});
    bands_[b].gradient(unknowns) += own[b].gradient;
    bands_[b].information(unknowns, unknowns) += own[b].information;
  }
}

std::vector<Term> Problem::TakeBands() {
  Terms();
  return std::exchange(bands_, {});
}

void Problem::DropResiduals() {
  keeps_residuals_ = false;
  for (Term& term : terms_) term.residuals.resize(0, 0);
}

const std::vector<Term>& Problem::Terms() {
  if (!Evaluate(true))
    Fail("the model's spectra are not positive definite, so the likelihood is undefined");
  return terms_;
}

double Problem::Cost() {
  double cost = 0;
  for (const Term& term : Terms()) cost += term.cost;
  return cost;
}

Vector Problem::Gradient() {
  Vector gradient = Vector::Zero(std::ssize(steps_));
  const std::vector<Term>& terms = Terms();
  for (size_t d = 0; d < terms.size(); ++d) gradient(of_dataset_[d]) += terms[d].gradient;
  return gradient;
}

Matrix Problem::Information() {
  Matrix information = Matrix::Zero(std::ssize(steps_), std::ssize(steps_));
  const std::vector<Term>& terms = Terms();
  for (size_t d = 0; d < terms.size(); ++d)
    information(of_dataset_[d], of_dataset_[d]) += terms[d].information;
  return information;
}

Vector Problem::InformationDiagonal() {
  Vector diagonal = Vector::Zero(std::ssize(steps_));
  const std::vector<Term>& terms = Terms();
  for (size_t d = 0; d < terms.size(); ++d)
    diagonal(of_dataset_[d]) += terms[d].information.diagonal();
  return diagonal;
}

std::array<Problem::PriorResidual, 2> Problem::PriorsOf(int unknown, double steps) const {
  const Unknown& one = unknowns_[unknown];
  std::array<PriorResidual, 2> priors;
  // A prior on a magnetic coupling does not keep its leakage from running to 0.
  if (!one.prior || (one.scaling == Scaling::kLeakage && !one.Held()))
    priors[0] = {steps / one.width, 1 / one.width};
  if (!one.prior || one.PriorSigma() == 0) return priors;
  const double value = one.After(origins_[unknown], steps);
  priors[1] = {
      one.prior->Distance(value) / one.PriorSigma(),
      one.SlopeOfPrior(value) * one.SlopeAfter(origins_[unknown], steps) / one.PriorSigma()};
  return priors;
}

double Problem::PriorCost() const {
  double cost = 0;
  for (int i = 0; i < std::ssize(steps_); ++i) {
    for (const PriorResidual& prior : PriorsOf(i, steps_[i]))
      cost += prior.sigmas * prior.sigmas / 2;
  }
  return cost;
}

Vector Problem::PriorGradient() const {
  Vector gradient = Vector::Zero(std::ssize(steps_));
  for (int i = 0; i < gradient.size(); ++i) {
    for (const PriorResidual& prior : PriorsOf(i, steps_[i]))
      gradient[i] += prior.sigmas * prior.slope / Slope(i);
  }
  return gradient;
}

Vector Problem::PriorInformation() const {
  Vector information = Vector::Zero(std::ssize(steps_));
  for (int i = 0; i < information.size(); ++i) {
    for (const PriorResidual& prior : PriorsOf(i, steps_[i]))
      information[i] += std::pow(prior.slope / Slope(i), 2);
    if (unknowns_[i].prior && unknowns_[i].PriorSigma() == 0)
      information[i] = std::numeric_limits<double>::infinity();
  }
  return information;
}

Vector Problem::RootOfAnchor(size_t anchor) const {
  const std::vector<ParameterKey>& keys = anchors_[anchor].keys;
  Vector root = Vector::Zero(std::ssize(steps_));
  for (const ParameterKey key : keys)
    root[IndexOf(key)] = kAnchorWeight / static_cast<double>(keys.size()) / Slope(IndexOf(key));
  return root;
}

Vector Problem::Scales(const Vector& prior_information) const {
  // It is a step, or for a prior that is narrower than a step, its sigma. What is held has 0.
  return Vector::NullaryExpr(prior_information.size(), [&](Index i) {
    const double step = std::abs(Slope(static_cast<int>(i))),
                 sigma = 1 / std::sqrt(prior_information[i]);
    return unknowns_[i].Held() ? sigma : std::min(step, sigma);
  });
}

Matrix Problem::WithPriors(Matrix information, const Vector& prior_information,
                           const Vector& scales) const {
  // A very wide prior can be lost to rounding, and this share of the diagonal keeps the inverse
  // sound.
  constexpr double kRidge = 1e-14;
  for (Index i = 0; i < scales.size(); ++i) {
    information(i, i) +=
        scales[i] == 0 ? 1
                       : prior_information[i] * scales[i] * scales[i] + kRidge * information(i, i);
  }
  for (size_t anchor = 0; anchor < anchors_.size(); ++anchor) {
    const Vector root = RootOfAnchor(anchor).cwiseProduct(scales);
    MultiplyInto(root, root.transpose(), 1, information);
  }
  return information;
}

Matrix Problem::Covariance(const Vector& prior_information) {
  const Vector scales = Scales(prior_information);
  const auto with_priors = [&](Matrix data) {
    return WithPriors(std::move(data), prior_information, scales);
  };
  Matrix information = Scaled(Information(), scales);
  if (information.size() == 0) return information;
  if (information.diagonal().maxCoeff() > kStiffInformation)
    return Scaled(Symmetrized(StiffInverse(information, with_priors(0 * information))), scales);
  std::optional<Matrix> inverse = InverseIfDefinite(with_priors(std::move(information)));
  return Scaled(inverse ? std::move(*inverse)
                        : Symmetrized(Inverse(with_priors(Scaled(Information(), scales)))),
                scales);
}

Problem::Proposal Problem::Propose(double damping) {
  const Vector slopes =
      Vector::NullaryExpr(std::ssize(steps_), [&](Index i) { return Slope(static_cast<int>(i)); });
  const Vector gradient = Gradient() + PriorGradient(),
               priors = PriorInformation() + damping * slopes.cwiseAbs2().cwiseInverse(),
               scales = Scales(priors);
  // One triangular factor takes a third of the time of the inverse.
  std::optional<Matrix> root;
  if (Matrix information = Scaled(Information(), scales);
      information.diagonal().maxCoeff() <= kStiffInformation)
    root = Cholesky(WithPriors(std::move(information), priors, scales));
  const Vector change =
      root ? Vector(-scales.cwiseProduct(SolveFactored(*root, scales.cwiseProduct(gradient))))
           : Vector(-Covariance(priors) * gradient);
  const Vector steps = change.cwiseQuotient(slopes);
  return {steps, (damping * steps.squaredNorm() - gradient.dot(change)) / 2};
}

}  // namespace spu
