#pragma once

#include <vector>

#include "fitting/likelihood/views.h"
#include "spu/board/parameter.h"

/// A gauge is a change of values that no data can show. On the paper's board it is the scale of
/// the impedances, and each group of cells that couplers tie together has one of its own.
namespace spu {

/// Cells that closed couplers tie together in some scene, and so share one unknown scale.
struct GaugeGroup {
  std::vector<int> cells;
  /// All of its cells' and couplers' parameters that the scenes exercise.
  std::vector<Parameter> parameters;
};
std::vector<GaugeGroup> GaugeGroups(const Device& device, const std::vector<Scene>& scenes);

/// Whether every cell's inductor is a user's model that takes no value from the device.
bool InductorSetsScale(const Device& device);

/// Multiplies capacitances by `scale`, and the rest so that no voltage changes.
void Rescale(const GaugeGroup& group, double scale, Device& device);

/// The mean logarithm of a group's bank capacitances over their nominal values.
double LogScale(const GaugeGroup& group, const Device& device, const Device& nominal);

}  // namespace spu
