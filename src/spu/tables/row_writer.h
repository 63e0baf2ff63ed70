#pragma once

#include <memory>

#include "spu/linalg/matrix.h"
#include "spu/tables/csv_writer.h"
#include "spu/tables/npy.h"

namespace spu {

/// Throws InputError unless SaveMatrix could write to `path`.
void CheckMatrixOutput(const Path& path);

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

}  // namespace spu
