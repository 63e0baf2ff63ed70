#include "fitting/data/traces/distortion.h"

#include <bit>
#include "fitting/core/findings.h"
#include "fitting/core/uncertainty.h"
#include "fitting/data/traces/decay_distortion.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/linalg/dense.h"
#include "spu/signal/fft.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

using Samples = Eigen::ArrayXd;

/// The samples before, and with a drive also those of that on both sides, as it is band-limited.
constexpr Index kLags = 8, kDriveLags = 10;
/// The products of two and of three of the last two samples; and the square and the cube of a
/// readout.
constexpr Index kProducts = 7, kBends = 2;
constexpr Index kScoreBlocks = 128, kLeastToTest = 2048;
/// All waveforms together are tested on so many samples, but each on at least the second number.
constexpr int64_t kTestedSamples = 1 << 18, kLeastTested = 1 << 15;
/// A waveform is straightened up to so many samples.
constexpr int64_t kStraightenedValues = 1 << 21;
/// No circuit and no simulator is more linear than this.
constexpr double kLeastShare = 1e-3;
/// The chance that a linear recording is called distorted.
constexpr double kFalseDistortion = 5e-4;

/// An ADC bends a signal that is only a few of its steps large, or that reaches its limits. Fits
/// allow for both.
bool ShowsTheAdc(const Samples& y) {
  constexpr double kFewSteps = 4;
  constexpr Index kClipped = 4;
  const Samples moves = (y.tail(y.size() - 1) - y.head(y.size() - 1)).abs();
  return (moves > 0).select(moves, 1e300).minCoeff() * kFewSteps > 1 ||
         (y == y.maxCoeff()).count() + (y == y.minCoeff()).count() >
             2 * kClipped + y.size() / 10000;
}

double Rms(const Samples& values) { return std::sqrt((values - values.mean()).square().mean()); }
Samples Standardized(const Samples& values) {
  return values.size() == 0 ? values : (values - values.mean()) / (Rms(values) + 1e-300);
}

/// The Kullback–Leibler divergence of standardized values from a Gaussian, beyond chance, in bins
/// that a Gaussian fills alike.
double Negentropy(const Samples& values) {
  constexpr Index kBins = 32;
  const auto count = static_cast<double>(values.size());
  Samples shares = Samples::Constant(kBins, 1e-300);
  for (const double one : values)
    shares[std::min(kBins - 1, static_cast<Index>(kBins * std::erfc(one / std::numbers::sqrt2) /
                                                  2))] += 1 / count;
  return (shares * (kBins * shares).log()).sum() - (kBins - 3) / (2 * count);
}

/// Noise with a tone in it is not Gaussian, and would pass for distorted.
bool HasLoudTones(const Samples& y) {
  constexpr Index kNeighbours = 64, kLongest = 1 << 16;
  constexpr double kTimesNeighbours = 30, kLoudShare = 0.005;
  const auto size =
      static_cast<Index>(std::bit_floor(static_cast<uint64_t>(std::min(kLongest, y.size()))));
  const Samples window = Samples::LinSpaced(size, 0, std::numbers::pi).sin().square();
  const Samples powers =
      Transform((window * y.head(size)).cast<Complex>()).head(size / 2).cwiseAbs2();
  double of_tones = 0;
  // A slow well has a peak at 0 Hz, which is no tone.
  for (Index first = 0; first < powers.size(); first += kNeighbours) {
    const auto some = powers.segment(first, kNeighbours);
    const auto own = some.tail(first == 0 ? kNeighbours * 3 / 4 : kNeighbours);
    of_tones += (own > kTimesNeighbours * Median(some)).select(own, 0).sum();
  }
  return of_tones > kLoudShare * powers.sum();
}

class Regression {
 public:
  Regression(const Samples& y, const Samples& u)
      : y_(y),
        u_(u),
        first_(std::max(kLags, kDriveLags)),
        count_(y.size() - 2 * first_),
        linear_(1 + kLags + (u.size() > 0 ? 2 * kDriveLags + 1 : 0)) {
    const Index length = count_ / kScoreBlocks;
    Matrix products = Matrix::Zero(linear_ + 1, linear_ + 1);
    for (Index b = 0; b < kScoreBlocks; ++b)
      products += Gram(Rows(first_ + b * length, length, false));
    plain_ = Regressed(products, linear_);
    variance_ = std::max(
        1e-24, (products(linear_, linear_) - products.col(linear_).head(linear_).dot(plain_)) /
                   static_cast<double>(kScoreBlocks * length));
    products_.setZero(linear_ + kProducts + kBends + 1, linear_ + kProducts + kBends + 1);
    scores_.resize(kScoreBlocks, linear_ + kProducts + kBends);
    for (Index b = 0; b < kScoreBlocks; ++b) {
      const Matrix rows = Rows(first_ + b * length, length, true);
      products_ += Gram(rows);
      const Vector residuals = rows.rightCols(1) - rows.leftCols(linear_) * plain_;
      scores_.row(b) = residuals.transpose() * rows.leftCols(scores_.cols()) / variance_;
      // A bend of the readout also stretches the scale on which a density is counted.
      const auto own = y.segment(first_ + b * length, length);
      scores_.row(b).tail(kBends) -=
          Eigen::RowVector2d(2 * own.sum(), 3 * (own.square() - 1).sum());
      stretches_ += Eigen::Vector2d(4 * own.square().sum(), 9 * (own.square() - 1).square().sum());
    }
  }

