#include "spu/circuit/sampled_model.h"

#include <numbers>

#include <algorithm>
#include "spu/base/error.h"
#include "spu/circuit/condense.h"
#include "spu/circuit/response.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

Matrix PlusTranspose(const Matrix& a) { return a + a.transpose(); }

/// A row for each output, from rows for the nodes.
Matrix AtOutputs(const Model& model, const Matrix& of_nodes) {
  Matrix rows(model.outputs.size(), of_nodes.cols());
  for (Index i = 0; i < rows.rows(); ++i)
    rows.row(i) = Across(of_nodes, model.outputs[i].plus, model.outputs[i].minus);
  return rows;
}

/// A column for each source, from columns for the nodes. A board's sources all start at ground.
Matrix FromSources(const Model& model, const Matrix& from_nodes) {
  Matrix columns(from_nodes.rows(), model.sources.size());
  for (Index j = 0; j < columns.cols(); ++j)
    columns.col(j) = from_nodes.col(model.sources[j].to.node);
  return columns;
}

/// A passive board, followed by its readout's stages.
LinearSystem SystemOf(const Model& model, const PassiveSystem& passive) {
  const Index own = passive.drift.rows(), sources = std::ssize(model.sources);
  const Index states =
      own + std::count_if(model.stages.begin(), model.stages.end(),
                          [](const Stage& stage) { return stage.seconds.value != 0; });
  // Both have a column for each state, and then one for each source.
  Matrix rates = Matrix::Zero(states, states + sources),
         volts = Matrix::Zero(passive.voltage.rows() + std::ssize(model.stages), states + sources);
  // The stages' nodes are the last, so they have moved up by as many as were condensed away.
  const auto kept = [&](Terminal end) {
    if (end.node >= passive.voltage.rows())
      end.node -= model.network.nodes - static_cast<int>(volts.rows());
    return end;
  };
  rates.topLeftCorner(own, own) = passive.drift;
  rates.topRightCorner(own, sources) = FromSources(model, passive.injection);
  Index node = passive.voltage.rows(), state = own;
  volts.topLeftCorner(node, own) = passive.voltage;
  volts.topRightCorner(node, sources) = FromSources(model, passive.feedthrough);
  for (const Stage& stage : model.stages) {
    auto row = volts.row(node++);
    for (const Control& input : stage.inputs)
      row += input.gain.value * Across(volts, kept(input.plus), kept(input.minus));
    if (stage.seconds.value == 0) continue;
    // The pole's state is in the same units as the board's, which keeps the drift balanced.
    const double unit = std::max(row.head(states).norm(), 1.0);
    rates.row(state) = row / (unit * stage.seconds.value);
    rates(state, state) = -1 / stage.seconds.value;
    row = unit * Eigen::RowVectorXd::Unit(row.size(), state++);
  }
  Matrix outputs(model.outputs.size(), volts.cols());
  for (Index i = 0; i < outputs.rows(); ++i)
    outputs.row(i) = Across(volts, kept(model.outputs[i].plus), kept(model.outputs[i].minus));
  return {rates.leftCols(states), rates.rightCols(sources), outputs.leftCols(states),
          outputs.rightCols(sources)};
}

PassiveSystem ReduceBoard(const Model& model, SampledModel::Keeps keeps) {
  std::optional<Network> bare;
  if (!model.stages.empty()) bare = model.WithoutStages();
  const Network& network = bare ? *bare : model.network;
  // A board's first nodes are its cells, each of which has a source.
  const auto condensed = keeps == SampledModel::Keeps::kOutputs
                             ? Condense(network, static_cast<int>(model.sources.size()))
                             : std::nullopt;
  return condensed ? WithBranches(ReducePassive(condensed->rest), condensed->branches)
                   : ReducePassive(network);
}

Vector Gains(const Model& model) {
  Vector gains(model.outputs.size());
  for (Index i = 0; i < gains.size(); ++i) gains[i] = model.outputs[i].gain.value;
  return gains;
}

/// The two-sided density of white noise is half the one-sided.
double Intensity(const Source& source) { return source.power.value * source.level / 2; }

/// The derivative of the logarithm of each source's amplitude.
Vector Louder(const std::vector<Source>& sources, ParameterKey parameter) {
  Vector louder = Vector::Zero(std::ssize(sources));
  for (Index j = 0; j < louder.size(); ++j) {
    if (sources[j].power.value > 0)
      louder[j] = sources[j].power.By(parameter) / sources[j].power.value / 2;
  }
  return louder;
}

