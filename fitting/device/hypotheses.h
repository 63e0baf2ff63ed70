#pragma once

#include "fitting/device/device_problem.h"
#include "spu/board/allowances.h"

/// The table of all that a fit doubts without being asked: the flaws of any bench, those of any
/// network, and those of the paper's board. Each row becomes a Hypothesis, which the one fit tests,
/// fits or allows for.
namespace spu {

/// What was recorded of a device, which decides what is in doubt about it.
struct Bench {
  Allowances allowances;
  /// Whether any recording passed the device's own readout, and not only an analyser's ports.
  bool has_probes = true;
  /// Whether some spectra of noise have aliases in them, and the first floor and the sample rate of
  /// each record that has none.
  bool has_aliases = false;
  std::map<int, double> unaliased;
  /// The lowest sample rate of the ring-downs and the drives, if there are any.
  std::optional<double> waveform_rate_hz;
  /// Whether the fit is locked on to the chips. It then measures the usual flaws from the start.
  bool locked = false;
  /// Whether the channels' gains are all that is in doubt, as for the rough fit of a diagnosis.
  bool gains_only = false;
  /// The densities of a circuit's sources that nobody has stated.
  std::vector<Parameter> unknown_densities;

  void Note(const std::vector<SpectralDataset>& spectra);
};

/// SetupOf, with an unknown for each flaw that the device or its bench may have, and that the
/// options do not hold or free. `declared` is the device as the user gave it: each flaw's prior is
/// centred on its value there. The state's device gains crosstalk and coil couplings of 0 for that.
Setup SetupWithFlaws(DeviceState state, const Device& declared,
                     const std::vector<Condition>& conditions, const ProblemOptions& options,
                     const Bench& bench);

/// Makes a value a part with a tolerance, whose logarithm has this sigma, or whose own value has it
/// if its scaling is linear. With a sigma of 0 it is held, and only tested.
void SetTolerance(const Parameter& parameter, const Device& device, double centre, double sigma,
                  Setup& setup);

/// If a parasitic is absent, gives it a value that is small, but not negligible.
void SeedParasitic(const Parameter& parameter, Device& device);

}  // namespace spu
