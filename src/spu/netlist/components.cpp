#include "spu/netlist/components.h"

#include <algorithm>
#include <array>
#include <utility>

#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/netlist/element_type.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

using Kind = Component::Kind;
using Names = std::vector<std::string>;

/// What schematic tools and vendors note beside a value, and what only starts a transient. None of
/// it changes a circuit at equilibrium.
const Names kAnnotations = {"mfg", "pn", "type",     "ipk", "irms", "iave", "vpk", "vceo", "tol",
                            "pwr", "ic", "icrating", "vds", "qg",   "diss", "dev", "lot"};
const Names kFlags = {"noiseless", "pchan", "nchan", "linear", "asym",
                      "oneway",    "on",    "off",   "load"};
/// These only bound the time step of LTspice, or say how it works out a transient of a Laplace
/// source.
const Names kSolverHints = {"tripdv", "tripdt", "window", "nfft", "mtol", "nojacob"};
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

/// What LTspice gives a coil that states no resistance, and is coupled to no other.
constexpr double kLtspiceCoilOhms = 1e-3;

Expression Voltage(const std::string& plus, const std::string& minus) {
  return {Expression::Kind::kVoltage, {}, plus, minus};
}
Expression Current(const std::string& through) { return {Expression::Kind::kCurrent, {}, through}; }
bool IsZero(const Expression& formula) { return formula.IsNumber() && formula.number.value == 0; }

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

/// "10k/0603" and "100nF/50V" are a value with a size or a rating after it, and no division.
bool HasRating(std::string_view value) {
  const size_t slash = value.find('/');
  const auto is_digit = [](char letter) { return letter >= '0' && letter <= '9'; };
  return slash != std::string_view::npos && slash > 0 && slash + 1 < value.size() &&
         is_digit(value[0]) && is_digit(value[slash + 1]) &&
         (!is_digit(value[slash - 1]) || value[slash + 1] == '0' ||
          std::string_view("VvWw%").find(value.back()) != std::string_view::npos);
}

/// A formula with another in the place of a name.
Expression WithName(const Expression& formula, const std::string& lower, const Expression& meant) {
  return Substituted(formula, [&](const Expression& leaf) {
    return leaf.kind == Expression::Kind::kName && Lower(leaf.name) == lower ? meant : leaf;
  });
}

