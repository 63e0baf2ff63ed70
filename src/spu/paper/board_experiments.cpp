#include <fmt/format.h>

#include "fitting/analysis/loading.h"
#include "fitting/api/board_report.h"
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
  const ExperimentResult result{
      "", AgreesIf(worst < 0.03),
      "Every cell's L, R, κ0 and largest capacitance must come back to within 3%.",
      fmt::format(
          "played on a simulated board, the paper's table comes back from the spectra to "
          "within {}, given one capacitor. The paper finds couplers up to twice weaker than "
          "nominal; with an assumed 50 Ω in series, the weakest here has {} of its capacitance.",
          FormatPercent(worst), FormatPercent(weakest))};
  PageSection section{
      "Spectroscopy",
      {"The paper's drive and probe scan is shown for a board of three cells, whose coupler 0-2 is "
       "open."}};
  const auto shown = std::find_if(
      fit.spectra.begin(), fit.spectra.end(),
      [](const FittedSpectrum& one) { return one.cell == 7 && one.bank == 3 && one.alone; });
  if (shown != fit.spectra.end())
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
  return {result, table, section};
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
  section.figures.insert(section.figures.begin(), Svg(plot));
  TextTable lines{{"board", "1/R for each primary, in mS", "correlation"}, {}};
  const auto sigmas_of = [&](const std::string& name, const LoadingLine& line) {
    const Estimate& slope = line.per_primary;
    lines.rows.push_back({name,
                          fmt::format("{:.2f} ± {:.2f}", 1e3 * slope.value, 1e3 * slope.sigma),
                          fmt::format("{:.2f}", line.correlation)});
    return slope.sigma > 0 ? slope.value / slope.sigma : 0;
  };
  const double published = sigmas_of("the paper's table (measured by its authors)", law.resistance);
  double simulated = INFINITY;
  for (int index = 0; index < 3; ++index) {
    const spu::Run run = TakeRun(*laboratory.Play(laboratory.Board(index)),
                                 PlanFit(NominalDevice(), 1 << 20, laboratory.Threads()));
    const Device fitted = FitBoard(run, NominalDevice(), {.threads = laboratory.Threads()}).device;
    simulated = std::min(simulated, sigmas_of(fmt::format("simulated board {}, as fitted", index),
                                              FitLoadingLaw(fitted).resistance));
  }
  section.tables.push_back(lines);
  section.paragraphs.clear();
  return {
      {"", VerdictOfSigmas(std::min(published, simulated), 3),
       "1/R must rise with the number of primaries by three sigmas, in the paper's table and in "
       "the "
       "fits of three simulated boards with scattered parts.",
       fmt::format("the paper explains its uneven variances by the transformers' parallel "
                   "resistance. In its table 1/R rises with the number of primaries by {:.1f} "
                   "sigmas, and in "
                   "the fits of simulated boards by at least {:.1f}. Its 1/L, which it does not "
                   "remark on, follows "
                   "them with r = {:.2f}. The nominal board's "
                   "variances differ by a factor of {:.2f}; with a switch and a capacitor on each "
                   "side of the transformers, by {:.2f}.",
                   published, simulated, law.inductance.correlation, spreads[1], spreads[2])},
      table,
      section};
}

}  // namespace spu::experiments
