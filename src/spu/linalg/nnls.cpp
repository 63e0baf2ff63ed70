#include "spu/linalg/nnls.h"

#include <vector>

#include "spu/linalg/dense.h"

namespace spu {

Vector NonNegativeLeastSquares(const Matrix& a, const Vector& b, const Vector& start) {
  Vector x = Vector::Zero(a.cols());
  x.head(start.size()) = start;
  const Vector norms = a.colwise().norm().cwiseMax(1e-300);
  std::vector<Index> active;
  for (Index i = 0; i < x.size(); ++i) {
    if (x[i] > 0) active.push_back(i);
  }
  std::vector<bool> refused(a.cols());
  for (Index round = 0; round < 20 * a.rows() + 20; ++round) {
    // Moves toward the free optimum of the active columns, dropping those that reach 0 on the way.
    while (!active.empty()) {
      const Matrix columns = a(Eigen::all, active);
      Matrix normal = Gram(columns);
      normal.diagonal() *= 1 + 1e-14;
      const Vector now = x(active);
      const Vector step = Solve(normal, columns.transpose() * (b - columns * now));
      double share = 1;
      Index blocking = -1;
      for (Index i = 0; i < step.size(); ++i) {
        if (now[i] + share * step[i] >= 0) continue;
        share = -now[i] / step[i];
        blocking = active[i];
      }
      x(active) = now + share * step;
      if (blocking < 0) break;
      // A column that leaves without having moved would only come back for ever.
      refused[blocking] = share == 0;
      x[blocking] = 0;
      std::erase(active, blocking);
    }
    Vector pull = (a.transpose() * (b - a(Eigen::all, active) * x(active))).cwiseQuotient(norms);
    for (Index i = 0; i < x.size(); ++i) pull[i] = x[i] > 0 || refused[i] ? 0 : pull[i];
    Index best = 0;
    if (pull.maxCoeff(&best) <= 1e-11 * b.norm() || std::ssize(active) >= a.rows()) break;
    std::erase(active, best);
    active.push_back(best);
  }
  return x;
}

}  // namespace spu
