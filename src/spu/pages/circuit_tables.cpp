#include "spu/pages/circuit_tables.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/model.h"
#include "spu/netlist/expand.h"

namespace spu {
namespace {

/// Which of the data and the tolerance knew the value better, by how much the data shrank its
/// sigma.
std::string SetBy(const Estimate& fitted, const Estimate& prior) {
  const double left = prior.sigma > 0 ? fitted.sigma / std::abs(fitted.value) /
                                            (prior.sigma / std::abs(prior.value))
                                      : 0;
  return left < 0.33 ? "data" : left < 0.9 ? "both" : "tolerance";
}

}  // namespace

std::vector<std::string> MainNames(const FitRecord& record) {
  const auto is_density = [](const std::string& name) { return name.ends_with(".density"); };
  const bool chosen = std::ranges::any_of(record.priors, [&](const Estimate& prior) {
    return prior.sigma == 0 && !is_density(prior.name);
  });
  std::vector<std::string> names;
  for (const Estimate& prior : record.priors) {
    const Estimate* fitted = record.Find(prior.name);
    if (prior.sigma == 0 || (!chosen && fitted != nullptr && SetBy(*fitted, prior) != "tolerance"))
      names.push_back(prior.name);
  }
  std::ranges::stable_partition(names, std::not_fn(is_density));
  return names;
}

TextTable FittedPartTable(const Device& circuit, bool everything) {
  TextTable table{{"value", "fitted", "nominal", "off by"}, {}};
  if (!circuit.fit) return table;
  const FitRecord& record = *circuit.fit;
  const Units units(circuit);
  const std::vector<std::string> main = MainNames(record);
  const auto wanted = [&](const Estimate& one) {
    return everything || PositionOf(main, one.name) >= 0;
  };
  const bool bound = std::ranges::any_of(
      record.priors, [&](const Estimate& one) { return one.sigma > 0 && wanted(one); });
  if (bound) table.heading.emplace_back("set by");
  std::set<std::string> shown;
  const auto add = [&](std::vector<std::string> row) {
    shown.insert(row[0]);
    row.resize(table.heading.size());
    table.rows.push_back(std::move(row));
  };
  for (const Estimate& prior : record.priors) {
    if (!wanted(prior)) continue;
    const Estimate* fitted = record.Find(prior.name);
    const std::string unit = units(prior.name), nominal = prior.value == 0 && !unit.empty()
                                                              ? "unknown"
                                                              : FormatSi(prior.value, unit);
    if (fitted == nullptr) {
      add({prior.name, "not determined", nominal});
      continue;
    }
    add({prior.name, FormatMeasured(fitted->value, fitted->sigma, unit), nominal,
         prior.value == 0 ? "" : fmt::format("{:+.2f}%", 100 * (fitted->value / prior.value - 1)),
         SetBy(*fitted, prior)});
  }
  for (const Estimate& other : record.parameters) {
    if (everything && !shown.contains(other.name))
      add({other.name, FormatMeasured(other.value, other.sigma, units(other.name)) +
                           (other.sigma == 0 ? ", given" : "")});
  }
  return table;
}

TextTable OtherPartTable(const Device& circuit) {
  TextTable table{{circuit.fit ? "held" : "value", ""}, {}};
  const Units units(circuit);
  const auto add = [&](const std::string& name, const std::string& text) {
    const bool fitted =
        WasFree(circuit, name) || (circuit.fit && circuit.fit->Find(name) != nullptr);
    if (!fitted) table.rows.push_back({name, text});
  };
  const std::vector<NamedValue> values = NamedValues(circuit);
  std::vector<std::string> models;
  for (const NamedValue& value : values)
    models.push_back(ModelAround(circuit.TheCircuit(), values, value.name));
  for (size_t k = 0; k < values.size(); ++k) {
    const NamedValue& value = values[k];
    // A vendor's model is one row.
    constexpr int64_t kMostOfModel = 12;
    if (const int64_t count = models[k].empty() ? 0 : std::ranges::count(models, models[k]);
        count > kMostOfModel) {
      if (PositionOf(models, models[k]) == static_cast<int>(k))
        add(models[k], "a model with " + Count(count, "value"));
      continue;
    }
    if (value.kind == NamedValue::Kind::kLevel && value.value == 0) continue;
    add(value.name, FormatSi(value.value, value.unit) +
                        (IsControl(circuit.TheCircuit(), value.name) ? ", a control" : ""));
  }
  for (const NoisySource& source : circuit.TheCircuit().sources) {
    const std::string name = source.name + ".density";
    add(name, source.density > 0 ? FormatSi(source.density, units(name)) : "unknown");
    if (source.slope != 0) add(source.name + ".slope", FormatSi(source.slope, ""));
  }
  return table;
}

TextTable CombinationTable(const Device& circuit) {
  TextTable table{{"fixed by the data", "in SI units"}, {}};
  for (const Estimate& one : circuit.fit ? circuit.fit->derived : std::vector<Estimate>())
    table.rows.push_back({one.name, FormatMeasured(one.value, one.sigma, "")});
  return table;
}

TextTable LineTable(std::vector<SpectralLine> lines, size_t most, const std::string& unit) {
  const size_t more = lines.size() > most ? lines.size() - most : 0;
  for (size_t i = 0; i < more; ++i)
    lines.erase(std::min_element(lines.begin(), lines.end(),
                                 [](const auto& a, const auto& b) { return a.rms_v < b.rms_v; }));
  TextTable table{{"line", "strongest at", "rms", "set aside"}, {}};
  for (const SpectralLine& line : lines) {
    const Band& band = line.set_aside;
    const int digits = std::clamp(
        2 + static_cast<int>(std::log10(band.high_hz / (band.high_hz - band.low_hz + 1e-300))), 4,
        10);
    table.rows.push_back(
        {FormatSi(line.frequency_hz, "Hz", digits + 1), line.channel,
         unit.empty() ? "not calibrated" : FormatSi(line.rms_v, unit, 2),
         FormatSi(band.low_hz, "Hz", digits) + " to " + FormatSi(band.high_hz, "Hz", digits)});
  }
  if (more > 0) table.rows.push_back({fmt::format("and {} weaker", more), "", "", ""});
  return table;
}

TextTable NoiseTable(const Device& circuit, const NoiseBudget& budget) {
  constexpr size_t kMostListed = 8;
  const Vector& hz = budget.frequency_hz;
  TextTable table{
      {"noise at", "from",
       fmt::format("rms, {} to {}", FormatSi(hz[0], "Hz", 3), FormatSi(hz[hz.size() - 1], "Hz", 3)),
       "of the power"},
      {}};
  for (int probe = 0; probe < budget.rms_v.rows(); ++probe) {
    const Vector rms = budget.rms_v.row(probe);
    std::vector<int> order = Indices(static_cast<int>(rms.size()));
    std::erase_if(order, [&](int i) { return rms[i] == 0; });
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return rms[a] > rms[b]; });
    const auto add = [&](const std::string& name, double volts) {
      table.rows.push_back(
          {"", name, FormatSi(volts, "V", 3), FormatPercent(volts * volts / rms.squaredNorm())});
    };
    table.rows.push_back({circuit.ChannelName(probe), "all", FormatSi(rms.norm(), "V", 3), ""});
    const size_t listed = order.size() > kMostListed + 1 ? kMostListed : order.size();
    for (size_t i = 0; i < listed; ++i) add(budget.contributors[order[i]], rms[order[i]]);
    order.erase(order.begin(), order.begin() + static_cast<int64_t>(listed));
    if (!order.empty()) add(Count(std::ssize(order), "other"), rms(order).norm());
  }
  return table;
}

