#include "spu/tables/binary_rows.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <vector>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/tables/finite.h"

namespace spu {
namespace {

static_assert(std::endian::native == std::endian::little);

double HalfFloat(uint64_t bits) {
  const int exponent = static_cast<int>(bits >> 10 & 31);
  const auto fraction = static_cast<double>(bits & 1023);
  const double size = exponent == 31  ? std::numeric_limits<double>::infinity()
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(fraction + 1024, exponent - 25);
  return (bits & 0x8000) != 0 ? -size : size;
}

template <typename Stored>
void DecodeAs(const char* from, int64_t count, bool swapped, double zero, double* to) {
  const auto decode = [&](auto reorder) {
    for (int64_t i = 0; i < count; ++i) {
      std::array<char, sizeof(Stored)> bytes{};
      std::memcpy(bytes.data(), from + i * sizeof(Stored), sizeof(Stored));
      reorder(bytes);
      to[i] = static_cast<double>(std::bit_cast<Stored>(bytes)) - zero;
    }
  };
  if (swapped) return decode([](auto& bytes) { std::reverse(bytes.begin(), bytes.end()); });
  decode([](auto&) {});
}

/// The usual types have loops of their own, which are several times quicker.
void DecodeAll(const BinaryRows& source, const char* from, int64_t count, double* to) {
  const BinaryType& type = source.type;
  const auto as = [&]<typename Stored>(char kind, Stored) {
    if (type.kind != kind || type.bytes != sizeof(Stored)) return false;
    DecodeAs<Stored>(from, count, type.big_endian, source.zero, to);
    return true;
  };
  if (as('i', int8_t()) || as('u', uint8_t()) || as('i', int16_t()) || as('u', uint16_t()) ||
      as('i', int32_t()) || as('f', float()) || as('f', double()))
    return;
  for (int64_t i = 0; i < count; ++i) to[i] = type.Decode(from + i * type.bytes) - source.zero;
}

/// Reads some of an array's rows at a time.
template <typename Value>
class RowReader {
 public:
  /// With `as_stored`, Value is the array's own type.
  RowReader(const BinaryRows& source, bool as_stored)
      : source_(source), file_(source.path), as_stored_(as_stored) {}

  /// Row by row, without the array's scale.
  const std::vector<Value>& Read(int64_t first, int64_t rows) {
    CheckInterrupt();
    const int64_t columns = source_.columns;
    values_.resize(rows * columns);
    if (!source_.by_columns || columns == 1) {
      ReadPiece(first * columns, values_);
    } else {
      column_.resize(rows);
      for (int64_t column = 0; column < columns; ++column) {
        ReadPiece(column * source_.rows + first, column_);
        for (int64_t row = 0; row < rows; ++row) values_[row * columns + column] = column_[row];
      }
    }
    if (source_.type.kind == 'f') RequireFinite<Value>(values_, source_.columns, first);
    if (source_.missing) RequirePresent(first);
    return values_;
  }

 private:
  void RequirePresent(int64_t first) const {
    const double mark = source_.missing.value_or(0);
    const auto at = std::ranges::find(values_, mark - source_.zero) - values_.begin();
    if (at == std::ssize(values_)) return;
    Refuse("row {}, column {} (counted from 0): {:g} is the file's mark for a missing value",
           first + at / source_.columns, at % source_.columns, mark);
  }

  void ReadPiece(int64_t start, std::vector<Value>& into) {
    const int64_t size = source_.type.bytes, offset = source_.offset + start * size;
    if (as_stored_) return file_.Read(offset, into.data(), std::ssize(into) * size);
    if constexpr (std::is_same_v<Value, double>) {
      bytes_.resize(into.size() * size);
      file_.Read(offset, bytes_.data(), std::ssize(bytes_));
      DecodeAll(source_, bytes_.data(), std::ssize(into), into.data());
    }
  }

