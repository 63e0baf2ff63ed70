#include "spu/pages/circuit_pages.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/pages/bend_sections.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/error_budgets.h"
#include "spu/pages/response_sections.h"
#include "spu/pages/result_text.h"
#include "spu/pages/tables.h"
#include "spu/pages/trace_sections.h"
#include "spu/report/plot.h"

namespace spu {
namespace {

using Style = Series::Style;

/// A page shows no more captures, and no more pairs of probes in each, than this.
constexpr int kMostCaptures = 4, kMostPairs = 6;
constexpr int kFigureWidth = 400;
constexpr const char* kWellSection = "Wells";

/// Means over bands that look even on the axis, so that thousands of bins do not hide a misfit.
class Pooling {
 public:
  explicit Pooling(const Vector& hz) {
    constexpr double kBands = 250;
    const bool logarithmic = FrequencyAxis(hz).logarithmic;
    const Eigen::ArrayXd places =
        logarithmic ? Eigen::ArrayXd(hz.array().log()) : Eigen::ArrayXd(hz);
    const double width = (places.maxCoeff() - places.minCoeff()) / kBands;
    for (Index k = 0; k < hz.size(); ++k) {
      if (k == 0 || places[k] > places[edges_.back()] + width) edges_.push_back(k);
    }
    edges_.push_back(hz.size());
  }

  Vector Means(const Vector& values) const {
    return Vector::NullaryExpr(std::ssize(edges_) - 1, [&](Index i) {
      return values.segment(edges_[i], edges_[i + 1] - edges_[i]).mean();
    });
  }

