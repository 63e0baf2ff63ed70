#include "spu/tables/dialect.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

bool IsDigit(char letter) { return letter >= '0' && letter <= '9'; }

/// Takes `mark` out from between groups of three digits. Leaves the text alone if it stands
/// elsewhere.
void Ungroup(std::string& text, char mark, char decimal) {
  const size_t first = text.find_first_not_of("+-"),
               end = std::min(text.find(decimal), text.size());
  const size_t lead = text.find(mark);
  if (lead >= end || lead == first || lead - first > 3 || text[first] == '0' ||
      (end - lead) % 4 != 0 || text.find(mark, end) != std::string::npos) {
    return;
  }
  for (size_t i = first; i < end; ++i) {
    if (i >= lead && (i - lead) % 4 == 0 ? text[i] != mark : !IsDigit(text[i])) return;
  }
  std::erase(text, mark);
}

/// A sum of money, a percentage or a truth value.
std::optional<double> SpreadsheetValue(const Dialect& plain, std::string text) {
  const std::string lower = Lower(text);
  if (lower == "true" || lower == "false") return lower == "true" ? 1 : 0;
  if (text.ends_with('%')) {
    const std::optional<double> percent = plain.Number(Trim(text.substr(0, text.size() - 1)));
    return percent ? std::optional(*percent / 100) : std::nullopt;
  }
  for (const std::string_view sign : {"$", "€", "£", "¥"}) {
    const size_t at = text.find(sign);
    if (at == std::string::npos) continue;
    // Accountants put a debt in brackets.
    const bool debt = text.starts_with('(') && text.ends_with(')');
    text.erase(at, sign.size());
    const std::optional<double> sum =
        plain.Number(Trim(debt ? text.substr(1, text.size() - 2) : text));
    return sum && debt ? -*sum : sum;
  }
  return std::nullopt;
}

struct Candidate {
  Layout layout;
  int lines = 0;    ///< That have the commonest pattern of numbers.
  int others = 0;   ///< Fields of those lines that are text.
  int grouped = 0;  ///< Numbers of those lines that hold the mark that is not the decimal one.
  int heading_fields = 0;

  auto Rank() const { return std::tuple(lines > 0 && others < lines, lines, -others); }
};

Candidate Try(const std::vector<std::string>& lines, Dialect dialect) {
  std::map<std::vector<int>, Candidate> patterns;
  int heading_fields = 0;
  for (const std::string& line : lines) {
    if (IsFiller(line)) continue;
    const std::vector<std::string> fields = dialect.Fields(line);
    const std::vector<int> numeric = dialect.NumericFields(fields);
    if (numeric.empty()) {
      heading_fields = static_cast<int>(fields.size());
      continue;
    }
    Candidate& pattern = patterns[numeric];
    if (pattern.lines++ == 0) pattern.heading_fields = heading_fields;
    for (const std::string& field : fields) {
      const bool number = dialect.Number(field).has_value();
      // A label or a date is a column of its own; digits around a separator are a wrong dialect.
      if (!number && field.find_first_of(",;\t| ") != std::string::npos && !field.empty() &&
          IsDigit(field.back()) && field.find_first_of(":/") == std::string::npos &&
          (IsDigit(field[0]) || field[0] == '-' || field[0] == '+')) {
        ++pattern.others;
      }
      if (number && field.find(dialect.decimal == '.' ? ',' : '.') != std::string::npos)
        ++pattern.grouped;
    }
  }
  Candidate best;
  for (auto& entry : patterns) {
    entry.second.layout = {dialect, entry.first};
    // A row of data has more numbers than the lines of settings above it, which may outnumber it.
    const auto weight = [](const Candidate& one) {
      return one.lines * static_cast<int>(std::min<size_t>(one.layout.fields.size(), 2) * 4 - 3);
    };
    if (best.lines == 0 || weight(entry.second) >= weight(best)) best = entry.second;
  }
  return best;
}

[[noreturn]] void RefuseAmbiguous(const std::vector<std::string>& lines,
                                  std::string_view meanings) {
  const auto line = std::find_if(lines.rbegin(), lines.rend(), [](const std::string& one) {
    return !IsFiller(one) && one.find(',') != std::string::npos;
  });
  Refuse("line {}: the comma in '{}' may {}; say which with --decimal comma or --decimal point",
         lines.rend() - line, Printable(line == lines.rend() ? "" : *line, 40), meanings);
}

/// Whether lines like "12,5" are one number each. `pairs` reads them as two.
bool CommaIsDecimal(const std::vector<std::string>& lines, const Candidate& pairs,
                    TableOptions::Shape shape) {
  if (shape != TableOptions::Shape::kAny) return shape == TableOptions::Shape::kOneColumn;
  if (pairs.heading_fields > 0) return pairs.heading_fields == 1;
  for (const std::string& line : lines) {
    const size_t comma = line.find(',');
    if (IsFiller(line) || comma == std::string::npos) continue;
    if (line.starts_with("-0,") ||
        (line.size() > comma + 2 && line[comma + 1] == '0' && IsDigit(line[comma + 2]))) {
      return true;
    }
  }
  RefuseAmbiguous(lines, "be a decimal mark or part two columns");
}

}  // namespace

