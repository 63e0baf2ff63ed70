#pragma once

#include "spu/acquire/backend.h"
#include "spu/base/path.h"

namespace spu {

struct TakeOptions {
  /// The first capture's CaptureRequest::stream. Runs that are to be independent need distinct
  /// ranges.
  uint64_t first_stream = 0;
  /// Whether a folder that holds something else may be replaced.
  bool force = false;
};

/// Runs a plan into memory.
Run TakeRun(Backend& backend, const Plan& plan, const TakeOptions& options = {});

/// Runs a plan into a folder, which appears only once it is complete.
Run RecordRun(Backend& backend, const Plan& plan, const Path& folder,
              const TakeOptions& options = {});

/// Runs a plan into a folder capture by capture, each on the disk before the next is asked for.
/// Called again, it takes only the captures that are missing. Throws InputError if the folder
/// holds another plan's captures, or another process is filling it.
Run AcquireRun(Backend& backend, const Plan& plan, const Path& folder,
               const TakeOptions& options = {});

/// Takes some captures of a finished run again. The run then has the new ones, and the files of the
/// old ones stay in its folder.
Run RetakeCaptures(Backend& backend, const Path& folder, const std::vector<int>& captures);

}  // namespace spu
