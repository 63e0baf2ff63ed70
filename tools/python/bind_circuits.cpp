#include "fitting/analysis/noise_budget.h"
#include "fitting/api/circuit_fit.h"
#include "spu/base/error.h"
#include "spu/documents/documents.h"
#include "spu/documents/netlist_files.h"
#include "spu/lab/hardware.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/signal/streams.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

using Names = std::vector<std::string>;

constexpr const char* kTextName = "netlist.cir";

Device LoadNetlistWith(const py::object& given, const Names& probes,
                       const std::optional<py::dict>& sources, double rate, double bandwidth,
                       const std::string& dialect) {
  CircuitOptions options{probes, {}, rate, bandwidth, dialect};
  if (sources) {
    options.sources.emplace();
    for (const auto& [name, density] : *sources)
      options.sources->push_back(
          {name.cast<std::string>(), density.is_none() ? 0 : density.cast<double>()});
  }
  // A netlist has a title and a card, so it has several lines, and a path has not.
  if (!py::isinstance<py::str>(given) || !given.contains("\n")) {
    const auto path = py::module_::import("pathlib").attr("Path")(given).cast<Path>();
    return Released([&] { return LoadNetlist(path, options); });
  }
  const auto text = given.cast<std::string>();
  return Released(
      [&] { return CircuitOf(kTextName, ReadNetlist(kTextName, dialect, text), options); });
}

/// `data` is samples × probes, or with `frequency_hz`, densities.
py::object FitCircuitTo(const py::object& data, const Device& nominal, std::optional<double> rate,
                        const std::optional<Vector>& frequency_hz, std::optional<double> averages,
                        const py::dict& setting, const Names& free, const Known& known,
                        const ByName& tolerances, const Names& also,
                        const std::optional<Hertz>& band, const std::vector<Hertz>& exclude,
                        bool filtered, const std::string& model, bool lock, const Report& report,
                        int threads) {
  FitOptions options =
      FitOptionsOf(known, tolerances, also, exclude, model, threads, free, band, filtered);
  options.lock = lock;
  const Setting taken = SettingOf(setting);
  const BorrowedSamples borrowed(data);
  const double rate_hz = rate.value_or(nominal.sample_rate_hz);
  if (!frequency_hz && (!(rate_hz > 0) || averages))
    Refuse("samples need a rate, and have no number of averages");
  if (!frequency_hz && std::holds_alternative<std::span<const int16_t>>(borrowed.block.values))
    Refuse("expected volts as floats; multiply codes by their size");
  BoardFit fit = Released([&] {
    const Capture capture{
        taken, borrowed.block.Rows(), {}, "the array", [&](const SampleSink& sink) {
          sink(borrowed.block);
        }};
    return frequency_hz
               ? FitCircuitToSpectra({*frequency_hz, VoltColumns(borrowed.block).transpose(), rate,
                                      averages, taken},
                                     nominal, options)
               : FitCircuit({rate_hz, {capture}, {}}, nominal, options);
  });
  return FittedOf(
      std::move(fit),
      [taken](const BoardFit& one) { return CircuitFitPage(one, "an array", taken); }, report);
}

py::object Budget(const Device& circuit, const py::dict& setting, const std::optional<Hertz>& band,
                  const Report& report) {
  const Setting taken = SettingOf(setting);
  const std::optional<Band> chosen = BandOf(band);
  const NoiseBudget budget = Released([&] { return NoiseBudgetOf(circuit, taken, chosen); });
  return ResultOf({{"channels", circuit.ChannelNames()}, {"contributors", budget.contributors}},
                  py::dict("rms_v"_a = budget.rms_v, "frequency_hz"_a = budget.frequency_hz,
                           "densities"_a = budget.densities, "coherences"_a = budget.coherences),
                  Shown{[=] { return NoiseTable(circuit, budget).Plain(); },
                        [=] { return DevicePage(circuit, taken); }}
                      .Saved(report));
}

}  // namespace

void BindCircuits(py::module_& module) {
  module.def("load_netlist", LoadNetlistWith, "path"_a, "probes"_a, py::kw_only(),
             "sources"_a = py::none(), "rate"_a = 0.0, "bandwidth"_a = 0.0, "dialect"_a = "",
             "A circuit of a SPICE netlist, from its path or its text. It goes wherever a device "
             "does. `sources` gives "
             "each noisy source's density, or None where a fit is to find it.");
  module.def("fit_circuit", FitCircuitTo, "data"_a, "nominal"_a, py::kw_only(),
             "rate"_a = py::none(), "frequency_hz"_a = py::none(), "averages"_a = py::none(),
             "setting"_a = py::dict(), "free"_a = py::tuple(), "known"_a = Known(),
             "tolerances"_a = ByName(), "also"_a = py::tuple(), "band"_a = py::none(),
             "exclude"_a = py::tuple(), "filtered"_a = false, "model"_a = "native", "lock"_a = true,
             "report"_a = py::none(), "threads"_a = 0,
             "The circuit, fitted to volts as samples × probes, or with frequency_hz to densities "
             "in V²/Hz as frequencies × probes, which a rate makes aliased ones. Its "
             "fit['acceptable'] tells whether the model explains the data.");
  module.def(
      "noise_budget", Budget, "circuit"_a, "setting"_a = py::dict(), py::kw_only(),
      "band"_a = py::none(), "report"_a = py::none(),
      "Where a circuit's or a board's noise comes from: 'rms_v' is 'channels' × 'contributors', "
      "and "
      "'densities' has their spectra for each probe. The report is that of spu device show.");
}

}  // namespace spu::python
