#include "spu/netlist/netlist.h"

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/netlist/components.h"
#include "spu/netlist/functions.h"
#include "spu/netlist/slips.h"

namespace spu {
namespace {

/// These ask for analyses or output, or only start a transient. None describes the circuit.
const std::vector<std::string> kIgnoredCards = {
    ".title",    ".tran",      ".ac",           ".dc",           ".op",       ".noise", ".tf",
    ".pz",       ".sens",      ".disto",        ".four",         ".net",      ".step",  ".mc",
    ".wcase",    ".print",     ".plot",         ".probe",        ".probe64",  ".save",  ".meas",
    ".measure",  ".wave",      ".watch",        ".width",        ".backanno", ".ic",    ".nodeset",
    ".protect",  ".unprotect", ".autoconverge", ".sp",           ".pss",      ".fra",   ".savebias",
    ".loadbias", ".savestate", ".loadstate",    ".distribution", ".stimlib",  ".text",  ".csparam"};

/// The cards of a .subckt or of the top level, sorted but not yet read.
struct Block {
  const Card* head = nullptr;
  Block* outer = nullptr;
  const Card* end = nullptr;
  std::vector<const Card*> cards;
  /// By name. Only a name that is used must have one meaning.
  std::multimap<std::string, const Card*> models, functions;
  std::multimap<std::string, Block*> inner;
  /// Set as soon as it is being read.
  Subcircuit* read = nullptr;
  bool being_read = false;
};

std::string SecondWord(const Card& card) {
  Words words(card.text);
  words.Word("");
  return UnlessFails([&] { return words.Peek(); }).value_or("");
}

bool SameCards(const Block& a, const Block& b) {
  const auto same = [](const Card* x, const Card* y) { return Lower(x->text) == Lower(y->text); };
  return same(a.head, b.head) &&
         std::equal(a.cards.begin(), a.cards.end(), b.cards.begin(), b.cards.end(), same);
}

bool Defines(const Card& card) {
  static const std::vector<std::string> keywords = {".param", ".params", ".func", ".model",
                                                    ".global"};
  return PositionOf(keywords, card.Keyword()) >= 0;
}

/// KiCad writes "U2 __U2" for a symbol that has no model.
bool LacksModel(const Card& card) {
  const std::vector<std::string> words = Split(card.text, ' ');
  return words.size() == 2 && words[1].starts_with("__");
}

}  // namespace

class NetlistReader {
 public:
  NetlistReader(Netlist& netlist, const std::string& subcircuit) : netlist_(netlist) {
    SortCards();
    Block& top = blocks_.front();
    // A library's own test bench is none of the circuit.
    std::erase_if(top.cards, [&](const Card* card) {
      return (card->in_library || !subcircuit.empty()) && !Defines(*card);
    });
    netlist_.root_ = Read(top, 0);
    if (!subcircuit.empty()) netlist_.root_ = Read(FindBlock(top, subcircuit), 1);
    if (netlist_.deck_.title) RescueTitle(*netlist_.deck_.title, top);
    if (subcircuit.empty()) LeaveOutLooseSources(top.read->components, netlist_.remarks_);
    if (!without_model_.empty()) {
      netlist_.remarks_.push_back("these have no SPICE model, and are left out: " +
                                  Listed(without_model_));
    }
  }

 private:
  void SortCards() {
    Block* open = &blocks_.emplace_back();
    for (const Card& card : netlist_.deck_.cards) {
      AtCard(card, [&] {
        const std::string keyword = card.Keyword();
        // A subcircuit of a library that lacks its .ends stops with its file.
        while (open->head != nullptr && open->head->included && !card.included) open = open->outer;
        if (keyword == ".subckt") {
          Block* block = &blocks_.emplace_back(Block{&card, open});
          open->inner.emplace(SecondWord(card), block);
          open = block;
          return;
        }
        if (keyword == ".ends") {
          if (open->outer == nullptr && card.included) return;
          if (open->outer == nullptr) Refuse(".ends has no .subckt");
          open->end = &card;
          open = open->outer;
          return;
        }
        if (keyword == ".model") open->models.emplace(SecondWord(card), &card);
        if (keyword == ".func") open->functions.emplace(SecondWord(card), &card);
        open->cards.push_back(&card);
      });
    }
    if (open->head != nullptr && !open->head->included)
      Refuse("{}: has no .ends", open->head->Place());
    // What follows such a subcircuit is not inside it.
    for (Block& block : blocks_) {
      if (block.head == nullptr || block.end != nullptr) continue;
      Block* outer = block.outer;
      while (outer->head != nullptr && outer->end == nullptr) outer = outer->outer;
      outer->inner.insert(block.inner.begin(), block.inner.end());
      for (const auto& entry : block.inner) entry.second->outer = outer;
    }
  }

