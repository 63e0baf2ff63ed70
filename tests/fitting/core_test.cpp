// The one fit and its statistics, on straight lines, whose answers are closed forms.

#include <gtest/gtest.h>

#include <memory>

#include "fitting/core/fit.h"
#include "fitting/core/least_squares.h"
#include "fitting/core/sandwich.h"
#include "fitting/core/score_tests.h"
#include "spu/base/indices.h"
#include "spu/linalg/dense.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

/// Measurements, each with a sigma of 1, of some linear combinations of the unknowns.
class LinearData : public Dataset {
 public:
  LinearData(std::vector<ParameterKey> keys, Matrix design, Vector measured)
      : keys_(std::move(keys)), design_(std::move(design)), measured_(std::move(measured)) {}

  std::vector<ParameterKey> DependsOn(const State& /*state*/) const override { return keys_; }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const Vector values =
        Vector::NullaryExpr(design_.cols(), [&](Index i) { return state.ValueOr(keys_[i], 0); });
    Matrix slopes(design_.rows(), keys.size());
    for (Index i = 0; i < slopes.cols(); ++i)
      slopes.col(i) = design_.col(PositionOf(keys_, keys[i]));
    return LeastSquaresTerm(measured_ - design_ * values, slopes, in_bands ? design_.rows() : 0);
  }

 private:
  std::vector<ParameterKey> keys_;
  Matrix design_;
  Vector measured_;
};

std::shared_ptr<const Dataset> Measuring(const std::vector<ParameterKey>& keys,
                                         const Matrix& design, const Vector& measured) {
  return std::make_shared<LinearData>(keys, design, measured);
}

Unknown Unbound(ParameterKey key) {
  return {.key = key, .scaling = Scaling::kLinear, .width = 1e6};
}

Unknown Toleranced(ParameterKey key, const std::string& name, double sigma, double widest = 0) {
  return {.key = key,
          .scaling = Scaling::kLinear,
          .prior = Prior{0, sigma, 1},
          .name = name,
          .role = Unknown::Role::kPart,
          .hypothesis = {.group = "parts", .widest = widest}};
}

FitResult FitLinear(Datasets datasets, std::vector<Unknown> unknowns,
                    std::vector<Anchor> anchors = {}) {
  FixedDatasets fixed(std::move(datasets));
  return spu::Fit({&fixed}, {{}, std::move(unknowns), std::move(anchors)});
}

Estimate EstimateOfKey(const FitResult& fit, ParameterKey key) {
  return fit.uncertainty->Of(fit.uncertainty->OfUnknown(key, "x", fit.Solution().values.at(key)));
}

/// Columns for an offset, and for a slope whose lever is off centre, so that the two are
/// correlated.
Matrix OffsetAndSlope(Index points) {
  Matrix design(points, 2);
  design << Vector::Ones(points), Vector::LinSpaced(points, 0, 1);
  return design;
}

TEST(Problem, FindsTheOptimumWithEachOfItsLinearSolvers) {
  constexpr double kSigma = 1e-3;
  for (const int count : {10, 100, 1200}) {
    const Vector truth = Eigen::ArrayXd::LinSpaced(count, 1, count).sin();
    Datasets ring;
    spu::Setup setup;
    for (int i = 0; i < count; ++i) {
      const int next = (i + 1) % count;
      ring.push_back(Measuring({i, next}, Matrix::Identity(2, 2) / kSigma,
                               Eigen::Vector2d(truth[i], truth[next]) / kSigma));
      setup.unknowns.push_back(Unbound(i));
    }
    Problem problem(ring, setup);
    EXPECT_TRUE(problem.Solve()) << count;
    for (int i = 0; i < count; ++i) ASSERT_NEAR(problem.Value(i), truth[i], 0.05 * kSigma) << count;
    // Each value is measured twice.
    EXPECT_NEAR(problem.Covariance()(count - 1, count - 1) / (kSigma * kSigma), 0.5, 1e-6);
  }
}

TEST(Uncertainty, TheBudgetOfASumIsEachToleranceTimesItsSensitivity) {
  const Matrix design = Eigen::RowVector3d(1, 2, -1).replicate(100, 1);
  const FitResult fit = FitLinear({Measuring({0, 1, 2}, design, Vector::Constant(100, 5))},
                                  {Unbound(0), Toleranced(1, "a", 0.3), Toleranced(2, "b", 0.2)});
  const Estimate x = EstimateOfKey(fit, 0);
  EXPECT_NEAR(x.value, 5, 1e-2);
  ASSERT_EQ(x.budget.size(), 3);
  EXPECT_EQ(x.budget[0].source, "a");
  EXPECT_NEAR(x.From("a"), 0.6, 1e-6);
  EXPECT_NEAR(x.From("b"), 0.2, 1e-6);
  EXPECT_NEAR(x.From(source::kNoise), 0.1, 1e-6);
  EXPECT_NEAR(x.sigma, std::sqrt(0.41), 1e-6);
  EXPECT_NEAR(x.systematic, std::sqrt(0.40), 1e-6);
}

