#include "spu/tables/spectra.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

constexpr Index kLeastMirrored = 8;

/// Of a real signal, the two sides are alike. Offsets from a carrier need not be.
bool SidesAreAlike(const SpectrumRows& folded, const Vector& levels) {
  constexpr Index kBinsToBand = 32;
  constexpr double kMostRatio = 4, kMostDecibels = 6;
  const bool decibels = levels.minCoeff() < 0;
  double ours = 0, theirs = 0;
  for (Index i = 0, count = 0; i < std::ssize(folded.rows); ++i) {
    if (folded.mirrors[i] < 0) continue;
    ours += levels[folded.rows[i]] / kBinsToBand;
    theirs += levels[folded.mirrors[i]] / kBinsToBand;
    if (++count % kBinsToBand != 0) continue;
    if (decibels ? std::abs(ours - theirs) > kMostDecibels
                 : std::max(ours, theirs) > kMostRatio * std::min(ours, theirs))
      return false;
    ours = theirs = 0;
  }
  return true;
}

/// The rows from 0 Hz up, each with the row at minus its frequency.
std::optional<SpectrumRows> FoldedAtZero(const SpectrumRows& sorted) {
  const Vector& hz = sorted.frequency_hz;
  const Index negative = (hz.array() < 0).count(), positive = (hz.array() > 0).count();
  if (negative < kLeastMirrored || std::abs(negative - positive) > 1) return std::nullopt;
  const Index zeros = hz.size() - negative - positive;
  const double close = 0.01 * (hz[1] - hz[0]);
  SpectrumRows folded{hz.tail(hz.size() - negative),
                      {sorted.rows.begin() + negative, sorted.rows.end()}};
  for (Index i = 0; i < folded.frequency_hz.size(); ++i) {
    const Index mirror = i < zeros ? -1 : negative - 1 - (i - zeros);
    if (mirror >= 0 && std::abs(hz[mirror] + folded.frequency_hz[i]) > close) return std::nullopt;
    folded.mirrors.push_back(mirror >= 0 ? sorted.rows[mirror] : -1);
  }
  return folded;
}

/// A whole FFT from 0 Hz to the sample rate has its lower half again, backwards, as its upper half.
std::optional<SpectrumRows> FoldedAtHalf(const SpectrumRows& sorted, const Vector& levels) {
  const Index count = sorted.frequency_hz.size(), half = count / 2 + 1;
  if (count < 2 * kLeastMirrored || sorted.frequency_hz[0] != 0 ||
      levels.maxCoeff() == levels.minCoeff())
    return std::nullopt;
  SpectrumRows folded{
      sorted.frequency_hz.head(half), {sorted.rows.begin(), sorted.rows.begin() + half}, {-1}};
  for (Index i = 1; i < half; ++i) {
    const Index mirror = sorted.rows[count - i];
    if (std::abs(levels[mirror] - levels[sorted.rows[i]]) > 1e-4 * std::abs(levels[mirror]))
      return std::nullopt;
    folded.mirrors.push_back(2 * i == count ? -1 : mirror);
  }
  return folded;
}

}  // namespace

Vector SpectrumRows::Gathered(const Vector& densities) const {
  Vector gathered = densities(rows);
  for (Index i = 0; i < std::ssize(mirrors); ++i)
    gathered[i] += mirrors[i] >= 0 ? densities[mirrors[i]] : 0;
  return gathered;
}

