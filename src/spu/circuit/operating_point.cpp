#include "spu/circuit/operating_point.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/base/text.h"
#include "spu/circuit/nodal.h"
#include "spu/ngspice/cards.h"
#include "spu/ngspice/workers.h"

namespace spu {
namespace {

using Bend = OperatingPoint::Bend;
using ElementKind = Element::Kind;

/// A tangent holds if it misses its formula by less than the first share of that, or by no more
/// than rounding does, which is the second share of its terms.
constexpr double kHoldsWithin = 1e-10, kRoundingOfTerms = 1e-12, kNothing = 1e-20;
/// Rounding may keep a circuit of huge gains from that. So every few steps it is eased, up to a
/// limit.
constexpr double kEasedEachStep = 1.5, kMostEased = 1e5;
constexpr int kStepsBeforeEasing = 12;
constexpr int kMostSteps = 80, kMostStepsOfDevices = 14;
/// No circuit rests at such a voltage. It is what a current makes in the leak of a junction.
constexpr double kAbsurdVolts = 9e5;
/// Holds nodes that only capacitors reach. No current flows in it, or else there is no rest.
constexpr double kTrapSiemens = 1e-6, kLeastTrappedVolts = 1e-3;
/// A derivative below this share of its value is left out.
constexpr double kNoEffect = 1e-9;

double Finite(double x) { return std::isfinite(x) ? x : 0; }

/// The point a share of the way from one to another.
std::vector<double> Towards(const std::vector<double>& from, const std::vector<double>& to,
                            double share) {
  std::vector<double> point = to;
  for (size_t k = 0; k < point.size() && share < 1; ++k)
    point[k] = from[k] + share * (to[k] - from[k]);
  return point;
}

}  // namespace

OperatingPoint::OperatingPoint(const Network& network, const std::vector<double>& start)
    : network_(network), tangent_(network) {
  tangent_.semiconductors.clear();
  for (int index = 0; index < std::ssize(tangent_.elements); ++index) {
    Element& element = tangent_.elements[index];
    element.noises.clear();
    std::optional<Expression> formula = std::exchange(element.formula, std::nullopt);
    if (formula && element.IsSource())
      SetFormula(bends_.emplace_back(Bend{index}), std::move(*formula));
    // At rest, the value of a capacitor or an inductor is of no account.
    if (formula && !element.IsSource())
      element = {
          .kind = element.kind, .from = element.from, .to = element.to, .name = element.name};
  }
  for (const Semiconductor& part : network.semiconductors) {
    const OpaqueDevice device(part, network.celsius);
    if (!part.opaque || device.Ports().empty()) continue;
    for (const Control& port : device.Ports()) {
      bends_.push_back({.element = static_cast<int>(tangent_.elements.size()),
                        .device = static_cast<int>(devices_.size())});
      tangent_.elements.push_back({.kind = ElementKind::kCurrent,
                                   .from = port.plus,
                                   .to = port.minus,
                                   .controls = device.Ports(),
                                   .name = part.name});
    }
    devices_.push_back(device);
  }
  first_leak_ = tangent_.elements.size();
  leaking_ = NodesThatTrapCharge(network);
  Tie(0);

  // The budget of steps keeps the search for what does not exist to a few seconds.
  steps_left_ = 600'000 / (200 + static_cast<int>(tangent_.elements.size()) +
                           2000 * static_cast<int>(devices_.size())) +
                kMostSteps;
  const auto from = [&](const std::vector<double>& bias, int steps) {
    return UnlessFails([&] { return StartFrom(bias), Newton(steps); }).value_or(false);
  };
  const auto by_ngspice = [&] {
    const auto bias = UnlessFails([&] { return BiasByNgspice(); });
    steps_left_ = std::max(steps_left_, kMostSteps);
    return bias && from(*bias, kMostSteps);
  };
  const bool found = devices_.empty() ? from(start, kMostSteps) || Relax() || by_ngspice()
                                      : (!start.empty() && from(start, kMostStepsOfDevices)) ||
                                            by_ngspice() || Relax();
  if (!found)
    RefuseAt(
        restless_node_,
        "does not settle; check the supplies, and that each source has a path for its current");
  for (const int node : leaking_) {
    if (std::abs(unknowns_[node]) > kLeastTrappedVolts)
      RefuseAt(node, "is fed a direct current that has no path to ground");
  }
  if (Index node = 0; unknowns_.head(tangent_.nodes).cwiseAbs().maxCoeff(&node) > kAbsurdVolts)
    RefuseAt(
        static_cast<int>(node),
        "would be at about a million volts or more, as a current that is fed there has no path");
  FindSensitivities();
  tangent_.elements.resize(first_leak_);
}