  /// The end of a message about a name that is not found.
  std::string MissingLibraries() const {
    const std::vector<std::string>& missing = netlist_.deck_.missing;
    return missing.empty() ? "" : "; these libraries were not found: " + Listed(missing);
  }

  Block& FindBlock(Block& from, const std::string& name) {
    std::vector<std::string> names;
    for (Block* block = &from; block != nullptr; block = block->outer) {
      const auto [first, last] = block->inner.equal_range(Lower(name));
      for (auto other = first; other != last; ++other) {
        if (SameCards(*first->second, *other->second)) continue;
        Refuse("two different subcircuits have this name: {} and {}", first->second->head->Place(),
               other->second->head->Place());
      }
      if (first != last) return *first->second;
      for (const auto& entry : block->inner) names.push_back(entry.first);
    }
    Refuse("there is no .subckt '{}'{}{}", Printable(name), MissingLibraries(),
           Suggestion(name, names));
  }

  static const Card* FindCard(const Block& from,
                              std::multimap<std::string, const Card*> Block::*among,
                              const std::string& name) {
    for (const Block* block = &from; block != nullptr; block = block->outer) {
      const auto [first, last] = (block->*among).equal_range(name);
      for (auto other = first; other != last; ++other) {
        if (Lower(first->second->text) == Lower(other->second->text)) continue;
        Refuse("'{}' is defined twice: {} and {}", Printable(name), first->second->Place(),
               other->second->Place());
      }
      if (first != last) return first->second;
    }
    return nullptr;
  }

  /// `arguments` are those of the .func whose body this is.
  Expression Simplified(const Expression& formula, const Block& block, Reading reading,
                        const std::map<std::string, Expression>& arguments, int depth) {
    if (depth > limits::kFormulaDepth)
      Refuse("a .func uses itself, or nests deeper than the limit of {}", limits::kFormulaDepth);
    if (++terms_ > limits::kFormulaTerms)
      Refuse("the formulas have over the limit of {} terms", limits::kFormulaTerms);
    if (formula.kind == Expression::Kind::kName) {
      const auto argument = arguments.find(Lower(formula.name));
      // Going through the argument again counts its terms and its depth where it now stands.
      if (argument != arguments.end())
        return Simplified(argument->second, block, {SpiceDialect::kPlain}, {}, depth + 1);
    }
    if (formula.kind != Expression::Kind::kCall) return formula;
    std::vector<Expression> operands;
    operands.reserve(formula.operands.size());
    for (const Expression& operand : formula.operands)
      operands.push_back(Simplified(operand, block, reading, arguments, depth + 1));
    const Card* function =
        formula.function != nullptr ? nullptr : FindCard(block, &Block::functions, formula.name);
    if (function == nullptr)
      return Meaning(formula.name, std::move(operands), reading.dialect, reading.behavioural);

    const size_t open = function->text.find('('), close = function->text.find(')');
    if (close == std::string::npos || close < open)
      Refuse("{}: expected .func NAME(ARGUMENTS) FORMULA", function->Place());
    std::map<std::string, Expression> given;
    for (Words names(std::string_view(function->text).substr(open, close - open));
         !names.AtEnd();) {
      if (given.size() == operands.size())
        Refuse("{}() lacks an argument", Printable(formula.name));
      const size_t position = given.size();
      given[Lower(names.Word("an argument"))] = operands[position];
    }
    if (given.size() != operands.size())
      Refuse("{}() has an argument too many", Printable(formula.name));
    const Expression body = AtCard(*function, [&] {
      Words rest(std::string_view(function->text).substr(close + 1));
      rest.SkipEquals();
      return ParseExpression(rest.Rest());
    });
    return Simplified(body, block, {function->dialect, reading.behavioural}, given, depth + 1);
  }

  /// PSpice's "AKO:OTHER" makes a model a kind of another, with only its differences listed.
  std::optional<DeviceModel> ModelNamed(const std::string& name, Block& block, int depth) {
    const Card* card = FindCard(block, &Block::models, name);
    if (card == nullptr) return std::nullopt;
    netlist_.read_.insert(card);
    Block* home = &block;
    while (!home->models.contains(name)) home = home->outer;
    return AtCard(*card, [&] {
      Words words(card->text);
      words.Word("");
      DeviceModel model{words.Word("its name"), Lower(words.Word("its type"))};
      if (model.type.starts_with("ako:")) {
        if (depth > limits::kSubcircuitDepth) Refuse("the model is a kind of itself");
        const std::string other =
            model.type == "ako:" ? Lower(words.Word("the other model")) : model.type.substr(4);
        const std::optional<DeviceModel> like = ModelNamed(other, block, depth + 1);
        if (!like) Refuse("there is no .model '{}'", Printable(other));
        model = {model.name, like->type, like->parameters};
        if (words.Peek() == model.type) words.Word("");
      }
      for (Assignment& own : ReadAssignments(words, *card, Around(*home, depth))) {
        if (home != &block && !own.formula.IsNumber()) {
          // A formula means the parameters of where the model stands, and not of where it is used.
          const std::string held = model.name + "." + own.name;
          if (FindAssignment(home->read->parameters, Lower(held)) == nullptr)
            home->read->parameters.push_back({held, own.formula, card});
          own.formula = {Expression::Kind::kName, {}, held};
        }
        std::erase_if(model.parameters,
                      [&](const Assignment& old) { return Lower(old.name) == Lower(own.name); });
        model.parameters.push_back(std::move(own));
      }
      return model;
    });
  }

