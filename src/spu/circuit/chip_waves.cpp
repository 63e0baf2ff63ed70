#include "spu/circuit/chip_waves.h"

#include <functional>

#include <algorithm>
#include "spu/base/interrupt.h"
#include "spu/base/pi.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

using kernels::Lanes;

/// The numbers that one complex factor has in a batch.
constexpr Index kStoredLanes = Index{2} * Lanes::kCount;

/// Solves for several frequencies at a time. The forward solutions have a column for each source of
/// chips, and the adjoint ones for each output. Below the unknowns, both have rows that only the
/// changes of sources and outputs read.
class WaveSolver {
 public:
  WaveSolver(const Model& model, NodalEquations& equations, const ModelSlopes& slopes,
             const WaveRequest& request)
      : model_(model), equations_(equations), request_(request) {
    for (const Source& source : model.sources)
      chip_numbers_.push_back(source.chips ? sources_++ : -1);
    if (request.derivatives) ListChanges(slopes);
  }

  Index Sources() const { return sources_; }
  std::vector<Index> ParametersOfChanges() const {
    std::vector<Index> parameters;
    parameters.reserve(changes_.size());
    for (const Change& change : changes_) parameters.push_back(change.parameter);
    return parameters;
  }

  /// Solves for a batch of frequencies from `first` on, and returns how many that holds.
  int Solve(Index first) {
    CheckInterrupt();
    const NodalEquations::Factored factored =
        equations_.FactorLanes(std::span(request_.hz.data(), request_.hz.size()).subspan(first));
    factors_ = &factored.factors;
    first_ = first;
    count_ = factored.count;
    SolveForward();
    if (!changes_.empty()) SolveAdjoint();
    return count_;
  }

  void StoreValues(Matrix& values) const {
    Matrix lanes(kStoredLanes, values.cols());
    for (Index i = 0; i < std::ssize(model_.outputs); ++i)
      Read(false, PlaceOf(i), All(model_.outputs[i].gain.value), &lanes(0, i * sources_));
    values.middleRows(first_, count_) = lanes.topRows(count_);
    values.middleRows(request_.hz.size() + first_, count_) =
        lanes.middleRows(Lanes::kCount, count_);
  }

  template <typename Real>
  void StoreChanges(Real* heard, Real* drawn) const {
    const Lanes one = All(1);
    for (const Change& change : changes_) {
      Lanes factor;
      for (int lane = 0; lane < count_; ++lane) factor.Add(lane, change.factor(first_ + lane));
      Read(true, change.heard, one, heard);
      Read(false, change.drawn, factor, drawn);
      heard += kStoredLanes * std::ssize(model_.outputs);
      drawn += kStoredLanes * sources_;
    }
  }

 private:
  /// It reads `heard` from the adjoint solutions and `drawn` from the forward ones. The factor goes
  /// by the number of the frequency.
  struct Change {
    Index parameter;
    Incidence heard, drawn;
    std::function<Complex(Index)> factor;
  };

  static Lanes All(double value) {
    Lanes lanes;
    lanes.real.fill(value);
    return lanes;
  }

  bool IsPin(Index source) const {
    return model_.sources[source].chips || model_.sources[source].idle_pin;
  }
  Incidence PlaceOf(Index output) const {
    return {model_.outputs[output].plus, model_.outputs[output].minus};
  }
  Incidence ExtraRow(Index row) const { return {{static_cast<int>(equations_.Size() + row)}}; }
  /// Of the forward solutions: a pin's wave for each source's chip, and its derivative by the
  /// supply's share.
  Incidence WaveRow(Index pin) const { return ExtraRow(2 * pin); }
  Incidence SupplyRow(Index pin) const { return ExtraRow(2 * pin + 1); }
  /// Of the adjoint ones: 1 for one output, and 0 for the others.
  Incidence OwnRow(Index output) const { return ExtraRow(output); }

