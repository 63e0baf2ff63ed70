#include "spu/netlist/element_builder.h"

#include <algorithm>
#include <cmath>

#include "spu/base/indices.h"
#include "spu/base/text.h"

namespace spu {
namespace {

using Form = Expression::Kind;
using ElementKind = Element::Kind;

/// constant + Σ gain · control. Returns false, with `element` spoilt, if the formula is not that.
bool AddLinear(const Expression& formula, const Dual& factor, Element& element) {
  if (formula.IsNumber() || formula.kind == Form::kControl) {
    Dual& sum = formula.IsNumber() ? element.value : element.controls[formula.index].gain;
    sum = sum + (formula.IsNumber() ? factor * formula.number : factor);
    return true;
  }
  if (formula.kind != Form::kCall) return false;
  const Expression &first = formula.operands.front(), &last = formula.operands.back();
  if (formula.name == "neg") return AddLinear(first, -factor, element);
  if (formula.name == "+" || formula.name == "-") {
    return AddLinear(first, factor, element) &&
           AddLinear(last, formula.name == "+" ? factor : -factor, element);
  }
  if (formula.name == "*" && first.IsNumber())
    return AddLinear(last, factor * first.number, element);
  if (formula.name == "*" && last.IsNumber())
    return AddLinear(first, factor * last.number, element);
  return formula.name == "/" && last.IsNumber() && AddLinear(first, factor / last.number, element);
}

}  // namespace

void SetOutput(Expression output, Element& source) {
  if (!AddLinear(output, 1, source)) {
    source.value = 0;
    for (Control& control : source.controls) control.gain = 0;
    source.formula = std::move(output);
    return;
  }
  double sum = source.value.value;
  for (const Control& control : source.controls) sum += control.gain.value;
  if (!std::isfinite(sum)) Refuse("its value is {}", sum);
}

ElementBuilder::ElementBuilder(Site site, Network& network)
    : site_(std::move(site)), network_(network), first_element_(network.elements.size()) {
  // A model's m is something of its own, such as a junction's grading.
  const Assignment* copies = FindAssignment(site_.card.options, "m");
  copies_ = site_.copies;
  if (copies != nullptr)
    copies_ =
        copies_ * site_.resolve("copies", copies->formula, NamedValue::Kind::kParameter, "").number;
  if (!(copies_.value > 0 && std::isfinite(copies_.value))) Refuse("m= must be positive");
  noiseless_ = Flag("noiseless") || site_.card.noiseless;
}

void ElementBuilder::Place(Site site, Network& network) {
  const Composite composite{site.name, site.pins, site.through};
  ElementBuilder device(std::move(site), network);
  device.site_.card.type->load(device);
  if (device.semiconductor_ >= 0) return;
  if (device.HasOthers())
    Refuse("spukit does not know what '{}=' does to this element", Printable(device.Others()[0]));
  if (!device.keeps_card_) network.composites.push_back(composite);
}

const Assignment* ElementBuilder::Stated(const std::string& key) const {
  const Assignment* own = key == "m" ? nullptr : FindAssignment(site_.card.options, key);
  return own != nullptr || !site_.card.model ? own
                                             : FindAssignment(site_.card.model->parameters, key);
}

bool ElementBuilder::Has(const std::string& key) const { return Stated(key) != nullptr; }

std::vector<std::string> ElementBuilder::Others() const {
  std::vector<std::string> others;
  const auto add = [&](const Assignments& all) {
    for (const Assignment& one : all) {
      if (!asked_.contains(Lower(one.name)) && !one.formula.IsZero() &&
          (&all != &site_.card.options || Lower(one.name) != "m"))
        others.push_back(one.name);
    }
  };
  add(site_.card.options);
  if (site_.card.model) add(site_.card.model->parameters);
  return others;
}

Expression ElementBuilder::Resolved(const std::string& key, const Dual& otherwise,
                                    NamedValue::Kind kind, const std::string& unit) {
  if (const auto known = asked_.find(key); known != asked_.end()) return known->second;
  const Assignment* stated = Stated(key);
  if (stated == nullptr && unit.empty()) return Constant(otherwise);
  return asked_[key] = site_.resolve(key, stated != nullptr ? stated->formula : Constant(otherwise),
                                     kind, unit);
}

Dual ElementBuilder::Varied(const std::string& key, const Dual& otherwise, const std::string& unit,
                            NamedValue::Kind kind) {
  Expression value = Resolved(key, otherwise, kind, unit);
  if (!value.IsNumber()) Refuse("'{}=' must be a constant", key);
  return std::move(value.number);
}

Dual ElementBuilder::Number(const std::string& key, const Dual& otherwise) {
  return Varied(key, otherwise, "");
}

Dual ElementBuilder::Listed(const std::string& key, const Dual& otherwise) {
  if (!Has(key))
    asked_[key] = site_.resolve(key, Constant(otherwise), NamedValue::Kind::kParameter, "");
  return Number(key);
}

Expression ElementBuilder::Formula(const std::string& key, const Dual& otherwise) {
  return Resolved(key, otherwise, NamedValue::Kind::kParameter, "");
}

double ElementBuilder::Kelvin() { return Number("temp", network_.celsius).value + kZeroCelsius; }
double ElementBuilder::NominalKelvin() {
  return Number("tnom", site_.nominal_celsius).value + kZeroCelsius;
}

Terminal ElementBuilder::InnerNode(const std::string& name) {
  return network_.AddNode(site_.name + "." + name);
}

Expression ElementBuilder::Followed(const Control& control) {
  return {Form::kControl, {}, "", "", {}, AddControl(control, controls_)};
}

Expression ElementBuilder::Volts(Terminal plus, Terminal minus) { return Followed({plus, minus}); }

Expression ElementBuilder::SensedAmperes() { return Followed({.through = site_.through}); }

Element& ElementBuilder::Add(Element::Kind kind, Terminal from, Terminal to) {
  Element& element = network_.elements.emplace_back(
      Element{.kind = kind, .from = from, .to = to, .name = site_.name});
  if (semiconductor_ >= 0) {
    network_.semiconductors[semiconductor_].opaque = false;
    element.stood_for = network_.semiconductors[semiconductor_].used;
  }
  return element;
}

void ElementBuilder::Current(Terminal from, Terminal to, const Expression& amperes) {
  Element& element = Add(ElementKind::kCurrent, from, to);
  if (!amperes.IsNumber()) element.controls = controls_;
  SetOutput(amperes.name == "laplace"
                ? Apply("laplace", {Constant(copies_) * amperes.operands[0], amperes.operands[1]})
                : Constant(copies_) * amperes,
            element);
}

void ElementBuilder::Voltage(Terminal plus, Terminal minus, const Expression& volts) {
  Element& element = Add(ElementKind::kVoltage, plus, minus);
  element.controls = controls_;
  SetOutput(volts, element);
}

void ElementBuilder::Charge(Terminal plus, Terminal minus, const Expression& coulombs) {
  if (!coulombs.FollowsSignal()) return;
  Element& element = Add(ElementKind::kCapacitor, plus, minus);
  element.controls = controls_;
  element.formula = Constant(copies_) * coulombs;
  element.holds_charge = true;
}

void ElementBuilder::NoiseCurrent(Terminal from, Terminal to, const Expression& power,
                                  double slope) {
  if (noiseless_ || power.IsZero() || from == to) return;
  const auto last = [&]() -> Element& { return network_.elements.back(); };
  const bool shares = network_.elements.size() > first_element_ &&
                      last().kind == ElementKind::kCurrent && last().from == from &&
                      last().to == to;
  if (!shares) Add(ElementKind::kCurrent, from, to);
  // The controls that it has are the first of the device's.
  if (power.FollowsSignal())
    last().controls.insert(last().controls.end(), controls_.begin() + std::ssize(last().controls),
                           controls_.end());
  last().noises.push_back({Constant(copies_) * power, slope});
}

void ElementBuilder::Resistor(Terminal from, Terminal to, const Dual& ohms, bool noisy) {
  if (!(ohms.value > 0)) Refuse("a resistance of it is {:g}, and must be positive", ohms.value);
  const double kelvin = noisy && !noiseless_ ? Kelvin() : 0;
  Element& element = Add(ElementKind::kResistor, from, to);
  element.value = ohms / copies_;
  element.kelvin = kelvin;
}

void ElementBuilder::Capacitor(Terminal from, Terminal to, const Dual& farads) {
  if (farads.value != 0) Add(ElementKind::kCapacitor, from, to).value = farads * copies_;
}

void ElementBuilder::ResistorAhead(size_t pin, const Dual& ohms) {
  if (ohms.value == 0) return;
  const Terminal inner = InnerNode(fmt::format("behind{}", pin + 1));
  Resistor(site_.pins[pin], inner, ohms, true);
  site_.pins[pin] = inner;
}

void ElementBuilder::ForNgspice(const std::string& model_type, InNgspice used) {
  Semiconductor added{Lower(site_.card.name)[0], site_.name, site_.pins, site_.through, model_type};
  added.used = used;
  const auto number = [&](const std::string& key) {
    const auto replaced = replaced_.find(key);
    return replaced != replaced_.end() ? replaced->second : Number(key);
  };
  std::set<std::string> of_model;
  for (const Assignment& one : site_.card.model.value().parameters)
    of_model.insert(Lower(one.name));
  for (const auto& entry : asked_) {
    if (FindAssignment(site_.card.options, entry.first) == nullptr) of_model.insert(entry.first);
  }
  for (const auto& entry : replaced_) of_model.insert(entry.first);
  for (const std::string& key : of_model) added.model.emplace_back(key, number(key));
  if (!of_model.contains("tnom") && used == InNgspice::kAlways &&
      site_.nominal_celsius != Netlist::kUsualCelsius)
    added.model.emplace_back("tnom", site_.nominal_celsius);
  for (const Assignment& usual :
       added.letter == 'm' && model_type != "vdmos" ? site_.mos_defaults : Assignments()) {
    if (FindAssignment(site_.card.options, usual.name) == nullptr)
      added.options.emplace_back(usual.name, usual.formula.number);
  }
  for (const Assignment& one : site_.card.options) {
    if (Lower(one.name) != "m")
      added.options.emplace_back(Lower(one.name), Number(Lower(one.name)));
  }
  if (copies_.value != 1) added.options.emplace_back("m", copies_);
  semiconductor_ = static_cast<int>(network_.semiconductors.size());
  network_.semiconductors.push_back(std::move(added));
}

void ElementBuilder::AlsoForNgspice(char letter, std::vector<Terminal> pins,
                                    Semiconductor::Numbers model) {
  network_.semiconductors.push_back(
      {letter, site_.name, std::move(pins), -1, {letter}, std::move(model), {{"m", copies_}}});
}

}  // namespace spu
