#include "spu/engine/feeds.h"

#include "spu/base/pi.h"
#include "spu/board/circuit_values.h"
#include "spu/engine/normals.h"
#include "spu/engine/stepped_circuit.h"
#include "spu/linalg/dense.h"
#include "spu/signal/resample.h"

namespace spu {

Feed::Feed(const Model& model, Stimulus stimulus, int steps, int cuts)
    : model_(model),
      stimulus_(std::move(stimulus)),
      steps_(steps),
      cuts_(cuts),
      sizes_(model.sources.size()) {
  for (Index j = 0; j < sizes_.size(); ++j) {
    const Source& source = model.sources[j];
    filters_.push_back(ShapingOf(source, SlopedBand(model.sample_rate_hz, true)));
    shaped_.emplace_back(Eigen::ArrayXd::Zero(std::ssize(filters_.back().poles_hz)));
    sizes_[j] =
        source.chips
            ? ChipSize(model, source)
            : std::sqrt(source.power.value * source.level / 2 * model.sample_rate_hz * steps);
  }
}

void Feed::PutChips(Index steps) {
  const ChipSource& chips = stimulus_.chips.value();
  const double ratio = model_.ClockRatio() * (1 + stimulus_.slow_clock), each = ratio / steps_,
               start = chips.FirstSample(ratio) + stimulus_.late_chips +
                       ratio * static_cast<double>(stimulus_.first + sample_ - 1);
  const auto first = static_cast<int64_t>(std::floor(start));
  Eigen::MatrixX<int8_t> signs(chips.Sources(),
                               static_cast<Index>(each * static_cast<double>(steps)) + 3);
  chips.Fill(first, signs.cols(), signs.data());
  std::vector<int> pins, rows;
  for (int j = 0; j < sizes_.size(); ++j) {
    if (!model_.sources[j].chips) continue;
    pins.push_back(model_.sources[j].index);
    rows.push_back(j);
  }
  const Matrix swings = Product(model_.SupplyMixing(std::ssize(pins)),
                                Matrix(signs(pins, Eigen::all).cast<double>()));
  for (Index k = 0; k < swings.rows(); ++k) {
    // A step's mean is the difference of the chips' integral between its ends.
    Index chip = 0;
    double whole = 0, before = 0;
    for (Index step = -1; step < steps; ++step) {
      const double end = start - static_cast<double>(first) + each * static_cast<double>(step + 1);
      for (; static_cast<double>(chip + 1) <= end; ++chip) whole += swings(k, chip);
      const double integral = whole + (end - static_cast<double>(chip)) * swings(k, chip);
      if (step >= 0) drawn_(rows[k], step) = (integral - before) / each;
      before = integral;
    }
  }
}

void Feed::PutDrive(Index samples) {
  // A sample is read at the end of its steps, which start at the sample before.
  const Vector& all = *stimulus_.samples;
  const int64_t first = stimulus_.first + sample_ - kInterpolationReach;
  const Vector near = Vector::NullaryExpr(samples + 2 * Index{kInterpolationReach}, [&](Index k) {
    return first + k >= 0 && first + k < all.size() ? all[first + k] : 0;
  });
  values_.row(stimulus_.drive) = Upsampled(near, steps_ * cuts_).segment(1, values_.cols());
}

const Matrix& Feed::Next(Index samples) {
  const Index steps = samples * steps_;
  drawn_.resize(sizes_.size(), steps);
  if (std::ranges::count(model_.sources, false, &Source::chips) > (stimulus_.drive >= 0 ? 1 : 0))
    FillNormals(stimulus_.key, page_++, std::span(drawn_.data(), drawn_.size()));
  if (model_.chip_clock_hz > 0 && stimulus_.chips) PutChips(steps);
  drawn_.array().colwise() *= sizes_.array();
  for (Index j = 0; j < sizes_.size(); ++j) {
    const ShapingFilter& filter = filters_[j];
    if (filter.poles_hz.empty()) continue;
    // Each pole is stepped exactly, and gives its mean over the step.
    const Eigen::Map<const Eigen::ArrayXd> poles(filter.poles_hz.data(), shaped_[j].size()),
        residues(filter.residues.data(), shaped_[j].size());
    const Eigen::ArrayXd rates = kTwoPi / (model_.sample_rate_hz * steps_) * poles,
                         kept = (-rates).exp(), weights = residues * -(-rates).expm1() / rates;
    const double direct = filter.direct + residues.sum() - weights.sum();
    for (double& value : drawn_.row(j)) {
      const double white = std::exchange(value, direct * value + (weights * shaped_[j]).sum());
      shaped_[j] = white + kept * (shaped_[j] - white);
    }
  }
  if (cuts_ == 1) values_.swap(drawn_);
  if (cuts_ > 1) values_ = drawn_.replicate(cuts_, 1).reshaped(sizes_.size(), steps * cuts_);
  if (stimulus_.drive >= 0) PutDrive(samples);
  sample_ += samples;
  return values_;
}

int AddDrive(const std::string& name, Model& model) {
  const int index = FindSource(model.network, name);
  const Element& element = model.network.elements[index];
  std::erase_if(model.sources,
                [&](const Source& one) { return one.index >= 0 && one.name == element.name; });
  model.sources.push_back({element.name, element.from, element.to,
                           element.kind == Element::Kind::kVoltage ? index : -1});
  return static_cast<int>(model.sources.size()) - 1;
}

Model WithoutFaintSources(Model model, int& drive) {
  // In power, of what the others put into each state, control and output in one sample.
  constexpr double kFaint = 1e-8;
  const SteppedCircuit stepped(model, 1 / (std::numbers::e * model.sample_rate_hz), drive);
  const Matrix direct = stepped.matrix.middleCols(stepped.states, stepped.sources);
  Matrix powers = direct.cwiseAbs2();
  if (stepped.states > 0 && stepped.sources > 0)
    powers += Product(Matrix(stepped.matrix.leftCols(stepped.states)),
                      Matrix(direct.middleRows(stepped.controls, stepped.states)))
                  .cwiseAbs2();
  for (Index j = 0; j < powers.cols(); ++j)
    powers.col(j) *= model.sources[j].power.value * model.sources[j].level;
  const Vector totals = powers.rowwise().sum();
  std::vector<Source> kept;
  for (int j = 0, driven = drive; j < powers.cols(); ++j) {
    const Source& source = model.sources[j];
    if (j == driven) drive = static_cast<int>(kept.size());
    if (j == driven || source.index >= 0 ||
        (powers.col(j).array() > (source.slope.value == 0 ? kFaint : 0) * totals.array()).any())
      kept.push_back(source);
  }
  model.sources = std::move(kept);
  return model;
}

}  // namespace spu
