#include "spu/compiler/paper_method.h"

#include <limits>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/circuit/predictions.h"
#include "spu/linalg/dense.h"

namespace spu::compiler {
namespace {

/// The device as its drawing has it: every bank and every coupler at the board's mean.
Device Drawn(Device device) {
  double coupling = 0;
  for (const Coupler& coupler : device.couplers)
    coupling += coupler.capacitance_f / device.CouplerCount();
  for (Coupler& coupler : device.couplers)
    coupler = {coupler.a, coupler.b, device.Usable(coupler) ? coupling : 0, 0};
  std::vector<double> banks(device.cells[0].capacitance_f.size());
  for (const Cell& cell : device.cells) {
    if (cell.capacitance_f.size() != banks.size())
      Refuse("the paper's method needs cells with the same banks");
    for (size_t bank = 0; bank < banks.size(); ++bank)
      banks[bank] += cell.capacitance_f[bank] / device.CellCount();
  }
  for (Cell& cell : device.cells) cell.capacitance_f = banks;
  return device;
}

Setting Rounded(const Device& drawn, const std::vector<int>& cells, const Matrix& farads) {
  Setting setting = Setting::Uncoupled(drawn, 0);
  for (const Coupler& coupler : drawn.couplers) {
    const int i = PositionOf(cells, coupler.a), j = PositionOf(cells, coupler.b);
    if (i >= 0 && j >= 0 && coupler.capacitance_f > 0 &&
        std::abs(farads(i, j)) > coupler.capacitance_f / 2) {
      setting.Couple(coupler.a, coupler.b, farads(i, j) < 0 ? 1 : -1);
    }
  }
  const Vector at_bank_0 = MaxwellMatrix(drawn, setting).diagonal();
  const std::vector<double>& banks = drawn.cells[0].capacitance_f;
  for (Index k = 0; k < farads.rows(); ++k) {
    const double wanted = farads(k, k) - at_bank_0[cells[k]] + banks[0];
    const auto nearer = [&](double a, double b) {
      return std::abs(a - wanted) < std::abs(b - wanted);
    };
    setting.configuration[cells[k]][cells[k]] =
        static_cast<int>(std::min_element(banks.begin(), banks.end(), nearer) - banks.begin());
  }
  return setting;
}

}  // namespace

ProgramStep PaperStep(const Device& device, const Matrix& precision) {
  ProgramStep step;
  step.cells = Indices(device.CellCount());
  std::erase_if(step.cells, [&](int cell) {
    return !device.Usable(cell) || device.cells[cell].kappa0_a2_per_hz == 0;
  });
  if (std::ssize(step.cells) < precision.rows())
    Refuse("the matrix has more rows than the device has usable cells");
  step.cells.resize(precision.rows());
  const Device drawn = Drawn(device);
  const double smallest = drawn.cells[0].capacitance_f[0];
  double least = std::numeric_limits<double>::infinity(), best_scale = 0;
  for (int trial = 0; trial < 400; ++trial) {
    const double scale = smallest / precision.diagonal().maxCoeff() * std::exp2(trial / 80.0);
    const Setting setting = Rounded(drawn, step.cells, scale * precision);
    const double error =
        RelativeError(MaxwellMatrix(drawn, setting)(step.cells, step.cells), scale * precision);
    if (error < least) {
      least = error;
      best_scale = scale;
      step.setting = setting;
    }
  }
  const Vector baseline = VoltageCovariance(device, Setting::Uncoupled(device, 0)).diagonal();
  for (const int cell : step.cells)
    step.gain.push_back(std::sqrt(best_scale / (smallest * baseline[cell])));
  return step;
}

}  // namespace spu::compiler
