#include "spu/compiler/compiler.h"
#include "spu/board/presets.h"
#include "spu/circuit/predictions.h"
#include "spu/lab/targets.h"
#include "spu/linalg/dense.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

/// From the program's definition, without the compiler's own functions.
Matrix CovarianceOf(const Device& device, const Program& program) {
  Matrix sum = Matrix::Zero(program.Variables(), program.Variables());
  for (const ProgramStep& step : program.steps) {
    Matrix covariance = VoltageCovariance(device, step.setting);
    if (program.reads_charge)
      covariance = Congruence(MaxwellMatrix(device, step.setting), covariance);
    const Eigen::Map<const Vector> gain(step.gain.data(), sum.rows());
    sum += step.weight * (gain * gain.transpose()).cwiseProduct(covariance(step.cells, step.cells));
  }
  return sum;
}

Matrix Pair(double entry) { return (Matrix(2, 2) << 1, entry, entry, 1).finished(); }

TEST(Compiler, ReachesRandomTargetsAndSaysTrulyHowNear) {
  Random random(1);
  for (int size = 1; size <= 8; ++size) {
    const Device board = Board(8, size);
    const Target target{RandomTarget(size, 0.1, random), size % 3 == 0};
    const Compilation compiled = Compile(board, target, {.tolerance = 0.01});
    const double error =
        RelativeError(CovarianceOf(board, compiled.program),
                      target.is_covariance ? target.matrix : Inverse(target.matrix));
    EXPECT_LT(error, 0.01) << size;
    EXPECT_NEAR(compiled.program.predicted_error, error, 1e-9);
    EXPECT_TRUE(compiled.reached);
  }
}

TEST(Compiler, AMixtureBeatsOneSettingWhichBeatsThePaper) {
  Random random(2);
  const Target target{RandomTarget(8, 0.1, random)};
  const auto compile = [&](const CompileOptions& options) {
    return Compile(Board(8, 1), target, options).program;
  };
  const Program single = compile({.most_steps = 1}), few = compile({.most_steps = 8}),
                paper = compile({.paper_method = true});
  EXPECT_EQ(single.steps.size(), 1);
  EXPECT_LE(few.steps.size(), 8);
  EXPECT_LT(few.predicted_error, single.predicted_error);
  EXPECT_LT(single.predicted_error, paper.predicted_error / 1.5);
  EXPECT_EQ(compile({.threads = 1}).predicted_error, compile({.threads = 3}).predicted_error);
}

TEST(Compiler, ThePapersMethodIsExactOnThePapersIdealBoard) {
  Device ideal = NominalDevice(4);
  ideal.transformer.reset();
  for (Coupler& coupler : ideal.couplers) coupler.series_ohm = 0;
  Random random(3);
  // Its scale is searched in steps of 0.9%.
  EXPECT_LT(Compile(ideal, {1e9 * MaxwellMatrix(ideal, RandomSetting(ideal, random))},
                    {.paper_method = true})
                .program.predicted_error,
            0.005);
}

TEST(Compiler, GoesBeyondEquilibriumAndBlamesWhatItCannotReach) {
  // At one temperature a pair stops at 0.47 / 1.47.
  EXPECT_TRUE(Compile(NominalDevice(), {Pair(-0.7)}).reached);
  Matrix beyond = Matrix::Identity(3, 3);
  beyond.bottomRightCorner(2, 2) = Pair(0.995);
  const Compilation compiled = Compile(NominalDevice(3), {beyond});
  ASSERT_FALSE(compiled.reached);
  EXPECT_EQ(std::pair(compiled.missed[0].row, compiled.missed[0].column), std::pair(1, 2));
}

TEST(Compiler, KeepsWithinTheAdcsRange) {
  Device device = NominalDevice(3);
  device.adc = Adc{12, 0.2};
  for (const ProgramStep& step : Compile(device, {Pair(0.1)}).program.steps) {
    EXPECT_LT(std::sqrt(VoltageCovariance(device, step.setting).maxCoeff()), 0.1 / 4.5);
  }
}

TEST(Compiler, RefusesWithTheEntryOrTheReason) {
  const auto compile = [](const Matrix& matrix) {
    return [=] { Compile(NominalDevice(2), {matrix}); };
  };
  EXPECT_TRUE(Throws(compile(Matrix::Ones(2, 3)), "2 × 3"));
  EXPECT_TRUE(Throws(compile(Pair(2)), "not positive definite"));
  EXPECT_TRUE(Throws(compile(Pair(std::nan(""))), "not finite"));
  EXPECT_TRUE(Throws(compile((Matrix(2, 2) << 1, 0.1, 0, 1).finished()), "[0][1] is 0.1"));
  EXPECT_TRUE(Throws(compile(Matrix::Identity(3, 3)), "--ideal"));
}

TEST(Compiler, ALargeVariableCannotHideWhatIsOutOfReach) {
  const Matrix matrix = (Matrix(3, 3) << 1e-5, 0, 0, 0, 1, 0.95, 0, 0.95, 1).finished();
  const Compilation compiled = Compile(NominalDevice(3), {matrix});
  EXPECT_LT(compiled.program.predicted_error, 0.02);
  EXPECT_GT(compiled.scaled_error, 0.2);
  EXPECT_FALSE(compiled.reached);
}

TEST(Compiler, WarnsOfAFitThatFailed) {
  const Warnings warnings;
  Device device = NominalDevice(1);
  device.fit = FitRecord{"none", false};
  const Compilation compiled = Compile(device, {Matrix::Ones(1, 1)});
  EXPECT_TRUE(compiled.fit_failed && !compiled.reached);
  EXPECT_TRUE(Contains(warnings.text, "did not explain its data"));
}

}  // namespace
}  // namespace spu::test
