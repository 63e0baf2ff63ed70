#include "spu/tables/column_label.h"

#include <algorithm>
#include <map>
#include <regex>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/column_names.h"

namespace spu {
namespace {

using Sense = ColumnLabel::Sense;
using Spellings = std::vector<std::string>;

constexpr size_t kLongestLabel = 200;

const std::map<Sense, Spellings>& SpellingsOfSenses() {
  static const std::map<Sense, Spellings> all = {
      {Sense::kReal, {"re", "real", "vr", "z'", "zr", "zre", "zreal"}},
      {Sense::kImaginary, {"im", "imag", "imaginary", "vi", "z''", "zi", "zim", "zimag"}},
      {Sense::kSize,
       {"mag", "magnitude", "abs", "mod", "modulus", "size", "amplitude", "lin", "linear", "linmag",
        "ratio", "vm", "zmod"}},
      {Sense::kPhase,
       {"phase", "ph", "cph", "phi", "φ", "angle", "ang", "arg", "theta", "θ", "zphz"}},
      {Sense::kDegrees, {"deg", "degree", "degrees", "grad", "°"}},
      {Sense::kRadians, {"rad", "radian", "radians"}},
      {Sense::kDecibels, {"db", "dbv", "dbm", "dbu", "dbfs", "dbohm", "dbω", "logmag", "vdb"}},
      {Sense::kGain, {"gain", "transmission", "transfer"}},
      {Sense::kReturnLoss, {"returnloss", "rl"}},
      {Sense::kInsertionLoss, {"insertionloss", "il", "attenuation"}},
      {Sense::kImpedance,
       {"z", "z'", "z''", "zs", "zin", "zr", "zre", "zreal", "zmod", "impedance"}},
      {Sense::kAdmittance, {"admittance", "siemens", "mho"}},
      {Sense::kX, {"x"}},
      {Sense::kY, {"y"}},
      {Sense::kInPhase, {"i", "inphase"}},
      {Sense::kQ, {"q", "quadrature"}},
      {Sense::kResistance, {"r", "resistance"}},
      {Sense::kReactance, {"x", "xs", "reactance"}},
      {Sense::kConductance, {"g", "conductance"}},
      {Sense::kSusceptance, {"b", "susceptance"}},
      {Sense::kSeriesR, {"rs", "esr"}},
      {Sense::kParallelR, {"rp"}},
      {Sense::kParallelX, {"xp"}},
      {Sense::kSeriesL, {"ls", "esl"}},
      {Sense::kSeriesC, {"cs"}},
      {Sense::kParallelL, {"lp"}},
      {Sense::kParallelC, {"cp"}},
      {Sense::kLOrC, {"l", "c", "inductance", "capacitance"}},
      {Sense::kDissipation, {"d", "df", "tan", "tand", "tanδ", "dissipation"}}};
  return all;
}

bool IsSpelling(const std::string& word, Sense sense) {
  return PositionOf(SpellingsOfSenses().at(sense), word) >= 0;
}

std::vector<std::string> WordsOfLabel(const std::string& text) {
  // "ReS11" and "magZ" are two words each, and "return loss" is one.
  static const std::regex joined(R"(\b(re|im|mag|ang|db)(s\d\d|[zyh])\b)"),
      parted(R"(\b(return|insertion) +(loss)\b)"), of_spice(R"(^vp\()");
  std::string spaced = std::regex_replace(Lower(text), of_spice, "phase v(");
  for (const auto& [from, to] : {std::pair{"Ω", "ω"},
                                 {"\u2126", "ω"},
                                 {"\"", "''"},
                                 {"″", "''"},
                                 {"′", "'"},
                                 {"°", " ° "},
                                 {"in-phase", "inphase"},
                                 {"Θ", "θ"},
                                 {"Φ", "φ"},
                                 {"ϕ", "φ"}})
    ReplaceAll(spaced, from, to);
  for (char& letter : spaced) {
    if (letter > 0 && std::isalnum(letter) == 0 && letter != '\'') letter = ' ';
  }
  return WordsOf(std::regex_replace(std::regex_replace(spaced, joined, "$1 $2"), parted, "$1$2"));
}

}  // namespace

ColumnLabel::ColumnLabel(const TableColumn& heading, int index, const std::string& told)
    : column_(index), told_(!told.empty()) {
  Read(std::string(Trim(heading.name + " " + heading.unit)));
  if (told_) Read(told);
}

/// What a later text does not name stays as an earlier one had it.
void ColumnLabel::Read(const std::string& text) {
  static const std::regex port("s[1-9][1-9]"),
      wrapped(R"((?:re|im|real|imag|mag|abs|db|ph)\((.*)\)(?: .*)?)", std::regex::icase);
  text_ = WithUnitsJoined(text.substr(0, kLongestLabel));
  words_ = WordsOfLabel(text_);
  if (Says(Sense::kReturnLoss)) ports_ = ports_.value_or(std::pair(0, 0));
  if (Says(Sense::kInsertionLoss)) ports_ = ports_.value_or(std::pair(1, 0));
  for (const std::string& word : words_) {
    if (std::regex_match(word, port)) ports_ = std::pair(word[1] - '1', word[2] - '1');
  }
  if (Ohms() || Says(Sense::kImpedance) || PositionOf<std::string>(words_, "dbω") >= 0 ||
      PositionOf<std::string>(words_, "dbohm") >= 0) {
    impedance_ = true;
    if (told_ && Ohms()) ports_.reset();
  }
  if (!name_.empty()) return;
  std::vector<std::string> kept = words_;
  std::erase_if(kept, [](const std::string& word) {
    return IsSpelling(word, Sense::kReal) || IsSpelling(word, Sense::kDecibels) ||
           IsSpelling(word, Sense::kSize) || word == "log" || word == "part";
  });
  std::smatch found;
  name_ = std::regex_match(text_, found, wrapped) ? found[1].str()
          : kept.size() == words_.size()          ? text_
                                                  : Join(kept, " ");
}

std::string ColumnLabel::Described() const {
  return fmt::format("column {}{}", column_,
                     text_.empty() ? "" : " ('" + Printable(text_, 40) + "')");
}

std::vector<std::string> ColumnLabel::Stem() const {
  std::vector<std::string> stem = words_;
  std::erase_if(stem, [](const std::string& word) {
    const auto senses = {Sense::kReal,    Sense::kImaginary, Sense::kSize,     Sense::kPhase,
                         Sense::kDegrees, Sense::kRadians,   Sense::kDecibels, Sense::kGain};
    return word == "log" || word.ends_with("ohm") || word == "ω" ||
           std::ranges::any_of(senses, [&](Sense sense) { return IsSpelling(word, sense); });
  });
  return stem;
}

bool ColumnLabel::Says(Sense sense) const {
  return std::ranges::any_of(words_,
                             [&](const std::string& word) { return IsSpelling(word, sense); });
}

bool ColumnLabel::SaysAny(const std::vector<Sense>& senses) const {
  return std::ranges::any_of(senses, [&](Sense sense) { return Says(sense); });
}

bool ColumnLabel::SaysAnything() const {
  return Ohms() || IsAdmittance() ||
         std::ranges::any_of(words_,
                             [](const std::string& word) {
                               return word.size() == 3 && word[0] == 's' &&
                                      ParseNumber(word.substr(1));
                             }) ||
         std::ranges::any_of(SpellingsOfSenses(),
                             [&](const auto& entry) { return Says(entry.first); });
}

std::optional<double> ColumnLabel::Ohms() const {
  // A prefix follows no letter: the m of "Im Ohm" or "ImOhm" is none.
  static const std::regex unit(
      R"((?:(?:^|[^A-Za-z])([kKmMGu]|µ|μ))?(?:[oO]hm|OHM|Ω|\xE2\x84\xA6))");
  std::smatch found;
  if (!std::regex_search(text_, found, unit)) return std::nullopt;
  return SiFactor(found[1].str());
}

std::optional<double> ColumnLabel::Factor(char unit) const {
  std::string spaced = text_;
  std::ranges::replace_if(
      spaced, [](char letter) { return letter > 0 && std::isalnum(letter) == 0; }, ' ');
  for (const std::string& word : WordsOf(spaced)) {
    // A heading in one case has lost the case of its units: "MH" and "mh" are millihenries. Only a
    // small "s" stays a second.
    if (word.back() == 's' || Lower(word).back() != std::tolower(unit)) continue;
    if (const auto factor = SiFactor(Lower(word.substr(0, word.size() - 1)))) return factor;
  }
  return std::nullopt;
}

bool ColumnLabel::IsAdmittance() const {
  return Says(Sense::kAdmittance) ||
         (Factor('S') && (Says(Sense::kY) || (told_ && words_.size() == 1)));
}

}  // namespace spu
