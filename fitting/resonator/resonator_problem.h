#pragma once

#include <functional>
#include <memory>

#include "fitting/core/uncertainty.h"
#include "spu/board/fit_record.h"

/// A lone resonator under the one fit. Each kind of recording gives a likelihood whose first
/// two unknowns are the resonance and Q, so any of them can be fitted together.
namespace spu {

/// A pair of poles: s² + s ω / Q + ω², with ω = 2π hz. Below a Q of 1/2 both are real.
struct Mode {
  double hz = 0, quality = 0;

  /// Between the half-power points.
  double WidthHz() const { return hz / quality; }
  /// The poles, over ω. The first is the slower, or the one with a positive frequency.
  std::pair<Complex, Complex> Poles() const;
  /// The resonance moves in half widths of its peak.
  std::vector<Unknown> AsUnknowns() const;
};

/// An unknown of a closed form. It gets its key from its position, once the form is fitted.
Unknown Varied(double start, Scaling scaling, double unit, double width);

/// A dataset whose model is a closed form.
struct Likelihood {
  std::vector<Unknown> unknowns;
  /// The derivatives are by all of them.
  std::function<std::optional<Term>(const Vector& values, bool with_derivatives, bool in_bands)>
      term;
  /// As Term has it.
  double misfit_share = 0;
  /// As Dataset has it.
  double expected_cost = 0;
};

/// Another resonance and Q, which are right with some chance.
struct OtherMode {
  Mode mode;
  double chance = 1;
};

struct Optimum {
  std::vector<Unknown> unknowns;
  Vector values;
  /// From the noise alone: of the values' logarithms, or of the values where their scaling is
  /// linear.
  Matrix covariance;
  double cost = 0;
  bool converged = false;
  /// The whole budget. A search does without it.
  std::shared_ptr<const Uncertainty> uncertainty;

  /// A function of the values, with its error to first order.
  Estimate Of(const std::string& name, const std::function<double(const Vector&)>& function) const;
  Estimate Of(const std::string& name, int unknown) const;
  /// Of the logarithms of the resonance and of Q, with the whole budget.
  Matrix CovarianceOfMode() const;
};

/// For the steps of a search. The unknowns are the two that all share, and then the others of each
/// likelihood in turn.
Optimum Maximize(const std::vector<Likelihood>& likelihoods, int iterations = 200,
                 double close_enough = 0);

/// For its result: the one fit, with the budget of every value.
Optimum FitClosedForms(const std::vector<Likelihood>& likelihoods,
                       const std::vector<OtherMode>& others = {});

/// The central difference of `curve` by an unknown, in the form that a Term takes.
Vector SlopeOf(const std::function<Vector(const Vector&)>& curve, Vector values,
               const std::vector<Unknown>& unknowns, int unknown);

}  // namespace spu
