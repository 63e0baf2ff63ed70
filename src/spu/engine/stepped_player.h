#pragma once

#include "spu/acquire/backend.h"
#include "spu/engine/step_choice.h"
#include "spu/engine/stepped_circuit.h"

namespace spu {

/// Samples that one of a circuit's sources plays, band-limited, in place of its noise.
struct RecordedDrive {
  std::string source;
  std::shared_ptr<const Vector> samples;
};

/// Whether the noise of a setting is too large for a circuit's tangent, or that is unstable, and
/// its elements can all be stepped.
bool NeedsStepping(const Device& device, const Setting& setting);

/// Plays a circuit as it is, in one setting. Each capture is one unbroken path. Under noise it
/// starts at the operating point some time earlier, and under a drive at its first sample.
class SteppedPlayer {
 public:
  /// With an `accuracy` of 0, that is 0.5% for noise and 0.02% for a drive.
  SteppedPlayer(const Device& device, const Setting& setting, uint64_t seed, double accuracy,
                const std::optional<RecordedDrive>& drive);

  const Integrator& Steps() const { return choice_.integrator; }
  /// Plays up to Stepper::kMostLanes captures of one length side by side. The sink gets their
  /// blocks in turns.
  void Play(std::span<const CaptureRequest> requests,
            const std::function<void(size_t, const Matrix&)>& sink) const;

 private:
  Stimulus StimulusOf(uint64_t stream) const;

  const Device& device_;
  Setting setting_;
  uint64_t seed_;
  Stimulus stimulus_;
  Model model_;
  StepChoice choice_;
  std::optional<SteppedCircuit> circuit_;
};

}  // namespace spu
