#pragma once

#include "fitting/diagnosis/circuit_evidence.h"
#include "fitting/diagnosis/diagnosis.h"

/// From the explanations of a circuit's data to what its diagnosis says.
namespace spu::diagnosis {

/// One suspect that the data bear out.
struct Verdict {
  /// The suspect is the last of each. The first is the best, and the data cannot tell the others
  /// from it.
  std::vector<Explanation> rivals;
  /// Against the circuit without it.
  double log_ratio = 0;
};

/// As a fault, or for a part that is only out of tolerance, as a note. Puts a fault into `marked`.
Fault FaultOf(const CircuitEvidence& evidence, const Verdict& verdict, Device& marked);

Fault FaultOfControl(int control, double value, double log_ratio, Device& marked);

/// Adds the notes on parts that are out of tolerance, and the list of what was not tested.
void NoteTheRest(const CircuitEvidence& evidence, const Explanation& explanation,
                 DeviceProblem& problem, Diagnosis& result);

/// The log likelihood ratio that a value gives if it is off by a factor of 2.
double LogRatioOfDouble(const Release& release, const Prior& tolerance);

}  // namespace spu::diagnosis
