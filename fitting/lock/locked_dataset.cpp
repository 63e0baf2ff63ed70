#include "fitting/lock/locked_dataset.h"

#include <algorithm>
#include <bit>
#include <map>

#include "fitting/core/findings.h"
#include "fitting/lock/pulse_slopes.h"
#include "spu/base/limits.h"
#include "spu/base/pi.h"
#include "spu/board/flaws.h"
#include "spu/linalg/dense.h"
#include "spu/readout/rounding.h"
#include "spu/signal/fft.h"
#include "spu/system/lowering.h"
#include "spu/tables/dialect.h"

namespace spu {
namespace {

/// What is left of a pulse may never be more than this share of the channels' variance.
constexpr double kLargestTail = 1e-2;

/// Up to a number with three significant bits, so that few sizes of the cosine transform are
/// needed.
Index RoundedUp(Index taps) {
  const auto step = static_cast<Index>(std::max<uint64_t>(1, std::bit_floor<uint64_t>(taps) / 8));
  return (taps + step - 1) / step * step;
}

}  // namespace

LockedDataset::LockedDataset(Condition condition, const Sequence& sequence, const Layout& layout,
                             const Device& device)
    : Condition(std::move(condition)),
      timing_(layout.timing),
      volts_per_code_(device.adc ? device.adc->VoltsPerCode() : 0) {
  for (const SourceLock& source : layout.lock.sources)
    members_.push_back({source.source, source.channel, 0, 0, source.polarity * source.level});
  const Model model = ModelFor({SystemOf(device)});
  NodalResponse response(model, {}, {});
  rule_.emplace(response, trapezoid_steps / model.chips_per_frame,
                layout.preliminary ? PulseRule::kRough : PulseRule::kWhileItLasts);
  const Matrix waves = rule_->Waves(response, false);
  FindMemory(waves, layout);

  double latest = 0, earliest = 0;
  for (const Output& output : model.outputs) {
    latest = std::max(latest, output.delay_s.value * model.chip_clock_hz);
    earliest = std::min(earliest, output.delay_s.value * model.chip_clock_hz);
  }
  // A late channel has heard the next chip, and the capture's start may yet move.
  job_.first_tap = -static_cast<Index>(std::ceil(latest + 0.5 * model.chips_per_frame));
  job_.taps = memory_ - job_.first_tap + static_cast<Index>(-earliest);
  FindStreams(sequence, layout.lock);
  job_.taps = RoundedUp(job_.taps);
  job_.channels = layout.lock.columns;
  job_.segment = layout.segment;
  job_.bends = layout.bends;
  // A chip's edges give its pulse at least this many radians, however slow the cell is.
  constexpr double kOfEdges = 2;
  job_.grid = SampleGrid(layout.lock.start, layout.ratio, layout.samples,
                         kOfEdges + 2 * kPi * layout.fastest_hz / model.chip_clock_hz);
  FindBands(layout, device);

  constexpr double kSmallShift = 1e-3;
  const Index rows = job_.taps * job_.grid.Orders();
  for (Index i = 0; i < std::ssize(channels); ++i) {
    const Matrix now = Modelled(waves, RoutesOf(model, i), i);
    measured_.push_back(now);
    int& own = job_.own_streams.emplace_back(-1);
    for (const Member& member : members_) own = member.channel == channels[i] ? member.stream : own;
    const Matrix later = Modelled(waves, RoutesOf(model, i, kSmallShift), i);
    job_.slopes.emplace_back(ToTaps((later - now).col(std::max(own, 0))) / kSmallShift);
  }
  weights_.resize(rows, std::ssize(channels));
  trust_.setOnes(std::ssize(job_.streams), std::ssize(channels));
}

Model LockedDataset::ModelFor(const State& state) const {
  Model model = state.system->At(state.values, *this);
  const Vector own = Shifts(state);
  MergeParallel(model.network);
  const std::vector<Source> all = std::exchange(model.sources, {});
  for (const Member& member : members_)
    model.sources.push_back(*std::find_if(
        all.begin(), all.end(), [&](const Source& one) { return one.index == member.source; }));
  for (Source other : model.supply_share.value != 0 ? all : std::vector<Source>()) {
    if (!other.chips || std::ranges::count(members_, other.index, &Member::source) > 0) continue;
    other.chips = false;
    other.level = 0;
    other.idle_pin = true;
    model.sources.push_back(std::move(other));
  }
  for (Index k = 0; k < own.size(); ++k) {
    const Dual seconds = Dual(own[k], StartKey(k), 1) / model.chip_clock_hz;
    if (timing_ == Timing::kEachSource) {
      model.sources[k].lead_s = seconds;
    } else {
      for (Output& output : model.outputs) output.delay_s = output.delay_s + seconds;
    }
  }
  return model;
}

void LockedDataset::FindMemory(const Matrix& waves, const Layout& layout) {
  const Index n = std::ssize(channels), sources = std::ssize(members_);
  // For each channel, the variance that each chip of the past adds.
  Eigen::ArrayXXd added(n, 0);
  Eigen::ArrayXd allowed;
  for (Index done = 0; done <= limits::kLockedTaps; done = added.cols()) {
    const Index count = std::max<Index>(done, 32);
    Matrix squares = Matrix::Zero(count, waves.cols());
    for (const double instant : {0.23, 0.73})
      squares +=
          Product(rule_->Weights(static_cast<double>(done) + instant, count), waves).cwiseAbs2() /
          2;
    added.conservativeResize(Eigen::NoChange, done + count);
    for (Index i = 0; i < n; ++i)
      added.row(i).tail(count) = squares.middleCols(i * sources, sources).rowwise().sum();
    const Eigen::ArrayXd totals = added.rowwise().sum();
    allowed = (layout.faintest_share * totals)
                  .max(Eigen::Map<const Vector>(layout.negligible.data(),
                                                std::ssize(layout.negligible))(channels)
                           .array());
    if ((added.rightCols(added.cols() / 4).rowwise().sum() < allowed / 4).all()) break;
  }
  memory_ = added.cols();
  for (Eigen::ArrayXd tail = 0 * allowed;
       memory_ > 2 && ((tail += added.col(memory_ - 1)) < allowed).all();)
    --memory_;
  if (memory_ <= limits::kLockedTaps) return;
  memory_ = limits::kLockedTaps;
  if (added.rightCols(added.cols() - memory_).sum() > kLargestTail * added.sum())
    throw NoLock(fmt::format("the responses last for over {} chips", limits::kLockedTaps));
}

void LockedDataset::FindStreams(const Sequence& sequence, const CaptureLock& lock) {
  const Index window = job_.taps + job_.taps / 4, count = std::ssize(members_);
  // Each source follows the nearest that is less than a window ahead of it, if any is.
  std::vector<Index> leaders(count, -1), behind(count, window + 1);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k < count; ++k) {
      const auto ahead = sequence.Distance(lock.sources[j].place, lock.sources[k].place, window);
      if (!ahead || (*ahead == 0 && k >= j) || *ahead >= behind[j]) continue;
      leaders[j] = k;
      behind[j] = *ahead;
    }
  }
  std::map<Index, int> streams;
  const Index own_taps = job_.taps;
  for (Index j = 0; j < count; ++j) {
    Index leader = j;
    for (Index steps = 0; leaders[leader] >= 0; leader = leaders[leader]) {
      members_[j].behind += behind[leader];
      if (++steps > count) throw NoLock("the sequence is too short to tell the sources apart");
    }
    const auto placed = streams.try_emplace(leader, static_cast<int>(streams.size()));
    if (placed.second) job_.streams.push_back(lock.sources[leader].place);
    members_[j].stream = placed.first->second;
    job_.taps = std::max(job_.taps, own_taps + members_[j].behind);
  }
  if (job_.taps > std::min<int64_t>(2 * limits::kLockedTaps, sequence.Period() / 2))
    throw NoLock("the sources' lags are too close for their responses to be told apart");
}

