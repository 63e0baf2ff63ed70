#include "fitting/api/code_findings.h"

#include <set>

#include "fitting/core/findings.h"
#include "spu/base/text.h"
#include "spu/board/uneven_steps.h"
#include "spu/circuit/setting_space.h"

namespace spu {
namespace {

/// "1 to 7, 9, 11 to 63".
std::string Stretches(const std::set<double>& codes) {
  std::vector<std::string> stretches;
  for (const double first : codes) {
    if (codes.contains(first - 1)) continue;
    double last = first;
    while (codes.contains(last + 1)) ++last;
    stretches.push_back(last == first ? fmt::format("{}", first)
                                      : fmt::format("{} to {}", first, last));
  }
  return Join(stretches, ", ");
}

std::set<double> UntriedCodes(const std::vector<Run>& runs, const Device& fitted,
                              const CircuitControl& control) {
  std::set<double> untried(control.values.begin(), control.values.end());
  for (const Run& run : runs) {
    for (const Capture& capture : run.captures) {
      if (!capture.left_out)
        untried.erase(CodeOf(fitted, OverridesOf(fitted, capture.setting), control.name));
    }
  }
  return untried;
}

}  // namespace

void DropUnmeasuredCodes(Problem& problem, Device& fitted) {
  // In steps, if all else were known.
  constexpr double kLargestSigma = 0.1;
  std::vector<UnevenSteps>& steps = fitted.TheCircuit().steps;
  const Vector information = problem.InformationDiagonal();
  for (int part = 0; part < std::ssize(steps); ++part) {
    for (auto k = static_cast<int>(steps[part].codes.size()); k-- > 0;) {
      const int unknown = problem.IndexOf(Parameter{Parameter::Kind::kStepError, part, k}.Key());
      if (unknown < 0 || information[unknown] * kLargestSigma * kLargestSigma > 1) continue;
      steps[part].codes.erase(steps[part].codes.begin() + k);
      steps[part].errors.erase(steps[part].errors.begin() + k);
    }
  }
}

void ReportCodes(const std::vector<Run>& runs, Device& fitted) {
  const Circuit& circuit = fitted.TheCircuit();
  std::vector<Finding>& findings = fitted.fit.value().findings;
  double worst = 0;
  for (const CircuitControl& control :
       runs.empty() ? std::vector<CircuitControl>() : circuit.controls) {
    if (!HasManyCodes(control)) continue;
    if (const std::set<double> untried = UntriedCodes(runs, fitted, control); !untried.empty())
      findings.push_back(
          {finding::kUntried, control.name, "no capture has its codes " + Stretches(untried)});
    if (const auto stuck = StuckBitInSteps(circuit, control)) {
      findings.push_back(
          {finding::kStuckBit, control.name,
           fmt::format("its parts' steps are as with its bit {} stuck; programs allow for that",
                       *stuck)});
      continue;
    }
    for (const UnevenSteps& part : circuit.steps) {
      for (const double error : part.errors)
        worst = std::max(worst, Lower(part.control) == Lower(control.name) ? std::abs(error) : 0);
    }
  }
  if (!circuit.steps.empty())
    findings.push_back(
        {finding::kFlaw, "steps",
         fmt::format("the multi-bit parts were measured code by code, and are off by up to "
                     "{:.2g} of a step; programs use only the codes that were tried",
                     worst)});
}

}  // namespace spu
