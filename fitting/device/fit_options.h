#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fitting/core/curves.h"
#include "spu/board/device.h"

/// What the fit of a board and the fit of a circuit take and give.
namespace spu {

struct FitOptions {
  /// Values to hold, by name. They anchor the scale of the cells that the run ties to them.
  /// L and R are effective values.
  std::map<std::string, double> known;
  /// What to fit beside the cells and couplers: "bandwidth", "inductor.R", "capacitor.R",
  /// "switch.R", "switch.C", "transformer.k" or "winding.R". The gains, and the flaws that the data
  /// show, are fitted unasked. The parameters that the device lists for a user's model are always
  /// fitted.
  std::vector<std::string> also;
  std::vector<Band> excluded;
  /// Whether ngspice is the forward model.
  bool spice_model = false;
  int threads = 0;

  /// The rest is for circuits. These are the values to find, in place of the circuit's own list.
  /// Every other part is fitted too, with its tolerance as a prior.
  std::vector<std::string> free;
  std::optional<Band> band;
  /// Whether the waveforms surely passed a filter that left nothing above half their sample rate.
  /// Without it, the data decide.
  bool filtered = false;

  /// Whether to lock on to the noise of a board that has a noise_source. If not, or if there is no
  /// lock, its spectra are fitted.
  bool lock = true;

  /// What the fit's record is to say. By default the board has the nominal device's name, and the
  /// date is the day on which the first run was taken, or else today.
  FitLabel label;
  /// The standard deviation of each known value that is not exact.
  std::map<std::string, double> known_sigma;
  /// Limits in place of the usual ones, by a value's name or its kind: the bench's allowances, the
  /// parts of a circuit, and a board's "capacitance".
  std::map<std::string, double> tolerances;
  /// Whether to work out the spectra and the responses that a report draws. The values do not
  /// depend on it.
  bool plots = true;

  void SetKnown(const Estimate& value) {
    known[value.name] = value.value;
    known_sigma[value.name] = value.sigma;
  }
};

struct BoardFit {
  /// With its `fit` filled in.
  Device device;
  std::vector<FittedSpectrum> spectra;
  std::vector<FittedCoherence> coherences;
  /// Of a locked fit: one for each position of each cell's bank, and one for each coupler.
  std::vector<FittedResponse> responses;
  std::vector<FittedTrace> traces;
  /// Of a circuit that is not linear.
  std::vector<FittedBend> bends;
  std::vector<FittedSpread> spreads;

  const FitRecord& Record() const;
};

}  // namespace spu
