#include "fitting/core/uncertainty.h"

namespace spu {
namespace {

/// `variances` are by source.
Estimate EstimateFrom(const Measurand& measurand, std::vector<Contribution> variances) {
  std::ranges::stable_sort(variances, std::greater(), &Contribution::sigma);
  double total = 0, systematic = 0, other = 0;
  for (const Contribution& one : variances) {
    total += one.sigma;
    systematic += one.source == source::kNoise ? 0 : one.sigma;
  }
  Estimate estimate{measurand.name, measurand.value, std::sqrt(total), std::sqrt(systematic)};
  for (const Contribution& one : variances) {
    // Comparisons of fits need these two, however small they are.
    const bool always = one.source == source::kNoise || one.source == source::kMisfit;
    const bool large = estimate.budget.size() < policy::kMostSources &&
                       one.source != source::kOther &&
                       std::sqrt(one.sigma) > policy::kLeastListedShare * estimate.sigma;
    if (one.sigma > 0 && (always || large)) {
      estimate.budget.push_back({one.source, std::sqrt(one.sigma)});
    } else {
      other += one.sigma;
    }
  }
  if (other > 0) estimate.budget.push_back({source::kOther, std::sqrt(other)});
  std::ranges::stable_sort(estimate.budget, std::greater(), &Contribution::sigma);
  return estimate;
}

}  // namespace

Uncertainty::Uncertainty(Problem& problem)
    : Uncertainty(problem, problem.Unknowns(),
                  -problem.Covariance() * (problem.Gradient() + problem.PriorGradient()),
                  Vector::Zero(std::ssize(problem.Unknowns()))) {}

Uncertainty::Uncertainty(Problem& problem, std::vector<Unknown> unknowns, const Vector& step,
                         Vector shift)
    : point_(problem.Point()), unknowns_(std::move(unknowns)), shift_(std::move(shift)) {
  Vector priors = problem.PriorInformation();
  for (int i = 0; i < priors.size(); ++i) {
    const Unknown& one = unknowns_[i];
    positions_[one.key] = i;
    if (!one.prior) continue;
    if (one.role == Unknown::Role::kFree) {
      priors[i] = std::pow(kNoPriorSigma, -2);
      continue;
    }
    priors[i] = std::pow(one.SlopeOfPrior(problem.Value(i)) / one.PriorSigma(), 2);
    if (one.PriorSigma() > 0) sources_.push_back(i);
  }
  roots_ = priors(sources_).cwiseSqrt();
  covariance_ = problem.Covariance(priors);
  of_anchors_.resize(priors.size(), std::ssize(problem.Anchors()));
  for (Index k = 0; k < of_anchors_.cols(); ++k) {
    const Vector root = problem.RootOfAnchor(k);
    of_anchors_.col(k) = covariance_ * root * root.sum() * problem.Anchors()[k].sigma;
  }
  sandwich_.emplace(problem, covariance_, step);
  for (size_t d = 0; d < problem.Terms().size(); ++d) {
    const Term& term = problem.Terms()[d];
    if (term.misfit_share > 0 && term.information.size() > 0)
      misfitting_.emplace_back(problem.UnknownsOf(d), term.misfit_share * term.information);
  }
}

void Uncertainty::AllowFor(const Values& other, const Values& reported, double chance) {
  AllowFor(Vector::NullaryExpr(shift_.size(), [&](Index i) {
    const ParameterKey key = unknowns_[i].key;
    if (!other.contains(key) || !reported.contains(key) || unknowns_[i].Held()) return 0.0;
    const double a = other.at(key), b = reported.at(key);
    return std::sqrt(chance) * (unknowns_[i].scaling == Scaling::kLinear ? a - b : std::log(a / b));
  }));
}

Measurand Uncertainty::OfUnknown(ParameterKey key, std::string name, double value) const {
  const auto found = positions_.find(key);
  const bool linear =
      found == positions_.end() || unknowns_[found->second].scaling == Scaling::kLinear;
  return {std::move(name), value, {{key, linear ? 1 : value}}};
}

double Uncertainty::PosteriorSigma(const Measurand& measurand) const {
  const std::vector<std::pair<int, double>> slopes = SlopesOf(measurand);
  double variance = 0;
  for (const auto& [i, by_i] : slopes) {
    for (const auto& [j, by_j] : slopes) variance += by_i * covariance_(i, j) * by_j;
  }
  return std::sqrt(std::max(0.0, variance));
}

Matrix Uncertainty::Covariance(const std::vector<ParameterKey>& keys) const {
  std::vector<int> positions;
  positions.reserve(keys.size());
  for (const ParameterKey key : keys) positions.push_back(positions_.at(key));
  return covariance_(positions, positions);
}

std::vector<std::pair<int, double>> Uncertainty::SlopesOf(const Measurand& measurand) const {
  std::vector<std::pair<int, double>> slopes;
  for (const auto& [key, slope] : measurand.slopes) {
    if (const auto found = positions_.find(key); found != positions_.end())
      slopes.emplace_back(found->second, slope);
  }
  return slopes;
}

Matrix Uncertainty::Along(const std::vector<Measurand>& measurands,
                          const MatrixView& changes) const {
  std::vector<std::tuple<Index, int, double>> entries;
  for (Index m = 0; m < std::ssize(measurands); ++m) {
    for (const auto& [unknown, slope] : SlopesOf(measurands[m]))
      entries.emplace_back(m, unknown, slope);
  }
  Matrix moved = Matrix::Zero(std::ssize(measurands), changes.cols());
  for (Index k = 0; k < changes.cols(); ++k) {
    for (const auto& [m, unknown, slope] : entries) moved(m, k) += slope * changes(unknown, k);
  }
  return moved;
}

Vector Uncertainty::MisfitRatios(const std::vector<Measurand>& measurands, const Matrix& influences,
                                 const Vector& noise) const {
  const Matrix excess = sandwich_.value().Excess(influences, noise);
  Vector ratios = Vector::Zero(noise.size());
  for (const auto& family : excess.colwise()) {
    // One measurand has few blocks to judge by, so it gets at least the mean of its kind.
    std::map<std::string, std::pair<double, double>> sums;
    for (Index m = 0; m < ratios.size(); ++m) {
      if (std::isnan(family[m])) continue;
      sums[measurands[m].kind].first += family[m];
      ++sums[measurands[m].kind].second;
    }
    for (Index m = 0; m < ratios.size(); ++m) {
      const auto [sum, count] = sums[measurands[m].kind];
      ratios[m] = std::fmax(ratios[m], std::fmax(family[m], count > 0 ? sum / count : 0));
    }
  }
  return ratios;
}

std::vector<Estimate> Uncertainty::Of(const std::vector<Measurand>& measurands,
                                      Matrix* covariance) const {
  const Index count = std::ssize(measurands);
  if (count == 0) return {};
  // A large board has thousands of measurands, so no more matrices of that size are made than
  // must be.
  Matrix influences = Matrix::Zero(covariance_.rows(), count);
  Vector totals = Vector::Zero(count);
  for (Index m = 0; m < count; ++m) {
    for (const auto& [unknown, slope] : SlopesOf(measurands[m]))
      influences.col(m) += slope * covariance_.col(unknown);
    for (const auto& [unknown, slope] : SlopesOf(measurands[m]))
      totals[m] += slope * influences(unknown, m);
  }
  const Matrix of_sources = roots_.asDiagonal() * influences(sources_, Eigen::all),
               of_anchors = Along(measurands, of_anchors_);
  const Vector noise = (totals - of_sources.colwise().squaredNorm().transpose()).cwiseMax(0),
               ratios = MisfitRatios(measurands, influences, noise),
               of_held = Along(measurands, shift_);
  Vector in_weights = Vector::Zero(count), of_rivals = Vector::Zero(count);
  for (const auto& [unknowns, information] : misfitting_) {
    const Matrix own = influences(unknowns, Eigen::all);
    in_weights += Product(information, own).cwiseProduct(own).colwise().sum().transpose();
  }
  in_weights = in_weights.cwiseMin(noise).cwiseMax(0);
  for (const Vector& rival : rivals_) {
    const Vector moved = Along(measurands, rival);
    of_rivals = (moved.array().abs() > of_rivals.array().abs()).select(moved, of_rivals);
  }

  // The regression of a measurand on a held unknown tells how much of the shift is that one's.
  const Vector pulls = Vector::NullaryExpr(roots_.size(), [&](Index s) {
    const int i = sources_[s];
    return unknowns_[i].Held() && covariance_(i, i) > 0 ? shift_[i] / covariance_(i, i) : 0;
  });
  std::vector<Estimate> estimates;
  for (Index m = 0; m < count; ++m) {
    const Vector blamed = influences(sources_, m).cwiseProduct(pulls).cwiseAbs2();
    const double of_each = of_held[m] * of_held[m] / (blamed.sum() + 1e-300);
    std::vector<Contribution> variances = {
        {source::kNoise, noise[m] - in_weights[m]},
        {source::kAnchor, of_anchors.row(m).squaredNorm()},
        {source::kMisfit, in_weights[m] + noise[m] * ratios[m] + of_rivals[m] * of_rivals[m]}};
    for (Index s = 0; s < roots_.size(); ++s)
      variances.push_back(
          {unknowns_[sources_[s]].name, std::pow(of_sources(s, m), 2) + of_each * blamed[s]});
    estimates.push_back(EstimateFrom(measurands[m], std::move(variances)));
  }
  if (covariance == nullptr) return estimates;
  Matrix posterior = Along(measurands, influences);
  influences.resize(0, 0);
  if (!ratios.isZero(0)) {
    // The misfit's errors are taken to be correlated as those of the noise are.
    const Matrix of_noise = sources_.empty() ? posterior : Matrix(posterior - Gram(of_sources));
    posterior += ratios.cwiseSqrt().asDiagonal() * of_noise * ratios.cwiseSqrt().asDiagonal();
  }
  Matrix common(count, of_anchors.cols() + 2);
  common << of_anchors, of_held, of_rivals;
  MultiplyInto(common, common.transpose(), 1, posterior);
  *covariance = std::move(posterior);
  return estimates;
}

Estimate WithContribution(const Estimate& estimate, const std::string& source, double sigma) {
  std::vector<Contribution> variances = {{source, sigma * sigma}};
  for (const Contribution& one : estimate.budget)
    variances.push_back({one.source, one.sigma * one.sigma});
  return EstimateFrom({estimate.name, estimate.value}, std::move(variances));
}

Estimate OfNoiseAlone(std::string name, double value, double sigma) {
  return WithContribution({std::move(name), value}, source::kNoise, sigma);
}

std::vector<std::vector<double>> CorrelationRows(const Matrix& covariance) {
  const Vector sigmas = covariance.diagonal().cwiseMax(0).cwiseSqrt();
  std::vector rows(sigmas.size(), std::vector(sigmas.size(), 0.0));
  for (Index i = 0; i < sigmas.size(); ++i) {
    rows[i][i] = 1;
    for (Index j = 0; j < i; ++j) {
      if (sigmas[i] * sigmas[j] == 0) continue;
      // Anchored values can be correlated to 0.999, and what matters then is the rest.
      const double rounded = std::round(1e7 * covariance(i, j) / (sigmas[i] * sigmas[j])) / 1e7;
      rows[i][j] = rows[j][i] = std::clamp(rounded, -1.0, 1.0);
    }
  }
  return rows;
}

}  // namespace spu
