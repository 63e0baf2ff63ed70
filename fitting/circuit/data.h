#pragma once

#include <limits>
#include <memory>

#include "fitting/circuit/circuit_fit.h"
#include "fitting/circuit/request.h"
#include "fitting/likelihood/model_spectra.h"
#include "fitting/traces/trace_data.h"
#include "spu/base/error.h"

namespace spu {

/// A circuit's data in the form that the likelihood takes.
struct CircuitViews {
  std::vector<View> views;
  std::vector<Finding> findings;
  std::vector<SpectralLine> lines;
  /// Of each channel, in volts; empty if the data do not tell.
  std::vector<double> means;
};

constexpr int kAnySegment = std::numeric_limits<int>::max();

/// Waveforms or an analyser's spectra. How they are best looked at depends on the circuit, so they
/// are asked again as the fit learns about it. Only lines make a segment longer than
/// `most_segment`.
class CircuitData {
 public:
  virtual ~CircuitData() = default;

  /// Views that are quick to model, and good enough for a circuit whose values are far off.
  virtual CircuitViews Rough(const Device& device, int most_segment) = 0;
  /// Views for a state that is near the truth, which with kAnySegment lose nothing.
  virtual CircuitViews Fine(const DeviceState& state, int most_segment) = 0;
  /// Whether Fine would now give better views than it last did.
  virtual bool WantsFiner(const DeviceState& state) = 0;
};

/// The noise of a circuit's probes in one file or run.
struct NoiseRecord {
  /// Errors about it name this, unless it is empty.
  std::string file;
  /// Without a run, it is the spectra.
  std::optional<Run> run;
  AnalyserSpectra spectra;
  /// In place of the options' band.
  std::optional<Band> band;

  /// Checks the record against the circuit, and returns that at its sample rate, with no fit.
  Device AtItsRate(Device nominal) const;

  template <typename Work>
  auto InFile(const Work& work) const {
    return file.empty() ? work() : At(file, work);
  }
};

/// All that was recorded of a circuit.
struct CircuitRecordings {
  /// Throws InputError unless the device is a circuit, and they suit it.
  CircuitRecordings(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                    const Device& nominal, const FitOptions& options);
  CircuitRecordings(const AnalyserSpectra& spectra, const Device& nominal);

  /// The circuit at the rate of the first record, with no fit.
  Device AtTheirRate(Device nominal) const;
  /// Checks each setting of the noise. In unfiltered samples a probe may need a bandwidth, which
  /// the request then fits too. Returns the remarks on that.
  std::vector<Finding> Admit(CircuitRequest& request, bool filtered) const;

  std::vector<NoiseRecord> records;
  AllTraces traces;
  /// What the readers guessed of the files.
  std::vector<Finding> chosen;
};

/// The data and the options must outlive these. `spice` may be null.
std::unique_ptr<CircuitData> DataOf(const std::vector<NoiseRecord>& records, const Device& device,
                                    const FitOptions& options, SpiceWorkers* spice);
std::unique_ptr<CircuitData> DataOf(const Run& run, const Device& device, const FitOptions& options,
                                    SpiceWorkers* spice);
std::unique_ptr<CircuitData> DataOf(const AnalyserSpectra& spectra, const FitOptions& options,
                                    SpiceWorkers* spice);

}  // namespace spu
