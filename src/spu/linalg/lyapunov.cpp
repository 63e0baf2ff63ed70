#include "spu/linalg/lyapunov.h"

#include "spu/base/error.h"
#include "spu/linalg/lapack.h"

namespace spu {
namespace {
constexpr int kMostDoublings = 60;
}  // namespace

LyapunovSolver::LyapunovSolver(const Matrix& a) : schur_(DecomposeSchur(a)) {
  const double slowest = schur_.values.real().maxCoeff();
  if (!(slowest < -1e-15 * schur_.values.cwiseAbs().maxCoeff())) {
    Refuse("the system is not stable: a mode has the growth rate {:.3g}, which must be negative",
           slowest);
  }
}

Matrix LyapunovSolver::Solve(const Matrix& d) const {
  const int n = Rows(d);
  Matrix x = Congruence(schur_.basis.transpose(), d);
  double scale = 1;
  LAPACKE_dtrsyl_work(LAPACK_COL_MAJOR, 'N', 'T', 1, n, n, schur_.triangle.data(), n,
                      schur_.triangle.data(), n, x.data(), n, &scale);
  return Symmetrized(Congruence(schur_.basis, x)) / -scale;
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
