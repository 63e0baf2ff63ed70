#pragma once

#include <set>

#include "fitting/core/problem.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "spu/board/parameter.h"
#include "spu/ngspice/workers.h"

namespace spu {

/// A guess at a device, in the form that starts and diagnoses change it in.
struct DeviceState {
  Device device;
  /// The variance that each channel's readout adds, in V². Several records of a circuit have a
  /// floor for each channel in turn.
  std::vector<double> floors;
  /// As System has it.
  SpiceWorkers* spice = nullptr;
  /// The recordings' other own values, such as those of their cables.
  Values own;

  /// With the floors that the device states.
  static DeviceState Of(const Device& device);

  State Lowered() const;
  static DeviceState Raised(const State& state);
};

struct ProblemOptions {
  /// Held at their values in the state. A gauge group with none keeps the scale of its banks,
  /// unless a user's inductor or a sweep sets it.
  std::set<Parameter> fixed;
  /// Fitted beside a board's cells and couplers. Of a circuit, only these are fitted.
  std::vector<Parameter> extras;
  int iterations = 200;
  int threads = 0;
  /// The sigma is that of a logarithm, or if the scaling is linear, in the solver's steps. Any
  /// other value has a wide prior about its start.
  std::map<Parameter, Prior> priors;
  /// Whether to minimize LogDistance in place of the likelihood, to find the right minimum from
  /// afar.
  bool coarse = false;
  /// One that fixes a gauge group's scale takes the place of its banks.
  std::vector<Anchor> anchors;
  /// The error of each capacitor as a fraction, rms, which gives that of an anchor on the banks.
  double capacitor_sigma = 0;
  /// The cells whose impedance is measured in ohms.
  std::set<int> swept_cells;
  /// Whether the data are so exact that the solver needs straight valleys. Inductances are then
  /// varied by their inverses, and a flaw may pass through values that no real one has.
  bool exact = false;
  /// As SolverOptions has it.
  double close_enough = 0;
  /// Ring-downs and responses. As options, they are a part of each problem that is made of
  /// another's.
  Datasets traces;
};

/// Lowers a state: the values that the conditions excite and the extras become unknowns, and each
/// scale that nothing else fixes gets an anchor.
Setup SetupOf(const DeviceState& state, const std::vector<Condition>& conditions,
              const ProblemOptions& options);

/// One value of a device as an unknown, with no prior.
Unknown UnknownOf(const Parameter& parameter, const Device& device, bool exact = false);

template <typename Each>
std::vector<Condition> ConditionsOf(const std::vector<Each>& all) {
  return {all.begin(), all.end()};
}

/// The problem of some spectra and the options' traces, in a device's own terms. It is for the
/// searches that solve many rough problems: for a start, a fault or a plan.
class DeviceProblem : public Problem {
 public:
  /// The spectra must outlive the problem.
  DeviceProblem(const DeviceState& start, const std::vector<SpectralDataset>& spectra,
                const ProblemOptions& options);

  DeviceState Raised() const { return DeviceState::Raised(Point()); }
  /// The first of the unknowns. The floors come after them.
  const std::vector<Parameter>& Free() const { return free_; }

 private:
  std::vector<Parameter> free_;
};

}  // namespace spu
