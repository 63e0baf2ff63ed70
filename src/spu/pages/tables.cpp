#include "spu/pages/tables.h"

#include <fmt/format.h>

#include <limits>
#include <map>
#include <set>

#include "fitting/core/findings.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/banks.h"
#include "spu/board/circuit_values.h"
#include "spu/pages/flaw_tables.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// In square brackets where a fitted device only keeps the nominal value.
std::string ShownIn(const Device& device, const Parameter& parameter,
                    const Device* nominal = nullptr) {
  const std::string name = parameter.Name(device),
                    plain = FormatSi(parameter.Effective(device), parameter.Row().unit);
  if (!device.fit) return plain;
  const Estimate* estimate = device.fit->Find(name);
  if (estimate == nullptr) return "[" + plain + "]";
  const double designed = nominal != nullptr ? parameter.Effective(*nominal) : 0;
  return Shown(*estimate, parameter.Row().unit) +
         (designed > 0 ? fmt::format(" ({:+.1f}%)", 100 * (estimate->value / designed - 1)) : "");
}

}  // namespace

std::string Shown(const Estimate& estimate, const std::string& unit) {
  return FormatMeasured(estimate.value, estimate.sigma, unit);
}

TextTable CellTable(const Device& device, const Device* nominal) {
  TextTable table{{"cell", "L", "R", "κ0"}, {}};
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    table.rows.push_back({std::to_string(cell) + (device.Usable(cell) ? "" : " unusable"),
                          ShownIn(device, {Kind::kInductance, cell}, nominal),
                          ShownIn(device, {Kind::kResistance, cell}, nominal),
                          ShownIn(device, {Kind::kKappa0, cell}, nominal)});
  }
  return table;
}

TextTable BankTable(const Device& device, const Device* nominal) {
  TextTable table{{"cell"}, {}};
  for (int bank = 0; bank < BankCount(device); ++bank)
    table.heading.push_back(fmt::format("C{}", bank));
  for (int cell = 0; cell < device.CellCount(); ++cell)
    table.rows.push_back({std::to_string(cell)});
  for (const Parameter& parameter : AllParameters(device)) {
    if (parameter.kind == Kind::kBank)
      table.rows[parameter.index].push_back(ShownIn(device, parameter, nominal));
  }
  return table;
}

TextTable CouplerTable(const Device& device, const Device* nominal) {
  TextTable table{{"coupler", "C", "series R"}, {}};
  if (device.fit) table.heading.emplace_back("effective C");
  for (int i = 0; i < device.CouplerCount(); ++i) {
    const Coupler& coupler = device.couplers[i];
    table.rows.push_back(
        {fmt::format("{}-{}{}", coupler.a, coupler.b, device.Usable(coupler) ? "" : " unusable"),
         ShownIn(device, {Kind::kCouplerCapacitance, i}, nominal),
         ShownIn(device, {Kind::kCouplerResistance, i}, nominal)});
    const Estimate* effective =
        device.fit ? device.fit->Find(CouplerName(coupler) + ".C_effective") : nullptr;
    if (effective != nullptr) table.rows.back().push_back(Shown(*effective, "F"));
  }
  return table;
}

TextTable AgainstTable(const Device& fitted, const Device& other, const std::string& other_name) {
  TextTable table{{"value", "fitted", Printable(other_name, 24), "off by", "at its scale"}, {}};
  double logs = 0, banks = 0;
  for (const Parameter& parameter : AllParameters(fitted)) {
    if (parameter.kind != Kind::kBank || parameter.index >= other.CellCount() ||
        parameter.bank >= std::ssize(other.cells[parameter.index].capacitance_f) ||
        (fitted.fit && fitted.fit->Find(parameter.Name(fitted)) == nullptr))
      continue;
    logs += std::log(parameter.Effective(other) / parameter.Effective(fitted));
    ++banks;
  }
  const double scale = std::exp(logs / std::max(banks, 1.0));
  for (int cell = 0; cell < std::min(fitted.CellCount(), other.CellCount()); ++cell) {
    const auto last = static_cast<int>(std::min(fitted.cells[cell].capacitance_f.size(),
                                                other.cells[cell].capacitance_f.size())) -
                      1;
    for (const Parameter parameter : {Parameter{Kind::kInductance, cell},
                                      {Kind::kResistance, cell},
                                      {Kind::kKappa0, cell},
                                      {Kind::kBank, cell, last}}) {
      const std::string name = parameter.Name(fitted);
      if (fitted.fit && fitted.fit->Find(name) == nullptr) continue;
      const double ratio = parameter.Effective(fitted) / parameter.Effective(other);
      table.rows.push_back(
          {name, ShownIn(fitted, parameter),
           FormatSi(parameter.Effective(other), parameter.Row().unit),
           fmt::format("{:+.2f}%", 100 * (ratio - 1)),
           fmt::format("{:+.2f}%", 100 * (ratio * std::pow(scale, parameter.ScalePower()) - 1))});
    }
  }
  return table;
}

TextTable ExtrasTable(const Device& device) {
  TextTable table{{"also fitted", "value"}, {}};
  for (const Parameter& parameter : ExtraParameters(device)) {
    const Estimate* estimate = device.fit ? device.fit->Find(parameter.Name(device)) : nullptr;
    if (estimate == nullptr || (!device.circuit && InFlawTables(parameter))) continue;
    table.rows.push_back({estimate->name, Shown(*estimate, parameter.Row().unit)});
  }
  return table;
}

