#pragma once

#include <gtest/gtest.h>
#include <hwy/targets.h>

namespace spu::test {

/// Its tests run once with the kernels of each vector instruction set that this processor has.
class EveryTarget : public testing::TestWithParam<int64_t> {
  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};

}  // namespace spu::test