TEST(Uncertainty, HundredsOfMeasurandsHaveTheCovarianceOfTheirSlopes) {
  constexpr int kPoints = 600;
  const Matrix design = OffsetAndSlope(kPoints);
  const FitResult fit =
      FitLinear({Measuring({0, 1}, design, Vector::Zero(kPoints))}, {Unbound(0), Unbound(1)});
  std::vector<Measurand> line;
  line.reserve(kPoints);
  for (int k = 0; k < kPoints; ++k) line.push_back({"point", 0, {{0, 1}, {1, design(k, 1)}}});
  MatrixRows covariance;
  const std::vector<Estimate> estimates = fit.uncertainty->Of(line, &covariance);
  // That of a straight line's fitted points is the hat matrix.
  const Matrix hat = Congruence(design, Inverse(Gram(design)));
  ASSERT_EQ(covariance.size(), kPoints);
  for (int k = 0; k < kPoints; ++k) {
    EXPECT_NEAR(estimates[k].sigma, std::sqrt(hat(k, k)), 1e-8);
    EXPECT_LT((Eigen::Map<Vector>(covariance[k].data(), kPoints) - hat.col(k)).norm(), 1e-8);
  }
}

TEST(Uncertainty, AnAnchorsErrorIsInEachValueAndCancelsInADifference) {
  const FitResult fit =
      FitLinear({Measuring({0, 1}, Eigen::RowVector2d(100, -100), Vector::Constant(1, 100))},
                {Unbound(0), Unbound(1)}, {{{0, 1}, 0.5}});
  EXPECT_NEAR(EstimateOfKey(fit, 0).From(source::kAnchor), 0.5, 1e-4);
  EXPECT_NEAR(fit.uncertainty->Of(Measurand{"difference", 1, {{0, 1}, {1, -1}}}).sigma, 0.01, 1e-5);
}

TEST(ScoreTests, OnAStraightLineTheGainIsThatOfFittingAgain) {
  Random random({1, Purpose::kUser}, 0);
  const Matrix design = OffsetAndSlope(200);
  const Datasets data = {
      Measuring({0, 1}, design, design * Eigen::Vector2d(3, 1) + Normals(200, 1, random))};
  Problem held(data, {{}, {Unbound(0)}}),
      fitted(data, {{}, {Unbound(0), Toleranced(1, "slope", 2)}});
  ScoreTests tests(fitted);
  tests.Assume(Vector::Zero(2));
  const ScoreTests::Score score = tests.Of({1}, Vector::Constant(1, 2));
  held.Solve();
  fitted.Solve();
  EXPECT_NEAR(score.gain, held.Cost() - fitted.Cost() - fitted.PriorCost(), 1e-2);
  EXPECT_NEAR(score.distances[0], fitted.Value(1), 1e-2);
  EXPECT_NEAR(score.p_value, std::erfc(std::sqrt(score.gain)), 1e-9);
}

TEST(Selection, AFlawIsFittedIfTheDataShowItAndItsErrorsAreTrueEitherWay) {
  constexpr int kTrials = 400;
  constexpr double kAllowance = 0.5;
  Random random({2, Purpose::kUser}, 0);
  const Matrix design = OffsetAndSlope(200);
  double squares = 0;
  int shown = 0, falsely_shown = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const auto fit_with = [&](double slope) {
      return FitLinear(
          {Measuring({0, 1}, design, design.col(1) * slope + Normals(200, 1, random))},
          {Unbound(0), LinearFlaw(1, "slope", "slope", kAllowance, 10 * kAllowance, 1)});
    };
    const FitResult fit = fit_with(kAllowance * random.Normal());
    const Estimate offset = EstimateOfKey(fit, 0);
    squares += std::pow(offset.value / offset.sigma, 2);
    shown += fit.shown.contains("slope") ? 1 : 0;
    falsely_shown += fit_with(0).shown.contains("slope") ? 1 : 0;
  }
  EXPECT_NEAR(squares / kTrials, 1, 4 * std::sqrt(2.0 / kTrials));
  EXPECT_GT(shown, kTrials / 20);
  EXPECT_LE(falsely_shown, 3);
}

TEST(Selection, WidensAnAllowanceThatTheDataContradictButNotATolerance) {
  const Matrix design = OffsetAndSlope(200);
  const Datasets data = {Measuring({0, 1}, design, 5 * design.col(1))};
  const FitResult flawed =
      FitLinear(data, {Unbound(0), LinearFlaw(1, "slope", "slope", 0.1, 10, 1)});
  EXPECT_NEAR(flawed.Solution().values.at(1), 5, 0.02);
  EXPECT_FALSE(flawed.contradiction);
  const FitResult wrong = FitLinear(data, {Unbound(0), Toleranced(1, "R1", 0.1, 10)});
  ASSERT_TRUE(wrong.contradiction);
  EXPECT_EQ(wrong.contradiction.value().part.name, "R1");
  EXPECT_NEAR(wrong.contradiction.value().wanted, 5, 0.02);
  const Estimate offset = EstimateOfKey(wrong, 0);
  EXPECT_LT(std::abs(offset.value), 1.1 * offset.sigma);
}