/// Each source that is not white takes many states, and a vendor's op-amp has several. This leaves
/// out those of a circuit's own that stay far below the rest at every output, in every decade.
Model WithoutFaintFlicker(Model model) {
  constexpr double kFaintShare = 1e-5;
  const auto flickers = [](const Source& one) { return one.index < 0 && one.slope.value < 0; };
  if (std::ranges::none_of(model.sources, flickers)) return model;
  const Band band = SlopedBand(model.sample_rate_hz, false);
  Vector loudest = Vector::Zero(std::ssize(model.sources));
  NodalResponse response(model, {}, band);
  for (double hz = 3.7 * band.low_hz; hz < model.sample_rate_hz; hz *= 10) {
    const Matrix shares = response.Contributions(hz);
    const Vector totals = shares.rowwise().sum().array() + 1e-300;
    loudest = loudest.cwiseMax(
        (totals.cwiseInverse().asDiagonal() * shares).colwise().maxCoeff().transpose());
  }
  std::vector<Source> kept;
  for (Index j = 0; j < loudest.size(); ++j) {
    if (!flickers(model.sources[j]) || loudest[j] > kFaintShare) kept.push_back(model.sources[j]);
  }
  model.sources = std::move(kept);
  return model;
}

}  // namespace

SampledModel::SampledModel(const Model& model, int trapezoid_steps, Keeps keeps)
    : model_(WithoutFaintFlicker(model)),
      step_(BuildDrift(SlopedBand(model.sample_rate_hz, trapezoid_steps > 0), keeps),
            trapezoid_steps / model.chips_per_frame) {
  if (chips_.empty()) {
    process_ = {step_.Value(), Matrix::Zero(states_, states_), {}};
  } else {
    process_ = Propagate(nullptr, {});
    discrete_.emplace(process_.transition);
    process_.covariance = discrete_->Solve(process_.covariance);
  }
  if (HasGaussianSources()) {
    // The trapezoid rule keeps the stationary covariance exactly, and warps only the transition.
    continuous_.emplace(drift_.topLeftCorner(states_, states_));
    process_.covariance +=
        continuous_->Solve(ProductTransposed(gaussian_inputs_, gaussian_inputs_));
  }
  process_.output = Gains(model).asDiagonal() * ungained_output_;
}

Matrix SampledModel::BuildDrift(const Band& sloped_band, Keeps keeps) {
  if (model_.passive_board) passive_ = ReduceBoard(model_, keeps);
  const LinearSystem system =
      model_.passive_board ? SystemOf(model_, passive_) : ReduceActive(model_);
  gaussian_ = model_.Sources(false);
  chips_ = model_.Sources(true);
  passed_ = PassedShares(model_);
  step_s_ = 1 / (model_.FrameRateHz() * model_.chips_per_frame);
  states_ = own_ = system.drift.rows();
  std::vector<ShapingFilter> filters;
  for (const Source& source : model_.sources) {
    filters.push_back(ShapingOf(source, sloped_band));
    states_ += std::ssize(filters.back().poles_hz);
  }
  drift_ = Matrix::Zero(states_ + std::ssize(chips_), states_ + std::ssize(chips_));
  shaped_ = Matrix::Zero(system.input.cols(), states_);
  gaussian_inputs_ = Matrix::Zero(states_, std::ssize(gaussian_));
  Index state = own_, gaussian = 0, chip = states_;
  for (Index j = 0; j < shaped_.rows(); ++j) {
    const Source& source = model_.sources[j];
    // A filter's state is in units that move the network's states by about 1 in a step.
    const double push = step_s_ * system.input.col(j).norm(), unit = push > 0 ? 1 / push : 1;
    Vector input = Vector::Zero(states_);
    input.head(own_) = step_s_ * filters[j].direct * system.input.col(j);
    for (size_t k = 0; k < filters[j].poles_hz.size(); ++k, ++state) {
      const double pole = 2 * std::numbers::pi * filters[j].poles_hz[k] * step_s_;
      drift_(state, state) = -pole;
      input[state] = pole * filters[j].residues[k] / unit;
      shaped_(j, state) = unit;
    }
    if (source.chips) {
      // The chips' columns are scaled to their size only after the exponential is taken.
      drift_.col(chip++).head(states_) = input * unit;
      chip_sizes_.conservativeResize(chip - states_);
      chip_sizes_[chip - states_ - 1] = ChipSize(model_, source) / unit;
    } else {
      gaussian_inputs_.col(gaussian++) = input * std::sqrt(Intensity(source) / step_s_);
    }
  }
  if (model_.supply_share.value != 0 && !chips_.empty()) {
    const Index count = chip_sizes_.size();
    const Matrix mixed = Product(Matrix(drift_.rightCols(count) * chip_sizes_.asDiagonal()),
                                 model_.SupplyMixing(count));
    chip_sizes_.setConstant(chip_sizes_.maxCoeff());
    drift_.rightCols(count) = mixed / std::max(chip_sizes_[0], 1e-300);
  }
  drift_.topLeftCorner(own_, states_) = step_s_ * Product(system.input, shaped_);
  drift_.topLeftCorner(own_, own_) = step_s_ * system.drift;
  // White noise that reached an output directly would have no finite variance, and is refused
  // elsewhere. So only what the filters have shaped takes the direct path.
  ungained_output_ = Product(system.direct, shaped_);
  ungained_output_.leftCols(own_) = system.output;
  return drift_;
}

Matrix SampledModel::NodeVoltages() const {
  Matrix voltages = Product(FromSources(model_, passive_.feedthrough), shaped_);
  voltages.leftCols(own_) = passive_.voltage;
  return voltages;
}