TextTable BlindSpotTable(const FaultCoverage& coverage) {
  TextTable table{{"part", "would show", "would not show", "a wrong value looks like that of"}, {}};
  for (const PartCoverage& one : coverage.parts) {
    if (one.unseen.empty() && one.alike.empty()) continue;
    table.rows.push_back(
        {Printable(one.part), Join(one.seen, ", "), Join(one.unseen, ", "), Listed(one.alike, 60)});
  }
  return table;
}

TextTable AdviceTable(const FaultCoverage& coverage) {
  constexpr size_t kNodesShown = 5;
  TextTable table{{"one more probe at", "parts newly seen", "parts newly told apart"}, {}};
  for (size_t i = 0; i < std::min(kNodesShown, coverage.probes.size()); ++i) {
    const ProbeAdvice& one = coverage.probes[i];
    table.rows.push_back({Printable(one.node), std::to_string(one.newly_seen),
                          std::to_string(one.newly_told_apart)});
  }
  return table;
}

std::string CircuitSummary(const Device& circuit) {
  const Network network = Expand(*circuit.TheCircuit().netlist, OverridesOf(circuit));
  // A device is one element, however many it is made of.
  std::set<std::string> names;
  for (const Element& element : network.elements) names.insert(element.name);
  for (const Semiconductor& part : network.semiconductors) names.insert(part.name);
  return fmt::format(
      "{}: {} on {}, probed at {}{}", Printable(circuit.name), Count(std::ssize(names), "element"),
      Count(network.nodes, "node"), Listed(circuit.ChannelNames()),
      circuit.sample_rate_hz > 0 ? ", and sampled at " + FormatSi(circuit.sample_rate_hz, "Hz", 3)
                                 : "");
}

}  // namespace spu
