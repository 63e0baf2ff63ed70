#include "fitting/circuit/held_values.h"

#include <fmt/format.h>

#include <algorithm>
#include <span>

#include "fitting/likelihood/findings.h"
#include "fitting/likelihood/residual_statistics.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// What chance gives less often than this is worth a hint, though it proves nothing.
constexpr double kDoubt = 0.01;
/// A cause is about as likely as the best one if its gain in likelihood is this share of that.
constexpr double kRivalShare = 0.7;
/// With ngspice each tested value takes an analysis of its own.
constexpr size_t kMostWithSpice = 40;
/// Each tested value needs memory for its derivatives, so only this many are tested together.
constexpr size_t kAtOnce = 100;

/// One or more held values that might be freed.
struct Suspect {
  std::string name;
  std::vector<Parameter> parameters;
  double gain = 0, p_value = 1;
  Vector step, shifts;
};

std::vector<Suspect> SuspectsOf(Device& device, const CircuitRequest& request,
                                const std::vector<Parameter>& fitted, size_t most) {
  std::vector<Parameter> held;
  for (const Parameter& extra : ExtraParameters(device)) {
    const bool of_chips =
        extra.kind == Kind::kSlope && device.TheCircuit().sources[extra.index].fpga;
    if (!of_chips && (extra.kind == Kind::kSlope || extra.Own(device) != 0)) held.push_back(extra);
  }
  for (const Parameter& part : TakeEveryPart(device)) held.push_back(part);
  for (const Parameter& known : request.known) {
    if (PositionOf(held, known) < 0 && known.Own(device) != 0) held.push_back(known);
  }
  std::erase_if(held, [&](const Parameter& one) { return PositionOf(fitted, one) >= 0; });
  held.resize(std::min(held.size(), most));
  std::vector<Suspect> suspects;
  Suspect slopes{"slope"};
  for (const Parameter& parameter : held) {
    suspects.push_back({parameter.Name(device), {parameter}});
    if (parameter.kind == Kind::kSlope) slopes.parameters.push_back(parameter);
  }
  if (slopes.parameters.size() > 1) suspects.push_back(slopes);
  return suspects;
}

/// The score test of each suspect. `state` is the optimum, with the suspects as values of its own.
void Score(JointProblem& problem, const Matrix& covariance, const DeviceState& state,
           std::span<Suspect> suspects) {
  JointOptions options = problem.Options();
  for (const Suspect& suspect : suspects) {
    for (const Parameter& parameter : suspect.parameters) {
      if (PositionOf(options.extras, parameter) < 0) options.extras.push_back(parameter);
    }
  }
  JointProblem trial(state, problem.Views(), options);
  const Matrix information = trial.Information();
  const Vector gradient = trial.Gradient();
  std::vector<int> fitted;
  for (const Parameter& parameter : problem.Free())
    fitted.push_back(PositionOf(trial.Free(), parameter));
  for (size_t i = 0; i < problem.FloorChannels().size(); ++i)
    fitted.push_back(static_cast<int>(trial.Free().size() + i));
  // At the optimum the priors balance the fitted values' gradient. What is left of it is only the
  // solver's last step, which must not be held against anything.
  const Vector unsettled = gradient(fitted) + problem.PriorGradient();

  for (Suspect& suspect : suspects) {
    std::vector<int> own;
    for (const Parameter& parameter : suspect.parameters)
      own.push_back(PositionOf(trial.Free(), parameter));
    if (PositionOf(own, -1) >= 0) continue;
    const Matrix following = Product(covariance, Matrix(information(fitted, own)));
    // A part that would have to be over twice or under half its value is no likely cause.
    Matrix left = information(own, own) - Product(Matrix(information(own, fitted)), following);
    left.diagonal().array() =
        left.diagonal().array().max(0) + 1e-9 * information(own, own).diagonal().array() + 4;
    const Vector score = following.transpose() * unsettled - gradient(own);
    suspect.step = Solve(left, score);
    suspect.shifts = -following * suspect.step;
    suspect.gain = score.dot(suspect.step) / 2;
    suspect.p_value = ChiSquaredTail(2 * suspect.gain, static_cast<double>(own.size()));
  }
}