  struct Test {
    double p_value = 1, gain = 0;
    Vector weights;
  };

  /// The scatter of the blocks' scores gives the p-value, so that no model of the noise is needed.
  Test Of(bool readout) const {
    const Index first = linear_ + (readout ? kProducts : 0), count = readout ? kBends : kProducts;
    Matrix linear = products_.topLeftCorner(linear_, linear_);
    linear.diagonal() *= 1 + 1e-11;
    const Matrix crossed = products_.block(0, first, linear_, count),
                 mimics = Solve(linear, crossed);
    const Matrix scores = scores_.middleCols(first, count) - scores_.leftCols(linear_) * mimics;
    const Vector sum = scores.colwise().sum();
    Matrix information =
               (products_.block(first, first, count, count) - crossed.transpose() * mimics) /
               variance_,
           scatter = Gram(scores);
    if (readout) information.diagonal() += stretches_;
    for (Matrix* one : {&information, &scatter})
      one->diagonal().array() += 1e-9 * one->diagonal().maxCoeff() + 1e-300;
    const Vector weights = Solve(information, sum);
    return {ChiSquaredTail(sum.dot(Vector(Solve(scatter, sum))), static_cast<double>(count)),
            sum.dot(weights) / 2, weights};
  }

  /// Whether a gain is more than a linear circuit could show under a drive that is not Gaussian,
  /// such as chips. That is bounded by how far what the regression leaves is from a Gaussian.
  bool BeyondTheDrive(double gain) const {
    constexpr Index kLookedAt = 1 << 16;
    constexpr double kTimesNegentropy = 2, kSurelyBeyond = 0.5, kFarFromGaussian = 0.1;
    const double share = 2 * gain / static_cast<double>(count_);
    // Under a step or under chips, the best linear prediction itself changes with the signal.
    if (share > kSurelyBeyond || (u_.size() > 0 && Negentropy(u_) > kFarFromGaussian))
      return share > kSurelyBeyond;
    const Matrix rows = Rows(first_, std::min(kLookedAt, count_), true);
    const Samples left = Standardized(rows.rightCols(1) -
                                      rows.leftCols(linear_ + kProducts) * WeightsWithProducts());
    return share > kTimesNegentropy * Negentropy(left);
  }

  /// What the products of the last samples have added to a waveform, as the linear part passes it
  /// on.
  Samples AddedByCircuit(const Samples& y) const {
    const Vector weights = WeightsWithProducts();
    Samples added = Samples::Zero(y.size());
    added.tail(y.size() - 2) =
        Products(y.segment(1, y.size() - 2), y.head(y.size() - 2)) * weights.tail(kProducts);
    for (Index t = kLags; t < y.size(); ++t)
      added[t] += added.segment(t - kLags, kLags).reverse().matrix().dot(weights.segment(1, kLags));
    return added;
  }

 private:
  Vector WeightsWithProducts() const {
    std::vector<int> columns = Indices(static_cast<int>(linear_ + kProducts));
    columns.push_back(static_cast<int>(products_.cols()) - 1);
    return Regressed(products_(columns, columns), linear_ + kProducts);
  }

  static Matrix Products(const Samples& a, const Samples& b) {
    return (Matrix(a.size(), kProducts) << a * a, a * b, b * b, a * a * a, a * a * b, a * b * b,
            b * b * b)
        .finished();
  }

  static Vector Regressed(const Matrix& products, Index count) {
    Matrix given = products.topLeftCorner(count, count);
    given.diagonal() *= 1 + 1e-11;
    return Solve(given, products.col(count).head(count));
  }

