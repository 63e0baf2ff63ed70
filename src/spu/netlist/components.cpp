#include "spu/netlist/components.h"

#include <algorithm>
#include <array>
#include <utility>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

using Kind = Component::Kind;
using Names = std::vector<std::string>;

/// What schematic tools and vendors note beside a value, and what only starts a transient. None of
/// it changes a circuit at equilibrium.
const Names kAnnotations = {"mfg", "pn", "type",     "ipk", "irms", "iave", "vpk", "vceo", "tol",
                            "pwr", "ic", "icrating", "vds", "qg",   "diss", "dev", "lot"};
const Names kWaveforms = {"ac", "sin", "sine", "pulse", "pwl", "exp", "sffm", "trnoise"};

/// LTspice writes a part's parasitics on its card. Each becomes an element of its own.
struct Parasitic {
  const char* key;
  const char* suffix;
  Kind kind;
  bool in_series;
};
/// Those across the part come first, as they span those in series too.
constexpr std::array<Parasitic, 4> kParasitics = {{{"rpar", ".Rpar", Kind::kResistor, false},
                                                   {"cpar", ".Cpar", Kind::kCapacitor, false},
                                                   {"rser", ".Rser", Kind::kResistor, true},
                                                   {"lser", ".Lser", Kind::kInductor, true}}};

/// A letter that starts a device's name, with its least and most pins and its types of .model.
struct DeviceKind {
  char letter;
  size_t least_pins, most_pins;
  Names types;
};
const std::array<DeviceKind, 6> kDevices = {{{'d', 2, 2, {"d"}},
                                             {'q', 3, 4, {"npn", "pnp"}},
                                             {'m', 3, 4, {"nmos", "pmos", "vdmos"}},
                                             {'j', 3, 3, {"njf", "pjf"}},
                                             {'s', 4, 4, {"sw", "vswitch"}},
                                             {'w', 3, 3, {"csw", "iswitch"}}}};

Expression Voltage(const std::string& plus, const std::string& minus) {
  return {Expression::Kind::kVoltage, {}, plus, minus};
}
Expression Current(const std::string& through) { return {Expression::Kind::kCurrent, {}, through}; }
bool IsZero(const Expression& formula) { return formula.IsNumber() && formula.number.value == 0; }

Expression ParameterOr(const Assignments& all, std::string_view name, double otherwise) {
  const Assignment* found = FindAssignment(all, name);
  return found != nullptr ? found->formula : Expression::Number(otherwise);
}

/// SPICE's POLY: a constant, each input, each product of two in order, of three, and so on.
Expression Polynomial(const std::vector<Expression>& inputs, std::vector<Expression> coefficients) {
  constexpr size_t kMostDegree = 20;
  if (coefficients.empty()) Refuse("POLY has no coefficients");
  // By an old convention, a lone coefficient of one input is its gain.
  if (inputs.size() == 1 && coefficients.size() == 1)
    coefficients.insert(coefficients.begin(), Expression::Number(0));
  std::vector<Expression> terms;
  std::vector<size_t> factors;
  for (Expression& term : coefficients) {
    if (factors.size() > kMostDegree) Refuse("POLY's degree is over the limit of {}", kMostDegree);
    if (!IsZero(term)) {
      for (const size_t factor : factors) term = Expression::Call("*", {term, inputs[factor]});
      terms.push_back(std::move(term));
    }
    const auto raised = std::find_if(factors.rbegin(), factors.rend(),
                                     [&](size_t factor) { return factor + 1 < inputs.size(); });
    if (raised == factors.rend()) {
      factors.assign(factors.size() + 1, 0);
    } else {
      std::fill(factors.rbegin(), raised + 1, *raised + 1);
    }
  }
  return Expression::Sum(std::move(terms));
}

/// The resistance of PSpice's switch. Between its two thresholds, the logarithm follows the cubic
/// that is flat at both.
Expression SmoothSwitchOhms(const Expression& control, const Assignments& model, bool by_current) {
  const Expression on = ParameterOr(model, by_current ? "ion" : "von", by_current ? 1e-3 : 1),
                   off = ParameterOr(model, by_current ? "ioff" : "voff", 0),
                   open = ParameterOr(model, "roff", 1e6);
  const Expression x =
      Apply("u2", {Apply("/", {Apply("-", {control, off}), Apply("-", {on, off})})});
  const Expression cubic =
      Apply("*", {Apply("sqr", {x}),
                  Apply("-", {Expression::Number(3), Apply("*", {Expression::Number(2), x})})});
  const Expression span = Apply("ln", {Apply("/", {ParameterOr(model, "ron", 1), open})});
  return Apply("*", {open, Apply("exp", {Apply("*", {span, cubic})})});
}

