#include "fitting/board/estimates.h"

#include <fmt/format.h>

#include <numbers>
#include <utility>

#include "fitting/likelihood/findings.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/circuit/predictions.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A value that is reported, as a function of a few parameters.
struct Reported {
  std::string name;
  /// It is reported only if all of these are.
  std::vector<Parameter> needs;
  std::function<double(const Device&)> value;
};

std::vector<Reported> DerivedQuantities(const Device& device) {
  std::vector<Reported> all;
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const Parameter l{Kind::kInductance, cell}, r{Kind::kResistance, cell},
        kappa0{Kind::kKappa0, cell};
    const std::string name = CellName(cell);
    all.push_back({name + ".temperature", {r, kappa0}, [=](const Device& d) {
                     return r.Effective(d) * kappa0.Effective(d);
                   }});
    for (int bank = 0; bank < std::ssize(device.cells[cell].capacitance_f); ++bank) {
      const Parameter c{Kind::kBank, cell, bank};
      all.push_back({fmt::format("{}.resonance{}", name, bank), {l, c}, [=](const Device& d) {
                       return 1 /
                              (2 * std::numbers::pi * std::sqrt(l.Effective(d) * c.Effective(d)));
                     }});
      all.push_back({fmt::format("{}.Q{}", name, bank), {l, r, c}, [=](const Device& d) {
                       return r.Effective(d) * std::sqrt(c.Effective(d) / l.Effective(d));
                     }});
    }
  }
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    std::vector<Parameter> needs = {{Kind::kCouplerCapacitance, index}};
    if (coupler.series_ohm > 0) needs.push_back({Kind::kCouplerResistance, index});
    for (const int cell : {coupler.a, coupler.b}) {
      needs.insert(needs.end(),
                   {{Kind::kInductance, cell}, {Kind::kResistance, cell}, {Kind::kBank, cell, 0}});
    }
    all.push_back({CouplerName(coupler) + ".C_effective", needs,
                   [=](const Device& d) { return EffectiveCoupling(d, index); }});
  }
  return all;
}

/// Carries the covariance of the variables over to functions of them, to first order.
class Propagator {
 public:
  Propagator(JointProblem& problem, double widening)
      : device_(problem.State().device), covariance_(widening * widening * problem.Covariance()) {
    for (const Parameter& parameter : problem.Free())
      variables_.emplace(parameter, static_cast<int>(variables_.size()));
  }

  struct Gradient {
    std::vector<int> variables;
    std::vector<double> slopes;
  };

  Gradient Of(const Reported& quantity) {
    constexpr double kStep = 1e-6;
    std::set<Parameter> inputs(quantity.needs.begin(), quantity.needs.end());
    inputs.insert({{Kind::kMagnetizing}, {Kind::kCoreLoss}});
    const double value = quantity.value(device_);
    Gradient gradient;
    for (const Parameter& input : inputs) {
      const auto variable = variables_.find(input);
      if (variable == variables_.end()) continue;
      const double kept = std::exchange(input.In(device_), input.In(device_) * (1 + kStep));
      gradient.variables.push_back(variable->second);
      gradient.slopes.push_back((quantity.value(device_) - value) / kStep);
      input.In(device_) = kept;
    }
    return gradient;
  }

  double Covariance(const Gradient& a, const Gradient& b) const {
    double sum = 0;
    for (size_t i = 0; i < a.slopes.size(); ++i) {
      for (size_t j = 0; j < b.slopes.size(); ++j)
        sum += a.slopes[i] * b.slopes[j] * covariance_(a.variables[i], b.variables[j]);
    }
    return sum;
  }

  double Sigma(const Gradient& gradient) const {
    return std::sqrt(std::max(0.0, Covariance(gradient, gradient)));
  }

 private:
  Device device_;
  Matrix covariance_;
  std::map<Parameter, int> variables_;
};

Matrix CovarianceOf(const Propagator& propagator,
                    const std::vector<Propagator::Gradient>& gradients) {
  return Matrix::NullaryExpr(std::ssize(gradients), std::ssize(gradients), [&](Index i, Index j) {
    return propagator.Covariance(gradients[i], gradients[j]);
  });
}

}  // namespace

