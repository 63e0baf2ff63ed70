#pragma once

#include <map>

#include "fitting/core/problem.h"
#include "fitting/device/device_problem.h"
#include "fitting/device/fit_options.h"
#include "spu/board/allowances.h"
#include "spu/board/parameter.h"
#include "spu/system/system.h"

namespace spu {

/// The nominal device as a fit or a diagnosis starts from it: at the run's rate, with effective
/// cells where that is exact. Throws InputError if the run's settings are not the device's.
Device StartingDevice(const Run& run, const Device& nominal, const FitOptions& options = {});

/// A coil's resistance and its stray coupling belong to the cell's own inductor, and not to the
/// transformers in parallel with it. So this takes the declared transformers' inductance out of
/// effective cells. Their core loss cannot be told from the cell's resistor, and stays in that.
Device WithCoilsApart(Device effective, const Device& declared);
/// The inverse, for a device that has been fitted so: the core loss goes back to the transformers.
Device WithCoreLoss(Device fitted, const Device& declared);

/// A value that a recording gives in ohms, farads or henries, which tells the scale to start from.
struct SweptScale {
  Parameter parameter;
  double value = 0;
  /// The recording's name.
  std::string source;
};

/// A user's known values, extra parameters and tolerances, checked against a board ahead of any
/// work.
class BoardRequest {
 public:
  /// The device must outlive this.
  BoardRequest(const Device& nominal, const FitOptions& options,
               std::vector<SweptScale> scales = {});

  /// Moves each tied group of `device` along its free scale to its known values and its sweeps, or
  /// else to the source's declared amplitude or the nominal capacitance, and gives extras a start.
  /// Describes the anchor.
  ProblemOptions Impose(const std::vector<Condition>& conditions, Device& device,
                        std::string& anchor) const;
  /// Adds the known values to a setup of that device, each within its error.
  void AddKnown(const Device& device, Setup& setup) const;

  const Allowances& TheAllowances() const { return allowances_; }

 private:
  void TakeKnown(const FitOptions& options);
  void TakeExtras(const std::vector<std::string>& names);

  const Device& nominal_;
  /// The sigmas are as SigmaOfKnown gives them.
  std::map<Parameter, Prior> known_;
  std::vector<Parameter> extras_;
  Allowances allowances_;
  double capacitor_tolerance_;
  int threads_;
  std::vector<SweptScale> scales_;
};

}  // namespace spu
