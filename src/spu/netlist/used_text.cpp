// What a saved circuit keeps of its netlist. A fit is shared with others, and must not take a
// vendor's whole library along, or anything else that merely stood in the same files.

#include <algorithm>
#include <map>

#include <utility>
#include "spu/base/text.h"
#include "spu/netlist/netlist.h"

namespace spu {
namespace {

/// One line of the text. A line that defines a name is kept only if a kept line mentions the name.
struct Statement {
  std::string text;
  std::string defines;
  SpiceDialect dialect = SpiceDialect::kPlain;
};

/// A .param card may define several names, and gives a statement for each.
void AddStatements(const Card& card, std::vector<Statement>& statements) {
  const std::string keyword = card.Keyword();
  Words words(card.text);
  words.Word("");
  if (keyword != ".param" && keyword != ".params") {
    statements.push_back({card.text, keyword == ".func" ? words.Peek() : "", card.dialect});
    return;
  }
  while (!words.AtEnd()) {
    const std::string_view rest = words.Rest();
    const std::string name = TakeParameter(words, card).name;
    if (name.empty()) break;
    const std::string_view own = Trim(rest.substr(0, rest.size() - words.Rest().size()));
    statements.push_back({".param " + std::string(own), Lower(name), card.dialect});
  }
}

void AddNamesIn(const std::string& text, std::vector<std::string>& names) {
  for (auto next = text.begin(); next != text.end();) {
    const auto first = std::find_if(next, text.end(), IsNameLetter);
    next = std::find_if_not(first, text.end(), IsNameLetter);
    if (first != next) names.push_back(Lower(std::string(first, next)));
  }
}

}  // namespace

std::string Netlist::UsedText(const std::vector<std::string>& wanted) const {
  std::vector<Statement> statements;
  if (deck_.title && title_is_element_)
    statements.push_back({deck_.title->text, "", deck_.title->dialect});
  for (const Card& card : deck_.cards) {
    if (read_.contains(&card)) AddStatements(card, statements);
  }

  std::multimap<std::string, const Statement*> unmentioned;
  std::vector<std::string> mentioned;
  for (const std::string& name : wanted) mentioned.push_back(Lower(name));
  for (const Statement& statement : statements) {
    if (statement.defines.empty()) {
      AddNamesIn(statement.text, mentioned);
    } else {
      unmentioned.emplace(statement.defines, &statement);
    }
  }
  for (size_t i = 0; i < mentioned.size(); ++i) {
    while (const auto definition = unmentioned.extract(mentioned[i]))
      AddNamesIn(definition.mapped()->text, mentioned);
  }

  // A deck's first line is its title.
  std::string text = root_ == &Top() ? "*\n" : "";
  SpiceDialect stated = SpiceDialect::kPlain;
  for (const Statement& statement : statements) {
    if (unmentioned.contains(statement.defines)) continue;
    // What was read in an unknown dialect means the same in all.
    const SpiceDialect own =
        statement.dialect == SpiceDialect::kUnknown ? SpiceDialect::kPlain : statement.dialect;
    if (std::exchange(stated, own) != own) text += DialectComment(own) + "\n";
    text += statement.text + "\n";
  }
  return text;
}

}  // namespace spu
