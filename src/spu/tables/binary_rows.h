#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "spu/base/files.h"
#include "spu/board/samples.h"

namespace spu {

/// A number as a binary file stores it.
struct BinaryType {
  char kind = 'f';  ///< 'f' floating point, 'i' signed, 'u' unsigned.
  int bytes = 8;
  bool big_endian = false;

  bool Supported() const;
  double Decode(const char* from) const;
};

/// A matrix of one type in a file.
struct BinaryRows {
  Path path;
  int64_t offset = 0;
  BinaryType type;
  int64_t rows = 0;
  int columns = 1;
  bool by_columns = false;  ///< Whether each column lies in one piece.
  double scale = 1;
  double zero = 0;  ///< The stored value that means 0.
  /// The stored value that stands for none.
  std::optional<double> missing;

  /// Streams int16 and float32 as they are, and all else as double. Refuses a value that is not
  /// finite, by its row.
  void Stream(const SampleSink& sink) const;
  /// Throws InputError unless the file holds them all.
  void RequireWhole() const;
};

/// The columns of several arrays that have equally many rows, side by side.
SampleStream SideBySide(std::vector<BinaryRows> arrays);

/// The number at a place in a header. Throws InputError if the header ends before it.
double NumberAt(const std::string& header, size_t at, BinaryType type);

}  // namespace spu
