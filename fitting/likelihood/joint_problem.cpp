#include "fitting/likelihood/joint_problem.h"

#include <ceres/ceres.h>

#include <atomic>

#include "fitting/likelihood/quiet_solver.h"
#include "spu/base/connected_sets.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

constexpr double kAnchorWeight = 1e5;
/// A floor's variable is in units of its channel's lowest spectral level, which it cannot exceed.
constexpr double kFloorPriorSigma = 100;

/// weight · the mean of some variables.
class MeanCost : public ceres::CostFunction {
 public:
  MeanCost(size_t count, double weight) : slope_(weight / static_cast<double>(count)) {
    set_num_residuals(1);
    mutable_parameter_block_sizes()->assign(count, 1);
  }

  bool Evaluate(const double* const* x, double* residuals, double** jacobians) const override {
    residuals[0] = 0;
    for (size_t i = 0; i < parameter_block_sizes().size(); ++i) {
      residuals[0] += slope_ * x[i][0];
      if (jacobians != nullptr && jacobians[i] != nullptr) jacobians[i][0] = slope_;
    }
    return true;
  }

 private:
  double slope_;
};

}  // namespace

std::vector<TiedGroup> TiedGroups(const Device& device, const std::vector<View>& views) {
  std::vector<std::pair<int, int>> links;
  std::set<Parameter> parameters;
  for (const View& view : views) {
    for (const int cell : view.cells) links.emplace_back(view.cells[0], cell);
    for (const Parameter& parameter : ParametersOf(device, view, {})) parameters.insert(parameter);
  }
  std::vector<TiedGroup> groups;
  for (const std::vector<int>& cells : ConnectedSets(device.CellCount(), links)) {
    TiedGroup group{cells, {}};
    for (const Parameter& parameter : parameters) {
      const int cell = parameter.OfCoupler() ? device.couplers[parameter.index].a : parameter.index;
      if (PositionOf(cells, cell) >= 0) group.parameters.push_back(parameter);
    }
    if (!group.parameters.empty()) groups.push_back(group);
  }
  return groups;
}

bool InductorSetsScale(const Device& device) {
  const PartModel* inductor = device.Model(PartModel::Role::kInductor);
  return inductor != nullptr && inductor->value_parameter.empty();
}

void Rescale(const TiedGroup& group, double scale, Device& device) {
  for (const Parameter& parameter : group.parameters)
    parameter.In(device) *= std::pow(scale, parameter.ScalePower());
}

double LogScale(const TiedGroup& group, const Device& device, const Device& nominal) {
  double sum = 0, count = 0;
  for (const Parameter& parameter : group.parameters) {
    if (parameter.kind != Kind::kBank) continue;
    sum += std::log(parameter.Effective(device) / parameter.Effective(nominal));
    ++count;
  }
  return sum / count;
}

/// Evaluates all views at once on our own threads, whose order of summation is fixed.
class JointProblem::Callback : public ceres::EvaluationCallback, public ceres::IterationCallback {
 public:
  explicit Callback(JointProblem& problem) : problem_(problem) {}

  void PrepareForEvaluation(bool jacobians, bool /*new_point*/) override {
    try {
      problem_.Evaluate(jacobians);
    } catch (...) {
      // Ceres is not safe against exceptions.
      failure = std::current_exception();
      problem_.valid_ = false;
    }
  }

  ceres::CallbackReturnType operator()(const ceres::IterationSummary& step) override {
    if (failure) return ceres::SOLVER_ABORT;
    // The cost is a log likelihood: a change of 1e-3 is a step of 0.05 sigma, and the next is far
    // less.
    const bool settled = step.iteration > 0 && step.step_is_valid &&
                         step.trust_region_radius > 1e7 &&
                         std::abs(step.cost_change) < 1e-3 + 1e-7 * step.cost;
    return settled ? ceres::SOLVER_TERMINATE_SUCCESSFULLY : ceres::SOLVER_CONTINUE;
  }

  std::exception_ptr failure;

 private:
  JointProblem& problem_;
};

/// A view's term as a few residuals whose square is its cost, and whose Jacobian gives its exact
/// gradient and its Fisher information. So Levenberg–Marquardt becomes damped Fisher scoring.
class JointProblem::ViewCost : public ceres::CostFunction {
 public:
  ViewCost(const JointProblem& problem, size_t view) : problem_(problem), view_(view) {
    const size_t count = problem.blocks_[view].variables.size();
    set_num_residuals(static_cast<int>(count) + 1);
    mutable_parameter_block_sizes()->assign(count, 1);
  }

