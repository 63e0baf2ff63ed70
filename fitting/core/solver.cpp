// Problem::Solve, which is all of spukit that uses Ceres.

#include <ceres/ceres.h>
#include <glog/logging.h>

#include "fitting/core/problem.h"
#include "spu/linalg/blas_threads.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// Ceres logs a warning at each step that it takes back.
struct LogLevel {
  static constexpr int kOurs = google::GLOG_FATAL;
  static int Get() { return FLAGS_minloglevel; }
  static void Set(int level) { FLAGS_minloglevel = level; }
};

/// Ceres on one thread, with nothing on the terminal.
ceres::Solver::Options QuietOptions() {
  ceres::Solver::Options options;
  options.logging_type = ceres::SILENT;
  options.num_threads = 1;
  options.function_tolerance = 1e-11;
  options.max_num_consecutive_invalid_steps = 20;
  return options;
}

/// The Cholesky factor of a large board's normal equations is nearly dense. Eigen finds it a column
/// at a time, which is slow at that size, whereas SuiteSparse hands whole blocks to BLAS.
void ChooseLinearSolver(size_t unknowns, ceres::Solver::Options& options) {
  constexpr size_t kSparseFrom = 50, kSuiteSparseFrom = 1000;
  options.linear_solver_type =
      unknowns < kSparseFrom ? ceres::DENSE_NORMAL_CHOLESKY : ceres::SPARSE_NORMAL_CHOLESKY;
  const auto library = unknowns < kSuiteSparseFrom ? ceres::EIGEN_SPARSE : ceres::SUITE_SPARSE;
  if (ceres::IsSparseLinearAlgebraLibraryTypeAvailable(library))
    options.sparse_linear_algebra_library_type = library;
}

/// A residual block of single numbers, whose residuals and Jacobian a function gives.
class BlockCost : public ceres::CostFunction {
 public:
  /// It is given the numbers. The Jacobian is null if it is not needed.
  using Function = std::function<bool(const Vector& steps, Vector& residuals, Matrix* jacobian)>;

  BlockCost(Index residuals, size_t numbers, Function function) : function_(std::move(function)) {
    set_num_residuals(static_cast<int>(residuals));
    mutable_parameter_block_sizes()->assign(numbers, 1);
  }

  bool Evaluate(const double* const* x, double* residuals, double** jacobians) const override {
    const Index count = std::ssize(parameter_block_sizes());
    Vector found = Vector::Zero(num_residuals());
    Matrix jacobian = Matrix::Zero(found.size(), jacobians != nullptr ? count : 0);
    if (!function_(Vector::NullaryExpr(count, [&](Index i) { return x[i][0]; }), found,
                   jacobians != nullptr ? &jacobian : nullptr))
      return false;
    Eigen::Map<Vector>(residuals, found.size()) = found;
    for (Index i = 0; i < jacobian.cols(); ++i) {
      if (jacobians[i] != nullptr) Eigen::Map<Vector>(jacobians[i], found.size()) = jacobian.col(i);
    }
    return true;
  }

 private:
  Function function_;
};

}  // namespace

/// Evaluates all datasets at once on our own threads, whose order of summation is fixed.
class Problem::Solver : public ceres::EvaluationCallback, public ceres::IterationCallback {
 public:
  explicit Solver(Problem& problem)
      : problem_(problem), iterations_left_(problem.options_.iterations) {}

  bool Run() {
    if (problem_.options_.close_enough > 0 && TakeWholeSteps()) return true;
    problem_.promised_ = 0;
    if (iterations_left_ == 0) return false;
    ceres::Problem::Options problem_options;
    problem_options.evaluation_callback = this;
    ceres::Problem blocks(problem_options);
    for (size_t dataset = 0; dataset < problem_.terms_.size(); ++dataset) AddTerm(dataset, blocks);
    for (int i = 0; i < std::ssize(problem_.steps_); ++i) AddPriors(i, blocks);
    for (size_t anchor = 0; anchor < problem_.anchors_.size(); ++anchor) AddAnchor(anchor, blocks);

    ceres::Solver::Options options = QuietOptions();
    ChooseLinearSolver(problem_.steps_.size(), options);
    // Logarithms share one scale, so the damping is the same for all, whatever an anchor's weight.
    options.jacobi_scaling = false;
    options.min_lm_diagonal = options.max_lm_diagonal = 1e6;
    options.initial_trust_region_radius = 1e6 / std::max(1.0, kDampingGrowth * damping_);
    options.max_num_iterations = iterations_left_;
    options.callbacks.push_back(this);
    ceres::Solver::Summary summary;
    const Borrowed<LogLevel> silence;
    const OneBlasThread one_thread;
    ceres::Solve(options, &blocks, &summary);
    if (failure_) std::rethrow_exception(failure_);
    problem_.Move();
    return summary.termination_type == ceres::USER_SUCCESS ||
           summary.termination_type == ceres::CONVERGENCE;
  }

