#pragma once

#include <optional>

#include "spu/circuit/setting_space.h"
#include "spu/circuit/wells.h"
#include "spu/linalg/matrix.h"

/// The settings of a circuit that may be asked of a real one: it is stable in them, and no channel
/// clips.
namespace spu {

/// A readout's range in sigmas: it then clips less than 1e-5 of a variance.
constexpr double kHeadroom = 4.8;

/// With the netlist's own values for its controls.
std::optional<Wells> WellsAtRest(const Device& device);

/// Throws InputError unless the model can predict a circuit's samples: it has one well, a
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
  /// The setting, if it is safe with room to spare, not slow, and not faint. Safe on any thread.
  std::optional<SafeSetting> IfSafe(const Positions& positions) const;
  /// Moves the knobs toward rest until the setting is that safe.
  SafeSetting Near(Positions& positions) const;
  /// Moves knobs from `from` to where `positions` has them, in this order, as long as the setting
  /// stays that safe. The others go back.
  SafeSetting Toward(const Positions& from, Positions& positions,
                     const std::vector<int>& order) const;
  /// Rest, with each of these knobs at an end of its range if the circuit is quieter there. That
  /// leaves the most room for the others.
  Positions Calmest(const std::vector<int>& knobs) const;

 private:
  bool Tolerant(const SafeSetting& nominal) const;

  Device circuit_;
  SettingSpace space_;
  /// With their parts at twice their tolerances.
  std::vector<Device> corners_;
  double most_decay_ = 0, least_clearance_ = 0;
};

}  // namespace spu
