#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/pair_values.h"
#include "spu/tables/sweep_files.h"

namespace spu {
namespace {

/// "(-3.01dB,-45°)" or "0.5,-0.5".
std::optional<Complex> ValueOf(std::string field) {
  const bool polar = field.starts_with('('), decibels = field.find("dB") != std::string::npos;
  std::erase_if(field, [](char letter) {
    return std::string_view("0123456789+-.,eE").find(letter) == std::string_view::npos;
  });
  const std::vector<std::string> halves = Split(field, ',');
  if (halves.size() != 2) return std::nullopt;
  const std::optional<double> first = ParseNumber(halves[0]), second = ParseNumber(halves[1]);
  if (!first || !second) return std::nullopt;
  return polar ? FromPolar(*first, *second, decibels) : Complex(*first, *second);
}

}  // namespace

std::optional<SweepFile> ReadLtspiceSweep(const Path& path) {
  const InputFile file(path);
  std::string head = file.ReadUpTo(0, 32);
  std::erase_if(head, [](char byte) { return byte <= 0; });
  if (!head.starts_with("Freq.\t")) return std::nullopt;
  LineReader reader(file);
  const std::vector<std::string> names = Split(Trim(AsUtf8(reader.Next().value_or(""))), '\t');
  std::vector<double> hertz;
  std::vector<Complex> values;
  while (const auto line = reader.Next()) {
    if (Trim(*line).empty()) continue;
    if (line->starts_with("Step Information"))
      Refuse("line {}: the file holds the steps of a stepped run; export one of them",
             reader.LineNumber());
    const std::vector<std::string> fields = Split(Trim(*line), '\t');
    const std::optional<double> frequency = ParseNumber(fields[0]);
    // A noise analysis has the same heading over plain numbers, which may have decimal commas.
    if (hertz.empty() && (!frequency || fields.size() < 2 || !ValueOf(fields[1])))
      return std::nullopt;
    if (!frequency || fields.size() != names.size())
      Refuse("line {}: expected a frequency and {}", reader.LineNumber(),
             Count(std::ssize(names) - 1, "value"));
    hertz.push_back(*frequency);
    for (size_t i = 1; i < fields.size(); ++i) {
      const std::optional<Complex> value = ValueOf(fields[i]);
      if (!value)
        Refuse("line {}, column {}: '{}' is not a complex number", reader.LineNumber(), i + 1,
               Printable(AsUtf8(fields[i]), 60));
      values.push_back(*value);
    }
    if (std::ssize(values) > limits::kSweepValues)
      Refuse("the sweep has more than the limit of {} values", limits::kSweepValues);
  }
  if (hertz.empty()) return std::nullopt;
  SweepFile read{"LTspice text", {Eigen::Map<const Vector>(hertz.data(), std::ssize(hertz))}, {}};
  const Eigen::Map<const ComplexMatrix> all(values.data(), std::ssize(names) - 1,
                                            std::ssize(hertz));
  for (Index i = 0; i < all.rows(); ++i)
    read.sweep.traces.push_back({names[i + 1], FrequencySweep::Quantity::kTransfer, all.row(i)});
  return read;
}

}  // namespace spu