void LockedDataset::FindBands(const Layout& layout, const Device& device) {
  const double bin_hz = device.noise_source->clock_hz / static_cast<double>(2 * job_.taps);
  edges_ = {0};
  for (const double hz : layout.edges_hz)
    edges_.push_back(std::min(job_.taps, static_cast<Index>(std::ceil(hz / bin_hz))));
  edges_.push_back(job_.taps);
  counted_ = Vector::NullaryExpr(job_.taps, [&](Index k) {
    const double hz =
        std::abs(std::remainder(static_cast<double>(k) * bin_hz, device.sample_rate_hz));
    const auto near = [&](const Band& band) {
      return hz + bin_hz > band.low_hz && hz - bin_hz < band.high_hz;
    };
    return std::any_of(layout.excluded.begin(), layout.excluded.end(), near) ? 0.0 : 1.0;
  });
}

std::vector<PulseRoute> LockedDataset::RoutesOf(const Model& model, Index position,
                                                double shift) const {
  const Index orders = job_.grid.Orders();
  const double first = static_cast<double>(job_.first_tap) + shift +
                       model.outputs[position].delay_s.value * model.chip_clock_hz;
  std::map<Index, std::vector<PulseRoute::Feed>> by_lag;
  for (Index j = 0; j < std::ssize(members_); ++j)
    by_lag[members_[j].behind].push_back({j, members_[j].stream, members_[j].factor});
  std::vector<PulseRoute> routes;
  for (auto& [behind, feeds] : by_lag) {
    Matrix& weights = routes.emplace_back(PulseRoute{std::move(feeds)}).to_taps;
    for (Index k = 0; k < job_.grid.Instants().size(); ++k) {
      const double time = first - static_cast<double>(behind) + job_.grid.Instants()[k];
      const Matrix at_instant = rule_->Weights(time, job_.taps);
      if (k == 0) weights.setZero(orders * job_.taps, at_instant.cols());
      for (Index order = 0; order < orders; ++order)
        weights.middleRows(order * job_.taps, job_.taps) +=
            job_.grid.Coefficients()(k, order) * at_instant;
    }
  }
  return routes;
}

