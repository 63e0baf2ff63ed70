#include "spu/netlist/cards.h"

#include <algorithm>
#include <functional>

#include <set>
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

constexpr size_t kNowhere = std::string_view::npos;

/// PSpice names nets $N_0001 and $G_VCC, where other dialects start a comment with a dollar.
bool IsDollarNet(std::string_view text) {
  return text.size() > 2 && (text[2] == '_' || std::isdigit(static_cast<unsigned char>(text[2])));
}

std::string_view WithoutComment(std::string_view line) {
  bool quoted = false;
  for (size_t at = 0; at < line.size(); ++at) {
    const std::string_view rest = line.substr(at);
    const bool starts_word = at == 0 || line[at - 1] == ' ';
    quoted ^= rest[0] == '"';
    if (!quoted && (rest[0] == ';' || (starts_word && rest.starts_with("//")) ||
                    (starts_word && rest[0] == '$' && !IsDollarNet(rest))))
      return Trim(line.substr(0, at));
  }
  return line;
}

constexpr std::string_view kDialectComment = "* dialect: ";

std::vector<Card> CardsOf(const std::string& file, std::string text, SpiceDialect dialect) {
  // Text that is pasted from a data sheet has spaces that do not break, and true minus signs.
  for (const auto& [from, to] : {std::pair{"\r\n", "\n"},
                                 {"\r", "\n"},
                                 {"\t", " "},
                                 {"\u00A0", " "},
                                 {"\u2212", "-"},
                                 {"\uFEFF", ""}})
    ReplaceAll(text, from, to);
  std::vector<Card> cards;
  int number = 0;
  for (const std::string& whole : Split(text, '\n')) {
    ++number;
    const std::string_view line = WithoutComment(Trim(whole));
    if (line.starts_with('*') && Lower(line).starts_with(kDialectComment)) {
      const std::string name(Trim(line.substr(kDialectComment.size())));
      dialect = AtCard({file, number, std::string(line)}, [&] { return DialectNamed(name); });
    }
    if (line.empty() || line[0] == '*') continue;
    if (line[0] != '+' || cards.empty()) {
      cards.push_back({file, number, std::string(line), dialect});
      continue;
    }
    cards.back().text.append(" ").append(line.substr(1));
    if (cards.back().text.size() > limits::kLineBytes)
      Refuse("{}: is longer than the limit of {} bytes", cards.back().Place(), limits::kLineBytes);
  }
  return cards;
}

/// The file that an .include or .lib card names, and the section that it asks for, if any.
std::pair<std::string, std::string> IncludedBy(const Card& card) {
  const std::string_view rest = Trim(std::string_view(card.text).substr(card.Keyword().size()));
  if (rest.empty()) Refuse("a file's name is missing");
  if (rest[0] == '"' || rest[0] == '\'') {
    const size_t end = std::min(rest.find(rest[0], 1), rest.size() - 1);
    return {std::string(rest.substr(1, end - 1)), Lower(Trim(rest.substr(end + 1)))};
  }
  // LTspice does not quote a path with blanks, but a section's name has no dot or slash.
  const size_t blank = rest.rfind(' ');
  if (card.Keyword() != ".lib" || blank == kNowhere ||
      rest.find_first_of("./\\", blank) != kNowhere)
    return {std::string(rest), ""};
  return {std::string(Trim(rest.substr(0, blank))), Lower(rest.substr(blank + 1))};
}

/// Gives an included file's text, or null if there is no such file.
using Fetch = std::function<const std::string*(const std::string& name)>;

class DeckReader {
 public:
  DeckReader(const NetlistText& main, Fetch fetch)
      : main_(main.name), given_(main.dialect), fetch_(std::move(fetch)) {}

  Deck Read(const std::string& text, bool has_title) {
    std::vector<Card> cards = CardsOf(main_, text, DialectOf(text, !has_title, given_));
    if (has_title && !cards.empty() && cards[0].line == 1 && cards[0].text[0] != '.') {
      deck_.title = cards[0];
      cards.erase(cards.begin());
    }
    has_title_ = has_title;
    bytes_ = text.size();
    Add(cards, "", "", 0);
    return std::move(deck_);
  }

 private:
  SpiceDialect DialectOf(const std::string& text, bool is_library, SpiceDialect otherwise) const {
    return given_ == SpiceDialect::kUnknown ? DialectShownBy(text, is_library).value_or(otherwise)
                                            : given_;
  }

