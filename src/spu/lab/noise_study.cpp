#include "spu/lab/noise_study.h"

#include <numbers>
#include <set>

#include "spu/board/range.h"
#include "spu/engine/chips.h"
#include "spu/signal/fft.h"
#include "spu/signal/streams.h"
#include "spu/signal/welch.h"

namespace spu {
namespace {

constexpr Index kChips = 1 << 18;
using Chips = Eigen::MatrixX<int8_t>;

int64_t Period(const Eigen::VectorX<int8_t>& chips) {
  for (Index lag = 1; lag <= chips.size() / 2; ++lag) {
    if (std::equal(chips.begin() + lag, chips.end(), chips.begin())) return lag;
  }
  return 0;
}

bool Obeys(const Eigen::VectorX<int8_t>& chips, const ShiftRegister& rule) {
  for (Index first = 0; first < 4096; ++first) {
    bool odd = false;
    for (int tap = 0; tap <= rule.degree; ++tap)
      odd ^= (rule.polynomial >> tap & 1) != 0 && chips[first + tap] > 0;
    if (odd) return false;
  }
  return true;
}

void Correlate(const Matrix& chips, NoiseStudy& study) {
  std::vector<ComplexVector> spectra;
  for (Index cell = 0; cell < chips.rows(); ++cell)
    spectra.push_back(Transform(chips.row(cell).normalized().cast<Complex>()));
  const Eigen::ArrayXd power = spectra[0].tail(chips.cols() - 1).cwiseAbs2();
  study.periodogram_scatter = std::sqrt((power / power.mean() - 1).square().mean());
  for (size_t a = 0; a < spectra.size(); ++a) {
    for (size_t b = 0; b < a; ++b) {
      const Vector lagged =
          Transform(spectra[a].cwiseProduct(spectra[b].conjugate())).cwiseAbs() / chips.cols();
      Index lag = 0;
      const double most = lagged.maxCoeff(&lag);
      lag = std::min(lag, chips.cols() - lag);
      study.correlation = std::max(study.correlation, lagged[0]);
      if (most > study.lagged_correlation + 1e-9 ||
          (most > study.lagged_correlation - 1e-9 && lag < study.lag_chips))
        study.lag_chips = lag;
      study.lagged_correlation = std::max(study.lagged_correlation, most);
    }
  }
}

}  // namespace

NoiseStudy StudyNoise(const Device& device, double level, uint64_t seed) {
  device.Validate();
  if (!device.noise_source) Refuse("the device has no noise_source");
  // A circuit's sources are volts or amperes of any size, so its chips are shown at a size of 1.
  const size_t sources =
      device.circuit ? std::max<size_t>(1, device.circuit->sources.size()) : device.cells.size();
  Range{1e-3, 1}.Check(level, "the level");
  const NoiseSource& source = *device.noise_source;
  const auto make = [&](double gate) {
    Chips chips(sources, kChips);
    ChipSource(source, std::vector(sources, gate), seed, 0).Fill(0, kChips, chips.data());
    return chips;
  };
  const Chips open = make(1), gated = make(level);
  NoiseStudy study{kChips, Period(open.row(0)), Obeys(open.row(0), RegistersOf(source)[0])};
  study.chip_values = static_cast<int>(std::set(gated.row(0).begin(), gated.row(0).end()).size());
  Correlate(gated
                .topLeftCorner(std::min<Index>(8, gated.rows()),
                               study.period_chips > 0 ? study.period_chips : kChips)
                .cast<double>(),
            study);

  const double keep =
      std::exp(-2 * std::numbers::pi * (device.circuit ? source.filter_hz : device.FilterHz(0)) /
               source.clock_hz);
  const double chip_a =
      device.circuit
          ? 1
          : std::sqrt(2 * std::max(device.cells[0].kappa0_a2_per_hz, 1e-40) * source.clock_hz);
  study.currents.resize(kChips);
  double current = 0;
  for (Index i = 0; i < kChips; ++i)
    study.currents[i] = current = keep * current + (1 - keep) * chip_a * gated(0, i);
  const Eigen::ArrayXd squares = (study.currents.array() - study.currents.mean()).square();
  study.excess_kurtosis = squares.square().mean() / std::pow(squares.mean(), 2) - 3;
  const Spectra spectra = Welch(StreamOf(study.currents.transpose()), source.clock_hz,
                                {.segment = 256, .offsets_v = {0.0}});
  study.frequency_hz = Vector::LinSpaced(127, spectra.Frequency(1), spectra.Frequency(127));
  study.density = spectra.power.col(0).segment(1, 127);
  return study;
}

}  // namespace spu
