#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "spu/base/error.h"
#include "spu/base/path.h"
#include "spu/netlist/dialect.h"
#include "spu/netlist/expression.h"

/// The first stage of reading a netlist: from files to cards. A card is SPICE's word for one
/// statement, which may run over several lines.
namespace spu {

struct Card {
  std::string file;
  int line = 0;
  /// With its continuations joined, and without comments.
  std::string text;
  SpiceDialect dialect = SpiceDialect::kPlain;
  /// Whether it comes from an included file, and whether a .lib card has named that whole file.
  /// Only definitions are taken from such a library.
  bool included = false, in_library = false;
  /// Why the card cannot be used. That matters only if the circuit uses it.
  std::string blemish;

  /// The first word, in lower case.
  std::string Keyword() const;
  /// "amp.cir, line 7 (R1 in out 4k7)".
  std::string Place() const;
};

/// An InputError that already names its card.
class CardError : public InputError {
 public:
  using InputError::InputError;
};

/// Runs `work`, and names the card in any InputError that does not name one yet.
template <typename Work>
auto AtCard(const Card& card, Work&& work) {
  try {
    return work();
  } catch (const CardError&) {
    throw;
  } catch (const InputError& error) {
    throw CardError(card.Place() + ": " + error.what());
  }
}

/// A netlist's text, with that of every file that it includes, so that it needs no disk.
struct NetlistText {
  /// What messages call the main text.
  std::string name;
  std::string text;
  /// By their names as the cards give them, from the main file's folder.
  std::map<std::string, std::string> includes;
  /// Of each file that does not name its own in a comment. If it is kUnknown, each file's marks
  /// tell, or else those of the file that includes it.
  SpiceDialect dialect = SpiceDialect::kPlain;
};

/// Reads a file, and those that it includes. An include that is not where its card says is looked
/// for beside the file, as schematic tools write the paths of the machine that they ran on.
/// A deck `has_title` and ends at .end; a library has neither.
/// If `text` is given, it stands for what the file holds.
NetlistText ReadNetlistText(const Path& path, bool has_title,
                            SpiceDialect dialect = SpiceDialect::kUnknown,
                            const std::string& text = "");

/// The comment that gives the cards after it a dialect.
std::string DialectComment(SpiceDialect dialect);

struct Deck {
  /// The first line, which SPICE takes for a title unless it is a comment or a dot card.
  std::optional<Card> title;
  std::vector<Card> cards;
  /// The libraries that .lib cards name, but that were not found.
  std::vector<std::string> missing;
};

/// The cards in order, with includes in their places. Comments and .control blocks are dropped.
Deck ReadCards(const NetlistText& text, bool has_title);

/// Reads a card's words from left to right. Commas and brackets only part them.
class Words {
 public:
  explicit Words(std::string_view text) : rest_(text) {}

  bool AtEnd();
  /// Whether NAME=VALUE comes next.
  bool AtAssignment();
  /// The next word in lower case, which stays to be read. It is "" at the end.
  std::string Peek() const;
  /// Throws InputError, saying what was `expected`, if there is no word.
  std::string Word(std::string_view expected);
  /// A number, a name, or a formula in braces or without blanks.
  Expression Value(std::string_view expected);
  /// What follows a name and its "=": any formula.
  Expression Assigned();
  /// Passes over an "=" if one comes next.
  void SkipEquals();
  /// Passes over an "=" and the word or the quoted text after it.
  void SkipAssigned();
  /// The next value as it is written, which stays to be read.
  std::string_view PeekValue() const;
  std::string_view Rest() const { return rest_; }

 private:
  std::string_view rest_;
};

}  // namespace spu