class ComponentReader {
 public:
  ComponentReader(const Card& card, const Surroundings& around)
      : around_(around), words_(card.text) {
    part_.card = &card;
    part_.name = words_.Word("a name");
    letter_ = Lower(part_.name)[0];
  }

  std::vector<Component> Read() {
    const auto* device = std::find_if(kDevices.begin(), kDevices.end(),
                                      [&](const DeviceKind& one) { return one.letter == letter_; });
    if (IsOneOf("rcl")) {
      ReadPassive();
    } else if (IsOneOf("vi")) {
      ReadIndependent();
    } else if (IsOneOf("efghb")) {
      ReadControlled();
    } else if (letter_ == 'k') {
      ReadCoupling();
    } else if (letter_ == 'x') {
      ReadInstance();
    } else if (device != kDevices.end()) {
      ReadDevice(*device);
    } else {
      Refuse(
          "spukit cannot model this kind of element; it takes R, L, C, K, V, I, E, F, G, H, B, X, "
          "D, Q, M, J, S and W");
    }
    parasitics_.insert(parasitics_.begin(), std::move(part_));
    return std::move(parasitics_);
  }

 private:
  bool IsOneOf(std::string_view letters) const {
    return letters.find(letter_) != std::string::npos;
  }
  bool AtPositional() { return !words_.AtEnd() && !words_.AtAssignment(); }
  Expression Value(std::string_view expected) { return around_.simplified(words_.Value(expected)); }

  bool Accept(std::string_view keyword) {
    if (words_.Peek() != keyword) return false;
    words_.Word("");
    return true;
  }

  void ReadNodes() {
    part_.nodes.push_back(words_.Word("the first node"));
    part_.nodes.push_back(words_.Word("the second node"));
  }

  std::vector<Expression> Values(const Names& until = {}) {
    std::vector<Expression> values;
    while (AtPositional() && PositionOf(until, words_.Peek()) < 0)
      values.push_back(Value("a value"));
    return values;
  }

  /// Reads the rest of the card. Any option but these and the parasitics is refused.
  void ReadOptions(const Names& allowed) {
    part_.options = ReadAssignments(words_, *part_.card, around_);
    for (const Parasitic& parasitic : kParasitics) AddParasitic(parasitic);
    std::erase_if(part_.options, [&](const Assignment& option) {
      const std::string key = Lower(option.name);
      if (PositionOf(allowed, key) >= 0) return false;
      const auto named = [&](const Parasitic& one) { return one.key == key; };
      if (std::any_of(kParasitics.begin(), kParasitics.end(), named) || key == "v") return true;
      Refuse("spukit does not know what '{}=' does to this element", Printable(option.name));
    });
  }

  void AddParasitic(const Parasitic& parasitic) {
    const Assignment* given = FindAssignment(part_.options, parasitic.key);
    if (given == nullptr || IsZero(given->formula)) return;
    Component added{parasitic.kind, part_.name + parasitic.suffix, part_.card, part_.nodes};
    added.value = given->formula;
    if (const Assignment* copies = FindAssignment(part_.options, "m")) added.options = {*copies};
    if (parasitic.in_series) part_.nodes[1] = added.nodes[0] = part_.name + "_" + parasitic.key;
    parasitics_.push_back(std::move(added));
  }

  void ReadPassive() {
    part_.kind = letter_ == 'r'   ? Kind::kResistor
                 : letter_ == 'c' ? Kind::kCapacitor
                                  : Kind::kInductor;
    ReadNodes();
    std::optional<DeviceModel> model;
    while (AtPositional()) {
      if (Accept("noiseless")) {
        part_.noiseless = true;
      } else if (const auto named = around_.model(words_.Peek())) {
        model = named;
        words_.Word("");
      } else if (part_.value) {
        Refuse("'{}' follows the value{}", Printable(Trim(words_.Rest()), 20),
               part_.card->text.find(',') != std::string::npos ? "; a decimal mark must be a point"
                                                               : ", and is no .model's name");
      } else {
        part_.value = Value("the value");
      }
    }
    const std::string own(1, letter_);
    ReadOptions({own, "value", "m", "tc1", "tc2", "noisy", "noise", "noiseless"});
    for (const Assignment& option : std::exchange(part_.options, {})) {
      const std::string key = Lower(option.name);
      if (key == own || key == "value") {
        part_.value = option.formula;
      } else if (key.starts_with("nois")) {
        part_.noiseless = IsZero(option.formula) != (key == "noiseless");
      } else {
        part_.options.push_back(option);
      }
    }
    if (!part_.value) Refuse("the value is missing");
    if (model) ApplyModel(*model, own);
  }

