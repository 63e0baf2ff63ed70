#include "spu/pages/signal_pages.h"

#include <fmt/format.h>

#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/pages/error_budgets.h"
#include "spu/pages/resonator_tables.h"
#include "spu/pages/tables.h"
#include "spu/pages/trace_sections.h"
#include "spu/report/plot.h"

namespace spu {

using Style = Series::Style;
namespace {

PageSection NoiseSection(const ResonatorFit& fit) {
  constexpr int kGrey = 7;
  const Vector& hz = fit.frequency_hz;
  const Axis density{fit.calibrated ? "density" : "density, in the file's units",
                     fit.calibrated ? fit.unit + "²/Hz" : "", true};
  PageSection section{"Noise", {}, {}, {}, 400};
  const Series measured{"measured", hz, fit.measured, Style::kPoints, 0},
      model{"fit", hz, fit.model, Style::kLine, 1};
  if (fit.whole_hz.size() > hz.size()) {
    Plot whole{
        "The whole spectrum",
        FrequencyAxis(fit.whole_hz),
        density,
        {{"left out", fit.whole_hz, fit.whole_measured, Style::kLine, kGrey}, measured, model}};
    if (!fit.lines.empty())
      whole.series.push_back(LineMarks(fit.whole_hz, fit.whole_measured, fit.lines));
    section.figures.push_back(Svg(whole));
  }
  section.figures.push_back(
      Svg(Plot{"Spectrum and fit", FrequencyAxis(hz), density, {measured, model}}));
  section.figures.push_back(
      Svg(Plot{"Residuals",
               FrequencyAxis(hz),
               {"sigmas"},
               {{"", hz, (fit.measured.array() / fit.model.array() - 1) * std::sqrt(fit.averages),
                 Style::kPoints}}}));
  return section;
}

}  // namespace

Page SpectraPage(const Spectra& spectra, const std::vector<Channel>& channels,
                 const std::string& source) {
  const Index bins = spectra.power.rows() - 1;
  const Vector hz = Vector::LinSpaced(bins, spectra.Frequency(1), spectra.Frequency(bins));
  PageSection section{"Spectra", {}, {{{"channel", "rms", "peak at", "peak"}, {}}}};
  for (Index i = 0; i < std::min<Index>(spectra.power.cols(), 64); ++i) {
    Index peak = 0;
    const double height = spectra.power.col(i).tail(bins).maxCoeff(&peak);
    const std::string unit = channels[i].unit == "A" ? "A" : "V";
    section.tables[0].rows.push_back(
        {channels[i].name, FormatSi(std::sqrt(spectra.power.col(i).sum() * hz[0]), unit),
         height > 0 ? FormatSi(hz[peak], "Hz") : "no signal", FormatSi(height, unit + "²/Hz", 3)});
    if (height == 0) continue;
    section.figures.push_back(Svg(Plot{channels[i].name,
                                       {"frequency", "Hz", true},
                                       {"density", unit + "²/Hz", true},
                                       {{"", hz, spectra.power.col(i).tail(bins)}}}));
  }
  return {"Spectra of " + source,
          fmt::format("{}, each the mean of {} of {} samples, in bins of {}.",
                      Count(spectra.power.cols(), "channel"), Count(spectra.averages, "segment"),
                      spectra.segment, FormatSi(hz[0], "Hz")),
          true,
          {section}};
}

Page ResonatorPage(const ResonatorFit& fit, const std::string& source) {
  PageSection section{
      fit.circuit ? "The circuit" : "The resonator", {}, ResonatorTables(fit), {}, 400};
  if (!fit.findings.empty()) section.tables.push_back(FindingTable(fit.findings));
  Page page{"Fit of " + source, ResonatorVerdict(fit), fit.acceptable, {section}};
  page.Add(ErrorSections(MainValues(fit)));
  if (fit.measured.size() > 0) page.sections.push_back(NoiseSection(fit));
  if (fit.measured.size() == 0 && fit.whole_hz.size() > 0) {
    const FittedTrace& fitted = fit.traces.at(0);
    const Plot whole{"Its size",
                     FrequencyAxis(fit.whole_hz),
                     {"size", fitted.unit, true},
                     {{"measured", fit.whole_hz, fit.whole_measured},
                      {"fit of the plainest peak", fitted.axis, fitted.model.cwiseAbs()}}};
    page.sections.push_back({"The whole sweep", {}, {}, {Svg(whole)}, 400});
  }
  page.Add(TraceSections(fit.traces));
  page.Add(LineSections(fit.lines, fit.calibrated ? fit.unit : ""));
  return page;
}

}  // namespace spu
