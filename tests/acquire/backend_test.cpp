#include "spu/acquire/bridge.h"
#include "spu/acquire/take_run.h"
#include "spu/base/error.h"
#include "spu/circuit/sampled_model.h"
#include "spu/engine/native.h"
#include "spu/signal/streams.h"
#include "spu/spice/transient.h"
#include "tests/support/support.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

/// What every back end must do.
class AnyBackend : public testing::TestWithParam<std::string> {
 protected:
  static std::shared_ptr<Backend> Make(const Device& device, uint64_t seed, int threads = 2) {
    if (GetParam() == "spice") return MakeSpiceBackend(device, seed, threads, {0.002});
    std::shared_ptr<Backend> native = MakeNativeBackend(device, seed, threads);
    if (GetParam() == "native") return native;
    return MakeFunctionBackend(
        device,
        [native](const CaptureRequest& request, const SampleSink& sink) {
          native->Take({request}, [&](size_t, const SampleBlock& block) { sink(block); });
        },
        "a lab");
  }
  static int64_t Long() { return GetParam() == "spice" ? 20'000 : 1 << 20; }
};

TEST_P(AnyBackend, HasTheCircuitsCovarianceAtSeveralLags) {
  for (const auto& entry : Variety()) {
    if (GetParam() == "spice" && entry.first != "plain" && entry.first != "lossless" &&
        entry.first != "leakage")
      continue;
    const Matrix volts = Volts(*Make(entry.second, 1), Mixed(), Long());
    EXPECT_LT(
        WorstCovarianceSigmas(
            volts, SampledModel(ModelOf(entry.second, Mixed())).Process().Autocovariance(256)),
        4.5)
        << entry.first;
  }
}

TEST_P(AnyBackend, StartsAtEquilibriumWithIndependentCaptures) {
  constexpr int kCaptures = 300;
  const Device device = WithoutAdc(Board(3, 1));
  const spu::Run run =
      TakeRun(*Make(device, 2), {std::vector(kCaptures, PlannedCapture{Mixed(), 2})});
  Matrix first(3, kCaptures), lagged = Matrix::Zero(3, 12);
  for (int i = 0; i < kCaptures; ++i) first.col(i) = CollectVolts(run.captures[i].stream).col(0);
  lagged.leftCols(3) = VoltageCovariance(device, Mixed());
  EXPECT_LT(WorstCovarianceSigmas(first, lagged), 4.5);
}

TEST_P(AnyBackend, DependsOnTheSeedAndNotOnThreads) {
  const Device device = Board(3, 1);
  const int64_t samples = Long() / 2 + 13;
  const Matrix volts = Volts(*Make(device, 5, 1), Mixed(), samples);
  ASSERT_EQ(volts.cols(), samples);
  EXPECT_EQ(volts, Volts(*Make(device, 5, 3), Mixed(), samples));
  const double correlation =
      volts.row(0).normalized().dot(Volts(*Make(device, 6), Mixed(), samples).row(0).normalized());
  EXPECT_LT(std::abs(correlation), 4.5 * std::sqrt(3.0 / samples));
}

TEST_P(AnyBackend, AppliesTheReadout) {
  Device device = Board(3, 1);
  const Setting setting{{{0, 0, 0}, {0, 0, 0}, {0, 0, 0}}, {1, 1, 0}};
  const Matrix ideal = Volts(*Make(WithoutAdc(device), 3), setting, 4000);
  device.cells[0].readout = {0.5, 0.1};
  device.cells[1].readout.clip_v = 0.03125;
  device.cells[2].readout.noise_v = 0.02;
  const Matrix read = Volts(*Make(device, 3), setting, 4000);
  EXPECT_EQ(Matrix((read * 512).array().round()), read * 512);
  EXPECT_LT((read.row(0).array() - 0.5 * ideal.row(0).array() - 0.1).abs().maxCoeff(), 0.501 / 512);
  EXPECT_LT((read.row(1) - ideal.row(1).cwiseMax(-0.03125).cwiseMin(0.03125)).cwiseAbs().maxCoeff(),
            0.501 / 512);
  EXPECT_NEAR(read.row(2).squaredNorm() / 4000 / device.ReadoutFloor(2), 1,
              4.5 * std::sqrt(2.0 / 4000));
}

TEST_P(AnyBackend, RefusesASettingOfAnotherBoard) {
  EXPECT_TRUE(Throws([] { Volts(*Make(Board(2, 1), 1), Mixed(), 10); }, "3 cells"));
}

INSTANTIATE_TEST_SUITE_P(Backends, AnyBackend, testing::Values("native", "spice", "function"),
                         [](const auto& one) { return one.param; });

TEST(Acquire, ResumesAndRefusesAnotherPlan) {
  const Files files;
  const Warnings warnings;
  const Device device = Board(3, 1);
  int calls = 0;
  const auto board = MakeFunctionBackend(
      device,
      [&](const CaptureRequest& request, const SampleSink& sink) {
        const std::vector<int16_t> codes(3 * (++calls == 3 ? 5 : request.samples),
                                         static_cast<int16_t>(request.stream));
        sink({std::span(codes), 3});
      },
      "a lab");
  const Plan plan{std::vector(4, PlannedCapture{Mixed(), 10})}, other{{{Mixed(), 11}}};
  const Path folder = files.Where() / "run";
  EXPECT_TRUE(Throws([&] { AcquireRun(*board, plan, folder); }, "gave 5 samples, where 10"));
  EXPECT_TRUE(Contains(warnings.text, "2 of 4 captures are kept"));
  EXPECT_TRUE(Throws([&] { AcquireRun(*board, other, folder); }, "different plan"));
  const spu::Run run = AcquireRun(*board, plan, folder);
  EXPECT_EQ(calls, 5);
  for (int i = 0; i < 4; ++i)
    EXPECT_EQ(CollectVolts(run.captures[i].stream), Matrix::Constant(3, 10, i / 512.0));
  EXPECT_TRUE(Throws([&] { AcquireRun(*board, other, folder); }, "different plan"));
}

TEST(Acquire, ChecksCodesAndValues) {
  const auto gives = [](auto value) {
    const std::vector values(30, value);
    Volts(*MakeFunctionBackend(
              Board(3, 1),
              [&](const CaptureRequest&, const SampleSink& sink) {
                sink({std::span(values), 3});
              },
              "a lab"),
          Mixed(), 10);
  };
  EXPECT_TRUE(Throws([&] { gives(int16_t{512}); }, "signed code from -512 to 511"));
  EXPECT_TRUE(Throws([&] { gives(std::nan("")); }, "finite"));
}

}  // namespace
}  // namespace spu::test
