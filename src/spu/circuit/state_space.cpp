#include "spu/circuit/state_space.h"

#include <initializer_list>

#include "spu/base/error.h"
#include "spu/linalg/dense.h"

// Which directions store nothing is read off the wiring, never off the values, so that no
// tolerance has to tell a small capacitor from none.

namespace spu {
namespace {

using Kind = Part::Kind;

/// A basis, as columns of 0 and ±1, of the node voltages that put none across these elements.
Matrix Unloaded(const Network& network, std::initializer_list<Kind> kinds) {
  // Each node follows the first node of its island, with a sign, or is held at ground.
  std::vector<Terminal> follows(network.nodes);
  for (int node = 0; node < network.nodes; ++node) follows[node].node = node;
  const auto resolve = [&](Terminal end) {
    return end.node < 0 ? end : Terminal{follows[end.node].node, follows[end.node].sign * end.sign};
  };
  for (const Element& element : network.elements) {
    if (std::find(kinds.begin(), kinds.end(), element.kind) == kinds.end()) continue;
    Terminal kept = std::min(resolve(element.from), resolve(element.to));
    const Terminal merged = std::max(resolve(element.from), resolve(element.to));
    if (merged.node < 0 || kept == merged) continue;
    if (kept.node == merged.node) kept = {};  // v = −v.
    for (Terminal& one : follows) {
      if (one.node == merged.node) one = {kept.node, one.sign * merged.sign * kept.sign};
    }
  }
  Matrix basis = Matrix::Zero(network.nodes, network.nodes);
  std::vector<int> islands;
  for (int node = 0; node < network.nodes; ++node) {
    if (follows[node].node == node) islands.push_back(node);
    if (follows[node].node >= 0) basis(node, follows[node].node) = follows[node].sign;
  }
  return basis(Eigen::all, islands);
}

/// Collects a basis from columns of small integers.
class BasisBuilder {
 public:
  /// Those of `candidates` that are independent of all that were taken before.
  Matrix Take(const Matrix& candidates) {
    std::vector<Index> taken;
    for (Index column = 0; column < candidates.cols(); ++column) {
      Vector rest = candidates.col(column);
      for (const Pivot& pivot : pivots_) {
        if (rest[pivot.row] != 0) rest -= rest[pivot.row] * pivot.column;
      }
      Index row = 0;
      if (rest.cwiseAbs().maxCoeff(&row) < 1e-9) continue;
      pivots_.push_back({row, rest / rest[row]});
      taken.push_back(column);
    }
    return candidates(Eigen::all, taken);
  }

 private:
  struct Pivot {
    Index row;
    Vector column;
  };
  std::vector<Pivot> pivots_;
};

/// Moves `basis` along `hidden` so that no current through `storage` flows into those directions.
void Eliminate(const Matrix& hidden, const Matrix& storage, Matrix& basis) {
  if (hidden.cols() == 0) return;
  const Matrix load = Product(hidden.transpose(), storage);
  basis -= Product(hidden, Solve(Product(load, hidden), Product(load, basis)));
}

/// W with W Wᵀ = A, for a positive semidefinite A of known rank, by pivoted Cholesky.
Matrix LowRankRoot(Matrix a, Index rank) {
  Matrix root(a.rows(), rank);
  for (Index column = 0; column < rank; ++column) {
    Index row = 0;
    const double pivot = a.diagonal().maxCoeff(&row);
    root.col(column) = a.col(row) / std::sqrt(pivot);
    a.noalias() -= root.col(column) * root.col(column).transpose();
    a.row(row).setZero();
    a.col(row).setZero();
  }
  return root;
}

}  // namespace

StateSpace Reduce(const Network& network) {
  const NodalMatrices nodal = Stamp(network);
  BasisBuilder builder;
  const Matrix only_capacitors =
      builder.Take(Unloaded(network, {Kind::kResistor, Kind::kInductor}));
  const Matrix only_inductors =
      builder.Take(Unloaded(network, {Kind::kResistor, Kind::kCapacitor}));
  const Matrix algebraic = builder.Take(Unloaded(network, {Kind::kCapacitor}));
  const Matrix dynamic = builder.Take(Matrix::Identity(network.nodes, network.nodes));
  const Index charges = dynamic.cols(), extra = algebraic.cols();
  // Inductors in parallel share one flux; the current that circles among them is no state.
  const Index fluxes =
      network.nodes - Unloaded(network, {Kind::kInductor}).cols() - only_inductors.cols();

  // With v = basis · w: C w' + G w + W j = i and j' = Wᵀ w.
  Matrix basis(network.nodes, charges + extra);
  basis << dynamic, algebraic;
  Eliminate(only_capacitors, nodal.capacitance, basis);
  Eliminate(only_inductors, nodal.inverse_inductance, basis);
  const Matrix project = basis.transpose();
  const Matrix g = Congruence(project, nodal.conductance);
  const Matrix w = LowRankRoot(Congruence(project, nodal.inverse_inductance), fluxes);
  const auto root = Cholesky(Congruence(project.topRows(charges), nodal.capacitance));
  if (!root || !w.allFinite()) {
    Refuse("the circuit's values span too many orders of magnitude to be solved");
  }
  const Matrix inverse_root = Inverse(*root);

  Matrix from_state = Matrix::Zero(basis.cols(), charges + fluxes);
  Matrix from_current = Matrix::Zero(basis.cols(), network.nodes);
  from_state.topLeftCorner(charges, charges) = inverse_root.transpose();
  Matrix drawn = Product(g, from_state);
  drawn.rightCols(fluxes) += w;
  Matrix arriving = project;
  if (extra > 0) {
    const Matrix resistance = Inverse(g.bottomRightCorner(extra, extra));
    from_state.bottomRows(extra) = -Product(resistance, drawn.bottomRows(extra));
    from_current.bottomRows(extra) = Product(resistance, project.bottomRows(extra));
    drawn += Product(g.rightCols(extra), from_state.bottomRows(extra));
    arriving -= Product(g, from_current);
  }

  StateSpace system;
  system.drift.resize(charges + fluxes, charges + fluxes);
  system.drift << -Product(inverse_root, drawn.topRows(charges)),
      Product(w.transpose(), from_state);
  system.injection.resize(charges + fluxes, network.nodes);
  system.injection << Product(inverse_root, arriving.topRows(charges)),
      Product(w.transpose(), from_current);
  system.voltage = Product(basis, from_state);
  system.feedthrough = Product(basis, from_current);
  system.flux = Matrix::Zero(network.nodes, charges + fluxes);
  system.flux.rightCols(fluxes) = Product(basis, Product(w, Inverse(Gram(w))));
  return system;
}

}  // namespace spu
