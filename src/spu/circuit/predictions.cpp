#include "spu/circuit/predictions.h"

#include "spu/circuit/instants.h"

namespace spu {

Matrix MaxwellMatrix(const Device& device, const Setting& setting) {
  RequireBoard(device, "a Maxwell matrix");
  Matrix maxwell = Matrix::Zero(device.CellCount(), device.CellCount());
  for (int i = 0; i < device.CellCount(); ++i)
    maxwell(i, i) = device.cells[i].capacitance_f[setting.Bank(i)];
  for (const Coupler& coupler : device.couplers) {
    const int polarity = setting.Polarity(coupler);
    if (polarity == 0) continue;
    maxwell(coupler.a, coupler.a) += coupler.capacitance_f;
    maxwell(coupler.b, coupler.b) += coupler.capacitance_f;
    maxwell(coupler.a, coupler.b) = maxwell(coupler.b, coupler.a) =
        -polarity * coupler.capacitance_f;
  }
  return maxwell;
}

Matrix VoltageCovariance(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  if (device.circuit) return VoltageCovariance(ModelOf(device, setting));
  Matrix covariance = Matrix::Zero(device.CellCount(), device.CellCount());
  for (const std::vector<int>& cells : CoupledGroups(device, setting)) {
    covariance(cells, cells) = VoltageCovariance(ModelOf(device, setting, cells));
  }
  return covariance;
}

}  // namespace spu
