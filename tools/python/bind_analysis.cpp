#include "fitting/analysis/compare.h"
#include "spu/lab/characterize.h"
#include "spu/lab/hardware.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/history_page.h"
#include "spu/pages/result_json.h"
#include "spu/pages/result_text.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

Tolerances TolerancesOf(const ByName& values) {
  Tolerances tolerances;
  for (const auto& entry : values) tolerances.Set(entry.first, entry.second);
  return tolerances;
}

}  // namespace

void BindAnalysis(py::module_& module) {
  module.def(
      "fit",
      [](const Run& run, const Device& nominal, const Known& known, const ByName& tolerances,
         const std::vector<std::string>& also, const std::vector<Hertz>& exclude,
         const std::string& model, const Report& report, int threads,
         const std::vector<std::string>& free, const std::optional<Hertz>& band, bool filtered,
         bool lock, const py::dict& label) {
        FitOptions options =
            FitOptionsOf(known, tolerances, also, exclude, model, threads, free, band, filtered);
        options.lock = lock;
        options.label = FitLabelOf(label);
        return FittedOf(
            Released([&] { return FitBoard(run, nominal, options); }),
            [nominal, outline = OutlineOf(run)](const BoardFit& fit) {
              return FitPage(fit, nominal, outline);
            },
            report);
      },
      "run"_a, "nominal"_a, py::kw_only(), "known"_a = Known(), "tolerances"_a = ByName(),
      "also"_a = py::tuple(), "exclude"_a = py::tuple(), "model"_a = "native",
      "report"_a = py::none(), "threads"_a = 0, "free"_a = py::tuple(), "band"_a = py::none(),
      "filtered"_a = false, "lock"_a = true, "label"_a = py::dict(),
      "The fitted device. Its fit['acceptable'] tells whether the model explains the data. free, "
      "band and filtered "
      "are for a circuit. Without lock, a board with a noise_source is fitted by its spectra. The "
      "label may have the 'board', the 'date' and a dict of 'tags'.");
  module.def(
      "diagnose",
      [](const Run& run, const Device& nominal, const ByName& tolerances,
         const std::vector<Hertz>& exclude, const Report& report, int threads, bool lock) {
        const DiagnoseOptions options{TolerancesOf(tolerances), threads, BandsOf(exclude), lock};
        return DiagnosisOf(Released([&] { return Diagnose(run, nominal, options); }), run, report);
      },
      "run"_a, "nominal"_a, py::kw_only(), "tolerances"_a = ByName(), "exclude"_a = py::tuple(),
      "report"_a = py::none(), "threads"_a = 0, "lock"_a = true,
      "The 'faults', the 'notes', and what is 'untested'. Unless 'explained', the faults are only "
      "suspects.");
  module.def(
      "fault_coverage",
      [](const Device& circuit, const py::list& captures, int threads) {
        const Plan plan = PlanOf(captures);
        return ResultOf(ToJson(Released([&] { return CoverageOf(circuit, plan, threads); })));
      },
      "circuit"_a, "plan"_a, py::kw_only(), "threads"_a = 0,
      "For each of a circuit's 'parts', the faults that a plan's captures would show, and the "
      "further 'probes' that would help.");
  module.def(
      "characterize",
      [](const Device& nominal, Backend& board, const std::optional<Path>& folder,
         std::optional<int64_t> samples, const Known& known, const std::vector<std::string>& also,
         const std::vector<Hertz>& exclude, const ByName& tolerances, bool force, int threads,
         bool lock, const py::dict& label) {
        CharacterizeOptions options{
            samples.value_or(0),
            FitOptionsOf(known, {}, also, exclude, "native", threads, {}, {}, false),
            {},
            {},
            force};
        options.SetTolerances(tolerances, nominal);
        options.fit.lock = lock;
        options.fit.label = FitLabelOf(label);
        const Characterization result = Released([&] {
          return folder ? CharacterizeInto(*folder, nominal, board, options)
                        : Characterize(nominal, board, options);
        });
        const py::object device =
            FittedOf(result.fit, [](const BoardFit& fit) { return DevicePage(fit.device); }, {});
        const auto page = [diagnosis = result.diagnosis, fitted = result.fit.device] {
          Page both = DiagnosisPage(diagnosis, {}), values = DevicePage(fitted);
          both.verdict += " " + values.verdict;
          both.good &= values.good;
          both.Add(values.sections);
          return both;
        };
        return ResultOf(
            ToJson(result.diagnosis),
            py::dict("device"_a = device, "acceptable"_a = result.fit.Record().acceptable),
            {[text = TextOf(result.diagnosis) + "\n" + TextOf(result.fit.device, false)] {
               return text;
             },
             page});
      },
      "nominal"_a, "board"_a, py::kw_only(), "folder"_a = py::none(), "samples"_a = py::none(),
      "known"_a = Known(), "also"_a = py::tuple(), "exclude"_a = py::tuple(),
      "tolerances"_a = ByName(), "force"_a = false, "threads"_a = 0, "lock"_a = true,
      "label"_a = py::dict(),
      "What diagnose gives, and under 'device' the fit of the healthy parts, which is to be relied "
      "on only if 'acceptable'. A folder gets the runs and the report.");
  module.def(
      "compare",
      [](const Device& first, const Device& second) {
        return ResultOf(ToJson(Released([&] { return Compare(first, second); })));
      },
      "first"_a, "second"_a,
      "Which values differ by more than their errors, whatever the anchors.");
  module.def(
      "history",
      [](const std::vector<Device>& fits, const Report& report) {
        const History history = Released([&] { return HistoryOf(fits); });
        const auto page = [=] {
          return HistoryPage(history, fits, std::vector<std::string>(fits.size(), "Python"));
        };
        return ResultOf(ToJson(history), {},
                        Shown{[=] { return page().verdict; }, page}.Saved(report));
      },
      "fits"_a, py::kw_only(), "report"_a = py::none(),
      "The 'trends' of each of the 'boards' that the fits are of, and the 'spreads' between them.");
}

}  // namespace spu::python
