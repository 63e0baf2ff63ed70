#include "spu/engine/normals.h"

#include <algorithm>

#include "spu/engine/engine_kernels.h"

namespace spu {

void FillNormals(const StreamKey& key, int64_t page, std::span<double> out) {
  kernels::LaneRandom random{};
  for (size_t lane = 0; lane < kernels::kLanes; ++lane) random.Seed(lane, key.Bits(page, lane));
  alignas(64) std::array<float, 512> normals{};
  for (size_t done = 0; done < out.size(); done += normals.size()) {
    kernels::FillNormals(random, normals.size(), normals.data());
    std::copy_n(normals.begin(), std::min(normals.size(), out.size() - done), &out[done]);
  }
}

}  // namespace spu
