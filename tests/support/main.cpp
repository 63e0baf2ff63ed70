#include <cstdlib>

#include "spu/base/error.h"
#include "spu/board/presets.h"
#include "spu/signal/streams.h"
#include "tests/support/every_target.h"
#include "tests/support/support.h"

namespace spu::test {

INSTANTIATE_TEST_SUITE_P(Kernels, EveryTarget,
                         testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& one) { return std::string(hwy::TargetName(one.param)); });

Path SourceFolder() { return SPUKIT_SOURCE; }

testing::AssertionResult Contains(const std::string& text, const std::string& words) {
  if (text.find(words) != std::string::npos)
    return testing::AssertionSuccess() << "it is in: " << text;
  return testing::AssertionFailure() << "'" << words << "' is not in: " << text;
}

testing::AssertionResult Throws(const std::function<void()>& work, const std::string& words) {
  try {
    work();
  } catch (const Error& error) {
    return Contains(error.what(), words);
  }
  return testing::AssertionFailure() << "nothing was thrown, where '" << words << "' was expected";
}

Warnings::Warnings()
    : before(SetNoticeHandlers(
          {[this](const std::string& message) { text += message + "\n"; }, nullptr})) {}

Path Files::Write(const std::string& name, std::string_view content) const {
  WriteFile(Where() / name, content);
  return Where() / name;
}

Device Board(int cells, uint64_t seed) { return ScatteredDevice(NominalDevice(cells), seed); }

Device OnChips(Device device, double clock_hz) {
  device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, clock_hz, 8e6};
  return device;
}

Device WithoutAdc(Device device) {
  device.adc.reset();
  return device;
}

Matrix Normals(Index rows, Index columns, Random& random) {
  return Matrix::NullaryExpr(rows, columns, [&] { return random.Normal(); });
}

Matrix Volts(Backend& backend, const Setting& setting, int64_t samples, uint64_t stream) {
  return CollectVolts([&](const SampleSink& sink) {
    backend.Take({{setting, samples, stream}},
                 [&](size_t, const SampleBlock& block) { sink(block); });
  });
}

double WorstCovarianceSigmas(const Matrix& samples, const Matrix& lagged) {
  const Index n = samples.rows(), lags = lagged.cols() / n;
  const auto at = [&](Index lag, Index i, Index j) {
    return std::abs(lag) >= lags ? 0 : lag >= 0 ? lagged(i, n * lag + j) : lagged(j, i - n * lag);
  };
  double worst = 0;
  for (const Index lag : {0, 1, 3}) {
    const Index count = samples.cols() - lag;
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) {
        double variance = 0;
        for (Index k = -lags; k < lags; ++k)
          variance += at(k, i, i) * at(k, j, j) + at(k + lag, i, j) * at(lag - k, i, j);
        const double found =
            samples.row(i).tail(count).dot(samples.row(j).head(count)) / static_cast<double>(count);
        worst = std::max(worst, std::abs(found - at(lag, i, j)) /
                                    std::sqrt(variance / static_cast<double>(count)));
      }
    }
  }
  return worst;
}

}  // namespace spu::test

int main(int count, char** words) {
  setenv("RC_PARAMS", "seed=1", 0);
  testing::InitGoogleTest(&count, words);
  return RUN_ALL_TESTS();
}
