#pragma once

#include "fitting/data/traces/measured_response.h"
#include "fitting/data/traces/trace_goodness.h"
#include "fitting/resonator/equivalent_circuit.h"
#include "fitting/resonator/resonator_problem.h"
#include "spu/board/allowances.h"

/// The choice among the equivalent circuits of a sweep.
namespace spu {

/// How a sweep shows an impedance Z: as (a Z + b) / (c Z + d), behind a cable.
struct Fixture {
  enum class Kind {
    kImpedance,
    kReflection,
    kSeries,
    kShunt,
    /// A ratio that only has the shape of an impedance, as a filter of the first order does.
    kShape
  };
  Kind kind = Kind::kImpedance;
  /// Of each port; for a shape, 1 or −1.
  double ohm = 1;

  std::array<double, 4> Coefficients() const;
  bool HasPorts() const { return kind != Kind::kImpedance && kind != Kind::kShape; }
};

struct CircuitFit {
  const EquivalentCircuit* circuit = nullptr;
  Fixture fixture;
  /// Where its parts have their values.
  double reference_hz = 0;
  /// Its unknowns are the circuit's values, and then the cable's: its delay and its loss one way,
  /// and the loss that its skin effect adds at the top of the band. Each loss angle and each of the
  /// cable's is lifted only if the data show it.
  Likelihood likelihood;
  Optimum optimum;
  /// The negative log posterior, and the same with a penalty for each number that was fitted.
  double cost = 0, score = 0;

  int DelayAt() const { return static_cast<int>(circuit->Parameters() + std::ssize(kPartLosses)); }
  bool Shows(Index unknown) const { return optimum.unknowns[unknown].hypothesis.lifted; }
  Index Numbers() const;
  /// The trace, and with `derivatives` its derivative by each unknown.
  ComplexMatrix Trace(const Vector& values, const Vector& frequency_hz, bool derivatives) const;
  /// Of the real poles, which one that rings does not have.
  std::vector<double> CornersHz(const Vector& values) const;
  /// With the ports' resistance on it.
  double LoadedQ(const Vector& values) const;

  double top_hz = 0;
};

struct CircuitChoice {
  /// With its whole budget.
  CircuitFit best;
  Vector model;
  ResidualNoise noise;
  /// Against how far the trace moves, as a reflection is near 1 in size whatever the circuit.
  TraceMisfit misfit;
  /// The others that may be right.
  std::vector<CircuitFit> rivals;
};

/// Nothing if no circuit can be fitted.
std::optional<CircuitChoice> ChooseCircuit(const MeasuredResponse& sweep, const Fixture& fixture,
                                           const Allowances& allowances);

}  // namespace spu