Matrix LockedDataset::Modelled(const Matrix& waves, const std::vector<PulseRoute>& routes,
                               Index position) const {
  const Index sources = std::ssize(members_);
  Matrix all = Matrix::Zero(job_.taps * job_.grid.Orders(), std::ssize(job_.streams));
  for (const PulseRoute& route : routes) {
    const Matrix pulses = Product(route.to_taps, waves.middleCols(position * sources, sources));
    for (const PulseRoute::Feed& feed : route.feeds)
      all.col(feed.stream) += feed.factor * pulses.col(feed.source);
  }
  return ToCoefficients(all);
}

Matrix LockedDataset::ToTaps(const Matrix& coefficients) const {
  const Index orders = job_.grid.Orders();
  Matrix taps(coefficients.rows(), coefficients.cols());
  for (Index order = 0; order < orders; ++order)
    taps.middleRows(order * job_.taps, job_.taps) = CosineTransform(
        coefficients(Eigen::seqN(order, job_.taps, orders), Eigen::all), /*inverse=*/true);
  return taps;
}

Matrix LockedDataset::ToCoefficients(const Matrix& taps) const {
  const Index orders = job_.grid.Orders();
  Matrix coefficients(taps.rows(), taps.cols());
  for (Index order = 0; order < orders; ++order)
    coefficients(Eigen::seqN(order, job_.taps, orders), Eigen::all) =
        CosineTransform(taps.middleRows(order * job_.taps, job_.taps));
  return coefficients;
}

/// The variance of a cosine's coefficient is the taps' covariance at each distance, times that
/// cosine's overlap with itself there.
void LockedDataset::Weigh(Index position, const Vector& covariances) {
  // A covariance counts only up to this share of the samples, or its own error would show.
  constexpr double kLongestShare = 0.005;
  const auto taps = static_cast<double>(job_.taps);
  const double chips = static_cast<double>(job_.grid.Samples()) * job_.grid.Ratio();
  const double longest = std::max(8.0, kLongestShare * chips);
  const Index orders = job_.grid.Orders();
  const auto by_order = covariances.reshaped(job_.taps, orders);
  // However quiet the readout is, the model's own rounding remains.
  const double rounding = std::pow(policy::kRoundingOfModels, 2) *
                          measured_[position].squaredNorm() /
                          static_cast<double>(measured_[position].size());
  for (Index k = 0; k < job_.taps; ++k) {
    const Complex step = std::polar(1.0, kPi * static_cast<double>(k) / taps);
    Complex turn = step;
    Vector variances = by_order.row(0);
    for (double apart = 1; apart < std::min(taps, longest); ++apart, turn *= step) {
      const double overlap =
          (taps - apart) * turn.real() - (k == 0 ? 0 : turn.imag() / step.imag());
      variances += 2 * (1 - apart / longest) * overlap / taps *
                   by_order.row(static_cast<Index>(apart)).transpose();
    }
    weights_.col(position).segment(k * orders, orders) =
        counted_[k] * variances.cwiseMax(1e-6 * by_order.row(0).transpose())
                          .cwiseMax(rounding)
                          .cwiseSqrt()
                          .cwiseInverse();
  }
  // A channel that never moves, as an undriven cell's may not, tells nothing.
  if (!weights_.col(position).allFinite()) weights_.col(position).setZero();
}

