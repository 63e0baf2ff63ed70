#include "fitting/analysis/noise_budget.h"
#include "fitting/api/circuit_fit.h"
#include "spu/base/error.h"
#include "spu/documents/documents.h"
#include "spu/lab/hardware.h"
#include "spu/pages/circuit_pages.h"
#include "spu/signal/streams.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

using Names = std::vector<std::string>;

Device LoadNetlistWith(const Path& path, const Names& probes,
                       const std::optional<py::dict>& sources, double rate, double bandwidth,
                       const std::string& dialect) {
  CircuitOptions options{probes, {}, rate, bandwidth, dialect};
  if (sources) {
    options.sources.emplace();
    for (const auto& [name, density] : *sources)
      options.sources->push_back(
          {name.cast<std::string>(), density.is_none() ? 0 : density.cast<double>()});
  }
  return Released([&] { return LoadNetlist(path, options); });
}

/// `data` is samples × probes, or with `frequency_hz`, densities.
Device FitCircuitTo(const py::object& data, const Device& nominal, std::optional<double> rate,
                    const std::optional<Vector>& frequency_hz, std::optional<double> averages,
                    const py::dict& setting, const Names& free, const Known& known,
                    const ByName& tolerances, const Names& also, const std::optional<Hertz>& band,
                    const std::vector<Hertz>& exclude, bool filtered, const std::string& model,
                    bool lock, const Report& report, int threads) {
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
  return Released([&] {
    const Capture capture{
        taken, borrowed.block.Rows(), {}, "the array", [&](const SampleSink& sink) {
          sink(borrowed.block);
        }};
    const BoardFit fit =
        frequency_hz ? FitCircuitToSpectra({*frequency_hz, VoltColumns(borrowed.block).transpose(),
                                            rate, averages, taken},
                                           nominal, options)
                     : FitCircuit({rate_hz, {capture}, {}}, nominal, options);
    if (report) CircuitFitPage(fit, "an array", taken).Save(*report);
    return fit.device;
  });
}

py::dict Budget(const Device& circuit, const py::dict& setting, const std::optional<Hertz>& band,
                const Report& report) {
  const Setting taken = SettingOf(setting);
  const std::optional<Band> chosen = BandOf(band);
  const NoiseBudget budget = Released([&] {
    NoiseBudget found = NoiseBudgetOf(circuit, taken, chosen);
    if (report) CircuitPage(circuit, taken).Save(*report);
    return found;
  });
  return py::dict("contributors"_a = budget.contributors, "rms_v"_a = budget.rms_v,
                  "frequency_hz"_a = budget.frequency_hz, "densities"_a = budget.densities,
                  "coherences"_a = budget.coherences);
}

}  // namespace

void BindCircuits(py::module_& module) {
  module.def("load_netlist", LoadNetlistWith, "path"_a, "probes"_a, py::kw_only(),
             "sources"_a = py::none(), "rate"_a = 0.0, "bandwidth"_a = 0.0, "dialect"_a = "",
             "A circuit of a SPICE netlist, which goes wherever a device does. `sources` gives "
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
      "Where a circuit's noise comes from: 'rms_v' is probes × 'contributors', and "
      "'densities' has their spectra for each probe. The report is that of spu device show.");
}

}  // namespace spu::python
