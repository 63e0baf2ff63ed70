#include <fmt/format.h>

#include "fitting/board/estimates.h"
#include "fitting/board/loading.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/take_run.h"
#include "spu/base/units.h"
#include "spu/board/faults.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/scan_page.h"
#include "spu/paper/laboratory.h"

namespace spu::experiments {

Experiment Spectroscopy(Laboratory& laboratory) {
  const Device board = PublishedDevice(), nominal = NominalDevice();
  const BoardFit fit = FitBoard(
      TakeRun(*laboratory.Play(board), PlanFit(nominal, 1 << 20, laboratory.Threads())), nominal,
      {.known = {{"cell0.C3", board.cells[0].capacitance_f[3]}}, .threads = laboratory.Threads()});
  CsvTable table{{"name", "published", "fitted", "sigma"}, {}};
  double worst = 0, weakest = 1;
  for (const Parameter& parameter : AllParameters(board)) {
    const Estimate* estimate = fit.Record().Find(parameter.Name(board));
    if (estimate == nullptr || !parameter.OfChannel() ||
        (parameter.kind == Parameter::Kind::kBank && parameter.bank != 3))
      continue;
    table.rows.push_back(
        {estimate->name, parameter.Effective(board), estimate->value, estimate->sigma});
    worst = std::max(worst, std::abs(estimate->value / parameter.Effective(board) - 1));
  }
  for (int i = 0; i < board.CouplerCount(); ++i)
    weakest = std::min(weakest, EffectiveCoupling(fit.device, i) / board.couplers[i].capacitance_f);
  PageSection section{
      "Spectroscopy",
      {fmt::format(
           "{}: played on a simulated board, the paper's table comes back from the spectra to "
           "within {}, given one capacitor. The paper finds couplers up to twice weaker than "
           "nominal; with an assumed 50 Ω in series, the weakest here has {} of its capacitance.",
           Stance(worst < 0.03), FormatPercent(worst), FormatPercent(weakest)),
       "The paper's drive and probe scan is shown for a board of three cells, whose coupler 0-2 is "
       "open."}};
  const auto shown = std::find_if(
      fit.spectra.begin(), fit.spectra.end(),
      [](const FittedSpectrum& one) { return one.cell == 7 && one.bank == 3 && one.alone; });
  section.figures.push_back(
      Svg(Plot{"Cell 7 at bank 3",
               {"frequency", "Hz"},
               {"density", "V²/Hz", true},
               {{"measured", shown->frequency_hz, shown->measured, Series::Style::kPoints},
                {"fit", shown->frequency_hz, shown->model}},
               220}));
  const Device small = NominalDevice(3);
  const PageSection scan = ScanSection(MapScan(
      TakeRun(*laboratory.Play(WithFault(small, "coupler-open:coupler0-2")), PlanScan(small)),
      small, laboratory.Threads()));
  section.figures.insert(section.figures.end(), scan.figures.begin(), scan.figures.end());
  section.tables = scan.tables;
  return {"", table, section};
}

Experiment Loading(Laboratory& laboratory) {
  Device symmetric = NominalDevice();
  for (Coupler& coupler : symmetric.couplers) coupler.symmetric = true;
  const std::vector<std::pair<std::string, Device>> boards = {{"published", PublishedDevice()},
                                                              {"nominal", NominalDevice()},
                                                              {"symmetric couplers", symmetric}};
  CsvTable table{{"board", "cell", "variance_v2"}, {}};
  Plot plot{"Variance at bank 0, couplers off", {"cell"}, {"variance", "V²", true}, {}};
  std::vector<double> spreads;
  for (const auto& entry : boards) {
    const Matrix volts =
        laboratory.Capture(entry.second, Setting::Uncoupled(entry.second, 0), 1 << 17);
    const Vector variances = volts.array().square().rowwise().mean();
    for (int cell = 0; cell < variances.size(); ++cell)
      table.rows.push_back({entry.first, static_cast<double>(cell), variances[cell]});
    plot.series.push_back(
        SeriesOf(table, "cell", "variance_v2", entry.first,
                 entry.first == "published" ? Series::Style::kPoints : Series::Style::kLine));
    spreads.push_back(variances.maxCoeff() / variances.minCoeff());
  }
  const LoadingLaw law = FitLoadingLaw(PublishedDevice());
  PageSection section = LoadingSection(PublishedDevice());
  section.paragraphs = {
      fmt::format("{}: the paper explains its uneven variances by the transformers' parallel "
                  "resistance. In its table 1/R follows the number of primaries with r = {:.2f}, "
                  "and 1/L, which it does not remark on, with {:.2f}. The nominal board's "
                  "variances differ by a factor of {:.2f}; with a switch and a capacitor on each "
                  "side of the transformers, by {:.2f}.",
                  Stance(law.resistance.Meaningful()), law.resistance.correlation,
                  law.inductance.correlation, spreads[1], spreads[2])};
  section.figures.insert(section.figures.begin(), Svg(plot));
  return {"", table, section};
}

}  // namespace spu::experiments