/// What SIN(offset amplitude frequency delay damping degrees) adds to its offset at the start.
Expression StartOfSine(const std::string& shape, const std::vector<Expression>& numbers) {
  constexpr size_t kPhase = 5;
  if (shape != "sin" || numbers.size() <= kPhase) return Expression::Number(0);
  return numbers[1] * Apply("sin", {numbers[kPhase] * Expression::Number(kPi / 180)});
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
    } else {
      ReadDevice();
    }
    for (Component& parasitic : parasitics_) parasitic.noiseless = part_.noiseless;
    parasitics_.insert(parasitics_.begin(), std::move(part_));
    return std::move(parasitics_);
  }

 private:
  bool IsOneOf(std::string_view letters) const {
    return letters.find(letter_) != std::string::npos;
  }
  bool AtPositional() { return !words_.AtEnd() && !words_.AtAssignment(); }
  Expression Simplified(const Expression& formula) const {
    return around_.simplified(formula,
                              {part_.card->dialect, IsOneOf("begh") || formula.FollowsSignal()});
  }
  Expression Value(std::string_view expected) {
    return around_.simplified(words_.Value(expected), {part_.card->dialect});
  }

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
    if (letter_ == 'l' && part_.card->dialect == SpiceDialect::kLtspice &&
        FindAssignment(part_.options, "rser") == nullptr && !around_.coupled(Lower(part_.name)))
      part_.options.push_back({"rser", Expression::Number(kLtspiceCoilOhms), part_.card});
    for (const Parasitic& parasitic : kParasitics) AddParasitic(parasitic);
    std::erase_if(part_.options, [&](const Assignment& option) {
      const std::string key = Lower(option.name);
      if (PositionOf(allowed, key) >= 0) return false;
      const auto named = [&](const Parasitic& one) { return one.key == key; };
      if (std::any_of(kParasitics.begin(), kParasitics.end(), named) || key == "v" ||
          key == "load" || PositionOf(kSolverHints, key) >= 0)
        return true;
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
      } else if (part_.card->dialect != SpiceDialect::kPlain && HasRating(words_.PeekValue())) {
        Refuse("'{}' would be a division; take a size or a rating off, or put braces around it",
               Printable(words_.PeekValue()));
      } else {
        const Expression value = words_.Value("the value");
        part_.value = Simplified(value);
      }
    }
    const std::string own(1, letter_);
    ReadOptions({own, "value", "m", "tc1", "tc2", "temp", "noisy", "noise", "noiseless",
                 letter_ == 'c' ? "q" : own});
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
    if (model) ApplyModel(*model, own);
    if (const Assignment* charge = FindAssignment(part_.options, "q")) {
      if (part_.value) Refuse("it has both a value and a charge");
      part_.control = WithName(charge->formula, "x", Voltage(part_.nodes[0], part_.nodes[1]));
      std::erase_if(part_.options, [](const Assignment& one) { return Lower(one.name) == "q"; });
    } else if (!part_.value) {
      Refuse("the value is missing");
    }
  }

  /// A model of a passive part holds its temperature coefficients. Its value is a factor under
  /// PSpice's names of the types, and under ngspice's it is for a card that has none. Vendors
  /// make a resistor noiseless by putting it at absolute zero.
  void ApplyModel(const DeviceModel& model, const std::string& own) {
    constexpr double kNearAbsoluteZero = -270;
    if (PositionOf(Names{own, own == "r" ? "res" : own == "c" ? "cap" : "ind"}, model.type) < 0)
      Refuse("the .model '{}' is of the type {}", Printable(model.name), Printable(model.type));
    for (const Assignment& parameter : model.parameters) {
      const std::string key = Lower(parameter.name);
      if (key == own) {
        if (model.type != own && part_.value)
          part_.value = Apply("*", {*part_.value, parameter.formula});
        if (model.type == own && !part_.value) part_.value = parameter.formula;
      } else if (key == "noiseless" ||
                 (key == "t_abs" && parameter.formula.number.value < kNearAbsoluteZero)) {
        part_.noiseless = true;
      } else if (PositionOf(Names{"tc1", "tc2", "tce", "tnom", "t_measured", "t_abs"}, key) >= 0) {
        const std::string name = key == "t_measured" ? "tnom" : key == "t_abs" ? "temp" : key;
        part_.options.insert(part_.options.begin(), {name, parameter.formula, parameter.card});
      } else if (!IsZero(parameter.formula)) {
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
      } else if (words_.AtAssignment() || PositionOf(kFlags, word) >= 0) {
        break;
      }
      if (PositionOf(kWaveforms, word) >= 0) {
        part_.stimuli.emplace_back(word == "sine" ? "sin" : word, Values(keywords));
      } else if (PositionOf(keywords, words_.Peek()) < 0 && !words_.AtEnd()) {
        if (part_.value) Refuse("'{}' follows the value", Printable(Trim(words_.Rest()), 20));
        part_.value = Value("the value");
      }
    }
    ReadOptions({"m", "noiseless"});
    TakeNoiseless();
    // Without a stated level, a source rests where its waveform starts.
    for (const auto& [shape, numbers] : part_.stimuli) {
      const size_t start = shape == "pwl" ? 1 : 0;
      if (!part_.value && shape != "ac" && shape != "trnoise" && start < numbers.size())
        part_.value = numbers[start] + StartOfSine(shape, numbers);
    }
    if (!part_.value) part_.value = Expression::Number(0);
  }

  Expression ReadControl() {
    if (IsOneOf("fh")) return Current(words_.Word("the controlling source"));
    const std::string plus = words_.Word("a controlling node");
    return Voltage(plus, words_.Word("a controlling node"));
  }

  void TakeNoiseless() {
    part_.noiseless = std::erase_if(part_.options, [](const Assignment& one) {
                        return Lower(one.name) == "noiseless";
                      }) > 0;
  }

  /// The function of s. In it, "^" is a power to every simulator.
  Expression ReadTransfer() { return around_.simplified(words_.Assigned(), {}); }

  Expression ReadTable(Expression input) {
    std::vector<Expression> operands = {std::move(input)};
    words_.SkipEquals();
    for (Expression& value : Values()) operands.push_back(std::move(value));
    return Apply("table", operands);
  }

  void ReadControlled() {
    ReadNodes();
    const std::string form = words_.Peek();
    const bool gives_volts = letter_ == 'b' ? form == "v" : IsOneOf("eh");
    part_.kind = gives_volts ? Kind::kVoltage : Kind::kCurrent;
    if (letter_ == 'b' && form != "v" && form != "i" && form != "r")
      Refuse("expected V=, I= or R= after the nodes");
    std::optional<Expression> transfer;
    if (form == "freq" || form == "chebyshev") {
      Refuse("a {} source is not supported; give its response as a LAPLACE formula", form);
    } else if (Accept("laplace")) {
      part_.control = Simplified(words_.Assigned());
      transfer = ReadTransfer();
    } else if (letter_ == 'b' || form == "value" || form == "vol" || form == "cur") {
      words_.Word("");
      part_.control = Simplified(words_.Assigned());
      if (form == "r") part_.control = Voltage(part_.nodes[0], part_.nodes[1]) / *part_.control;
    } else if (Accept("table")) {
      part_.control = ReadTable(Simplified(words_.Assigned()));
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
      if (Accept("table") || Accept("tbl")) {
        part_.control = ReadTable(*part_.control);
      } else if (words_.Peek() != "laplace") {
        if (words_.AtAssignment())
          Refuse("found '{}=', expected a gain", Printable(words_.Peek(), 20));
        part_.value = Value("the gain");
      }
    }
    if (Accept("laplace")) transfer = ReadTransfer();
    ReadOptions({"m", "noiseless", "vto", "dir"});
    TakeNoiseless();
    if (FindAssignment(part_.options, "vto") != nullptr ||
        FindAssignment(part_.options, "dir") != nullptr)
      MakeSquareLaw();
    if (transfer) PassThrough(*transfer);
  }

  /// LTspice's clamp: with vto= and dir=, a source gives the square of how far its control is
  /// beyond the threshold. That is inferred from its libraries.
  void MakeSquareLaw() {
    const Assignment *threshold = FindAssignment(part_.options, "vto"),
                     *side = FindAssignment(part_.options, "dir");
    if (threshold == nullptr || side == nullptr || !part_.value)
      Refuse("vto= and dir= go together, after a gain");
    const Expression beyond =
        Apply("uramp", {side->formula * (part_.control.value() - threshold->formula)});
    part_.control =
        *std::exchange(part_.value, std::nullopt) * side->formula * Apply("sqr", {beyond});
    std::erase_if(part_.options, [](const Assignment& one) { return Lower(one.name) != "m"; });
  }

  /// Has the source drive a node of its own, from which a Laplace element takes its place.
  void PassThrough(const Expression& transfer) {
    const std::string node = part_.name + "_in";
    Component input{Kind::kVoltage, part_.name + ".in", part_.card, {node, "0"}};
    input.control = part_.value.value_or(Expression::Number(1)) * part_.control.value();
    parasitics_.push_back(std::move(input));
    part_.options.push_back(
        {part_.kind == Kind::kVoltage ? "volts" : "amperes", transfer, part_.card});
    part_.kind = Kind::kDevice;
    part_.nodes.push_back(node);
    part_.value = part_.control = std::nullopt;
    part_.type = &FindElementType(kLaplaceLetter, part_);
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
      part_.options.push_back({name, Simplified(words_.Assigned()), part_.card});
    }
    ReadOwnParameters();
  }

  /// In "X1 a=2k b={2*a}", ngspice takes the a of this card, and the others that of the caller.
  void ReadOwnParameters() {
    const SpiceDialect dialect = part_.card->dialect;
    if (dialect != SpiceDialect::kNgspice && dialect != SpiceDialect::kUnknown) return;
    const Assignments stated = part_.options;
    for (Assignment& option : part_.options) {
      option.formula = Substituted(option.formula, [&](const Expression& leaf) {
        const Assignment* own =
            leaf.kind == Expression::Kind::kName && Lower(leaf.name) != Lower(option.name)
                ? FindAssignment(stated, Lower(leaf.name))
                : nullptr;
        if (own == nullptr) return leaf;
        return dialect == SpiceDialect::kNgspice ? own->formula
                                                 : Apply("?own", {leaf, own->formula});
      });
    }
  }

  /// Nodes, and then a .model's name or a word such as OTA, if the letter takes one.
  void ReadDevice() {
    const DeviceSyntax syntax = SyntaxOf(letter_);
    part_.kind = Kind::kDevice;
    while (!part_.model && (syntax.has_model || part_.nodes.size() < syntax.least_pins)) {
      if (!AtPositional() || part_.nodes.size() > syntax.most_pins) RefuseModel(syntax);
      const std::string word = words_.Word("a node");
      if (part_.nodes.size() >= syntax.least_pins) part_.model = around_.model(Lower(word));
      if (!part_.model && PositionOf(syntax.own_types, Lower(word)) >= 0)
        part_.model = {word, Lower(word)};
      if (!part_.model) part_.nodes.push_back(word);
    }
    if (part_.model && part_.model->type == "lpnp") part_.model->type = "pnp";
    if (AtPositional() && PositionOf(kFlags, words_.Peek()) < 0)
      part_.options.push_back({"area", Value("the area"), part_.card});
    for (Assignment& option : ReadAssignments(words_, *part_.card, around_))
      part_.options.push_back(std::move(option));
    part_.type = &FindElementType(letter_, part_);
    // LTspice gives a power MOSFET a fourth node, which only repeats its source.
    if (part_.model && part_.model->type == "vdmos") part_.nodes.resize(3);
    if (letter_ == 'w') {
      part_.references = {part_.nodes.back()};
      part_.nodes.pop_back();
    }
  }

  [[noreturn]] void RefuseModel(const DeviceSyntax& syntax) const {
    if (!syntax.has_model) Refuse("it needs {} nodes", syntax.least_pins);
    Refuse("it names no .model that the netlist has{}{}", around_.missing,
           syntax.own_types.empty()
               ? ""
               : ", and of the built-in devices spukit has only " + Listed(syntax.own_types));
  }

  const Surroundings& around_;
  Words words_;
  char letter_;
  Component part_;
  std::vector<Component> parasitics_;
};

}  // namespace

