#include "spu/circuit/active.h"

#include <algorithm>
#include <map>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/active_lags.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/wells.h"
#include "spu/linalg/invariant.h"
#include "spu/netlist/filters.h"

// The method is shift and invert. E = U Vᵀ has a column for each capacitor and inductor. With
// Y = G + σ E at a real σ near the sample rate, N = σ Vᵀ Y⁻¹ U has the eigenvalue σ / (σ − λ) for
// each mode λ of the circuit. A capacitor or an inductor that is no state of its own, such as one
// across a voltage source, only adds the eigenvalue 0, which is then split off.

namespace spu {
namespace {

/// Eigenvalues of N below this are instantaneous.
constexpr double kFastest = 1e-5;
/// Modes that are slower than this share of σ stand still, as the charge between two capacitors
/// in series does.
constexpr double kSlowest = 1e-12;
/// Of the largest response: what may be lost with such a mode, or by rounding.
constexpr double kNegligible = 1e-6, kTolerated = 1e-3;

/// The circuit as seen from its capacitors and inductors, at s = σ.
struct Shifted {
  Matrix n, input, output, direct;
  /// The element that each row of n stands for.
  std::vector<int> elements;
};

/// Where a circuit is driven, and where it is read.
struct Ports {
  std::vector<Incidence> inputs, outputs;

  /// The model's sources and outputs.
  Ports(const Model& model, const NodalEquations& equations) {
    for (const Source& source : model.sources) inputs.push_back(equations.Drive(source));
    for (const Output& output : model.outputs) outputs.push_back({output.plus, output.minus});
  }

  ComplexMatrix Drives(const NodalEquations& equations) const {
    ComplexMatrix drives = ComplexMatrix::Zero(equations.Size(), std::ssize(inputs));
    for (Index j = 0; j < drives.cols(); ++j) inputs[j].AddTo(drives.col(j), 1);
    return drives;
  }
};

ComplexMatrix Read(const std::vector<Incidence>& places, const ComplexMatrix& solutions) {
  ComplexMatrix read(places.size(), solutions.cols());
  for (Index j = 0; j < read.cols(); ++j) {
    for (Index i = 0; i < read.rows(); ++i) read(i, j) = places[i].Of(solutions.col(j));
  }
  return read;
}

Shifted Shift(const Model& model, const Ports& ports, NodalEquations& equations, double sigma) {
  Shifted shifted;
  std::vector<Incidence> stored;
  std::map<int, Index> columns;
  for (const NodalEquations::Term& term : equations.Terms()) {
    if (!term.stores || !columns.emplace(term.element, std::ssize(stored)).second) continue;
    stored.push_back(term.column);
    shifted.elements.push_back(term.element);
  }
  // Each is scaled by the root of its farads or henries, which makes its square an energy.
  Vector roots(stored.size());
  for (Index k = 0; k < roots.size(); ++k)
    roots[k] = std::sqrt(std::abs(model.network.elements[shifted.elements[k]].value.value));
  ComplexMatrix u = ComplexMatrix::Zero(equations.Size(), roots.size()),
                drives = ports.Drives(equations);
  for (const NodalEquations::Term& term : equations.Terms()) {
    if (term.stores)
      term.row.AddTo(u.col(columns[term.element]),
                     term.weight.value / roots[columns[term.element]]);
  }
  equations.Factor(sigma);
  equations.Solve(u);
  equations.Solve(drives);
  shifted.n = sigma * roots.asDiagonal() * Read(stored, u).real();
  shifted.input = roots.asDiagonal() * Read(stored, drives).real();
  shifted.output = Read(ports.outputs, u).real();
  shifted.direct = Read(ports.outputs, drives).real();
  if (!shifted.n.allFinite())
    Refuse("the circuit's values span too many orders of magnitude to be solved");
  const Vector scales = Balance(shifted.n);
  shifted.input = scales.cwiseInverse().asDiagonal() * shifted.input;
  shifted.output *= scales.asDiagonal();
  return shifted;
}

/// The capacitors and inductors that take the most part in some modes.
std::string PartsIn(const InvariantPart& modes, const Shifted& shifted, const Network& network) {
  constexpr size_t kMostNamed = 4;
  const Vector shares = modes.right.cwiseProduct(modes.left.transpose()).rowwise().sum().cwiseAbs();
  std::vector<int> order = Indices(static_cast<int>(shares.size()));
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return shares[a] > shares[b]; });
  std::vector<std::string> names;
  for (const int k : order) {
    const std::string& name = network.elements[shifted.elements[k]].name;
    if (names.size() < kMostNamed && shares[k] > 0.2 * shares[order[0]] && !name.empty())
      names.push_back(Printable(name));
  }
  return names.empty() ? "" : ", in " + Join(names, ", ");
}

