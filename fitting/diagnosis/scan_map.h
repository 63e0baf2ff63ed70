#pragma once

#include <string>
#include <vector>

#include "spu/board/run.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// The spectrum of one probed cell while one cell is driven.
struct ScanEntry {
  int drive = 0, probe = 0;
  /// Of the coupler between them; 0 where it is off, or where drive and probe are one cell.
  int polarity = 0;
  Vector frequency_hz, measured, nominal;  ///< V²/Hz.
  /// "" if it is as designed, else "absent", "weak", "shifted" or, with the coupler off,
  /// "unexpected".
  std::string flag;
};

/// The paper's map, from every capture that drives a single cell and closes at most one coupler.
/// A peak is absent below 3% of the nominal power and weak below 20%; it is shifted if the
/// spectrum's centre moves by more than a fifth.
std::vector<ScanEntry> MapScan(const Run& run, const Device& nominal, int threads = 0);

}  // namespace spu
