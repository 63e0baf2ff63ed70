#include "spu/apps/cost_model.h"

#include <chrono>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/limits.h"
#include "spu/engine/normals.h"
#include "spu/linalg/dense.h"

namespace spu {

Cost ModelCost(int dimension, const CostAssumptions& assumptions) {
  const auto d = static_cast<double>(dimension), samples = static_cast<double>(assumptions.samples);
  for (const double value :
       {d, samples, assumptions.time_constant_s, assumptions.adc_rate_hz, assumptions.bits,
        assumptions.cell_power_w, assumptions.time_constants_per_sample,
        assumptions.link_bits_per_s, assumptions.compile_s_per_entry, assumptions.host_power_w}) {
    if (!(value > 0)) Refuse("the dimension and every assumption must be positive");
  }
  const double entries = d * (d + 1) / 2;
  Cost cost{entries * assumptions.compile_s_per_entry,
            (entries + d * samples) * assumptions.bits / assumptions.link_bits_per_s,
            samples * std::max(assumptions.time_constants_per_sample * assumptions.time_constant_s,
                               1 / assumptions.adc_rate_hz)};
  cost.energy_j = assumptions.host_power_w * (cost.compile_s + cost.transfer_s) +
                  d * assumptions.cell_power_w * cost.dynamics_s;
  return cost;
}

double TimeCholeskySampling(int dimension, int64_t samples) {
  if (dimension < 1 || dimension > limits::kMatrixSize)
    Refuse("the dimension to time must be from 1 to {}", limits::kMatrixSize);
  const Matrix covariance = Matrix::Identity(dimension, dimension).array() + 0.5;
  const auto start = std::chrono::steady_clock::now();
  const Matrix root = Cholesky(covariance).value_or(Matrix());
  Matrix block;
  for (int64_t first = 0; first < samples; first += block.cols()) {
    CheckInterrupt();
    block.resize(dimension, std::min<int64_t>(1024, samples - first));
    FillNormals({}, first, std::span(block.data(), block.size()));
    MultiplyByLower(root, block);
  }
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace spu
