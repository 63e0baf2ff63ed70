#include "spu/pages/response_sections.h"

#include <fmt/format.h>

#include <map>
#include <numbers>

#include "spu/board/parameter.h"
#include "spu/pages/trace_sections.h"
#include "spu/report/plot.h"

namespace spu {
namespace {

using Style = Series::Style;

/// Three plots of some responses: their size, their phase, and how far they are from the model.
void AddPlots(const std::string& title, const std::string& unit,
              const std::vector<std::pair<std::string, const FittedResponse*>>& named,
              PageSection& section) {
  const Axis hertz{"frequency", "Hz"};
  Plot size{title + ": size", hertz, {"response", unit, true}, {}};
  Plot phase{title + ": phase", hertz, {"degrees"}, {}};
  Plot off{title + ": measured less model", hertz, {"sigmas, along the response"}, {}};
  for (const auto& [name, one] : named) {
    const auto colour = static_cast<int>(off.series.size());
    size.series.push_back(
        {"", one->frequency_hz, one->measured.cwiseAbs(), Style::kPoints, colour});
    size.series.push_back({name, one->frequency_hz, one->model.cwiseAbs(), Style::kLine, colour});
    const Vector modelled = Phases(one->model);
    phase.series.push_back(
        {"", one->frequency_hz, Phases(one->measured, modelled), Style::kPoints, colour});
    phase.series.push_back({name, one->frequency_hz, modelled, Style::kLine, colour});
    const Vector along =
        ((one->measured - one->model).array() * one->model.array().sign().conjugate()).real();
    off.series.push_back(
        {name, one->frequency_hz, along.cwiseQuotient(one->sigma), Style::kPoints, colour});
  }
  section.figures.insert(section.figures.end(), {Svg(size), Svg(phase), Svg(off)});
}

PageSection SourceSection(const BoardFit& fit) {
  PageSection section{
      "The response to each source",
      {"The volts that a probe reads for each volt or ampere of a source's chips, in one capture. "
       "Points are measured, by correlating the samples with the FPGA's sequence, and lines are "
       "the fit. The differences should scatter about 0 by one sigma."}};
  std::map<int, std::vector<std::pair<std::string, const FittedResponse*>>> of_source;
  for (const FittedResponse& one : fit.responses)
    of_source[one.source].emplace_back(fit.device.ChannelName(one.channel), &one);
  const Units units(fit.device);
  for (const auto& [source, named] : of_source) {
    const std::string& name = fit.device.TheCircuit().sources[source].name;
    AddPlots(name, units(name + ".density").starts_with('V') ? "" : "Ω", named, section);
  }
  return section;
}

}  // namespace

std::vector<PageSection> ResponseSections(const BoardFit& fit) {
  if (fit.responses.empty()) return {};
  if (fit.device.circuit) return {SourceSection(fit)};
  // More curves than this in one plot could not be told apart.
  constexpr size_t kMostCurves = 4;
  PageSection cells{
      "The response of each cell",
      {"The volts that a cell's channel reads for each ampere of its own chips. Points are "
       "measured, "
       "by correlating the samples with the FPGA's sequence, and lines are the fit. Both have the "
       "noise filter, the readout and the aliases in them. The differences should scatter about 0 "
       "by "
       "one sigma."}};
  PageSection couplers{
      "The response of each coupler",
      {"The volts that one cell's channel reads for each ampere of another cell's chips, while the "
       "coupler between them is closed. Other couplers may be closed too."}};
  std::map<int, std::vector<std::pair<std::string, const FittedResponse*>>> own, across;
  for (const FittedResponse& one : fit.responses) {
    const int lower = std::min(one.source, one.channel), higher = std::max(one.source, one.channel);
    if (lower == higher) {
      own[lower].emplace_back(fmt::format("bank {}", one.bank), &one);
    } else {
      across[lower].emplace_back(
          fmt::format("{}-{} at {}", lower, higher, one.polarity > 0 ? "+" : "−"), &one);
    }
  }
  for (const auto& entry : own)
    AddPlots(fmt::format("Cell {}", entry.first), "Ω", entry.second, cells);
  for (const auto& [cell, named] : across) {
    for (size_t first = 0; first < named.size(); first += kMostCurves) {
      const auto begin = named.begin() + static_cast<std::ptrdiff_t>(first);
      AddPlots(
          fmt::format("Couplers of cell {}", cell), "Ω",
          {begin, begin + static_cast<std::ptrdiff_t>(std::min(kMostCurves, named.size() - first))},
          couplers);
    }
  }
  std::vector<PageSection> sections = {cells, couplers};
  std::erase_if(sections, [](const PageSection& section) { return section.figures.empty(); });
  return sections;
}

}  // namespace spu
