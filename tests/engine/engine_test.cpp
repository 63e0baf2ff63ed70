
#include "spu/board/presets.h"
#include "spu/circuit/sampled_model.h"
#include "spu/engine/lane_engine.h"
#include "spu/engine/native.h"
#include "spu/engine/normals.h"
#include "spu/lab/noise_study.h"
#include "spu/lab/targets.h"
#include "tests/support/every_target.h"
#include "tests/support/support.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

TEST_P(EveryTarget, NormalsHaveTrueTailsToFiveSigma) {
  constexpr int kPages = 2048, kPage = 1 << 16;
  std::array<double, 12> counts{};
  std::vector<double> values(kPage);
  double neighbours = 0;
  for (int page = 0; page < kPages; ++page) {
    FillNormals({7}, page, values);
    for (const double value : values)
      ++counts.at(std::min(5, static_cast<int>(std::abs(value))) + (value < 0 ? 6 : 0));
    for (int i = 0; i < 1024; ++i)
      neighbours += (values[i] * values[i] - 1) * (values[i + 16] * values[i + 16] - 1);
  }
  const auto beyond = [](int sigmas) {
    return sigmas > 5 ? 0 : 0.5 * kPages * kPage * std::erfc(sigmas / std::sqrt(2));
  };
  for (int band = 0; band < 12; ++band) {
    const double wanted = beyond(band % 6) - beyond(band % 6 + 1);
    EXPECT_NEAR(counts.at(band), wanted, 4 * std::sqrt(wanted)) << band;
  }
  EXPECT_NEAR(neighbours, 0, 4.5 * 2 * std::sqrt(1024 * kPages));
}

TEST_P(EveryTarget, EightCoupledCellsHaveTheirCovariance) {
  for (const Device& device : {WithoutAdc(Board(8, 1)), WithoutAdc(NominalDevice()), Board(8, 2)}) {
    const Setting setting = AllPlus(device, 3);
    ASSERT_NE(LaneEngine::Make(device, setting, 1, 0), nullptr);
    Matrix lagged = SampledModel(ModelOf(device, setting)).Process().Autocovariance(256);
    lagged.diagonal().array() += device.ReadoutFloor(0);
    EXPECT_LT(WorstCovarianceSigmas(Volts(*MakeNativeBackend(device, 1), setting, 1 << 19), lagged),
              4.5);
  }
}

TEST(Engine, LanesAndChunksJoinWithoutASeam) {
  // Captures of different lengths are cut at different places, so a seam would show as a
  // difference.
  const Device device = WithoutAdc(Board(3, 1));
  const auto engine = MakeNativeBackend(device, 1);
  const Matrix longer = Volts(*engine, Mixed(), 200'000), shorter = Volts(*engine, Mixed(), 90'001);
  EXPECT_LT((longer.leftCols(shorter.cols()) - shorter).cwiseAbs().maxCoeff(),
            1e-5 * std::sqrt(VoltageCovariance(device, Mixed())(2, 2)));
}

TEST(Engine, DistantStretchesAreIndependent) {
  const Device device = WithoutAdc(NominalDevice(1));
  const Vector volts = Volts(*MakeNativeBackend(device, 1), Setting::Uncoupled(device, 0), 1 << 20)
                           .transpose()
                           .normalized();
  for (Index lag = 128; lag < volts.size() / 2; lag *= 2) {
    EXPECT_LT(std::abs(volts.head(volts.size() - lag).dot(volts.tail(volts.size() - lag))),
              4.5 * std::sqrt(3.0 / volts.size()))
        << lag;
  }
}

TEST(Engine, IsExactWhereTheModalFormWillNotDo) {
  Device critical = WithoutAdc(NominalDevice(1)), sharp = critical;
  critical.cells[0].resistance_ohm = 0.5 * std::sqrt(2.1e-6 / 6.5e-9);
  sharp.cells[0].resistance_ohm = 2e4;
  for (const Device& device : {critical, sharp}) {
    const Setting setting = Setting::Uncoupled(device, 3);
    EXPECT_EQ(LaneEngine::Make(device, setting, 1, 0), nullptr);
    const Matrix volts = Volts(*MakeNativeBackend(device, 1, 1), setting, 1 << 21);
    EXPECT_LT(WorstCovarianceSigmas(
                  volts, SampledModel(ModelOf(device, setting)).Process().Autocovariance(1 << 15)),
              4.5);
    EXPECT_EQ(volts, Volts(*MakeNativeBackend(device, 1, 3), setting, 1 << 21));
  }
}

