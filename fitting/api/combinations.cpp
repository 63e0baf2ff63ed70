#include "fitting/api/combinations.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/model.h"

namespace spu {
namespace {

/// A power below this leaves its value out of a product.
constexpr double kNoPower = 0.005;
/// A product whose logarithm has a larger sigma than this is not worth naming.
constexpr double kLoosestProduct = 0.1;

struct Member {
  std::string name, unit;
  double value = 0;
};

/// Brings the unseen directions to a form in which each has a 1 at one member, its anchor, where
/// the others have 0. A meter measures capacitors and resistors best, so those are preferred.
std::vector<Index> ChooseAnchors(const std::vector<Member>& members, Matrix& directions) {
  std::vector<Index> anchors;
  for (Index k = 0; k < directions.cols(); ++k) {
    const auto merit = [&](Index i) {
      const double preference = members[i].unit == "F" ? 9 : members[i].unit == "Ω" ? 3 : 1;
      // Of values that move alike, the first is taken.
      return std::abs(directions(i, k)) * preference *
             (1 - 1e-3 * static_cast<double>(i) / static_cast<double>(members.size()));
    };
    Index best = 0;
    for (Index i = 1; i < directions.rows(); ++i) best = merit(i) > merit(best) ? i : best;
    anchors.push_back(best);
    directions.col(k) /= directions(best, k);
    for (Index other = 0; other < directions.cols(); ++other) {
      if (other != k) directions.col(other) -= directions(best, other) * directions.col(k);
    }
  }
  return anchors;
}

/// "L1*C1" or "R1*C1^2/C2", with `first` ahead.
std::string ProductName(const std::vector<Member>& members, const Vector& powers, Index first) {
  std::string above = members[first].name, below;
  for (Index i = 0; i < powers.size(); ++i) {
    if (i == first || std::abs(powers[i]) < kNoPower) continue;
    const std::string digits = fmt::format("{:.2g}", std::abs(powers[i])),
                      power = digits == "1" ? "" : "^" + digits;
    (powers[i] > 0 ? above : below) += (powers[i] > 0 ? "*" : "/") + members[i].name + power;
  }
  return above + below;
}

/// Like parts that are wired in series or side by side act as one. That is no product of powers,
/// though it looks like one near any given values.
std::optional<Measurand> AsOnePart(const Network& network, const std::vector<Member>& members,
                                   const Vector& powers) {
  std::vector<const Element*> parts;
  std::vector<std::string> names;
  for (Index i = 0; i < powers.size(); ++i) {
    if (std::abs(powers[i]) < kNoPower) continue;
    const auto named = [&](const Element& element) {
      return Lower(element.name) == Lower(members[i].name);
    };
    const auto found = std::find_if(network.elements.begin(), network.elements.end(), named);
    if (powers[i] < 0 || found == network.elements.end() || !found->controls.empty() ||
        (!parts.empty() && found->kind != parts[0]->kind))
      return std::nullopt;
    parts.push_back(&*found);
    names.push_back(members[i].name);
  }
  const auto beside_first = [&](const Element* part) {
    return std::minmax(part->from, part->to) == std::minmax(parts[0]->from, parts[0]->to);
  };
  const bool parallel = std::all_of(parts.begin(), parts.end(), beside_first);
  // A node between two parts in series has no third.
  int64_t inner_nodes = 0;
  for (int node = 0; node < network.nodes; ++node) {
    const auto meets = [&](const Element& element) {
      return element.from.node == node || element.to.node == node;
    };
    const auto own = std::count_if(parts.begin(), parts.end(),
                                   [&](const Element* part) { return meets(*part); });
    inner_nodes +=
        own == 2 && std::count_if(network.elements.begin(), network.elements.end(), meets) == 2 ? 1
                                                                                                : 0;
  }
  if (!parallel && inner_nodes + 1 < std::ssize(parts)) return std::nullopt;
  const bool adds = parallel == (parts[0]->kind == Element::Kind::kCapacitor);
  double sum = 0;
  for (const Element* part : parts) sum += adds ? part->value.value : 1 / part->value.value;
  const double value = adds ? sum : 1 / sum;
  return Measurand{adds ? Join(names, "+") : "1/(1/" + Join(names, "+1/") + ")", value};
}

}  // namespace

Combinations FindCombinations(const Device& device, const std::vector<Parameter>& parameters,
                              const Matrix& covariance) {
  constexpr double kLargeVariance = policy::kUndeterminedSigma * policy::kUndeterminedSigma;
  std::vector<int> loose = Indices(static_cast<int>(parameters.size()));
  std::erase_if(loose, [&](int i) { return covariance(i, i) <= kLargeVariance; });
  if (loose.empty()) return {};
  const Units units(device);
  std::vector<Member> members;
  for (const int i : loose) {
    const Parameter& parameter = parameters[i];
    // A value on a linear scale enters a product by its exponential.
    const bool linear = parameter.Row().scaling == Scaling::kLinear;
    const std::string name = parameter.Name(device);
    members.push_back({linear ? "exp(" + name + ")" : name, units(name),
                       linear ? std::exp(parameter.Own(device)) : parameter.Own(device)});
  }
  const Matrix own = covariance(loose, loose);
  const SymmetricEigen eigen = DecomposeSymmetric(own);
  Matrix directions = eigen.vectors.rightCols((eigen.values.array() > kLargeVariance).count());
  const std::vector<Index> anchors = ChooseAnchors(members, directions);
  const auto sigma = [&](const Vector& powers) {
    return std::sqrt(std::max(0.0, powers.dot(own * powers)));
  };

  const Network network = ModelOf(device, {}).network;
  Combinations found;
  std::vector<bool> takes_part(members.size());
  for (Index i = 0; i < std::ssize(members); ++i) {
    if (PositionOf(anchors, i) >= 0) continue;
    Vector powers = Vector::Unit(own.rows(), i);
    powers(anchors) = -directions.row(i);
    const Vector halves = (2 * powers).array().round() / 2;
    if (sigma(halves) < 1.5 * sigma(powers)) powers = halves;
    if (sigma(powers) > kLoosestProduct) continue;
    double value = 1;
    for (Index k = 0; k < powers.size(); ++k) {
      takes_part[k] = takes_part[k] || std::abs(powers[k]) >= kNoPower;
      // The value must be that of the name, whose powers have two digits.
      const double shown = std::abs(powers[k]) < kNoPower
                               ? 0
                               : ParseNumber(fmt::format("{:.2g}", powers[k])).value_or(0);
      value *= std::pow(std::abs(members[k].value), shown);
    }
    const std::optional<Measurand> one_part = AsOnePart(network, members, powers);
    Measurand& product = found.determined.emplace_back(
        one_part.value_or(Measurand{ProductName(members, powers, i), value}));
    for (Index k = 0; k < powers.size(); ++k)
      product.slopes[parameters[loose[k]].Key()] =
          product.value * powers[k] / (one_part ? powers.sum() : 1);
  }
  for (Index i = 0; i < std::ssize(members); ++i) {
    const std::string name = parameters[loose[i]].Name(device);
    (takes_part[i] ? found.entangled : found.unseen).push_back(name);
    if (takes_part[i] && PositionOf(anchors, i) >= 0) found.anchors.push_back(name);
  }
  return found;
}

}  // namespace spu