std::string Wanted(const Suspect& suspect, const Device& device) {
  if (suspect.parameters.size() > 1)
    return fmt::format("the sources' slopes changed by about {:+.2g}", suspect.step.mean());
  const Parameter& parameter = suspect.parameters[0];
  const double held = parameter.Own(device);
  const double wanted = parameter.Row().scaling == Scaling::kLinear
                            ? held + suspect.step[0]
                            : held * std::exp(std::clamp(suspect.step[0], -2.0, 2.0));
  const std::string unit = Units(device)(suspect.name);
  const int digits = std::clamp(static_cast<int>(2 - std::log10(std::abs(suspect.step[0]))), 3, 7);
  return fmt::format("{} at about {} in place of {}", suspect.name, FormatSi(wanted, unit, digits),
                     FormatSi(held, unit, digits));
}

}  // namespace

Contradiction TestHeldValues(JointProblem& problem, const CircuitRequest& request,
                             double widening) {
  Contradiction result{{}, Vector::Zero(std::ssize(problem.Variables()))};
  DeviceState state = problem.State();
  std::vector<Suspect> suspects =
      SuspectsOf(state.device, request, problem.Free(),
                 problem.Options().spice != nullptr ? kMostWithSpice : limits::kFitValues);
  if (suspects.empty()) return result;
  const Matrix covariance = problem.Covariance();
  for (auto first = suspects.begin(), last = first; first != suspects.end(); first = last) {
    for (size_t values = 0;
         last != suspects.end() && (values == 0 || values + last->parameters.size() <= kAtOnce);
         ++last)
      values += last->parameters.size();
    Score(problem, covariance, state, {first, last});
  }
  for (Suspect& suspect : suspects) suspect.p_value *= static_cast<double>(suspects.size());
  std::erase_if(suspects, [](const Suspect& suspect) { return !(suspect.p_value < kDoubt); });
  if (suspects.empty()) return result;
  std::stable_sort(suspects.begin(), suspects.end(),
                   [](const Suspect& a, const Suspect& b) { return a.gain > b.gain; });
  const double best_gain = suspects[0].gain;
  std::erase_if(suspects,
                [&](const Suspect& suspect) { return suspect.gain < kRivalShare * best_gain; });

  std::vector<std::string> others;
  for (const Suspect& suspect : suspects) {
    result.shifts = result.shifts.cwiseMax(suspect.shifts.cwiseAbs());
    if (&suspect != suspects.data()) others.push_back(suspect.name);
  }
  constexpr double kHarmlessSigmas = 2;
  const Index count = std::ssize(problem.Free());
  const Vector sigmas = widening * covariance.diagonal().head(count).cwiseSqrt();
  const bool harmful = (result.shifts.head(count).array() > kHarmlessSigmas * sigmas.array()).any();
  const bool sure = suspects[0].p_value < kContradiction;
  if (!sure) result.shifts.setZero();
  if (!sure && !harmful) return result;
  result.finding = {
      sure && harmful ? finding::kContradicted : finding::kHint,
      suspects[0].parameters.size() == 1 ? suspects[0].name : "",
      fmt::format(
          "the data fit {} better with {}{}; {}; if that cannot be, the netlist or a source's "
          "spectrum is wrong, and if it can, {} {} fits it",
          sure ? "far" : "somewhat", Wanted(suspects[0], state.device),
          others.empty() ? "" : " (or with a change in " + Listed(others, 120) + ")",
          !sure     ? "this may be chance, but would move the values by over 2 of their sigmas"
          : harmful ? "the sigmas are widened by what that would move"
                    : "that moves the values by under 2 of their sigmas",
          request.tolerances.empty() ? "--free" : "--also", suspects[0].name)};
  return result;
}

}  // namespace spu
