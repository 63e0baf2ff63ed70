#include "spu/pages/resonator_tables.h"

#include "fitting/core/findings.h"
#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/pages/tables.h"

namespace spu {

std::string UnitOfComponent(const std::string& name) {
  if (name == "kappa0") return "A²/Hz";
  if (name.ends_with("angle")) return "";
  return name.ends_with('L') ? "H" : name.ends_with('R') ? "Ω" : "F";
}

std::vector<Estimate> NamedQualities(const ResonatorFit& fit) {
  std::vector<Estimate> qualities = fit.qualities;
  for (Estimate& one : qualities) one.name = one.name.substr(0, one.name.find('_')) + " Q";
  if (fit.determined && qualities.empty()) qualities.emplace_back(fit.quality_factor).name = "Q";
  return qualities;
}

std::vector<TextTable> ResonatorTables(const ResonatorFit& fit) {
  TextTable values, peaks{{"peak", fit.qualities.empty() ? "Q" : "loaded Q"}, {}};
  if (fit.determined) values.rows = {{"resonance", Shown(fit.resonance_hz, "Hz")}};
  for (const Estimate& quality : NamedQualities(fit))
    values.rows.push_back({quality.name, Shown(quality, "")});
  for (const Estimate& corner : fit.corners)
    values.rows.push_back(
        {corner.name == "corner_hz" ? "corner" : "upper corner", Shown(corner, "Hz")});
  if (fit.calibrated && fit.measured.size() > 0 && !values.rows.empty())
    values.rows.insert(values.rows.end(), {{"variance", Shown(fit.variance, fit.unit + "²")},
                                           {"floor", Shown(fit.floor, fit.unit + "²/Hz")}});
  for (const Estimate& component : fit.components)
    values.rows.push_back({component.name, Shown(component, UnitOfComponent(component.name))});
  if (fit.delay_s && !values.rows.empty())
    values.rows.push_back({"delay", Shown(*fit.delay_s, "s")});
  if (fit.measured.size() > 0)
    values.rows.push_back(
        {"spectrum", fmt::format("{} from {} to {}, about {:.0f} averages, {}",
                                 Count(fit.frequency_hz.size(), "bin"),
                                 FormatSi(fit.frequency_hz.minCoeff(), "Hz"),
                                 FormatSi(fit.frequency_hz.maxCoeff(), "Hz"), fit.averages,
                                 fit.aliased ? "aliased" : "not aliased")});
  for (const ResonatorPeak& peak : fit.peaks)
    peaks.rows.push_back({Shown(peak.resonance_hz, "Hz"), Shown(peak.quality_factor, "")});
  std::vector<TextTable> tables;
  if (!values.rows.empty()) tables.push_back(values);
  if (peaks.rows.size() > 1) tables.push_back(peaks);
  return tables;
}

std::string ResonatorVerdict(const ResonatorFit& fit) {
  const auto fails_by = [&](const char* kind) {
    return std::any_of(fit.findings.begin(), fit.findings.end(),
                       [&](const Finding& one) { return one.kind == kind; });
  };
  if (fit.circuit && fit.response == "sweep" && !fit.components.empty()) {
    if (!fit.acceptable) return "No simple circuit explains the data: do not rely on these values.";
    return "A" + fit.circuit->name.substr(1) + " explains the data" +
           (fit.determined ? "." : ", which show no resonance.");
  }
  if (!fit.determined && fit.corners.empty())
    return fit.peaks.empty() && fit.lines.empty() ? "The fit finds no resonance."
                                                  : "The fit can give no resonance's values.";
  if (fails_by(finding::kContradicted))
    return "The recordings disagree: do not rely on these values.";
  if (!fit.acceptable && fails_by(finding::kNonlinear))
    return "The circuit is not linear: these are not its values at small signals.";
  if (fails_by(finding::kMisfit) || fails_by(finding::kNotConverged))
    return "One resonator does not explain the data: do not rely on these values.";
  if (!fit.acceptable) return "The data have several peaks. One resonator explains the main one.";
  if (fit.peaks.size() > 1)
    return fmt::format("{} modes explain the data. The first values are the plainest one's.",
                       fit.peaks.size());
  if (fit.determined) return "One resonator explains the data.";
  return fit.corners.size() > 1 ? "Two real poles explain the data."
                                : "One real pole explains the data.";
}

}  // namespace spu
