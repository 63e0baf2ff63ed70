#pragma once

#include <map>
#include <string>
#include <vector>

#include "spu/board/run.h"
#include "spu/linalg/matrix.h"

namespace spu {

struct FitOptions {
  /// Values to hold, by name. They anchor the scale of the cells that the run ties to them.
  /// L and R are effective values.
  std::map<std::string, double> known;
  /// What to fit beside the cells and couplers: "gain", "inductor.R", "capacitor.R", "switch.R",
  /// "switch.C", "transformer.k" or "winding.R".
  /// Gains and parasitics that the data contradict are fitted unasked.
  /// The parameters that the device lists for a user's model are always fitted.
  std::vector<std::string> also;
  std::vector<Band> excluded;
  /// Whether ngspice is the forward model. A device with a user's subcircuit needs it.
  bool spice_model = false;
  int threads = 0;
};

/// One cell's spectrum in one capture, as one-sided densities in V²/Hz.
struct FittedSpectrum {
  int capture = 0;
  int cell = 0;
  int bank = 0;
  bool alone = false;  ///< Whether no coupler joined it to another cell.
  Vector frequency_hz, measured, model;
  /// The standard deviation of measured over model.
  double scatter = 0;
};

struct BoardFit {
  /// With its `fit` filled in.
  Device device;
  std::vector<FittedSpectrum> spectra;

  const FitRecord& Record() const;
};

/// Fits all of a board's values to all captures at once, by the Whittle likelihood of the cross
/// spectra. `nominal` gives the topology, the default anchor and the values of what the run does
/// not show. Throws InputError if the run does not suit it. A model that does not explain the data
/// is no error: the record says so.
BoardFit FitBoard(const Run& run, const Device& nominal, const FitOptions& options = {});

}  // namespace spu
