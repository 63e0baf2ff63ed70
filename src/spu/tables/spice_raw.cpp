#include <algorithm>
#include <cmath>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/linalg/matrix.h"
#include "spu/signal/streams.h"
#include "spu/tables/binary_rows.h"
#include "spu/tables/table.h"

namespace spu {
namespace {

struct Plot {
  std::string name, flags;
  std::vector<TableColumn> variables;
  /// For each variable, whether it is a real number, though the plot may store it as a complex one.
  std::vector<bool> real;
  int64_t promised = 0, points = 0, offset = 0;
  double time_offset = 0;
  bool binary = false, ltspice = false, qspice = false;

  bool Flagged(std::string_view flag) const { return flags.find(flag) != std::string::npos; }
  /// LTspice keeps real traces, but not their axis, in single precision unless told otherwise.
  int64_t Bytes(size_t variable) const {
    if (Flagged("complex")) return qspice && variable == 0 ? 8 : 16;
    return ltspice && variable > 0 && !Flagged("double") ? 4 : 8;
  }
  int64_t RowBytes() const { return Bytes(0) + Bytes(1) * (std::ssize(variables) - 1); }
};

std::string UnitOfType(const std::string& type, const Plot& plot) {
  if (type == "time") return "s";
  if (type == "frequency") return "Hz";
  if (type == "decibel") return "dB";
  const bool current = type.find("current") != std::string::npos;
  if (!current && !type.starts_with("voltage")) return "";
  const std::string base = current ? "A" : "V", name = Lower(plot.name);
  if (type.find("^2") != std::string::npos || name.find("^2/hz") != std::string::npos)
    return base + "²/Hz";
  const bool density = type.ends_with("density") || name.starts_with("noise spectral");
  return density ? base + "/√Hz" : base;
}

/// Whether a vector is a size, a phase or a part of a complex one, by its type or by its function.
bool IsRealVector(const std::string& name, const std::string& type) {
  static const std::vector<std::string> functions = {
      "db", "vdb", "ph", "cph", "vp", "phase", "mag", "abs", "vm", "real", "vr", "imag", "vi"};
  const size_t open = name.find('(');
  return type == "decibel" || type == "phase" ||
         (open != std::string::npos && PositionOf(functions, Lower(name.substr(0, open))) >= 0);
}

int64_t CountFrom(std::string_view text, std::string_view what, int64_t most) {
  const double count = ParseNumber(text).value_or(-1);
  if (!(count >= 0 && count <= static_cast<double>(most))) {
    Refuse("the number of {} is '{}', expected 0 to {}", what, Printable(text, 30), most);
  }
  return static_cast<int64_t>(count);
}

/// Reads up to and including "Values:" or "Binary:". Nothing at the end of the file.
std::optional<Plot> ReadHeader(LineReader& reader) {
  Plot plot;
  plot.ltspice = reader.IsUtf16();
  int64_t variables = 0;
  bool listing = false;
  while (const auto next = reader.Next()) {
    const std::string line = AsUtf8(*next);
    const std::string key = Lower(Trim(line.substr(0, line.find(':'))));
    const std::string value(Trim(line.substr(std::min(line.find(':'), line.size() - 1) + 1)));
    if (key == "values" || key == "binary") {
      if (variables == 0 || std::ssize(plot.variables) != variables) {
        Refuse("the plot '{}' lists {} of its {} variables", Printable(plot.name),
               plot.variables.size(), variables);
      }
      plot.binary = key == "binary";
      plot.offset = reader.Offset();
      return plot;
    }
    if (listing) {
      const std::vector<std::string> words = WordsOf(line);
      if (words.size() < 3 || std::ssize(plot.variables) == variables) continue;
      plot.variables.push_back({words[1], UnitOfType(Lower(words[2]), plot)});
      plot.real.push_back(!plot.Flagged("complex") || IsRealVector(words[1], Lower(words[2])));
      if (Lower(words[2]) == "phase") plot.variables.back().unit = "phase";
    }
    if (key == "plotname") plot.name = value;
    if (key == "flags") plot.flags = Lower(value);
    if (key == "no. variables") variables = CountFrom(value, "variables", limits::kChannels);
    if (key == "no. points") plot.promised = CountFrom(value, "points", limits::kSamples);
    if (key == "offset") plot.time_offset = ParseNumber(value).value_or(0);
    if (key == "command") plot.ltspice |= Lower(value).find("ltspice") != std::string::npos;
    if (key == "command") plot.qspice |= Lower(value).find("qspice") != std::string::npos;
    listing |= key == "variables";
  }
  return std::nullopt;
}

/// The two parts of a complex value make one word, though blanks may follow their comma.
std::vector<std::string> ValueWords(std::string_view line) {
  std::vector<std::string> values;
  for (const std::string& word : WordsOf(line)) {
    if (values.empty() || !values.back().ends_with(',')) values.emplace_back();
    values.back() += word;
  }
  return values;
}

/// Calls row() with the values of each whole point of an ASCII plot, and stops before the next
/// plot.
template <typename Row>
void ReadAsciiPoints(LineReader& reader, const Plot& plot, const Row& row) {
  std::vector<Complex> values;
  bool indexed = false;
  int64_t point = 0;
  while (const auto line = reader.Next()) {
    if (Lower(line->substr(0, 6)) == "title:") return;
    for (const std::string& word : ValueWords(*line)) {
      if (!std::exchange(indexed, true)) continue;
      const size_t comma = word.find(',');
      const auto real = ParseNumber(word.substr(0, comma));
      const auto imaginary = comma == std::string::npos ? 0.0 : ParseNumber(word.substr(comma + 1));
      if (!real || !imaginary) Refuse("point {}: '{}' is not a number", point, Printable(word, 40));
      values.emplace_back(*real, *imaginary);
      if (values.size() < plot.variables.size()) continue;
      row(values);
      values.clear();
      indexed = false;
      ++point;
    }
  }
}

template <typename Row>
void ReadBinaryPoints(const InputFile& file, const Plot& plot, const Row& row) {
  const int64_t step = std::max<int64_t>(1, (1 << 18) / plot.RowBytes());
  const bool by_traces = plot.Flagged("fastaccess");
  std::vector<Complex> values(plot.variables.size());
  std::string bytes;
  for (int64_t first = 0; first < plot.points; first += step) {
    const int64_t count = std::min(step, plot.points - first);
    bytes.resize(count * plot.RowBytes());
    if (!by_traces)
      file.Read(plot.offset + first * plot.RowBytes(), bytes.data(), std::ssize(bytes));
    for (int64_t i = 0, before = 0; by_traces && i < std::ssize(values);
         before += plot.Bytes(i++)) {
      file.Read(plot.offset + before * plot.promised + first * plot.Bytes(i),
                &bytes[before * count], count * plot.Bytes(i));
    }
    for (int64_t point = 0; point < count; ++point) {
      for (int64_t i = 0, before = 0; i < std::ssize(values); before += plot.Bytes(i++)) {
        const int64_t size = plot.Bytes(i);
        const char* from =
            &bytes[by_traces ? before * count + point * size : point * plot.RowBytes() + before];
        const BinaryType type{'f', size == 4 ? 4 : 8};
        values[i] = {type.Decode(from), size == 16 ? type.Decode(from + 8) : 0};
      }
      row(values);
    }
  }
}

std::vector<Plot> ListPlots(const InputFile& file) {
  LineReader reader(file);
  std::vector<Plot> plots;
  while (plots.size() < 1000) {
    std::optional<Plot> plot = ReadHeader(reader);
    if (!plot) break;
    if (plot->binary) {
      // An interrupted run leaves a count of 0 ahead of its points.
      const int64_t present = (file.Size() - plot->offset) / plot->RowBytes();
      plot->points = plot->promised == 0 ? present : std::min(plot->promised, present);
      reader.Seek(plot->points < plot->promised || plot->promised == 0
                      ? file.Size()
                      : plot->offset + plot->points * plot->RowBytes());
    } else {
      ReadAsciiPoints(reader, *plot, [&](const auto&) { ++plot->points; });
    }
    plots.push_back(*plot);
  }
  return plots;
}

/// The row at which each step of a stepped run begins, and then the end of the last.
std::vector<int64_t> StepStarts(const SampleStream& stream) {
  std::vector<int64_t> starts = {0};
  int64_t rows = 0;
  double last = 0;
  stream([&](const SampleBlock& block) {
    block.ForEach([&](int64_t, int column, double value) {
      if (column > 0) return;
      if (rows > 0 && value < last) starts.push_back(rows);
      last = value;
      ++rows;
    });
  });
  starts.push_back(rows);
  return starts;
}

void KeepOneStep(int asked, Table& table) {
  const std::vector<int64_t> starts = StepStarts(table.stream);
  const int step = ChosenPart(std::ssize(starts) - 1, asked, "step", table);
  const int64_t first = starts[step], end = starts[step + 1];
  table.metadata.clear();
  table.rows = end - first;
  table.place = [first](int64_t row) { return fmt::format("point {}", first + row); };
  table.stream = [first, end, stream = table.stream](const SampleSink& sink) {
    int64_t seen = 0;
    FirstSamples(stream, end)([&](SampleBlock block) {
      const int64_t ahead = std::clamp<int64_t>(first - seen, 0, block.Rows());
      seen += block.Rows();
      std::visit([&](auto& values) { values = values.subspan(ahead * block.channels); },
                 block.values);
      if (block.Rows() > 0) sink(block);
    });
  };
}

/// With `parts`, each complex trace has two columns: its real and its imaginary part.
void StreamPlot(const Path& path, const Plot& plot, bool parts, const SampleSink& sink) {
  const InputFile file(path);
  const auto columns = static_cast<int>(plot.variables.size());
  const bool marked_times = plot.ltspice && plot.variables[0].unit == "s";
  std::vector<double> block;
  int64_t point = 0;
  int width = 0;
  const auto add = [&](const std::vector<Complex>& values) {
    for (int i = 0; i < columns; ++i) {
      const double real = values[i].real();
      if (!std::isfinite(real + values[i].imag())) {
        Refuse("point {}: {} is not finite", point, Printable(plot.variables[i].name));
      }
      if (i == 0) {
        // LTspice marks the points of its compression with the sign of their time.
        block.push_back(marked_times ? std::abs(real) + plot.time_offset : real);
      } else if (parts && !plot.real[i]) {
        block.insert(block.end(), {real, values[i].imag()});
      } else {
        block.push_back(plot.real[i] ? real : std::abs(values[i]));
      }
    }
    if (point == 0) width = static_cast<int>(block.size());
    if (++point == plot.points || block.size() >= 1 << 14) {
      sink({std::span<const double>(block), width});
      block.clear();
    }
  };
  if (plot.binary) return ReadBinaryPoints(file, plot, add);
  LineReader reader(file);
  reader.Seek(plot.offset);
  ReadAsciiPoints(reader, plot, add);
}

}  // namespace

Table OpenSpiceRaw(const Path& path, int plot, bool complex_parts) {
  const std::vector<Plot> plots = ListPlots(InputFile(path));
  if (plots.empty()) Refuse("the SPICE raw file ends before its values");
  const bool stepped = plots[0].Flagged("stepped");
  const int step = stepped ? std::exchange(plot, 0) : 0;
  if (plot >= std::ssize(plots))
    Refuse("there is no plot {}: the file has 0 to {}", plot, plots.size() - 1);
  const auto shorter = [](const Plot& a, const Plot& b) { return a.points < b.points; };
  const Plot& chosen =
      plot >= 0 ? plots[plot] : *std::max_element(plots.begin(), plots.end(), shorter);
  const std::string& axis = chosen.variables[0].unit;
  if (axis != "s" && axis != "Hz") {
    Refuse("the plot '{}' is against neither time nor frequency", Printable(chosen.name));
  }
  Table table;
  table.format = "SPICE raw";
  const bool parts = complex_parts && chosen.Flagged("complex");
  for (size_t i = 0; i < chosen.variables.size(); ++i) {
    const TableColumn& variable = chosen.variables[i];
    if (!parts || i == 0 || chosen.real[i]) {
      table.columns.push_back(variable);
      continue;
    }
    for (const char* part : {"re", "im"})
      table.columns.push_back({fmt::format("{}({})", part, variable.name), ""});
  }
  table.metadata = {{"points", std::to_string(chosen.promised)}};
  table.notes.push_back(fmt::format("{}, {}", chosen.ltspice ? "LTspice" : "SPICE 3",
                                    chosen.binary ? "binary" : "ASCII"));
  for (size_t i = 0; i < plots.size(); ++i) {
    table.notes.push_back(fmt::format(
        "plot {}, '{}', has {}{}", i, Printable(plots[i].name), Count(plots[i].points, "point"),
        &plots[i] == &chosen ? ", and is read" : "; --plot chooses it"));
  }
  if (chosen.Flagged("complex") && !parts)
    table.notes.emplace_back("complex values are read as magnitudes");
  table.rows = chosen.points;
  table.stream = [=](const SampleSink& sink) { StreamPlot(path, chosen, parts, sink); };
  table.place = [](int64_t row) { return fmt::format("point {}", row); };
  if (stepped) KeepOneStep(step, table);
  return table;
}

}  // namespace spu
