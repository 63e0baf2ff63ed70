#include "spu/tables/npy.h"

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/table.h"

namespace spu {
namespace {

/// What follows `key` in the header's Python dictionary.
std::string_view Entry(std::string_view header, std::string_view key) {
  const size_t colon = header.find(':', header.find(key));
  if (colon == std::string_view::npos) Refuse("the .npy header has no '{}'", key);
  return Trim(header.substr(colon + 1));
}

BinaryType TypeFrom(std::string_view entry) {
  const std::string_view text =
      entry.size() < 2 ? "" : entry.substr(1, entry.find(entry[0], 1) - 1);
  BinaryType type;
  type.bytes = 0;
  if (text.size() >= 3 && text.size() <= 4 && !entry.starts_with('[')) {
    const double bytes = ParseNumber(text.substr(2)).value_or(0);
    type = {text[1] == 'b' ? 'u' : text[1], bytes > 0 && bytes < 100 ? static_cast<int>(bytes) : 0,
            text[0] == '>'};
  }
  if (!type.Supported()) {
    Refuse("the array's type {} is not one of real numbers; save it as integers or floats",
           Printable(entry.substr(0, entry.find(',')), 30));
  }
  return type;
}

std::vector<int64_t> ShapeFrom(std::string_view entry) {
  if (!entry.starts_with('(')) Refuse("the .npy header's shape is damaged");
  std::vector<int64_t> shape;
  for (std::string piece : Split(entry.substr(1, entry.find(')') - 1), ',')) {
    std::erase(piece, 'L');
    if (Trim(piece).empty()) continue;
    const double size = ParseNumber(piece).value_or(-1);
    if (!(size >= 0 && size <= limits::kSamples)) {
      Refuse("the array's length '{}' is not from 0 to the limit of {}", Printable(piece, 30),
             limits::kSamples);
    }
    shape.push_back(static_cast<int64_t>(size));
  }
  return shape;
}

}  // namespace

BinaryRows LocateNpy(const Path& path) {
  const InputFile file(path);
  const std::string start = file.ReadUpTo(0, 12);
  if (start.size() < 12 || !start.starts_with("\x93NUMPY")) {
    Refuse("not a .npy file, or one that is cut short in its header");
  }
  if (start[6] < 1 || start[6] > 3)
    Refuse(".npy version {} is unknown", static_cast<int>(start[6]));
  const int length_bytes = start[6] == 1 ? 2 : 4;
  const auto length = static_cast<int64_t>(BinaryType{'u', length_bytes}.Decode(&start[8]));
  const std::string header = file.ReadUpTo(8 + length_bytes, std::min<int64_t>(length, 1 << 16));
  if (std::ssize(header) < length) Refuse("the .npy header is cut short or too long");

  BinaryRows array{path, 8 + length_bytes + length, TypeFrom(Entry(header, "descr"))};
  const std::vector<int64_t> shape = ShapeFrom(Entry(header, "shape"));
  if (shape.empty() || shape.size() > 2) {
    Refuse("the array has {} dimensions, expected 1 or 2", shape.size());
  }
  array.by_columns = Entry(header, "fortran_order").starts_with("True");
  array.rows = shape[0];
  const int64_t columns = shape.size() == 2 ? shape[1] : 1;
  if (array.rows == 0 || columns == 0) Refuse("the array is empty");
  if (columns > limits::kMatrixSize) {
    Refuse(
        "the array is {} × {}, and the limit is {} columns; samples go in rows, so save its "
        "transpose",
        array.rows, columns, limits::kMatrixSize);
  }
  array.columns = static_cast<int>(columns);
  const int64_t present = (file.Size() - array.offset) / array.type.bytes / columns;
  if (present < array.rows) {
    Refuse("the file is cut short: its header promises {} rows, and it holds {}", array.rows,
           present);
  }
  return array;
}

Table OpenNpy(const Path& path) {
  const BinaryRows array = LocateNpy(path);
  Table table;
  table.format = "NumPy array";
  table.columns.resize(array.columns);
  table.notes.push_back(fmt::format("{} × {} {}-bit {}", array.rows, array.columns,
                                    8 * array.type.bytes,
                                    array.type.kind == 'f' ? "floats" : "integers"));
  table.rows = array.rows;
  table.stream = [array](const SampleSink& sink) { array.Stream(sink); };
  table.place = [](int64_t row) { return fmt::format("row {} (counted from 0)", row); };
  return table;
}

std::string NpyHeader(const std::string& type, const std::vector<int64_t>& shape) {
  std::string sizes;
  for (const int64_t size : shape) sizes += fmt::format("{}, ", size);
  std::string text =
      fmt::format("{{'descr': '{}', 'fortran_order': False, 'shape': ({}), }}", type, sizes);
  text.append(63 - (text.size() + 10) % 64, ' ') += '\n';
  return std::string("\x93NUMPY\x01\x00", 8) + static_cast<char>(text.size() & 255) +
         static_cast<char>(text.size() >> 8) + text;
}

void NpyWriter::Add(const SampleBlock& block) {
  if (block.Rows() == 0) return;
  if (written_ + block.Rows() > rows_) Fail("more than the {} rows that were announced", rows_);
  std::visit(
      [&](auto values) {
        constexpr size_t kSize = sizeof values[0];
        if (written_ == 0) {
          file_.Write(NpyHeader(kSize == 2   ? "<i2"
                                : kSize == 4 ? "<f4"
                                             : "<f8",
                                {rows_, block.channels}));
        }
        file_.Write(values.data(), values.size_bytes());
      },
      block.values);
  written_ += block.Rows();
}

void NpyWriter::Commit(bool durable) {
  if (!Full()) Fail("only {} of {} rows came", written_, rows_);
  file_.Commit(durable);
}

}  // namespace spu