  bool Evaluate(const double* const* /*x*/, double* residuals, double** jacobians) const override {
    if (!problem_.valid_) return false;
    const WhittleTerm& term = problem_.terms_[view_];
    const std::vector<int>& variables = problem_.blocks_[view_].variables;
    const Index count = std::ssize(variables);
    const double square = 2 * std::max(term.cost, 1e-12);
    Eigen::Map<Vector> out(residuals, count + 1);
    out.setZero();
    if (jacobians != nullptr) {
      Vector slopes(count);
      for (Index i = 0; i < count; ++i) slopes[i] = problem_.Slope(variables[i]);
      Matrix information = slopes.asDiagonal() * term.information * slopes.asDiagonal();
      information.diagonal().array() += 1e-11 * information.diagonal().array() + 1e-12;
      const auto root = Cholesky(information);
      if (!root) return false;
      const Vector pull = spu::Solve(*root, slopes.cwiseProduct(term.gradient));
      // Far from the optimum the gradient may promise more than the cost holds. A stiffer
      // Jacobian then keeps the gradient exact, and shortens the step.
      const double shrink = std::sqrt(square / std::max(square, pull.squaredNorm()));
      out.head(count) = shrink * pull;
      for (Index i = 0; i < count; ++i) {
        if (jacobians[i] != nullptr)
          Eigen::Map<Vector>(jacobians[i], count + 1) << root->row(i).transpose() / shrink, 0;
      }
    }
    out[count] = std::sqrt(std::max(0.0, square - out.squaredNorm()));
    return true;
  }

 private:
  const JointProblem& problem_;
  size_t view_;
};

JointProblem::JointProblem(BoardState start, const std::vector<View>& views, JointOptions options)
    : start_(std::move(start)),
      state_(start_),
      views_(views),
      options_(std::move(options)),
      terms_(views.size()) {
  std::vector<std::vector<Parameter>> anchored;
  for (const TiedGroup& group : TiedGroups(start_.device, views)) {
    std::vector<Parameter> banks;
    bool held = InductorSetsScale(start_.device);
    for (const Parameter& parameter : group.parameters) {
      held |= options_.fixed.contains(parameter);
      if (parameter.kind == Kind::kBank) banks.push_back(parameter);
    }
    if (!held && banks.size() == 1) options_.fixed.insert(banks[0]);
    if (!held && banks.size() > 1) anchored.push_back(banks);
  }

  std::map<Parameter, int> numbers;
  std::map<int, double> levels;
  for (const View& view : views) {
    Block& block =
        blocks_.emplace_back(Block{ParametersOf(start_.device, view, options_.extras), {}});
    std::erase_if(block.parameters,
                  [&](const Parameter& one) { return options_.fixed.contains(one); });
    for (const Parameter& parameter : block.parameters) numbers[parameter] = 0;
    const Matrix shown = view.measured.size() > 0 ? view.measured : ModelSpectra(start_, view)[0];
    for (Index i = 0; i < view.Size(); ++i) {
      const double lowest = std::max(shown.row(view.Row(i)).minCoeff(), 1e-100);
      double& level = levels.try_emplace(view.cells[i], lowest).first->second;
      level = std::min(level, lowest);
    }
  }
  for (auto& entry : numbers) {
    entry.second = static_cast<int>(free_.size());
    free_.push_back(entry.first);
  }
  for (const auto& entry : levels) {
    floor_cells_.push_back(entry.first);
    floor_units_.push_back(std::max(entry.second, start_.floors[entry.first]));
  }
  for (size_t v = 0; v < views.size(); ++v) {
    for (const Parameter& parameter : blocks_[v].parameters)
      blocks_[v].variables.push_back(numbers[parameter]);
    for (const int cell : views[v].cells) {
      blocks_[v].variables.push_back(static_cast<int>(free_.size()) +
                                     PositionOf(floor_cells_, cell));
    }
  }
  for (const std::vector<Parameter>& banks : anchored) {
    anchors_.emplace_back();
    for (const Parameter& bank : banks) anchors_.back().push_back(numbers[bank]);
  }
  x_.assign(free_.size() + floor_cells_.size(), 0);
}

void JointProblem::Apply() {
  for (size_t i = 0; i < free_.size(); ++i) {
    const double start = free_[i].In(start_.device),
                 factor = std::exp(std::clamp(x_[i], -30.0, 30.0));
    // A coupling is fitted by its leakage, which keeps it below 1.
    free_[i].In(state_.device) =
        free_[i].kind == Kind::kCoupling ? 1 / (1 + (1 / start - 1) * factor) : start * factor;
  }
  for (size_t i = 0; i < floor_cells_.size(); ++i) {
    state_.floors[floor_cells_[i]] =
        start_.floors[floor_cells_[i]] + floor_units_[i] * x_[free_.size() + i];
  }
}

double JointProblem::Slope(int variable) const {
  if (variable >= std::ssize(free_)) return floor_units_[variable - free_.size()];
  return free_[variable].kind == Kind::kCoupling ? free_[variable].Effective(state_.device) - 1 : 1;
}

