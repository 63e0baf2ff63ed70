#pragma once

#include <vector>

#include "spu/circuit/response.h"

/// From a response at each frequency to what instruments record of it. Each function gives the
/// value, and after it the derivative by each of the response's parameters.
namespace spu {

/// How samples were taken.
struct Sampling {
  /// Of the trapezoid rule, to a frame; 0 for a real circuit or an exact engine.
  int trapezoid_steps = 0;
  /// The length of the record, if its mean was taken off, which removes what is slower than that.
  int64_t record_samples = 0;
  /// Whether an ideal filter removed all above half the sample rate, so that nothing is aliased.
  bool filtered = false;
  /// Whether spectra that are right to a few parts in 10,000 will do, as they do for a start.
  bool rough = false;
};

/// What SampledProcess::Autocovariance gives, for any response.
std::vector<Matrix> Autocovariances(Response& response, int lags, const Sampling& sampling = {});

/// One-sided cross spectra, with a column for each frequency that holds its outputs × outputs
/// matrix. With `aliased`, they are those of unfiltered samples at the model's rate.
std::vector<ComplexMatrix> Densities(Response& response, const Vector& frequency_hz, bool aliased);

/// Whether ngspice is fed this model's Gaussian noise as it is drawn, step by step. Else it is fed
/// so that the mean over each step is right, which is exact for a linear circuit, but swings so
/// widely that a transistor would clip it.
bool FedAsDrawn(const Model& model);

}  // namespace spu
