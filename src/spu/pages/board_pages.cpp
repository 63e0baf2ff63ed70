#include "spu/pages/board_pages.h"

#include <fmt/format.h>

#include <limits>
#include <map>
#include <numbers>

#include "fitting/api/board_report.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/predictions.h"
#include "spu/documents/run_layout.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/error_budgets.h"
#include "spu/pages/flaw_tables.h"
#include "spu/pages/response_sections.h"
#include "spu/pages/scan_page.h"
#include "spu/pages/tables.h"
#include "spu/pages/trace_sections.h"
#include "spu/readout/pickup.h"
#include "spu/readout/readout.h"
#include "spu/report/plot.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

using Style = Series::Style;

/// The board with its faults marked, as SVG.
std::string BoardPicture(const Device& device, const Diagnosis* diagnosis) {
  std::map<std::string, Ring::Mark> marks;
  if (diagnosis != nullptr) {
    for (const Untested& one : diagnosis->untested) marks[one.part] = Ring::Mark::kUntested;
    for (const Fault& note : diagnosis->notes) marks[note.part] = Ring::Mark::kNote;
  }
  for (const std::string& part : device.unusable) marks[part] = Ring::Mark::kFault;
  Ring ring{"The board: cells and couplers", {}, {}};
  for (int cell = 0; cell < device.CellCount(); ++cell) ring.nodes.push_back(marks[CellName(cell)]);
  for (const Coupler& coupler : device.couplers)
    ring.links.push_back({coupler.a, coupler.b, marks[CouplerName(coupler)]});
  return Svg(ring);
}

PageSection FaultSection(const Diagnosis& diagnosis) {
  PageSection section{"Diagnosis", {}, {}, {}, 400};
  if (!diagnosis.marked.circuit) section.figures = {BoardPicture(diagnosis.marked, &diagnosis)};
  if (diagnosis.marked.circuit) section.paragraphs = {CircuitSummary(diagnosis.marked) + "."};
  TextTable faults = FaultTable(diagnosis, diagnosis.faults);
  if (!diagnosis.explained) faults.heading[1] = "suspect";
  AddIfAny(section, faults);
  TextTable notes = FaultTable(diagnosis, diagnosis.notes);
  notes.heading[1] = "note";
  AddIfAny(section, notes);
  AddIfAny(section, UntestedTable(diagnosis.untested));
  return section;
}

PageSection RunSection(const Run& run) {
  const auto samples = static_cast<double>(run.AsPlan().TotalSamples());
  TextTable table{
      {},
      {{"captures", fmt::format("{}, of {:.0f} samples in all at {}: {} of the board's time",
                                run.captures.size(), samples, FormatSi(run.sample_rate_hz, "Hz", 3),
                                FormatSi(samples / run.sample_rate_hz, "s", 3))}}};
  // A page is passed around, so it does not name a bridge. In a run that release 0.2 took, that
  // name is followed by the bridge's arguments.
  for (const auto& [key, text] : run.provenance)
    table.rows.push_back({key, text.starts_with("the bridge ") ? "a lab's bridge" : text});
  double error = 0;
  for (const Capture& capture : run.captures) error = std::max(error, capture.integrator.error);
  if (error > 0)
    table.rows.push_back({"integrator", "the trapezoid rule, which is up to " +
                                            FormatPercent(error) +
                                            " off in a correlation; the fit models that exactly"});
  return {"How the data were taken", {}, {table}};
}

std::string Simulated(const Run& run) { return IsSimulated(run) ? " The board is simulated." : ""; }

std::string DeviationPlot(const Device& fitted, const Device& nominal) {
  Plot plot{"Fitted over nominal", {"cell"}, {"ratio", "", true}, {}};
  using Kind = Parameter::Kind;
  for (const auto& entry : std::map<Kind, std::string>{{Kind::kInductance, "L"},
                                                       {Kind::kResistance, "R"},
                                                       {Kind::kKappa0, "κ0"},
                                                       {Kind::kBank, "banks"}}) {
    std::vector<double> cells, ratios;
    for (const Parameter& parameter : AllParameters(fitted)) {
      if (parameter.kind != entry.first || !fitted.fit ||
          fitted.fit->Find(parameter.Name(fitted)) == nullptr)
        continue;
      cells.push_back(parameter.index + 0.08 * (static_cast<double>(plot.series.size()) - 1.5));
      ratios.push_back(parameter.Effective(fitted) / parameter.Effective(nominal));
    }
    plot.series.push_back({entry.second, AsVector(cells), AsVector(ratios), Style::kPoints});
  }
  return Svg(plot);
}

