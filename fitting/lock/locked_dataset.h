#pragma once

#include <optional>
#include <vector>

#include "fitting/core/dataset.h"
#include "fitting/lock/correlator.h"
#include "fitting/lock/lock.h"
#include "spu/circuit/pulses.h"
#include "spu/system/system.h"

namespace spu {

struct PulseRoute;

/// The pulses from every source to every channel in one locked capture: one term of the likelihood.
///
/// Their taps are held as cosine coefficients, whose errors are nearly independent even where the
/// readout's noise is coloured. The likelihood is then a weighted sum of squares.
class LockedDataset : public Dataset, public Condition {
 public:
  /// What the dataset's own unknowns are, each in chips: none, the time of the capture's start, or
  /// that time for each source apart.
  enum class Timing { kKnown, kStart, kEachSource };

  struct Layout {
    CaptureLock lock;
    /// Chips in a sample, and how many samples are used.
    double ratio = 1;
    int64_t samples = 0;
    /// A pulse is followed until what is left of it adds less than this variance to each channel.
    std::vector<double> negligible;
    Timing timing = Timing::kKnown;
    /// The edges between the bands into which the term is split, and the bands to leave out.
    std::vector<double> edges_hz;
    std::vector<Band> excluded;
    /// For the spectra of the residuals.
    int segment = 0;
    /// The highest frequency at which the pulses turn much.
    double fastest_hz = 0;
    /// What is left of a pulse may also be this share of its channel's variance.
    double faintest_share = 0;
    /// Whether another pass is sure to follow, so that the pulses need be less exact.
    bool preliminary = false;
    /// Of its channels, if they have any.
    std::vector<Bend> bends;
  };

  /// A source of chips. Sources whose lags are so close that their pulses overlap share one stream.
  struct Member {
    int source = 0;
    /// The channel that shows it best.
    int channel = 0;
    int stream = 0;
    /// How many chips later than the stream it plays them.
    Index behind = 0;
    /// Its polarity, times the share of the chips that its gate passes.
    double factor = 1;
  };

  /// Lays the dataset out for a device that is about right. It then holds that device's own pulses.
  /// Throws NoLock if they ring for too long.
  LockedDataset(Condition condition, const Sequence& sequence, const Layout& layout,
                const Device& device);

  /// Replaces them by the capture's, and returns the rest of what that pass found. Without
  /// `predict`, the device's pulses are not taken off first.
  Correlated Measure(const SampleStream& stream, const Sequence& sequence, bool predict,
                     std::vector<double> tones);
  /// For a capture that is only planned: the variance of each channel's white noise.
  void Expect(const std::vector<double>& floors);
  /// Allows for a model that is not exact: no number is taken as known so well that a channel's
  /// signal would have more than this sum of squares.
  void Temper(double most_squares);

  std::vector<ParameterKey> DependsOn(const State& state) const override;
  std::vector<Unknown> OwnUnknowns(const State& state) const override;
  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override;
  double ExpectedCost() const override;
  Residuals Check(const State& state, const Term& term) const override;

  /// The values of its own unknowns.
  Vector Shifts(const State& state) const;

  const std::vector<Member>& Members() const { return members_; }
  const Correlation& Job() const { return job_; }
  /// The sum of the squares of all that was measured, in sigmas.
  double SignalSquares() const;
  /// The chips within which the pulses die away.
  Index Memory() const { return memory_; }
  /// The transform of a pulse's mean over each chip, in volts, at evenly spaced frequencies.
  struct Transformed {
    Vector frequency_hz, sigma;
    ComplexVector measured, model;
  };
  /// `residuals` are those of this dataset's Term.
  Transformed InFrequency(Index position, int stream, const Matrix& residuals,
                          double clock_hz) const;

 private:
  /// For a channel, by its position: the variance that noise gives each row's residual, and the sum
  /// of the squares of the measured numbers in sigmas.
  Vector NoiseShares(Index position) const;
  double SignalSquares(Index position) const;

  Model ModelFor(const State& state) const;
  ParameterKey StartKey(Index which) const { return OwnKey(OwnKind::kStart, capture, which); }
  void FindMemory(const Matrix& waves, const Layout& layout);
  void FindStreams(const Sequence& sequence, const CaptureLock& lock);
  void FindBands(const Layout& layout, const Device& device);
  /// One for each number of chips by which a source is behind its stream.
  std::vector<PulseRoute> RoutesOf(const Model& model, Index position, double shift = 0) const;
  /// One channel's coefficients, with a column for each stream.
  Matrix Modelled(const Matrix& waves, const std::vector<PulseRoute>& routes, Index position) const;
  /// Between the coefficients of some pulses, and their taps as Correlation has them.
  Matrix ToTaps(const Matrix& coefficients) const;
  Matrix ToCoefficients(const Matrix& taps) const;
  void DiscountForRounding(Index position, double noise);
  /// The rows' weights for each stream of a channel.
  Matrix WeightsOfStreams(Index position) const;
  void Weigh(Index position, const Vector& covariances);

  std::vector<Member> members_;
  Correlation job_;
  Index memory_ = 0;
  Timing timing_;
  std::optional<PulseRule> rule_;
  /// The first cosine of each band, and the end of the last; and whether each cosine counts.
  std::vector<Index> edges_;
  Vector counted_;
  /// For each channel, a column for each stream. Row k · orders + p is cosine k of polynomial p.
  std::vector<Matrix> measured_;
  /// One over the sigma of each row, with a column for each channel.
  Matrix weights_;
  /// The same before Temper, or empty without it.
  Matrix untempered_;
  /// Streams × channels: a factor on those weights, below 1 where rounding bends a pulse.
  Matrix trust_;
  /// Of the ADC; 0 without one.
  double volts_per_code_;
};

}  // namespace spu
