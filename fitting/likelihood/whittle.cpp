#include "fitting/likelihood/whittle.h"

#include <limits>
#include <numbers>
#include <utility>

#include "fitting/likelihood/estimator.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/circuit/sampled_model.h"
#include "spu/spice/sweep.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

Vector Gains(const Device& device, const View& view) {
  Vector gains(view.Size());
  for (Index i = 0; i < gains.size(); ++i) gains[i] = device.cells[view.cells[i]].readout.gain;
  return gains;
}

std::vector<Matrix> NativeAutocovariances(const Device& device, const View& view,
                                          const std::vector<Parameter>& parameters) {
  const SampledModel model(Elaborate(device, view.setting, view.cells), view.trapezoid_steps);
  const Vector gains = Gains(device, view);
  SampledProcess process = model.Process();
  process.output = gains.asDiagonal() * process.output;
  std::vector<SampledProcess> changes;
  for (const Parameter& parameter : parameters) {
    SampledProcess& change = changes.emplace_back(model.Derivative(parameter));
    change.output = gains.asDiagonal() * change.output;
    if (parameter.kind == Kind::kGain) {
      const int row = PositionOf(view.cells, parameter.index);
      change.output.row(row) = process.output.row(row);
    }
  }
  return process.AutocovarianceAndDerivatives(view.segment, changes);
}

std::vector<Matrix> SpiceAutocovariances(Device device, const View& view,
                                         const std::vector<Parameter>& parameters,
                                         SpiceWorkers& spice) {
  const int lags =
      std::min(view.segment, SegmentFor(device, view.setting, limits::kSamples, Detail::kCoarse));
  const auto simulate = [&]() -> Matrix {
    const Vector gains = Gains(device, view);
    Matrix lagged = Matrix::Zero(view.Size(), view.Size() * view.segment);
    lagged.leftCols(view.Size() * lags) = SpiceAutocovariance(
        spice, Elaborate(device, view.setting, view.cells), lags, view.trapezoid_steps);
    return gains.asDiagonal() * lagged * gains.replicate(view.segment, 1).asDiagonal();
  };
  constexpr double kStep = 1e-6;
  std::vector<Matrix> all = {simulate()};
  for (const Parameter& parameter : parameters) {
    const double value = std::exchange(parameter.In(device), parameter.In(device) * (1 - kStep));
    all.emplace_back((all[0] - simulate()) / kStep);
    parameter.In(device) = value;
  }
  return all;
}

/// The lower triangular L with L Lᴴ = A, in place. Returns log det A, or NaN.
double Factor(ComplexMatrix& a) {
  double log_determinant = 0;
  for (Index j = 0; j < a.rows(); ++j) {
    for (Index k = 0; k < j; ++k) {
      for (Index i = j; i < a.rows(); ++i) a(i, j) -= a(i, k) * std::conj(a(j, k));
    }
    const double pivot = a(j, j).real();
    if (!(pivot > 0)) return std::numeric_limits<double>::quiet_NaN();
    log_determinant += std::log(pivot);
    a.col(j) /= std::sqrt(pivot);
  }
  return log_determinant;
}

void InvertLower(const ComplexMatrix& lower, ComplexMatrix& inverse) {
  inverse.setIdentity(lower.rows(), lower.rows());
  for (Index i = 0; i < lower.rows(); ++i) {
    for (Index k = 0; k < i; ++k) inverse.row(i) -= lower(i, k) * inverse.row(k);
    inverse.row(i) /= lower(i, i).real();
  }
}

/// The matrix that takes a packed E to the packed W E Wᴴ.
void PackedCongruence(const ComplexMatrix& w, Matrix& map) {
  constexpr double kRoot2 = std::numbers::sqrt2;
  const Index n = w.rows();
  map.resize(n * n, n * n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) {
      // The unit at (i, j) is u e_a e_bᵀ and its adjoint.
      const Index a = std::min(i, j), b = std::max(i, j);
      const Complex unit = i == j  ? Complex(0.5)
                           : i < j ? Complex(1 / kRoot2)
                                   : Complex(0, 1 / kRoot2);
      for (Index r = 0; r < n; ++r) {
        const Complex first = unit * w(r, a), second = std::conj(unit) * w(r, b);
        for (Index c = r; c < n; ++c) {
          const Complex entry = first * std::conj(w(c, b)) + second * std::conj(w(c, a));
          map(c * n + r, i * n + j) = kRoot2 * entry.imag();
          map(r * n + c, i * n + j) = (r == c ? 1 : kRoot2) * entry.real();
        }
      }
    }
  }
}

}  // namespace