std::string HistogramPlot(const Matrix& volts, const FittedSpectrum& spectrum, const Device& fitted,
                          const Capture& capture) {
  const Setting& setting = capture.setting;
  const Vector values = volts.row(ColumnOf(capture.channels, spectrum.cell));
  Device plain = fitted;
  plain.models.clear();
  const double variance = ReadCovariance(plain, setting)(spectrum.cell, spectrum.cell) *
                              std::pow(ReadingPerVolt(fitted, spectrum.cell), 2) +
                          AddedCovariance(fitted)(spectrum.cell, spectrum.cell);
  const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(81, -4, 4);
  return Svg(Plot{fmt::format("Cell {} at bank {}: histogram", spectrum.cell, spectrum.bank),
                  {"voltage", "V"},
                  {"density, per volt"},
                  {Histogram(values, 50, "measured"),
                   {"model", values.mean() + x * std::sqrt(variance),
                    (-x.square() / 2).exp() / std::sqrt(2 * std::numbers::pi * variance)}}});
}

PageSection SpectrumSection(const BoardFit& fit, const Run& run) {
  PageSection section{
      "Each cell",
      {"Points are measured, and lines are the fit, with aliasing and the readout's floor. "
       "Residuals are in sigmas, and should scatter about 0 by 1."}};
  std::map<int, Matrix> volts;
  for (int cell = 0; cell < fit.device.CellCount(); ++cell) {
    std::map<int, const FittedSpectrum*> of_bank;
    for (const FittedSpectrum& spectrum : fit.spectra) {
      if (spectrum.cell != cell) continue;
      const FittedSpectrum*& kept = of_bank.try_emplace(spectrum.bank, &spectrum).first->second;
      if (spectrum.alone && !kept->alone) kept = &spectrum;
    }
    if (of_bank.empty()) continue;
    Plot spectra{fmt::format("Cell {}: spectrum and fit", cell),
                 {"frequency", "Hz"},
                 {"density", "V²/Hz", true},
                 {}};
    Plot residuals{fmt::format("Cell {}: residuals", cell), {"frequency", "Hz"}, {"sigmas"}, {}};
    for (const auto& entry : of_bank) {
      const FittedSpectrum& one = *entry.second;
      const std::string name = fmt::format("bank {}{}", one.bank, one.alone ? "" : ", coupled");
      spectra.series.push_back({"", one.frequency_hz, one.measured, Style::kPoints, one.bank});
      spectra.series.push_back({name, one.frequency_hz, one.model, Style::kLine, one.bank});
      residuals.series.push_back({name, one.frequency_hz,
                                  (one.measured.array() / one.model.array() - 1) / one.scatter,
                                  Style::kPoints, one.bank});
    }
    const FittedSpectrum& last = *of_bank.rbegin()->second;
    if (!fit.Record().lines.empty())
      spectra.series.emplace_back(LineMarks(last.frequency_hz, last.model, fit.Record().lines))
          .colour = 6;
    const Capture& capture = run.captures[last.capture];
    if (!volts.contains(last.capture)) volts[last.capture] = FirstVolts(capture.stream, 1 << 16);
    section.figures.insert(section.figures.end(),
                           {Svg(spectra), Svg(residuals),
                            HistogramPlot(volts[last.capture], last, fit.device, capture)});
  }
  return section;
}

PageSection CouplerSection(Device device, const Device& nominal) {
  device.models.clear();
  const int cells = device.CellCount();
  Matrix shares = Matrix::Constant(cells, cells, std::numeric_limits<double>::quiet_NaN()),
         percents = shares;
  Setting all_plus = Setting::Uncoupled(device, 0);
  for (int i = 0; i < device.CouplerCount(); ++i) {
    const Coupler& coupler = device.couplers[i];
    if (!device.Usable(coupler) ||
        (device.fit && device.fit->Find(CouplerName(coupler) + ".C") == nullptr))
      continue;

    shares(coupler.a, coupler.b) = shares(coupler.b, coupler.a) =
        EffectiveCoupling(device, i) / coupler.capacitance_f;
    percents(coupler.a, coupler.b) = percents(coupler.b, coupler.a) =
        100 * (coupler.capacitance_f / nominal.couplers[i].capacitance_f - 1);
    all_plus.Couple(coupler.a, coupler.b, 1);
  }
  Matrix covariance = VoltageCovariance(device, all_plus);
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    if (device.Usable(cell)) continue;
    covariance.row(cell).setConstant(NAN);
    covariance.col(cell).setConstant(NAN);
  }
  return {"Couplers",
          {"The effective capacitance is the lossless one that would couple the pair as strongly "
           "at bank 0."},
          {CouplerTable(device, &nominal)},
          {Svg(HeatMap{"Coupling capacitance: percent off nominal", percents, ""}),
           Svg(HeatMap{"Effective over actual capacitance", shares, ""}),
           Svg(HeatMap{"Covariance at bank 0, all couplers +", covariance, "V²"})}};
}

}  // namespace

