#pragma once

#include <functional>
#include <optional>

#include "spu/base/random.h"
#include "spu/compiler/candidate.h"

namespace spu::compiler {

/// A knob with no more positions than this has no smooth curve to follow.
constexpr int kFewPositions = 4;

/// A circuit's knobs, as if they could stand between their positions.
///
/// The precision that the circuit holds is taken as linear about one setting. Its derivatives are
/// differences between neighbouring positions, so a control's formula need not be smooth: it may
/// take an absolute value, or pick from a table.
class Relaxation {
 public:
  /// The precision that the circuit holds; nothing for a setting that cannot be used. It is called
  /// on any thread.
  using Held = std::function<std::optional<Matrix>(const Positions&)>;

  /// Goes from a setting that can be used toward a target with a unit diagonal, by Gauss–Newton
  /// steps in a trust region. The knobs must outlive this.
  Relaxation(const std::vector<Knob>& knobs, const Held& held, Positions start,
             const Matrix& target, bool is_covariance, int threads);

  /// The setting at which it stopped.
  const Positions& Base() const { return base_; }
  /// How near it comes to the target, between the positions.
  double Mismatch() const { return mismatch_; }
  /// The positions, with fractions, that come nearest to `aim`, within so many trust radii.
  Vector Nearest(const Matrix& aim, double radii) const;
  /// Moves one knob, most likely one that does much to supply `residual`.
  void Nudge(const Matrix& residual, Random& random, Positions& positions) const;

 private:
  /// The change of the precision for a step up, and for a step down with its sign turned. Each is
  /// empty if there is no such step.
  struct Slopes {
    Matrix up, down;
  };
  /// The matched matrix at some steps from the base, and how a change of the precision moves it.
  struct Point {
    Vector steps;
    Matrix lens, matched;

    Vector Moved(const Matrix& change, bool is_covariance) const;
  };

  void Differentiate(const Held& held, int threads);
  std::optional<Point> PointOf(const Matrix& precision, Vector steps) const;
  std::optional<Point> PointAt(const Vector& steps) const;
  Point Solve(const Matrix& aim, double radius) const;

  const std::vector<Knob>* knobs_;
  bool is_covariance_;
  Positions base_;
  Matrix precision_;
  std::vector<Slopes> slopes_;
  /// As a share of each knob's range.
  double radius_ = 0.5;
  double mismatch_ = 0;
};

/// Each is rounded up with the chance of its fraction.
Positions RoundedAtRandom(const Vector& positions, Random& random);

}  // namespace spu::compiler