  void Add(const std::vector<Card>& cards, const Path& folder, const std::string& wanted_section,
           int depth) {
    const auto ends_section = [](const Card& card) { return card.Keyword() == ".endl"; };
    const bool has_sections = std::any_of(cards.begin(), cards.end(), ends_section);
    std::string section, skipped_until;
    bool found = wanted_section.empty(), in_subcircuit = false;
    for (const Card& card : cards) {
      const std::string keyword = card.Keyword();
      if (!skipped_until.empty()) {
        if (keyword == skipped_until) skipped_until.clear();
      } else if (keyword == ".control" || keyword == ".aliases") {
        skipped_until = keyword == ".control" ? ".endc" : ".endaliases";
      } else if (keyword == ".lib" && has_sections &&
                 card.text.find_first_of("./\\\"'", 1) == kNowhere) {
        section = Lower(Trim(std::string_view(card.text).substr(keyword.size())));
        found |= section == wanted_section;
      } else if (keyword == ".endl") {
        section.clear();
      } else if (section != wanted_section) {
        continue;
      } else if (keyword == ".include" || keyword == ".inc" || keyword == ".lib") {
        AtCard(card, [&] { Include(card, folder, depth + 1, in_subcircuit); });
      } else if (keyword == ".end") {
        // A library may go on after it, but a deck ends here.
        if (depth == 0 && has_title_) break;
      } else {
        if (keyword == ".subckt" || keyword == ".ends") in_subcircuit = keyword == ".subckt";
        deck_.cards.push_back(card);
      }
    }
    if (!skipped_until.empty()) Refuse("{}: a block lacks its {}", cards[0].file, skipped_until);
    if (!found) Refuse("the file has no section '{}'", Printable(wanted_section));
  }

  void Include(const Card& card, const Path& folder, int depth, bool in_subcircuit) {
    auto [written, section] = IncludedBy(card);
    ReplaceAll(written, "\\", "/");
    const Path name = (folder / written).lexically_normal();
    if (depth > limits::kIncludeDepth)
      Refuse("a file includes itself, or they nest deeper than the limit of {}",
             limits::kIncludeDepth);
    const std::string* text = fetch_(name.string());
    // LTspice and PSpice name their standard libraries in every deck, needed or not.
    if (text == nullptr && card.Keyword() == ".lib") return deck_.missing.push_back(written);
    if (text == nullptr) {
      const std::string cause = "the file is not found, neither there nor beside the netlist";
      if (!in_subcircuit) throw InputError(cause);
      deck_.cards.emplace_back(card).blemish = cause;
      return;
    }
    bytes_ += text->size();
    if (++files_ > limits::kIncludes || bytes_ > limits::kNetlistBytes) {
      Refuse("the netlist is over the limit of {} includes, or of {} bytes in all",
             limits::kIncludes, limits::kNetlistBytes);
    }
    std::vector<Card> cards = CardsOf(name.string(), *text, DialectOf(*text, true, card.dialect));
    for (Card& one : cards) {
      one.included = true;
      one.in_library = card.in_library || (card.Keyword() == ".lib" && section.empty());
    }
    Add(cards, name.parent_path(), section, depth);
  }

  std::string main_;
  SpiceDialect given_;
  Fetch fetch_;
  Deck deck_;
  bool has_title_ = false;
  size_t bytes_ = 0;
  int files_ = 0;
};

/// The entry of a folder that has this name, or else has it in another letter case.
Path EntryOf(const Path& folder, const Path& name) {
  std::error_code ignored;
  if (fs::exists(folder / name, ignored)) return folder / name;
  std::set<Path> alike;
  for (const auto& entry : fs::directory_iterator(folder.empty() ? "." : folder, ignored)) {
    if (Lower(entry.path().filename().string()) == Lower(name.string())) alike.insert(entry.path());
  }
  return alike.empty() ? folder / name : *alike.begin();
}

/// Tries the whole path, and then ever less of its front.
std::optional<Path> Locate(const Path& folder, const Path& name) {
  std::error_code ignored;
  const std::vector<Path> steps(name.begin(), name.end());
  for (auto first = steps.begin(); first != steps.end(); ++first) {
    Path path = folder;
    for (auto step = first; step != steps.end(); ++step) path = EntryOf(path, *step);
    if (fs::is_regular_file(path, ignored)) return path;
  }
  return std::nullopt;
}

}  // namespace

