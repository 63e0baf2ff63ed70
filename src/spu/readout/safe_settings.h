#pragma once

#include <optional>

#include "spu/board/setting_space.h"
#include "spu/linalg/matrix.h"

/// The settings of a circuit that may be asked of a real one: it is stable in them, and no channel
/// clips.
namespace spu {

/// A readout's range in sigmas: it then clips less than 1e-5 of a variance.
constexpr double kHeadroom = 4.8;

/// Throws InputError unless the model can predict a circuit's samples: it is linear, and has a
/// sample rate and the densities of its sources.
void RequirePredictable(const Device& circuit);

struct SafeSetting {
  Setting setting;
  /// As ReadCovariance gives it.
  Matrix covariance;
};

/// The setting, with its noise turned down until each channel has `headroom` sigmas of range.
/// Nothing if that cannot be done, or if the circuit has no equilibrium in it.
std::optional<SafeSetting> MadeSafe(const Device& circuit, Setting setting,
                                    double headroom = kHeadroom);

/// Draws settings that are safe on a circuit whose parts are not yet known.
class CautiousSettings {
 public:
  /// Throws InputError if the circuit is not stable with its controls at rest.
  explicit CautiousSettings(const Device& circuit);

  const SettingSpace& Space() const { return space_; }
  /// Moves the knobs toward rest until the setting is safe with room to spare, not slow, and not
  /// faint. Safe on any thread.
  SafeSetting Near(Positions& positions) const;
  /// Moves knobs from rest to where `positions` has them, in this order, as long as the setting
  /// stays that safe. The others go back to rest.
  SafeSetting Toward(Positions& positions, const std::vector<int>& order) const;

 private:
  bool Tolerant(const SafeSetting& nominal) const;

  Device circuit_;
  SettingSpace space_;
  /// With their parts at twice their tolerances.
  std::vector<Device> corners_;
  double most_decay_ = 0, least_clearance_ = 0;
};

}  // namespace spu
