#include <algorithm>
#include <map>
#include <set>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/spice/cards.h"

namespace spu {
namespace {

constexpr std::string_view kElements = "rlckdefghbvixswqmj";
constexpr std::string_view kPunctuation = " _.+-*/^(){}=,<>?:!&|'";
const std::set<std::string> kDotCards = {".subckt", ".ends", ".model", ".param", ".func"};
const std::set<std::string> kModelTypes = {"r",   "res", "c",    "l",    "d",   "sw", "csw",
                                           "npn", "pnp", "nmos", "pmos", "njf", "pjf"};
/// These read a file, take over our sources, or cannot be seeded.
const std::set<std::string> kForbiddenWords = {"file",  "external", "trnoise", "trrandom",
                                               "gauss", "agauss",   "unif",    "aunif"};

bool IsWordLetter(char letter) {
  return (letter > 0 && std::isalnum(letter) != 0) || letter == '_';
}

struct Line {
  int number;
  std::string text;
};

/// Cards in lower case, with continuations joined and every comment dropped.
std::vector<Line> JoinedCards(const std::string& text) {
  std::vector<Line> cards;
  int number = 0;
  for (std::string line : Split(Lower(text), '\n')) {
    ++number;
    std::replace(line.begin(), line.end(), '\t', ' ');
    line = Trim(line.substr(0, std::min({line.find(';'), line.find(" $"), line.find("//")})));
    if (line.empty() || line[0] == '*' || line[0] == '$' || line == ".end") continue;
    for (size_t at = line.find("µ"); at != std::string::npos; at = line.find("µ"))
      line.replace(at, 2, "u");
    if (line[0] == '+' && !cards.empty()) {
      cards.back().text += " " + line.substr(1);
    } else {
      cards.push_back({number, line});
    }
  }
  return cards;
}

std::vector<std::string> WordsOf(std::string text, std::string_view also_in_words) {
  for (char& letter : text) {
    if (!IsWordLetter(letter) && also_in_words.find(letter) == std::string_view::npos) letter = ' ';
  }
  std::vector<std::string> words = Split(text, ' ');
  std::erase(words, "");
  return words;
}

void Allow(const std::string& card, int depth) {
  const std::string first = card.substr(0, card.find(' '));
  if (card[0] == '.' ? !kDotCards.contains(first)
                     : kElements.find(card[0]) == std::string_view::npos) {
    Refuse(
        "'{}' is not allowed; a model may have the elements {} and .subckt, .ends, .model, .param "
        "and .func",
        Printable(first, 30), kElements);
  }
  for (const char letter : card) {
    if (!IsWordLetter(letter) && kPunctuation.find(letter) == std::string_view::npos) {
      Refuse("the character '{}' is not allowed", Printable(std::string(1, letter)));
    }
  }
  if (card[0] != '.' && depth == 0)
    Refuse("the element '{}' stands outside any .subckt", Printable(first, 30));
  const std::vector<std::string> words = WordsOf(card, "");
  for (const std::string& word : words) {
    if (kForbiddenWords.contains(word) || word.starts_with("spu_") || word == "spu") {
      Refuse("the word '{}' is not allowed", word);
    }
  }
  const std::vector<std::string> names = WordsOf(card, ".-+/");
  if (first == ".model" && (names.size() < 3 || !kModelTypes.contains(names[2]))) {
    Refuse("this type of .model is not allowed");
  }
}

struct Definition {
  size_t pins = 0;
  std::set<std::string> parameters, uses;
};

/// The words of a card ahead of its first parameter, and the names of its parameters.
std::pair<std::vector<std::string>, std::set<std::string>> NamesOf(const std::string& card) {
  const std::vector<std::string> pieces = Split(card, '=');
  std::vector<std::string> ahead = WordsOf(pieces[0], ".+-");
  std::set<std::string> parameters;
  for (size_t i = 0; i + 1 < pieces.size(); ++i) {
    const std::vector<std::string> words = WordsOf(pieces[i], "");
    if (!words.empty()) parameters.insert(words.back());
  }
  if (pieces.size() > 1 && !ahead.empty()) ahead.pop_back();
  std::erase(ahead, "params");
  return {ahead, parameters};
}

/// Endless nesting would take ngspice down.
void CheckNesting(const std::map<std::string, Definition>& definitions, const std::string& name,
                  int depth, int& visits) {
  const auto found = definitions.find(name);
  if (found == definitions.end()) Refuse("there is no .subckt '{}'", Printable(name));
  if (depth > 16 || ++visits > 10'000)
    Refuse("'{}' uses itself, or nests too deep", Printable(name));
  for (const std::string& used : found->second.uses)
    CheckNesting(definitions, used, depth + 1, visits);
}

void CheckRole(const PartModel& model, const std::map<std::string, Definition>& definitions) {
  int visits = 0;
  if (WordsOf(model.subcircuit, "-.") != std::vector{model.subcircuit})
    Refuse("that is no name of a subcircuit");
  CheckNesting(definitions, Lower(model.subcircuit), 0, visits);
  const Definition& definition = definitions.at(Lower(model.subcircuit));
  const bool transformer = model.role == PartModel::Role::kTransformer;
  if (definition.pins != (transformer ? 3 : 2)) {
    Refuse("it has {} pins, expected {}", definition.pins,
           transformer ? "3: primary, positive and negative half" : "2");
  }
  std::vector<std::string> needed;
  if (model.role == PartModel::Role::kSwitch) needed.emplace_back("closed");
  if (!model.value_parameter.empty()) needed.push_back(model.value_parameter);
  for (const auto& parameter : model.parameters) needed.push_back(parameter.first);
  for (const std::string& name : needed) {
    if (!definition.parameters.contains(Lower(name)))
      Refuse("its .subckt line has no parameter '{}'", Printable(name));
  }
}

std::string Vetted(const PartModel& model) {
  if (model.text.size() > limits::kModelBytes)
    Refuse("its text is over the limit of {} bytes", limits::kModelBytes);
  std::map<std::string, Definition> definitions;
  std::vector<std::string> open;
  std::string text;
  for (const Line& card : JoinedCards(model.text)) {
    At(fmt::format("line {}", card.number), [&] {
      Allow(card.text, static_cast<int>(open.size()));
      const auto names = NamesOf(card.text);
      if (card.text.starts_with(".subckt")) {
        if (names.first.size() < 2) Refuse(".subckt has no name");
        open.push_back(names.first[1]);
        definitions[open.back()] = {names.first.size() - 2, names.second, {}};
      } else if (card.text.starts_with(".ends")) {
        if (open.empty()) Refuse(".ends has no .subckt");
        open.pop_back();
      } else if (card.text[0] == 'x' && !names.first.empty()) {
        definitions[open.back()].uses.insert(names.first.back());
      }
    });
    text += card.text + "\n";
  }
  if (!open.empty()) Refuse(".subckt {} has no .ends", Printable(open.back()));
  CheckRole(model, definitions);
  return text;
}

}  // namespace

std::string VettedModels(const std::vector<PartModel>& models) {
  std::set<std::string> written;
  std::string text;
  for (const PartModel& model : models) {
    const std::string vetted = At(fmt::format("the model '{}'", Printable(model.subcircuit)),
                                  [&] { return Vetted(model); });
    if (written.insert(vetted).second) text += "* The user's model.\n" + vetted + "\n";
  }
  return text;
}

}  // namespace spu
