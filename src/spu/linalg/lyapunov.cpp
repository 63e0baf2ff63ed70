#include "spu/linalg/lyapunov.h"

#include "spu/base/error.h"

namespace spu {
namespace {

constexpr int kMostDoublings = 60;
/// Working a mode at a time is quick only up to about this size.
constexpr Index kSylvesterBlock = 16;

/// Near the middle of a quasi-triangular matrix, but not through a 2 × 2 block.
Index Middle(const MatrixView& triangle) {
  const Index half = triangle.rows() / 2;
  return triangle(half, half - 1) == 0 ? half : half + 1;
}

/// A block on the diagonal of a Schur form: a real mode, or a pair of complex ones. LAPACK leaves
/// it as `rate` · I + `turn`, where `turn` has no diagonal. So its square is a multiple of I.
struct ModeBlock {
  /// The block that ends just before the row `end`.
  ModeBlock(const MatrixView& triangle, Index end)
      : size(end > 1 && triangle(end - 1, end - 2) != 0 ? 2 : 1),
        first(end - size),
        rate(triangle(first, first)) {
    if (size == 2) turn << 0, triangle(first, first + 1), triangle(first + 1, first), 0;
  }
  double TurnSquared() const { return turn(0, 1) * turn(1, 0); }

  Index size, first;
  double rate;
  Eigen::Matrix2d turn = Eigen::Matrix2d::Zero();
};

/// The X of A X + X Bᵀ = C for two such blocks. With s the sum of their rates and N and K their
/// turns, ((s + N)² − K²) X = (s + N) C − C Kᵀ, whose matrix has the form u + 2 s N. Nothing
/// cancels in its inverse, however sharp the resonances are.
Eigen::Matrix2d SolveBetween(const ModeBlock& a, const ModeBlock& b, const Eigen::Matrix2d& c) {
  const double s = a.rate + b.rate, u = s * s + (a.TurnSquared() - b.TurnSquared());
  const Eigen::Matrix2d right = s * c + (a.turn * c - c * b.turn.transpose());
  return (u * right - 2 * s * a.turn * right) / (u * u - 4 * s * s * a.TurnSquared());
}

/// SolveSylvester by back substitution. LAPACK's own takes four times as long, for want of the
/// closed form above.
void SolveByModes(const MatrixView& a, const MatrixView& b, Eigen::Ref<Matrix> c) {
  for (Index right = c.cols(); right > 0;) {
    const ModeBlock across(b, right);
    for (Index bottom = c.rows(); bottom > 0;) {
      const ModeBlock down(a, bottom);
      Eigen::Matrix2d x = Eigen::Matrix2d::Zero();
      for (Index j = 0; j < across.size; ++j) {
        for (Index i = 0; i < down.size; ++i) x(i, j) = c(down.first + i, across.first + j);
      }
      x = SolveBetween(down, across, x);
      for (Index j = 0; j < across.size; ++j) {
        for (Index i = 0; i < down.size; ++i) {
          c(down.first + i, across.first + j) = x(i, j);
          for (Index above = 0; above < down.first; ++above)
            c(above, across.first + j) -= a(above, down.first + i) * x(i, j);
        }
      }
      bottom = down.first;
    }
    for (Index solved = across.first; solved < right; ++solved) {
      for (Index j = 0; j < across.first; ++j) c.col(j) -= b(j, solved) * c.col(solved);
    }
    right = across.first;
  }
}

/// Replaces C by the X of A X + X Bᵀ = C, for quasi-triangular A and B. Halving them in turn leaves
/// nearly all the work to matrix products (Jonsson and Kågström, 2002).
void SolveSylvester(const MatrixView& a, const MatrixView& b, Eigen::Ref<Matrix> c) {
  if (std::max(c.rows(), c.cols()) <= kSylvesterBlock) {
    SolveByModes(a, b, c);
  } else if (c.rows() >= c.cols()) {
    const Index first = Middle(a), last = a.rows() - first;
    SolveSylvester(a.bottomRightCorner(last, last), b, c.bottomRows(last));
    c.topRows(first) -= Product(a.topRightCorner(first, last), c.bottomRows(last));
    SolveSylvester(a.topLeftCorner(first, first), b, c.topRows(first));
  } else {
    const Index first = Middle(b), last = b.rows() - first;
    SolveSylvester(a, b.bottomRightCorner(last, last), c.rightCols(last));
    c.leftCols(first) -= ProductTransposed(c.rightCols(last), b.topRightCorner(first, last));
    SolveSylvester(a, b.topLeftCorner(first, first), c.leftCols(first));
  }
}

}  // namespace

LyapunovSolver::LyapunovSolver(const Matrix& a) : schur_(DecomposeSchur(a)) {
  const double slowest = schur_.values.real().maxCoeff();
  fastest_ = schur_.values.cwiseAbs().maxCoeff();
  if (!(slowest < -1e-15 * fastest_)) {
    Refuse("the system is not stable: a mode has the growth rate {:.3g}, which must be negative",
           slowest);
  }
  schur_.triangle /= fastest_;
}

Matrix LyapunovSolver::Solve(const Matrix& d) const {
  Matrix x = Congruence(schur_.basis.transpose(), d);
  SolveSylvester(schur_.triangle, schur_.triangle, x);
  return Symmetrized(Congruence(schur_.basis, x)) / -fastest_;
}

DiscreteLyapunovSolver::DiscreteLyapunovSolver(const Matrix& f) {
  for (Matrix power = f; !(power.norm() < 1e-9); power = Product(power, power)) {
    if (std::ssize(powers_) == kMostDoublings) {
      Refuse("the system is not stable: a mode does not decay from step to step");
    }
    powers_.push_back(power);
  }
}

Matrix DiscreteLyapunovSolver::Solve(Matrix q) const {
  for (const Matrix& power : powers_) q += Congruence(power, q);
  return Symmetrized(q);
}

Matrix PredictionCovariance(const Matrix& f, const Matrix& q, const Matrix& h, const Matrix& r) {
  const Matrix identity = Matrix::Identity(f.rows(), f.rows());
  Matrix a = f.transpose();
  Matrix g = Product(h.transpose(), Solve(r, h));
  Matrix x = q;
  for (int doubling = 0; doubling < kMostDoublings; ++doubling) {
    const Matrix w = Inverse(identity + Product(g, x));
    const Matrix change = Congruence(a.transpose(), Product(x, w));
    g = Symmetrized(g + Congruence(a, Product(w, g)));
    x = Symmetrized(x + change);
    a = Product(a, Product(w, a));
    if (!(change.norm() > 1e-15 * x.norm())) break;
  }
  return x;
}

}  // namespace spu
