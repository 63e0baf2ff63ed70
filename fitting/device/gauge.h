#pragma once

#include <vector>

#include "spu/board/parameter.h"
#include "spu/system/system.h"

/// A gauge is a change of values that no data can show. On the paper's board it is the scale of
/// the impedances, and each group of cells that couplers tie together has one of its own.
namespace spu {

/// The values of some cells, and of the couplers that are closed between them, in a setting.
std::vector<Parameter> ParametersOfCells(const Device& device, const Setting& setting,
                                         const std::vector<int>& cells);

/// Those that a condition can measure: of the groups that it reads and drives. A circuit has none.
std::vector<Parameter> Excited(const Device& device, const Condition& condition);

/// Cells that closed couplers tie together in some condition, and so share one unknown scale.
struct GaugeGroup {
  std::vector<int> cells;
  /// All of its cells' and couplers' parameters that the conditions exercise.
  std::vector<Parameter> parameters;
};
std::vector<GaugeGroup> GaugeGroups(const Device& device, const std::vector<Condition>& conditions);

/// Whether every cell's inductor is a user's model that takes no value from the device.
bool InductorSetsScale(const Device& device);

/// Multiplies capacitances by `scale`, and the rest so that no voltage changes.
void Rescale(const GaugeGroup& group, double scale, Device& device);

/// The mean logarithm of a group's bank capacitances over their nominal values.
double LogScale(const GaugeGroup& group, const Device& device, const Device& nominal);

/// The sigma of that mean, if each capacitor of the banks is off by this fraction, rms.
double SigmaOfScale(const GaugeGroup& group, const Device& device, double of_capacitor);

}  // namespace spu
