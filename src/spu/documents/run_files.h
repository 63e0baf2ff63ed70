#pragma once

#include "spu/base/path.h"
#include "spu/board/run.h"

namespace spu {

/// Reads a run's folder, or its run.json. Checks that every capture is there and whole, but leaves
/// the samples on disk. Errors name the file.
Run LoadRun(const Path& path);

/// Writes a run's samples and manifest into a folder that exists.
void SaveRunInto(const Run& run, const Path& folder);

/// One capture as CSV (time_s, then a column of volts for each cell), or as a binary SPICE raw
/// file, by the extension .csv or .raw.
void ExportCapture(const Capture& capture, double sample_rate_hz, const Path& path);

}  // namespace spu