  void PrepareForEvaluation(bool jacobians, bool /*new_point*/) override {
    try {
      // Nearly every step of a quadratic problem is taken, and then needs its derivatives. One that
      // was taken back shows that the problem is not yet so.
      problem_.Evaluate(jacobians || (problem_.options_.close_enough > 0 && last_taken_));
    } catch (...) {
      // Ceres is not safe against exceptions.
      failure_ = std::current_exception();
      problem_.valid_ = false;
    }
  }

  ceres::CallbackReturnType operator()(const ceres::IterationSummary& step) override {
    if (failure_) return ceres::SOLVER_ABORT;
    last_taken_ = step.step_is_successful;
    // In a flat valley the next step keeps promising more than it then gives.
    const bool crawls = step.iteration > 0 && step.cost_change < problem_.options_.close_enough &&
                        step.trust_region_radius > 1e2;
    if (step.step_is_successful &&
        (crawls || (problem_.options_.close_enough > 0 && CloseEnough(problem_.Propose(0)))))
      return ceres::SOLVER_TERMINATE_SUCCESSFULLY;
    // The cost is a log likelihood: a change of 1e-3 is a step of 0.05 sigma, and the next is far
    // less.
    const bool settled = step.iteration > 0 && step.step_is_valid &&
                         step.trust_region_radius > 1e7 &&
                         std::abs(step.cost_change) < 1e-3 + 1e-7 * step.cost;
    return settled ? ceres::SOLVER_TERMINATE_SUCCESSFULLY : ceres::SOLVER_CONTINUE;
  }

 private:
  /// A misfit widens the errors, so a solve may leave this share of the cost that is beyond chance.
  static constexpr double kShareOfMisfit = 1e-3;
  static constexpr double kDampingGrowth = 4;

  double Harmless() const {
    if (problem_.options_.close_enough == 0) return 0;
    double excess = 0;
    for (size_t d = 0; d < problem_.terms_.size(); ++d)
      excess += problem_.terms_[d].cost - problem_.datasets_[d]->ExpectedCost();
    return kShareOfMisfit * std::max(0.0, excess);
  }

  bool CloseEnough(const Proposal& undamped) const {
    return undamped.gain < problem_.options_.close_enough + Harmless();
  }

  /// A problem that is nearly quadratic needs no trust region, and the test of whether it is close
  /// enough has worked out the next step already. So those steps are taken for as long as they keep
  /// their promise. Returns whether that has solved it.
  bool TakeWholeSteps() {
    // No unknown is moved by more than so many steps at once.
    constexpr double kLongestStep = 1;
    constexpr double kLeastKeptShare = 0.25, kLightDamping = 1e4;
    constexpr double kFairPromise = 0.1;
    for (double& promised = problem_.promised_; iterations_left_ > 0; --iterations_left_) {
      Proposal next = problem_.Propose(0);
      if (CloseEnough(next)) return true;
      // What this step will leave, if it shrinks the promise by as much as the last one did.
      const double left = promised > 0 ? next.gain * next.gain / promised : next.gain;
      promised = next.gain;
      double trial = std::max(1.0, damping_ / kDampingGrowth);
      for (damping_ = 0; next.steps.lpNorm<Eigen::Infinity>() > kLongestStep;
           trial *= kDampingGrowth)
        next = problem_.Propose(damping_ = trial);
      const bool last = !problem_.options_.in_bands &&
                        left + promised - next.gain < problem_.options_.close_enough;
      const std::vector<double> from = problem_.steps_;
      const double before = problem_.Cost() + problem_.PriorCost();
      Eigen::Map<Vector>(problem_.steps_.data(), next.steps.size()) += next.steps;
      const bool valid = last ? problem_.EvaluateNear(from) : problem_.Evaluate(true);
      const double gain = valid ? before - problem_.Cost() - problem_.PriorCost() : 0;
      const double fair = std::max(kFairPromise * next.gain, problem_.options_.close_enough);
      if (last && gain > 0 && std::abs(gain - next.gain) < fair) return true;
      problem_.has_derivatives_ &= !last;
      if (!(gain > 0)) problem_.steps_ = from;
      if (!(gain > kLeastKeptShare * next.gain)) return false;
      if (gain < problem_.options_.close_enough && damping_ < kLightDamping) return true;
    }
    return false;
  }

