#include "fitting/likelihood/joint_problem.h"

#include "spu/base/indices.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

/// A floor's step is its channel's lowest spectral level, which it cannot exceed.
constexpr double kFloorPriorSigma = 100;

}  // namespace

JointProblem::JointProblem(DeviceState start, const std::vector<View>& views, JointOptions options)
    : state_(std::move(start)), views_(views), options_(std::move(options)) {
  const std::vector<std::vector<Parameter>> anchored = AnchorGauges();
  std::map<Parameter, int> numbers;
  std::map<int, double> levels;
  for (const View& view : views) {
    std::vector<Parameter>& parameters =
        of_view_.emplace_back(ParametersOf(state_.device, view, options_.extras));
    std::erase_if(parameters, [&](const Parameter& one) { return options_.fixed.contains(one); });
    for (const Parameter& parameter : parameters) numbers[parameter] = 0;
    const Matrix shown = view.measured.size() > 0 ? view.measured : ModelSpectra(state_, view)[0];
    for (Index i = 0; i < view.Size(); ++i) {
      const double lowest = std::max(shown.row(view.Row(i)).minCoeff(), 1e-100);
      double& level = levels.try_emplace(view.channels[i], lowest).first->second;
      level = std::min(level, lowest);
    }
  }
  Layout layout{.iterations = options_.iterations, .threads = options_.threads};
  for (auto& entry : numbers) {
    entry.second = static_cast<int>(free_.size());
    free_.push_back(entry.first);
    layout.variables.push_back(VariableOf(entry.first));
  }
  for (const auto& [channel, level] : levels) {
    const double floor = state_.floors[channel];
    floor_channels_.push_back(channel);
    // Far from the truth, a floor that could turn negative would only stop steps short.
    layout.variables.push_back(options_.coarse
                                   ? Variable{std::abs(floor)}
                                   : Variable{floor, Scaling::kLinear,
                                              std::max(level, std::abs(floor)), kFloorPriorSigma});
  }
  for (size_t v = 0; v < views.size(); ++v) {
    std::vector<int>& variables = layout.observations.emplace_back();
    for (const Parameter& parameter : of_view_[v]) variables.push_back(numbers[parameter]);
    for (const int channel : views[v].channels)
      variables.push_back(static_cast<int>(free_.size()) + PositionOf(floor_channels_, channel));
  }
  for (const std::vector<Parameter>& banks : anchored) {
    layout.anchors.emplace_back();
    for (const Parameter& bank : banks) layout.anchors.back().push_back(numbers[bank]);
  }
  Arrange(std::move(layout));
}

std::vector<std::vector<Parameter>> JointProblem::AnchorGauges() {
  std::vector<std::vector<Parameter>> anchored;
  for (const GaugeGroup& group : GaugeGroups(state_.device, views_)) {
    std::vector<Parameter> banks;
    bool held = InductorSetsScale(state_.device);
    for (const Parameter& parameter : group.parameters) {
      held |= options_.fixed.contains(parameter);
      if (parameter.kind == Parameter::Kind::kBank) banks.push_back(parameter);
    }
    if (!held && banks.size() == 1) options_.fixed.insert(banks[0]);
    if (!held && banks.size() > 1) anchored.push_back(banks);
  }
  return anchored;
}

Variable JointProblem::VariableOf(const Parameter& parameter) const {
  Variable variable{parameter.Own(state_.device), ScalingOf(state_.device, parameter)};
  const auto prior = options_.priors.find(parameter);
  if (prior == options_.priors.end()) return variable;
  variable.prior_centre = prior->second.centre;
  variable.prior_sigma = prior->second.sigma;
  if (variable.scaling == Scaling::kLeakage)
    variable.prior_sigma = std::min(Variable().prior_sigma,
                                    variable.prior_sigma / (1 - std::abs(prior->second.centre)));
  return variable;
}

void JointProblem::MoveTo(const Vector& values) {
  for (Index i = 0; i < std::ssize(free_); ++i) free_[i].In(state_.device) = values[i];
  for (Index i = 0; i < std::ssize(floor_channels_); ++i)
    state_.floors[floor_channels_[i]] = values[std::ssize(free_) + i];
}

std::optional<Term> JointProblem::TermOf(size_t index, bool with_derivatives) const {
  const View& view = views_[index];
  for (const Parameter& parameter : of_view_[index]) {
    // Any other scaling keeps a value in its range by itself.
    const ParameterKind& row = parameter.Row();
    if (row.scaling == Scaling::kLinear && !row.range.Holds(parameter.Own(state_.device)))
      return std::nullopt;
  }
  const std::vector<Matrix> spectra = ModelSpectra(
      state_, view, with_derivatives ? of_view_[index] : std::vector<Parameter>(), options_.spice);
  if (!options_.coarse) return Whittle(view, spectra, with_derivatives);
  Vector floors(view.Size());
  for (Index i = 0; i < floors.size(); ++i) floors[i] = state_.floors[view.channels[i]];
  return LogDistance(view, spectra, floors, with_derivatives);
}

bool JointProblem::Solve() {
  if (!Evaluate(true)) {
    // A negative floor that suited other views, or another model, need not suit these.
    for (int i = static_cast<int>(free_.size()); i < std::ssize(Variables()); ++i)
      Restart(i, std::abs(Variables()[i].start));
  }
  return Estimator::Solve();
}

}  // namespace spu
