#pragma once

#include <array>
#include <vector>

#include "spu/board/fit_record.h"

namespace spu {

/// The kinds of finding, as files and results name them. docs/fitting.md explains a board's, and
/// docs/circuits.md a circuit's.
namespace finding {

/// These make a fit unacceptable.
constexpr const char *kMisfit = "misfit", *kSilent = "silent", *kNotConverged = "not-converged",
                     *kContradicted = "contradicted", *kAmbiguous = "ambiguous",
                     *kSeveralPeaks = "several-peaks", *kNonlinear = kNonlinearFinding;
inline constexpr std::array kFailing = {kMisfit,    kSilent,       kNotConverged, kContradicted,
                                        kAmbiguous, kSeveralPeaks, kNonlinear};

constexpr const char *kSmallMisfit = "small-misfit", *kClipping = "clipping",
                     *kLeftOut = "left-out", *kPeriodic = "periodic", *kRate = "rate",
                     *kGain = "gain", *kParasitic = "parasitic", *kHint = "hint",
                     *kNotMeasured = "not-measured", *kUndetermined = "undetermined",
                     *kUncalibrated = "uncalibrated", *kBandwidth = "bandwidth",
                     *kOutOfTolerance = "out-of-tolerance", *kLock = "lock", *kNoLock = "no-lock",
                     *kFlaw = "flaw", *kCloseLags = "close-lags", *kChosen = "chosen",
                     *kOverdamped = "overdamped", *kSpoilt = "spoilt", *kGate = "gate",
                     *kStuckBit = "stuck-bit", *kUntried = "untried";

}  // namespace finding

/// Whether any finding is of a kind that makes a fit unacceptable.
bool AnyFails(const std::vector<Finding>& findings);

/// Puts those first.
void FailingFirst(std::vector<Finding>& findings);

/// Sets whether the record is acceptable, and puts the findings that fail it first.
void Conclude(FitRecord& record);

}  // namespace spu
