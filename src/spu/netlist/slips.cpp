#include "spu/netlist/slips.h"

#include <algorithm>
#include <map>

#include "spu/base/text.h"

namespace spu {
namespace {

/// The letters after the digits of each word that starts with a number.
std::vector<std::string> SuffixesIn(std::string_view text) {
  std::vector<std::string> suffixes;
  const auto in_word = [](char letter) { return IsNameLetter(letter) || letter == '.'; };
  for (const auto* next = text.begin(); next != text.end();) {
    const auto* first = std::find_if(next, text.end(), in_word);
    next = std::find_if_not(first, text.end(), in_word);
    const std::string_view word(first, next);
    if (const size_t digits = word.find_first_not_of("0123456789.");
        digits > 0 && digits != std::string_view::npos)
      suffixes.emplace_back(word.substr(digits));
  }
  return suffixes;
}

void CountNames(const Expression& formula, std::map<std::string, int>& uses) {
  for (const Expression& operand : formula.operands) CountNames(operand, uses);
  if (formula.kind != Expression::Kind::kVoltage && formula.kind != Expression::Kind::kCurrent)
    return;
  ++uses[Lower(formula.name)];
  ++uses[Lower(formula.other)];
}

}  // namespace

void CheckNumbers(const Card& card, std::vector<std::string>& remarks) {
  const char letter = card.Keyword().empty() ? ' ' : card.Keyword()[0];
  if (std::string_view(".rcl").find(letter) == std::string_view::npos) return;
  Words words(card.text);
  for (int skipped = letter == '.' ? 1 : 3; skipped > 0 && !words.AtEnd(); --skipped)
    words.Word("a node");
  for (const std::string& suffix : SuffixesIn(words.Rest())) {
    const std::string lower = Lower(suffix);
    if (suffix == "a" &&
        (card.dialect == SpiceDialect::kUnknown || card.dialect == SpiceDialect::kNgspice))
      Refuse("simulators differ on whether 'a' is atto or amperes; write e-18, or leave it out");
    const bool milli = suffix[0] == 'M' && !lower.starts_with("meg") && !lower.starts_with("mil");
    if (!milli || card.included || (letter != 'r' && letter != '.')) continue;
    remarks.push_back(card.Place() + ": M is milli in SPICE; write Meg for mega");
    return;
  }
}

void LeaveOutLooseSources(std::vector<Component>& components, std::vector<std::string>& remarks) {
  std::map<std::string, int> uses;
  for (const Component& part : components) {
    for (const auto* names : {&part.nodes, &part.references}) {
      for (const std::string& name : *names) ++uses[Lower(name)];
    }
    for (const auto* formula : {&part.value, &part.control}) {
      if (*formula) CountNames(**formula, uses);
    }
  }
  std::erase_if(components, [&](const Component& part) {
    if (!part.IsSource() || part.control || uses.contains(Lower(part.name))) return false;
    const auto loose = [&](const std::string& node) {
      return !IsGround(Lower(node)) && uses[Lower(node)] == 1;
    };
    if (!std::ranges::all_of(part.nodes, loose)) return false;
    remarks.push_back(part.card->Place() + ": is wired to nothing, and is left out");
    return true;
  });
}

}  // namespace spu
