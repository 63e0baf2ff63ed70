#pragma once

#include <string>
#include <vector>

#include "spu/tables/binary_rows.h"

namespace spu {

/// The array of a .npy file of one or two dimensions; one dimension is one column. Checks that the
/// file holds all that its header promises. Errors do not name the file.
BinaryRows LocateNpy(const Path& path);

/// The header of an array in C order. `type` is NumPy's: "<i2", "<f8", "<c16".
std::string NpyHeader(const std::string& type, const std::vector<int64_t>& shape);

/// Writes a known number of rows, in the type of the first block.
class NpyWriter {
 public:
  NpyWriter(const Path& path, int64_t rows) : file_(path), rows_(rows) {}
  /// Writes the values as they are, without volts_per_code.
  void Add(const SampleBlock& block);
  bool Full() const { return written_ == rows_; }
  /// Throws Error unless all rows came.
  void Commit(bool durable = false);

 private:
  OutputFile file_;
  int64_t rows_;
  int64_t written_ = 0;
};

}  // namespace spu
