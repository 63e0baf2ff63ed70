#include "fitting/resonator/equivalent_circuit.h"

#include <gtest/gtest.h>

#include "spu/base/pi.h"
#include "spu/circuit/nodal.h"

namespace spu {
namespace {

const Vector kHertz = Eigen::Vector3d(2e4, 9e5, 3e7);

Vector SomeValues(const EquivalentCircuit& circuit) {
  Landmarks marks;
  marks.peak = marks.dip = marks.middle = marks.top = {1e6, 40, 5};
  marks.least_ohms = 3;
  marks.most_ohms = 900;
  marks.farads = 1e-10;
  return circuit.Start(marks);
}

TEST(EquivalentCircuit, ItsImpedanceIsThatOfItsSavedNetlist) {
  for (const EquivalentCircuit& circuit : EquivalentCircuit::Table()) {
    const Vector values = SomeValues(circuit);
    const Network network = Expand(Netlist({"saved", circuit.Deck(values, 1e6)}), {});
    NodalEquations equations(network);
    const ComplexMatrix ohms = circuit.Impedance(values, 1e6, kHertz, false);
    for (Index k = 0; k < kHertz.size(); ++k) {
      ComplexMatrix volts = ComplexMatrix::Identity(equations.Size(), 1);
      equations.Factor({0, kTwoPi * kHertz[k]});
      equations.Solve(volts);
      EXPECT_LT(std::abs(ohms(k, 0) / volts(0, 0) - 1.0), 1e-8) << circuit.wiring;
    }
  }
}

TEST(EquivalentCircuit, ItsDerivativesAreItsDifferences) {
  constexpr double kStep = 1e-6;
  for (const EquivalentCircuit& circuit : EquivalentCircuit::Table()) {
    Vector values = SomeValues(circuit);
    values.tail(kPartLosses.size()).setConstant(0.01);
    const ComplexMatrix all = circuit.Impedance(values, 1e6, kHertz, true);
    for (Index i = 0; i < values.size(); ++i) {
      const auto at = [&](double step) {
        Vector moved = values;
        moved[i] += i < circuit.Parameters() ? step * values[i] : step;
        return circuit.Impedance(moved, 1e6, kHertz, false);
      };
      const ComplexVector off = (at(kStep) - at(-kStep)) / (2 * kStep) - all.col(1 + i);
      EXPECT_LT(off.cwiseQuotient(all.col(0)).norm(), 1e-6) << circuit.wiring << ", value " << i;
    }
  }
}

}  // namespace
}  // namespace spu