std::optional<SpectrumRows> ArrangeSpectrum(const Vector& frequency_hz, const Vector& levels) {
  SpectrumRows sorted{{}, std::vector<Index>(frequency_hz.size())};
  std::iota(sorted.rows.begin(), sorted.rows.end(), 0);
  const auto below = [&](Index a, Index b) { return frequency_hz[a] < frequency_hz[b]; };
  const auto turn = std::is_sorted_until(sorted.rows.begin(), sorted.rows.end(), below);
  if (turn != sorted.rows.end() && frequency_hz[*turn] < 0 && frequency_hz[0] == 0 && *turn > 1) {
    std::rotate(sorted.rows.begin(), turn, sorted.rows.end());
  } else if (turn != sorted.rows.end()) {
    std::reverse(sorted.rows.begin(), sorted.rows.end());
    sorted.note = "the frequencies fall, so the rows are read backwards";
  }
  if (!std::is_sorted(sorted.rows.begin(), sorted.rows.end(), below)) return std::nullopt;
  sorted.frequency_hz = frequency_hz(sorted.rows);
  std::optional<SpectrumRows> folded = FoldedAtZero(sorted);
  if (folded && !SidesAreAlike(*folded, levels)) {
    Refuse(
        "the spectrum is two-sided, but its sides are not alike; if its frequencies are offsets "
        "from a carrier, add the carrier's to them");
  }
  if (!folded) folded = FoldedAtHalf(sorted, levels);
  if (!folded) return sorted;
  folded->note = "the spectrum is two-sided, so its two sides are added";
  return folded;
}

Recording::Spectrum AsDensity(const Matrix& read, const ColumnRoles::Trace& trace,
                              std::optional<double> bandwidth, double ohm) {
  const Measure measure = trace.unit.measure;
  const Eigen::ArrayXd values = read.row(1);
  const double factor = trace.unit.factor;
  Recording::Spectrum spectrum{read.row(0), {}, trace.unit.of_volts && measure != Measure::kDb};
  if (measure >= Measure::kDbv) {
    const bool milliwatts = measure == Measure::kDbm || measure == Measure::kDbmDensity;
    spectrum.density =
        (values * std::log(10.0) / 10).exp() * (milliwatts ? 1e-3 * ohm : factor * factor);
  } else if (measure == Measure::kPowerDensity || measure == Measure::kPowerPerBin) {
    spectrum.density = values * factor;
  } else if (measure == Measure::kAmplitudeDensity || measure == Measure::kVoltage ||
             measure == Measure::kCurrent) {
    spectrum.density = (values * factor * trace.unit.rms_share).square();
  } else {
    Refuse(
        "the heading of '{}' does not tell a power from an amplitude; give --unit V^2/Hz, "
        "V/rtHz, V, dBV or dBm, or for a sweep --unit ohm or --columns",
        Printable(trace.name));
  }
  if (Index row = 0; measure < Measure::kDbv && values.minCoeff(&row) < 0) {
    Refuse("the spectrum is negative at {}; if it is in decibels, give --unit dBV or dBm",
           FormatSi(read(0, row), "Hz"));
  }
  const bool per_bin = measure == Measure::kVoltage || measure == Measure::kCurrent ||
                       measure == Measure::kPowerPerBin || measure == Measure::kDbv ||
                       measure == Measure::kDbm;
  if (per_bin && bandwidth) spectrum.density /= *bandwidth;
  if ((per_bin && !bandwidth) || measure == Measure::kCurrent) spectrum.calibrated = false;
  return spectrum;
}

// The last bin lies at half the rate, or half a bin below that if the segment was odd. At half
// the rate it has no mirror image, and so half the level of its neighbours. If those scatter too
// much to tell, the rate is the rounder of the two.
double RateOfOurSpectrum(const Vector& levels, double last_hz) {
  constexpr int kMostDigits = 9;
  constexpr Index kNeighbours = 8;
  constexpr double kMostScatter = 0.08;
  const double even = 2 * last_hz;
  if (levels.size() <= kNeighbours) return even;
  const double odd = even + last_hz / static_cast<double>(levels.size() - 1);
  const Eigen::ArrayXd top = levels.tail(1 + kNeighbours);
  const Eigen::ArrayXd shares = top / top.head(kNeighbours).mean();
  if ((shares.head(kNeighbours) - 1).square().mean() < kMostScatter * kMostScatter)
    return shares[kNeighbours] < std::sqrt(0.5) ? even : odd;
  const auto digits = [&](double rate) {
    const auto rounded = [&](int count) {
      return ParseNumber(fmt::format("{:.{}g}", rate, count)).value_or(0);
    };
    int count = 1;
    while (count < kMostDigits && std::abs(rounded(count) / rate - 1) > 1e-11) ++count;
    return count;
  };
  return digits(odd) < digits(even) ? odd : even;
}

}  // namespace spu
