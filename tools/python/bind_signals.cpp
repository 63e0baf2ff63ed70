#include "spu/base/error.h"
#include "spu/pages/result_json.h"
#include "spu/pages/result_text.h"
#include "spu/pages/signal_pages.h"
#include "spu/signal/streams.h"
#include "spu/signal/window.h"
#include "spu/tables/recording.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

py::tuple Psd(const py::object& samples, double rate, int segment, double overlap,
              const std::string& window, bool cross, int threads) {
  const BorrowedSamples borrowed(samples);
  Spectra spectra = Released([&] {
    return Welch([&](const SampleSink& sink) { sink(borrowed.block); }, rate,
                 {segment, overlap, ParseWindow(window), cross, {}, threads});
  });
  const Index bins = spectra.power.rows(), channels = spectra.power.cols();
  const Vector frequencies = Vector::LinSpaced(bins, 0, spectra.Frequency(bins - 1));
  const py::object density =
      cross ? py::cast(std::move(spectra.cross)).attr("reshape")(bins, channels, channels)
            : py::cast(std::move(spectra.power));
  return py::make_tuple(frequencies, density);
}

char Letter(const std::string& name, const std::string& given, std::string_view choices) {
  if (given.size() > 1 || choices.find(given) == std::string_view::npos)
    Refuse("{} must be one character of '{}'", name, choices);
  return given.empty() ? '\0' : given[0];
}

py::dict Read(const Path& path, std::optional<double> rate, const std::string& unit,
              const std::string& kind, std::optional<int> axis_column, const std::string& axis_unit,
              std::optional<double> rbw, std::optional<double> impedance, std::optional<int> plot,
              const std::string& separator, const std::string& decimal, int skip,
              const std::vector<std::string>& arrays, const std::vector<std::string>& columns) {
  if (skip < 0 || plot.value_or(0) < 0 || axis_column.value_or(0) < -1)
    Refuse("skip, plot and axis_column count from 0");
  ReadOptions options{{Letter("separator", separator, ",;\t| "),
                       Letter("decimal", decimal, ".,"),
                       skip,
                       plot.value_or(-1),
                       {},
                       arrays},
                      {},
                      rate,
                      axis_column,
                      axis_unit,
                      unit,
                      rbw,
                      impedance};
  options.columns = columns;
  if (!kind.empty()) options.kind = ParseRecordingKind(kind);
  const Recording recording = Released([&] { return OpenRecording(path, options); });
  py::list names;
  for (const Channel& channel : recording.channels) names.append(channel.name);
  if (recording.kind == RecordingKind::kWaveform) {
    const Recording::Waveform waveform = Released(recording.waveform);
    return py::dict(
        "kind"_a = "waveform", "channels"_a = names, "chosen"_a = recording.chosen,
        "sample_rate_hz"_a = waveform.sample_rate_hz,
        "samples"_a = SampleRows(Released([&] { return CollectVolts(waveform.stream); })));
  }
  Matrix densities;
  Recording::Spectrum spectrum;
  bool calibrated = true;
  RunReleased([&] {
    for (int channel = 0; channel < std::ssize(recording.channels); ++channel) {
      spectrum = recording.spectrum(channel);
      densities.resize(std::ssize(recording.channels), spectrum.density.size());
      densities.row(channel) = spectrum.density;
      calibrated &= spectrum.calibrated;
    }
  });
  py::dict read("kind"_a = NameOf(recording.kind), "channels"_a = names,
                "chosen"_a = recording.chosen, "sample_rate_hz"_a = recording.sample_rate_hz,
                "frequency_hz"_a = spectrum.frequency_hz,
                "density"_a = SampleRows(std::move(densities)), "calibrated"_a = calibrated);
  if (!recording.sweep) return read;
  ComplexMatrix values(recording.rows, names.size());
  for (Index i = 0; i < values.cols(); ++i) values.col(i) = recording.sweep->traces[i].values;
  read["values"] = values;
  read["reference_ohm"] = recording.sweep->reference_ohm;
  return read;
}

}  // namespace

