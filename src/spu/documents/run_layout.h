#pragma once

#include "spu/base/path.h"
#include "spu/board/run.h"

namespace spu {

/// Whether LoadRun is the reader for this path.
bool IsRunPath(const Path& path);

/// "capture007.npy".
std::string CaptureFileName(size_t index);

/// "cell3" or "probe1", for each of a capture's columns.
std::vector<std::string> ColumnNames(const Capture& capture);

/// The provenance of a run that is taken now.
std::vector<std::pair<std::string, std::string>> NewProvenance(const std::string& how);

/// Whether its provenance says that a simulator gave it.
bool IsSimulated(const Run& run);

/// Writes run.json for captures that lie in `folder` under their CaptureFileName.
void SaveManifest(const Run& run, const Path& folder, bool durable);

/// Has a folder's run.json name another file for one capture, with its scale, source and time.
void ReplaceInManifest(const Path& folder, size_t index, const std::string& file,
                       const Capture& capture);

}  // namespace spu
