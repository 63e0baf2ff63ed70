#include "spu/tables/column_names.h"

#include <regex>

#include "spu/base/indices.h"
#include "spu/base/text.h"

// A heading is cut into tokens, which are words and bracketed groups. Its unit is the first run of
// tokens that spells one, and that is believable where it stands.
namespace spu {
namespace {

constexpr size_t kLongestHeading = 200;
constexpr std::string_view kOpening = "([<", kClosing = ")]>", kBetweenWords = " _/,";

struct Token {
  size_t begin = 0, end = 0;
  /// Whether brackets, a slash or the word "in" mark it as a unit.
  bool marked = false;
  bool bracketed = false;
};

bool IsOneOf(char letter, std::string_view letters) { return letters.find(letter) != letters.npos; }

size_t EndOfGroup(std::string_view text, size_t at) {
  for (int depth = 0; at < text.size();) {
    depth += IsOneOf(text[at], kOpening) ? 1 : IsOneOf(text[at], kClosing) ? -1 : 0;
    if (++at; depth == 0) break;
  }
  return at;
}

/// A capital letter after several small ones begins a new word, as in "timeUs".
size_t EndOfWord(std::string_view text, size_t at) {
  for (int small = 0;
       at < text.size() && !IsOneOf(text[at], kBetweenWords) && !IsOneOf(text[at], kOpening);
       ++at) {
    if (small > 3 && text[at] >= 'A' && text[at] <= 'Z') break;
    small = text[at] >= 'a' && text[at] <= 'z' ? small + 1 : 0;
  }
  return at;
}

std::vector<Token> Tokens(std::string_view text) {
  std::vector<Token> tokens;
  bool marked = false;
  for (size_t at = 0; at < text.size();) {
    if (IsOneOf(text[at], kBetweenWords)) {
      marked |= text[at++] == '/';
      continue;
    }
    const bool bracketed = IsOneOf(text[at], kOpening);
    tokens.push_back({at, bracketed ? EndOfGroup(text, at) : EndOfWord(text, at),
                      marked || bracketed, bracketed});
    marked = text.substr(at, tokens.back().end - at) == "in" && tokens.size() > 1 &&
             QuantityOfName(std::string(text.substr(0, tokens[0].end))) != Measure::kVoltage;
    at = tokens.back().end;
  }
  return tokens;
}

/// A few letters may be a label as well as a unit: "V_S" is a source's voltage, and "Channel A" is
/// no current. So unless they are marked, they must suit the name, or be spelt as SI has them.
bool Believable(const std::string& name, std::string_view unit, bool marked) {
  const Measure measure = ParseUnit(unit).measure, named = QuantityOfName(name);
  if (measure == Measure::kUnknown || measure == Measure::kIndex) return false;
  const bool base_unit = measure <= Measure::kCurrent;
  if (marked || measure == named || !base_unit) return true;
  if (named != Measure::kUnknown && named != Measure::kIndex) return false;
  if (measure == Measure::kVoltage || measure == Measure::kFrequency) return true;
  if (measure == Measure::kCurrent)
    return unit.size() > 2 || (unit.size() == 2 && unit[0] != 'M' && unit[1] == 'A');
  return unit.back() == 's' ? unit != "as" && (unit.size() > 1 || !Letters(name).starts_with("ch"))
                            : unit.size() > 2 && unit != "min";
}

/// SPICE's "V(a)" names a node.
bool IsSpiceTrace(std::string_view text, const std::vector<Token>& tokens) {
  return tokens.size() == 2 && text[1] == '(' && IsOneOf(text[0], "VvIi") &&
         ParseUnit(text.substr(1)).measure != Measure::kVoltage;
}

}  // namespace

std::string WithUnitsJoined(const std::string& text) {
  static const std::regex parted(R"(([(\[][fpnumkKMG]) (\w{1,3}[)\]]))");
  return text.size() > kLongestHeading ? text : std::regex_replace(text, parted, "$1$2");
}

Heading SplitHeading(const TableColumn& column) {
  const std::string text = WithUnitsJoined(std::string(Trim(column.name)));
  if (!column.unit.empty() || text.size() > kLongestHeading) return {text, column.unit};
  const std::vector<Token> tokens = Tokens(text);
  if (IsSpiceTrace(text, tokens)) return {text, IsOneOf(text[0], "Vv") ? "V" : "A"};
  // A lone letter is a name.
  if (text.size() > 1 && ParseUnit(text).measure != Measure::kUnknown) return {text, text};

  // Most units stand at the end, behind a name.
  for (size_t i = 1; i < tokens.size(); ++i) {
    const std::string name = text.substr(0, tokens[i - 1].end);
    const std::string_view unit = Unbracketed(std::string_view(text).substr(tokens[i].begin));
    if (Believable(name, unit, tokens[i].marked)) return {name, std::string(unit)};
  }
  // One with a prefix also counts amid other words, as in "Voltage (mV AC) cell 0". To pass over it
  // would put the values off by thousands.
  if (text.find_first_of("/^*") != std::string::npos) return {text, ""};
  for (const Token& token : tokens) {
    const size_t margin = token.bracketed ? 1 : 0;
    const std::string inner = text.substr(token.begin + margin, token.end - token.begin - margin);
    const std::string word = inner.substr(0, inner.find_first_of(" )]>"));
    if (ParseUnit(word).factor != 1 &&
        Believable(text.substr(0, token.begin), word,
                   token.bracketed && word.size() > 1 && word != "min") &&
        (token.bracketed || ParseUnit(word).measure != Measure::kTime ||
         QuantityOfName(text.substr(0, tokens[0].end)) == Measure::kTime))
      return {text, word};
  }
  return {text, ""};
}

Measure QuantityOfName(const std::string& name) {
  const std::string letters = Letters(name);
  const auto among = [&](const std::vector<std::string>& words) {
    return PositionOf(words, letters) >= 0;
  };
  // "T1" and "F2" are a thermometer and a force.
  const bool lone = Trim(name).size() == 1;
  if ((letters == "t" && (lone || name.size() > 2)) || letters.starts_with("time") ||
      letters.ends_with("time") || letters.starts_with("zeit"))
    return Measure::kTime;
  if ((letters == "f" && lone) || letters.starts_with("freq")) return Measure::kFrequency;
  if (among({"v", "u", "vin", "vout"}) || letters.starts_with("volt")) return Measure::kVoltage;
  if (letters == "i" || letters.starts_with("cur")) return Measure::kCurrent;
  const bool index = among({"index", "sample", "samples", "n", "no", "row", "point", "idx", "id",
                            "nr", "num", "number", "samplenumber", "unnamed"});
  return index ? Measure::kIndex : Measure::kUnknown;
}

Measure MeasureOfAxis(const Heading& heading) {
  const Measure of_unit = ParseUnit(heading.unit).measure,
                measure = of_unit == Measure::kUnknown ? QuantityOfName(heading.name) : of_unit;
  const bool axis =
      measure == Measure::kTime || measure == Measure::kFrequency || measure == Measure::kIndex;
  return axis ? measure : Measure::kUnknown;
}

std::string Letters(std::string_view text) {
  std::string letters = Lower(text);
  std::erase_if(letters, [](char letter) { return letter < 'a' || letter > 'z'; });
  return letters;
}

}  // namespace spu
