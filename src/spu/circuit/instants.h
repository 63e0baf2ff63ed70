#pragma once

#include "spu/circuit/sampled_model.h"

namespace spu {

/// A model's outputs at the instants at which the ADC takes them. Those need not be the ends of
/// frames: each channel has its delay, and the ADC's clock need not be the chips'.

/// The covariance of a model's outputs at equilibrium.
Matrix VoltageCovariance(const Model& model);

/// The samples in which the slowest mode that shows falls to 1/e.
double DecaySamples(const Model& model);

/// The samples of a model that has only Gaussian sources. Each channel that is read ahead of the
/// latest one adds states, which hold its values until they are due.
SampledProcess SkewedProcess(const Model& model, const SampledModel& sampled);

/// The outputs of a model that has only sources of chips, at any time within a chip.
class ChipDynamics {
 public:
  /// `output` has a row over the states for each output.
  ChipDynamics(const SampledModel& sampled, const Matrix& output);

  /// These act on the state at a chip's start, followed by each source's chip: +1, -1 or 0.
  /// This one gives the state at the chip's end.
  const Matrix& Step() const { return step_; }
  /// An output at so many evenly spaced times, in fractions of the chip: a row for each.
  Matrix Output(Index output, double first, Index count = 1, double spacing = 0) const;

 private:
  Flow flow_;
  Vector sizes_;
  Matrix outputs_, step_;
};

/// When each output is read, for a sample that is due at this instant of a chip. It counts in chips
/// from the start of the frame in which the first of them is read.
Vector TimesInFrame(const Model& model, double instant);

}  // namespace spu
