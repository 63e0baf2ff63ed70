#pragma once

#include <memory>

#include "spu/io/csv_writer.h"
#include "spu/io/npy.h"
#include "spu/io/table.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Numbers under their columns' names, which are "" if the file has none.
struct NamedMatrix {
  std::vector<std::string> names;
  Matrix values;
};

/// From a text table, .npy or Matrix Market, without a leading column that only counts the rows.
/// Errors name the file and the place.
NamedMatrix LoadColumns(const Path& path, TableOptions options = {});
Matrix LoadMatrix(const Path& path, TableOptions options = {});
/// One row or one column.
Vector LoadVector(const Path& path, TableOptions options = {});

/// Throws InputError unless `path` ends in .csv, .npy or .mtx and can be written.
void CheckMatrixOutput(const Path& path);
/// In the format of the path's extension.
void SaveMatrix(const Matrix& matrix, const Path& path);

/// Streams a known number of rows to .csv or .npy.
class RowWriter {
 public:
  RowWriter(const Path& path, int64_t rows);
  /// One row to each column of `rows`.
  void Add(const Matrix& rows);
  void Commit();

 private:
  std::unique_ptr<CsvWriter> csv_;
  std::unique_ptr<NpyWriter> npy_;
};

/// Matrix Market, dense or sparse, real or integer. Errors do not name the file.
Matrix ReadMatrixMarket(const Path& path);

}  // namespace spu