/// Two eigenvalues that are nearly equal cannot be split apart, so the cut keeps clear of all.
double CutForFastModes(const ComplexVector& values) {
  double cut = kFastest;
  while (cut < 10 * kFastest && ((values.cwiseAbs() / cut).array().log().abs() < 0.3).any())
    cut *= 1.5;
  return cut;
}

/// The distance from 1 up to which an eigenvalue stands still. Rounding may make a trapped charge
/// or flux seem to grow, but the wiring tells how many of those there are.
double StandingBelow(const ComplexVector& values, const Network& network) {
  constexpr double kMostRounding = 1e-6;
  const Index trapped = std::min(
      values.size(), std::ssize(NodesThatTrapCharge(network)) + LoopsThatTrapFlux(network));
  Vector distances = (1.0 - values.array()).abs();
  std::sort(distances.begin(), distances.end());
  return std::clamp(trapped > 0 ? distances[trapped - 1] : 0, kSlowest, kMostRounding);
}

/// A state space has no functions of s.
Model WithFilters(Model model) {
  model.network = WithFilters(std::move(model.network), FilterBandOf(model.sample_rate_hz));
  return model;
}

/// "the circuit", and the controls of its setting that are not 0.
std::string InItsSetting(const Model& model) {
  std::vector<std::string> controls;
  for (const auto& [name, value] : model.controls) {
    if (value != 0) controls.push_back(fmt::format("{} = {:g}", name, value));
  }
  return controls.empty() ? "the circuit" : "with " + Listed(controls, 400) + ", the circuit";
}

void RequireDecay(const Schur& schur, const std::vector<bool>& moving, const Shifted& shifted,
                  const Model& model, double sigma) {
  for (Index k = 0; k < schur.values.size(); ++k) {
    const Complex pole = sigma * (1.0 - 1.0 / schur.values[k]);
    if (!moving[k] || pole.real() < -kSlowest * std::max(std::abs(pole), sigma) / 2) continue;
    std::vector<bool> chosen(moving.size());
    chosen[k] = true;
    const std::string parts = PartsIn(InvariantPartOf(schur, chosen), shifted, model.network);
    const std::string ringing = FormatSi(std::abs(pole.imag()) / kTwoPi, "Hz", 3);
    if (pole.real() < kNegligible * std::abs(pole))
      Refuse("{} has no equilibrium: nothing damps its resonance at {}{}; add the loss that it has",
             InItsSetting(model), ringing, parts);
    Refuse("{} is unstable{}: {} grows e-fold every {}{}", InItsSetting(model),
           model.large_signal ? " at its operating point" : "",
           pole.imag() == 0 ? "a voltage or a current" : "an oscillation at " + ringing,
           FormatSi(1 / pole.real(), "s", 3), parts);
  }
}

/// Each source's amplitude, by which errors are weighed. One whose density is unknown counts too.
Vector Amplitudes(const Model& model) {
  Vector amplitudes(model.sources.size());
  for (Index j = 0; j < amplitudes.size(); ++j) {
    const Source& source = model.sources[j];
    amplitudes[j] = source.power.value > 0 ? std::sqrt(source.power.value)
                    : source.series >= 0   ? 1e-6
                                           : 1e-9;
  }
  return amplitudes;
}

/// Outputs × inputs at one frequency: by the nodal equations, and the error of a state space.
struct ReductionError {
  ReductionError(const LinearSystem& system, const Ports& ports, NodalEquations& equations,
                 double hz) {
    const Complex s(0, kTwoPi * hz);
    ComplexMatrix solutions = ports.Drives(equations), resolvent = -system.drift;
    equations.Factor(s);
    equations.Solve(solutions);
    resolvent.diagonal().array() += s;
    exact = Read(ports.outputs, solutions);
    error = system.output.cast<Complex>().lazyProduct(SolveComplex(resolvent, system.input)) +
            system.direct - exact;
  }

