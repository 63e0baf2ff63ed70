#include "fitting/compare.h"
#include "spu/base/error.h"
#include "spu/io/recording.h"
#include "spu/signal/streams.h"
#include "spu/signal/welch.h"
#include "tools/python/binding.h"
#include "tools/workflows/board_pages.h"
#include "tools/workflows/characterize.h"
#include "tools/workflows/hardware.h"
#include "tools/workflows/result_json.h"

namespace spu::python {
namespace {

using Values = std::map<std::string, double>;
using Range = std::pair<double, double>;

Tolerances TolerancesOf(const Values& values) {
  Tolerances tolerances;
  for (const auto& entry : values) tolerances.Set(entry.first, entry.second);
  return tolerances;
}

ResonatorOptions ResonatorOptionsOf(const std::string& quantity, const std::optional<Range>& band,
                                    const Values& known) {
  if ((quantity != "voltage" && quantity != "current") || known.size() > 1)
    Refuse("expected the quantity 'voltage' or 'current', and at most one known value");
  ResonatorOptions options{quantity == "current"};
  if (band) options.band = Band{band->first, band->second};
  if (!known.empty()) options.known = Estimate{known.begin()->first, known.begin()->second};
  return options;
}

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

py::dict Read(const Path& path, std::optional<double> rate, const std::string& unit) {
  const Recording recording =
      Released([&] { return OpenRecording(path, {.rate_hz = rate, .unit = unit}); });
  py::list names;
  for (const Channel& channel : recording.channels) names.append(channel.name);
  if (recording.kind == RecordingKind::kWaveform) {
    const Recording::Waveform waveform = Released(recording.waveform);
    return py::dict(
        "kind"_a = "waveform", "channels"_a = names, "sample_rate_hz"_a = waveform.sample_rate_hz,
        "samples"_a = SampleRows(Released([&] { return CollectVolts(waveform.stream); })));
  }
  Matrix densities(names.size(), recording.rows);
  Recording::Spectrum spectrum;
  bool calibrated = true;
  RunReleased([&] {
    for (int channel = 0; channel < densities.rows(); ++channel) {
      densities.row(channel) = (spectrum = recording.spectrum(channel)).density;
      calibrated &= spectrum.calibrated;
    }
  });
  return py::dict("kind"_a = "spectrum", "channels"_a = names,
                  "frequency_hz"_a = spectrum.frequency_hz,
                  "density"_a = SampleRows(std::move(densities)), "calibrated"_a = calibrated);
}

void BindSignals(py::module_& module) {
  module.def("read", Read, "path"_a, py::kw_only(), "rate"_a = py::none(), "unit"_a = "",
             "An instrument's waveform or spectrum, in SI units, as spu inspect reads it.");
  module.def("psd", Psd, "samples"_a, "rate"_a, py::kw_only(), "segment"_a = 1024,
             "overlap"_a = 0.5, "window"_a = "hann", "cross"_a = false, "threads"_a = 0,
             "Frequencies, and Welch's densities as frequencies × channels, or with cross × "
             "channels again, scaled as SciPy's.");
  module.def(
      "fit_resonator",
      [](const py::object& samples, double rate, const std::string& quantity,
         const std::optional<Range>& band, const Values& known, int channel) {
        const BorrowedSamples borrowed(samples);
        return ToPython(ToJson(Released([&] {
          return FitResonator([&](const SampleSink& sink) { sink(borrowed.block); },
                              borrowed.block.Rows(), rate, channel,
                              ResonatorOptionsOf(quantity, band, known));
        })));
      },
      "samples"_a, "rate"_a, py::kw_only(), "quantity"_a = "voltage", "band"_a = py::none(),
      "known"_a = Values(), "channel"_a = 0, "One resonator, fitted to a waveform.");
  module.def(
      "fit_spectrum",
      [](const Vector& frequency_hz, const Vector& density, std::optional<double> rate,
         const std::string& quantity, const std::optional<Range>& band, const Values& known) {
        return ToPython(ToJson(Released([&] {
          return FitResonator(frequency_hz, density, rate, true,
                              ResonatorOptionsOf(quantity, band, known));
        })));
      },
      "frequency_hz"_a, "density"_a, py::kw_only(), "rate"_a = py::none(), "quantity"_a = "voltage",
      "band"_a = py::none(), "known"_a = Values(),
      "One resonator, fitted to a power density. With rate, that is the aliased spectrum of "
      "unfiltered samples.");
}

}  // namespace

void BindAnalysis(py::module_& module) {
  BindSignals(module);
  module.def(
      "fit",
      [](const Run& run, const Device& nominal, const Values& known,
         const std::vector<std::string>& also, const std::vector<Range>& exclude,
         const std::string& model, const std::optional<Path>& report, int threads) {
        FitOptions options{known, also, {}, ParseEngine(model) == Engine::kSpice, threads};
        for (const Range& band : exclude) options.excluded.push_back({band.first, band.second});
        return Released([&] {
          const BoardFit fit = FitBoard(run, nominal, options);
          if (report) FitPage(fit, nominal, run).Save(*report);
          return fit.device;
        });
      },
      "run"_a, "nominal"_a, py::kw_only(), "known"_a = Values(), "also"_a = py::tuple(),
      "exclude"_a = py::tuple(), "model"_a = "native", "report"_a = py::none(), "threads"_a = 0,
      "The fitted device. Its fit['acceptable'] tells whether the model explains the data.");
  module.def(
      "diagnose",
      [](const Run& run, const Device& nominal, const Values& tolerances, int threads) {
        return ToPython(ToJson(Released([&] {
          return Diagnose(run, nominal, {TolerancesOf(tolerances), threads});
        })));
      },
      "run"_a, "nominal"_a, py::kw_only(), "tolerances"_a = Values(), "threads"_a = 0,
      "The faults, the notes, and what is untested.");
  module.def(
      "characterize",
      [](const Device& nominal, Backend& board, const std::optional<Path>& folder,
         std::optional<int64_t> samples, const Values& known, const Values& tolerances, bool force,
         int threads) {
        const CharacterizeOptions options{samples.value_or(0),
                                          {.known = known, .threads = threads},
                                          TolerancesOf(tolerances),
                                          {},
                                          force};
        const Characterization result = Released([&] {
          return folder ? CharacterizeInto(*folder, nominal, board, options)
                        : Characterize(nominal, board, options);
        });
        py::object answer = ToPython(ToJson(result.diagnosis));
        answer["device"] = result.fit.device;
        return answer;
      },
      "nominal"_a, "board"_a, py::kw_only(), "folder"_a = py::none(), "samples"_a = py::none(),
      "known"_a = Values(), "tolerances"_a = Values(), "force"_a = false, "threads"_a = 0,
      "What diagnose gives, and under 'device' the fit of the healthy parts. A folder gets the "
      "runs and the report.");
  module.def(
      "compare",
      [](const Device& first, const Device& second) {
        return ToPython(ToJson(Compare(first, second)));
      },
      "first"_a, "second"_a,
      "Which values differ by more than their errors, whatever the anchors.");
}

}  // namespace spu::python