py::object ResonatorResult(const std::function<ResonatorFit()>& work, const Report& report) {
  const auto fit = std::make_shared<const ResonatorFit>(Released(work));
  return ResultOf(
      ToJson(*fit), {},
      Shown{[fit] { return TextOf(*fit); }, [fit] { return ResonatorPage(*fit, "an array"); }}
          .Saved(report));
}

ResonatorOptions ResonatorOptionsOf(const std::string& quantity, const std::optional<Hertz>& band,
                                    const std::vector<Hertz>& exclude, const Known& known,
                                    const ByName& tolerances) {
  if ((quantity != "voltage" && quantity != "current" && !quantity.empty()) || known.size() > 1)
    Refuse("expected the quantity 'voltage' or 'current', and at most one known value");
  ResonatorOptions options{.current = quantity == "current", .voltage = quantity == "voltage"};
  options.band = BandOf(band);
  options.excluded = BandsOf(exclude);
  if (!known.empty()) options.known = EstimatesOf(known)[0];
  options.tolerances = tolerances;
  return options;
}

void BindSignals(py::module_& module) {
  module.def(
      "read", Read, "path"_a, py::kw_only(), "rate"_a = py::none(), "unit"_a = "", "kind"_a = "",
      "axis_column"_a = py::none(), "axis_unit"_a = "", "rbw"_a = py::none(),
      "impedance"_a = py::none(), "plot"_a = py::none(), "separator"_a = "", "decimal"_a = "",
      "skip"_a = 0, "arrays"_a = py::tuple(), "columns"_a = py::tuple(),
      "An instrument's waveform, spectrum or sweep, in SI units. The keywords are the flags of spu "
      "inspect, with characters for separator and decimal, and -1 for no axis_column.");
  module.def("psd", Psd, "samples"_a, "rate"_a, py::kw_only(), "segment"_a = 1024,
             "overlap"_a = 0.5, "window"_a = "hann", "cross"_a = false, "threads"_a = 0,
             "Frequencies, and Welch's densities as frequencies × channels, or with cross × "
             "channels again, scaled as SciPy's.");
  module.def(
      "fit_resonator",
      [](const py::object& samples, double rate, const std::string& quantity,
         const std::optional<Hertz>& band, const std::vector<Hertz>& exclude, const Known& known,
         const ByName& tolerances, int channel, const Report& report) {
        const BorrowedSamples borrowed(samples);
        return ResonatorResult(
            [&] {
              return FitResonator([&](const SampleSink& sink) { sink(borrowed.block); },
                                  borrowed.block.Rows(), rate, channel,
                                  ResonatorOptionsOf(quantity, band, exclude, known, tolerances));
            },
            report);
      },
      "samples"_a, "rate"_a, py::kw_only(), "quantity"_a = "", "band"_a = py::none(),
      "exclude"_a = py::tuple(), "known"_a = Known(), "tolerances"_a = ByName(), "channel"_a = 0,
      "report"_a = py::none(),
      "One resonator, fitted to a waveform of its noise or of a ring-down. Without a quantity, the "
      "likelier is taken.");
  module.def(
      "fit_spectrum",
      [](const Vector& frequency_hz, const Vector& density, std::optional<double> rate,
         bool calibrated, std::optional<double> averages, const std::string& quantity,
         const std::optional<Hertz>& band, const std::vector<Hertz>& exclude, const Known& known,
         const ByName& tolerances, const Report& report) {
        ResonatorOptions options = ResonatorOptionsOf(quantity, band, exclude, known, tolerances);
        options.averages = averages;
        return ResonatorResult(
            [&] { return FitResonator(frequency_hz, density, rate, calibrated, options); }, report);
      },
      "frequency_hz"_a, "density"_a, py::kw_only(), "rate"_a = py::none(), "calibrated"_a = true,
      "averages"_a = py::none(), "quantity"_a = "", "band"_a = py::none(),
      "exclude"_a = py::tuple(), "known"_a = Known(), "tolerances"_a = ByName(),
      "report"_a = py::none(),
      "One resonator, fitted to a power density. With rate, that is the aliased spectrum of "
      "unfiltered samples. For a file, pass on the sample_rate_hz and calibrated that read gave.");
}

}  // namespace spu::python
