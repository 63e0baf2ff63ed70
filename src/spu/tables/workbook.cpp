#include <fmt/chrono.h>

#include <cmath>
#include <map>
#include <regex>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/archives.h"
#include "spu/tables/table.h"
#include "spu/tables/xml.h"

// A sheet of an .xlsx workbook is written out as text, a row to a line, so that titles, headings
// and units are found just as they are in the same sheet saved as CSV.
namespace spu {
namespace {

constexpr int64_t kSheetRows = 1 << 20, kSheetColumns = 1 << 14;

/// The name of each sheet, and its member of the archive.
std::vector<std::pair<std::string, std::string>> SheetsOf(const ZipFile& zip) {
  std::map<std::string, std::string> members;
  ReadXml(zip, "xl/_rels/workbook.xml.rels", [&](const XmlTag& tag) {
    if (tag.name != "Relationship" || !tag["Type"].ends_with("/worksheet")) return;
    const std::string target = tag["Target"];
    members[tag["Id"]] = target.starts_with('/') ? target.substr(1) : "xl/" + target;
  });
  std::vector<std::pair<std::string, std::string>> sheets;
  ReadXml(zip, "xl/workbook.xml", [&](const XmlTag& tag) {
    if (tag.name == "sheet" && members.contains(tag["id"]))
      sheets.emplace_back(tag["name"], members[tag["id"]]);
  });
  if (sheets.empty()) Refuse("the workbook has no sheet");
  return sheets;
}

std::vector<std::string> SharedTexts(const ZipFile& zip) {
  std::vector<std::string> texts;
  const std::string member = "xl/sharedStrings.xml";
  if (PositionOf(zip.Names(), member) < 0) return texts;
  ReadXml(
      zip, member,
      [&](const XmlTag& tag) {
        if (tag.name == "si") texts.emplace_back();
      },
      [&](std::string_view name, const std::string& text) {
        if (name == "t" && !texts.empty()) texts.back() += text;
      });
  return texts;
}

/// Whether a number format shows a date or a time, by its letters outside quotes and brackets.
bool ShowsDate(const std::string& code) {
  // Elapsed hours, minutes or seconds are in brackets, as colours and conditions are.
  static const std::regex elapsed(R"(\[(h{1,2}|m{1,2}|s{1,2})\])", std::regex::icase);
  if (code.size() < 256 && std::regex_search(code, elapsed)) return true;
  char closing = 0;
  for (size_t i = 0; i < code.size(); ++i) {
    if (closing != 0) {
      if (code[i] == closing) closing = 0;
    } else if (code[i] == '"' || code[i] == '[') {
      closing = code[i] == '[' ? ']' : '"';
    } else if (code[i] == '\\' || code[i] == '_') {
      ++i;
    } else if (std::string_view("ydhsYDHS").find(code[i]) != std::string_view::npos) {
      return true;
    }
  }
  return false;
}

/// For each style of the cells, whether it shows a number as a date or a time.
std::vector<bool> DateStyles(const ZipFile& zip) {
  std::vector<bool> styles;
  const std::string member = "xl/styles.xml";
  if (PositionOf(zip.Names(), member) < 0) return styles;
  std::map<std::string, bool> formats;
  for (const int built_in : {14, 15, 16, 17, 18, 19, 20, 21, 22, 45, 46, 47})
    formats[std::to_string(built_in)] = true;
  bool of_cells = false;
  ReadXml(
      zip, member,
      [&](const XmlTag& tag) {
        if (tag.name == "numFmt") formats[tag["numFmtId"]] = ShowsDate(tag["formatCode"]);
        of_cells |= tag.name == "cellXfs";
        if (tag.name == "xf" && of_cells) styles.push_back(formats[tag["numFmtId"]]);
      },
      [&](std::string_view name, const std::string&) { of_cells &= name != "cellXfs"; });
  return styles;
}

/// A workbook counts days from 30 December 1899. Its doubles resolve about a microsecond.
std::string DateText(double days) {
  constexpr int64_t kMicroseconds = 1'000'000, kDaysTo1970 = 25569, kSecondsOfDay = 86400;
  const int64_t ticks = std::llround(std::clamp(days, 0.0, 3e6) * kSecondsOfDay * kMicroseconds);
  const std::time_t seconds = ticks / kMicroseconds - kDaysTo1970 * kSecondsOfDay;
  std::tm utc{};
  return fmt::format("{:%Y-%m-%d %H:%M:%S}.{:06}", *gmtime_r(&seconds, &utc),
                     ticks % kMicroseconds);
}

class SheetWriter {
 public:
  SheetWriter(const ZipFile& zip, const Path& path, int64_t packed_bytes)
      : texts_(SharedTexts(zip)),
        dates_(DateStyles(zip)),
        file_(path),
        packed_bytes_(packed_bytes) {}

