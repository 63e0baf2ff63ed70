#include "fitting/data/traces/cables.h"

#include "spu/base/pi.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

/// Each port's delay, by least squares on the slope of each trace's phase against the model's.
Vector DelaysOfPorts(const State& state, const TracePlace& place, const ResponseWiring& wiring,
                     const MeasuredResponse& sweep) {
  const Index traces = sweep.values.cols();
  const ComplexMatrix turned = sweep.values.cwiseProduct(
      ModelResponses(state, place, wiring, sweep.frequency_hz)[0].conjugate());
  Vector delays = Vector::Zero(traces);
  Matrix passes(traces, wiring.Ports(place));
  for (Index t = 0; t < traces; ++t) {
    if (sweep.has_phase) delays[t] = BeyondCable(sweep.frequency_hz, turned.col(t)).delay_s;
    for (int port = 0; port < passes.cols(); ++port)
      passes(t, port) = wiring.Passes(wiring.paths[t], port);
  }
  return Projection(passes).Coefficients(delays);
}

}  // namespace

CableTurn BeyondCable(const Vector& frequency_hz, const ComplexVector& ratios) {
  // Small steps allow for any number of turns.
  const Index steps = ratios.size() - 1;
  const Eigen::ArrayXcd changes =
      ratios.tail(steps).array() * ratios.head(steps).array().conjugate();
  const Eigen::ArrayXd widths = kTwoPi * (frequency_hz.tail(steps) - frequency_hz.head(steps));
  const double delay_s =
      -(changes.abs() * changes.arg()).sum() / ((changes.abs() * widths).sum() + 1e-300);
  Eigen::ArrayXcd left =
      ratios.array() * (Complex(0, kTwoPi * delay_s) * frequency_hz.array()).exp();
  if (IsNarrow(frequency_hz)) left *= std::polar(1.0, -std::arg(left.sum()));
  return {delay_s, (left.abs() * left.arg().square()).sum() / (left.abs().sum() + 1e-300)};
}

std::vector<double> LikelyDelays(const MeasuredResponse& response, double unit_s) {
  // Away from its resonances, a response's phase falls with the delay alone. So that is about the
  // median slope, or the slope at the band's ends, or at the top of a band that is wide.
  const Vector& hz = response.frequency_hz;
  const Index apart = std::max<Index>(1, hz.size() / 100);
  Vector slopes(hz.size() - apart);
  for (Index k = 0; k < slopes.size(); ++k) {
    double turned = 0;
    for (Index i = k; i < k + apart; ++i)
      turned += std::arg(response.values(i + 1, 0) * std::conj(response.values(i, 0)));
    slopes[k] = -turned / (kTwoPi * (hz[k + apart] - hz[k]) + 1e-300);
  }
  const Index edge = std::max<Index>(1, slopes.size() / 8);
  const double top = Median(slopes.tail(edge));
  std::vector<double> delays;
  for (const double delay_s :
       {Median(slopes),
        IsNarrow(response.frequency_hz) ? (Median(slopes.head(edge)) + top) / 2 : top}) {
    if (response.has_phase && std::abs(delay_s - (delays.empty() ? 0 : delays[0])) > 0.1 * unit_s)
      delays.push_back(delay_s);
  }
  return delays;
}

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
