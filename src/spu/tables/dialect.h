#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "spu/tables/table.h"

namespace spu {

/// How a text table writes its fields and numbers.
struct Dialect {
  char separator = ',';  ///< ' ' stands for runs of blanks.
  char decimal = '.';

  /// Trimmed and unquoted, without empty ones at the end.
  std::vector<std::string> Fields(std::string_view line) const;
  /// Also takes grouped thousands, a typographic minus and Fortran's D exponent.
  std::optional<double> Number(std::string_view field) const;
  /// The positions of the fields that are numbers.
  std::vector<int> NumericFields(const std::vector<std::string>& fields) const;
  std::string Describe() const;
};

/// Blank but for separators, or a comment.
bool IsFiller(std::string_view line);

struct Layout {
  Dialect dialect;
  /// The fields that hold the data.
  std::vector<int> fields;
};

/// The dialect under which most of `lines` are alike and numeric. Throws InputError if there is
/// none, or if two that give different numbers fit equally well.
Layout FindLayout(const std::vector<std::string>& lines, const TableOptions& options);

}  // namespace spu
