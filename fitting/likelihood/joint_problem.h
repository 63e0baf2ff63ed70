#pragma once

#include <map>
#include <set>
#include <vector>

#include "fitting/likelihood/gauge.h"
#include "fitting/likelihood/model_spectra.h"
#include "fitting/likelihood/whittle.h"

namespace spu {

/// What is believed of a value ahead of the data.
struct Prior {
  double centre = 0;
  /// Of its logarithm, or of the value itself if its scaling is linear.
  double sigma = 0;
};

struct JointOptions {
  /// Held at their values in the state. A gauge group with none keeps the scale of its banks,
  /// unless a user's inductor sets it.
  std::set<Parameter> fixed;
  /// Fitted beside a board's cells and couplers. Of a circuit, only these are fitted.
  std::vector<Parameter> extras;
  SpiceWorkers* spice = nullptr;
  int iterations = 200;
  int threads = 0;
  /// Any other value has a wide prior about its start.
  std::map<Parameter, Prior> priors;
  /// Whether to minimize LogDistance in place of the likelihood, to find the right valley from
  /// afar.
  bool coarse = false;
};

/// The likelihood of some views as a function of a device's values. Floors are fitted as they are
/// and may come out negative, so that their errors stay Gaussian.
class JointProblem : public Estimator {
 public:
  /// The views must outlive the problem.
  JointProblem(DeviceState start, const std::vector<View>& views, JointOptions options);

  bool Solve();

  const DeviceState& State() const { return state_; }
  const std::vector<View>& Views() const { return views_; }
  const JointOptions& Options() const { return options_; }

  /// The variables are these parameters, then the floors of FloorChannels, in V².
  const std::vector<Parameter>& Free() const { return free_; }
  const std::vector<int>& FloorChannels() const { return floor_channels_; }
  /// Those that were held, and those that only the anchor fixes: the bank of a group that has but
  /// one.
  const std::set<Parameter>& Fixed() const { return options_.fixed; }

 private:
  void MoveTo(const Vector& values) override;
  std::optional<Term> TermOf(size_t view, bool with_derivatives) const override;
  /// Returns the banks of each gauge group that nothing else anchors.
  std::vector<std::vector<Parameter>> AnchorGauges();
  Variable VariableOf(const Parameter& parameter) const;

  DeviceState state_;
  const std::vector<View>& views_;
  JointOptions options_;
  std::vector<Parameter> free_;
  std::vector<int> floor_channels_;
  /// For each view, the free parameters that it depends on.
  std::vector<std::vector<Parameter>> of_view_;
};

}  // namespace spu