  ComplexMatrix exact, error;
};

/// The largest error of any output's response at a few frequencies, over that output's largest.
double WorstError(const LinearSystem& system, const Model& model, NodalEquations& equations) {
  const Ports ports(model, equations);
  const Vector amplitudes = Amplitudes(model);
  Vector largest = Vector::Zero(std::ssize(model.outputs)), errors = largest;
  for (const double cycles : {0.00037, 0.037, 0.37}) {
    const ReductionError at(system, ports, equations, cycles * model.sample_rate_hz);
    largest = largest.cwiseMax((at.exact * amplitudes.asDiagonal()).rowwise().norm());
    errors = errors.cwiseMax((at.error * amplitudes.asDiagonal()).rowwise().norm());
  }
  return (errors.array() /
          (largest.array() + kNegligible * kNegligible * largest.maxCoeff() + 1e-300))
      .maxCoeff();
}

/// With `still_modes`, that is set if there are any, in place of a test that no source drives them.
LinearSystem Reduce(const Model& model, const Ports& ports, NodalEquations& equations,
                    bool* still_modes = nullptr) {
  const double sigma = kTwoPi * model.sample_rate_hz;
  const Shifted shifted = Shift(model, ports, equations, sigma);
  const Index sources = shifted.direct.cols(), outputs = shifted.direct.rows();
  // One idle state keeps every matrix of a circuit without capacitors from being empty.
  LinearSystem system{Matrix::Constant(1, 1, -sigma), Matrix::Zero(1, sources),
                      Matrix::Zero(outputs, 1), shifted.direct};
  if (shifted.n.size() == 0) return system;

  const Schur schur = DecomposeSchur(shifted.n);
  const double cut = CutForFastModes(schur.values);
  const double stands = StandingBelow(schur.values, model.network);
  std::vector<bool> still, moving;
  for (const Complex value : schur.values) {
    still.push_back(std::abs(1.0 - value) <= stands);
    moving.push_back(!still.back() && std::abs(value) > cut);
  }
  RequireDecay(schur, moving, shifted, model, sigma);
  if (still_modes != nullptr) {
    *still_modes = PositionOf(still, true) >= 0;
  } else if (PositionOf(still, true) >= 0) {
    const InvariantPart modes = InvariantPartOf(schur, still);
    const Matrix lost =
        sigma * Product(Product(shifted.output, modes.right), Product(modes.left, shifted.input));
    const Vector amplitudes = Amplitudes(model);
    if ((lost * amplitudes.asDiagonal()).norm() >
        kNegligible * (shifted.direct * amplitudes.asDiagonal()).norm()) {
      Refuse("{} has no equilibrium: noise builds up without limit{}, as no resistor drains it",
             InItsSetting(model), PartsIn(modes, shifted, model.network));
    }
  }
  if (PositionOf(moving, true) >= 0) {
    // With M = N / σ, the response is direct − (s − σ) · output · (I + (s − σ) M)⁻¹ · input.
    const InvariantPart modes = InvariantPartOf(schur, moving);
    const Matrix inverse = sigma * Inverse(modes.block);
    const Matrix output = Product(shifted.output, modes.right);
    system.drift = sigma * Matrix::Identity(inverse.rows(), inverse.rows()) - inverse;
    system.input = Product(inverse, Product(modes.left, shifted.input));
    system.output = Product(output, inverse);
    system.direct -= Product(output, system.input);
  }
  return system;
}

/// Adds what a change of one term does. It drives the term's row with its column's signal, or with
/// that signal's rate if it stores energy. `whole` has the two as its input `in` and output `out`.
void AddChange(const LinearSystem& whole, Index in, Index out, bool stores, double size,
               LinearSystem& change) {
  const Index sources = change.input.cols(), outputs = change.output.rows();
  const Vector entry = -size * whole.input.col(in);
  Eigen::RowVectorXd of_states = whole.output.row(out),
                     of_sources = whole.direct.row(out).head(sources);
  if (stores) {
    change.input += (whole.drift * entry) * of_sources;
    of_sources = of_states * whole.input.leftCols(sources);
    of_states *= whole.drift;
  }
  change.drift.noalias() += entry * of_states;
  change.input.noalias() += entry * of_sources;
  change.output.noalias() -= size * whole.direct.col(in).head(outputs) * of_states;
}

}  // namespace

