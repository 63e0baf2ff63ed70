#include "spu/tables/text_blocks.h"

#include "spu/base/error.h"
#include "spu/base/line_reader.h"
#include "spu/signal/streams.h"
#include "spu/tables/column_names.h"

namespace spu {

std::vector<int64_t> EndsOfBlocks(const TextSource& source) {
  // Blocks are joined in memory, and a long waveform should not pay for another pass.
  constexpr int64_t kMostBytes = 16 << 20;
  const InputFile file(source.path);
  const Layout& layout = source.layout;
  if (file.Size() > kMostBytes || layout.fields.size() < 2 || layout.fields[0] != 0) return {};
  const auto first_value = [&](std::string_view line) -> std::optional<double> {
    const std::vector<std::string> fields = layout.dialect.Fields(AsUtf8(line));
    if (layout.dialect.NumericFields(fields).size() < 2) return std::nullopt;
    return layout.dialect.Number(fields[0]);
  };
  LineReader reader(file);
  std::vector<int64_t> ends;
  std::vector<std::optional<double>> starts;
  bool after_note = false;
  int64_t last_row = 0;
  while (const auto line = reader.Next()) {
    if (reader.LineNumber() < source.first_line) continue;
    const size_t lead = line->find_first_not_of(" \t\"+-.");
    if (lead == line->npos || (*line)[lead] < '0' || (*line)[lead] > '9') {
      after_note = true;
      continue;
    }
    if (starts.size() < 2) {
      starts.push_back(first_value(*line));
    } else if (after_note && starts[0] && starts[0] != starts[1] &&
               first_value(*line) == starts[0]) {
      ends.push_back(last_row);
    }
    after_note = false;
    last_row = reader.LineNumber();
  }
  ends.push_back(reader.LineNumber());
  return ends;
}

Table TableOfBlocks(size_t count, int asked, const std::function<Table(size_t block)>& open) {
  constexpr size_t kMostJoined = 16;
  Table joined = open(0);
  bool alike = asked < 0 && count <= kMostJoined &&
               MeasureOfAxis(SplitHeading(joined.columns[0])) == Measure::kFrequency;
  Matrix values = alike ? CollectVolts(joined.stream) : Matrix();
  for (size_t block = 1; alike && block < count; ++block) {
    const Table next = open(block);
    const Matrix more = CollectVolts(next.stream);
    alike = more.cols() == values.cols() && more.row(0) == values.row(0);
    if (!alike) break;
    values.conservativeResize(values.rows() + more.rows() - 1, Eigen::NoChange);
    values.bottomRows(more.rows() - 1) = more.bottomRows(more.rows() - 1);
    joined.columns.insert(joined.columns.end(), next.columns.begin() + 1, next.columns.end());
  }
  if (alike) {
    joined.stream = StreamOf(values);
    joined.need = nullptr;
    joined.notes.push_back(
        fmt::format("its {} blocks have the same frequencies, and are put side by side", count));
    return joined;
  }
  Table chosen = open(std::clamp<size_t>(std::max(asked, 0), 0, count - 1));
  ChosenPart(static_cast<int64_t>(count), asked, "block", chosen);
  return chosen;
}

}  // namespace spu