Assignments ReadAssignments(Words& words, const Card& card, const Surroundings& around) {
  const auto at_value = [&] {
    return !words.AtEnd() && !words.AtAssignment() && PositionOf(kFlags, words.Peek()) < 0;
  };
  Assignments all;
  const auto add = [&](const std::string& name, const Expression& formula) {
    all.push_back(
        {name,
         around.simplified(formula, {card.dialect, Lower(name) == "q" || formula.FollowsSignal()}),
         &card});
  };
  while (!words.AtEnd()) {
    const bool assigned = words.AtAssignment();
    const std::string name = words.Word("NAME=VALUE"), key = Lower(name);
    if (PositionOf(kAnnotations, key.substr(0, key.find('/'))) >= 0) {
      words.SkipAssigned();
      // Some annotations are several words, as in "type=Al electrolytic".
      while (at_value()) words.Word("");
    } else if (!assigned && PositionOf(kFlags, key) >= 0) {
      all.push_back({name, Expression::Number(1), &card});
    } else if (key == "tc") {
      words.SkipEquals();
      // A blank or a comma parts the two coefficients, even if the second has a sign.
      for (const char* coefficient : {"tc1", "tc2"}) {
        if (at_value()) add(coefficient, words.Value(coefficient));
      }
    } else if (assigned || (card.Keyword() == ".model" && at_value())) {
      add(name, assigned ? words.Assigned() : words.Value("a value"));
    } else {
      Refuse("found '{}', expected NAME=VALUE", Printable(name, 30));
    }
  }
  return all;
}

std::vector<Component> ReadComponents(const Card& card, const Surroundings& around) {
  return AtCard(card, [&] { return ComponentReader(card, around).Read(); });
}

}  // namespace spu
