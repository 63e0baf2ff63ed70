#pragma once

#include "fitting/resonator/evidence.h"

namespace spu {

/// One fit of several recordings, which share the resonance and Q of their main modes. If they
/// disagree on those by more than their errors, it says so, and widens its sigmas. `names` are
/// those of the recordings.
ResonatorEvidence ExamineTogether(const std::vector<ResonatorEvidence>& all_evidence,
                                  const std::vector<std::string>& names);

}  // namespace spu