  void Write(const ZipFile& zip, const std::string& member) {
    ReadXml(zip, member, std::bind_front(&SheetWriter::Start, this),
            std::bind_front(&SheetWriter::End, this));
    file_.Write(pending_ + "\n");
    file_.Commit();
  }

 private:
  /// A list's position from a text, or -1.
  static int64_t PositionIn(size_t size, const std::string& text) {
    const double number = ParseNumber(text).value_or(-1);
    return number >= 0 && number < static_cast<double>(size) ? static_cast<int64_t>(number) : -1;
  }

  void Start(const XmlTag& tag) {
    if (tag.name == "row") {
      const int64_t next = std::max(row_ + 1, PositionIn(kSheetRows + 1, tag["r"]));
      pending_.append(next - std::max<int64_t>(row_, 1), '\n');
      row_ = next;
      column_ = 0;
    } else if (tag.name == "c") {
      int64_t next = 0;
      for (const char letter : tag["r"].substr(0, 3))
        next = letter >= 'A' && letter <= 'Z' ? 26 * next + letter - 'A' + 1 : next;
      next = std::max(column_ + 1, next);
      if (next > kSheetColumns) Refuse("row {} has more columns than a sheet can", row_);
      pending_.append(next - std::max<int64_t>(column_, 1), '\t');
      column_ = next;
      type_ = tag["t"];
      const int64_t style = PositionIn(dates_.size(), tag["s"]);
      dated_ = style >= 0 && dates_[style];
      value_.clear();
      formula_ = false;
    }
    formula_ |= tag.name == "f";
  }

  void End(std::string_view name, const std::string& text) {
    if (name == "v" || name == "t") value_ += text;
    if (name != "c") return;
    if (formula_ && value_.empty() && type_ != "str")
      Refuse(
          "row {}, column {}: the formula has no value; open the workbook in a spreadsheet, and "
          "save it",
          row_, column_);
    if (const int64_t shared = type_ == "s" ? PositionIn(texts_.size(), value_) : -1; shared >= 0) {
      value_ = texts_[shared];
    } else if (type_ == "s") {
      Refuse("row {}, column {}: the workbook lacks this cell's text", row_, column_);
    } else if (type_ == "b") {
      value_ = value_ == "1" ? "TRUE" : "FALSE";
    } else if (const auto days = ParseNumber(value_);
               dated_ && (type_.empty() || type_ == "n") && days && std::isfinite(*days)) {
      value_ = DateText(*days);
    }
    std::replace_if(
        value_.begin(), value_.end(),
        [](char letter) {
          return letter == '\t' || letter == '\n' || letter == '\r' || letter == '"';
        },
        ' ');
    pending_ += value_;
    if (pending_.size() < limits::kLineBytes) return;
    RequireUnpackable(written_ += static_cast<double>(pending_.size()), packed_bytes_);
    file_.Write(std::exchange(pending_, ""));
  }

  std::vector<std::string> texts_;
  std::vector<bool> dates_;
  OutputFile file_;
  int64_t packed_bytes_;
  double written_ = 0;
  std::string pending_, type_, value_;
  /// Of the last that was written, from 1.
  int64_t row_ = 0, column_ = 0;
  bool dated_ = false, formula_ = false;
};

}  // namespace

Table OpenWorkbook(const TableSource& source) {
  const ZipFile zip(source.path);
  const auto sheets = SheetsOf(zip);
  std::vector<std::string> names;
  size_t chosen = 0;
  for (const auto& [name, member] : sheets) {
    if (zip.SizeOf(member) > zip.SizeOf(sheets[chosen].second)) chosen = names.size();
    names.push_back(name);
  }
  const std::vector<std::string>& asked = source.options.arrays;
  if (!asked.empty()) {
    if (asked.size() > 1 || PositionOf(names, asked[0]) < 0)
      Refuse("--array must name one of the sheets: {}", Printable(Listed(names, 300), 400));
    chosen = PositionOf(names, asked[0]);
  }
  TableSource text{source.named, {}, NewScratch(), {}, source.options};
  text.path = *text.scratch / "sheet";
  text.options.separator = '\t';
  SheetWriter(zip, text.path, InputFile(source.path).Size()).Write(zip, sheets[chosen].second);
  Table table =
      At(fmt::format("sheet '{}'", Printable(names[chosen])), [&] { return OpenTextTable(text); });
  table.format = "Excel";
  table.notes[0] =
      fmt::format("the sheet '{}' is read, whose rows count as lines", Printable(names[chosen]));
  if (asked.empty() && names.size() > 1)
    table.cautions.push_back(
        fmt::format("of the sheets {}, the largest, '{}', is read; --array chooses another",
                    Printable(Listed(names, 200), 300), Printable(names[chosen])));
  Keep(text.scratch, table);
  return table;
}

}  // namespace spu
