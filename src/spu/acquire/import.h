#pragma once

#include <vector>

#include "spu/board/run.h"
#include "spu/tables/recording.h"

namespace spu {

/// A run made of files that another instrument saved. They are taken in order: each capture of the
/// plan takes as many files as it needs to have its channels. The files tell their own lengths, and
/// integers with no unit are the codes of the device's adc. Throws InputError if the channels do
/// not come out even, or if rates or lengths differ.
Run ImportPlan(const std::vector<Path>& files, const Device& device, const Plan& plan,
               const ReadOptions& options = {});

}  // namespace spu