void LockedDataset::DiscountForRounding(Index position, double noise) {
  // Samples that fall on many instants take many values. A recording with far less noise than the
  // ADC's rounding is not the ADC's.
  const double code = volts_per_code_;
  if (code == 0 || job_.grid.Orders() > 1 || noise < code * code / 48) return;
  const Matrix bent = RoundingOfTaps(ToTaps(measured_[position]) / code, noise / (code * code));
  // What bends a few taps is worse than noise of the same power in all of them.
  const Vector worst = bent.colwise().maxCoeff() * code * code;
  trust_.col(position) =
      (1 + worst.array() * static_cast<double>(job_.grid.Samples()) / noise).rsqrt();
}

Matrix LockedDataset::WeightsOfStreams(Index position) const {
  return weights_.col(position) * trust_.col(position).transpose();
}

Correlated LockedDataset::Measure(const SampleStream& stream, const Sequence& sequence,
                                  bool predict, std::vector<double> tones) {
  job_.tones = std::move(tones);
  for (Matrix& coefficients : measured_) {
    if (predict) job_.pulses.push_back(ToTaps(coefficients));
    if (!predict) coefficients.setZero();
  }
  Correlated found = Correlate(stream, sequence, job_);
  job_.pulses.clear();
  for (Index i = 0; i < std::ssize(channels); ++i) {
    measured_[i] += ToCoefficients(found.errors[i]);
    Weigh(i, found.covariances[i]);
    if (predict) DiscountForRounding(i, found.noise[i]);
  }
  return found;
}

void LockedDataset::Expect(const std::vector<double>& floors) {
  for (Index i = 0; i < std::ssize(channels); ++i)
    weights_.col(i).setConstant(
        std::sqrt(static_cast<double>(job_.grid.Samples()) / floors[channels[i]]));
}

// A channel that the model gets wrong has that error in its residuals, and so looks noisy. One
// factor on all weights would leave it next to none beside the sound channels.
void LockedDataset::Temper(double most_squares) {
  // Crosstalk makes even a silent channel as uncertain as one with this share of the loudest
  // signal.
  constexpr double kShareOfLoudest = 0.3;
  const Vector sizes =
      Vector::NullaryExpr(std::ssize(channels), [&](Index i) { return measured_[i].norm(); });
  untempered_ = weights_;
  for (Index i = 0; i < sizes.size(); ++i)
    weights_.col(i) = weights_.col(i).cwiseMin(
        std::sqrt(most_squares) / std::max(sizes[i], kShareOfLoudest * sizes.maxCoeff()));
}

Vector LockedDataset::Shifts(const State& state) const {
  const Index count = timing_ == Timing::kEachSource ? std::ssize(members_)
                      : timing_ == Timing::kStart    ? 1
                                                     : 0;
  return Vector::NullaryExpr(count, [&](Index k) { return state.ValueOr(StartKey(k), 0); });
}

std::vector<ParameterKey> LockedDataset::DependsOn(const State& state) const {
  return state.system->KeysOf(ModelFor(state));
}

std::vector<Unknown> LockedDataset::OwnUnknowns(const State& state) const {
  std::vector<Unknown> starts;
  for (Index k = 0; k < Shifts(state).size(); ++k)
    starts.push_back({StartKey(k), 0, Scaling::kLinear, std::max(1.0, job_.grid.Ratio())});
  return starts;
}

std::optional<Term> LockedDataset::Evaluate(const State& state,
                                            const std::vector<ParameterKey>& keys,
                                            bool in_bands) const {
  const Model model = ModelFor(state);
  NodalResponse response(model, keys, {});
  const ChipWaves<float> waves = rule_->FactoredWaves(response);

  const Index streams = std::ssize(job_.streams), count = std::ssize(keys);
  const std::vector<Index> edges = in_bands ? edges_ : std::vector<Index>{0, job_.taps};
  Term term{0, Vector::Zero(count), Matrix::Zero(count, count)};
  term.bands.assign(edges.size() - 1, Term(term));
  term.residuals.resize(weights_.rows() * streams, std::ssize(channels));
  // Channels are worked together for as long as they take fewer numbers than this.
  constexpr Index kMostHeld = 1 << 21;
  const Index each = weights_.rows() * (streams * count + waves.Values().rows());
  std::vector<ChannelPulses> some;
  for (Index i = 0; i < std::ssize(channels); ++i) {
    ChannelPulses& channel =
        some.emplace_back(ChannelPulses{i, RoutesOf(model, i), weights_.col(i)});
    channel.residuals = WeightsOfStreams(i).cwiseProduct(
        Modelled(waves.Values(), channel.routes, i) - measured_[i]);
    term.residuals.col(i) = channel.residuals.reshaped();
    for (PulseRoute& route : channel.routes) {
      for (PulseRoute::Feed& feed : route.feeds) feed.factor *= trust_(feed.stream, i);
    }
    if (i + 1 == std::ssize(channels) || each * (std::ssize(some) + 1) > kMostHeld)
      AddToBands(waves, std::exchange(some, {}), edges, term.bands);
  }
  for (Term& band : term.bands) {
    band.information.triangularView<Eigen::StrictlyUpper>() = band.information.transpose();
    term.cost += band.cost;
    term.gradient += band.gradient;
    term.information += band.information;
  }
  if (!in_bands) term.bands.clear();
  return term;
}

