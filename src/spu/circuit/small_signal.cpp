#include "spu/circuit/small_signal.h"

#include <algorithm>
#include <cmath>
#include <memory>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/circuit/operating_point.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

using ElementKind = Element::Kind;

Expression LaplaceVariable() { return {Expression::Kind::kName, {}, "s"}; }

class Linearizer {
 public:
  Linearizer(const Network& drawn, const std::vector<double>& start)
      : drawn_(drawn), rest_(drawn, start) {
    small_.network = rest_.Tangent();
    for (const OperatingPoint::Bend& bend : rest_.Bends()) SetGains(bend);
    for (int index = 0; index < std::ssize(drawn.elements); ++index) {
      const Element& element = drawn.elements[index];
      if (element.formula && !element.IsSource()) SetStore(index);
      for (const Noise& noise : element.noises) AddNoise(element, noise, element.controls);
    }
    for (const OpaqueDevice& device : rest_.Devices()) {
      AddChargesOf(device);
      AddCurvesOf(device);
    }
    first_of_noise_ = small_.network.elements.size();
    for (const OpaqueDevice& device : rest_.Devices()) AddNoiseOf(device);
  }

  SmallSignal Take(Network& drawn) {
    const std::vector<Element>& elements = small_.network.elements;
    drawn.nodes = small_.network.nodes;
    drawn.elements.insert(drawn.elements.end(),
                          elements.begin() + static_cast<Index>(first_of_noise_), elements.end());
    return std::move(small_);
  }

 private:
  Dual At(const Expression& formula, const std::vector<Control>& controls,
          const std::string& name) const {
    Dual value = rest_.At(formula, controls);
    // A product of 0 and an infinite slope has no value, and is taken for 0.
    if (std::isnan(value.value)) return 0;
    if (std::isinf(value.value))
      Refuse("{} has an infinite slope at its operating point", Printable(name));
    return value;
  }

  /// A formula that still follows the frequency once the controls are at rest.
  std::shared_ptr<const Expression> TransferOf(const Expression& formula,
                                               const std::vector<Control>& controls) const {
    const std::vector<double> values = rest_.ValuesOf(controls);
    return std::make_shared<const Expression>(Substituted(formula, [&](const Expression& leaf) {
      const bool stays = leaf.IsNumber() || leaf.FollowsFrequency();
      return stays ? leaf : Constant(ValueOf(leaf, values));
    }));
  }

  void AddCurve(int element, bool is_charge, const Expression& formula,
                const std::vector<Expression>& gains, const std::vector<Control>& controls) {
    if (formula.name == "laplace") return;
    const std::vector<double> at = rest_.ValuesOf(controls);
    const Vector slopes =
        Vector::NullaryExpr(std::ssize(at), [&](Index k) { return ValueOf(gains[k], at); });
    const Element& place = drawn_.elements[element];
    small_.curves.push_back({place.name, place.from, place.to, element, is_charge, controls,
                             [formula, at, slopes](const Matrix& offsets) -> Vector {
                               const Eigen::Map<const Vector> rest(at.data(), std::ssize(at));
                               return Vector::NullaryExpr(offsets.cols(), [&](Index j) {
                                 const Vector moved = rest + offsets.col(j);
                                 return ValueOf(formula, {moved.data(), at.size()}) -
                                        ValueOf(formula, at) - slopes.dot(offsets.col(j));
                               });
                             },
                             formula, at});
  }

  /// The current into each pin, which leaves by the emitter or the source.
  void AddCurvesOf(const OpaqueDevice& device) {
    const auto part = std::make_shared<const Semiconductor>(device.Part());
    const std::vector<Control>& ports = device.Ports();
    const std::vector<double> at = rest_.ValuesOf(ports);
    const Index n = std::ssize(ports);
    const Vector rest = Eigen::Map<const Vector>(at.data(), n);
    Matrix slopes(n, n);
    auto bend = std::ranges::find(rest_.Bends(), &device - rest_.Devices().data(),
                                  &OperatingPoint::Bend::device);
    for (Index i = 0; i < n; ++i, ++bend) {
      for (Index k = 0; k < n; ++k) slopes(i, k) = ValueOf(bend->gains[k], at);
    }
    const Terminal common = part->pins[std::min<size_t>(2, part->pins.size() - 1)];
    for (Index port = 0; port <= n; ++port) {
      const Terminal pin = port < n ? ports[port].plus : ports[0].minus;
      const Vector shares =
          port < n ? Vector::Unit(n, port).eval() : Vector::Constant(n, -1).eval();
      const auto departure = [part, shares, rest, slopes,
                              celsius = drawn_.celsius](const Matrix& offsets) -> Vector {
        Matrix points(rest.size(), offsets.cols() + 1);
        points << rest, offsets.colwise() + rest;
        const Matrix currents = OpaqueDevice(*part, celsius).ExactCurrents(points);
        const Matrix beyond =
            (currents.rightCols(offsets.cols()) - slopes.lazyProduct(offsets)).colwise() -
            currents.col(0);
        return beyond.transpose() * shares;
      };
      if (pin != common)
        small_.curves.push_back({device.Name(), pin, common, -1, false, ports, departure});
    }
  }