  void AddBlock(const std::vector<int>& unknowns, Index residuals, BlockCost::Function function,
                ceres::Problem& blocks) const {
    std::vector<double*> steps;
    steps.reserve(unknowns.size());
    for (const int unknown : unknowns) steps.push_back(&problem_.steps_[unknown]);
    if (!steps.empty())
      blocks.AddResidualBlock(new BlockCost(residuals, steps.size(), std::move(function)), nullptr,
                              steps);
  }

  /// A dataset's term as a few residuals whose square is its cost, and whose Jacobian gives its
  /// exact gradient and its Fisher information. So Levenberg–Marquardt becomes damped Fisher
  /// scoring.
  void AddTerm(size_t dataset, ceres::Problem& blocks) const {
    const std::vector<int>& unknowns = problem_.of_dataset_[dataset];
    const Index count = std::ssize(unknowns);
    const auto residuals_of = [&, dataset, count](const Vector&, Vector& residuals,
                                                  Matrix* jacobian) {
      if (!problem_.valid_) return false;
      const Term& term = problem_.terms_[dataset];
      const double square = 2 * std::max(term.cost, 1e-12);
      if (jacobian != nullptr) {
        const Vector slopes =
            Vector::NullaryExpr(count, [&](Index i) { return problem_.Slope(unknowns[i]); });
        Matrix information = slopes.asDiagonal() * term.information * slopes.asDiagonal();
        information.diagonal().array() += 1e-11 * information.diagonal().array() + 1e-12;
        const auto root = Cholesky(information);
        if (!root) return false;
        const Vector score = spu::Solve(*root, slopes.cwiseProduct(term.gradient));
        // Far from the optimum the gradient may promise more than the cost holds. A stiffer
        // Jacobian then keeps the gradient exact, and shortens the step.
        const double shrink = std::sqrt(square / std::max(square, score.squaredNorm()));
        residuals.head(count) = shrink * score;
        jacobian->topRows(count) = root->transpose() / shrink;
      }
      residuals[count] = std::sqrt(std::max(0.0, square - residuals.squaredNorm()));
      return true;
    };
    AddBlock(unknowns, count + 1, residuals_of, blocks);
  }

  void AddPriors(int unknown, ceres::Problem& blocks) const {
    const auto residuals_of = [this, unknown](const Vector& steps, Vector& residuals,
                                              Matrix* jacobian) {
      const auto [width, own] = problem_.PriorsOf(unknown, steps[0]);
      residuals << width.sigmas, own.sigmas;
      if (jacobian != nullptr) *jacobian << width.slope, own.slope;
      return residuals.allFinite();
    };
    AddBlock({unknown}, 2, residuals_of, blocks);
  }

  void AddAnchor(size_t anchor, ceres::Problem& blocks) const {
    std::vector<int> unknowns;
    for (const ParameterKey key : problem_.anchors_[anchor].keys)
      unknowns.push_back(problem_.IndexOf(key));
    const double weight = problem_.RootOfAnchor(anchor)[unknowns[0]] * problem_.Slope(unknowns[0]);
    const auto residuals_of = [weight](const Vector& steps, Vector& residuals, Matrix* jacobian) {
      residuals[0] = weight * steps.sum();
      if (jacobian != nullptr) jacobian->setConstant(weight);
      return true;
    };
    AddBlock(unknowns, 1, residuals_of, blocks);
  }

  Problem& problem_;
  int iterations_left_;
  /// Of the last whole step.
  double damping_ = 0;
  std::exception_ptr failure_;
  bool last_taken_ = true;
};

bool Problem::Solve() {
  if (terms_.empty() || unknowns_.empty()) return true;
  has_derivatives_ &= !extrapolated_;
  if (!Evaluate(true)) {
    // The data's own numbers, such as a negative floor, may have suited only another model.
    for (size_t i = 0; i < unknowns_.size(); ++i) {
      if (unknowns_[i].key < 0) origins_[i] = unknowns_[i].start;
    }
    evaluated_at_.reset();
  }
  const double before = Cost();
  const bool converged = Solver(*this).Run();
  gain_ = before - Cost();
  return converged;
}

bool Problem::SolveTo(double close_enough) {
  options_.close_enough = close_enough;
  return Solve();
}

}  // namespace spu