std::optional<std::vector<LinearSystem>> ReduceWithDerivatives(
    const Model& model, const std::vector<ParameterKey>& parameters) {
  NodalEquations equations(model.network);
  Ports ports(model, equations);
  const Index sources = std::ssize(ports.inputs), outputs = std::ssize(ports.outputs);
  std::vector<const NodalEquations::Term*> moving;
  for (const NodalEquations::Term& term : equations.Terms()) {
    const auto wanted = [&](const auto& slope) { return PositionOf(parameters, slope.first) >= 0; };
    if (std::ranges::none_of(term.weight.slopes, wanted)) continue;
    moving.push_back(&term);
    ports.inputs.push_back(term.row);
    ports.outputs.push_back(term.column);
  }
  bool still_modes = false;
  const LinearSystem whole = Reduce(model, ports, equations, &still_modes);
  if (still_modes) return std::nullopt;
  std::vector<LinearSystem> systems = {{whole.drift, whole.input.leftCols(sources),
                                        whole.output.topRows(outputs),
                                        whole.direct.topLeftCorner(outputs, sources)}};
  // A fit needs far more digits than a simulation does.
  if (!(WorstError(systems[0], model, equations) < kNegligible)) return std::nullopt;
  if (!moving.empty()) {
    // The response to a term's row could rise without limit, which no state space holds.
    const LinearSystem heard{whole.drift, whole.input, systems[0].output,
                             whole.direct.topRows(outputs)};
    ports.outputs.resize(outputs);
    const ReductionError at(heard, ports, equations, 0.037 * model.sample_rate_hz);
    const Eigen::ArrayXd sizes = at.exact.colwise().norm();
    if ((at.error.colwise().norm().transpose().array() >
         kTolerated * sizes + kSlowest * sizes.maxCoeff())
            .any())
      return std::nullopt;
  }
  systems.resize(1 + parameters.size(),
                 {0 * whole.drift, 0 * systems[0].input, 0 * systems[0].output});
  for (Index t = 0; t < std::ssize(moving); ++t) {
    for (const auto& [key, size] : moving[t]->weight.slopes) {
      if (const int p = PositionOf(parameters, key); p >= 0)
        AddChange(whole, sources + t, outputs + t, moving[t]->stores, size, systems[1 + p]);
    }
  }
  return systems;
}

void RequireStable(const Model& model) {
  if (model.network.HasTransfers()) {
    // What no filter stands for has no poles to look at.
    if (const auto filtered = UnlessFails([&] { return WithFilters(model); }))
      RequireStable(*filtered);
    return;
  }
  NodalEquations equations(model.network);
  Reduce(model, {model, equations}, equations);
}

bool IsStable(const Model& model) {
  return UnlessFails([&] { return RequireStable(model), true; }).has_value();
}

void RequireStable(const Device& device, const Plan& plan) {
  for (size_t i = 0; device.circuit && device.sample_rate_hz > 0 && i < plan.captures.size(); ++i) {
    At(fmt::format("captures[{}]", i), [&] {
      const Model model = ModelOf(device, plan.captures[i].setting);
      if (!IsStable(model) && !FindWells(model)) RequireStable(model);
    });
  }
}

LinearSystem ReduceActive(const Model& model) {
  RequireSteady(model);
  if (model.network.HasTransfers()) return ReduceActive(WithFilters(model));
  NodalEquations equations(model.network);
  LinearSystem system = Reduce(model, {model, equations}, equations);
  if (const double error = WorstError(system, model, equations); !(error < kTolerated)) {
    Refuse(
        "the circuit's state space is {} off its nodal equations: a probe's response rises without "
        "limit, or the values span too many orders of magnitude",
        FormatPercent(error));
  }
  return system;
}

}  // namespace spu
