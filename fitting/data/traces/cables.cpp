#include "fitting/data/traces/cables.h"

#include "spu/base/pi.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

/// Each port's delay, by least squares on the slope of each trace's phase against the model's.
Vector DelaysOfPorts(const State& state, const TracePlace& place, const ResponseWiring& wiring,
                     const MeasuredResponse& sweep) {
  const Index steps = sweep.frequency_hz.size() - 1, traces = sweep.values.cols();
  const Eigen::ArrayXXcd turned =
      sweep.values.array() *
      ModelResponses(state, place, wiring, sweep.frequency_hz)[0].conjugate().array();
  const Eigen::ArrayXd widths =
      kTwoPi * (sweep.frequency_hz.tail(steps) - sweep.frequency_hz.head(steps));
  Vector delays(traces);
  Matrix passes(traces, wiring.Ports(place));
  for (Index t = 0; t < traces; ++t) {
    // Small steps allow for any number of turns.
    const Eigen::ArrayXcd changes =
        turned.col(t).tail(steps) * turned.col(t).head(steps).conjugate();
    delays[t] = -(changes.abs() * changes.arg()).sum() / ((changes.abs() * widths).sum() + 1e-300);
    for (int port = 0; port < passes.cols(); ++port)
      passes(t, port) = wiring.Passes(wiring.paths[t], port);
  }
  return Projection(passes).Coefficients(delays);
}

}  // namespace

Unknown CableDelay(ParameterKey key, const std::string& name, double top_hz,
                   const Allowances& allowances) {
  // A cable that was not calibrated out may turn the top of a sweep by several radians.
  constexpr double kWidestRadians = 5;
  const double radian_s = 1 / (kTwoPi * top_hz);
  return LinearFlaw(key, name, "cable", allowances.Sigma("cable", name, usual::kCableSeconds),
                    kWidestRadians * radian_s, radian_s);
}

Unknown CableLoss(ParameterKey key, const std::string& name, const Allowances& allowances) {
  constexpr double kWidestLoss = 0.1;
  return LinearFlaw(key, name, "cable_loss",
                    allowances.Sigma("cable_loss", name, usual::kCableLoss), kWidestLoss, 1);
}

std::vector<Unknown> CableFlaws(const State& state, const TracePlace& place,
                                const ResponseWiring& wiring, const MeasuredResponse& response,
                                const Allowances& allowances) {
  constexpr double kPlainRadians = 0.3;
  const auto name = [&](int port, const char* what) {
    return fmt::format("port{}.{}{}", port + 1, what,
                       place.number > 0 ? std::to_string(place.number + 1) : "");
  };
  if (response.leak.size() > 0) {
    // The drive's timing has a polynomial of its own, and so has a gain that is not known.
    if (!wiring.gain_known) return {};
    return {LinearFlaw(CableLossKey(place.number, 0), "input.gain", "input.gain",
                       allowances.Sigma("channel_gain", "input.gain", usual::kGain),
                       policy::kWidestFlaw * usual::kGain * std::numbers::inv_sqrt3, 1)};
  }
  const Vector delays = DelaysOfPorts(state, place, wiring, response);
  std::vector<Unknown> flaws;
  for (int port = 0; port < wiring.Ports(place); ++port) {
    Unknown delay = CableDelay(CableKey(place.number, port), name(port, "cable"),
                               response.frequency_hz.maxCoeff(), allowances);
    if (delays[port] > kPlainRadians * delay.unit) {
      delay.start = delays[port];
      delay.hypothesis.status = Hypothesis::Status::kFitted;
      delay.hypothesis.lifted = true;
    }
    flaws.insert(flaws.end(), {delay, CableLoss(CableLossKey(place.number, port),
                                                name(port, "cable_loss"), allowances)});
  }
  return flaws;
}

}  // namespace spu
