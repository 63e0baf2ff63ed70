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

/// Every bank once, and then the most informative captures that a greedy search finds, until there
/// are so many, of `each` samples.
Plan SearchPlan(const Device& device, int64_t captures, int64_t each, int threads);

}  // namespace spu
