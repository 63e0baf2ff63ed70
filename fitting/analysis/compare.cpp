#include "fitting/analysis/compare.h"

#include <map>

#include "fitting/core/statistics.h"
#include "spu/base/connected_sets.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/board/doubts.h"
#include "spu/board/parameter.h"
#include "spu/linalg/matrix.h"

namespace spu {
namespace {

/// A device's parameters by name, with the covariance of their logarithms.
class Side {
 public:
  explicit Side(const Device& device) : fit_(device.fit ? &*device.fit : nullptr) {
    for (size_t i = 0; fit_ != nullptr && i < fit_->parameters.size(); ++i)
      positions_[fit_->parameters[i].name] = i;
  }

  bool Determines(const std::string& name) const {
    return fit_ == nullptr || positions_.contains(name);
  }

  void AddCovariance(const std::vector<Change>& changes, Matrix& covariance) const {
    if (fit_ == nullptr) return;
    std::vector<size_t> at;
    Vector relative(changes.size());
    for (const Change& change : changes) {
      const Estimate& estimate = fit_->parameters[positions_.at(change.name)];
      relative[std::ssize(at)] = estimate.value == 0 ? 0 : estimate.sigma / estimate.value;
      at.push_back(positions_.at(change.name));
    }
    for (Index i = 0; i < relative.size(); ++i) {
      for (Index j = 0; j < relative.size(); ++j) {
        const double correlation = fit_->correlation.Rows().empty()
                                       ? (i == j ? 1 : 0)
                                       : fit_->correlation.Rows()[at[i]][at[j]];
        covariance(i, j) += correlation * relative[i] * relative[j];
      }
    }
  }

