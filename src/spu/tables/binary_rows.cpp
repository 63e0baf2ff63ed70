#include "spu/tables/binary_rows.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <vector>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"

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

template <typename Value>
void RequireFinite(std::span<const Value> values, int columns, int64_t first_row) {
  if constexpr (std::is_floating_point_v<Value>) {
    int bad = 0;  // Without an early exit, so that it is vectorized.
    for (const Value value : values)
      bad |= std::abs(value) <= std::numeric_limits<Value>::max() ? 0 : 1;
    if (bad == 0) return;
    const auto at =
        std::find_if(values.begin(), values.end(), [](Value v) { return !std::isfinite(v); }) -
        values.begin();
    Refuse("row {}, column {} (counted from 0): {} is not a finite number",
           first_row + at / columns, at % columns, values[at]);
  }
}

template <typename Value>
void StreamAs(const BinaryRows& source, bool as_stored, const SampleSink& sink) {
  const InputFile file(source.path);
  const int64_t columns = source.columns, size = source.type.bytes;
  const int64_t step =
      std::max<int64_t>(1, (1 << 17) / (columns * static_cast<int64_t>(sizeof(Value))));
  std::vector<Value> values;
  std::vector<char> bytes;
  for (int64_t first = 0; first < source.rows; first += step) {
    CheckInterrupt();
    const int64_t rows = std::min(step, source.rows - first);
    values.resize(rows * columns);
    if (as_stored && !source.by_columns) {
      file.Read(source.offset + first * columns * size, values.data(), rows * columns * size);
    } else {
      const int64_t pieces = source.by_columns ? columns : 1, length = rows * columns / pieces;
      bytes.resize(length * size);
      for (int64_t piece = 0; piece < pieces; ++piece) {
        const int64_t start = source.by_columns ? piece * source.rows + first : first * columns;
        file.Read(source.offset + start * size, bytes.data(), length * size);
        for (int64_t i = 0; i < length; ++i) {
          Value& value = values[i * pieces + piece];
          if (as_stored) {
            std::memcpy(&value, &bytes[i * size], sizeof value);
          } else {
            value = static_cast<Value>(source.type.Decode(&bytes[i * size]) - source.zero);
          }
        }
      }
    }
    RequireFinite<Value>(values, source.columns, first);
    sink({std::span<const Value>(values), source.columns, source.scale});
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
    return type.kind == kind && type.bytes == bytes && !type.big_endian;
  };
  if (is('i', 2)) {
    StreamAs<int16_t>(*this, true, sink);
  } else if (is('f', 4)) {
    StreamAs<float>(*this, true, sink);
  } else {
    StreamAs<double>(*this, is('f', 8), sink);
  }
}

}  // namespace spu
