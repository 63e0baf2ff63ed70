#include "spu/pages/bend_sections.h"

#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/readout/safe_settings.h"
#include "spu/report/plot.h"

namespace spu {

TextTable HopTable(const BoardFit& fit) {
  TextTable table{{"hops a second at", "measured", "in the fitted circuit"}, {}};
  for (const FittedSpread& one : fit.spreads) {
    if (one.hops_hz.size() > 0)
      table.rows.push_back({one.name, FormatMeasured(one.hops_hz[0], one.hop_sigmas[0], ""),
                            FormatMeasured(one.hops_hz[1], one.hop_sigmas[1], "")});
  }
  return table;
}

TextTable WellTable(const Device& circuit) {
  constexpr size_t kMostListed = 8;
  const std::optional<Wells> found = WellsAtRest(circuit);
  if (!found) return {};
  const auto potential = [&](double watts) {
    return found->heat > 0 ? fmt::format("{:.2f} kT", watts / found->heat)
                           : FormatSi(watts, "W", 3);
  };
  TextTable table{{"well", "volts at " + Listed(circuit.ChannelNames(), 40), "above the deepest",
                   "lowest barrier"},
                  {}};
  for (const Well& well :
       std::span(found->wells).first(std::min(kMostListed, found->wells.size()))) {
    std::vector<std::string> volts;
    for (const double one : well.volts) volts.push_back(fmt::format("{:+.3f}", one));
    // Wells that are equally deep differ only by rounding.
    const double height = well.height > 1e-6 * well.barrier ? well.height : 0;
    table.rows.push_back({std::to_string(table.rows.size() + 1), Join(volts, " "),
                          potential(height), potential(well.barrier)});
  }
  if (found->wells.size() > kMostListed)
    table.rows.push_back({"",
                          fmt::format("and {}{} more", found->more ? "over " : "",
                                      found->wells.size() - kMostListed),
                          "", ""});
  return table;
}

std::vector<PageSection> BendSections(const BoardFit& fit) {
  using Style = Series::Style;
  constexpr int kWidth = 400;
  PageSection bends{"Elements that bend",
                    {"Each curve is drawn over the signals that its element sees. The dashed lines "
                     "are two sigmas off."},
                    {},
                    {},
                    kWidth};
  for (const FittedBend& one : fit.bends) {
    bends.figures.push_back(
        Svg(Plot{one.name,
                 {one.signal, one.signal_unit},
                 {one.unit == "A"   ? "current"
                  : one.unit == "V" ? "voltage"
                                    : "charge",
                  one.unit},
                 {{"", one.axis, one.values},
                  {"", one.axis, one.values + 2 * one.sigmas, Style::kDashed, 0},
                  {"", one.axis, one.values - 2 * one.sigmas, Style::kDashed, 0}}}));
  }
  PageSection spreads{"Histograms",
                      {"The curves are from a simulation of the fitted circuit. The fit has used "
                       "neither the histograms nor the hops."},
                      {},
                      {},
                      kWidth};
  if (const TextTable hops = HopTable(fit); !hops.rows.empty()) spreads.tables.push_back(hops);
  for (const FittedSpread& one : fit.spreads)
    spreads.figures.push_back(Svg(Plot{
        one.name + ": histogram",
        {"voltage", "V"},
        {"density per volt"},
        {{"measured", one.volts, one.measured, Style::kBars}, {"fit", one.volts, one.model}}}));
  std::vector<PageSection> sections = {bends, spreads};
  std::erase_if(sections, [](const PageSection& section) { return section.figures.empty(); });
  return sections;
}

}  // namespace spu
