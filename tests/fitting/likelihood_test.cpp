#include <gtest/gtest.h>

#include <numeric>

#include "fitting/likelihood/estimator.h"
#include "fitting/likelihood/model_spectra.h"
#include "spu/lab/targets.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

/// Values in a ring. Each observation measures two neighbours, with a sigma of 0.001 and no error.
class Ring : public Estimator {
 public:
  static constexpr double kSigma = 1e-3;

  explicit Ring(Vector truth) : truth_(std::move(truth)) {
    const auto count = static_cast<int>(truth_.size());
    Layout layout{.variables = std::vector<Variable>(count, {0, Scaling::kLinear}), .threads = 1};
    for (int i = 0; i < count; ++i) layout.observations.push_back({i, (i + 1) % count});
    Arrange(std::move(layout));
  }

 private:
  void MoveTo(const Vector& values) override { errors_ = (values - truth_) / kSigma; }

  std::optional<Term> TermOf(size_t observation, bool /*with_derivatives*/) const override {
    const Vector errors = errors_(VariablesOf(observation));
    return Term{errors.squaredNorm() / 2, errors / kSigma,
                Matrix::Identity(2, 2) / (kSigma * kSigma)};
  }

  Vector truth_, errors_;
};

TEST(Estimator, FindsTheOptimumWithEachOfItsLinearSolvers) {
  for (const int count : {10, 100, 1200}) {
    const Vector truth = Eigen::ArrayXd::LinSpaced(count, 1, count).sin();
    Ring ring(truth);
    EXPECT_TRUE(ring.Solve()) << count;
    EXPECT_LT((ring.Values() - truth).cwiseAbs().maxCoeff(), 0.05 * Ring::kSigma) << count;
    // Each value is measured twice.
    EXPECT_NEAR(ring.Covariance()(count - 1, count - 1) / (Ring::kSigma * Ring::kSigma), 0.5, 1e-6);
  }
}

TEST(ModelSpectra, DerivativesOfManyCoupledCellsMatchDifferences) {
  constexpr int kCells = 14, kLags = 16;
  Device device = Board(kCells, 1);
  device.transformer.reset();
  std::vector<int> cells(kCells);
  std::iota(cells.begin(), cells.end(), 0);
  const View view = PlannedView({AllPlus(device, 3), 1 << 14}, cells, kLags);
  const std::vector<Parameter> parameters = ParametersOf(device, view, {});
  const std::vector<Matrix> all = ModelAutocovariances(device, view, kLags, parameters);
  ASSERT_EQ(all.size(), 1 + 4 * kCells + kCells * (kCells - 1));
  for (size_t p = 0; p < parameters.size(); p += 13) {
    const Parameter& one = parameters[p];
    const double step = 1e-3 * one.Own(device);
    Device up = device, down = device;
    one.In(up) += step;
    one.In(down) -= step;
    const Matrix change =
        (ModelAutocovariances(up, view, kLags)[0] - ModelAutocovariances(down, view, kLags)[0]) / 2;
    const Matrix expected = all[1 + p] * step / one.AsDual(device).By(one.Key());
    EXPECT_LT((change - expected).norm(), 1e-3 * change.norm()) << one.Name(device);
  }
}

}  // namespace
}  // namespace spu::test
