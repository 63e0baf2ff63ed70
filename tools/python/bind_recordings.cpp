#include "fitting/api/board_fit.h"
#include "fitting/resonator/resonator_fit.h"
#include "spu/base/error.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/result_json.h"
#include "spu/pages/signal_pages.h"
#include "spu/signal/streams.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

using Names = std::vector<std::string>;
using Quantity = FrequencySweep::Quantity;

constexpr const char* kArrayName = "the array";

/// Frequencies × ports × ports are scattering parameters. Else there is a column for each trace.
Recording SweepOf(const py::handle& data, const Vector& frequency_hz, bool impedance,
                  bool has_phase, const std::vector<double>& reference_ohm) {
  const auto values = py::array_t<Complex, py::array::c_style | py::array::forcecast>::ensure(data);
  const bool scattering = values && values.ndim() == 3;
  if (!values || values.ndim() < 1 || values.ndim() > 3 || values.shape(0) != frequency_hz.size() ||
      values.size() == 0 || (scattering && (impedance || values.shape(1) != values.shape(2))))
    Refuse("expected values as frequencies × traces, or S as frequencies × ports × ports");
  const auto ports = static_cast<int>(scattering ? values.shape(1) : 0);
  const Eigen::Map<const ComplexMatrix> rows(values.data(), values.size() / frequency_hz.size(),
                                             frequency_hz.size());
  FrequencySweep sweep{frequency_hz, {}, reference_ohm};
  if (reference_ohm.size() == 1) sweep.reference_ohm.resize(ports, reference_ohm[0]);
  for (int i = 0; i < rows.rows(); ++i) {
    sweep.traces.push_back({fmt::format("channel{}", i),
                            impedance ? Quantity::kImpedance : Quantity::kTransfer, rows.row(i)});
    if (scattering)
      sweep.traces.back() = {fmt::format("S{}{}", i / ports + 1, i % ports + 1),
                             Quantity::kScattering, rows.row(i), i / ports, i % ports};
    sweep.traces.back().has_phase = has_phase;
  }
  return RecordingOf(kArrayName, std::move(sweep));
}

/// The recording keeps a copy, as it may outlive the array.
Recording RealRecordingOf(const py::handle& data, std::optional<double> rate,
                          const std::optional<Vector>& frequency_hz) {
  const Matrix values = VoltColumns(BorrowedSamples(data).block);
  const auto channels = static_cast<int>(values.rows());
  if (!frequency_hz) {
    if (!(rate.value_or(0) > 0)) Refuse("samples need a rate");
    return RecordingOf(kArrayName, {rate.value_or(0), values.cols(), StreamOf(values)}, channels);
  }
  Recording recording = RecordingOf(kArrayName, {}, channels);
  recording.kind = RecordingKind::kSpectrum;
  recording.sample_rate_hz = rate;
  recording.spectrum = [values, hz = *frequency_hz](int channel) {
    return Recording::Spectrum{hz, values.row(channel)};
  };
  return recording;
}

Measurement MeasurementOf(const py::object& data, std::optional<double> rate,
                          const std::optional<Vector>& frequency_hz, bool impedance,
                          const std::vector<double>& reference_ohm, const std::string& response,
                          std::optional<int> input, const std::vector<int>& channels,
                          std::optional<double> averages, const Names& at, const std::string& drive,
                          const py::dict& setting, const std::optional<Hertz>& band,
                          const Names& columns, const std::string& coupling) {
  const RecordingOptions taken{
      channels,
      averages,
      SettingOf(setting),
      response.empty() ? ResponseKind::kUnstated : ParseResponseKind(response),
      input,
      drive,
      at,
      BandOf(band),
      coupling.empty() ? Coupling::kUnstated : ParseCoupling(coupling)};
  if (py::isinstance<py::str>(data) || py::hasattr(data, "__fspath__")) {
    const auto path = data.cast<Path>();
    return {Released([&] { return OpenRecording(path, {.rate_hz = rate, .columns = columns}); }),
            taken};
  }
  const bool has_phase = py::module_::import("numpy").attr("iscomplexobj")(data).cast<bool>();
  if (!has_phase && !impedance && coupling.empty())
    return {RealRecordingOf(data, rate, frequency_hz), taken};
  if (!frequency_hz) Refuse("the values of a sweep need their frequency_hz");
  return {SweepOf(data, *frequency_hz, impedance, has_phase, reference_ohm), taken};
}