void OperatingPoint::RefuseAt(int node, const char* cause) const {
  Refuse("the circuit has no operating point: the node {} {}", Printable(network_.NodeName(node)),
         cause);
}

void OperatingPoint::SetFormula(Bend& bend, Expression formula) const {
  bend.formula = std::move(formula);
  bend.gains.resize(tangent_.elements[bend.element].controls.size());
  for (int k = 0; k < std::ssize(bend.gains); ++k)
    bend.gains[k] = DerivativeByControl(bend.formula, k);
}

std::vector<double> OperatingPoint::Bias() const {
  std::vector<double> bias;
  for (const Bend& bend : bends_) bias.insert(bias.end(), bend.at.begin(), bend.at.end());
  return bias;
}

void OperatingPoint::StartFrom(const std::vector<double>& bias) {
  for (Bend& bend : bends_) bend.at.assign(tangent_.elements[bend.element].controls.size(), 0);
  if (bias.size() != Bias().size()) return;
  auto next = bias.begin();
  for (Bend& bend : bends_) {
    for (double& value : bend.at) value = *next++;
  }
}

std::vector<double> OperatingPoint::BiasByNgspice() const {
  NetworkCards cards(network_, "p", NetworkCards::Use::kBias);
  std::vector<std::string> nets;
  const auto net = [&](const std::string& name) {
    if (name != "0" && PositionOf(nets, name) < 0) nets.push_back(name);
    return PositionOf(nets, name);
  };
  std::vector<std::pair<int, int>> differences;
  for (const Bend& bend : bends_) {
    for (const Control& control : tangent_.elements[bend.element].controls) {
      const int plus = net(control.through >= 0 ? cards.Meter(control.through) + "#branch"
                                                : cards.Net(control.plus));
      differences.emplace_back(plus, net(cards.Net(control.minus)));
    }
  }
  const std::vector<double> values = WorkersForBias().Run(
      {.analysis = protocol::Analysis::kBias},
      {fmt::format("* spukit bias\n.temp {}\n{}.end\n", network_.celsius, cards.Text(true)),
       Join(nets, " "), true});
  if (values.size() != nets.size()) Fail("ngspice does not tell the operating point");
  std::vector<double> bias;
  for (const auto& [plus, minus] : differences)
    bias.push_back((plus < 0 ? 0 : values[plus]) - (minus < 0 ? 0 : values[minus]));
  return bias;
}

/// Leads this conductance from each node to the voltage that it has now.
void OperatingPoint::Tie(double siemens) {
  tangent_.elements.resize(first_leak_);
  for (const int node : leaking_)
    tangent_.elements.push_back({.from = {node}, .value = 1 / kTrapSiemens});
  for (int node = 0; node < tangent_.nodes && siemens > 0; ++node)
    tangent_.elements.push_back({ElementKind::kCurrent,
                                 {node},
                                 {},
                                 -siemens * unknowns_[node],
                                 {{{node}, {}, -1, siemens}}});
}

void OperatingPoint::SetTangents() {
  for (size_t b = 0; b < bends_.size(); ++b) {
    Bend& bend = bends_[b];
    const bool first_port = bend.device >= 0 && (b == 0 || bends_[b - 1].device != bend.device);
    if (first_port && devices_[bend.device].MoveTo(bend.at)) {
      for (size_t port = 0; port < bend.at.size(); ++port)
        SetFormula(bends_[b + port], devices_[bend.device].Current(static_cast<Index>(port)));
    }
    Element& element = tangent_.elements[bend.element];
    double level = Finite(ValueOf(bend.formula, bend.at));
    for (size_t k = 0; k < bend.at.size(); ++k) {
      element.controls[k].gain = Finite(ValueOf(bend.gains[k], bend.at));
      level -= element.controls[k].gain.value * bend.at[k];
    }
    element.value = level;
  }
}

void OperatingPoint::Solve() {
  NodalEquations equations(tangent_);
  ComplexMatrix drives = equations.ConstantDrives(Vector::NullaryExpr(
      std::ssize(tangent_.elements), [&](Index i) { return tangent_.elements[i].value.value; }));
  equations.Factor(kRestingS);
  equations.Solve(drives);
  branches_ = equations.Branches();
  const Vector before = std::exchange(unknowns_, drives.real());
  if (before.size() > 0)
    (unknowns_ - before).head(tangent_.nodes).cwiseAbs().maxCoeff(&restless_node_);
}

template <typename Column>
double OperatingPoint::Read(const Control& control, const Column& unknowns) const {
  return control.through >= 0 ? unknowns[branches_[control.through]]
                              : Incidence{control.plus, control.minus}.Of(unknowns);
}

std::vector<double> OperatingPoint::ValuesOf(const std::vector<Control>& controls) const {
  std::vector<double> values;
  values.reserve(controls.size());
  for (const Control& control : controls) values.push_back(Read(control, unknowns_));
  return values;
}

