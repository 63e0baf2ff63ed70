#include "spu/circuit/quantities.h"

#include "spu/base/error.h"
#include "spu/board/parameter.h"

namespace spu {
namespace {

/// Node voltages per volt held on each cell, so slowly that no capacitor draws a current of note.
/// Inductors keep their weight at the circuit's own frequencies, so that transformers still act.
Matrix SlowResponse(const Network& network, Index n) {
  const NodalMatrices nodal = Stamp(network);
  const Index inner = network.nodes - n;
  Matrix response = Matrix::Identity(network.nodes, n);
  if (inner == 0) return response;
  const double omega = 1e-9 * nodal.conductance.trace() / nodal.capacitance.trace();
  const Matrix admittance =
      nodal.conductance + omega * nodal.capacitance + nodal.inverse_inductance * (1e-9 / omega);
  response.bottomRows(inner) =
      -Solve(admittance.bottomRightCorner(inner, inner), admittance.bottomLeftCorner(inner, n));
  return response;
}

}  // namespace

Matrix OutputOf(Quantity quantity, const Device& device, const Model& model,
                const SampledModel& sampled) {
  if (quantity == Quantity::kVoltage) return sampled.Process().output;
  if (!model.passive_board || !device.models.empty())
    Refuse("currents, fluxes and charges are known only for a board of built-in parts");
  const int cells = device.CellCount();
  const Matrix voltage = sampled.NodeVoltages();
  const Matrix& flux = sampled.Passive().flux;
  const Matrix following =
      quantity == Quantity::kCharge ? SlowResponse(model.network, cells) : Matrix();
  Matrix output = Matrix::Zero(cells, voltage.cols());
  for (const Element& element : model.network.elements) {
    for (int cell = 0; cell < cells; ++cell) {
      if (quantity != Quantity::kCharge) {
        if (element.value.By(Parameter{Parameter::Kind::kInductance, cell}.Key()) == 0) continue;
        output.row(cell).head(flux.cols()) =
            Across(flux, element.from, element.to) /
            (quantity == Quantity::kCurrent ? element.value.value : 1);
      } else if (element.kind == Element::Kind::kCapacitor) {
        // At low frequency a capacitor's voltage follows the cells' by these factors, and by
        // reciprocity its charge comes from each cell in the same proportion.
        output.row(cell) += element.value.value *
                            Across(following, element.from, element.to)[cell] *
                            Across(voltage, element.from, element.to);
      }
    }
  }
  return output;
}

}  // namespace spu
