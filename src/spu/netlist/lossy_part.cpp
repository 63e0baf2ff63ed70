#include "spu/netlist/lossy_part.h"

#include <cmath>

#include "spu/base/pi.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

using ElementKind = Element::Kind;

/// With relaxations this factor apart, the loss ripples by 1.6%.
constexpr double kWidestSpacing = 6.1;
constexpr double kFaintLoss = 1e-7;

struct Relaxation {
  double hz;
  /// Its share of the part's value, for a loss angle of 1.
  double strength;
};

std::vector<Relaxation> RelaxationsIn(double low_hz, double high_hz) {
  const double span = std::log(high_hz / low_hz);
  const int steps = std::max(1, static_cast<int>(std::ceil(span / std::log(kWidestSpacing))));
  const double spacing = std::exp(span / steps);
  std::vector<Relaxation> all;
  for (int k = 0; k <= steps; ++k) {
    // The two at the ends stand for all that would lie beyond them.
    const double weight = k == 0 || k == steps ? spacing / (spacing - 1) : 1;
    all.push_back({low_hz * std::pow(spacing, k), weight * 2 / kPi * std::log(spacing)});
  }
  return all;
}

}  // namespace

LossyPart::LossyPart(Element::Kind kind, const Dual& value, const Losses& losses)
    : own{kind, 0, 1, value} {
  if (losses.parallel_f.value != 0)
    others.push_back({ElementKind::kCapacitor, 0, 1, losses.parallel_f});
  if (losses.series_ohm.value != 0) {
    own.from = nodes++;
    others.push_back({ElementKind::kResistor, 0, own.from, losses.series_ohm});
  }
  if (losses.loss_angle.value == 0) return;
  // A loss that is only being tested is so faint that it adds nothing to the derivatives by the
  // part's value, and working those out would take long.
  const Dual whole = losses.loss_angle.value < kFaintLoss ? Dual(value.value) : value;
  const double middle_hz = std::sqrt(losses.low_hz * losses.high_hz);
  for (const Relaxation& one : RelaxationsIn(losses.low_hz, losses.high_hz)) {
    const Dual share = whole * losses.loss_angle * one.strength;
    own.value = own.value - share / (1 + std::pow(middle_hz / one.hz, 2));
    const int inner = nodes++;
    if (kind == ElementKind::kCapacitor) {
      others.push_back({ElementKind::kResistor, own.from, inner, 1 / (kTwoPi * one.hz * share)});
      others.push_back({kind, inner, own.to, share});
    } else {
      others.push_back({ElementKind::kResistor, own.from, inner, kTwoPi * one.hz * share});
      others.push_back({kind, own.from, inner, share});
      own.from = inner;
    }
  }
}

void AddLosses(int element, const LossyPart::Losses& losses, Network& network) {
  Element& ideal = network.elements[element];
  const LossyPart part(ideal.kind, ideal.value, losses);
  std::vector<Terminal> nodes = {ideal.from, ideal.to};
  while (std::ssize(nodes) < part.nodes) nodes.push_back(network.AddNode());
  ideal.from = nodes[part.own.from];
  ideal.value = part.own.value;
  const std::string name = ideal.name + ".loss";
  for (const LossyPart::Branch& one : part.others)
    network.elements.push_back(
        {.kind = one.kind,
         .from = nodes[one.from],
         .to = nodes[one.to],
         .value = one.value,
         .name = name,
         .kelvin = one.kind == ElementKind::kResistor ? network.celsius + kZeroCelsius : 0});
}

}  // namespace spu
