#include <rapidcheck.h>

#include <hwy/targets.h>

#include "spu/base/interrupt.h"
#include "spu/linalg/exponential.h"
#include "spu/linalg/lyapunov.h"
#include "spu/linalg/nnls.h"
#include "spu/linalg/projection.h"

#include "tests/support/support.h"

namespace spu::test {
namespace {

Matrix Stable(Index size, Random& random) {
  const Matrix a = Normals(size, size, random);
  return a - (Eigenvalues(a).real().maxCoeff() + 0.3) * Matrix::Identity(size, size);
}

TEST(Exponential, MatchesClosedForms) {
  const Matrix turn = Exponential((Matrix(2, 2) << 0, -40, 40, 0).finished()).Value();
  EXPECT_NEAR(turn(0, 0), std::cos(40), 1e-13);
  EXPECT_NEAR(turn(1, 0), std::sin(40), 1e-13);
  EXPECT_NEAR(Exponential((Matrix(2, 2) << -1, 1, 0, -1).finished()).Value()(0, 1), std::exp(-1),
              1e-15);
  EXPECT_NEAR(Exponential((Matrix(2, 2) << -1e-3, 0, 1, -1e9).finished()).Value()(0, 0),
              std::exp(-1e-3), 1e-15);
  EXPECT_NEAR(Exponential(Matrix::Constant(1, 1, -3), 5).Value()(0, 0), std::pow(0.7 / 1.3, 5),
              1e-15);
}

TEST(Exponential, DerivativeMatchesDifferences) {
  Random random(1);
  for (const int steps : {0, 1, 6, 11}) {
    const Matrix a = Stable(5, random), e = Normals(5, 5, random);
    const Matrix difference =
        (Exponential(a + 1e-6 * e, steps).Value() - Exponential(a - 1e-6 * e, steps).Value()) /
        2e-6;
    EXPECT_LT(RelativeError(Exponential(a, steps).Derivative(e), difference), 1e-7) << steps;
  }
}

TEST(Lyapunov, BothSolversAndTheExactStepAgree) {
  Random random(2);
  for (Index size = 1; size < 12; ++size) {
    const Matrix a = Stable(size, random), d = Gram(Normals(1, size, random));
    const Matrix p = LyapunovSolver(a).Solve(d);
    EXPECT_LT(RelativeError(-a * p - p * a.transpose(), d), 1e-10);
    const ExactStep step = Discretize(a, d, 0.7);
    EXPECT_LT(RelativeError(DiscreteLyapunovSolver(step.transition).Solve(step.noise), p), 1e-10);
  }
  EXPECT_TRUE(Throws([] { LyapunovSolver(Matrix::Zero(1, 1)).Poles(); }, "not stable"));
}

TEST(Lyapunov, SolvesRealAndComplexModesOfAnySizeAndScale) {
  Random random(8);
  for (const Index size : {1, 2, 3, 7, 16, 17, 40}) {
    const Matrix a = Stable(size, random), d = Gram(Normals(size, size, random));
    for (const double scale : {1e-120, 1.0, 1e120}) {
      const Matrix p = scale * LyapunovSolver(scale * a).Solve(d);
      EXPECT_LT((a * p + p * a.transpose() + d).norm(), 1e-13 * a.norm() * p.norm()) << size;
    }
  }
}

TEST(Lyapunov, KeepsEquipartitionInSharpResonatorsThatAreAlmostInTune) {
  for (const double detuning : {0.0, 1e-9, 1e-3}) {
    Matrix a = Matrix::Zero(4, 4);
    a.topLeftCorner(2, 2) << -1e-8, 1, -1, 0;
    a.bottomRightCorner(2, 2) << -1e-8, 1 + detuning, -1 - detuning, 0;
    a(0, 2) = -(a(2, 0) = 1e-9);
    // Noise that matches the losses gives every state the same energy.
    EXPECT_LT(RelativeError(LyapunovSolver(a).Solve(-a - a.transpose()), Matrix::Identity(4, 4)),
              1e-6);
  }
}

TEST(Product, OfSmallMatricesIsRightForEveryShapeAndInstructionSet) {
  Random random(9);
  const Matrix left = Normals(60, 9, random), right = Normals(12, 12, random),
               frame = Normals(60, 12, random);
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (Index rows = 1; rows <= 52; ++rows) {
      for (Index columns = 1; columns <= 9; ++columns) {
        const Index inner = (rows + columns) % 8;
        const auto a = left.block(1, 1, rows, inner), b = right.block(2, 1, inner, columns);
        const Matrix product = a.lazyProduct(b);
        Matrix found = frame, wanted = frame;
        MultiplyInto(a, b, 2, found.block(3, 1, rows, columns));
        wanted.block(3, 1, rows, columns) = product + 2 * frame.block(3, 1, rows, columns);
        EXPECT_LT((found - wanted).norm(), 1e-12) << hwy::TargetName(target);
        found.setConstant(rows, columns, std::numeric_limits<double>::quiet_NaN());
        MultiplyInto(a, b, 0, found);
        EXPECT_LT((found - product).norm(), 1e-12) << hwy::TargetName(target);
        EXPECT_LT((ProductTransposed(a, b.transpose()) - product).norm(), 1e-12);
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Product, StopsAtAnInterrupt) {
  const Matrix ones = Matrix::Ones(64, 64);
  RequestInterrupt();
  EXPECT_THROW(Product(ones, ones), Interrupted);
  RequestInterrupt(false);
  EXPECT_EQ(Product(ones, ones), 64 * ones);
}

TEST(Riccati, MatchesTheScalarRoot) {
  // p = f² p r / (p + r) + q, with f = 0.5 and q = r = 1.
  const Matrix one = Matrix::Ones(1, 1);
  EXPECT_NEAR(PredictionCovariance(0.5 * one, one, one, one)(0, 0), (0.25 + std::sqrt(4.0625)) / 2,
              1e-14);
}

TEST(Nnls, MeetsTheOptimalityConditions) {
  Random random(3);
  for (int trial = 0; trial < 50; ++trial) {
    const Matrix a = Normals(8, 2 + random.Below(20), random);
    const Vector b = Normals(8, 1, random), x = NonNegativeLeastSquares(a, b),
                 pull = a.transpose() * (b - a * x);
    EXPECT_GE(x.minCoeff(), 0);
    EXPECT_LT(pull.maxCoeff(), 1e-8);
    EXPECT_LT(std::abs(pull.dot(x)), 1e-8);
  }
}

TEST(Projection, SolvesLeastSquaresWhateverTheColumnsScalesAndRepeats) {
  EXPECT_TRUE(rc::check([] {
    Random random(*rc::gen::arbitrary<uint32_t>());
    const Index rank = *rc::gen::inRange(1, 6);
    Matrix columns = Normals(20, rank + 2, random);
    columns.col(rank) = -3 * columns.col(0);
    columns.col(rank + 1).setZero();
    columns.col(0) *= 1e-8;
    const Matrix values = Normals(20, 2, random);
    const Projection projection(columns);
    const Matrix residual = projection.Residual(values);
    RC_ASSERT(projection.Rank() == rank);
    RC_ASSERT((columns.transpose() * residual).norm() < 1e-12);
    RC_ASSERT((columns * projection.Coefficients(values) + residual - values).norm() < 1e-12);
  }));
}

}  // namespace
}  // namespace spu::test
