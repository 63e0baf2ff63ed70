#pragma once

#include <optional>
#include <vector>

#include "spu/board/parameter.h"
#include "spu/linalg/matrix.h"

/// The one estimator. Every kind of observation gives it a cost, a score and an information, and
/// it gives back the most likely values with their covariance.
namespace spu {

/// What one observation adds to the negative log likelihood.
struct Term {
  double cost = 0;
  /// The cost's gradient, which is minus the score, and the Fisher information. Both are by each
  /// variable's logarithm, or by its value if its scaling is linear.
  Vector gradient;
  Matrix information;
  /// In a form that suits the observation, for tests of the fit.
  Matrix residuals;
  /// The same sums for each band of frequency, if the observation has bands.
  std::vector<Term> bands;
};

/// One number that is fitted.
struct Variable {
  double start = 0;
  Scaling scaling = Scaling::kLogarithm;
  /// A step of 1 is this much of the logarithm, or of the value. All variables are damped alike.
  double unit = 1;
  /// Of a Gaussian prior, in steps. This default is too wide to matter, but keeps finite what the
  /// data do not determine.
  double prior_sigma = 3;
  /// Without it, the start.
  std::optional<double> prior_centre;
};

/// A kind of problem derives from this, and says how its observations follow from the values.
class Estimator {
 public:
  Estimator(const Estimator&) = delete;
  Estimator& operator=(const Estimator&) = delete;
  virtual ~Estimator() = default;

  /// Minimizes with Ceres, by damped Fisher scoring. Returns whether it converged.
  bool Solve();
  /// Goes on from there, with another Layout::close_enough.
  bool SolveTo(double close_enough);

  const std::vector<Variable>& Variables() const { return variables_; }
  Vector Values() const;
  /// The variables of an observation, in the order of its Term.
  const std::vector<int>& VariablesOf(size_t observation) const {
    return observations_[observation];
  }
  /// Of each observation, at the present values, with derivatives.
  const std::vector<Term>& Terms();
  /// Of the observations alone, and of the priors alone.
  double Cost();
  double PriorCost() const;
  /// The rest are by the variables as Term has them. These two are the observations' sums.
  Vector Gradient();
  Matrix Information();
  Vector PriorGradient() const;
  /// Given the anchors, and with the priors of all variables but those that are `unbound`.
  Matrix Covariance(const std::vector<int>& unbound = {});
  /// To the optimum of the observations, if their cost were quadratic.
  Vector NewtonStep() { return -Covariance() * Gradient(); }
  /// How far a variable's logarithm or value moves in one step, at the present values.
  double Slope(int variable) const;

 protected:
  struct Layout {
    std::vector<Variable> variables;
    /// For each observation, the variables that it depends on, in the order of its Term.
    std::vector<std::vector<int>> observations;
    /// Sets of variables whose mean step is held at 0, which fixes a scale that the data leave
    /// free.
    std::vector<std::vector<int>> anchors;
    int iterations = 200;
    int threads = 0;
    /// For observations that are dear to work out, and nearly quadratic: the solver stops once the
    /// next step promises, or the last one gave, less than this fall of the cost. With 0 it goes on
    /// until nothing changes.
    double close_enough = 0;
  };

  Estimator() = default;
  void Arrange(Layout layout);
  /// Whether every observation has a finite cost at the present values.
  bool Evaluate(bool with_derivatives);
  /// Moves a variable's start, and the variable with it.
  void Restart(int variable, double start);

  /// Called on one thread, ahead of TermOf.
  virtual void MoveTo(const Vector& values) = 0;
  /// Called on any thread. Nothing, or an Error, if the values are not possible.
  virtual std::optional<Term> TermOf(size_t observation, bool with_derivatives) const = 0;

 private:
  class Callback;
  class TermCost;

  double PriorStep(int variable) const;
  bool CloseEnough();

  std::vector<Variable> variables_;
  std::vector<std::vector<int>> observations_, anchors_;
  int iterations_ = 0, threads_ = 0;
  double close_enough_ = 0;
  /// The steps from the start.
  std::vector<double> x_;
  std::vector<Term> terms_;
  std::optional<std::vector<double>> evaluated_at_;
  bool has_derivatives_ = false, valid_ = false;
};

/// A covariance as the rows of a fit's record: rounded correlations, with 0 for a given value.
std::vector<std::vector<double>> CorrelationRows(const Matrix& covariance);

}  // namespace spu
