#include "spu/compiler/relaxation.h"

#include "spu/base/parallel.h"
#include "spu/linalg/dense.h"

namespace spu::compiler {
namespace {

constexpr int kMostLinearizations = 10, kInnerSteps = 30;
/// The precision is taken as linear over one position, or over this share of a knob's range.
constexpr double kLinearShare = 1.0 / 16;
/// A noise level is moved less readily than a control, as it costs signal.
constexpr double kLevelWeight = 0.3;

double LinearSteps(const Knob& knob) { return std::max(1.0, kLinearShare * knob.Last()); }

double Distance(const Matrix& matched, const Matrix& aim) {
  return (matched - aim).norm() / std::sqrt(aim.rows());
}

}  // namespace

Relaxation::Relaxation(const std::vector<Knob>& knobs, const Held& held, Positions start,
                       const Matrix& target, bool is_covariance, int threads)
    : knobs_(&knobs),
      is_covariance_(is_covariance),
      base_(std::move(start)),
      precision_(held(base_).value()) {
  const auto distance = [&](const std::optional<Matrix>& precision) {
    const auto point = precision ? PointOf(*precision, {}) : std::nullopt;
    return point ? Distance(point->matched, target) : std::numeric_limits<double>::infinity();
  };
  Differentiate(held, threads);
  for (int done = 1; done < kMostLinearizations;) {
    const Vector steps = Solve(target, radius_).steps;
    Positions next = base_;
    bool far = false;
    for (Index i = 0; i < steps.size(); ++i) {
      next[i] += static_cast<int>(std::lround(steps[i]));
      far |= std::abs(steps[i]) > LinearSteps(knobs[i]) * 1.001 ||
             (std::abs(steps[i]) > 0.5 && knobs[i].Last() < kFewPositions);
    }
    if (!far) break;
    const std::optional<Matrix> there = held(next);
    if (distance(there) < distance(precision_)) {
      base_ = next;
      precision_ = there.value_or(precision_);
      Differentiate(held, threads);
      ++done;
    } else if ((radius_ /= 2) < kLinearShare / 2) {
      break;
    }
  }
  mismatch_ = Distance(Solve(target, 4 * radius_).matched, target);
}

void Relaxation::Differentiate(const Held& held, int threads) {
  slopes_.assign(base_.size(), {});
  ParallelFor(std::ssize(base_), threads, [&](int64_t i) {
    const Knob& knob = (*knobs_)[i];
    const auto slope = [&](int step) -> Matrix {
      Positions next = base_;
      next[i] += step;
      const auto there = next[i] >= 0 && next[i] <= knob.Last() ? held(next) : std::nullopt;
      return there ? Matrix(step * (*there - precision_)) : Matrix();
    };
    Slopes& own = slopes_[i];
    own.up = slope(1);
    // A signed code has a kink at 0. Elsewhere one side tells of both.
    const bool smooth = knob.Last() >= kFewPositions && knob.values[base_[i]] != 0;
    own.down = smooth && own.up.size() > 0 && base_[i] > 0 ? own.up : slope(-1);
  });
}

Vector Relaxation::Point::Moved(const Matrix& change, bool is_covariance) const {
  const Matrix moved =
      is_covariance ? Matrix(-Congruence(lens, change)) : Matrix(change.cwiseProduct(lens));
  // The gains keep the diagonal at 1.
  const Matrix rescaled = moved.diagonal().asDiagonal() * matched;
  return OffDiagonal(moved - (rescaled + rescaled.transpose()) / 2);
}

std::optional<Relaxation::Point> Relaxation::PointOf(const Matrix& precision, Vector steps) const {
  if (!Cholesky(precision)) return std::nullopt;
  const Matrix raw = is_covariance_ ? Symmetrized(Inverse(precision)) : precision;
  const Vector unit = raw.diagonal().cwiseSqrt().cwiseInverse();
  const Matrix units = unit * unit.transpose();
  return Point{std::move(steps), is_covariance_ ? Matrix(unit.asDiagonal() * raw) : units,
               raw.cwiseProduct(units)};
}

std::optional<Relaxation::Point> Relaxation::PointAt(const Vector& steps) const {
  Matrix precision = precision_;
  for (Index i = 0; i < steps.size(); ++i) {
    if (steps[i] != 0) precision += steps[i] * (steps[i] > 0 ? slopes_[i].up : slopes_[i].down);
  }
  return PointOf(precision, steps);
}

/// Levenberg–Marquardt, with each knob held to one side of the base in any one step.
Relaxation::Point Relaxation::Solve(const Matrix& aim, double radius) const {
  const Index count = std::ssize(base_);
  Point now = PointAt(Vector::Zero(count)).value();
  double damping = 0.01;
  for (int iteration = 0; iteration < kInnerSteps && count > 0; ++iteration) {
    const Vector lack = OffDiagonal(aim - now.matched);
    if (lack.norm() < 1e-5) break;
    Matrix columns = Matrix::Zero(lack.size(), count);
    Vector low = now.steps, high = now.steps, units(count);
    for (Index i = 0; i < count; ++i) {
      const Knob& knob = (*knobs_)[i];
      units[i] = knob.Last() * (knob.name.empty() ? kLevelWeight : 1);
      double most_gain = -1;
      for (const int side : {1, -1}) {
        const Matrix& slope = side > 0 ? slopes_[i].up : slopes_[i].down;
        if (slope.size() == 0 || side * now.steps[i] < 0) continue;
        const double end = side * std::min<double>(std::max(1.0, radius * units[i]),
                                                   side > 0 ? knob.Last() - base_[i] : base_[i]);
        const Vector column = units[i] * now.Moved(slope, is_covariance_);
        const double gain = side * column.dot(lack);
        const bool blocked = gain > 0 ? now.steps[i] == end : now.steps[i] == 0;
        if (blocked || std::abs(gain) <= most_gain) continue;
        most_gain = std::abs(gain);
        columns.col(i) = column;
        low[i] = std::min(0.0, end);
        high[i] = std::max(0.0, end);
      }
    }
    Matrix normal = ProductTransposed(columns, columns);
    normal.diagonal().array() += damping;
    const Vector step = units.cwiseProduct(columns.transpose() * spu::Solve(normal, lack));
    const auto next = PointAt((now.steps + step).cwiseMax(low).cwiseMin(high));
    const bool better = next && Distance(next->matched, aim) < Distance(now.matched, aim);
    if (better) now = *next;
    damping *= better ? 0.3 : 6;
  }
  return now;
}

Vector Relaxation::Nearest(const Matrix& aim, double radii) const {
  return Solve(aim, radii * radius_).steps +
         Eigen::Map<const Eigen::VectorXi>(base_.data(), std::ssize(base_)).cast<double>();
}

void Relaxation::Nudge(const Matrix& residual, Random& random, Positions& positions) const {
  const Point base = PointAt(Vector::Zero(std::ssize(base_))).value();
  const Vector lack = OffDiagonal(residual);
  double total = 0, chosen_steps = 0;
  int chosen = -1;
  for (int i = 0; i < std::ssize(base_); ++i) {
    for (const int side : {1, -1}) {
      const Matrix& slope = side > 0 ? slopes_[i].up : slopes_[i].down;
      const int next = positions[i] + side;
      if (slope.size() == 0 || next < 0 || next > (*knobs_)[i].Last()) continue;
      const Vector column = side * base.Moved(slope, is_covariance_);
      const double steps = column.dot(lack) / (column.squaredNorm() + 1e-300),
                   gain = steps * column.dot(lack);
      // This keeps each with a chance in proportion to its gain.
      if (steps <= 0 || random.Uniform() * (total += gain) > gain) continue;
      chosen = i;
      chosen_steps = side * std::clamp(steps, 1.0, LinearSteps((*knobs_)[i]));
    }
  }
  if (chosen < 0) return;
  positions[chosen] = std::clamp(positions[chosen] + static_cast<int>(std::lround(chosen_steps)), 0,
                                 (*knobs_)[chosen].Last());
}

Positions RoundedAtRandom(const Vector& positions, Random& random) {
  Positions rounded;
  for (const double position : positions) {
    const double below = std::floor(position);
    rounded.push_back(static_cast<int>(below) + (random.Uniform() < position - below ? 1 : 0));
  }
  return rounded;
}

}  // namespace spu::compiler
