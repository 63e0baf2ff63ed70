#pragma once

#include "fitting/data/spectra/noise_data.h"
#include "fitting/data/traces/measurement.h"
#include "fitting/data/traces/trace_data.h"
#include "fitting/device/circuit_request.h"

namespace spu {

/// The nominal device at the rate of its data, with no fit. Throws InputError if the run's settings
/// are not the device's.
Device AtRateOf(const Run& run, Device device);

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

  /// The records of noise, for a fit of that circuit. This must outlive them.
  NoiseRecords Noise(const Device& circuit, const FitOptions& options) const;

  std::vector<NoiseRecord> records;
  AllTraces traces;
  /// What the readers guessed of the files.
  std::vector<Finding> chosen;
};

}  // namespace spu
