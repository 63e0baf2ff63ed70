#pragma once

#include "spu/base/path.h"
#include "spu/board/run.h"

namespace spu {

/// Whether LoadRun is the reader for this path.
bool IsRunPath(const Path& path);

/// "capture007.npy".
std::string CaptureFileName(size_t index);

/// Writes run.json for captures that lie in `folder` under their CaptureFileName.
void SaveManifest(const Run& run, const std::vector<double>& volts_per_code, const Path& folder,
                  bool durable);

}  // namespace spu
