#include "spu/compiler/bias_program.h"

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/board/uneven_steps.h"
#include "spu/circuit/nodal.h"
#include "spu/compiler/circuit_candidates.h"
#include "spu/compiler/mixture.h"
#include "spu/compiler/reach.h"
#include "spu/netlist/expand.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"

namespace spu::compiler {
namespace {

/// Elements × biases: how each constant source changes for a change of 1 in each bias. A bias is
/// taken to act in proportion to its value.
Matrix SourceSlopes(const Device& circuit, const SettingSpace& space) {
  Setting setting = space.At(space.Rest());
  const auto levels = [&] {
    const std::vector<Element> elements =
        Expand(*circuit.TheCircuit().netlist, OverridesWithSteps(circuit, setting)).elements;
    return Vector(Vector::NullaryExpr(std::ssize(elements),
                                      [&](Index i) { return elements[i].value.value; }));
  };
  Matrix slopes(levels().size(), space.Biases().size());
  for (Index j = 0; j < slopes.cols(); ++j) {
    const Knob& bias = space.Biases()[j];
    setting.controls[bias.name] = bias.values.front();
    const Vector lowest = levels();
    setting.controls[bias.name] = bias.values.back();
    slopes.col(j) = (levels() - lowest) / (bias.values.back() - bias.values.front());
  }
  return slopes;
}

/// Channels × biases: what the channels read for a change of 1 in each.
Matrix ResponseTo(const Device& circuit, const Setting& setting, const Matrix& source_slopes) {
  return StillOutputs(ObservedModel(circuit, setting), source_slopes);
}

/// For each channel, the bias that drives it most directly, or -1.
std::vector<int> PairedBiases(const Device& circuit, Matrix response) {
  std::vector<int> paired(circuit.ChannelCount(), -1);
  response = response.cwiseAbs();
  for (int channel = 0; channel < circuit.ChannelCount(); ++channel) {
    if (!circuit.Usable(channel)) response.row(channel).setZero();
  }
  response.array().rowwise() /= response.colwise().norm().array() + 1e-300;
  // A share of a bias's effect below this is rounding.
  constexpr double kLeastShare = 1e-3;
  for (int channel = 0, bias = 0; response.maxCoeff(&channel, &bias) > kLeastShare;) {
    paired[channel] = bias;
    response.row(channel).setZero();
    response.col(bias).setZero();
  }
  return paired;
}

/// The inverse of the response is the circuit's conductance, with each row in its own bias's unit.
/// This takes those units out as far as it makes the matrix symmetric.
std::optional<Matrix> SymmetricConductance(const Matrix& response) {
  Matrix rows;
  try {
    rows = Inverse(response);
  } catch (const Error&) {
    return std::nullopt;
  }
  rows = Vector(rows.diagonal().cwiseSign()).asDiagonal() * rows;
  const Matrix symmetric =
      (rows + rows.transpose())
          .cwiseSign()
          .cwiseProduct(rows.cwiseProduct(rows.transpose()).cwiseAbs().cwiseSqrt());
  return Cholesky(symmetric) ? std::optional(symmetric) : std::nullopt;
}

/// The factors u that make diag(u)⁻¹ · conductance · diag(u) most nearly symmetric.
Vector Imbalance(const Matrix& conductance) {
  constexpr double kRidge = 1e-6;
  const Index n = conductance.rows();
  Matrix laplacian = kRidge * Matrix::Identity(n, n);
  Vector logs = Vector::Zero(n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) {
      const double weight =
          std::abs(conductance(i, j) * conductance(j, i) / (conductance(i, i) * conductance(j, j)));
      if (i == j || weight == 0) continue;
      laplacian(i, i) += weight;
      laplacian(i, j) -= weight;
      logs[i] += weight * std::log(std::abs(conductance(i, j) / conductance(j, i))) / 2;
    }
  }
  return spu::Solve(laplacian, logs).array().exp();
}

}  // namespace

BiasProgram CompileForMean(const Device& circuit, const Matrix& matrix,
                           const CompileOptions& options) {
  if (!circuit.circuit)
    Refuse("the paper's board has no mean to solve by, as its inductors short a bias");
  RequirePredictable(circuit);
  const SettingSpace space(circuit);
  if (space.Biases().empty())
    Refuse("the circuit has no bias, which is a control that sets only constant sources");
  const Matrix slopes = SourceSlopes(circuit, space);
  const std::vector<int> paired =
      PairedBiases(circuit, ResponseTo(circuit, space.At(space.Rest()), slopes));
  std::vector<int> driven = circuit.UsableChannels();
  std::erase_if(driven, [&](int channel) { return paired[channel] < 0; });
  if (std::ssize(driven) < matrix.rows()) {
    Refuse(
        "the matrix has {} rows, but the circuit has {} with a bias; --by covariance works in "
        "blocks",
        matrix.rows(), Count(std::ssize(driven), "probe"));
  }
  const auto response = [&](const Setting& setting, const std::vector<int>& probes) -> Matrix {
    return ResponseTo(circuit, setting, slopes)(
        probes, Eigen::Map<const Eigen::VectorXi>(paired.data(), std::ssize(paired))(probes));
  };
  const auto holding = [&](Setting& setting,
                           const std::vector<int>& probes) -> std::optional<Matrix> {
    // Noise only blurs a mean, so every source that can be is turned off.
    for (const Knob& knob : space.Knobs()) {
      for (const int source : knob.sources) setting.noise[source] = 0;
    }
    if (!MadeSafe(circuit, setting)) return std::nullopt;
    return SymmetricConductance(response(setting, probes));
  };
  // Each step of a mixture would cost a capture, and the refinement makes up for a rough matrix.
  CompileOptions single = options;
  single.most_steps = 1;
  single.effort = std::min(single.effort, kRoughEffort);
  const Matrix wanted = UnitDiagonal(matrix);
  CircuitCandidates maker(space, driven, holding, wanted, false, single);
  const Candidate best = FindMixture(maker, wanted, false, single).candidates[0];

  BiasProgram program{best.setting, best.cells};
  for (const int probe : best.cells) {
    const Knob& bias = program.biases.emplace_back(space.Biases()[paired[probe]]);
    program.setting.controls[bias.name] =
        bias.values[bias.Nearest((bias.values.front() + bias.values.back()) / 2)];
  }
  program.response = response(program.setting, best.cells);
  // The conductance is about diag(bias_gain) · A · diag(probe_gain).
  const Matrix conductance = Inverse(program.response);
  const Vector product = conductance.diagonal().cwiseQuotient(matrix.diagonal());
  program.probe_gain = best.gain.cwiseSign()
                           .cwiseProduct(product.cwiseAbs().cwiseSqrt())
                           .cwiseQuotient(Imbalance(conductance));
  program.bias_gain = product.cwiseQuotient(program.probe_gain);
  return program;
}

}  // namespace spu::compiler
