#pragma once

#include <cstdint>

namespace spu {

/// The assumptions of the scaling study in arXiv:2312.04836, and those that it leaves unstated.
struct CostAssumptions {
  // The paper's.
  int64_t samples = 10'000;
  double time_constant_s = 1e-6;
  double adc_rate_hz = 10e6;  ///< Of each channel; there is one for each cell.
  double bits = 16;
  double cell_power_w = 5e-6;
  // Ours.
  double time_constants_per_sample = 5;
  double link_bits_per_s = 1e10;  ///< For loading the matrix and reading the samples.
  double compile_s_per_entry = 1e-9;
  double host_power_w = 50;  ///< While it compiles and transfers, or runs Cholesky.
};

struct Cost {
  double compile_s = 0, transfer_s = 0, dynamics_s = 0;
  double energy_j = 0;

  double TotalSeconds() const { return compile_s + transfer_s + dynamics_s; }
};

/// A model of a fully connected board that does not exist, sampling a Gaussian of this dimension.
Cost ModelCost(int dimension, const CostAssumptions& assumptions = {});

/// Seconds that one core of this machine takes for the same samples: a Cholesky factor, normals and
/// their product.
double TimeCholeskySampling(int dimension, int64_t samples);

}  // namespace spu
