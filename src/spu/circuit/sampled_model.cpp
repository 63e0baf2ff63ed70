#include "spu/circuit/sampled_model.h"

#include <numbers>

#include "spu/base/error.h"
#include "spu/circuit/gate.h"

namespace spu {
namespace {

Vector WhiteDrive(const std::vector<Port>& ports) {
  Vector drive(ports.size());
  for (Index i = 0; i < drive.size(); ++i)
    drive[i] = 2 * ports[i].kappa0_a2_per_hz * ports[i].level;
  return drive;
}

/// A gate whose pattern is locked to the sample clock favours some chips of each sample.
Matrix PassedShares(const std::vector<Port>& ports, int chips) {
  constexpr int kSamples = 5040;
  Matrix shares(ports.size(), chips);
  for (Index port = 0; port < shares.rows(); ++port) {
    const double level = ports[port].level;
    shares.row(port).setConstant(level);
    if (chips == 1 || level == 0 || level == 1) continue;
    const Gate gate(level);
    for (int chip = 0; chip < chips; ++chip) {
      int passed = 0;
      for (int64_t sample = 0; sample < kSamples; ++sample) {
        passed += gate.Passes(sample * chips + chip) ? 1 : 0;
      }
      shares(port, chip) = static_cast<double>(passed) / kSamples;
    }
    shares.row(port).array() += level - shares.row(port).mean();
  }
  return shares.cwiseMax(0);
}

/// Node voltages per volt held on each port, so slowly that no capacitor draws a current of note.
/// Inductors keep their weight at the circuit's own frequencies, so that transformers still act.
Matrix SlowResponse(const Network& network) {
  const NodalMatrices nodal = Stamp(network);
  const Index n = network.ports, inner = network.nodes - n;
  Matrix response = Matrix::Identity(network.nodes, n);
  if (inner == 0) return response;
  const double omega = 1e-9 * nodal.conductance.trace() / nodal.capacitance.trace();
  const Matrix admittance =
      nodal.conductance + omega * nodal.capacitance + nodal.inverse_inductance * (1e-9 / omega);
  response.bottomRows(inner) =
      -Solve(admittance.bottomRightCorner(inner, inner), admittance.bottomLeftCorner(inner, n));
  return response;
}

Matrix PlusTranspose(const Matrix& a) { return a + a.transpose(); }

}  // namespace

Matrix SampledProcess::Noise() const {
  return Symmetrized(covariance - Congruence(transition, covariance));
}

Matrix SampledProcess::Autocovariance(int lags) const {
  return AutocovarianceAndDerivatives(lags, {})[0];
}

std::vector<Matrix> SampledProcess::AutocovarianceAndDerivatives(
    int lags, const std::vector<SampledProcess>& changes) const {
  const Index n = output.rows();
  // Fᵏ P Hᵀ for all k, by doubling the lags that are known, until nothing is left.
  std::vector<Matrix> powers;
  Index known = 1;
  for (Matrix power = transition; known < lags && power.norm() > 1e-17;
       power = Product(power, power)) {
    powers.push_back(power);
    known *= 2;
  }
  const Index width = n * std::min<Index>(known, lags);
  const auto extend = [&](const Matrix& power, const Matrix& from, size_t round, double keep,
                          Matrix& into) {
    const Index done = n << round, more = std::min(done, width - done);
    MultiplyInto(power, from.leftCols(more), keep, into.middleCols(done, more));
  };
  Matrix carried(transition.rows(), width), d_carried(transition.rows(), width);
  carried.leftCols(n) = ProductTransposed(covariance, output);
  for (size_t round = 0; round < powers.size(); ++round)
    extend(powers[round], carried, round, 0, carried);
  std::vector<Matrix> all(changes.size() + 1, Matrix::Zero(n, n * lags));
  MultiplyInto(output, carried, 0, all[0].leftCols(width));

  for (size_t i = 0; i < changes.size(); ++i) {
    const SampledProcess& change = changes[i];
    d_carried.leftCols(n) =
        ProductTransposed(change.covariance, output) + ProductTransposed(covariance, change.output);
    Matrix d_power = change.transition;
    for (size_t round = 0; round < powers.size(); ++round) {
      if (round > 0)
        d_power = Product(d_power, powers[round - 1]) + Product(powers[round - 1], d_power);
      extend(powers[round], d_carried, round, 0, d_carried);
      extend(d_power, carried, round, 1, d_carried);
    }
    MultiplyInto(output, d_carried, 0, all[i + 1].leftCols(width));
    if (!change.output.isZero(0))
      MultiplyInto(change.output, carried, 1, all[i + 1].leftCols(width));
  }
  return all;
}

double SampledProcess::DecaySamples() const {
  const double radius = Eigenvalues(transition).cwiseAbs().maxCoeff();
  return radius < 1 ? -1 / std::log(radius) : std::numeric_limits<double>::infinity();
}

SampledModel::SampledModel(const Circuit& circuit, int trapezoid_steps)
    : ports_(circuit.ports),
      network_(Flatten(circuit)),
      system_(Reduce(network_)),
      step_(BuildDrift(circuit), trapezoid_steps / circuit.chips_per_sample) {
  if (chips_ == 0) {
    // The trapezoid rule keeps the stationary covariance exactly, and warps only the transition.
    const Matrix inputs = system_.injection.leftCols(network_.ports);
    continuous_.emplace(drift_);
    process_.transition = step_.Value();
    process_.covariance = continuous_->Solve(
        ProductTransposed(inputs * (step_s_ * WhiteDrive(ports_)).asDiagonal(), inputs));
  } else {
    process_ = Propagate(nullptr, -1);
    discrete_.emplace(process_.transition);
    process_.covariance = discrete_->Solve(process_.covariance);
  }
  process_.output = voltage_.topRows(network_.ports);
}

Matrix SampledModel::BuildDrift(const Circuit& circuit) {
  const Index own = system_.drift.rows(), n = network_.ports;
  step_s_ = 1 / (circuit.sample_rate_hz * circuit.chips_per_sample);
  if (!circuit.noise_source) {
    states_ = own;
    voltage_ = system_.voltage;
    return drift_ = system_.drift * step_s_;
  }
  chips_ = circuit.chips_per_sample;
  states_ = own + n;
  passed_ = PassedShares(ports_, chips_);
  current_unit_ = (step_s_ * system_.injection.leftCols(n).colwise().norm()).cwiseInverse();
  chip_size_.resize(n);
  for (Index i = 0; i < n; ++i) {
    chip_size_[i] = std::sqrt(2 * ports_[i].kappa0_a2_per_hz / step_s_) / current_unit_[i];
  }
  voltage_ = Widened(system_.voltage, system_.feedthrough);
  const double pole = 2 * std::numbers::pi * circuit.noise_source->filter_hz * step_s_;
  drift_ = Matrix::Zero(states_ + n, states_ + n);
  drift_.topLeftCorner(own, states_) = step_s_ * Widened(system_.drift, system_.injection);
  drift_.block(own, own, n, n).diagonal().setConstant(-pole);
  drift_.block(own, states_, n, n).diagonal().setConstant(pole);
  return drift_;
}

/// A map from the circuit's states and the nodes' currents, as one from all states.
Matrix SampledModel::Widened(const Matrix& of_circuit, const Matrix& of_currents) const {
  if (chips_ == 0) return of_circuit;
  Matrix wide(of_circuit.rows(), states_);
  wide << of_circuit, of_currents.leftCols(network_.ports) * current_unit_.asDiagonal();
  return wide;
}

/// Steps through a sample's chips for its transition and its noise (given as `covariance`), or
/// with `d_step` for their derivatives.
SampledProcess SampledModel::Propagate(const Matrix* d_step, int louder_port) const {
  const Index n = network_.ports;
  const Matrix f = step_.Value().topLeftCorner(states_, states_);
  const Matrix g = step_.Value().topRightCorner(states_, n) * chip_size_.asDiagonal();
  const Matrix zero = Matrix::Zero(states_, states_);
  SampledProcess value{Matrix::Identity(states_, states_), zero, {}}, change{zero, zero, {}};
  for (int chip = 0; chip < chips_; ++chip) {
    const Matrix gated = g * passed_.col(chip).asDiagonal();
    if (d_step != nullptr) {
      const Matrix df = d_step->topLeftCorner(states_, states_);
      Matrix dg = d_step->topRightCorner(states_, n) * chip_size_.asDiagonal();
      if (louder_port >= 0) dg.col(louder_port) += g.col(louder_port) / 2;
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

SampledProcess SampledModel::Derivative(const Parameter& parameter) const {
  const Index own = system_.drift.rows(), n = network_.ports;
  int louder_port = -1;
  for (int i = 0; i < n; ++i) {
    if (parameter == Parameter{Parameter::Kind::kKappa0, ports_[i].cell}) louder_port = i;
  }
  // A change of an element draws an extra current from its nodes, in proportion to the state.
  const NodalMatrices nodal = StampDerivative(network_, parameter);
  const Matrix charging = Product(nodal.capacitance, system_.voltage);
  Matrix drawn = Product(nodal.conductance, voltage_);
  MultiplyInto(charging, drift_.topLeftCorner(own, states_) / step_s_, 1, drawn);
  MultiplyInto(nodal.inverse_inductance, system_.flux, 1, drawn.leftCols(own));
  Matrix d_drift = Matrix::Zero(drift_.rows(), drift_.cols());
  d_drift.topLeftCorner(own, states_) = -step_s_ * Product(system_.injection, drawn);
  const Matrix d_step = louder_port >= 0 ? d_drift : step_.Derivative(d_drift);

  SampledProcess change;
  if (continuous_) {
    const Matrix inputs = system_.injection.leftCols(n);
    Matrix d_inputs = -Product(system_.injection, Product(charging, inputs));
    if (louder_port >= 0) d_inputs.col(louder_port) += inputs.col(louder_port) / 2;
    change.transition = d_step;
    change.covariance = continuous_->Solve(PlusTranspose(
        Product(d_drift, process_.covariance) +
        ProductTransposed(d_inputs * (step_s_ * WhiteDrive(ports_)).asDiagonal(), inputs)));
  } else if (discrete_) {
    change = Propagate(&d_step, louder_port);
    change.covariance =
        discrete_->Solve(change.covariance + PlusTranspose(ProductTransposed(
                                                 Product(change.transition, process_.covariance),
                                                 process_.transition)));
  }
  change.output = -Product(system_.feedthrough.topRows(n), drawn);
  return change;
}

Matrix SampledModel::Output(Quantity quantity) const {
  if (quantity == Quantity::kVoltage) return process_.output;
  Matrix output = Matrix::Zero(network_.ports, states_);
  const Matrix following = quantity == Quantity::kCharge ? SlowResponse(network_) : Matrix();
  const auto across = [](const Matrix& of_nodes, const Element& element) {
    Eigen::RowVectorXd row = Eigen::RowVectorXd::Zero(of_nodes.cols());
    if (element.from.node >= 0) row += element.from.sign * of_nodes.row(element.from.node);
    if (element.to.node >= 0) row -= element.to.sign * of_nodes.row(element.to.node);
    return row;
  };
  for (const Element& element : network_.elements) {
    const Parameter& source = element.source;
    for (int port = 0; port < network_.ports; ++port) {
      const bool own = source.OfCell() && source.index == ports_[port].cell;
      if (quantity != Quantity::kCharge) {
        if (!own || element.kind != Part::Kind::kInductor) continue;
        output.row(port).head(system_.flux.cols()) =
            across(system_.flux, element) / (quantity == Quantity::kCurrent ? element.value : 1);
      } else if (element.kind == Part::Kind::kCapacitor) {
        // At low frequency a capacitor's voltage follows the ports' by these factors, and by
        // reciprocity its charge comes from each port in the same proportion.
        output.row(port) +=
            element.value * across(following, element)[port] * across(voltage_, element);
      }
    }
  }
  return output;
}

Matrix SampledModel::ChipInputs() const {
  const Index n = network_.ports;
  Matrix inputs(states_, n * chips_);
  Matrix reached = step_.Value().topRightCorner(states_, n) * chip_size_.asDiagonal();
  for (int chip = chips_ - 1; chip >= 0; --chip) {
    inputs.middleCols(n * chip, n) = reached;
    reached = Product(step_.Value().topLeftCorner(states_, states_), reached);
  }
  return inputs;
}

Matrix VoltageCovariance(const Circuit& circuit) {
  if (circuit.noise_source) return SampledModel(circuit).Process().Autocovariance(1);
  const Network network = Flatten(circuit);
  const StateSpace system = Reduce(network);
  const Matrix inputs = system.injection.leftCols(network.ports);
  const Matrix drive = ProductTransposed(inputs * WhiteDrive(circuit.ports).asDiagonal(), inputs);
  return Congruence(system.voltage.topRows(network.ports),
                    LyapunovSolver(system.drift).Solve(drive));
}

}  // namespace spu