  void SetGains(const OperatingPoint::Bend& bend) {
    Element& source = small_.network.elements[bend.element];
    const std::vector<Control> controls = source.controls;
    const bool filters = bend.formula.name == "laplace";
    const auto shared = filters ? TransferOf(bend.formula.operands[1], controls) : nullptr;
    if (bend.device < 0) AddCurve(bend.element, false, bend.formula, bend.gains, controls);
    source.controls.clear();
    for (int k = 0; k < std::ssize(controls); ++k) {
      Control control = controls[k];
      if (filters) {
        control.gain = At(DerivativeByControl(bend.formula.operands[0], k), controls, source.name);
        control.transfer = shared;
      } else if (bend.device >= 0) {
        const Index port =
            std::ranges::find(controls, source.from, &Control::plus) - controls.begin();
        control.gain = At(DerivativeByControl(rest_.Devices()[bend.device].SmallCurrent(port), k),
                          controls, source.name);
      } else if (bend.gains[k].FollowsFrequency()) {
        control.gain = 1;
        control.transfer = TransferOf(bend.gains[k], controls);
      } else {
        control.gain = At(bend.gains[k], controls, source.name);
      }
      // The level must still give the operating point.
      if (bend.device >= 0)
        source.value.value += (controls[k].gain.value - control.gain.value) * bend.at[k];
      if (!Constant(control.gain).IsZero()) source.controls.push_back(std::move(control));
    }
  }

  /// A capacitor for each control that a charge follows.
  void AddCharge(const Element& place, const std::vector<Expression>& gains) {
    for (size_t k = 0; k < gains.size(); ++k) {
      const Control& control = place.controls[k];
      Element held{.kind = ElementKind::kCapacitor,
                   .from = place.from,
                   .to = place.to,
                   .value = At(gains[k], place.controls, place.name),
                   .name = place.name};
      if (control.through >= 0 || control.plus != place.from || control.minus != place.to)
        held.controls = {control};
      if (held.value.value != 0) small_.network.elements.push_back(std::move(held));
    }
  }

  static std::vector<Expression> GainsOf(const Expression& formula, size_t controls) {
    std::vector<Expression> gains(controls);
    for (int k = 0; k < std::ssize(gains); ++k) gains[k] = DerivativeByControl(formula, k);
    return gains;
  }

  /// A capacitor or an inductor whose value or whose charge is a formula.
  void SetStore(int index) {
    const Element& drawn = drawn_.elements[index];
    const Expression& formula = drawn.formula.value();
    Element& element = small_.network.elements[index];
    const bool capacitor = drawn.kind == ElementKind::kCapacitor;
    const Control own =
        capacitor ? Control{drawn.from, drawn.to, -1, 1} : Control{{}, {}, index, 1};
    element.kind = capacitor ? ElementKind::kCurrent : ElementKind::kVoltage;
    if (drawn.holds_charge) {
      const std::vector<Expression> gains = GainsOf(formula, drawn.controls.size());
      AddCurve(index, true, formula, gains, drawn.controls);
      AddCharge(drawn, gains);
    } else if (formula.FollowsFrequency()) {
      element.controls = {own};
      element.controls[0].transfer = TransferOf(LaplaceVariable() * formula, drawn.controls);
    } else if (const Dual value = At(formula, drawn.controls, drawn.name); value.value != 0) {
      element.kind = drawn.kind;
      element.value = value;
      // What it stores is half of its value's change times its signal's, beyond its tangent.
      std::vector<Control> controls = drawn.controls;
      const int position = AddControl(own, controls);
      const Expression signal = Expression{Expression::Kind::kControl, {}, "", "", {}, position} -
                                Constant(rest_.ValuesOf({own})[0]);
      const Expression stored = (formula + Constant(value)) * signal / Constant(2);
      AddCurve(index, true, stored, GainsOf(stored, controls.size()), controls);
      small_.curves.back().formula.reset();
    }
  }

  void AddNoise(const Element& place, const Noise& noise, const std::vector<Control>& controls) {
    if (Dual power = At(noise.power, controls, place.name); power.value > 0)
      small_.noises.push_back({place.name, place.from, place.to, std::move(power), noise.slope});
  }

  void AddChargesOf(const OpaqueDevice& device) {
    const std::vector<Control>& ports = device.Ports();
    for (Index k = 0; k < std::ssize(ports); ++k)
      AddCharge(
          {.from = ports[k].plus, .to = ports[k].minus, .controls = ports, .name = device.Name()},
          GainsOf(device.Charge(k), ports.size()));
  }

  /// Each source flows through 1 Ω at a node of its own, which the ports follow.
  void AddNoiseOf(const OpaqueDevice& device) {
    Network& network = small_.network;
    for (const auto& [shares, noise] : device.Noises()) {
      const Element place{.from = network.AddNode(), .value = 1, .name = device.Name()};
      network.elements.push_back(place);
      AddNoise(place, noise, device.Ports());
      for (Index k = 0; k < shares.size(); ++k)
        network.elements.push_back({.kind = ElementKind::kCurrent,
                                    .from = device.Ports()[k].plus,
                                    .to = device.Ports()[k].minus,
                                    .controls = {{place.from, {}, -1, shares[k]}},
                                    .name = device.Name()});
    }
  }

  const Network& drawn_;
  OperatingPoint rest_;
  SmallSignal small_;
  size_t first_of_noise_ = 0;
};

}  // namespace

std::vector<int> BentControls(const Curve& curve) {
  std::vector<int> bent;
  for (int k = 0; k < std::ssize(curve.controls); ++k) {
    if (!curve.formula || !DerivativeByControl(*curve.formula, k).IsNumber()) bent.push_back(k);
  }
  return bent;
}

bool NeedsLinearizing(const Network& network) {
  return !network.IsPlain() || std::ranges::any_of(network.elements, [](const Element& one) {
    return !one.noises.empty();
  });
}

SmallSignal Linearize(Network& drawn, const Netlist* netlist) {
  const auto as_written = [&] {
    const auto bias = UnlessFails([&] {
      const Network network = Expand(*netlist, {});
      return OperatingPoint(network, {}).Bias();
    });
    return bias.value_or(std::vector<double>());
  };
  return Linearizer(drawn,
                    netlist != nullptr ? netlist->UsualBias(as_written) : std::vector<double>())
      .Take(drawn);
}

}  // namespace spu