double LockedDataset::ExpectedCost() const {
  double count = 0;
  for (Index i = 0; i < std::ssize(channels); ++i) count += NoiseShares(i).sum();
  return count * static_cast<double>(job_.streams.size()) / 2;
}

Residuals LockedDataset::Check(const State& state, const Term& term) const {
  // The weights come from the residuals, so a sum of squares is uncertain by this share too.
  constexpr double kOfWeights = 0.02;
  const auto streams = static_cast<double>(job_.streams.size());
  Residuals residuals{.capture = capture, .negligible = policy::kNegligibleResponseMisfit};
  for (Index i = 0; i < std::ssize(channels); ++i) {
    SquareSum squares;
    squares.sum = term.residuals.col(i).squaredNorm();
    squares.mean = streams * NoiseShares(i).sum();
    squares.variance = 2 * streams * NoiseShares(i).squaredNorm();
    squares.of_unit_misfit = SignalSquares(i);
    squares.of_weights = kOfWeights * squares.mean;
    residuals.whole += squares;
    residuals.channels.push_back(
        {squares,
         {{finding::kMisfit, state.system->instruments.names[channels[i]], "",
           "a broken part (spu diagnose tells), or one that the device lacks"}}});
  }
  // Tempering shrinks the noise that each unknown takes out of the sum, as it does the sum's mean.
  const auto rows = static_cast<double>(std::max<Index>(1, (weights_.array() > 0).count()));
  residuals.per_unknown = residuals.whole.mean / (streams * rows);
  return residuals;
}

Vector LockedDataset::NoiseShares(Index position) const {
  const auto of_noise = (untempered_.size() > 0 ? untempered_ : weights_).col(position).array();
  return (of_noise > 0).select((weights_.col(position).array() / of_noise).square(), 0);
}

double LockedDataset::SignalSquares(Index position) const {
  return WeightsOfStreams(position).cwiseProduct(measured_[position]).squaredNorm();
}

double LockedDataset::SignalSquares() const {
  double sum = 0;
  for (Index i = 0; i < std::ssize(channels); ++i) sum += SignalSquares(i);
  return sum;
}

LockedDataset::Transformed LockedDataset::InFrequency(Index position, int stream,
                                                      const Matrix& residuals,
                                                      double clock_hz) const {
  const Eigen::ArrayXd weights = WeightsOfStreams(position).col(stream);
  const Vector off =
      (weights > 0)
          .select(residuals.col(position).segment(stream * weights.size(), weights.size()).array() /
                      weights,
                  0);
  const Vector measured = ToTaps(measured_[position].col(stream)).topRows(job_.taps);
  const Vector model = measured + ToTaps(off).topRows(job_.taps);
  // A short pulse gets more points than it has taps, so that its curve is smooth.
  const Index count = std::clamp<Index>(job_.taps / 2, 48, 256);
  const Vector cycles = Vector::LinSpaced(count, 0.5 / static_cast<double>(count), 0.5);
  const ComplexMatrix turns = ComplexMatrix::NullaryExpr(count, job_.taps, [&](Index k, Index tap) {
    return std::polar(1.0, -2 * kPi * cycles[k] * static_cast<double>(tap + job_.first_tap));
  });
  const Vector sigma = Vector::NullaryExpr(count, [&](Index k) {
    const Index cosine = std::min(job_.taps - 1, (k + 1) * job_.taps / count);
    return std::sqrt(static_cast<double>(job_.taps) / 2) / weights[cosine * job_.grid.Orders()];
  });
  return {cycles * clock_hz, sigma, turns.lazyProduct(measured), turns.lazyProduct(model)};
}

}  // namespace spu
