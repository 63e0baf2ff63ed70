#include "fitting/starts/swept_scales.h"

#include "fitting/device/gauge.h"

namespace spu {

std::vector<SweptScale> ScalesOfSweeps(const AllTraces& traces, const Device& fitted) {
  // The cells that a recording hardly shows stay within about this share of where the run has them.
  constexpr double kOfTheRun = 0.3;
  std::vector<SweptScale> scales;
  for (const auto& data : traces) {
    if (!data->FixesScale()) continue;
    const Condition& condition = data->place.condition;
    ProblemOptions options{.threads = 1,
                           .swept_cells = {condition.channels.begin(), condition.channels.end()}};
    for (const Parameter& parameter : Excited(fitted, condition))
      options.priors[parameter] = {parameter.Own(fitted), kOfTheRun};
    Setup setup = SetupOf(DeviceState::Of(fitted), {condition}, options);
    Problem problem({data->Coarse(setup.start)}, setup);
    problem.Solve();
    const int cell = condition.channels[data->place.positions[0]];
    const Parameter bank{Parameter::Kind::kBank, cell, condition.setting.Bank(cell)};
    scales.push_back({bank, problem.Point().values.at(bank.Key()), data->place.source});
  }
  return scales;
}

}  // namespace spu