std::vector<std::string> Dialect::Fields(std::string_view line) const {
  std::vector<std::string> fields(1);
  bool quoted = false;
  if (separator == ' ') line = Trim(line);
  for (size_t i = 0; i < line.size(); ++i) {
    const char letter = line[i];
    if (letter == '"' && quoted && i + 1 < line.size() && line[i + 1] == '"') {
      fields.back() += line[++i];
    } else if (letter == '"' && (quoted || Trim(fields.back()).empty())) {
      quoted = !quoted;
    } else if (quoted || (letter != separator && !(separator == ' ' && letter == '\t'))) {
      fields.back() += letter;
    } else if (separator != ' ' || !fields.back().empty()) {
      fields.emplace_back();
    }
  }
  for (std::string& field : fields) {
    ReplaceAll(field, "\u00A0", " ");
    field = std::string(Trim(field));
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
  return fields;
}

std::optional<double> Dialect::Number(std::string_view field) const {
  if (field.empty() || field.size() > 400) return std::nullopt;
  if (decimal == '.' || field.find('.') == std::string_view::npos) {
    if (const auto plain = ParseNumber(field)) return plain;
  }
  std::string text(field);
  ReplaceAll(text, "\u2212", "-");
  ReplaceAll(text, "\u202F", " ");
  ReplaceAll(text, "\u2019", "'");
  for (const char mark : {decimal == '.' ? ',' : '.', '\'', ' '}) {
    if (mark != ' ' || separator != ' ') Ungroup(text, mark, decimal);
  }
  if (decimal == ',' && (text.find('.') != std::string::npos || text.starts_with(',')))
    return std::nullopt;
  std::replace(text.begin(), text.end(), decimal, '.');
  const size_t fortran = text.find_first_of("Dd");
  if (fortran != std::string::npos && text.find('.') < fortran) text[fortran] = 'e';
  const std::optional<double> number = ParseNumber(text);
  return number || !spreadsheet ? number
                                : SpreadsheetValue({separator, decimal}, std::string(field));
}

std::vector<int> Dialect::NumericFields(const std::vector<std::string>& fields) const {
  std::vector<int> numeric;
  for (int i = 0; i < std::ssize(fields); ++i) {
    if (Number(fields[i])) numeric.push_back(i);
  }
  return numeric;
}

std::string Dialect::Describe() const {
  const char* name = separator == ','    ? "commas"
                     : separator == ';'  ? "semicolons"
                     : separator == '\t' ? "tabs"
                     : separator == '|'  ? "bars"
                                         : "blanks";
  return fmt::format("fields parted by {}, with a decimal {}", name,
                     decimal == '.' ? "point" : "comma");
}

bool IsFiller(std::string_view line) {
  const size_t first = line.find_first_not_of(" \t,;|\"");
  if (first == std::string_view::npos) return true;
  line.remove_prefix(std::min(line.find_first_not_of(" \t\""), line.size()));
  // A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
  const bool bad_value = line.starts_with("#N/A") || line.starts_with("#DIV/") ||
                         line.starts_with("#VALUE!") || line.starts_with("#REF!") ||
                         line.starts_with("#NUM!") || line.starts_with("#NAME?");
  return (line[0] == '#' && !bad_value) || line[0] == '%' || line[0] == '!' ||
         line.starts_with("//");
}

Layout FindLayout(const std::vector<std::string>& lines, const TableOptions& options) {
  std::vector<Candidate> candidates;
  for (const char separator : {',', ';', '\t', '|', ' '}) {
    if (options.separator != 0 && separator != options.separator) continue;
    // A separator that no line has gives one column, which need be tried only once.
    const bool present = std::any_of(lines.begin(), lines.end(), [&](const std::string& line) {
      return line.find(separator) != std::string::npos;
    });
    if (!present && separator != ';' && options.separator == 0) continue;
    for (const char decimal : {'.', ','}) {
      if (options.decimal != 0 && decimal != options.decimal) continue;
      const bool quotes = std::any_of(lines.begin(), lines.end(), [](const std::string& line) {
        return line.find('"') != std::string::npos;
      });
      if (decimal == separator && !quotes && options.separator == 0) continue;
      candidates.push_back(
          Try(lines, {separator, decimal, options.shape != TableOptions::Shape::kAny}));
    }
  }
  // Of equals, the one with more columns, and then the one that needs no grouped thousands.
  const auto order = [](const Candidate& one) {
    return std::tuple(one.Rank(), one.layout.fields.size(), -one.grouped);
  };
  const Candidate best =
      *std::max_element(candidates.begin(), candidates.end(),
                        [&](const auto& a, const auto& b) { return order(a) < order(b); });
  if (best.lines == 0) Refuse("no rows of numbers were found");
  const Dialect& chosen = best.layout.dialect;
  for (const Candidate& rival : candidates) {
    const Dialect& other = rival.layout.dialect;
    if (other.decimal == chosen.decimal || rival.Rank() < best.Rank()) continue;
    if (chosen.separator == ',' && other.decimal == ',' && other.separator == ';' &&
        best.layout.fields.size() == 2 && rival.layout.fields.size() == 1) {
      return CommaIsDecimal(lines, best, options.shape) ? rival.layout : best.layout;
    }
    if (chosen.decimal == ',' && other.separator == chosen.separator && best.grouped == 0 &&
        rival.grouped > 0 && rival.layout.fields == best.layout.fields &&
        (chosen.separator != ';' || best.layout.fields.size() == 1)) {
      RefuseAmbiguous(lines, "be a decimal mark or group thousands");
    }
  }
  return best.layout;
}

}  // namespace spu
