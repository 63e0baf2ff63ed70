#pragma once

#include "fitting/api/board_fit.h"
#include "fitting/diagnosis/diagnosis.h"
#include "fitting/diagnosis/scan_map.h"
#include "spu/report/page.h"

namespace spu {

/// With a diagnosis, this is the page of a characterization.
Page FitPage(const BoardFit& fit, const Device& nominal, const Run& run,
             const Diagnosis* diagnosis = nullptr);

/// With the drive × probe map, if `scan` has entries. The run is empty if the data were files.
Page DiagnosisPage(const Diagnosis& diagnosis, const Run& run,
                   const std::vector<ScanEntry>& scan = {});

PageSection LoadingSection(const Device& device);

}  // namespace spu