  void ListChanges(const ModelSlopes& slopes) {
    using Slope = ModelSlopes::Slope;
    const auto laplace = [this](Index k) { return Complex(0, kTwoPi * request_.hz[k]); };
    for (const Slope& slope : slopes.of_terms) {
      const NodalEquations::Term& term = equations_.Terms()[slope.item];
      changes_.push_back({slope.parameter, term.row, term.column,
                          [=, &term](Index k) { return -slope.size * term.Shape(laplace(k)); }});
    }
    const auto of_pin = [&](Index parameter, Index pin, Incidence row,
                            std::function<Complex(Index)> factor) {
      if (IsPin(pin))
        changes_.push_back(
            {parameter, equations_.Drive(model_.sources[pin]), row, std::move(factor)});
    };
    for (const Slope& slope : slopes.of_powers)
      of_pin(slope.parameter, slope.item, WaveRow(slope.item),
             [=](Index) { return slope.size / 2; });
    for (const Slope& slope : slopes.of_filters)
      of_pin(slope.parameter, slope.item, WaveRow(slope.item), [slope, this](Index k) {
        return slope.size /
               Complex(1, -model_.sources[slope.item].filter_hz.value / request_.hz[k]);
      });
    for (const Slope& slope : slopes.of_leads)
      of_pin(slope.parameter, slope.item, WaveRow(slope.item),
             [=](Index k) { return slope.size * laplace(k); });
    for (const Slope& slope : slopes.of_supply) {
      for (Index pin = 0; pin < std::ssize(model_.sources); ++pin)
        of_pin(slope.parameter, pin, SupplyRow(pin), [=](Index) { return slope.size; });
    }
    for (const bool delays : {false, true}) {
      if (delays && request_.per_second.size() == 0) continue;
      for (const Slope& slope : delays ? slopes.of_delays : slopes.of_gains) {
        const double size = slope.size * model_.outputs[slope.item].gain.value;
        changes_.push_back({slope.parameter, OwnRow(slope.item), PlaceOf(slope.item),
                            [size, delays, this](Index k) {
                              return delays ? size * request_.per_second[k] : size;
                            }});
      }
    }
  }

  static void AddTo(std::vector<Lanes>& rows, Index columns, Index column, Incidence place,
                    const Lanes& wave, double times) {
    for (const Terminal end : {place.plus, Terminal{place.minus.node, -place.minus.sign}}) {
      for (int lane = 0; lane < Lanes::kCount && end.node >= 0; ++lane)
        rows[end.node * columns + column].Add(
            lane, times * end.sign * Complex(wave.real[lane], wave.imaginary[lane]));
    }
  }

  void SolveAdjoint() {
    const Index outputs = std::ssize(model_.outputs);
    adjoint_.assign((equations_.Size() + outputs) * outputs, {});
    for (Index i = 0; i < outputs; ++i) {
      AddTo(adjoint_, outputs, i, PlaceOf(i), All(1), model_.outputs[i].gain.value);
      AddTo(adjoint_, outputs, i, OwnRow(i), All(1), 1);
    }
    factors_->Solve(true, adjoint_, outputs);
  }

  void SolveForward() {
    const Index pins = std::ssize(model_.sources);
    const double share = model_.supply_share.value;
    forward_.assign((equations_.Size() + (changes_.empty() ? 0 : 2 * pins)) * sources_, {});
    for (Index pin = 0; pin < pins; ++pin) {
      if (!IsPin(pin)) continue;
      Lanes wave;
      for (int lane = 0; lane < count_; ++lane)
        wave.Add(lane, ChipWave(model_, model_.sources[pin], request_.hz[first_ + lane]) *
                           (request_.sizes.size() > 0 ? request_.sizes[first_ + lane] : 1));
      // A chip takes a share from every pin but its own.
      for (Index source = 0; source < sources_; ++source) {
        const bool own = chip_numbers_[pin] == source;
        if (!own && !changes_.empty()) AddTo(forward_, sources_, source, SupplyRow(pin), wave, -1);
        if (!own && share == 0) continue;
        const double swing = own ? 1 : -share;
        AddTo(forward_, sources_, source, equations_.Drive(model_.sources[pin]), wave, swing);
        if (!changes_.empty()) AddTo(forward_, sources_, source, WaveRow(pin), wave, swing);
      }
    }
    factors_->Solve(false, forward_, sources_);
  }

  /// Stores a factor times what each solution has at a place.
  template <typename Real>
  void Read(bool adjoint, Incidence place, const Lanes& factor, Real* into) const {
    const Index columns = adjoint ? std::ssize(model_.outputs) : sources_;
    const auto row = [&](Terminal end) {
      const int unknown = std::max(end.node, 0);
      return &(
          adjoint
              ? adjoint_
              : forward_)[columns * (unknown < equations_.Size() ? factors_->Place(adjoint, unknown)
                                                                 : unknown)];
    };
    const auto sign = [](Terminal end) { return end.node >= 0 ? end.sign : 0.0; };
    kernels::Store(
        {row(place.plus), row(place.minus), sign(place.plus), -sign(place.minus), factor, columns},
        into);
  }