  /// PSpice's models of passive parts hold a factor, and their temperature coefficients. Vendors
  /// make a resistor noiseless by putting it at absolute zero.
  void ApplyModel(const DeviceModel& model, const std::string& own) {
    constexpr double kNearAbsoluteZero = -270;
    if (PositionOf(Names{own, own == "r" ? "res" : own == "c" ? "cap" : "ind"}, model.type) < 0)
      Refuse("the .model '{}' is of the type {}", Printable(model.name), Printable(model.type));
    for (const Assignment& parameter : model.parameters) {
      const std::string key = Lower(parameter.name);
      if (key == own) {
        part_.value = Apply("*", {*part_.value, parameter.formula});
      } else if (key == "tc1" || key == "tc2") {
        part_.options.insert(part_.options.begin(), parameter);
      } else if (key == "t_abs" && parameter.formula.number.value < kNearAbsoluteZero) {
        part_.noiseless = true;
      } else if (!IsZero(parameter.formula) && key != "t_measured" && key != "tnom") {
        Refuse("spukit does not know what '{}=' of the .model '{}' does", Printable(parameter.name),
               Printable(model.name));
      }
    }
  }

  void ReadIndependent() {
    part_.kind = letter_ == 'v' ? Kind::kVoltage : Kind::kCurrent;
    ReadNodes();
    Names keywords = kWaveforms;
    keywords.emplace_back("dc");
    while (!words_.AtEnd()) {
      const std::string word = words_.Peek();
      if (PositionOf(keywords, word) >= 0) {
        words_.Word("");
        words_.SkipEquals();
      } else if (words_.AtAssignment()) {
        break;
      }
      if (PositionOf(kWaveforms, word) >= 0) {
        part_.stimuli.emplace_back(word == "sine" ? "sin" : word, Values(keywords));
      } else if (PositionOf(keywords, words_.Peek()) < 0 && !words_.AtEnd()) {
        if (part_.value) Refuse("'{}' follows the value", Printable(Trim(words_.Rest()), 20));
        part_.value = Value("the value");
      }
    }
    ReadOptions({"m"});
    // Without a stated level, a source rests where its waveform starts.
    for (const auto& [shape, numbers] : part_.stimuli) {
      const size_t start = shape == "pwl" ? 1 : 0;
      if (!part_.value && shape != "ac" && shape != "trnoise" && start < numbers.size())
        part_.value = numbers[start];
    }
    if (!part_.value) part_.value = Expression::Number(0);
  }

  Expression ReadControl() {
    if (IsOneOf("fh")) return Current(words_.Word("the controlling source"));
    const std::string plus = words_.Word("a controlling node");
    return Voltage(plus, words_.Word("a controlling node"));
  }

  void ReadControlled() {
    ReadNodes();
    const std::string form = words_.Peek();
    const bool gives_volts = letter_ == 'b' ? form == "v" : IsOneOf("eh");
    part_.kind = gives_volts ? Kind::kVoltage : Kind::kCurrent;
    if (letter_ == 'b' && form != "v" && form != "i") Refuse("expected V= or I= after the nodes");
    if (form == "laplace" || form == "freq" || form == "chebyshev") {
      Refuse("a {} source is not supported; build its poles of R, C and G elements", form);
    } else if (letter_ == 'b' || form == "value" || form == "vol" || form == "cur") {
      words_.Word("");
      part_.control = around_.simplified(words_.Assigned());
    } else if (Accept("table")) {
      std::vector<Expression> operands = {around_.simplified(words_.Assigned())};
      words_.SkipEquals();
      for (Expression& value : Values()) operands.push_back(std::move(value));
      part_.control = Apply("table", operands);
    } else if (Accept("poly")) {
      constexpr double kMostInputs = 100;
      const double count = Value("POLY's number of inputs").number.value;
      if (!(count >= 1 && count <= kMostInputs)) Refuse("POLY takes 1 to {} inputs", kMostInputs);
      std::vector<Expression> inputs(static_cast<size_t>(count));
      for (Expression& input : inputs) input = ReadControl();
      part_.control = Polynomial(inputs, Values());
    } else {
      if (form == "vcvs" || form == "vccs" || form == "cccs" || form == "ccvs") words_.Word("");
      part_.control = ReadControl();
      if (words_.AtAssignment())
        Refuse("found '{}=', expected a gain", Printable(words_.Peek(), 20));
      part_.value = Value("the gain");
    }
    ReadOptions({"m"});
  }

  void ReadCoupling() {
    part_.kind = Kind::kCoupling;
    while (words_.Peek().starts_with('l')) part_.references.push_back(words_.Word(""));
    part_.value = Value("the coupling");
    if (part_.references.size() < 2) Refuse("a coupling needs two inductors or more");
    if (!words_.AtEnd()) Refuse("a coupling with a core's model is not supported");
  }