/// SPICE limits the step of a junction's voltage. This does that for any formula: its controls move
/// only until it has changed a few times as much as its tangent has promised. That climbs an
/// exponential by its logarithm, and stops on the steep part of a limiter.
double OperatingPoint::Advance(Bend& bend) const {
  constexpr double kOvershoot = 3, kFreeVolts = 1e-3, kFreeAmperes = 1e-9;
  constexpr int kMostHalvings = 60;
  const Element& tangent = tangent_.elements[bend.element];
  const std::vector<double> goal = ValuesOf(tangent.controls);
  double promised = tangent.value.value, terms = 0;
  for (size_t k = 0; k < goal.size(); ++k) {
    promised += tangent.controls[k].gain.value * goal[k];
    // A difference of two voltages has the rounding of each.
    const Control& control = tangent.controls[k];
    terms += std::abs(tangent.controls[k].gain.value) *
             (std::abs(goal[k]) + std::abs(Read({control.plus, {}, control.through}, unknowns_)));
  }
  const double before = Finite(ValueOf(bend.formula, bend.at)), after = ValueOf(bend.formula, goal);
  const double allowed = kOvershoot * std::abs(promised - before) + std::abs(before) / 2 +
                         (tangent.kind == ElementKind::kVoltage ? kFreeVolts : kFreeAmperes);
  double near = 0, far = 1, excess = std::abs(after - before) / allowed;
  for (int halving = 0; !(excess <= 2) && halving < kMostHalvings; ++halving) {
    const double middle = (near + far) / 2;
    const double there =
        std::abs(ValueOf(bend.formula, Towards(bend.at, goal, middle)) - before) / allowed;
    (there <= 1 ? near : far) = middle;
    if (!(there <= 1)) excess = there;
  }
  // Where a formula has no value, it is not stepped into, unless it has none here either.
  bend.at =
      Towards(bend.at, goal,
              std::isfinite(excess) || !std::isfinite(ValueOf(bend.formula, bend.at)) ? far : near);
  const double miss = std::abs(after - promised) /
                      (kHoldsWithin * std::abs(promised) + kRoundingOfTerms * terms + kNothing);
  return std::isfinite(miss) ? miss : std::numeric_limits<double>::infinity();
}

/// A device's polynomials hold only nearby, so its step is limited by their curvature.
double OperatingPoint::AdvanceDevices() {
  constexpr double kFreeVolts = 0.25, kNearVolts = 5e-4;
  double worst = 0;
  for (auto first = std::ranges::find(bends_, 0, &Bend::device); first != bends_.end();) {
    const std::vector<double> from = first->at,
                              goal = ValuesOf(tangent_.elements[first->element].controls);
    const std::span ports(first, from.size());
    double share = 1, farthest = 0;
    for (size_t k = 0; k < from.size(); ++k) {
      const double step = goal[k] - from[k];
      farthest = std::max(farthest, std::abs(step));
      share = std::min(share, std::max(kFreeVolts, 0.7 * std::abs(from[k])) / std::abs(step));
      std::vector<double> nudged = from;
      nudged[k] += std::copysign(kNearVolts, step);
      for (const Bend& port : ports) {
        // The number of e-folds by which the step would raise a gain.
        const double growth =
            Finite(ValueOf(port.gains[k], nudged) / ValueOf(port.gains[k], from) - 1) *
            std::abs(step) / kNearVolts;
        if (growth > 1)
          share = std::min(share, std::max(std::log1p(growth) / growth, 0.05 / std::abs(step)));
      }
    }
    for (Bend& port : ports) {
      worst = std::max(worst, Advance(port));
      port.at = Towards(from, goal, share);
    }
    if (farthest > kNearVolts) worst = std::numeric_limits<double>::infinity();
    first += std::ssize(ports);
  }
  return worst;
}

bool OperatingPoint::Newton(int most_steps) {
  for (int step = 0; step < most_steps && steps_left_-- > 0; ++step) {
    CheckInterrupt();
    SetTangents();
    Solve();
    if (!unknowns_.allFinite()) return false;
    double worst = AdvanceDevices();
    for (Bend& bend : bends_) worst = std::max(worst, bend.device < 0 ? Advance(bend) : 0);
    if (worst <= std::clamp(std::pow(kEasedEachStep, step - kStepsBeforeEasing), 1.0, kMostEased))
      return true;
  }
  return false;
}

