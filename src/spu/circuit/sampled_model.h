#pragma once

#include <optional>
#include <vector>

#include "spu/circuit/active.h"
#include "spu/circuit/passive.h"
#include "spu/circuit/sampled_process.h"
#include "spu/linalg/exponential.h"
#include "spu/linalg/lyapunov.h"

namespace spu {

/// A model's outputs at the end of each frame: sampled with no filter, so aliased. instants.h has
/// them at any other time. Throws InputError if the model has no equilibrium.
class SampledModel {
 public:
  /// What must be kept. A large board's outputs need far fewer states than all its nodes do, as
  /// condense.h explains.
  enum class Keeps { kOutputs, kEveryNode };

  /// With `trapezoid_steps`, the process that the trapezoid rule makes in that many steps a frame.
  /// It must be a multiple of the chips in a frame.
  explicit SampledModel(const Model& model, int trapezoid_steps = 0, Keeps keeps = Keeps::kOutputs);

  const SampledProcess& Process() const { return process_; }
  /// x' = transition · x + ChipInputs() · c + w, where c holds one frame's gated chips: chip by
  /// chip, and within each, source by source.
  Matrix ChipInputs() const;
  /// The covariance of that w, which the Gaussian sources make. It keeps its digits however slow
  /// a mode is, but is only for the exact process.
  Matrix GaussianNoise() const;
  bool HasGaussianSources() const { return gaussian_inputs_.cols() > 0; }

  /// The drift in one step, which is a chip, or without chips a sample. After the states it spans
  /// each source's present chip, which stands still, and which enters times its ChipSizes.
  const Matrix& Drift() const { return drift_; }
  const Vector& ChipSizes() const { return chip_sizes_; }

  /// The rest is only for a passive board whose readout has no stages, whose pins share no supply,
  /// and which keeps every node. The derivatives of the process's three matrices by a parameter.
  SampledProcess Derivative(ParameterKey parameter) const;
  const PassiveSystem& Passive() const { return passive_; }
  /// Of every node, from the states.
  Matrix NodeVoltages() const;

 private:
  /// Also sets the members that are declared ahead of step_.
  Matrix BuildDrift(const Band& sloped_band, Keeps keeps);
  SampledProcess Propagate(const Matrix* d_step, const Vector& louder) const;

  Model model_;
  PassiveSystem passive_;
  std::vector<Source> gaussian_, chips_;
  /// The network's own states come first, and then those of the sources' filters.
  Index own_ = 0, states_ = 0;
  /// A sample, or with chips, a chip.
  double step_s_ = 0;
  /// Per step. After the states it spans the chips, which stand still.
  Matrix drift_;
  /// Each source's current or voltage, from the states.
  Matrix shaped_;
  /// A column for each Gaussian source, such that its product with its transpose is the diffusion.
  Matrix gaussian_inputs_;
  Matrix ungained_output_;
  /// Of each source of chips, in the units of its filter's state.
  Vector chip_sizes_;
  Matrix passed_;
  Exponential step_;
  std::optional<LyapunovSolver> continuous_;
  std::optional<DiscreteLyapunovSolver> discrete_;
  SampledProcess process_;
};

/// The covariance of the outputs of a model on white noise, all read at one instant. It
/// needs no exponential, which is most of the compiler's work saved.
Matrix WhiteNoiseCovariance(const Model& model);

}  // namespace spu