  /// The last column is the sample itself.
  Matrix Rows(Index first, Index count, bool all) const {
    Matrix rows(count, linear_ + 1 + (all ? kProducts + kBends : 0));
    rows.col(0).setOnes();
    for (Index lag = 1; lag <= kLags; ++lag) rows.col(lag) = y_.segment(first - lag, count);
    for (Index k = 1 + kLags; k < linear_; ++k)
      rows.col(k) = u_.segment(first + k - 1 - kLags - kDriveLags, count);
    rows.rightCols(1) = y_.segment(first, count);
    if (!all) return rows;
    rows.middleCols(linear_, kProducts) = Products(rows.col(1), rows.col(2));
    const Samples near = y_.segment(first - kLags, count + kLags);
    const Matrix bends =
        (Matrix(near.size(), kBends) << near.square(), near.cube() - 3 * near).finished();
    auto filtered = rows.middleCols(linear_ + kProducts, kBends);
    filtered = bends.bottomRows(count);
    for (Index lag = 1; lag <= kLags; ++lag)
      filtered -= plain_[lag] * bends.middleRows(kLags - lag, count);
    return rows;
  }

  const Samples &y_, &u_;
  Index first_, count_, linear_;
  Vector plain_, stretches_ = Vector::Zero(kBends);
  double variance_ = 0;
  Matrix products_, scores_;
};

}  // namespace

std::optional<Distortion> FindDistortion(const Vector& volts, const Vector& drive, double level) {
  // The circuit's bend has more numbers, so the readout's is the likelier with this share of its
  // gain.
  constexpr double kOfReadout = 0.9, kWildShare = 3;
  if (volts.size() < kLeastToTest) return std::nullopt;
  const Samples y = Standardized(volts), u = Standardized(drive);
  if (ShowsTheAdc(y)) return std::nullopt;
  const Regression regression(y, u);
  const Regression::Test circuit = regression.Of(false), readout = regression.Of(true);
  Distortion found{2 * std::min(circuit.p_value, readout.p_value), 1,
                   readout.gain - kOfReadout * circuit.gain + policy::kClearGain / 2};
  if (!(found.p_value < level) || !regression.BeyondTheDrive(std::max(circuit.gain, readout.gain)))
    return std::nullopt;
  if (u.size() == 0 && HasLoudTones(y)) return std::nullopt;
  const Samples added =
      found.for_readout > 0
          ? Samples(readout.weights[0] * y.square() + readout.weights[1] * y.cube())
          : regression.AddedByCircuit(y);
  if (!(Rms(added) < kWildShare)) return found;
  found.share = std::min(1.0, Rms(added));
  found.straightened = volts.array() - Rms(volts) * (added - added.mean());
  return found.share > kLeastShare ? std::optional(found) : std::nullopt;
}

Nonlinearity::Nonlinearity(std::vector<Run> all_runs, std::vector<Measurement> all_measurements,
                           const std::vector<std::vector<int>>& channels,
                           const std::vector<std::string>& names_in_runs, const DrivesOf& drives)
    : runs(std::move(all_runs)), measurements(std::move(all_measurements)) {
  for (const std::vector<int>& some : channels) tests_ += std::ssize(some);
  for (const Run& run : runs) tests_ += std::ssize(run.captures) * std::ssize(names_in_runs);
  int64_t left = kTestedSamples / kLeastTested;
  for (size_t m = 0; m < measurements.size(); ++m) {
    Recording& recording = measurements[m].recording;
    if (channels[m].empty()) continue;
    std::map<int, std::string> named;
    for (const int channel : channels[m])
      named[channel] = Printable(recording.channels[channel].name);
    Recording::Waveform waveform = recording.waveform();
    const auto recorded = [input = measurements[m].taken.input](const Matrix& volts) {
      return input ? Matrix(volts.row(*input).replicate(volts.rows(), 1)) : Matrix();
    };
    if (const auto straight = Examine(waveform.stream, waveform.samples, named, recorded)) {
      waveform.stream = *straight;
      recording.waveform = [waveform] { return waveform; };
    }
  }
  for (Run& run : runs) {
    for (Capture& capture : run.captures) {
      // The first captures stand for all, unless they are distorted.
      if (capture.left_out || (left <= 0 && worst_.share == 0)) continue;
      std::map<int, std::string> named;
      for (const int channel : capture.channels.empty()
                                   ? Indices(static_cast<int>(names_in_runs.size()))
                                   : capture.channels)
        named.emplace(static_cast<int>(named.size()), names_in_runs[channel]);
      left -= std::ssize(named);
      if (const auto straight =
              Examine(capture.stream, capture.samples, named, [&](const Matrix& volts) {
                return drives ? drives(capture, volts.cols()) : Matrix();
              }))
        capture.stream = *straight;
    }
  }
}