  const BinaryRows& source_;
  InputFile file_;
  bool as_stored_;
  std::vector<Value> values_, column_;
  std::vector<char> bytes_;
};

/// A block is about as large as a core's cache.
int64_t RowsAtOnce(int64_t row_bytes) { return std::max<int64_t>(1, (1 << 17) / row_bytes); }

template <typename Value>
void StreamAs(const BinaryRows& source, bool as_stored, const SampleSink& sink) {
  RowReader<Value> reader(source, as_stored);
  const int64_t step = RowsAtOnce(source.columns * static_cast<int64_t>(sizeof(Value)));
  for (int64_t first = 0; first < source.rows; first += step) {
    sink({std::span<const Value>(reader.Read(first, std::min(step, source.rows - first))),
          source.columns, source.scale});
  }
}

}  // namespace

bool BinaryType::Supported() const {
  if (kind == 'f')
    return bytes == 2 || bytes == 4 || bytes == 8 || (bytes == sizeof(long double) && !big_endian);
  return (kind == 'i' || kind == 'u') && bytes >= 1 && bytes <= 8;
}

double BinaryType::Decode(const char* from) const {
  if (bytes > 8) {
    long double wide = 0;
    std::memcpy(&wide, from, sizeof wide);
    return static_cast<double>(wide);
  }
  uint64_t bits = 0;
  for (int i = 0; i < bytes; ++i) {
    bits = bits << 8 | static_cast<unsigned char>(from[big_endian ? i : bytes - 1 - i]);
  }
  if (kind == 'u') return static_cast<double>(bits);
  const int unused = 64 - 8 * bytes;
  if (kind == 'i') return static_cast<double>(static_cast<int64_t>(bits << unused) >> unused);
  if (bytes == 2) return HalfFloat(bits);
  return bytes == 4 ? std::bit_cast<float>(static_cast<uint32_t>(bits))
                    : std::bit_cast<double>(bits);
}

void BinaryRows::Stream(const SampleSink& sink) const {
  const auto is = [&](char kind, int bytes) {
    return type.kind == kind && type.bytes == bytes && !type.big_endian && zero == 0;
  };
  if (is('i', 2)) {
    StreamAs<int16_t>(*this, true, sink);
  } else if (is('f', 4)) {
    StreamAs<float>(*this, true, sink);
  } else {
    StreamAs<double>(*this, is('f', 8), sink);
  }
}

void BinaryRows::RequireWhole() const {
  const int64_t present =
      std::max<int64_t>(0, InputFile(path).Size() - offset) / type.bytes / columns;
  if (present < rows)
    Refuse("the file is cut short: its header promises {} rows, and it holds {}", rows, present);
}

SampleStream SideBySide(std::vector<BinaryRows> arrays) {
  if (arrays.size() == 1) return std::bind_front(&BinaryRows::Stream, arrays[0]);
  return [arrays = std::move(arrays)](const SampleSink& sink) {
    std::vector<RowReader<double>> readers;
    int64_t width = 0;
    for (const BinaryRows& array : arrays) {
      readers.emplace_back(array, false);
      width += array.columns;
    }
    const int64_t step = RowsAtOnce(width * static_cast<int64_t>(sizeof(double)));
    std::vector<double> all;
    for (int64_t first = 0; first < arrays[0].rows; first += step) {
      const int64_t rows = std::min(step, arrays[0].rows - first);
      all.resize(rows * width);
      double* corner = all.data();
      for (size_t i = 0; i < arrays.size(); corner += arrays[i++].columns) {
        const double* values = readers[i].Read(first, rows).data();
        const int64_t columns = arrays[i].columns;
        const double scale = arrays[i].scale;
        for (int64_t column = 0; column < columns; ++column) {
          for (int64_t row = 0; row < rows; ++row)
            corner[row * width + column] = scale * values[row * columns + column];
        }
      }
      sink({std::span<const double>(all), static_cast<int>(width)});
    }
  };
}

double NumberAt(const std::string& header, size_t at, BinaryType type) {
  if (at + type.bytes > header.size()) Refuse("the file is cut short in its header");
  return type.Decode(&header[at]);
}

}  // namespace spu