std::string Card::Keyword() const { return Lower(text.substr(0, text.find_first_of(" (\"'*"))); }

std::string Card::Place() const {
  return fmt::format("{}, line {} ({})", Printable(file, 200), line, Printable(text, 60));
}

std::string DialectComment(SpiceDialect dialect) {
  return std::string(kDialectComment) + NameOf(dialect);
}

NetlistText ReadNetlistText(const Path& path, bool has_title, SpiceDialect dialect,
                            const std::string& text) {
  NetlistText read{path.filename().string(),
                   text.empty() ? ReadTextFile(path, limits::kNetlistBytes) : text,
                   {},
                   dialect};
  const std::string_view start = Trim(std::string_view(read.text).substr(0, 100));
  if (start.starts_with("(kicad_sch") || start.starts_with("v {xschem") ||
      (start.starts_with("Version 4") && start.find("\nSHEET ") != std::string::npos))
    Refuse("{}: is a drawing, and not a netlist; have its program export SPICE", path.string());
  const Fetch fetch = [&](const std::string& name) -> const std::string* {
    if (!read.includes.contains(name)) {
      const std::optional<Path> found = Locate(path.parent_path(), name);
      if (!found) return nullptr;
      read.includes[name] = ReadTextFile(*found, limits::kNetlistBytes);
    }
    return &read.includes[name];
  };
  DeckReader(read, fetch).Read(read.text, has_title);
  return read;
}

Deck ReadCards(const NetlistText& text, bool has_title) {
  const Fetch fetch = [&](const std::string& name) {
    const auto found = text.includes.find(name);
    return found == text.includes.end() ? nullptr : &found->second;
  };
  return DeckReader(text, fetch).Read(text.text, has_title);
}

bool Words::AtEnd() {
  rest_.remove_prefix(std::min(rest_.find_first_not_of(" ,()"), rest_.size()));
  return rest_.empty();
}

std::string Words::Word(std::string_view expected) {
  if (AtEnd()) Refuse("{} is missing", expected);
  size_t end = std::min(rest_.find_first_of(" ,()={"), rest_.size());
  // KiCad names a net after a pin, as in Net-(R1-Pad2).
  if (end > 0 && rest_.substr(end - 1).starts_with("-("))
    end = std::min(rest_.find(')', end), rest_.size() - 1) + 1;
  // "PARAMS:" may run into the first parameter.
  if (Lower(rest_.substr(0, 7)) == "params:") end = 7;
  if (end == 0) Refuse("found '{}', expected {}", Printable(rest_, 20), expected);
  const std::string word(rest_.substr(0, end));
  rest_.remove_prefix(end);
  return word;
}

std::string Words::Peek() const {
  Words ahead = *this;
  if (ahead.AtEnd()) return "";
  return Lower(ahead.rest_[0] == '=' || ahead.rest_[0] == '{' ? ahead.rest_.substr(0, 1)
                                                              : ahead.Word(""));
}

bool Words::AtAssignment() {
  if (AtEnd() || rest_[0] == '=' || rest_[0] == '{' || rest_[0] == '\'') return false;
  Words ahead = *this;
  ahead.Word("");
  return Trim(ahead.rest_).starts_with('=');
}

std::string_view Words::PeekValue() const {
  size_t end = 0;
  bool quoted = false;
  for (int open = 0; end < rest_.size(); ++end) {
    const char letter = rest_[end];
    quoted ^= letter == '\'';
    if (open == 0 && !quoted && std::string_view(" ,)=").find(letter) != kNowhere) break;
    open += letter == '(' || letter == '{' ? 1 : letter == ')' || letter == '}' ? -1 : 0;
  }
  return rest_.substr(0, end);
}

Expression Words::Value(std::string_view expected) {
  if (AtEnd()) Refuse("{} is missing", expected);
  const std::string_view text = PeekValue();
  rest_.remove_prefix(text.size());
  return ParseExpression(text);
}

void Words::SkipEquals() {
  rest_ = Trim(rest_);
  if (rest_.starts_with('=')) rest_ = Trim(rest_.substr(1));
}

Expression Words::Assigned() {
  SkipEquals();
  return TakeExpression(rest_);
}

void Words::SkipAssigned() {
  SkipEquals();
  const size_t end = rest_.starts_with('"') ? rest_.find('"', 1) : rest_.find_first_of(" )");
  rest_.remove_prefix(end == kNowhere ? rest_.size() : end + 1);
}

}  // namespace spu
