#include "spu/engine/stepped_circuit.h"

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/small_signal.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/projection.h"
#include "spu/netlist/filters.h"

namespace spu {
namespace {

/// An incidence in the one of its two directions that counts, and the sign that leads there.
struct Directed {
  explicit Directed(Incidence place)
      : sign(place.plus < place.minus ? -1 : 1),
        ends(std::max(place.plus, place.minus), std::min(place.plus, place.minus)) {}
  Incidence Place() const { return {ends.first, ends.second}; }

  double sign;
  std::pair<Terminal, Terminal> ends;
};

/// The curves that act at one place.
struct Gathered {
  Directed place;
  bool is_charge = false;
  std::vector<std::pair<const Curve*, double>> curves;
  std::vector<std::pair<Terminal, Terminal>> controls;
};

std::vector<Gathered> Gather(const Model& model, const NodalEquations& equations) {
  std::vector<Gathered> all;
  for (size_t i = 0; model.curves != nullptr && i < model.curves->size(); ++i) {
    const Curve& curve = (*model.curves)[i];
    const std::vector<int> bent = BentControls(curve);
    if (bent.empty()) continue;
    const Directed place(curve.is_charge ? Incidence{curve.to, curve.from}
                                         : equations.DriveOf(curve.element));
    auto own = std::ranges::find_if(all, [&](const Gathered& one) {
      return one.place.ends == place.ends && one.is_charge == curve.is_charge;
    });
    if (own == all.end()) own = all.insert(own, {place, curve.is_charge});
    own->curves.emplace_back(&curve, place.sign);
    for (const int k : bent) {
      const auto ends = Directed(equations.Followed(curve.controls[k])).ends;
      if (std::ranges::count(own->controls, ends) == 0) own->controls.push_back(ends);
    }
  }
  return all;
}

/// A charge is multiplied by `rate`, which makes a current of it.
SteppedCircuit::Bend BendOf(const Gathered& gathered, const Network& network,
                            const NodalEquations& equations, double rate) {
  constexpr double kFeltVolts = 1e-6, kFeltAmperes = 1e-9;
  const int inputs = static_cast<int>(gathered.controls.size());
  SteppedCircuit::Bend bend{Tape(inputs), -1, std::vector(inputs, -1)};
  Tape& tape = bend.tape;
  const auto add = [&](int& sum, int term, double factor) {
    if (sum >= 0 && std::abs(factor) == 1)
      return void(sum = tape.Call(factor > 0 ? "+" : "-", {sum, term}));
    if (factor != 1) term = tape.Call("*", {tape.Constant(factor), term});
    sum = sum < 0 ? term : tape.Call("+", {sum, term});
  };
  double level = 0;
  std::vector<double> tangents(inputs);
  for (const auto& [curve, sign] : gathered.curves) {
    const Expression& formula = curve->formula.value();
    const double factor = gathered.is_charge ? sign * rate : sign;
    std::vector<int> registers;
    for (const double at : curve->at) registers.push_back(tape.Constant(at));
    std::vector<std::tuple<int, int, double>> moving;
    for (const int k : BentControls(*curve)) {
      const Directed control(equations.Followed(curve->controls[k]));
      const int input = static_cast<int>(std::ranges::find(gathered.controls, control.ends) -
                                         gathered.controls.begin());
      add(registers[k], input, control.sign);
      moving.emplace_back(k, input, factor * control.sign);
    }
    add(bend.value, tape.Compile(formula, registers), factor);
    level += factor * ValueOf(formula, curve->at);
    for (const auto& [k, input, by_input] : moving) {
      const Expression slope = DerivativeByControl(formula, k);
      add(bend.slopes[input], tape.Compile(slope, registers), by_input);
      if (const double tangent = ValueOf(slope, curve->at); !std::isnan(tangent))
        tangents[input] += by_input * tangent;
    }
  }
  int straight = tape.Constant(level);
  for (int input = 0; input < inputs; ++input) {
    const int tangent = tape.Constant(tangents[input]);
    add(straight, tape.Call("*", {tangent, input}), 1);
    add(bend.slopes[input], tangent, -1);
    bend.scales.push_back(gathered.controls[input].first.node < network.nodes ? kFeltVolts
                                                                              : kFeltAmperes);
  }
  add(bend.value, straight, -1);
  const Curve& first = *gathered.curves[0].first;
  bend.place = fmt::format("{}, at the node {}", Printable(first.name),
                           Printable(network.NodeName(std::max(first.from, first.to).node)));
  return bend;
}

Matrix Columns(const std::vector<Incidence>& places, Index size) {
  ComplexMatrix columns = ComplexMatrix::Zero(size, std::ssize(places));
  for (Index j = 0; j < columns.cols(); ++j) places[j].AddTo(columns.col(j), 1);
  return columns.real();
}

}  // namespace

std::string WhyNotStepped(const Model& model) {
  for (size_t i = 0; model.curves != nullptr && i < model.curves->size(); ++i) {
    const Curve& curve = (*model.curves)[i];
    if (curve.element < 0)
      return Printable(curve.name) + " is a device whose equations only ngspice has";
    if (!curve.formula)
      return Printable(curve.name) + " has a value that follows a signal, and no Q= for its charge";
    if (curve.formula->FollowsFrequency() && !BentControls(curve).empty())
      return Printable(curve.name) + " follows the frequency";
  }
  return model.Drawn().Mentions("time") ? "a formula follows the time" : "";
}

SteppedCircuit::SteppedCircuit(const Model& model, double step_s, int drive)
    : sources(std::ssize(model.sources)),
      outputs(std::ssize(model.outputs)),
      resting(BiasedOutputs(model)) {
  const double rate = 2 / step_s;
  const Network network = WithFilters(model.network, FilterBandOf(model.sample_rate_hz));
  NodalEquations equations(network);
  // Where each input enters the nodal equations, and what each result reads of their unknowns.
  std::vector<Incidence> enters, reads, of_bends;
  std::vector<Index> charges;
  for (const Gathered& gathered :
       Bends(model) ? Gather(model, equations) : std::vector<Gathered>()) {
    if (gathered.is_charge) charges.push_back(std::ssize(bends));
    bends.push_back(BendOf(gathered, network, equations, rate));
    of_bends.push_back(gathered.place.Place());
    for (const auto& [plus, minus] : gathered.controls) reads.push_back({plus, minus});
  }
  controls = std::ssize(reads);
  std::vector<double> weights;
  for (const NodalEquations::Term& term : equations.Terms()) {
    if (!term.stores) continue;
    enters.push_back(term.row);
    reads.push_back(term.column);
    weights.push_back(rate * term.weight.value);
  }
  const Index stores = std::ssize(weights);
  for (const Index bend : charges) {
    enters.push_back({of_bends[bend].minus, of_bends[bend].plus});
    reads.emplace_back();
  }
  states = std::ssize(enters);
  for (const Source& source : model.sources) enters.push_back(equations.Drive(source));
  enters.insert(enters.end(), of_bends.begin(), of_bends.end());
  for (const Output& output : model.outputs) {
    reads.push_back({output.plus, output.minus});
    output_nodes.push_back(model.Drawn().NodeName(output.plus.node));
  }
  ComplexMatrix unknowns = Columns(enters, equations.Size());
  equations.Factor(rate);
  equations.Solve(unknowns);
  matrix = Product(Matrix(Columns(reads, equations.Size()).transpose()), Matrix(unknowns.real()));

  // A source of noise is replaced by the charges and the fluxes that it leaves in the stores.
  const Vector siemens = Eigen::Map<const Vector>(weights.data(), stores),
               energies = siemens.cwiseAbs().cwiseSqrt();
  Matrix left = Matrix::Zero(stores, sources);
  if (stores > 0 && sources > 0)
    left =
        Projection(energies.asDiagonal() * matrix.block(controls, 0, stores, stores))
            .Coefficients(energies.asDiagonal() * matrix.block(controls, states, stores, sources));
  if (drive >= 0) left.col(drive).setZero();
  if (stores > 0 && sources > 0)
    matrix.middleCols(states, sources) += Product(Matrix(matrix.leftCols(stores)), left);

  // The history of a store with the current i and the charge q is i + rate · q.
  auto next = matrix.middleRows(controls, states);
  next.topRows(stores) = (2 * siemens).asDiagonal() * next.topRows(stores);
  next.block(0, states, stores, sources) -= 2 * left;
  for (Index k = 0; k < std::ssize(charges); ++k)
    next(stores + k, states + sources + charges[k]) = 2;
  next.leftCols(states).diagonal().array() -= 1;
  for (Index i = 0; i < outputs; ++i)
    matrix.row(controls + states + i) *= model.outputs[i].gain.value;
}

bool SteppedCircuit::IsLike(const SteppedCircuit& other) const {
  return states == other.states && sources == other.sources && outputs == other.outputs &&
         std::ranges::equal(bends, other.bends, [](const Bend& one, const Bend& like) {
           return one.tape.lines == like.tape.lines && one.slopes == like.slopes;
         });
}

double SteppedCircuit::MemorySteps() const {
  // A history that only alternates is that of a store which another one's voltage fixes.
  constexpr double kLongest = 1e9;
  double steps = 1;
  for (const Complex factor :
       states > 0 ? Eigenvalues(Transition().leftCols(states)) : ComplexVector()) {
    const double own = 1 / std::abs(std::log(std::abs(factor)));
    if (factor.real() > 0 && own < kLongest) steps = std::max(steps, own);
  }
  return steps;
}

}  // namespace spu