/// Steps through a frame's chips for its transition and its noise (given as `covariance`), or
/// with `d_step` for their derivatives.
SampledProcess SampledModel::Propagate(const Matrix* d_step, const Vector& louder) const {
  const Index n = std::ssize(chips_);
  const Matrix f = step_.Value().topLeftCorner(states_, states_);
  const Matrix g = step_.Value().topRightCorner(states_, n) * chip_sizes_.asDiagonal();
  const Matrix zero = Matrix::Zero(states_, states_);
  SampledProcess value{Matrix::Identity(states_, states_), zero, {}}, change{zero, zero, {}};
  for (int chip = 0; chip < model_.chips_per_frame; ++chip) {
    const Matrix gated = g * passed_.col(chip).asDiagonal();
    if (d_step != nullptr) {
      const Matrix df = d_step->topLeftCorner(states_, states_);
      const Matrix dg =
          d_step->topRightCorner(states_, n) * chip_sizes_.asDiagonal() + g * louder.asDiagonal();
      change.transition = Product(df, value.transition) + Product(f, change.transition);
      change.covariance = Congruence(f, change.covariance) +
                          PlusTranspose(ProductTransposed(Product(df, value.covariance), f) +
                                        ProductTransposed(dg, gated));
    }
    value.transition = Product(f, value.transition);
    value.covariance = Congruence(f, value.covariance) + ProductTransposed(gated, g);
  }
  return d_step != nullptr ? change : value;
}

SampledProcess SampledModel::Derivative(ParameterKey parameter) const {
  if (!model_.passive_board || passive_.voltage.rows() != model_.network.nodes)
    Fail("only a passive board that keeps every node has derivatives of its state space");
  // A change of an element draws an extra current from its nodes, in proportion to the state.
  const NodalMatrices nodal = StampDerivative(model_.network, parameter);
  const Matrix charging = Product(nodal.capacitance, passive_.voltage);
  Matrix drawn = Product(nodal.conductance, NodeVoltages());
  MultiplyInto(charging, drift_.topLeftCorner(own_, states_) / step_s_, 1, drawn);
  MultiplyInto(nodal.inverse_inductance, passive_.flux, 1, drawn.leftCols(own_));
  Matrix d_drift = Matrix::Zero(drift_.rows(), drift_.cols());
  d_drift.topLeftCorner(own_, states_) = -step_s_ * Product(passive_.injection, drawn);
  for (Index j = 0; j < std::ssize(chips_); ++j) {
    const Dual& pole = chips_[j].filter_hz;
    d_drift.row(own_ + j) = pole.By(parameter) / pole.value * drift_.row(own_ + j);
  }
  const Matrix d_step = d_drift.isZero(0) ? d_drift : step_.Derivative(d_drift);

  // A board's sources are all of one kind.
  SampledProcess change;
  if (continuous_) {
    const Matrix d_inputs = gaussian_inputs_ * Louder(gaussian_, parameter).asDiagonal() -
                            Product(passive_.injection, Product(charging, gaussian_inputs_));
    change.transition = d_step;
    change.covariance = continuous_->Solve(PlusTranspose(
        Product(d_drift, process_.covariance) + ProductTransposed(d_inputs, gaussian_inputs_)));
  } else if (discrete_) {
    change = Propagate(&d_step, Louder(chips_, parameter));
    change.covariance =
        discrete_->Solve(change.covariance + PlusTranspose(ProductTransposed(
                                                 Product(change.transition, process_.covariance),
                                                 process_.transition)));
  }
  change.output =
      -(Gains(model_).asDiagonal() * Product(AtOutputs(model_, passive_.feedthrough), drawn));
  for (Index i = 0; i < change.output.rows(); ++i)
    change.output.row(i) += model_.outputs[i].gain.By(parameter) * ungained_output_.row(i);
  return change;
}

Matrix SampledModel::ChipInputs() const {
  const Index n = std::ssize(chips_);
  Matrix inputs(states_, n * model_.chips_per_frame);
  Matrix reached = step_.Value().topRightCorner(states_, n) * chip_sizes_.asDiagonal();
  for (int chip = model_.chips_per_frame - 1; chip >= 0; --chip) {
    inputs.middleCols(n * chip, n) = reached;
    reached = Product(step_.Value().topLeftCorner(states_, states_), reached);
  }
  return inputs;
}

Matrix SampledModel::GaussianNoise() const {
  return Discretize(drift_.topLeftCorner(states_, states_),
                    ProductTransposed(gaussian_inputs_, gaussian_inputs_), model_.chips_per_frame)
      .noise;
}

Matrix WhiteNoiseCovariance(const Model& model) {
  LinearSystem system = model.passive_board
                            ? SystemOf(model, ReduceBoard(model, SampledModel::Keeps::kOutputs))
                            : ReduceActive(model);
  for (Index j = 0; j < system.input.cols(); ++j)
    system.input.col(j) *= std::sqrt(Intensity(model.sources[j]));
  return Congruence(
      Gains(model).asDiagonal() * system.output,
      LyapunovSolver(system.drift).Solve(ProductTransposed(system.input, system.input)));
}

}  // namespace spu