struct SortedRecordings {
  explicit SortedRecordings(const std::vector<py::object>& recordings) {
    for (const py::object& one : recordings) {
      if (py::isinstance<Run>(one)) {
        runs.push_back(one.cast<Run>());
      } else if (py::isinstance<Measurement>(one)) {
        measurements.push_back(one.cast<Measurement>());
      } else {
        Refuse("expected a Run or a Recording for each of the recordings");
      }
    }
  }

  std::vector<Run> runs;
  std::vector<Measurement> measurements;
};

py::object DiagnoseRecordings(const std::vector<py::object>& recordings, const Device& nominal,
                              const std::optional<Hertz>& band, const std::vector<Hertz>& exclude,
                              bool filtered, const Report& report, int threads) {
  const SortedRecordings data(recordings);
  const DiagnoseOptions options{{}, threads, BandsOf(exclude), true, BandOf(band), filtered};
  return DiagnosisOf(
      Released([&] { return DiagnoseCircuit(data.runs, data.measurements, nominal, options); }),
      data.runs.empty() ? Run() : data.runs[0], report);
}

py::object FitRecordings(const std::vector<py::object>& recordings, const Device* nominal,
                         const Known& known, const ByName& tolerances, const Names& also,
                         const Names& free, const std::optional<Hertz>& band,
                         const std::vector<Hertz>& exclude, const std::string& quantity,
                         bool filtered, bool lock, const Report& report, int threads) {
  const SortedRecordings sorted(recordings);
  const std::vector<Run>& runs = sorted.runs;
  const std::vector<Measurement>& measurements = sorted.measurements;
  if (nominal == nullptr) {
    if (!runs.empty() || !also.empty() || !free.empty() || filtered)
      Refuse("a run, also, free and filtered need a nominal device");
    const ResonatorOptions options = ResonatorOptionsOf(quantity, band, exclude, known, tolerances);
    return ResonatorResult([&] { return FitResonator(measurements, options); }, report);
  }
  if (!quantity.empty()) Refuse("quantity is for one resonator");
  FitOptions options =
      FitOptionsOf(known, tolerances, also, exclude, "native", threads, free, band, filtered);
  options.lock = lock;
  BoardFit fit = Released([&] { return FitBoard(runs, measurements, *nominal, options); });
  const auto page = [outline = OutlineOf(runs.empty()       ? Run()
                                         : nominal->circuit ? runs[0]
                                                            : Joined(runs)),
                     design = *nominal,
                     setting = runs.empty() ? measurements[0].taken.setting
                                            : Setting()](const BoardFit& one) {
    return outline.captures.empty() ? CircuitFitPage(one, "the recordings", setting)
                                    : FitPage(one, design, outline);
  };
  return FittedOf(std::move(fit), page, report);
}

}  // namespace

void BindRecordings(py::module_& module) {
  py::class_<Measurement>(module, "Recording",
                          "A file or an array, with how it was taken, for fit_recordings.")
      .def(
          py::init(&MeasurementOf), "data"_a, py::kw_only(), "rate"_a = py::none(),
          "frequency_hz"_a = py::none(), "impedance"_a = false,
          "reference_ohm"_a = std::vector{50.0}, "response"_a = "", "input"_a = py::none(),
          "channels"_a = py::tuple(), "averages"_a = py::none(), "at"_a = py::tuple(),
          "drive"_a = "", "setting"_a = py::dict(), "band"_a = py::none(),
          "columns"_a = py::tuple(), "coupling"_a = "",
          "`data` is a path, or samples × channels at `rate`, or values at `frequency_hz`. Real "
          "values are densities, or with `impedance` or `coupling` the sizes of a sweep. Complex "
          "ones are transfers, or with `impedance` ohms, or as "
          "frequencies × ports × ports S parameters. The other keywords are the flags of spu fit.");
  module.def(
      "fit_recordings", FitRecordings, "recordings"_a, "nominal"_a = py::none(), py::kw_only(),
      "known"_a = Known(), "tolerances"_a = ByName(), "also"_a = py::tuple(),
      "free"_a = py::tuple(), "band"_a = py::none(), "exclude"_a = py::tuple(), "quantity"_a = "",
      "filtered"_a = false, "lock"_a = true, "report"_a = py::none(), "threads"_a = 0,
      "One fit of any Runs and Recordings: noise, ring-downs, driven responses and sweeps. It "
      "gives the fitted device, or without a nominal one what fit_resonator gives.");
  module.def("diagnose_recordings", DiagnoseRecordings, "recordings"_a, "nominal"_a, py::kw_only(),
             "band"_a = py::none(), "exclude"_a = py::tuple(), "filtered"_a = false,
             "report"_a = py::none(), "threads"_a = 0,
             "What diagnose gives, for a circuit and any Runs and Recordings.");
}

}  // namespace spu::python
