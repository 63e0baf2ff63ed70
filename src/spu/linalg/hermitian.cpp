#include "spu/linalg/hermitian.h"

#include <limits>

#include "spu/base/error.h"
#include "spu/linalg/lapack.h"

namespace spu {

double FactorHermitian(ComplexMatrix& a) {
  double log_determinant = 0;
  for (Index j = 0; j < a.rows(); ++j) {
    for (Index k = 0; k < j; ++k) {
      for (Index i = j; i < a.rows(); ++i) a(i, j) -= a(i, k) * std::conj(a(j, k));
    }
    const double pivot = a(j, j).real();
    if (!(pivot > 0)) return std::numeric_limits<double>::quiet_NaN();
    log_determinant += std::log(pivot);
    a.col(j) = a.col(j) * (1 / std::sqrt(pivot));
  }
  return log_determinant;
}

void InvertLower(const ComplexMatrix& lower, ComplexMatrix& inverse) {
  inverse.setIdentity(lower.rows(), lower.rows());
  for (Index i = 0; i < lower.rows(); ++i) {
    for (Index k = 0; k < i; ++k) inverse.row(i) -= lower(i, k) * inverse.row(k);
    inverse.row(i) = inverse.row(i) * (1 / lower(i, i).real());
  }
}

HermitianEigen DecomposeHermitian(ComplexMatrix a) {
  const OneBlasThread one_thread;
  Vector values(a.rows()), real_work(3 * a.rows());
  ComplexVector work(2 * a.rows());
  if (LAPACKE_zheev_work(LAPACK_COL_MAJOR, 'V', 'L', Rows(a), a.data(), Rows(a), values.data(),
                         work.data(), Rows(work), real_work.data()) != 0)
    Fail("a Hermitian eigenvalue decomposition failed");
  return {values, std::move(a)};
}

}  // namespace spu