TextTable FindingTable(const std::vector<Finding>& findings) {
  TextTable table{{"finding", "part", "what"}, {}};
  for (const Finding& finding : findings) {
    table.rows.push_back(
        {finding.kind, finding.part,
         finding.message + (finding.cause.empty() ? "" : "; likely " + finding.cause)});
  }
  return table;
}

TextTable FaultTable(const Diagnosis& diagnosis, const std::vector<Fault>& faults) {
  TextTable table{{"part", "fault", "evidence", "on the bench"}, {}};
  for (const Fault& fault : faults) {
    table.rows.push_back({fault.part, fault.kind, fault.evidence, fault.check});
    for (const std::string& other : fault.alternatives)
      table.rows.back()[diagnosis.marked.circuit ? 0 : 1] += " or " + other;
  }
  return table;
}

TextTable UntestedTable(const std::vector<Untested>& untested) {
  std::map<std::string, std::vector<std::string>> parts;
  for (const Untested& one : untested) parts[one.reason].push_back(one.part);
  TextTable table{{"not fully tested", "why"}, {}};
  for (const auto& entry : parts) table.rows.push_back({Join(entry.second, ", "), entry.first});
  return table;
}

TextTable LoadingTable(const LoadingLaw& law) {
  TextTable table{{"law", "a cell's own", "each primary", "r"}, {}};
  const auto add = [&](const char* name, const LoadingLine& line, const char* unit) {
    const auto inverse = [&](const Estimate& term) {
      return term.value > 2 * term.sigma
                 ? FormatMeasured(1 / term.value, term.sigma / (term.value * term.value), unit)
                 : "not resolved";
    };
    if (line.per_primary.sigma > 0)
      table.rows.push_back({name, inverse(line.own), inverse(line.per_primary),
                            fmt::format("{:.2f}", line.correlation)});
  };
  add("R", law.resistance, "Ω");
  add("L", law.inductance, "H");
  add("variance at bank 0", law.variance, "V²");
  return table;
}

CsvTable ParameterCsv(const Device& device) {
  const Units units(device);
  CsvTable table{{"name", "value", "sigma", "unit", "status"}, {}};
  const auto add = [&](const Estimate& estimate, const std::string& status) {
    table.rows.push_back(
        {estimate.name, estimate.value, estimate.sigma, units(estimate.name), status});
  };
  if (device.fit) {
    for (const Estimate& estimate : device.fit->parameters)
      add(estimate, estimate.sigma > 0 ? "fitted" : "given");
    for (const Estimate& estimate : device.fit->derived) add(estimate, "derived");
  }
  for (const Parameter& parameter : AllParameters(device)) {
    if (device.fit && device.fit->Find(parameter.Name(device)) != nullptr) continue;
    add({parameter.Name(device), parameter.Effective(device),
         std::numeric_limits<double>::quiet_NaN()},
        WasFree(device, parameter.Name(device)) ? "undetermined" : "nominal");
  }
  for (const NamedValue& value : device.circuit ? NamedValues(device) : std::vector<NamedValue>()) {
    const auto listed = [&](const CsvRow& row) {
      return Lower(std::get<std::string>(row[0])) == Lower(value.name);
    };
    if (std::none_of(table.rows.begin(), table.rows.end(), listed))
      add({value.name, value.value, std::numeric_limits<double>::quiet_NaN()}, "nominal");
  }
  return table;
}

std::string FitVerdict(const FitRecord& record) {
  const std::string figure = record.goodness.empty() ? ""
                                                     : fmt::format(" (reduced χ² {:.3f})",
                                                                   record.goodness[0].reduced_chi2);
  const auto ambiguous = [](const Finding& one) { return one.kind == finding::kAmbiguous; };
  if (!record.acceptable && !record.findings.empty() && ambiguous(record.findings[0]))
    return "The model explains the data" + figure +
           ", but other values do too: do not rely on these.";
  return record.acceptable
             ? "The model explains the data" + figure + "."
             : "The model does not explain the data" + figure + ": do not rely on these values.";
}

std::string DiagnosisVerdict(const Diagnosis& diagnosis) {
  std::vector<std::string> faults;
  faults.reserve(diagnosis.faults.size());
  for (const Fault& fault : diagnosis.faults) {
    faults.push_back(fault.kind + " at " + Printable(fault.part));
    if (diagnosis.marked.circuit && !fault.alternatives.empty())
      faults.back() += " (or a fault at " + Listed(fault.alternatives) + ")";
  }
  std::string verdict = faults.empty()
                            ? "No fault found"
                            : Count(std::ssize(faults), "fault") + ": " + Join(faults, ", ");
  if (const auto large = std::ranges::find(diagnosis.bench, kNonlinearFinding, &Finding::kind);
      large != diagnosis.bench.end())
    return "No part can be blamed yet: " + large->message + ".";
  if (!diagnosis.explained) {
    return "The model does not explain these data, so rework nothing yet. First check that the "
           "nominal device is this board's, that captures and channels are in order and taken "
           "together, and that no interference needs --exclude." +
           (faults.empty() ? "" : " Suspects only: " + Join(faults, ", ") + ".");
  }
  if (!diagnosis.notes.empty()) verdict += "; " + Count(std::ssize(diagnosis.notes), "note");
  if (!diagnosis.untested.empty())
    verdict += "; " + Count(std::ssize(diagnosis.untested), "part") + " not fully tested";
  return verdict + ".";
}

}  // namespace spu