double EffectiveCoupling(const Device& device, int coupler) {
  const Coupler& original = device.couplers[coupler];
  if (original.capacitance_f == 0) return 0;
  Device pair;
  pair.sample_rate_hz = device.sample_rate_hz;
  pair.couplers = {{0, 1, original.capacitance_f, original.series_ohm}};
  for (const int cell : {original.a, original.b}) {
    const double ohm = device.EffectiveResistance(cell);
    pair.cells.push_back({device.EffectiveInductance(cell),
                          ohm,
                          1 / ohm,
                          {device.cells[cell].capacitance_f[0]},
                          {}});
  }
  // Without loss, and at unit temperature, the covariance would be c / (Ca Cb + c (Ca + Cb)).
  const double covariance = VoltageCovariance(pair, {{{0, 1}, {1, 0}}, {1, 1}})(0, 1);
  const double first = pair.cells[0].capacitance_f[0], second = pair.cells[1].capacitance_f[0];
  return covariance * first * second / (1 - covariance * (first + second));
}

Device ReportEstimates(JointProblem& problem, const Device& nominal, double widening,
                       FitRecord& record) {
  const Device& fitted = problem.State().device;
  Device reported = fitted;
  Propagator propagator(problem, widening);
  const Vector information = problem.Information().diagonal();
  std::vector<Propagator::Gradient> gradients;
  std::set<Parameter> listed;
  std::vector<std::string> undetermined, vague;
  std::vector<Parameter> parameters = AllParameters(fitted);
  for (const Parameter& extra : ExtraParameters(fitted)) parameters.push_back(extra);
  for (const Parameter& parameter : parameters) {
    const int variable = PositionOf(problem.Free(), parameter);
    if (variable < 0 && !problem.Fixed().contains(parameter)) continue;
    const Reported quantity{parameter.Name(fitted), {parameter}, [=](const Device& d) {
                              return parameter.Effective(d);
                            }};
    const Propagator::Gradient gradient =
        variable < 0 ? Propagator::Gradient() : propagator.Of(quantity);
    const Estimate estimate{quantity.name, quantity.value(fitted), propagator.Sigma(gradient)};
    const double designed = parameter.Effective(nominal);
    // A value near 0 with a sigma far below nominal is well determined: it is small.
    if (estimate.sigma > 0.5 * std::max(std::abs(estimate.value), std::abs(designed))) {
      const double moved = designed == 0 ? 1 : std::log(estimate.value / designed);
      if (information[variable] * moved * moved < 4 * widening * widening) {
        Device restored = nominal;
        parameter.In(reported) = parameter.In(restored);
        undetermined.push_back(estimate.name);
        continue;
      }
      vague.push_back(estimate.name);
    }
    listed.insert(parameter);
    record.parameters.push_back(estimate);
    gradients.push_back(gradient);
  }
  for (int i = 0; i < std::ssize(problem.FloorChannels()); ++i) {
    const int cell = problem.FloorChannels()[i];
    gradients.push_back({{static_cast<int>(problem.Free().size()) + i}, {1}});
    record.parameters.push_back({CellName(cell) + ".floor", problem.State().floors[cell],
                                 propagator.Sigma(gradients.back())});
  }
  record.correlation = CorrelationRows(CovarianceOf(propagator, gradients));
  for (const Reported& quantity : DerivedQuantities(fitted)) {
    if (std::all_of(quantity.needs.begin(), quantity.needs.end(),
                    [&](const Parameter& one) { return listed.contains(one); })) {
      record.derived.push_back(
          {quantity.name, quantity.value(fitted), propagator.Sigma(propagator.Of(quantity))});
    }
  }

  std::vector<std::string> unseen;
  for (const Parameter& parameter : AllParameters(fitted)) {
    if (PositionOf(problem.Free(), parameter) < 0 && !listed.contains(parameter))
      unseen.push_back(parameter.Name(fitted));
  }
  const auto say = [&](const char* kind, const std::vector<std::string>& names, const char* what) {
    if (names.empty()) return;
    record.findings.push_back(
        {kind, "",
         fmt::format("{} {}: {}", Count(std::ssize(names), "value"), what, Listed(names, 160))});
  };
  say(finding::kNotMeasured, unseen, "left at nominal, as the run does not exercise them");
  say(finding::kUndetermined, undetermined, "left at nominal, as the run says too little of them");
  say(finding::kUndetermined, vague, "known only roughly, with a sigma of over half their size");
  return reported;
}

}  // namespace spu
