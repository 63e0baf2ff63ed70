#pragma once

#include "spu/tables/csv_writer.h"
#include "spu/tables/matrix_files.h"
#include "tools/cli/command.h"

/// What the commands that learn from a table of observations share.
namespace spu::cli {

struct Observations {
  std::vector<std::string> names;  ///< Of the features.
  Matrix features;
  Vector values;
  /// The names as the file has them, which may be empty.
  std::vector<std::string> headings;
};

Flags DataFlags();
Observations ObservationsFrom(const Arguments& arguments);

/// The points of --at. If both they and the data have headings, those say which column is which.
Matrix PointsFrom(const Arguments& arguments, const std::vector<std::string>& features);

/// A row for each point: its features, then the named columns.
CsvTable PredictionTable(const std::vector<std::string>& features, const Matrix& at,
                         const std::vector<std::pair<std::string, Vector>>& columns);

}  // namespace spu::cli
