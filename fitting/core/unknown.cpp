#include "fitting/core/unknown.h"

namespace spu {
namespace {

/// No step may take a logarithm further than this, so that values stay finite.
constexpr double kFarthest = 30;

}  // namespace

double Prior::Distance(double value) const {
  return power == 0 ? std::log(value / centre) : std::pow(value, power) - std::pow(centre, power);
}

double Prior::ValueAt(double distance) const {
  return power == 0 ? centre * std::exp(distance)
                    : std::pow(std::pow(centre, power) + distance, 1 / power);
}

double Unknown::After(double from, double steps) const {
  if (scaling == Scaling::kLinear) return from + unit * steps;
  if (scaling == Scaling::kReciprocal) return from / (1 + unit * steps);
  const double factor = std::exp(std::clamp(unit * steps, -kFarthest, kFarthest));
  if (scaling == Scaling::kLogarithm) return from * factor;
  const double leakage = 1 / std::abs(from) - 1;
  return std::copysign(1 / (1 + leakage * factor), from);
}

double Unknown::SlopeAfter(double from, double steps) const {
  if (scaling == Scaling::kReciprocal) return -unit / (1 + unit * steps);
  return scaling == Scaling::kLeakage ? unit * (std::abs(After(from, steps)) - 1) : unit;
}

double Unknown::SlopeOfPrior(double value) const {
  const double power = prior.value().power;
  if (scaling == Scaling::kLinear)
    return power == 0 ? 1 / value : power * std::pow(value, power - 1);
  return power == 0 ? 1 : power * std::pow(value, power);
}

Unknown LinearFlaw(ParameterKey key, std::string name, std::string group, double sigma,
                   double widest, double unit) {
  return {.key = key,
          .scaling = Scaling::kLinear,
          .unit = unit,
          .prior = Prior{0, sigma, 1},
          .name = std::move(name),
          .role = Unknown::Role::kFlaw,
          .hypothesis = {std::move(group), Hypothesis::Status::kHeld, widest}};
}

}  // namespace spu