BoardState BoardState::Of(const Device& device) {
  BoardState state{device, {}};
  for (int cell = 0; cell < device.CellCount(); ++cell)
    state.floors.push_back(device.ReadoutFloor(cell));
  return state;
}

std::vector<Parameter> ParametersOf(const Device& device, const View& view,
                                    const std::vector<Parameter>& extras) {
  std::vector<Parameter> parameters;
  const PartModel* inductor = device.Model(PartModel::Role::kInductor);
  for (const int cell : view.cells) {
    if (inductor == nullptr || !inductor->value_parameter.empty())
      parameters.push_back({Kind::kInductance, cell});
    parameters.push_back({Kind::kResistance, cell});
    parameters.push_back({Kind::kBank, cell, view.setting.Bank(cell)});
    if (view.setting.noise[cell] > 0) parameters.push_back({Kind::kKappa0, cell});
  }
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    if (view.setting.Polarity(coupler) == 0 || PositionOf(view.cells, coupler.a) < 0) continue;
    parameters.push_back({Kind::kCouplerCapacitance, index});
    parameters.push_back({Kind::kCouplerResistance, index});
  }
  for (const Parameter& extra : extras) {
    if (!extra.OfCell() || PositionOf(view.cells, extra.index) >= 0) parameters.push_back(extra);
  }
  std::erase_if(parameters,
                [&](const Parameter& parameter) { return parameter.Effective(device) == 0; });
  return parameters;
}

std::vector<Matrix> ModelSpectra(const BoardState& state, const View& view,
                                 const std::vector<Parameter>& parameters, SpiceWorkers* spice) {
  std::vector<Matrix> all = spice != nullptr
                                ? SpiceAutocovariances(state.device, view, parameters, *spice)
                                : NativeAutocovariances(state.device, view, parameters);
  const Estimator& estimator = Estimator::For(view.segment);
  for (Matrix& one : all) one = estimator.Expected(one, view.bins);
  for (Index i = 0; i < view.Size(); ++i)
    all[0].row(view.Row(i)).array() += state.floors[view.cells[i]];
  return all;
}

std::optional<WhittleTerm> Whittle(const View& view, const std::vector<Matrix>& spectra,
                                   bool with_derivatives) {
  const Index n = view.Size(), size = n * n, bins = std::ssize(view.bins),
              count = std::ssize(spectra) - 1;
  const bool measured = view.measured.size() > 0;
  const Vector identity = Pack(ComplexMatrix::Identity(n, n));
  WhittleTerm term{0, Matrix::Zero(size, bins), {}, {}};
  Matrix jacobian(with_derivatives ? size * bins : 0, count + n),
      changes = Matrix::Zero(size, count + n), map;
  for (Index i = 0; i < n; ++i) changes(view.Row(i), count + i) = 1;
  ComplexMatrix whitener;
  for (Index k = 0; k < bins; ++k) {
    ComplexMatrix root = Unpack(spectra[0].col(k));
    const double log_model = Factor(root);
    if (!std::isfinite(log_model)) return std::nullopt;
    InvertLower(root, whitener);
    PackedCongruence(whitener, map);
    if (measured) {
      term.residuals.col(k) = map.lazyProduct(view.measured.col(k)) - identity;
      // log det Ŝ only makes the cost zero at a perfect fit, so a singular Ŝ may be padded.
      root = Unpack(view.measured.col(k));
      root.diagonal().array() += 1e-6 * root.diagonal().array() + 1e-20 * root.trace() + 1e-200;
      const double log_data = Factor(root);
      term.cost += view.weight * (term.residuals.col(k).dot(identity) + log_model - log_data +
                                  1e-5 * static_cast<double>(n));
    }
    if (!with_derivatives) continue;
    for (Index p = 0; p < count; ++p) changes.col(p) = spectra[p + 1].col(k);
    MultiplyInto(map, changes, 0, jacobian.middleRows(k * size, size));
  }
  if (!std::isfinite(term.cost)) return std::nullopt;
  if (with_derivatives) {
    term.gradient =
        -view.weight * Product(term.residuals.reshaped(1, size * bins), jacobian).transpose();
    term.information = view.weight * Gram(jacobian);
  }
  return term;
}

double WhittleCost(const BoardState& state, const View& view) {
  try {
    if (const auto term = Whittle(view, ModelSpectra(state, view), false)) return term->cost;
  } catch (const InputError&) {
    // An unstable or unsolvable guess explains nothing.
  }
  return std::numeric_limits<double>::infinity();
}

}  // namespace spu
