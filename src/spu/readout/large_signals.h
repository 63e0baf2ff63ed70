#pragma once

#include <optional>
#include <vector>

#include "spu/board/setting.h"

namespace spu {

/// A signal is small while what each element adds beyond its tangent is below this share of every
/// probe's rms.
constexpr double kSmallSignalShare = 0.01;

/// The element for which the sources' noise is furthest from small in some of these settings, if
/// there is one. Its `size` is that share.
std::optional<Finding> FindLargeSignal(const Device& device, std::vector<Setting> settings);

}  // namespace spu