  Surroundings Around(Block& block, int depth) {
    Surroundings around{.missing = MissingLibraries()};
    around.simplified = [this, &block](const Expression& formula, Reading reading) {
      return Simplified(formula, block, reading, {}, 0);
    };
    around.coupled = [&block](const std::string& name) {
      return std::ranges::any_of(block.cards, [&](const Card* card) {
        return card->Keyword().starts_with('k') && PositionOf(WordsOf(Lower(card->text)), name) > 0;
      });
    };
    around.subcircuit = [this, &block, depth](const std::string& name) {
      return Read(FindBlock(block, name), depth + 1);
    };
    around.model = [this, &block, depth](const std::string& name) {
      return ModelNamed(name, block, depth);
    };
    return around;
  }

  /// Reads NAME=FORMULA pairs. A formula that cannot be used is refused only when it is asked for.
  void ReadParameters(Words& words, const Card& card, const Block& block, Assignments& into) {
    while (!words.AtEnd()) {
      Assignment parameter = TakeParameter(words, card);
      try {
        parameter.formula = Simplified(parameter.formula, block, {card.dialect}, {}, 0);
      } catch (const InputError& error) {
        if (terms_ > limits::kFormulaTerms) throw;
        parameter.error = error.what();
      }
      into.push_back(std::move(parameter));
    }
  }

  static double ReadCelsius(Words& words) {
    const Expression celsius = words.Assigned();
    if (!celsius.IsNumber() || !(celsius.number.value >= -273.15 && celsius.number.value < 1e4))
      Refuse("expected a temperature in °C, as a number");
    return celsius.number.value;
  }

  void ReadDotCard(const Card& card, const Block& block, Subcircuit& subcircuit) {
    const std::string keyword = card.Keyword();
    Words words(card.text);
    words.Word("");
    if (!card.blemish.empty()) throw InputError(card.blemish);
    const bool rule = std::ranges::none_of(card.text, IsNameLetter);
    if (keyword == ".model" || rule || PositionOf(kIgnoredCards, keyword) >= 0) return;
    if (!keyword.starts_with(".opt")) netlist_.read_.insert(&card);
    if (keyword == ".param" || keyword == ".params") {
      ReadParameters(words, card, block, subcircuit.parameters);
      CheckNumbers(card, netlist_.remarks_);
    } else if (keyword == ".global") {
      while (!words.AtEnd()) netlist_.globals_.insert(Lower(words.Word("a node")));
    } else if (keyword == ".temp") {
      netlist_.celsius_ = ReadCelsius(words);
    } else if (keyword.starts_with(".opt")) {
      while (!words.AtEnd()) {
        const bool assigned = words.AtAssignment();
        const std::string option = Lower(words.Word("an option"));
        if (option == "scale") Refuse("the option 'scale' is not supported; give sizes in metres");
        if (option == "rshunt" || option == "cshunt" || option == "gshunt" || option == "rseries")
          Refuse("the option '{}' adds parts that spukit would not see; draw them, or remove it",
                 option);
        if (assigned && (option == "temp" || option == "tnom")) {
          (option == "temp" ? netlist_.celsius_ : netlist_.nominal_celsius_) = ReadCelsius(words);
          netlist_.read_.insert(&card);
        } else if (assigned &&
                   PositionOf<std::string>({"defl", "defw", "defad", "defas"}, option) >= 0) {
          netlist_.mos_defaults_.push_back({option.substr(3), words.Assigned(), &card});
          netlist_.read_.insert(&card);
        } else if (assigned) {
          words.SkipAssigned();
        }
      }
    } else if (keyword != ".func") {
      Refuse("spukit does not know the card '{}'", Printable(keyword, 30));
    }
  }

  void ReadHead(const Card& head, const Block& block, Subcircuit& subcircuit) {
    Words words(head.text);
    words.Word("");
    subcircuit.card = &head;
    subcircuit.name = words.Word("its name");
    while (!words.AtEnd() && !words.AtAssignment()) {
      const std::string pin = words.Word("a pin");
      if (Lower(pin) == "params:") break;
      subcircuit.pins.push_back(pin);
    }
    ReadParameters(words, head, block, subcircuit.defaults);
  }

