#include <gtest/gtest.h>

#include <numeric>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/whittle.h"
#include "fitting/device/device_problem.h"
#include "spu/lab/targets.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

TEST(Whittle, OneChannelHasTheLikelihoodOfAGammaVariable) {
  SpectralDataset dataset;
  dataset.channels = {0};
  dataset.bins = {1, 2, 3};
  dataset.weight = 40;
  dataset.measured = Eigen::RowVector3d(2.2, 2.7, 5.5);
  const Matrix model = Eigen::RowVector3d(2, 3, 5);
  // The one unknown is the logarithm of a common factor.
  const Term term = Whittle(dataset, {model, model}).value();
  const Eigen::Array3d ratios(1.1, 0.9, 1.1);
  EXPECT_NEAR(term.cost, 40 * (ratios - ratios.log() - 1).sum(), 1e-10);
  EXPECT_NEAR(term.gradient[0], 40 * (1 - ratios).sum(), 1e-10);
  EXPECT_NEAR(term.information(0, 0), 40 * 3, 1e-10);
  EXPECT_FALSE(Whittle(dataset, {-model}));
}

TEST(ModelSpectra, DerivativesOfManyCoupledCellsMatchDifferences) {
  constexpr int kCells = 14, kLags = 16;
  Device device = Board(kCells, 1);
  device.transformer.reset();
  std::vector<int> cells(kCells);
  std::iota(cells.begin(), cells.end(), 0);
  const SpectralDataset dataset = PlannedDataset({AllPlus(device, 3), 1 << 14}, cells, kLags);
  const auto lagged = [&](const Device& of, const std::vector<ParameterKey>& keys = {}) {
    return ModelAutocovariances(DeviceState::Of(of).Lowered(), dataset, kLags, keys);
  };
  std::vector<ParameterKey> keys = dataset.DependsOn(DeviceState::Of(device).Lowered());
  std::erase_if(keys, [](ParameterKey key) { return key < 0 || !Parameter::OfKey(key).Usual(); });
  const std::vector<Matrix> all = lagged(device, keys);
  ASSERT_EQ(all.size(), 1 + 4 * kCells + kCells * (kCells - 1));
  for (size_t p = 0; p < keys.size(); p += 13) {
    const Parameter one = Parameter::OfKey(keys[p]);
    const double step = 1e-3 * one.Own(device);
    Device up = device, down = device;
    one.In(up) += step;
    one.In(down) -= step;
    const Matrix change = (lagged(up)[0] - lagged(down)[0]) / 2;
    const Matrix expected = all[1 + p] * step / one.AsDual(device).By(one.Key());
    EXPECT_LT((change - expected).norm(), 1e-3 * change.norm()) << one.Name(device);
  }
}

}  // namespace
}  // namespace spu::test
