#pragma once

#include <memory>
#include <vector>

#include <span>
#include "spu/circuit/model.h"
#include "spu/linalg/lane_lu.h"
#include "spu/linalg/matrix.h"
#include "spu/netlist/functions.h"

/// Modified nodal analysis of any linear network: (G + s E) x = b. The unknowns x are the nodes'
/// voltages, and then the currents of the inductors and the voltage sources.
namespace spu {

/// One unknown less another. As a vector it is also the current that enters the first and leaves
/// the second.
struct Incidence {
  Terminal plus, minus;

  template <typename Column>
  auto Of(const Column& x) const {
    typename Column::Scalar sum = 0;
    if (plus.node >= 0) sum += static_cast<double>(plus.sign) * x[plus.node];
    if (minus.node >= 0) sum -= static_cast<double>(minus.sign) * x[minus.node];
    return sum;
  }

  template <typename Column>
  void AddTo(Column&& x, Complex amount) const {
    if (plus.node >= 0) x[plus.node] += static_cast<double>(plus.sign) * amount;
    if (minus.node >= 0) x[minus.node] -= static_cast<double>(minus.sign) * amount;
  }
};

class NodalEquations {
 public:
  /// weight · row columnᵀ, which is a part of E if the element stores energy, and else of G.
  struct Term {
    Incidence row, column;
    Dual weight;
    bool stores = false;
    /// The index of the element that it comes from.
    int element = 0;
    /// If set, a formula of s that multiplies the weight.
    std::shared_ptr<const Expression> transfer;

    /// What the weight is multiplied by in G + s E.
    Complex Shape(Complex s) const {
      return stores ? s : transfer != nullptr ? ValueAtS(*transfer, s) : 1;
    }
  };

  /// The network must outlive this. It must be plain: operating_point.h makes any network that.
  explicit NodalEquations(const Network& network);
  ~NodalEquations();

  Index Size() const { return size_; }
  const std::vector<Term>& Terms() const { return terms_; }
  /// For each element, the unknown that is its current, or -1.
  const std::vector<int>& Branches() const { return branches_; }
  /// The signal that a control follows.
  Incidence Followed(const Control& control) const;
  /// Where one ampere or one volt of a source element enters b.
  Incidence DriveOf(int element) const;
  /// The b of one ampere or one volt of a source.
  Incidence Drive(const Source& source) const;
  /// The b for each column of constant levels. Those have a row for each element, of which only
  /// the sources' count.
  ComplexMatrix ConstantDrives(const Matrix& levels) const;

  /// Factors G + s E. Throws InputError, naming an unknown, if that is singular.
  void Factor(Complex s);
  /// These replace each column b by x, for the matrix or for its transpose.
  void Solve(ComplexMatrix& columns) const;
  void SolveTransposed(ComplexMatrix& columns) const;

  /// The factors at s = 2πi times the first `count` of some frequencies, which are as many as can
  /// share their pivots. The lanes beyond those repeat the last.
  struct Factored {
    const LaneLu& factors;
    int count;
  };
  Factored FactorLanes(std::span<const double> hz);

 private:
  struct Sparse;

  void AddTerms(int index);
  /// The entries of G + s E.
  void Load(Complex s, Eigen::Ref<ComplexVector> entries) const;
  /// Chooses the pivots that suit s, and factors the matrix there.
  void Pivot(Complex s);

  const Network& network_;
  Index size_ = 0;
  std::vector<int> branches_;
  std::vector<Term> terms_;
  std::unique_ptr<Sparse> sparse_;
};

/// The outputs' voltages, gain included, for each column of the sources' constant levels.
Matrix StillOutputs(const Model& model, const Matrix& levels);

/// Each output's voltage, gain included, from the netlist's constant sources alone.
Vector BiasedOutputs(const Model& model);

/// Each output's mean. That has the mean of a circuit's pins in it too, which an AND gate lowers.
Vector RestingOutputs(const Model& model);

}  // namespace spu
