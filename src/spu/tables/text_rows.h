#pragma once

#include <limits>
#include <memory>

#include "spu/tables/dialect.h"

namespace spu {

/// Where the rows of a text table are, and how they are written.
struct TextSource {
  Path named, path;
  Layout layout;
  int64_t first_line = 1;
  int64_t last_line = std::numeric_limits<int64_t>::max();
  /// The fields that have a name. One that is no column may hold anything.
  int named_fields = 0;
  /// For each column, whether it must have a value in every row. Empty for all; see Table::need.
  std::vector<bool> needed;
  bool warned = false;
};

/// Whether a field stands for a number that is missing or not exact, as "<1", "?" and "n/a" do.
bool IsStandIn(const std::string& field, const Dialect& dialect);

/// Gives a table, which has its columns, its stream and its places.
void StreamRows(const std::shared_ptr<TextSource>& source, Table& table);

/// Turns times of day into the seconds since the first.
class StampClock {
 public:
  /// Nothing if that field of a row is no time of day.
  std::optional<double> Seconds(const std::vector<std::string>& fields, int field);

 private:
  std::optional<double> first_;
  std::string date_;
  double days_ = 0, last_ = 0;
};

}  // namespace spu
