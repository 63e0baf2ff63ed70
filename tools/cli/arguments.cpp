#include <boost/program_options.hpp>
#include <charconv>
#include <regex>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/netlist/numbers.h"
#include "tools/cli/command.h"

namespace spu::cli {
namespace {

namespace po = boost::program_options;

template <typename... Args>
[[noreturn]] void Misuse(fmt::format_string<Args...> text, Args&&... args) {
  throw UsageError(fmt::format(text, std::forward<Args>(args)...));
}

/// "4k7" and "1Meg" are taken as a netlist has them. Its M, which is milli, is not.
bool IsSpiceNumber(std::string_view text) {
  static const std::regex spice(R"(\d+[kRunp]\d+|[\d.]+([Mm]eg|MEG))");
  return text.size() < 40 && std::regex_match(text.begin(), text.end(), spice);
}

/// The text may end in `unit`.
double ToNumber(const std::string& flag, std::string_view text, std::string_view unit) {
  const bool percent = text.ends_with('%');
  if (unit == "Ω" && text.ends_with("ohm")) unit = "ohm";
  const std::string_view ending = percent ? "%" : unit;
  std::string_view digits =
      text.substr(0, text.size() - (text.ends_with(ending) ? ending.size() : 0));
  std::optional<double> number = ParseSi(digits);
  if (!number && IsSpiceNumber(digits)) number = TakeSpiceNumber(digits);
  if (!number) Misuse("--{}: '{}' is not a number like 1000, 1e3 or 1k", flag, Printable(text));
  return percent ? *number / 100 : *number;
}

int64_t ToInteger(const std::string& flag, const std::string& text, int64_t least, int64_t most) {
  const double value = ToNumber(flag, text, ""), whole = std::round(value);
  if (std::abs(value - whole) > 1e-3 || whole < static_cast<double>(least) ||
      whole > static_cast<double>(most)) {
    Misuse("--{}: found {}, expected a whole number from {} to {}", flag, Printable(text), least,
           most);
  }
  return static_cast<int64_t>(whole);
}

std::vector<po::option> Parse(const Flags& flags, const std::vector<std::string>& words) {
  po::options_description description;
  std::vector<std::string> names;
  for (const Flag& flag : flags) {
    names.push_back("--" + flag.name);
    const std::string spelled = flag.name == "output" ? "output,o" : flag.name;
    if (flag.value.empty()) {
      description.add_options()(spelled.c_str(), "");
    } else {
      description.add_options()(spelled.c_str(), po::value<std::string>(), "");
    }
  }
  try {
    // An abbreviation that works today could name another flag tomorrow.
    return po::command_line_parser(words)
        .options(description)
        .style(po::command_line_style::unix_style & ~po::command_line_style::allow_guessing)
        .run()
        .options;
  } catch (const po::unknown_option& error) {
    const std::string name = error.get_option_name().substr(0, error.get_option_name().find('='));
    Misuse("there is no flag '{}'{}", Printable(name), Suggestion(name, names));
  } catch (const po::error& error) {
    Misuse("{}", Printable(error.what(), 200));
  }
}

}  // namespace

Flags operator+(Flags first, const Flags& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Arguments::Arguments(const Flags& flags, const std::vector<std::string>& words) {
  for (const po::option& option : Parse(flags, words)) {
    if (option.string_key.empty()) {
      operands_.push_back(option.value[0]);
    } else {
      given_[option.string_key].push_back(option.value.empty() ? "" : option.value[0]);
    }
  }
  for (const Flag& flag : flags) {
    if (!flag.otherwise.empty()) defaults_[flag.name] = flag.otherwise;
    if (flag.value == "HZ") hertz_.insert(flag.name);
    if (!Has(flag.name)) continue;
    if (given_[flag.name].size() > 1 && !flag.value.ends_with("..."))
      Misuse("--{} is given twice", flag.name);
    const std::vector<std::string> choices = Split(flag.value, '|');
    if (choices.size() > 1 && flag.value == Lower(flag.value) &&
        PositionOf(choices, Text(flag.name)) < 0) {
      Misuse("--{}: found '{}', expected {}", flag.name, Printable(Text(flag.name)),
             Join(choices, " or "));
    }
  }
}

Arguments Arguments::With(const Flags& flags, const std::vector<std::string>& words) const {
  Arguments changed = *this;
  for (const auto& [flag, values] : Arguments(flags, words).given_) changed.given_[flag] = values;
  return changed;
}

std::string Arguments::Text(const std::string& flag) const {
  if (Has(flag)) return given_.at(flag)[0];
  if (!defaults_.contains(flag)) Misuse("{} is needed", flag == "output" ? "-o" : "--" + flag);
  return defaults_.at(flag);
}

std::vector<std::string> Arguments::Texts(const std::string& flag) const {
  return Has(flag) ? given_.at(flag) : std::vector<std::string>();
}

double Arguments::Number(const std::string& flag) const {
  return ToNumber(flag, Text(flag), hertz_.contains(flag) ? "Hz" : "");
}

std::optional<double> Arguments::NumberIfGiven(const std::string& flag) const {
  return Has(flag) ? std::optional(Number(flag)) : std::nullopt;
}

int64_t Arguments::Integer(const std::string& flag, int64_t least, int64_t most) const {
  return ToInteger(flag, Text(flag), least, most);
}

std::vector<int> Arguments::SmallIntegers(const std::string& flag) const {
  std::vector<int> numbers;
  for (const std::string& word : Texts(flag)) {
    for (const std::string& text : Split(word, ','))
      numbers.push_back(static_cast<int>(ToInteger(flag, text, 0, 1 << 30)));
  }
  return numbers;
}

int Arguments::SmallInteger(const std::string& flag, int least) const {
  return static_cast<int>(Integer(flag, least, 1 << 30));
}

std::map<std::string, double> Arguments::Assignments(
    const std::string& flag, const std::function<std::string(const std::string&)>& unit_of) const {
  std::map<std::string, double> values;
  for (const std::string& word : Texts(flag)) {
    const std::vector<std::string> halves = Split(word, '=');
    if (halves.size() != 2) Misuse("--{}: found '{}', expected NAME=VALUE", flag, Printable(word));
    if (!values.emplace(halves[0], ToNumber(flag, halves[1], unit_of ? unit_of(halves[0]) : ""))
             .second)
      Misuse("--{} {} is given twice", flag, Printable(halves[0]));
  }
  return values;
}

std::vector<Estimate> Arguments::Measured(
    const std::string& flag, const std::function<std::string(const std::string&)>& unit_of) const {
  std::vector<Estimate> all;
  for (const std::string& word : Texts(flag)) {
    static const std::regex form("([^=]*)=(.*?)(?:(?:±|\\+-|\\+/-)(.*))?");
    std::smatch parts;
    if (!std::regex_match(word, parts, form))
      Misuse("--{}: found '{}', expected NAME=VALUE or NAME=VALUE±ERROR", flag, Printable(word));
    if (std::ranges::count(all, parts.str(1), &Estimate::name) > 0)
      Misuse("--{} {} is given twice", flag, Printable(parts.str(1)));
    const std::string unit = unit_of(parts.str(1)), error = parts.str(3);
    Estimate& one = all.emplace_back(Estimate{parts.str(1), ToNumber(flag, parts.str(2), unit)});
    if (parts[3].matched)
      one.sigma = ToNumber(flag, error, unit) * (error.ends_with('%') ? std::abs(one.value) : 1);
  }
  return all;
}

std::vector<Band> Arguments::Bands(const std::string& flag) const {
  std::vector<Band> bands;
  for (const std::string& word : Texts(flag)) {
    const std::vector<std::string> ends = Split(word, ':');
    if (ends.size() == 2)
      bands.push_back({ToNumber(flag, ends[0], "Hz"), ToNumber(flag, ends[1], "Hz")});
    if (ends.size() != 2 || bands.back().low_hz >= bands.back().high_hz) {
      Misuse("--{}: found '{}', expected LO:HI in hertz, as in 50k:70k", flag, Printable(word));
    }
  }
  return bands;
}

const std::vector<std::string>& Arguments::Operands(size_t least, size_t most) const {
  if (operands_.size() < least)
    Misuse("{} missing", least - operands_.size() == 1 ? "a file's name is" : "files' names are");
  if (operands_.size() > most && most > least && least > 0)
    Refuse("{} files are over the limit of {}", operands_.size(), most);
  if (operands_.size() > most) Misuse("'{}' is one word too many", Printable(operands_[most]));
  return operands_;
}

void Arguments::Forbid(const std::vector<std::string>& flags, const std::string& when) const {
  for (const std::string& flag : flags) {
    if (Has(flag)) Misuse("--{} does not apply {}", flag, when);
  }
}

std::string Arguments::OneOf(const std::vector<std::string>& flags) const {
  std::vector<std::string> given = flags;
  std::erase_if(given, [&](const std::string& flag) { return !Has(flag); });
  if (given.size() != 1) Misuse("give just one of --{}", Join(flags, " and --"));
  return given[0];
}

uint64_t Arguments::Seed() const {
  const std::string text = Text("seed");
  uint64_t seed = 0;
  const auto result = std::from_chars(text.data(), text.data() + text.size(), seed);
  if (result.ec != std::errc() || result.ptr != text.data() + text.size()) {
    Misuse("--seed: found '{}', expected a whole number from 0 to 2^64 - 1", Printable(text));
  }
  return seed;
}

Path Arguments::OutputFile(const std::string& flag) const {
  CheckWritable(Text(flag));
  return Text(flag);
}

}  // namespace spu::cli
