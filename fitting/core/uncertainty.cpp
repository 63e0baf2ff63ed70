#include "fitting/core/uncertainty.h"

#include <utility>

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

/// For each measurand: its variance from the misfit over that from the noise.
Vector MisfitRatios(const std::vector<Measurand>& measurands, const Matrix& excess) {
  Vector ratios = Vector::Zero(excess.rows());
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

void Uncertainty::ForInfluences(const std::vector<Measurand>& measurands,
                                const std::function<void(Index, const Matrix&)>& work) const {
  constexpr Index kAtOnce = 256;
  for (Index first = 0; first < std::ssize(measurands); first += kAtOnce) {
    Matrix influences =
        Matrix::Zero(covariance_.rows(), std::min(kAtOnce, std::ssize(measurands) - first));
    for (Index k = 0; k < influences.cols(); ++k) {
      for (const auto& [unknown, slope] : SlopesOf(measurands[first + k]))
        influences.col(k) += slope * covariance_.col(unknown);
    }
    work(first, influences);
  }
}

std::vector<Estimate> Uncertainty::Of(const std::vector<Measurand>& measurands,
                                      MatrixRows* covariance) const {
  const Index count = std::ssize(measurands);
  if (count == 0) return {};
  Matrix with_sources(roots_.size(), count), excess;
  Vector noise = Vector::Zero(count), in_weights = noise, of_rivals = noise;
  ForInfluences(measurands, [&](Index first, const Matrix& influences) {
    const Index some = influences.cols();
    with_sources.middleCols(first, some) = influences(sources_, Eigen::all);
    for (Index m = first; m < first + some; ++m) {
      for (const auto& [unknown, slope] : SlopesOf(measurands[m]))
        noise[m] += slope * influences(unknown, m - first);
      noise[m] = std::max(0.0, noise[m] - with_sources.col(m).cwiseProduct(roots_).squaredNorm());
    }
    const Matrix own_excess = sandwich_.value().Excess(influences, noise.segment(first, some));
    if (first == 0) excess.resize(count, own_excess.cols());
    excess.middleRows(first, some) = own_excess;
    for (const auto& [unknowns, information] : misfitting_) {
      const Matrix own = influences(unknowns, Eigen::all);
      in_weights.segment(first, some) +=
          Product(information, own).cwiseProduct(own).colwise().sum().transpose();
    }
  });
  in_weights = in_weights.cwiseMin(noise).cwiseMax(0);
  const Matrix of_sources = roots_.asDiagonal() * with_sources,
               of_anchors = Along(measurands, of_anchors_);
  const Vector ratios = MisfitRatios(measurands, excess), of_held = Along(measurands, shift_);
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
    const Vector blamed = with_sources.col(m).cwiseProduct(pulls).cwiseAbs2();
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
  Matrix common(count, of_anchors.cols() + 2);
  common << of_anchors, of_held, of_rivals;
  const Vector misfits = ratios.cwiseSqrt();
  covariance->clear();
  ForInfluences(measurands, [&](Index first, const Matrix& influences) {
    const Index some = influences.cols();
    Matrix columns = Along(measurands, influences);
    if (!misfits.isZero(0)) {
      // The misfit's errors are taken to be correlated as those of the noise are.
      const Matrix of_noise = columns - of_sources.transpose() * of_sources.middleCols(first, some);
      columns += misfits.asDiagonal() * of_noise * misfits.segment(first, some).asDiagonal();
    }
    columns += ProductTransposed(common, common.middleRows(first, some));
    for (const auto& column : columns.colwise())
      covariance->emplace_back(column.begin(), column.end());
  });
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

Correlations CorrelationsOf(MatrixRows covariance) {
  std::vector<double> sigmas;
  for (size_t i = 0; i < covariance.size(); ++i) {
    std::vector<double>& row = covariance[i];
    sigmas.push_back(std::sqrt(std::max(0.0, std::exchange(row[i], 1))));
    for (size_t j = 0; j < i; ++j) {
      const double scale = sigmas[i] * sigmas[j];
      // Anchored values can be correlated to 0.999, and what matters then is the rest.
      const double rounded = scale == 0 ? 0 : std::round(1e7 * row[j] / scale) / 1e7;
      row[j] = covariance[j][i] = std::clamp(rounded, -1.0, 1.0);
    }
  }
  return Correlations(std::move(covariance));
}

}  // namespace spu