 private:
  std::vector<Index> edges_;
};

std::string Titled(const std::string& what, int capture, bool several) {
  return several ? fmt::format("{}, capture {}", what, capture) : what;
}

PageSection ProbeSection(const BoardFit& fit, bool several) {
  PageSection section{
      "Spectra",
      {"Points are measured, and curves are the fit, with the readout's floor. Residuals are the "
       "measured power over the fitted one, less 1, and should scatter about 0. The dashed lines "
       "are two sigmas of one bin; grey points are single bins, and the others are means of "
       "several."},
      {},
      {},
      kFigureWidth};
  const std::vector<SpectralLine>& lines = fit.Record().lines;
  for (const FittedSpectrum& spectrum : fit.spectra) {
    if (spectrum.capture >= kMostCaptures) break;
    const std::string name = fit.device.ChannelName(spectrum.cell);
    const Vector& hz = spectrum.frequency_hz;
    Plot plot{Titled(name + ": spectrum", spectrum.capture, several),
              FrequencyAxis(hz),
              {"density", "V/√Hz", true},
              {{"measured", hz, spectrum.measured.cwiseSqrt(), Style::kPoints},
               {"fit", hz, spectrum.model.cwiseSqrt()}}};
    if (!lines.empty()) plot.series.push_back(LineMarks(hz, spectrum.model.cwiseSqrt(), lines));
    const Vector residuals = 100 * (spectrum.measured.array() / spectrum.model.array() - 1);
    const Vector ends = (Vector(2) << hz.minCoeff(), hz.maxCoeff()).finished(),
                 limit = Vector::Constant(2, 200 * spectrum.scatter);
    const Pooling pooling(hz);
    section.figures.push_back(Svg(plot));
    section.figures.push_back(
        Svg(Plot{Titled(name + ": residuals", spectrum.capture, several),
                 FrequencyAxis(hz),
                 {"off the fit", "%"},
                 {{"", hz, residuals, Style::kPoints, 7},
                  {"", pooling.Means(hz), pooling.Means(residuals), Style::kPoints, 0},
                  {"", ends, limit, Style::kDashed, 6},
                  {"", ends, -limit, Style::kDashed, 6}}}));
  }
  return section;
}

PageSection CoherenceSection(const BoardFit& fit, bool several) {
  PageSection section{"Coherence",
                      {"The squared coherence is the share of one probe's noise that the other has "
                       "too. Where it is near 0, the measured phase means nothing."},
                      {},
                      {},
                      kFigureWidth};
  std::map<int, int> shown;
  for (const FittedCoherence& pair : fit.coherences) {
    if (pair.capture >= kMostCaptures || ++shown[pair.capture] > kMostPairs) continue;
    const std::string names =
        fit.device.ChannelName(pair.first) + " and " + fit.device.ChannelName(pair.second);
    const Vector& hz = pair.frequency_hz;
    // A curve breaks where the phase wraps round.
    Vector phase = pair.model_phase;
    for (Index k = 1; k < phase.size(); ++k) {
      if (std::abs(pair.model_phase[k] - pair.model_phase[k - 1]) > 180)
        phase[k] = std::numeric_limits<double>::quiet_NaN();
    }
    section.figures.push_back(
        Svg(Plot{Titled(names + ": coherence", pair.capture, several),
                 FrequencyAxis(hz),
                 {"squared coherence"},
                 {{"measured", hz, pair.measured, Style::kPoints}, {"fit", hz, pair.model}}}));
    section.figures.push_back(
        Svg(Plot{Titled(names + ": phase", pair.capture, several),
                 FrequencyAxis(hz),
                 {"degrees"},
                 {{"measured", hz, pair.measured_phase, Style::kPoints}, {"fit", hz, phase}}}));
  }
  return section;
}

PageSection ValueSection(const Device& circuit) {
  if (!circuit.circuit) return {"Values", {}, TablesOf(circuit, true)};
  PageSection section{"Values", {CircuitSummary(circuit) + "."}, {}, {}, kFigureWidth};
  if (circuit.fit) {
    section.paragraphs.push_back(
        "Errors are one sigma. A floor is the variance that a channel's readout adds. The anchor "
        "is " +
        circuit.fit->anchor + ".");
  }
  for (const TextTable& table :
       {FittedPartTable(circuit), CombinationTable(circuit), OtherPartTable(circuit)})
    AddIfAny(section, table);
  return section;
}

Page Begin(const std::string& title, const Device& circuit, const std::string& remark) {
  Page page{title,
            circuit.fit ? FitVerdict(*circuit.fit) + remark
                        : "These are the design's values, and no fit's.",
            !circuit.fit || circuit.fit->acceptable,
            {}};
  if (circuit.fit && !circuit.fit->findings.empty())
    page.sections.push_back({"Findings of the fit", {}, {FindingTable(circuit.fit->findings)}});
  page.sections.push_back(ValueSection(circuit));
  page.Add(ErrorSections(MainValues(circuit)));
  if (const TextTable wells = WellTable(circuit); !wells.rows.empty())
    page.sections.push_back(
        {kWellSection,
         {"A well is a state in which the circuit rests. Its lowest barrier is how far the "
          "potential rises on the easiest way out. kT is the temperature of the noise."},
         {wells}});
  return page;
}

}  // namespace

PageSection ContributorSection(const Device& circuit, const NoiseBudget& budget) {
  constexpr size_t kMostDrawn = 5;
  // Contributors further below the sum than this, in amplitude, would only stretch the axis.
  constexpr double kDeepest = 1e-4;
  PageSection section{"Noise by contributor",
                      {"These are the model's spectra at the probes, before sampling folds higher "
                       "frequencies into them."},
                      {NoiseTable(circuit, budget)},
                      {},
                      kFigureWidth};
  const Vector& hz = budget.frequency_hz;
  for (int probe = 0; probe < circuit.ChannelCount(); ++probe) {
    const Matrix amplitudes = budget.densities[probe].cwiseSqrt();
    const Vector all = amplitudes.rowwise().norm();
    Plot plot{circuit.ChannelName(probe) + ": contributors",
              FrequencyAxis(hz),
              {"density", "V/√Hz", true}};
    std::vector<int> order = Indices(static_cast<int>(amplitudes.cols()));
    std::stable_sort(order.begin(), order.end(),
                     [&](int a, int b) { return budget.rms_v(probe, a) > budget.rms_v(probe, b); });
    for (const int i : order) {
      const Vector drawn =
          (amplitudes.col(i).array() > kDeepest * all.array()).select(amplitudes.col(i), 0);
      if (plot.series.size() < kMostDrawn && !drawn.isZero(0))
        plot.series.push_back({budget.contributors[i], hz, drawn});
    }
    plot.series.push_back({"all", hz, all, Style::kDashed, 6});
    section.figures.push_back(Svg(plot));
  }
  return section;
}

Page CircuitFitPage(const BoardFit& fit, const std::string& source, const Setting& setting,
                    bool simulated) {
  Page page = Begin("Fit of " + source, fit.device, simulated ? " The circuit is simulated." : "");
  page.Add(ResponseSections(fit));
  page.Add(BendSections(fit));
  page.Add(TraceSections(fit.traces));
  if (fit.spectra.empty()) return page;
  const bool several = fit.spectra.back().capture > 0;
  page.sections.push_back(ProbeSection(fit, several));
  if (!fit.coherences.empty()) page.sections.push_back(CoherenceSection(fit, several));
  page.Add(LineSections(fit.Record().lines));
  const Vector& hz = fit.spectra[0].frequency_hz;
  page.sections.push_back(ContributorSection(
      fit.device, NoiseBudgetOf(fit.device, setting, Band{hz.minCoeff(), hz.maxCoeff()})));
  return page;
}

Page DevicePage(const Device& circuit, const Setting& setting) {
  Page page = Begin(Printable(circuit.name), circuit, "");
  if (page.sections.back().heading == kWellSection) return page;
  const NoiseBudget budget = NoiseBudgetOf(circuit, setting);
  page.sections.push_back(ContributorSection(circuit, budget));
  Plot plot{"Squared coherence", FrequencyAxis(budget.frequency_hz), {"squared coherence"}};
  for (int i = 0, pair = 0; i < circuit.ChannelCount(); ++i) {
    for (int j = i + 1; j < circuit.ChannelCount() && pair < kMostPairs; ++j)
      plot.series.push_back({circuit.ChannelName(i) + " and " + circuit.ChannelName(j),
                             budget.frequency_hz, budget.coherences.col(pair++)});
  }
  if (!plot.series.empty())
    page.sections.push_back({"Coherence", {}, {}, {Svg(plot)}, kFigureWidth});
  return page;
}

}  // namespace spu