/// Lets the circuit settle as if each node had a capacitor, in ever longer steps of time (Kelley
/// and Keyes, Convergence analysis of pseudo-transient continuation, 1998).
bool OperatingPoint::Relax() {
  constexpr double kFirstSiemens = 1, kLastSiemens = 1e-13, kMostSiemens = 1e6;
  constexpr int kStepsEach = 25;
  StartFrom({});
  unknowns_.setZero(NodalEquations(tangent_).Size());
  bool rests = false;
  for (double siemens = kFirstSiemens; !rests && steps_left_ > 0 && siemens < kMostSiemens;) {
    const std::vector<double> bias = Bias();
    const Vector before = unknowns_;
    Tie(siemens < kLastSiemens ? 0 : siemens);
    if (UnlessFails([&] { return Newton(kStepsEach); }).value_or(false)) {
      rests = siemens < kLastSiemens;
      siemens /= 5;
      continue;
    }
    // Equations that have no solution without the ties leave the node that has drifted furthest.
    if (siemens < kLastSiemens) before.head(tangent_.nodes).cwiseAbs().maxCoeff(&restless_node_);
    if (siemens < kLastSiemens && steps_left_ < kStepsEach) steps_left_ = 0;
    StartFrom(bias);
    unknowns_ = before;
    siemens *= 12;
  }
  Tie(0);
  return rests;
}

void OperatingPoint::FindSensitivities() {
  SetTangents();
  for (size_t b = 0, port = 0; b < bends_.size(); ++b) {
    Bend& bend = bends_[b];
    port = b > 0 && bends_[b - 1].device == bend.device ? port + 1 : 0;
    if (bend.device >= 0 && port == 0) devices_[bend.device].FollowParameters(bend.at);
    if (bend.device >= 0) SetFormula(bend, devices_[bend.device].Current(static_cast<Index>(port)));
    const Expression value = Substituted(bend.formula, [&](const Expression& leaf) {
      return leaf.IsNumber() ? leaf : Expression::Number(ValueOf(leaf, bend.at));
    });
    tangent_.elements[bend.element].value.slopes = value.number.slopes;
  }
  // With G x = b, a parameter moves x by G⁻¹ (db - dG x).
  NodalEquations equations(tangent_);
  std::map<ParameterKey, ComplexVector> moved;
  const auto add = [&](const Dual& number, const Incidence& place, double factor) {
    for (const auto& [key, slope] : number.slopes) {
      if (slope * factor != 0)
        place.AddTo(moved.try_emplace(key, ComplexVector::Zero(equations.Size())).first->second,
                    slope * factor);
    }
  };
  for (const NodalEquations::Term& term : equations.Terms()) {
    if (!term.stores) add(term.weight, term.row, -term.column.Of(unknowns_));
  }
  for (int index = 0; index < std::ssize(tangent_.elements); ++index) {
    if (tangent_.elements[index].IsSource())
      add(tangent_.elements[index].value, equations.DriveOf(index), 1);
  }
  for (const Bend& bend : bends_) tangent_.elements[bend.element].value.slopes.clear();
  if (moved.empty()) return;
  ComplexMatrix columns(equations.Size(), moved.size());
  for (const auto& [key, column] : moved) {
    columns.col(std::ssize(keys_)) = column;
    keys_.push_back(key);
  }
  equations.Factor(kRestingS);
  equations.Solve(columns);
  sensitivities_ = columns.real();
}

Dual OperatingPoint::At(const Expression& formula, const std::vector<Control>& controls) const {
  // While the formula is worked out, each control is a parameter with a key from this one up.
  constexpr ParameterKey kFirstControl = std::numeric_limits<ParameterKey>::min();
  if (formula.IsNumber()) return formula.number;
  const std::vector<double> values = ValuesOf(controls);
  const Dual own =
      Substituted(formula, [&](const Expression& leaf) {
        if (leaf.kind == Expression::Kind::kControl)
          return Expression::Number(Dual(values[leaf.index], kFirstControl + leaf.index, 1));
        return leaf.IsNumber() ? leaf : Expression::Number(ValueOf(leaf, {}));
      }).number;
  Dual whole = own.value;
  Vector through_bias = Vector::Zero(std::ssize(keys_));
  for (const auto& [key, slope] : own.slopes) {
    if (Finite(slope) == 0) continue;
    if (key >= kFirstControl + std::ssize(controls)) {
      whole.slopes.emplace_back(key, slope);
      continue;
    }
    for (Index p = 0; p < through_bias.size(); ++p)
      through_bias[p] += slope * Read(controls[key - kFirstControl], sensitivities_.col(p));
  }
  Dual moved;
  for (Index p = 0; p < through_bias.size(); ++p) {
    if (std::abs(through_bias[p]) > kNoEffect * std::abs(own.value))
      moved.slopes.emplace_back(keys_[p], through_bias[p]);
  }
  moved.value = own.value;
  return std::move(moved.AddSlopes(1, whole));
}

}  // namespace spu
