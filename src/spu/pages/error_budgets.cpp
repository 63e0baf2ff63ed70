#include "spu/pages/error_budgets.h"

#include <numbers>
#include <set>

#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"
#include "spu/board/parameter.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/resonator_tables.h"
#include "spu/pages/tables.h"
#include "spu/report/plot.h"

namespace spu {
namespace {

/// The largest contribution that has a name; null if there is none.
const Contribution* Leading(const Estimate& estimate) {
  const auto found = std::ranges::find_if(
      estimate.budget, [](const Contribution& one) { return one.source != source::kOther; });
  return found == estimate.budget.end() ? nullptr : &*found;
}

/// What to say of one source of an error.
struct Remedy {
  std::string culprit, action;
  /// The sigma that would be left.
  double sigma = 0;
};

/// Without a record, all that is known of a source is that its own contribution would go.
Remedy RemedyFor(const Estimate& estimate, const Contribution& line) {
  const auto without = [&](double share) {
    return std::sqrt(
        std::max(0.0, estimate.sigma * estimate.sigma - share * line.sigma * line.sigma));
  };
  const std::string name = Printable(line.source);
  if (line.source == source::kNoise) return {"noise", "take four times the data", without(0.75)};
  if (line.source == source::kMisfit)
    return {"misfit", "mend the model or leave out what it lacks", without(1)};
  if (line.source == kChoiceOfCircuit)
    return {"the choice of circuit", "fit the part's own netlist", without(1)};
  if (line.source == kNonlinearFinding)
    return {"distortion", "turn the drive down, or put what bends into a netlist", without(1)};
  if (line.source == source::kAnchor) return {"the anchor", "measure one capacitor", without(1)};
  return {"the allowance for " + name, "measure " + name, without(1)};
}

/// The sigma that a value would keep if another of the record's were known exactly.
std::optional<double> SigmaGiven(const FitRecord& record, const std::string& value,
                                 const std::string& other) {
  const auto position = [&](const std::string& name) {
    return static_cast<size_t>(std::ranges::find(record.parameters, name, &Estimate::name) -
                               record.parameters.begin());
  };
  const size_t i = position(value), j = position(other);
  if (i == j || std::max(i, j) >= record.correlation.Rows().size()) return std::nullopt;
  return record.parameters[i].sigma * std::sqrt(1 - std::pow(record.correlation.Rows()[i][j], 2));
}

/// "R1's 5%", for a circuit's part that is under its tolerance.
std::optional<std::string> ToleranceOf(Device circuit, const std::string& name) {
  const std::vector<Estimate>& priors = circuit.fit.value().priors;
  const auto prior = std::ranges::find(priors, name, &Estimate::name);
  if (prior == priors.end() || prior->value == 0) return std::nullopt;
  const double fraction = prior->sigma / std::abs(prior->value);
  const Parameter part = TakeParameter(circuit, name);
  if (std::abs(fraction / ToleranceSigma(circuit, NamedValues(circuit), part) - 1) < 1e-6)
    return fmt::format("{}'s {:.3g}%", Printable(name), 100 * std::numbers::sqrt3 * fraction);
  return fmt::format("{}'s own error", Printable(name));
}

ExplainedValue Explained(const Estimate& estimate, const std::string& unit,
                         const Device* fitted = nullptr) {
  // Shares of the variance.
  constexpr double kNearlyAll = 0.85, kMost = 0.5;
  const Contribution* line = Leading(estimate);
  if (line == nullptr) return {estimate, unit};
  Remedy remedy = RemedyFor(estimate, *line);
  if (fitted != nullptr) {
    const FitRecord& record = fitted->fit.value();
    std::string measured = line->source;
    if (fitted->circuit) {
      remedy.culprit = ToleranceOf(*fitted, measured).value_or(remedy.culprit);
    } else if (measured == source::kAnchor) {
      double least = estimate.sigma;
      for (const Parameter& bank : AllParameters(*fitted)) {
        if (bank.kind != Parameter::Kind::kBank) continue;
        const double left = SigmaGiven(record, estimate.name, bank.Name(*fitted)).value_or(least);
        if (left < least) std::tie(least, measured) = std::pair(left, bank.Name(*fitted));
      }
      if (SigmaGiven(record, estimate.name, measured)) remedy.action = "measure " + measured;
    }
    remedy.sigma = SigmaGiven(record, estimate.name, measured).value_or(remedy.sigma);
  }
  const double share = std::pow(line->sigma / estimate.sigma, 2);
  std::string advice = fmt::format("{} is {}; {} gives {} of that", Printable(estimate.name),
                                   Shown(estimate, unit), remedy.culprit,
                                   share > kNearlyAll ? "nearly all"
                                   : share > kMost    ? "most"
                                                      : "the largest part");
  if (line->source != estimate.name)
    advice +=
        fmt::format("; {}, and it would be ± {}", remedy.action, FormatSi(remedy.sigma, unit, 2));
  return {estimate, unit, advice + "."};
}

/// Of each kind of a board's values, the one whose relative error is the median.
std::vector<Estimate> TypicalOfEachKind(const Device& board) {
  using Kind = Parameter::Kind;
  std::vector<Estimate> typical;
  for (const Kind kind : {Kind::kBank, Kind::kInductance, Kind::kResistance, Kind::kKappa0,
                          Kind::kCouplerCapacitance}) {
    std::vector<Estimate> all;
    for (const Parameter& parameter : AllParameters(board)) {
      const Estimate* found =
          parameter.kind == kind ? board.fit.value().Find(parameter.Name(board)) : nullptr;
      if (found != nullptr && found->sigma > 0) all.push_back(*found);
    }
    std::ranges::stable_sort(all, {},
                             [](const Estimate& one) { return one.sigma / std::abs(one.value); });
    if (!all.empty()) typical.push_back(all[all.size() / 2]);
  }
  return typical;
}

}  // namespace

std::vector<ExplainedValue> MainValues(const Device& fitted) {
  constexpr size_t kMostExplained = 8;
  std::vector<ExplainedValue> values;
  if (!fitted.fit) return values;
  const Units units(fitted);
  std::vector<Estimate> estimates =
      fitted.circuit ? std::vector<Estimate>() : TypicalOfEachKind(fitted);
  for (const std::string& name :
       fitted.circuit ? MainNames(*fitted.fit) : std::vector<std::string>()) {
    if (const Estimate* found = fitted.fit->Find(name)) estimates.push_back(*found);
  }
  for (const Estimate& estimate : estimates) {
    if (values.size() < kMostExplained)
      values.push_back(Explained(estimate, units(estimate.name), &fitted));
  }
  return values;
}

std::vector<ExplainedValue> MainValues(const ResonatorFit& fit) {
  std::vector<ExplainedValue> values;
  const auto add = [&](Estimate estimate, const std::string& name, const std::string& unit) {
    estimate.name = name;
    values.push_back(Explained(estimate, unit));
  };
  for (const Estimate& corner : fit.corners)
    add(corner, values.empty() ? "The corner" : "The upper corner", "Hz");
  if (fit.determined) add(fit.resonance_hz, "The resonance", "Hz");
  for (const Estimate& quality : NamedQualities(fit))
    add(quality, (quality.name == "Q" ? "" : "The ") + quality.name, "");
  for (const Estimate& component : fit.components) {
    const std::string unit = UnitOfComponent(component.name);
    if (!unit.empty()) add(component, component.name, unit);
  }
  return values;
}

std::vector<std::string> AdviceOn(const std::vector<ExplainedValue>& values) {
  constexpr size_t kMostSentences = 3;
  std::vector<std::string> sentences;
  std::set<std::string> said;
  for (const ExplainedValue& value : values) {
    const Contribution* line = Leading(value.estimate);
    if (line != nullptr && sentences.size() < kMostSentences && said.insert(line->source).second)
      sentences.push_back(value.advice);
  }
  return sentences;
}

std::vector<PageSection> ErrorSections(const std::vector<ExplainedValue>& values) {
  PageSection section{"Error budget", AdviceOn(values)};
  section.figure_width = 400;
  section.paragraphs.emplace_back(
      "Each bar is one source's contribution to a value's sigma, and they add in quadrature. A "
      "part contributes by its tolerance, "
      "and a flaw of the bench by its allowance. With --known you can give what you have "
      "measured, and with --tolerance a closer limit.");
  for (const auto& [estimate, unit, advice] : values) {
    BarChart chart{fmt::format("{}: {}", estimate.name, Shown(estimate, unit)), unit};
    for (const Contribution& line : estimate.budget)
      chart.bars.emplace_back(line.source, line.sigma);
    if (!chart.bars.empty()) section.figures.push_back(Svg(chart));
  }
  return section.figures.empty() ? std::vector<PageSection>() : std::vector{section};
}

}  // namespace spu