TEST(Engine, UndrivenCellsFollowOrStayAtRest) {
  const Device device = WithoutAdc(Board(3, 4));
  const Setting setting{{{0, 1, 0}, {1, 0, 0}, {0, 0, 0}}, {1, 0, 0}};
  ASSERT_NE(LaneEngine::Make(device, setting, 1, 0), nullptr);
  const Matrix volts = Volts(*MakeNativeBackend(device, 1), setting, 1 << 20);
  EXPECT_TRUE(volts.row(2).isZero(0));
  EXPECT_LT(WorstCovarianceSigmas(
                volts.topRows(2),
                SampledModel(ModelOf(device, setting, {0, 1})).Process().Autocovariance(128)),
            4.5);
}

TEST(Chips, BothPrecisionsGiveTheSameTrajectory) {
  const Device device = Variety().back().second;
  ASSERT_NE(LaneEngine::Make(device, Mixed(), 1, 0), nullptr);
  const Matrix fast = Volts(*MakeNativeBackend(device, 1), Mixed(), 50'000);
  Matrix exact(3, fast.cols());
  SimulateQuantities(device, {Mixed(), fast.cols()}, {Quantity::kVoltage}, 1, 1,
                     [&](const Eigen::Ref<const Matrix>& volts, int64_t first) {
                       exact.middleCols(first, volts.cols()) = volts;
                     });
  EXPECT_LT(RelativeError(fast, exact), 1e-5);
}

TEST(Chips, ThePapersGeneratorIsOneShortSequence) {
  Device device = NominalDevice();
  device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
  const NoiseStudy paper = StudyNoise(device, 1, 3);
  EXPECT_EQ(paper.period_chips, 65535);
  EXPECT_TRUE(paper.single_register);
  EXPECT_EQ(paper.chip_values, 2);
  EXPECT_LT(paper.periodogram_scatter, 1e-9);
  EXPECT_NEAR(paper.lagged_correlation, 1, 1e-9);
  EXPECT_GE(paper.lag_chips, 65535 / 8);
  device.noise_source = NoiseSource{NoiseSource::Kind::kGold31, 12e6, 8e6};
  const NoiseStudy gold = StudyNoise(device, 1, 3);
  EXPECT_EQ(gold.period_chips, 0);
  EXPECT_FALSE(gold.single_register);
  EXPECT_LT(gold.lagged_correlation, 6.5 / 512);
}

TEST(Chips, TheGoldPairIsPreferred) {
  // Gold's condition for an odd degree: the second polynomial has the cube of the first one's root.
  const auto pair = RegistersOf({NoiseSource::Kind::kGold31});
  uint64_t sum = 0;
  for (int64_t power = 0; power <= 31; ++power)
    sum ^= (pair[1].polynomial >> power & 1) * pair[0].Jump(1, 3 * power);
  EXPECT_EQ(sum, 0);
  // 2³¹ - 1 is prime, so a root of that order is primitive.
  for (const ShiftRegister& one : pair) EXPECT_EQ(one.Step(one.Jump(1, (int64_t{1} << 31) - 2)), 1);
}

TEST(Chips, TheGateSpreadsItsShareEvenly) {
  std::vector<int8_t> chips(1000);
  ChipSource(NoiseSource(), {0.3}, 1, 0).Fill(-500, 1000, chips.data());
  for (int first = 0; first < 990; ++first)
    EXPECT_NEAR(std::count(&chips[first], &chips[first + 10], 0), 7, 1);
  EXPECT_NEAR(std::count(chips.begin(), chips.end(), 0), 700, 1);
}

}  // namespace
}  // namespace spu::test
