#pragma once

#include <cstdint>

#include "spu/board/device.h"

namespace spu {

/// The design values, with a coupler between every pair of cells.
Device NominalDevice(int cells = 8);

/// The board of arXiv:2312.04836: eight cells whose effective L, R, κ0 and largest C are its table.
Device PublishedDevice();

/// How far a healthy board's own values may lie from nominal.
struct Tolerances {
  double inductance = 0.15;  ///< ± this fraction, as are the next three.
  double resistance = 0.30;
  double capacitance = 0.05;
  double coupler_capacitance = 0.10;
  double kappa0_low = 0.6;  ///< Factors on the nominal κ0.
  double kappa0_high = 3;
  double coupler_ohm_low = 0.4;  ///< Factors on the nominal series resistance: 20 to 100 Ω of 50.
  double coupler_ohm_high = 2;

  /// Sets one by its name above. Throws InputError for an unknown name.
  void Set(const std::string& name, double value);
  void Validate() const;
};

/// A board as it might be built: each value drawn evenly within its tolerance, κ0 evenly in its
/// logarithm. A circuit has tolerances of its own.
Device ScatteredDevice(Device nominal, uint64_t seed, const Tolerances& tolerances = {});

/// The flaws that can be drawn for a board, by name. A flaw is what a working board or its bench
/// has, and its schematic leaves out.
const std::vector<std::string>& FlawNames();

/// A board as a bench might have it, with flaws of sizes that suit the paper's board. Beside
/// FlawNames, "usual" stands for those that every bench has, and "all" for all. A seed gives a flaw
/// the same sizes whichever others are chosen. Throws InputError for an unknown name.
Device WithFlaws(Device device, uint64_t seed, const std::vector<std::string>& names = {"usual"});

}  // namespace spu