  void ReadInstance() {
    part_.kind = Kind::kInstance;
    while (AtPositional() && !Accept("params:")) part_.nodes.push_back(words_.Word("a node"));
    if (part_.nodes.empty()) Refuse("the subcircuit's name is missing");
    part_.subcircuit = around_.subcircuit(part_.nodes.back());
    part_.nodes.pop_back();
    if (part_.nodes.size() != part_.subcircuit->pins.size()) {
      Refuse("it has {}, but the subcircuit has {}", Count(std::ssize(part_.nodes), "node"),
             Count(std::ssize(part_.subcircuit->pins), "pin"));
    }
    while (!words_.AtEnd()) {
      const std::string name = words_.Word("a parameter");
      part_.options.push_back({name, around_.simplified(words_.Assigned()), part_.card});
    }
  }

  void ReadDevice(const DeviceKind& kind) {
    part_.kind = Kind::kDevice;
    while (!part_.model) {
      if (!AtPositional() || part_.nodes.size() > kind.most_pins)
        Refuse("it names no .model that the netlist has");
      const std::string word = words_.Word("a node");
      if (part_.nodes.size() >= kind.least_pins) part_.model = around_.model(Lower(word));
      if (!part_.model) part_.nodes.push_back(word);
    }
    DeviceModel& model = *part_.model;
    if (model.type == "lpnp") model.type = "pnp";
    if (PositionOf(kind.types, model.type) < 0 || part_.nodes.size() > kind.most_pins) {
      Refuse("it needs at most {} nodes and a .model of the type {}, and '{}' is {}",
             kind.most_pins, Join(kind.types, " or "), Printable(model.name),
             Printable(model.type));
    }
    if (letter_ == 'd' && (FindAssignment(model.parameters, "vfwd") != nullptr ||
                           FindAssignment(model.parameters, "ron") != nullptr))
      Refuse("ngspice does not have LTspice's idealized diode; give the .model Is= and N=");
    // LTspice gives a power MOSFET a fourth node, which only repeats its source.
    if (model.type == "vdmos") part_.nodes.resize(3);
    if (letter_ == 'w') {
      part_.references = {part_.nodes.back()};
      part_.nodes.pop_back();
    }
    std::optional<Expression> area;
    while (AtPositional()) {
      if (!Accept("on") && !Accept("off")) area = Value("the area");
    }
    part_.options = ReadAssignments(words_, *part_.card, around_);
    if (area) part_.options.push_back({"area", *area, part_.card});
    if (model.type.ends_with("switch")) TranslateSwitch(model);
  }

  /// PSpice's switch with a threshold and hysteresis is ngspice's. Its other kind is smooth.
  void TranslateSwitch(DeviceModel& model) {
    const bool by_current = letter_ == 'w';
    if (FindAssignment(model.parameters, by_current ? "it" : "vt") != nullptr) {
      model.type = by_current ? "csw" : "sw";
      return;
    }
    const Expression control =
        by_current ? Current(part_.references[0]) : Voltage(part_.nodes[2], part_.nodes[3]);
    const Expression ohms = SmoothSwitchOhms(control, model.parameters, by_current);
    part_ = {Kind::kCurrent, part_.name, part_.card, {part_.nodes[0], part_.nodes[1]}};
    part_.control = Apply("/", {Voltage(part_.nodes[0], part_.nodes[1]), ohms});
  }

  const Surroundings& around_;
  Words words_;
  char letter_;
  Component part_;
  std::vector<Component> parasitics_;
};

}  // namespace

Assignments ReadAssignments(Words& words, const Card& card, const Surroundings& around) {
  Assignments all;
  while (!words.AtEnd()) {
    const bool assigned = words.AtAssignment();
    const std::string name = words.Word("NAME=VALUE"), key = Lower(name);
    if (PositionOf(kAnnotations, key) >= 0) {
      words.SkipAssigned();
      // Some annotations are several words, as in "type=Al electrolytic".
      while (!words.AtEnd() && !words.AtAssignment()) words.Word("");
    } else if (key == "noiseless" || key == "pchan" || key == "nchan") {
      all.push_back({name, Expression::Number(1), &card});
    } else if (!assigned) {
      Refuse("found '{}', expected NAME=VALUE", Printable(name, 30));
    } else {
      all.push_back({key == "tc" ? "tc1" : name, around.simplified(words.Assigned()), &card});
      if (key == "tc" && !words.AtEnd() && !words.AtAssignment())
        all.push_back({"tc2", around.simplified(words.Value("tc2")), &card});
    }
  }
  return all;
}

std::vector<Component> ReadComponents(const Card& card, const Surroundings& around) {
  return AtCard(card, [&] { return ComponentReader(card, around).Read(); });
}

}  // namespace spu
