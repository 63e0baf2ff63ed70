#include <hwy/targets.h>
#include <numbers>

#include "spu/linalg/dense.h"
#include "spu/signal/fft.h"
#include "spu/signal/moments.h"
#include "spu/signal/streams.h"
#include "spu/signal/welch.h"
#include "spu/signal/window.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

/// Welch's cross spectra by their definition, with a plain Fourier sum.
ComplexMatrix ByDefinition(const Matrix& samples, double rate, const WelchOptions& options) {
  const int size = options.segment, hop = size - static_cast<int>(options.overlap * size);
  const std::vector<double> values = WindowValues(options.window, size);
  const Eigen::Map<const Vector> window(values.data(), size);
  const Index n = samples.rows(), segments = (samples.cols() - size) / hop + 1;
  ComplexMatrix cross = ComplexMatrix::Zero(size / 2 + 1, n * n);
  for (int bin = 0; bin <= size / 2; ++bin) {
    ComplexVector wave(size);
    for (int t = 0; t < size; ++t)
      wave[t] = window[t] * std::polar(1.0, -2 * std::numbers::pi * bin * t / size);
    for (Index s = 0; s < segments; ++s) {
      const Matrix piece = samples.middleCols(s * hop, size);
      const ComplexVector x =
          (piece.colwise() - piece.rowwise().mean()).cast<Complex>().lazyProduct(wave);
      for (Index k = 0; k < n * n; ++k)
        cross(bin, k) += std::conj(x[k / n]) * x[k % n] * (bin == 0 || 2 * bin == size ? 1.0 : 2.0);
    }
  }
  return cross / (rate * window.squaredNorm() * static_cast<double>(segments));
}

template <typename Value>
SampleStream InBlocks(const Matrix& samples, Index rows) {
  return [held = Eigen::MatrixX<Value>(samples.cast<Value>()), rows](const SampleSink& sink) {
    for (Index first = 0; first < held.cols(); first += rows) {
      sink({std::span(held.col(first).data(), held.rows() * std::min(rows, held.cols() - first)),
            static_cast<int>(held.rows())});
    }
  };
}

TEST(Welch, MatchesItsDefinitionOnEveryInstructionSet) {
  Random random(1);
  const Matrix samples = (50 * Normals(5, 1001, random).array() + 300).round();
  for (const WelchOptions& options : {WelchOptions{64, 0.5, Window::kHann, true},
                                      {45, 0.75, Window::kFlatTop, true},
                                      {30, 0, Window::kBoxcar, false}}) {
    const ComplexMatrix wanted = ByDefinition(samples, 7, options);
    for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
      hwy::SetSupportedTargetsForTest(target);
      for (const SampleStream& stream :
           {InBlocks<int16_t>(samples, 77), InBlocks<float>(samples, 500),
            InBlocks<double>(samples, 1)}) {
        const Spectra found = Welch(stream, 7, options);
        EXPECT_LT(RelativeError(found.power, wanted(Eigen::all, Eigen::seqN(0, 5, 6)).real()), 1e-6)
            << hwy::TargetName(target);
        EXPECT_LT(options.cross ? (found.cross - wanted).norm() / wanted.norm() : 0, 1e-6)
            << hwy::TargetName(target);
      }
      hwy::SetSupportedTargetsForTest(0);
    }
  }
}

TEST(Welch, TakesOnlyTheSpectraWithinGroups) {
  Random random(4);
  const Matrix samples = Normals(5, 1001, random);
  const WelchOptions options{.segment = 64, .cross = true, .groups = {{3, 0}, {3, 4}, {1}}};
  const ComplexMatrix wanted = ByDefinition(samples, 7, options);
  const Spectra found = Welch(InBlocks<float>(samples, 77), 7, options);
  ASSERT_EQ(found.cross.cols(), 8);
  for (const auto& [i, j] :
       {std::pair{0, 0}, {0, 3}, {3, 0}, {3, 3}, {3, 4}, {4, 3}, {4, 4}, {1, 1}}) {
    const ComplexVector pair = wanted.col(5 * i + j);
    EXPECT_LT((found.cross.col(found.CrossColumn(i, j)) - pair).norm(), 1e-6 * pair.norm());
  }
  EXPECT_EQ(found.CrossColumn(0, 4), -1);
  EXPECT_TRUE(found.power.col(2).isZero(0));
}

TEST(Welch, DependsOnNeitherThreadsNorBlocks) {
  Random random(2);
  const Matrix samples = Normals(2, 300'000, random);
  const Spectra one = Welch(InBlocks<float>(samples, 1000), 1, {.cross = true, .threads = 1});
  EXPECT_EQ(one.cross,
            Welch(InBlocks<float>(samples, 77'777), 1, {.cross = true, .threads = 3}).cross);
  // White noise of unit variance at 1 Hz has the density 2.
  EXPECT_NEAR(one.power.middleRows(2, 500).mean(), 2, 2 * 5 * std::sqrt(2.2 / 600'000));
}

TEST(Welch, LeavesSinglePrecisionWhereItWouldOverflowOrVanish) {
  Random random(3);
  const Matrix samples = Normals(1, 4096, random);
  const double level = Welch(InBlocks<double>(samples, 512), 1).power.sum();
  for (const double scale : {1e-25, 1e25}) {
    EXPECT_NEAR(
        Welch(InBlocks<float>(scale * samples, 512), 1).power.sum() / (scale * scale * level), 1,
        1e-6);
  }
  EXPECT_TRUE(Throws([&] { Welch(InBlocks<double>(samples.leftCols(9), 9), 1); },
                     "fewer than one segment"));
}

TEST(CosineTransform, MatchesItsDefinitionBothWays) {
  for (const Index size : {1, 2, 13, 120}) {
    const auto count = static_cast<double>(size);
    const Matrix cosines = Matrix::NullaryExpr(size, size, [&](Index k, Index tap) {
      return std::sqrt((k == 0 ? 1 : 2) / count) *
             std::cos(std::numbers::pi * static_cast<double>(k * (2 * tap + 1)) / (2 * count));
    });
    const Matrix identity = Matrix::Identity(size, size);
    EXPECT_LT((CosineTransform(identity) - cosines).norm(), 1e-11) << size;
    EXPECT_LT((CosineTransform(cosines, /*inverse=*/true) - identity).norm(), 1e-11) << size;
  }
}

TEST(Moments, TellClippingFromCoarseCodes) {
  Random random(4);
  const Matrix noise = Normals(1, 100'000, random);
  const auto clipped = [](const Matrix& samples) {
    return MeasureMoments(StreamOf(samples), samples.cols())[0].ClippedShare(samples.cols());
  };
  for (const double codes : {0.3, 0.5, 2.0, 100.0})
    EXPECT_EQ(clipped((codes * noise).array().round()), 0) << codes;
  const double tail = std::erfc(2.5 / std::sqrt(2));
  EXPECT_NEAR(clipped(noise.cwiseMax(-2.5).cwiseMin(2.5)), tail, 5 * std::sqrt(tail / 1e5));
}

TEST(Moments, CovariancesMergeExactly) {
  Random random(5);
  const Matrix samples = Normals(3, 100, random).array() + 1e4;
  CovarianceAccumulator first, second;
  first.Add(samples.leftCols(30));
  second.Add(samples.rightCols(70));
  first.Merge(second);
  EXPECT_LT(RelativeError(first.Covariance(),
                          Gram((samples.colwise() - samples.rowwise().mean()).transpose()) / 99),
            1e-11);
}

}  // namespace
}  // namespace spu::test
