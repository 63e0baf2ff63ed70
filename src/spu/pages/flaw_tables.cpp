#include "spu/pages/flaw_tables.h"

#include <algorithm>
#include <array>
#include <map>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/banks.h"
#include "spu/circuit/resonance.h"
#include "spu/pages/tables.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;
using Owner = ParameterKind::Owner;

std::string ShownFlaw(const Device& device, const Parameter& parameter) {
  const std::string& unit = parameter.Row().unit;
  const Estimate* estimate = device.fit ? device.fit->Find(parameter.Name(device)) : nullptr;
  if (estimate != nullptr) return Shown(*estimate, unit);
  const double value = parameter.Own(device);
  if (value == parameter.Row().absent) return "";
  return unit.empty() ? fmt::format("{:.4g}", value) : FormatSi(value, unit, 3);
}

/// A row for each cell, and a column for each of these kinds that any cell has.
TextTable OfEachCell(const Device& device, const std::string& first,
                     const std::vector<Kind>& kinds) {
  TextTable table{{first}, {}};
  for (int cell = 0; cell < device.CellCount(); ++cell)
    table.rows.push_back({std::to_string(cell)});
  std::map<std::pair<int, int>, std::vector<std::string>> columns;
  for (const Parameter& parameter : EveryParameter(device)) {
    const int position = PositionOf(kinds, parameter.kind);
    const std::string text = position < 0 ? "" : ShownFlaw(device, parameter);
    if (text.empty()) continue;
    std::vector<std::string>& column = columns[{position, parameter.bank}];
    column.resize(device.cells.size() + 1);
    column[parameter.index] = text;
    column.back() = parameter.Name(device).substr(CellName(parameter.index).size() + 1);
  }
  for (const auto& entry : columns) {
    table.heading.push_back(entry.second.back());
    for (size_t cell = 0; cell < table.rows.size(); ++cell)
      table.rows[cell].push_back(entry.second[cell]);
  }
  if (columns.empty()) table.rows.clear();
  return table;
}

TextTable OfEachPair(const Device& device) {
  std::map<std::pair<int, int>, std::array<std::string, 3>> pairs;
  for (const Parameter& parameter : EveryParameter(device)) {
    if (parameter.kind != Kind::kCoilCoupling && parameter.kind != Kind::kCrosstalk) continue;
    const std::vector<int> ends = parameter.Channels(device);
    const int column = parameter.kind == Kind::kCoilCoupling ? 0 : ends[0] < ends[1] ? 1 : 2;
    pairs[std::minmax(ends[0], ends[1])].at(column) = ShownFlaw(device, parameter);
  }
  TextTable table{{"cells a-b", "coils' k", "crosstalk a to b", "crosstalk b to a"}, {}};
  for (const auto& [ends, texts] : pairs)
    table.rows.push_back(
        {fmt::format("{}-{}", ends.first, ends.second), texts[0], texts[1], texts[2]});
  return table;
}

TextTable OfEachSpur(const Device& device) {
  TextTable table{{"spur", "peak in each channel"}, {}};
  for (const Spur& spur : device.spurs) {
    std::vector<std::string> sizes;
    for (const double volts : spur.amplitude_v) sizes.push_back(FormatSi(volts, "V", 2));
    table.rows.push_back({FormatSi(spur.frequency_hz, "Hz"), Join(sizes, ", ")});
  }
  return table;
}

TextTable OfEachBank(const Device& device, const std::string& name, double Resonance::*field,
                     const char* unit) {
  TextTable table{{"cell"}, {}};
  for (int bank = 0; bank < BankCount(device); ++bank)
    table.heading.push_back(fmt::format("{} at bank {}", name, bank));
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    std::vector<std::string>& row = table.rows.emplace_back(1, std::to_string(cell));
    for (int bank = 0; bank < std::ssize(device.cells[cell].capacitance_f); ++bank) {
      const Estimate* estimate =
          device.fit ? device.fit->Find(fmt::format("{}.{}{}", CellName(cell), name, bank))
                     : nullptr;
      row.push_back(estimate != nullptr
                        ? Shown(*estimate, unit)
                        : "[" + FormatSi(ResonanceOf(device, cell, bank).*field, unit, 3) + "]");
    }
  }
  return table;
}

}  // namespace

std::vector<TextTable> FlawTables(const Device& device) {
  std::vector<TextTable> tables = {
      OfEachCell(device, "cell", {Kind::kCoilOhm, Kind::kBankSwitch, Kind::kFilter}),
      OfEachCell(device, "channel", {Kind::kGain, Kind::kDelay, Kind::kBandwidth, Kind::kFlicker}),
      OfEachCell(device, "channel", {Kind::kAcCoupling, Kind::kLoadOhm, Kind::kLoadFarad}),
      OfEachPair(device), OfEachSpur(device)};
  std::erase_if(tables, [](const TextTable& table) { return table.rows.empty(); });
  return tables;
}

bool InFlawTables(const Parameter& parameter) {
  const Owner owner = parameter.Row().owner;
  return parameter.OfChannel() || owner == Owner::kCoilPair || owner == Owner::kCrosstalk;
}

std::vector<TextTable> ResonanceTables(const Device& device) {
  return {OfEachBank(device, "resonance", &Resonance::hz, "Hz"),
          OfEachBank(device, "Q", &Resonance::q, "")};
}

}  // namespace spu