/// The same data as a capture, whose residuals are tested against chance.
class LinearCapture : public LinearData {
 public:
  LinearCapture(const Matrix& design, const Vector& measured)
      : LinearData({0, 1}, design, measured), points_(static_cast<double>(measured.size())) {}

  double ExpectedCost() const override { return points_ / 2; }
  Residuals Check(const State& /*state*/, const Term& term) const override {
    SquareSum squares;
    squares.sum = 2 * term.cost;
    squares.mean = points_;
    squares.variance = 2 * points_;
    squares.of_unit_misfit = 1e6 * points_;
    return {.capture = 0, .channels = {{squares}}, .whole = squares};
  }

 private:
  double points_;
};

TEST(Selection, ARareFlawThatAMisfitMasksIsNotNamedButIsInTheErrors) {
  // The flaw is so like an offset that it hardly shows, and the zigzag pulls at neither.
  Matrix design = OffsetAndSlope(200);
  design.col(1).array() += 10;
  const Vector zigzag = Vector::NullaryExpr(200, [](Index k) { return k % 2 == 0 ? 4.0 : -4.0; });
  const FitResult fit =
      FitLinear({std::make_shared<LinearCapture>(design, 1.5 * design.col(1) + zigzag)},
                {Unbound(0), LinearFlaw(1, "slope", "slope", 0, 10, 1)});
  EXPECT_FALSE(fit.shown.contains("slope"));
  const Estimate offset = EstimateOfKey(fit, 0);
  EXPECT_NEAR(offset.value, 1.5 * 10.5, 0.01);
  EXPECT_NEAR(offset.From(source::kMisfit), offset.value, 0.1 * offset.value);
}

TEST(Sandwich, CapturesThatDisagreeGiveTheErrorOfTheirScatter) {
  constexpr int kCaptures = 40, kPoints = 100;
  Random random({3, Purpose::kUser}, 0);
  for (const double scatter : {0.0, 1.0}) {
    Datasets captures;
    Eigen::ArrayXd means(kCaptures);
    for (double& mean : means) {
      const Vector measured = Normals(kPoints, 1, random).array() + scatter * random.Normal();
      mean = measured.mean();
      captures.push_back(Measuring({0}, Matrix::Ones(kPoints, 1), measured));
    }
    const Estimate x = EstimateOfKey(FitLinear(captures, {Unbound(0)}), 0);
    EXPECT_NEAR(x.From(source::kNoise), 1 / std::sqrt(kCaptures * kPoints), 1e-6);
    const double of_mean = std::sqrt((means - means.mean()).square().mean() / (kCaptures - 1));
    EXPECT_NEAR(x.From(source::kMisfit), scatter * of_mean, 0.05 * scatter * of_mean);
  }
}

TEST(Sandwich, OneBandThatIsOffWidensTheErrorToReachTheTruth) {
  Random random({4, Purpose::kUser}, 0);
  Vector measured = Normals(800, 1, random);
  measured.head(60).array() += 2;
  const Estimate offset = EstimateOfKey(
      FitLinear({Measuring({0, 1}, OffsetAndSlope(800), measured)}, {Unbound(0), Unbound(1)}), 0);
  EXPECT_GT(offset.value, 5 * offset.From(source::kNoise));
  EXPECT_LT(offset.value, 2 * offset.sigma);
}

TEST(Sandwich, TheGainOfLeavingOutIsThatOfFittingAgain) {
  const Matrix design = OffsetAndSlope(20);
  const Datasets data = {Measuring({0, 1}, design, Vector::Zero(20)),
                         Measuring({0, 1}, design, Vector::Zero(20)),
                         Measuring({0, 1}, design, Vector::Constant(20, 3))};
  Problem problem(data, {{}, {Unbound(0), Unbound(1)}});
  problem.Solve();
  // The other two would then be met exactly. The step itself costs the third nothing.
  const double others = problem.Terms()[0].cost + problem.Terms()[1].cost;
  EXPECT_NEAR(GainOfLeavingOut(problem, problem.Covariance(), {2}), others, 0.01 * others);
}

TEST(Statistics, TailsAreThoseOfTheTables) {
  EXPECT_NEAR(ChiSquaredTail(3.841, 1), 0.05, 1e-4);
  EXPECT_NEAR(ChiSquaredTail(23.209, 10), 0.01, 1e-5);
  EXPECT_NEAR(SigmasOfTails(0.0027), 3, 1e-3);
  EXPECT_NEAR(ChanceOfSigmas(1.645), 0.95, 1e-4);
}

}  // namespace
}  // namespace spu::test