  const Model& model_;
  NodalEquations& equations_;
  const WaveRequest& request_;
  /// For each source: its number among those that play chips, or -1.
  std::vector<Index> chip_numbers_;
  Index sources_ = 0;
  std::vector<Change> changes_;
  /// The present frequencies, with their factors and solutions.
  Index first_ = 0;
  int count_ = 0;
  const LaneLu* factors_ = nullptr;
  std::vector<Lanes> forward_, adjoint_;
};

/// For each factor of some batches, whether it is anything but 0.
template <typename Real>
std::vector<char> NotZero(const Eigen::Ref<const Eigen::MatrixX<Real>>& batches) {
  std::vector<char> any(batches.rows() / kStoredLanes);
  for (Index k = 0; k < std::ssize(any); ++k) {
    for (Index batch = 0; batch < batches.cols() && any[k] == 0; ++batch)
      any[k] =
          batches.col(batch).template segment<kStoredLanes>(k * kStoredLanes).cwiseAbs().sum() != 0
              ? 1
              : 0;
  }
  return any;
}

}  // namespace

Complex ChipWave(const Model& model, const Source& source, double hz) {
  const double angle = hz / source.filter_hz.value;
  const Complex wave = ChipSize(model, source) / (1 + angle * angle) * Complex(1, -angle);
  return source.lead_s.value == 0 ? wave
                                  : wave * std::polar(1.0, kTwoPi * hz * source.lead_s.value);
}

template <typename Real>
ChipWaves<Real>::ChipWaves(const Model& model, NodalEquations& equations, const ModelSlopes& slopes,
                           const WaveRequest& request)
    : outputs_(std::ssize(model.outputs)), changes_(slopes.parameter_count) {
  WaveSolver solver(model, equations, slopes, request);
  sources_ = solver.Sources();
  const std::vector<Index> parameters = solver.ParametersOfChanges();
  const Index count = std::ssize(parameters), points = request.hz.size();
  for (Index k = 0; k < count; ++k) changes_[parameters[k]].push_back(k);
  values_.resize(2 * points, outputs_ * sources_);
  // Not every batch is full, since its frequencies must share their pivots.
  const Index expected = points / (Lanes::kCount - 2) + 1;
  heard_.resize(kStoredLanes * count * outputs_, expected);
  drawn_.resize(kStoredLanes * count * sources_, expected);
  for (int first = 0; first < points && values_.size() > 0;) {
    const Index batch = std::ssize(starts_);
    starts_.push_back(first);
    first += solver.Solve(first);
    solver.StoreValues(values_);
    if (batch == heard_.cols()) {
      heard_.conservativeResize(Eigen::NoChange, 2 * batch);
      drawn_.conservativeResize(Eigen::NoChange, 2 * batch);
    }
    solver.StoreChanges(heard_.col(batch).data(), drawn_.col(batch).data());
  }
  hears_ = NotZero<Real>(heard_.leftCols(std::ssize(starts_)));
  draws_ = NotZero<Real>(drawn_.leftCols(std::ssize(starts_)));
}

template <typename Real>
bool ChipWaves<Real>::Changes(Index parameter, Index output, Index source) const {
  return std::ranges::any_of(changes_[parameter], [&](Index k) {
    return hears_[k * outputs_ + output] != 0 && draws_[k * sources_ + source] != 0;
  });
}

template <typename Real>
void ChipWaves<Real>::AddDerivatives(Index parameter, Index output,
                                     std::span<const kernels::ProductSum<Real>> sums) const {
  for (const Index k : changes_[parameter]) {
    if (hears_[k * outputs_ + output] == 0) continue;
    kernels::AddProducts(kernels::LaneProducts<Real>{
        &heard_(kStoredLanes * (k * outputs_ + output), 0), &drawn_(kStoredLanes * k * sources_, 0),
        heard_.rows(), drawn_.rows(), values_.rows() / 2, starts_, sums});
  }
}

template class ChipWaves<float>;
template class ChipWaves<double>;

}  // namespace spu
