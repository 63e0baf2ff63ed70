#pragma once

#include <span>
#include <string>
#include <variant>
#include <vector>

#include "spu/base/files.h"

namespace spu {

using CsvValue = std::variant<double, std::string>;
using CsvRow = std::vector<CsvValue>;

/// Rows under a heading.
struct CsvTable {
  std::vector<std::string> heading;
  std::vector<CsvRow> rows;
};

/// One line, with its end. Numbers keep all their digits, and NaN is an empty field. Text is quoted
/// as needed, and gets an apostrophe ahead if a spreadsheet would take it for a formula.
std::string CsvLine(const CsvRow& row);

/// Streams a CSV file, which appears at Commit.
class CsvWriter {
 public:
  /// With an empty heading, none is written.
  CsvWriter(const Path& path, const std::vector<std::string>& heading);
  void Add(const CsvRow& row);
  void Add(std::span<const double> numbers);
  void Commit();

 private:
  void FlushIfFull();

  OutputFile file_;
  std::string pending_;
};

void SaveCsv(const CsvTable& table, const Path& path);

}  // namespace spu
