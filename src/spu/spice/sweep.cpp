#include "spu/spice/sweep.h"

#include <numbers>

#include "spu/base/error.h"
#include "spu/signal/fft.h"
#include "spu/spice/lean_netlist.h"

namespace spu {
namespace {

constexpr double kPi = std::numbers::pi;

/// Cubic in the logarithm of the frequency. Above the sweep a cell is its capacitor, or its ESR.
void Interpolate(const ImpedanceSweep& sweep, double hz, ComplexMatrix& impedance) {
  const Index last = sweep.frequency_hz.size() - 1;
  const double place = std::log(std::abs(hz) / sweep.frequency_hz[0]) /
                       std::log(sweep.frequency_hz[last] / sweep.frequency_hz[0]) *
                       static_cast<double>(last);
  auto flat = impedance.reshaped();
  if (place <= 0) {
    flat = sweep.impedance.col(0).real().cast<Complex>() +
           Complex(0, std::abs(hz) / sweep.frequency_hz[0]) * sweep.impedance.col(0).imag();
  } else if (place >= static_cast<double>(last)) {
    flat = sweep.impedance.col(last) * (sweep.frequency_hz[last] / std::abs(hz));
  } else {
    const Index first = std::clamp<Index>(static_cast<Index>(place) - 1, 0, last - 3);
    const double t = place - static_cast<double>(first);
    flat = sweep.impedance.col(first) * ((1 - t) * (t - 2) * (t - 3) / 6) +
           sweep.impedance.col(first + 1) * (t * (t - 2) * (t - 3) / 2) +
           sweep.impedance.col(first + 2) * (t * (1 - t) * (t - 3) / 2) +
           sweep.impedance.col(first + 3) * (t * (t - 1) * (t - 2) / 6);
  }
  if (hz < 0) impedance = impedance.conjugate();
}

/// The worst relative error of Interpolate, from fourth differences.
double InterpolationError(const ImpedanceSweep& sweep) {
  const auto from = [&](Index first) {
    return sweep.impedance.middleCols(first, sweep.impedance.cols() - 4);
  };
  const ComplexMatrix fourth = from(0) - 4 * from(1) + 6 * from(2) - 4 * from(3) + from(4);
  return 3.0 / 128 * fourth.colwise().norm().cwiseQuotient(from(2).colwise().norm()).maxCoeff();
}

/// White noise's aliases, summed. Far out their power falls as 1/f², which gives the tail.
ComplexMatrix FoldExactly(const Circuit& circuit, const ImpedanceSweep& sweep, double cycles) {
  constexpr int kAliases = 64;
  const Index ports = std::ssize(circuit.ports);
  ComplexMatrix sum = ComplexMatrix::Zero(ports, ports), gain = sum;
  for (int alias = -kAliases; alias < kAliases; ++alias) {
    const double at = cycles + alias + 1e-9;
    const bool outermost = alias == -kAliases || alias == kAliases - 1;
    const double weight = 1 + (outermost ? at * at / (std::abs(at) + 0.5) : 0);
    Interpolate(sweep, at * circuit.sample_rate_hz, gain);
    for (Index port = 0; port < ports; ++port) {
      const Port& source = circuit.ports[port];
      gain.col(port) *=
          std::sqrt(2 * weight * source.kappa0_a2_per_hz * source.level * circuit.sample_rate_hz);
    }
    sum.noalias() += gain.lazyProduct(gain.adjoint());
  }
  return sum;
}

/// The trapezoid rule with `steps` to a sample has a finite number of aliases, each the circuit at
/// a warped frequency. With many steps that nears the exact process, which serves for held chips.
class Folder {
 public:
  Folder(const Circuit& circuit, const ImpedanceSweep& sweep, int steps)
      : circuit_(circuit),
        sweep_(sweep),
        steps_(steps),
        ports_(std::ssize(circuit.ports)),
        gain_(ports_, ports_),
        chips_(circuit.noise_source ? circuit.chips_per_sample : 0) {}

