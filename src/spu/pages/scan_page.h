#pragma once

#include "fitting/diagnosis/scan_map.h"
#include "spu/report/page.h"

namespace spu {

/// The flags, with a row for each driven cell and a column for each probed one.
TextTable ScanTable(const std::vector<ScanEntry>& scan);

/// That table, and the spectra of every pair.
PageSection ScanSection(const std::vector<ScanEntry>& scan);

}  // namespace spu