PageSection LoadingSection(const Device& device) {
  const LoadingLaw law = FitLoadingLaw(device);
  PageSection section{
      "The loading law",
      {"Each transformer's primary hangs on the lower of its two cells, so 1/R, 1/L and 1/variance "
       "should rise in a line with a cell's number of primaries."},
      {LoadingTable(law)}};
  const auto add = [&](const LoadingLine& line, const std::string& name, const char* unit) {
    const Vector x = AsVector(line.primaries);
    if (line.per_primary.sigma == 0) return;
    section.figures.push_back(
        Svg(Plot{"Loading of " + name,
                 {"primaries on the cell"},
                 {"1 / " + name + ", in " + unit},
                 {{"cells", x, AsVector(line.inverses), Style::kPoints},
                  {"line", x, line.own.value + line.per_primary.value * x.array()}}}));
  };
  add(law.resistance, "R", "1/Ω");
  add(law.inductance, "L", "1/H");
  add(law.variance, "variance", "1/V²");
  return section;
}

Page FitPage(const BoardFit& fit, const Device& nominal, const Run& run,
             const Diagnosis* diagnosis) {
  if (fit.device.circuit) {
    Page page =
        CircuitFitPage(fit, Printable(nominal.name), run.captures[0].setting, IsSimulated(run));
    page.sections.push_back(RunSection(run));
    if (diagnosis == nullptr) return page;
    page.title = "Characterization against " + Printable(nominal.name);
    page.verdict = DiagnosisVerdict(*diagnosis) + " " + page.verdict;
    page.good &= diagnosis->faults.empty() && diagnosis->explained;
    page.sections.insert(page.sections.begin(), FaultSection(*diagnosis));
    return page;
  }
  const FitRecord& record = fit.Record();
  Page page{(diagnosis != nullptr ? "Characterization against " : "Fit against ") +
                Printable(nominal.name),
            (diagnosis != nullptr ? DiagnosisVerdict(*diagnosis) + " " : "") + FitVerdict(record) +
                Simulated(run),
            record.acceptable &&
                (diagnosis == nullptr || (diagnosis->faults.empty() && diagnosis->explained)),
            {}};
  if (!record.findings.empty())
    page.sections.push_back({"Findings of the fit", {}, {FindingTable(record.findings)}});
  if (diagnosis != nullptr) page.sections.push_back(FaultSection(*diagnosis));
  PageSection values{"Values",
                     {"L and R include the transformers' loading. Errors are one sigma, and "
                      "percentages are against nominal. A value in square brackets was not "
                      "measured. Voltages leave one scale free, which is anchored on " +
                      record.anchor + "."},
                     {CellTable(fit.device, &nominal), BankTable(fit.device, &nominal)},
                     {DeviationPlot(fit.device, nominal)},
                     400};
  AddIfAny(values, ExtrasTable(fit.device));
  if (diagnosis == nullptr) values.figures.push_back(BoardPicture(fit.device, nullptr));
  for (const TextTable& table : ResonanceTables(fit.device)) values.tables.push_back(table);
  page.sections.push_back(values);
  page.Add(ErrorSections(MainValues(fit.device)));
  if (const std::vector<TextTable> flaws = FlawTables(fit.device); !flaws.empty())
    page.sections.push_back(
        {"Flaws",
         {"A flaw is what a working board or its bench has, and its schematic "
          "leaves out. The fitted device has these in it, so the simulators play "
          "them, and the compiler allows for them."},
         flaws});
  page.Add(ResponseSections(fit));
  page.Add(TraceSections(fit.traces));
  page.sections.push_back(SpectrumSection(fit, run));
  if (!record.locked) page.Add(LineSections(record.lines));
  if (!fit.device.couplers.empty()) page.sections.push_back(CouplerSection(fit.device, nominal));
  if (PageSection loading = LoadingSection(fit.device); !loading.figures.empty())
    page.sections.push_back(loading);
  page.sections.push_back(RunSection(run));
  return page;
}

Page DiagnosisPage(const Diagnosis& diagnosis, const Run& run, const std::vector<ScanEntry>& scan) {
  Page page{"Diagnosis against " + Printable(diagnosis.marked.name),
            DiagnosisVerdict(diagnosis) + Simulated(run),
            diagnosis.faults.empty() && diagnosis.explained,
            {FaultSection(diagnosis)}};

  if (!diagnosis.bench.empty())
    page.sections.push_back({"The bench", {}, {FindingTable(diagnosis.bench)}});
  if (!scan.empty()) page.sections.push_back(ScanSection(scan));
  if (!run.captures.empty()) page.sections.push_back(RunSection(run));
  return page;
}

}  // namespace spu