  /// The transform of the autocovariance at so many cycles a sample.
  ComplexMatrix At(double cycles) {
    const double rate = circuit_.sample_rate_hz;
    ComplexMatrix sum = ComplexMatrix::Zero(ports_, ports_);
    std::vector<ComplexMatrix> of_chip(chips_, sum);
    for (int alias = 0; alias < steps_; ++alias) {
      // Half a step's phase. Just off the rule's pole at half its own rate, the gain is its limit.
      const double angle = kPi * (cycles + alias) / steps_ + 1e-9;
      const double hz = std::tan(angle) * steps_ * rate / kPi;
      Interpolate(sweep_, hz, gain_);
      for (Index port = 0; port < ports_; ++port) {
        const Port& source = circuit_.ports[port];
        gain_.col(port) *=
            std::sqrt(2 * source.kappa0_a2_per_hz * source.level * rate) / std::cos(angle);
      }
      if (!circuit_.noise_source) {
        sum.noalias() += gain_.lazyProduct(gain_.adjoint());
        continue;
      }
      // A chip is held for several steps, so its aliases add as amplitudes.
      const int hold = steps_ / chips_;
      const Complex held = std::sin(hold * angle) / (hold * std::sin(angle)) /
                           Complex(1, hz / circuit_.noise_source->filter_hz) /
                           std::sqrt(static_cast<double>(chips_));
      for (int chip = 0; chip < chips_; ++chip)
        of_chip[chip] += gain_ * (held * std::polar(1.0, angle * hold * (2 * chip + 1)));
    }
    for (const ComplexMatrix& gain : of_chip) sum.noalias() += gain.lazyProduct(gain.adjoint());
    return sum;
  }

 private:
  const Circuit& circuit_;
  const ImpedanceSweep& sweep_;
  int steps_;
  Index ports_;
  ComplexMatrix gain_;
  int chips_;
};

}  // namespace

ImpedanceSweep SweepImpedance(SpiceWorkers& workers, const Circuit& circuit, double first_hz,
                              double last_hz, int per_decade) {
  const Index ports = std::ssize(circuit.ports), width = 1 + 2 * ports * ports;
  std::string nets;
  for (Index i = 0; i < ports * ports; ++i) nets += fmt::format("c{}p{} ", i / ports, i % ports);
  protocol::Request job;
  job.per_decade = per_decade;
  job.first_hz = first_hz;
  job.last_hz = last_hz;
  const std::vector<double> values = workers.Run(job, ImpedanceDeck(circuit), nets);
  const Eigen::Map<const Matrix> rows(values.data(), width, std::ssize(values) / width);
  if (rows.cols() < 5 || !rows.allFinite()) Fail("ngspice gave no finite impedance");
  ImpedanceSweep sweep{rows.row(0), ComplexMatrix(ports * ports, rows.cols())};
  sweep.impedance.real() = rows(Eigen::seqN(1, ports * ports, 2), Eigen::all);
  sweep.impedance.imag() = rows(Eigen::seqN(2, ports * ports, 2), Eigen::all);
  return sweep;
}

Matrix SpiceAutocovariance(SpiceWorkers& workers, const Circuit& circuit, int lags,
                           int trapezoid_steps) {
  const int chips = circuit.chips_per_sample;
  const int steps = trapezoid_steps > 0 ? trapezoid_steps : (128 + chips - 1) / chips * chips;
  const double rate = circuit.sample_rate_hz;
  ImpedanceSweep sweep;
  for (int per_decade = 128; per_decade == 128 || InterpolationError(sweep) > 2e-4;
       per_decade *= 3) {
    if (per_decade > 100'000) Fail("a resonance is too sharp for ngspice's sweep to resolve");
    sweep = SweepImpedance(workers, circuit, rate / 1000, rate * 100, per_decade);
  }
  Folder folder(circuit, sweep, steps);
  const Index ports = std::ssize(circuit.ports), size = 2 * static_cast<Index>(lags);
  ComplexMatrix spectrum(size, ports * ports);
  for (Index bin = 0; bin <= lags; ++bin) {
    const double cycles = static_cast<double>(bin) / static_cast<double>(size);
    const bool exact = trapezoid_steps <= 0 && !circuit.noise_source;
    spectrum.row(bin) =
        (exact ? FoldExactly(circuit, sweep, cycles) : folder.At(cycles)).reshaped();
    if (bin > 0 && bin < lags) spectrum.row(size - bin) = spectrum.row(bin).conjugate();
  }
  Matrix autocovariance(ports * ports, lags);
  for (Index entry = 0; entry < ports * ports; ++entry) {
    autocovariance.row(entry) =
        Transform(spectrum.col(entry).conjugate()).real().head(lags) / static_cast<double>(size);
  }
  return autocovariance.reshaped(ports, ports * lags);
}

}  // namespace spu
