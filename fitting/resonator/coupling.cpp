#include "fitting/resonator/coupling.h"

#include "fitting/core/findings.h"
#include "fitting/data/traces/cables.h"
#include "spu/base/error.h"

namespace spu {
namespace {

/// A part between two ports has S21 + S11 = 1, and one from both to ground has S21 − S11 = 1.
Coupling PlaceOfPart(const FrequencySweep& sweep, const FrequencySweep::Trace& through) {
  constexpr double kMostOff = 0.1, kClearlyBetter = 0.2, kOfCable = 0.1;
  const auto back = std::ranges::find_if(sweep.traces, [&](const FrequencySweep::Trace& one) {
    return one.quantity == through.quantity && one.to == through.from && one.from == through.from;
  });
  if (back == sweep.traces.end() || !back->has_phase || !through.has_phase ||
      sweep.reference_ohm.size() != 2 || sweep.reference_ohm[0] != sweep.reference_ohm[1])
    return Coupling::kUnstated;
  const auto off = [&](double sign) {
    const ComplexVector one = through.values + sign * back->values;
    const double root = std::sqrt(static_cast<double>(one.size()));
    return std::sqrt(BeyondCable(sweep.frequency_hz, one).rest) +
           (one.array().abs() - 1).matrix().norm() / root +
           kOfCable * std::min(1.0, (one.array() - 1).matrix().norm() / root) / 2;
  };
  const double series = off(1), shunt = off(-1);
  if (std::min(series, shunt) > std::min(kMostOff, kClearlyBetter * std::max(series, shunt)))
    return Coupling::kUnstated;
  return series < shunt ? Coupling::kSeries : Coupling::kShunt;
}

/// The diameter of the main mode's circle, over the response beside it. It is 1 for a dip to
/// nothing. It follows from the zero of the response, which no background that multiplies it can
/// move. A size alone gives only its real part, and only that of the smaller of two circles.
Complex DiameterOf(const BandFit& band, const Vector& values) {
  constexpr int kRounds = 8;
  const double factor = std::exp(std::asinh(1 / (2 * values[1])));
  const ResponseColumns there = band.data->At(values[0] * Eigen::Vector3d(1 / factor, 1, factor));
  const auto parts = band.fit.MainAndRest(there, values);
  const ComplexVector main = Unstacked(parts.first, there.layout),
                      rest = Unstacked(parts.second, there.layout);
  // With x in half widths from the resonance, the mode is a / (1 + jx). In the square of a size it
  // is (a + b x) / (1 + x²), and the noise adds to that.
  const Complex j(0, 1), a = main[1], b = main[2] - main[0];
  const double floor = std::pow(band.fit.noise.Sigmas(0).minCoeff(), 2) / 2;
  Complex zero = 0;
  for (int round = 0; round < kRounds; ++round) {
    const Complex level =
        rest[1] + zero * (rest[2] - rest[0] + zero * (rest[2] + rest[0] - 2.0 * rest[1])) / 2.0;
    zero = there.layout.complex
               ? j * (1.0 + a / level)
               : j * std::sqrt(1.0 + (a - floor) / level - b * b / (4.0 * level * level)) -
                     b / (2.0 * level);
  }
  return 1.0 + j * (there.layout.complex ? zero : j * zero.imag());
}

}  // namespace

SweptPorts::SweptPorts(const FrequencySweep& sweep, int channel, Coupling stated)
    : coupling(stated) {
  constexpr double kUsualPortOhm = 50;
  const FrequencySweep::Trace& trace = sweep.traces[channel];
  if (trace.quantity == FrequencySweep::Quantity::kImpedance) {
    if (stated != Coupling::kUnstated) Refuse("--coupling is not for an impedance");
    one_port = true;
    fixture.kind = Fixture::Kind::kImpedance;
    return;
  }
  const bool scattering = trace.quantity == FrequencySweep::Quantity::kScattering;
  if (scattering && stated == Coupling::kUnstated)
    coupling = trace.to == trace.from ? Coupling::kReflection : PlaceOfPart(sweep, trace);
  may_be_notch = coupling == Coupling::kNotch || coupling == Coupling::kShunt ||
                 coupling == Coupling::kSeries || (scattering && coupling == Coupling::kUnstated);
  one_port = coupling == Coupling::kReflection &&
             (sweep.traces.size() == 1 || sweep.reference_ohm.size() <= 1);
  const double ohm = scattering ? sweep.reference_ohm[trace.from] : kUsualPortOhm;
  // The size of a reflection is the same for a circuit and for its dual.
  if (one_port && scattering && trace.has_phase) fixture = {Fixture::Kind::kReflection, ohm};
  if (coupling == Coupling::kSeries) fixture = {Fixture::Kind::kSeries, ohm};
  if (coupling == Coupling::kShunt) fixture = {Fixture::Kind::kShunt, ohm};
}

void AddQualities(const SweptPorts& ports, const Formula& loaded, const Formula& unloaded,
                  ResonatorEvidence& evidence) {
  evidence.quality_is = ports.one_port ? "unloaded_q" : "loaded_q";
  evidence.derived.push_back({"loaded_q", loaded});
  if (!unloaded) return;
  evidence.derived.push_back({"unloaded_q", unloaded});
  evidence.derived.push_back(
      {"coupling_q", [=](const Vector& at) { return 1 / (1 / loaded(at) - 1 / unloaded(at)); }});
}

void AddQualities(const SweptPorts& ports, const BandFit& band, const Allowances& allowances,
                  ResonatorEvidence& evidence) {
  // Khalil and others, An analysis method for asymmetric resonator transmission, 2012; and Kajfez,
  // Q factor measurements using MATLAB, 2011. A reflection's circle is twice as wide as a notch's.
  const Vector& values = evidence.optimum.values;
  const bool reflection = ports.coupling == Coupling::kReflection,
             has_phase = band.data->response.has_phase;
  const Complex diameter = DiameterOf(band, values);
  const bool known = reflection ? has_phase : ports.may_be_notch && std::abs(1.0 - diameter) < 1;
  const Formula unloaded = [band = std::make_shared<BandFit>(band), reflection](const Vector& at) {
    return at[1] / (1 - DiameterOf(*band, at).real() / (reflection ? 2 : 1));
  };
  AddQualities(
      ports, [](const Vector& at) { return at[1]; }, known ? unloaded : Formula(), evidence);
  if (reflection && !has_phase)
    evidence.fit.findings.push_back({finding::kUndetermined, "",
                                     "a size alone does not tell an over-coupled resonator from an "
                                     "under-coupled one, so it gives only the loaded Q"});
  if (!reflection || !known) return;
  // What a port reflects of its own both tilts the circle and stretches it. Only the tilt shows.
  const double stretch = std::hypot(allowances.Sigma("mismatch", "mismatch", usual::kMismatch),
                                    std::sin(std::arg(diameter)));
  Derived &own = evidence.derived.end()[-2], &of_port = evidence.derived.back();
  own.unseen = {{"mismatch", stretch * std::pow(own.value(values), 2) / of_port.value(values)}};
  of_port.unseen = {{"mismatch", stretch * of_port.value(values)}};
}

}  // namespace spu