std::optional<SampleStream> Nonlinearity::Examine(
    const SampleStream& stream, int64_t& samples, const std::map<int, std::string>& channels,
    const std::function<Matrix(const Matrix&)>& drives_of) {
  const auto distortions = [&](const Matrix& volts, double level) {
    const Matrix drives = drives_of(volts);
    std::map<int, Distortion> all;
    for (const auto& entry : channels) {
      const auto one = UnlessFails([&] {
        return FindDistortion(volts.row(entry.first),
                              drives.size() > 0 ? Vector(drives.row(entry.first)) : Vector(),
                              level);
      });
      if (one && *one) all[entry.first] = **one;
    }
    return all;
  };
  const Matrix first = FirstVolts(stream, std::max(kLeastTested, kTestedSamples / tests_));
  const double level = kFalseDistortion / static_cast<double>(tests_);
  std::map<int, Distortion> found = distortions(first, level);
  if (found.empty()) return std::nullopt;
  Matrix volts = first;
  if (first.cols() < samples)
    found = distortions(
        volts = FirstVolts(stream, std::max(first.cols(), kStraightenedValues / first.rows())),
        level);
  for (auto& [channel, one] : found) {
    straightened_ &= one.straightened.size() > 0;
    for_readout_ += one.for_readout;
    if (one.straightened.size() > 0) volts.row(channel) = std::exchange(one.straightened, {});
    if (one.share > worst_.share)
      std::tie(worst_, worst_name_) = std::tie(one, channels.at(channel));
  }
  samples = volts.cols();
  return StreamOf(std::move(volts));
}

void Nonlinearity::ExamineDecay(const std::vector<FittedTrace>& traces) {
  const auto rings = [](const FittedTrace& one) { return one.against_time && !one.driven; };
  const auto may_ring = [&](const Measurement& one) {
    return one.recording.kind == RecordingKind::kWaveform &&
           (one.Stated() == ResponseKind::kRingdown || measurements.size() == 1);
  };
  if (std::ranges::count_if(traces, rings) != 1 ||
      std::ranges::count_if(measurements, may_ring) != 1)
    return;
  const FittedTrace& trace = *std::ranges::find_if(traces, rings);
  const std::optional<Distortion> found = FindDecayDistortion(trace, kFalseDistortion);
  if (!found) return;
  std::tie(worst_, worst_name_) = std::tie(*found, trace.name);
  straightened_ &= found->straightened.size() > 0;
  Measurement& measurement = *std::ranges::find_if(measurements, may_ring);
  measurement.taken.response = ResponseKind::kRingdown;
  measurement.recording.waveform =
      [waveform = Recording::Waveform{
           1 / (trace.axis[1] - trace.axis[0]), found->straightened.size(),
           StreamOf(Matrix(found->straightened.transpose().replicate(
               std::ssize(measurement.recording.channels), 1)))}] { return waveform; };
}

Finding Nonlinearity::AsFinding() const {
  return {finding::kNonlinear,
          worst_name_,
          fmt::format(
              "the waveform is not that of a linear circuit: {} is distortion",
              worst_.share < 1 ? "about " + FormatPercent(worst_.share) + " of it" : "much of it"),
          OfReadout() ? "a readout that bends, more than the circuit"
                      : "an element of the circuit that bends, more than the readout",
          {},
          worst_.share};
}

Finding Nonlinearity::AllowFor(const std::vector<Estimate*>& values,
                               const std::function<std::vector<Estimate>()>& refit) const {
  Finding found = AsFinding();
  const auto small = straightened_ ? UnlessFails(refit) : std::nullopt;
  // Beyond this share, the straightened waveform is too rough to clear any value.
  constexpr double kMostStraightened = 0.3;
  found.size = !small || small->empty() ? 1 : worst_.share > kMostStraightened ? worst_.share : 0;
  std::string moves = "it cannot be told how far that moves the values";
  double most = 0;
  for (Estimate* own : small ? values : std::vector<Estimate*>()) {
    const auto other = std::ranges::find(*small, own->name, &Estimate::name);
    if (other == small->end() || own->value == 0 || own->sigma == 0) continue;
    const double moved = other->value - own->value, share = std::abs(moved / own->value);
    const bool counts = own->name.find("floor") == std::string::npos &&
                        share * std::abs(own->value) > own->Statistical() &&
                        own->sigma < std::abs(own->value) / 2;
    if (counts && std::abs(moved) > own->sigma) found.size = std::max(*found.size, share);
    if (counts && share > most)
      moves = fmt::format("at small signals {} would be about {} {}, which the sigmas allow for",
                          own->name, FormatPercent(most = share),
                          moved / own->value > 0 ? "higher" : "lower");
    *own = WithContribution(*own, finding::kNonlinear, moved);
  }
  found.message += "; " + (most == 0 && found.size == 0 ? "that hardly moves the values" : moves);
  return found;
}

}  // namespace spu
