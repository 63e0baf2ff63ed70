#include "spu/tables/csv_writer.h"

#include <fmt/format.h>

#include <cmath>

#include "spu/base/text.h"

namespace spu {
namespace {

void AppendText(const std::string& text, std::string& line) {
  std::string safe = Printable(text, text.size());
  const std::string_view start = Trim(safe);
  if (!start.empty() && std::string_view("=+-@").find(start[0]) != std::string_view::npos) {
    safe.insert(0, "'");
  }
  if (safe.find_first_of(",;\"") == std::string::npos) {
    line += safe;
    return;
  }
  line += '"';
  for (const char letter : safe) line.append(letter == '"' ? 2 : 1, letter);
  line += '"';
}

void AppendNumber(double number, std::string& line) {
  if (!std::isnan(number)) fmt::format_to(std::back_inserter(line), "{}", number);
}

}  // namespace

std::string CsvLine(const CsvRow& row) {
  std::string line;
  for (size_t i = 0; i < row.size(); ++i) {
    if (i > 0) line += ',';
    if (const auto* text = std::get_if<std::string>(&row[i])) {
      AppendText(*text, line);
    } else {
      AppendNumber(std::get<double>(row[i]), line);
    }
  }
  return line + "\n";
}

CsvWriter::CsvWriter(const Path& path, const std::vector<std::string>& heading) : file_(path) {
  if (!heading.empty()) Add(CsvRow(heading.begin(), heading.end()));
}

void CsvWriter::Add(const CsvRow& row) {
  pending_ += CsvLine(row);
  FlushIfFull();
}

void CsvWriter::Add(std::span<const double> numbers) {
  for (const double number : numbers) {
    AppendNumber(number, pending_);
    pending_ += ',';
  }
  pending_.back() = '\n';
  FlushIfFull();
}

void CsvWriter::FlushIfFull() {
  if (pending_.size() < 1 << 16) return;
  file_.Write(pending_);
  pending_.clear();
}

void CsvWriter::Commit() {
  file_.Write(pending_);
  file_.Commit();
}

void SaveCsv(const CsvTable& table, const Path& path) {
  CsvWriter writer(path, table.heading);
  for (const CsvRow& row : table.rows) writer.Add(row);
  writer.Commit();
}

}  // namespace spu