bool JointProblem::Evaluate(bool with_derivatives) {
  if (x_ == evaluated_at_ && (has_derivatives_ || !with_derivatives)) return valid_;
  Apply();
  std::atomic<bool> valid = true;
  ParallelFor(std::ssize(views_), options_.threads, [&](int64_t v) {
    std::optional<WhittleTerm> term;
    try {
      if (valid) {
        term = Whittle(
            views_[v],
            ModelSpectra(state_, views_[v],
                         with_derivatives ? blocks_[v].parameters : std::vector<Parameter>(),
                         options_.spice),
            with_derivatives);
      }
    } catch (const Interrupted&) {
      throw;
    } catch (const Error&) {
      // A wild trial step is only a step to take back, but the start must be sound.
      if (evaluated_at_.empty()) throw;
    }
    if (term) {
      terms_[v] = std::move(*term);
    } else {
      valid = false;
    }
  });
  evaluated_at_ = x_;
  has_derivatives_ = with_derivatives;
  return valid_ = valid;
}

bool JointProblem::Solve() {
  if (views_.empty()) return true;
  if (!Evaluate(true)) {
    // A negative floor that suited other views, or another model, need not suit these.
    for (double& floor : start_.floors) floor = std::abs(floor);
    evaluated_at_.clear();
  }
  Terms();
  Callback callback(*this);
  ceres::Problem::Options problem_options;
  problem_options.evaluation_callback = &callback;
  ceres::Problem problem(problem_options);
  const auto pointers = [&](const std::vector<int>& variables) {
    std::vector<double*> all;
    all.reserve(variables.size());
    for (const int variable : variables) all.push_back(&x_[variable]);
    return all;
  };
  for (size_t v = 0; v < views_.size(); ++v)
    problem.AddResidualBlock(new ViewCost(*this, v), nullptr, pointers(blocks_[v].variables));
  for (size_t i = 0; i < x_.size(); ++i) {
    problem.AddResidualBlock(
        new MeanCost(1, 1 / (i < free_.size() ? kPriorSigma : kFloorPriorSigma)), nullptr, &x_[i]);
  }
  for (const std::vector<int>& anchor : anchors_) {
    problem.AddResidualBlock(new MeanCost(anchor.size(), kAnchorWeight), nullptr, pointers(anchor));
  }
  ceres::Solver::Options options = QuietSolverOptions();
  options.linear_solver_type =
      x_.size() < 50 ? ceres::DENSE_NORMAL_CHOLESKY : ceres::SPARSE_NORMAL_CHOLESKY;
  if (ceres::IsSparseLinearAlgebraLibraryTypeAvailable(ceres::EIGEN_SPARSE)) {
    options.sparse_linear_algebra_library_type = ceres::EIGEN_SPARSE;
  }
  // Logarithms share one scale, so the damping is the same for all, whatever the anchor's weight.
  options.jacobi_scaling = false;
  options.min_lm_diagonal = options.max_lm_diagonal = 1e6;
  options.initial_trust_region_radius = 1e6;
  options.max_num_iterations = options_.iterations;
  options.callbacks.push_back(&callback);
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  if (callback.failure) std::rethrow_exception(callback.failure);
  Apply();
  return summary.termination_type == ceres::USER_SUCCESS ||
         summary.termination_type == ceres::CONVERGENCE;
}

const std::vector<WhittleTerm>& JointProblem::Terms() {
  if (!Evaluate(true))
    Fail("the model's spectra are not positive definite, so the likelihood is undefined");
  return terms_;
}

double JointProblem::Cost() {
  double cost = 0;
  for (const WhittleTerm& term : Terms()) cost += term.cost;
  return cost;
}

Vector JointProblem::NewtonStep() {
  Vector gradient = Vector::Zero(std::ssize(x_));
  const std::vector<WhittleTerm>& terms = Terms();
  for (size_t v = 0; v < terms.size(); ++v) gradient(blocks_[v].variables) += terms[v].gradient;
  return -Covariance() * gradient;
}

Matrix JointProblem::Information() {
  Matrix information = Matrix::Zero(std::ssize(x_), std::ssize(x_));
  const std::vector<WhittleTerm>& terms = Terms();
  for (size_t v = 0; v < terms.size(); ++v)
    information(blocks_[v].variables, blocks_[v].variables) += terms[v].information;
  return information;
}

Matrix JointProblem::Covariance() {
  Vector slopes(x_.size());
  for (int i = 0; i < slopes.size(); ++i) slopes[i] = Slope(i);
  Matrix information = slopes.asDiagonal() * Information() * slopes.asDiagonal();
  for (Index i = 0; i < slopes.size(); ++i)
    information(i, i) += std::pow(i < std::ssize(free_) ? kPriorSigma : kFloorPriorSigma, -2);
  for (const std::vector<int>& anchor : anchors_) {
    information(anchor, anchor).array() +=
        std::pow(kAnchorWeight / static_cast<double>(anchor.size()), 2);
  }
  return slopes.asDiagonal() * Symmetrized(Inverse(information)) * slopes.asDiagonal();
}

}  // namespace spu
