#include "spu/pages/trace_sections.h"

#include <numbers>

#include "spu/base/pi.h"
#include "spu/pages/circuit_tables.h"

namespace spu {
namespace {

using Style = Series::Style;

constexpr int kTraceWidth = 400, kGrey = 7;
/// A page shows no more traces than this.
constexpr size_t kMostTraces = 16;

void AddDecayPlots(const FittedTrace& trace, PageSection& section) {
  const Axis time{"time", "s"};
  const Vector measured = trace.measured.real(), model = trace.model.real();
  section.figures.push_back(
      Svg(Plot{trace.name + (trace.driven ? ": its loudest stretch" : ": ring-down"),
               time,
               {"signal", trace.unit},
               {{"measured", trace.axis, measured, Style::kPoints}, {"fit", trace.axis, model}}}));
  section.figures.push_back(
      Svg(Plot{trace.name + ": residuals",
               time,
               {"sigmas"},
               {{"", trace.axis, (measured - model).cwiseQuotient(trace.sigma), Style::kPoints}}}));
}

void AddResponsePlots(const FittedTrace& trace, PageSection& section) {
  const Vector& hz = trace.axis;
  const Axis frequency = FrequencyAxis(hz);
  const Vector phases = Phases(trace.model);
  const ComplexVector off = (trace.measured - trace.model).array() / trace.sigma.array();
  const auto add = [&](const char* what, const Axis& y, const std::vector<Series>& series) {
    section.figures.push_back(Svg(Plot{trace.name + ": " + what, frequency, y, series}));
  };
  add("size", {"size", trace.unit, true},
      {{"measured", hz, trace.measured.cwiseAbs(), Style::kPoints},
       {"fit", hz, trace.model.cwiseAbs()}});
  if (!trace.has_phase) return add("residuals", {"sigmas"}, {{"", hz, off.real(), Style::kPoints}});
  add("phase", {"degrees"},
      {{"measured", hz, Phases(trace.measured, phases), Style::kPoints}, {"fit", hz, phases}});
  const Eigen::ArrayXcd back = (Complex(0, kTwoPi * trace.delay_s) * hz.array()).exp(),
                        measured = back * trace.measured.array(),
                        model = back * trace.model.array();
  section.figures.push_back(
      Svg(Plot{.title = trace.name + (trace.delay_s != 0 ? ": complex plane, without the delay"
                                                         : ": complex plane"),
               .x = {"real part", trace.unit},
               .y = {"imaginary part", trace.unit},
               .series = {{"measured", measured.real(), measured.imag(), Style::kPoints},
                          {"fit", model.real(), model.imag()}},
               .to_scale = true}));
  add("residuals", {"sigmas"},
      {{"real part", hz, off.real(), Style::kPoints},
       {"imaginary part", hz, off.imag(), Style::kPoints, kGrey}});
  if (trace.coherence.size() > 0)
    add("coherence with the drive", {"squared coherence"},
        {{"", hz, trace.coherence, Style::kPoints}});
}

}  // namespace

Axis FrequencyAxis(const Vector& hz) {
  return {"frequency", "Hz", hz.maxCoeff() > 20 * hz.minCoeff()};
}

Vector Phases(const ComplexVector& values, const Vector& guide) {
  Vector degrees = values.array().arg() * (180 / std::numbers::pi);
  for (Index k = 0; k < degrees.size(); ++k) {
    const double near = guide.size() > 0 ? guide[k] : degrees[std::max<Index>(k - 1, 0)];
    degrees[k] = near + std::remainder(degrees[k] - near, 360);
  }
  if (guide.size() > 0) return degrees;
  // The turns are counted from the peak, where the phase is surest.
  Index peak = 0;
  values.cwiseAbs().maxCoeff(&peak);
  return degrees.array() - 360 * std::round(degrees[peak] / 360);
}

Series LineMarks(const Vector& frequency_hz, const Vector& curve,
                 const std::vector<SpectralLine>& lines) {
  Series marks{"line, set aside", Vector(lines.size()), Vector(lines.size()), Style::kPoints, 2};
  for (Index i = 0; i < marks.x.size(); ++i) {
    Index nearest = 0;
    (frequency_hz.array() - lines[i].frequency_hz).abs().minCoeff(&nearest);
    marks.x[i] = lines[i].frequency_hz;
    marks.y[i] = 2 * curve[nearest];
  }
  return marks;
}

std::vector<PageSection> LineSections(const std::vector<SpectralLine>& lines,
                                      const std::string& unit) {
  if (lines.empty()) return {};
  return {{"Spectral lines",
           {"These are tones, such as hum or a clock's spur. They were left out of the fit."},
           {LineTable(lines, lines.size(), unit)}}};
}

std::vector<PageSection> TraceSections(const std::vector<FittedTrace>& traces) {
  PageSection decays{
      "Ring-downs",
      {"The curve is drawn over the stretch that was fitted, in which nothing drives "
       "the circuit. Its residuals should scatter about 0 by one sigma."},
      {},
      {},
      kTraceWidth};
  PageSection responses{
      "Responses",
      {"Points are measured, and curves are the fit. The residuals should scatter about 0 by one "
       "sigma. Where a drive was recorded, the squared coherence is the share of the output that "
       "follows it; noise and distortion lower it, and so does a peak that is only a few points "
       "wide."},
      {},
      {},
      kTraceWidth};
  for (size_t i = 0; i < std::min(traces.size(), kMostTraces); ++i) {
    if (traces[i].against_time) {
      AddDecayPlots(traces[i], traces[i].driven ? responses : decays);
    } else {
      AddResponsePlots(traces[i], responses);
    }
  }
  std::vector<PageSection> sections = {decays, responses};
  std::erase_if(sections, [](const PageSection& section) { return section.figures.empty(); });
  return sections;
}

}  // namespace spu
