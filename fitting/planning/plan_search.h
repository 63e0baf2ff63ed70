#pragma once

#include <vector>

#include "fitting/device/device_problem.h"

/// What plans are made of.
namespace spu {

constexpr int64_t kLeastPlannedSamples = 1024;

/// The device as the native model plans for it. An ideal readout gets a floor 90 dB down.
DeviceState PlanningState(const Device& device);

/// Rounds of disjoint pairs, as indices of couplers, that between them hold every usable one.
std::vector<std::vector<int>> CouplerRounds(const Device& device);

/// How many captures it takes to read every cell once.
int TurnsOfChannels(const Device& device);

/// The smallest budget that PlanFit takes, for each of those turns.
int64_t LeastFitSamples(const Device& device);

/// Into how many captures a fit of spectra divides a budget.
int64_t PlannedCaptures(const Device& device, int64_t samples);

/// Greedy Bayesian design (Chaloner and Verdinelli, Statistical Science 10, 273, 1995): each of so
/// many captures, of `each` samples, is the one that takes most off the values' present variances.
Plan SearchPlan(const Device& device, int64_t captures, int64_t each, int threads);

}  // namespace spu
