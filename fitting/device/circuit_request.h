#pragma once

#include "fitting/core/problem.h"
#include "fitting/device/device_problem.h"
#include "fitting/device/fit_options.h"
#include "spu/board/parameter.h"

namespace spu {

/// What a user asks of a circuit's fit, checked against the circuit ahead of any work.
struct CircuitRequest {
  /// Throws InputError for a name that the circuit lacks, and for a value that cannot be fitted.
  /// Without a record of noise, the sources' densities are left as they are.
  CircuitRequest(Device nominal, const FitOptions& options, bool has_noise);

  /// The nominal circuit with the known values in it, and with a start for all that is free.
  Device device;
  /// All that is fitted from the start, in the order in which it is reported.
  std::vector<Parameter> free;
  /// Whether the user has chosen what to find. If not, every part is of interest.
  bool chosen = false;
  /// The values that were given as exact, and the parts whose tolerance is 0.
  std::vector<Parameter> known, exact;
  /// Fitted too, but only because the model needs them.
  std::vector<Parameter> nuisances;
  /// The sources whose density the circuit does not state.
  std::vector<Parameter> unknown_densities;
  /// Of each value that has a tolerance, or that was given with an error. The insides of a
  /// library's model are not among `free`, and nor are the parts that are not asked for if those
  /// are many. They are held until the data show them to be off.
  std::map<Parameter, Prior> tolerances;

  /// All that is fitted, under the tolerances and about the nominal values.
  ProblemOptions Options(int threads) const;
  /// Gives a setup's unknowns their tolerances, and adds those that are held.
  void AddTolerances(Setup& setup) const;

 private:
  void TakeKnown(const FitOptions& options);
  void TakeAsked(const FitOptions& options);
  void TakeTheRest(bool has_noise, bool dear);
  void Add(const Parameter& parameter);
};

}  // namespace spu
