#include "fitting/board/fit_findings.h"

#include <fmt/format.h>

#include "fitting/board/missing_parts.h"
#include "fitting/likelihood/findings.h"
#include "spu/base/units.h"

namespace spu {

void ExplainMisfit(JointProblem& problem, const Device& nominal, int64_t first,
                   std::vector<Finding>& findings) {
  const bool coloured = ColourCures(problem);
  for (auto finding = findings.begin() + first; finding != findings.end(); ++finding) {
    const auto clips = [&](const Finding& other) {
      return other.kind == finding::kClipping && other.part == finding->part;
    };
    if (std::any_of(findings.begin(), findings.end(), clips)) finding->cause = "clipping";
    if (coloured) finding->cause = kColourCause;
  }
  // Chips are bounded, so their signal only looks clipped.
  std::erase_if(findings, [&](const Finding& one) {
    return coloured && (one.kind == finding::kClipping || one.cause == "clipping");
  });
  const std::vector<View>& views = problem.Views();
  const std::optional<Transformer>& fitted = problem.State().device.transformer;
  const bool coupled =
      std::any_of(views.begin(), views.end(), [](const View& view) { return view.Size() > 1; });
  if (coloured || !coupled || !nominal.transformer || (fitted && fitted->Wound())) return;
  findings.push_back(
      {finding::kHint, "",
       "the transformers' leakage, a skew between channels and a buffer's bandwidth are not "
       "tested for; --also transformer.k fits the first"});
}

Finding GainFinding(const Device& fitted, const Device& nominal) {
  const auto off = [&](int cell) {
    const double designed = nominal.cells[cell].readout.gain;
    return designed > 0 ? fitted.cells[cell].readout.gain / designed - 1 : 0;
  };
  int worst = 0;
  for (int cell = 0; cell < fitted.CellCount(); ++cell) {
    if (std::abs(off(cell)) > std::abs(off(worst))) worst = cell;
  }
  return {
      finding::kGain,
      CellName(worst),
      fmt::format("the channels' gains differ, so they were fitted too; this one is {} {} the rest",
                  FormatPercent(std::abs(off(worst))), off(worst) > 0 ? "above" : "below"),
      "",
      {},
      off(worst)};
}

void NoteParasitics(const std::vector<std::string>& names, Device& fitted) {
  for (const std::string& name : names) {
    const Estimate* found = fitted.fit ? fitted.fit->Find(name) : nullptr;
    if (found == nullptr) continue;
    fitted.fit->findings.push_back(
        {finding::kParasitic, name,
         "the data contradict the nominal device's value, so it was fitted too, as " +
             FormatMeasured(found->value, found->sigma, Units(fitted)(name))});
  }
}

void CheckFloors(const Device& device, FitRecord& record) {
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const Estimate* floor = record.Find(CellName(cell) + ".floor");
    const Estimate* temperature = record.Find(CellName(cell) + ".temperature");
    if (floor == nullptr || temperature == nullptr || floor->value > -5.5 * floor->sigma) continue;
    const double share =
        -floor->value * device.cells[cell].capacitance_f.back() / temperature->value;
    record.findings.push_back({share > 1e-3 ? finding::kMisfit : finding::kSmallMisfit,
                               CellName(cell),
                               "the readout's floor comes out negative, so the spectrum falls off "
                               "faster than the model's",
                               "coloured noise or a filter ahead of the ADC",
                               {},
                               share});
  }
}

void CheckRate(const Device& fitted, const Device& nominal, FitRecord& record) {
  std::vector<double> factors;
  for (int cell = 0; cell < fitted.CellCount(); ++cell) {
    for (int bank = 0; bank < std::ssize(fitted.cells[cell].capacitance_f); ++bank) {
      if (record.Find(fmt::format("{}.Q{}", CellName(cell), bank)) == nullptr) continue;
      const double c =
          nominal.cells[cell].capacitance_f[bank] / fitted.cells[cell].capacitance_f[bank];
      factors.push_back(
          std::sqrt(c * nominal.EffectiveInductance(cell) / fitted.EffectiveInductance(cell)));
      break;
    }
  }
  if (factors.size() < 2) return;
  const auto ends = std::minmax_element(factors.begin(), factors.end());
  if (*ends.second > 1.35 * *ends.first || (*ends.first < 1.15 && *ends.second > 1 / 1.15)) return;
  const double factor = std::sqrt(*ends.first * *ends.second);
  record.findings.push_back(
      {finding::kRate,
       "",
       fmt::format("every cell resonates at about {:.2f} times its nominal frequency; if the true "
                   "sample rate is near {} and not {}, L, R and kappa0 are wrong",
                   factor, FormatSi(fitted.sample_rate_hz / factor, "Hz", 2),
                   FormatSi(fitted.sample_rate_hz, "Hz")),
       "a wrong sample rate, or a wrong inductor in every cell",
       {},
       factor - 1});
}

}  // namespace spu