 private:
  const FitRecord* fit_;
  std::map<std::string, size_t> positions_;
};

/// Bonferroni's correction keeps the chance of a false alarm among all the tests small.
double Threshold(size_t tests) {
  constexpr double kFalseAlarmOfAll = 1e-3;
  return SigmasOfTails(kFalseAlarmOfAll / static_cast<double>(std::max<size_t>(tests, 1)));
}

/// With its sigma and its verdict, from the sigma of the difference of its two values.
Change Judged(Change change, double sigma, double threshold) {
  change.sigma =
      sigma == 0 ? 0 : sigma / std::abs(change.first != 0 ? change.first : change.second);
  change.moved =
      std::abs(change.second - change.first) > threshold * sigma + 1e-9 * std::abs(change.first);
  return change;
}

/// `changes` share one unknown scale, by `powers`. Returns the logarithm of the second's over the
/// first's.
double Align(std::vector<Change>& changes, const Vector& powers, const Vector& is_bank,
             const Matrix& covariance, double threshold) {
  Vector shift(powers.size());
  for (Index i = 0; i < shift.size(); ++i)
    shift[i] = std::log(changes[i].second / changes[i].first);
  Vector left, sigmas;
  double scale = 0;
  // The scale is a weighted mean of shift / power, and its own error goes into each sigma.
  const auto align = [&](const Vector& weights) {
    const Vector mean = weights.cwiseQuotient(powers) / weights.sum(), shared = covariance * mean;
    scale = mean.dot(shift);
    left = shift - powers * scale;
    sigmas = (covariance.diagonal() - 2 * powers.cwiseProduct(shared) +
              powers.cwiseAbs2() * mean.dot(shared))
                 .cwiseMax(0)
                 .cwiseSqrt();
    return Vector((left.array().abs() <= threshold * sigmas.array() + 1e-9).cast<double>());
  };
  align(is_bank);
  const Vector precision =
      powers.cwiseAbs2().array() /
      (sigmas.array().square() + sigmas.squaredNorm() * 1e-3 / static_cast<double>(shift.size()) +
       1e-20);
  // Start from the median, which a few moved values cannot drag.
  std::vector<int> order = Indices(static_cast<int>(shift.size()));
  std::sort(order.begin(), order.end(),
            [&](int a, int b) { return shift[a] / powers[a] < shift[b] / powers[b]; });
  Vector agreeing = Vector::Zero(shift.size());
  for (size_t i = order.size() / 3; i <= (2 * order.size() - 1) / 3; ++i) agreeing[order[i]] = 1;
  for (int round = 0; round < 3 && agreeing.any(); ++round)
    agreeing = align(agreeing.cwiseProduct(precision));
  if (agreeing.mean() <= 0.5) agreeing = align(is_bank);
  for (Index i = 0; i < shift.size(); ++i) {
    changes[i].second = changes[i].first * std::exp(left[i]);
    changes[i].sigma = sigmas[i];
    changes[i].moved = agreeing[i] == 0;
  }
  return scale;
}

/// If two or more of the values that moved would be unmoved at another scale, this says so.
std::optional<std::string> OtherReading(const std::vector<Change>& changes, const Vector& powers,
                                        double threshold) {
  std::vector<std::string> most;
  double scale = 0;
  for (Index i = 0; i < powers.size(); ++i) {
    const double own = std::log1p(changes[i].Fraction()) / powers[i];
    std::vector<std::string> unmoved;
    for (Index j = 0; changes[i].moved && j < powers.size(); ++j) {
      const double left = std::log1p(changes[j].Fraction()) - powers[j] * own;
      if (changes[j].moved && std::abs(left) <= threshold * changes[j].sigma + 1e-9)
        unmoved.push_back(changes[j].name);
    }
    if (unmoved.size() <= most.size()) continue;
    most = unmoved;
    scale = own;
  }
  if (most.size() < 2) return std::nullopt;
  return fmt::format(
      "The data are the same if {} did not move, and the values that are listed as unmoved did: "
      "each "
      "C by {:+.2f}%, and each L and R by {:+.2f}%.",
      Listed(most), 100 * std::expm1(-scale), 100 * std::expm1(scale));
}

/// Whether a fit's scale was set by something measured, and not by the design's values.
bool HasMeasuredAnchor(const Device& device) {
  return device.fit && !device.fit->anchor.empty() &&
         !device.fit->anchor.starts_with("the nominal");
}

/// The gains, parasitics and flaws that either fit lists. A fit that has left one at its nominal
/// value knows it about as well as the one that has fitted it. `scales` are those of the cells.
std::vector<Change> ChangedExtras(const Device& first, const Device& second,
                                  const std::vector<double>& scales, double threshold) {
  std::map<std::string, double> others;
  for (const Parameter& parameter : ExtraParameters(second))
    others[parameter.Name(second)] = parameter.Own(second);
  std::vector<Change> changes;
  for (const Parameter& parameter : ExtraParameters(first)) {
    const std::string name = parameter.Name(first);
    const Estimate* one = first.fit ? first.fit->Find(name) : nullptr;
    const Estimate* two = second.fit ? second.fit->Find(name) : nullptr;
    if ((one == nullptr && two == nullptr) || !others.contains(name)) continue;
    const std::vector<int> cells = parameter.Channels(first);
    const Change change{
        name, parameter.Own(first),
        others[name] * std::exp(-parameter.ScalePower() * scales[cells.empty() ? 0 : cells[0]])};
    const double sigma = std::hypot(first.fit ? (one != nullptr ? one : two)->sigma : 0,
                                    second.fit ? (two != nullptr ? two : one)->sigma : 0);
    changes.push_back(Judged(change, sigma, threshold));
  }
  return changes;
}

/// The sigma of the difference of two fits' estimates. A part that both have under the same
/// tolerance is the same part, so its error is common to them, and cancels. That is not so for a
/// value that rests on its own tolerance, to which a fit gives a share of any other's change.
double SigmaOfChange(const Device& first, const Estimate& a, const Device& second,
                     const Estimate& b) {
  constexpr double kShareOfOwnTolerance = 0.3;
  double variance = a.sigma * a.sigma + b.sigma * b.sigma;
  if (!first.fit || !second.fit || a.From(a.name) > kShareOfOwnTolerance * a.sigma)
    return std::sqrt(variance);
  for (const Estimate& prior : first.fit->priors) {
    const auto same = [&](const Estimate& other) {
      return other.name == prior.name && other.value == prior.value && other.sigma == prior.sigma;
    };
    // The error is a common factor, so it cancels in the ratio of the two.
    const double one = a.From(prior.name), two = b.From(prior.name),
                 ratio = std::abs(b.value / a.value);
    if (std::ranges::any_of(second.fit->priors, same) && std::isfinite(ratio))
      variance += std::pow(two - ratio * one, 2) - one * one - two * two;
  }
  return std::sqrt(std::max(0.0, variance));
}

/// A circuit's fit holds some values or has priors on them, which leaves no scale to align.
Comparison CompareCircuits(Device first, Device second) {
  if (!first.circuit || !second.circuit) Refuse("one is a circuit, and the other a board of cells");
  std::vector<std::string> names;
  for (const Device* device : {&first, &second}) {
    std::vector<Parameter> parameters = AllParameters(*device);
    for (const Parameter& extra : ExtraParameters(*device)) {
      if (device->fit && device->fit->Find(extra.Name(*device)) != nullptr)
        parameters.push_back(extra);
    }
    for (const Parameter& parameter : parameters) {
      const auto same = [&](const std::string& name) {
        return Lower(name) == Lower(parameter.Name(*device));
      };
      if (std::none_of(names.begin(), names.end(), same)) names.push_back(parameter.Name(*device));
    }
  }
  std::vector<std::pair<Estimate, Estimate>> products;
  for (const Estimate& one :
       first.fit&& second.fit ? first.fit->derived : std::vector<Estimate>()) {
    if (const Estimate* other = second.fit.value().Find(one.name))
      products.emplace_back(one, *other);
  }
  Comparison comparison{{}, Threshold(names.size() + products.size())};
  std::vector<std::string> anchors;
  for (const std::string& name : names) {
    const auto estimate = [&](Device& device) -> std::optional<Estimate> {
      const Parameter parameter =
          At("the circuits differ in their parts", [&] { return TakeParameter(device, name); });
      if (!device.fit) return Estimate{name, parameter.Own(device)};
      const Estimate* found = device.fit->Find(parameter.Name(device));
      if (found != nullptr) return *found;
      if (WasFree(device, parameter.Name(device))) return std::nullopt;
      return Estimate{name, parameter.Own(device)};
    };
    const std::optional<Estimate> a = estimate(first), b = estimate(second);
    if (!a || !b) continue;
    if (first.fit && second.fit && a->sigma == 0 && b->sigma == 0 && a->value != b->value)
      anchors.push_back(name);
    comparison.changes.push_back(Judged(
        {name, a->value, b->value}, SigmaOfChange(first, *a, second, *b), comparison.threshold));
  }
  for (const auto& [a, b] : products)
    comparison.changes.push_back(Judged({a.name, a.value, b.value},
                                        SigmaOfChange(first, a, second, b), comparison.threshold));
  if (!anchors.empty())
    Warn(fmt::format("the two fits held {} at different values, which may be why others differ",
                     Listed(anchors)));
  return comparison;
}

}  // namespace

Comparison Compare(const Device& first, const Device& second) {
  WarnOfFailedFit(first);
  WarnOfFailedFit(second);
  if (first.circuit || second.circuit) return CompareCircuits(first, second);
  if (first.CellCount() != second.CellCount())
    Refuse("the devices have {} and {} cells", first.CellCount(), second.CellCount());
  std::map<std::string, double> others;
  for (const Parameter& parameter : AllParameters(second))
    others[parameter.Name(second)] = parameter.Effective(second);
  const Side one(first), two(second);
  std::vector<Parameter> shared;
  std::vector<std::pair<int, int>> links;
  for (const Parameter& parameter : AllParameters(first)) {
    const std::string name = parameter.Name(first);
    if (!others.contains(name) || !one.Determines(name) || !two.Determines(name)) continue;
    shared.push_back(parameter);
    if (parameter.kind == Parameter::Kind::kCouplerCapacitance)
      links.emplace_back(first.couplers[parameter.index].a, first.couplers[parameter.index].b);
  }
  std::vector<double> scales(first.cells.size());
  Comparison comparison{{},
                        Threshold(shared.size() + ChangedExtras(first, second, scales, 0).size())};
  for (const std::vector<int>& cells : ConnectedSets(first.CellCount(), links)) {
    std::vector<Change> changes;
    std::vector<double> powers, is_bank;
    for (const Parameter& parameter : shared) {
      if (PositionOf(cells, parameter.OfCoupler() ? first.couplers[parameter.index].a
                                                  : parameter.index) < 0)
        continue;
      Change change{parameter.Name(first), parameter.Effective(first),
                    others[parameter.Name(first)]};
      if (change.first == 0 || change.second == 0) {
        change.moved = change.first != change.second;
        comparison.changes.push_back(change);
        continue;
      }
      changes.push_back(change);
      powers.push_back(parameter.ScalePower());
      is_bank.push_back(parameter.kind == Parameter::Kind::kBank ? 1 : 1e-12);
    }
    const auto count = std::ssize(changes);
    if (count == 0) continue;
    Matrix covariance = Matrix::Zero(count, count);
    one.AddCovariance(changes, covariance);
    two.AddCovariance(changes, covariance);
    const Eigen::Map<Vector> exponents(powers.data(), count);
    const double scale = Align(changes, exponents, Eigen::Map<Vector>(is_bank.data(), count),
                               covariance, comparison.threshold);
    for (const int cell : cells) scales[cell] = scale;
    constexpr double kNoticeableScale = 1e-3;
    if (HasMeasuredAnchor(first) && HasMeasuredAnchor(second) &&
        std::abs(scale) > kNoticeableScale) {
      comparison.notes.push_back(
          fmt::format("As the two fits were anchored, every C differs by {:+.2f}%, and every L and "
                      "R by {:+.2f}%. That is taken out, as voltages cannot tell such a common "
                      "change from an error of an anchor.",
                      100 * std::expm1(scale), 100 * std::expm1(-scale)));
    }
    if (const auto other = OtherReading(changes, exponents, comparison.threshold))
      comparison.notes.push_back(*other);
    comparison.changes.insert(comparison.changes.end(), changes.begin(), changes.end());
  }
  for (const Change& change : ChangedExtras(first, second, scales, comparison.threshold))
    comparison.changes.push_back(change);
  return comparison;
}

}  // namespace spu