  const Subcircuit* Read(Block& block, int depth) {
    if (block.being_read) Refuse("the subcircuit uses itself");
    if (block.read != nullptr) return block.read;
    if (depth > limits::kSubcircuitDepth)
      Refuse("subcircuits nest deeper than the limit of {}", limits::kSubcircuitDepth);
    block.being_read = true;
    Subcircuit& subcircuit = netlist_.subcircuits_.emplace_back();
    block.read = &subcircuit;
    if (block.head != nullptr) {
      if (block.end == nullptr) throw CardError(block.head->Place() + ": has no .ends");
      AtCard(*block.head, [&] { ReadHead(*block.head, block, subcircuit); });
      netlist_.read_.insert({block.head, block.end});
    }
    const Surroundings around = Around(block, depth);
    std::map<std::string, const Card*> names;
    for (const Card* card : block.cards) {
      if (card->text[0] == '.') {
        AtCard(*card, [&] { ReadDotCard(*card, block, subcircuit); });
        continue;
      }
      if (LacksModel(*card)) {
        without_model_.push_back(Split(card->text, ' ')[0]);
        continue;
      }
      netlist_.read_.insert(card);
      AtCard(*card, [&] { CheckNumbers(*card, netlist_.remarks_); });
      for (Component& component : ReadComponents(*card, around)) {
        const auto placed = names.emplace(Lower(component.name), card);
        if (!placed.second)
          throw CardError(fmt::format("{}: line {} has that name too", card->Place(),
                                      placed.first->second->line));
        if (++components_ > limits::kNetlistElements)
          throw CardError(fmt::format("{}: is past the limit of {} elements", card->Place(),
                                      limits::kNetlistElements));
        subcircuit.components.push_back(std::move(component));
      }
    }
    block.being_read = false;
    return block.read;
  }

  /// A file that was typed without a title starts with an element, which SPICE would lose. A first
  /// line that reads as an element, between nodes that the circuit has, is taken as one.
  void RescueTitle(const Card& title, Block& top) {
    std::vector<Component>& components = top.read->components;
    std::set<std::string> nodes;
    for (const Component& component : components) {
      for (const std::string& node : component.nodes) nodes.insert(Lower(node));
      if (Lower(component.name) == title.Keyword()) return;
    }
    try {
      const std::vector<Component> first = ReadComponents(title, Around(top, 0));
      const auto known = [&](const std::string& node) {
        return IsGround(Lower(node)) || nodes.contains(Lower(node));
      };
      if (first[0].nodes.empty() || !known(first[0].nodes[0]) || !known(first.back().nodes.back()))
        return;
      components.insert(components.begin(), first.begin(), first.end());
      netlist_.remarks_.push_back(
          title.Place() + ": is read as an element, though SPICE takes the first line for a title");
      netlist_.title_is_element_ = true;
    } catch (const InputError&) {
      // It is a title, then.
    }
  }

  Netlist& netlist_;
  std::deque<Block> blocks_;
  std::vector<std::string> without_model_;
  int64_t terms_ = 0;
  int components_ = 0;
};

Assignment TakeParameter(Words& words, const Card& card) {
  Assignment parameter{"", {}, &card};
  try {
    parameter.name = words.Word("a parameter's name");
    parameter.formula = words.Assigned();
  } catch (const InputError& error) {
    if (!card.included) throw;
    parameter.error = error.what();
    words = Words("");
  }
  return parameter;
}

const Assignment* FindAssignment(const Assignments& all, std::string_view lower) {
  const auto found = std::find_if(all.rbegin(), all.rend(), [&](const Assignment& one) {
    return one.name.size() == lower.size() && Lower(one.name) == lower;
  });
  return found == all.rend() ? nullptr : &*found;
}

bool IsGround(const std::string& lower_node) { return lower_node == "0" || lower_node == "gnd"; }

Netlist::Netlist(NetlistText text, const std::string& subcircuit)
    : text_(std::move(text)), deck_(ReadCards(text_, subcircuit.empty())) {
  const NetlistReader reader(*this, subcircuit);
}

std::string Netlist::Title() const {
  if (deck_.title && !title_is_element_) return deck_.title->text;
  const bool stated = !deck_.cards.empty() && deck_.cards[0].Keyword() == ".title";
  return stated ? std::string(Trim(deck_.cards[0].text.substr(std::string_view(".title").size())))
                : "";
}

const std::vector<double>& Netlist::UsualBias(
    const std::function<std::vector<double>()>& find) const {
  const std::lock_guard lock(bias_mutex_);
  if (!usual_bias_) usual_bias_ = find();
  return *usual_bias_;
}

bool Netlist::IsGlobal(const std::string& lower_node) const {
  return globals_.contains(lower_node) || lower_node.starts_with("$g_");
}

}  // namespace spu
