#pragma once

#include <memory>

#include "fitting/planning/posterior.h"
#include "spu/board/setting.h"

namespace spu {

/// Knows which settings of one kind of device are worth weighing. The search for a plan knows
/// nothing else of the device.
class SettingProposer {
 public:
  virtual ~SettingProposer() = default;

  /// What is known ahead of any capture.
  virtual Posterior Prior() const = 0;
  /// The setting for the next capture: the one that would teach the most, of those that it has
  /// tried. It adds what that teaches to `known`.
  virtual Setting Next(Posterior& known) = 0;
};

/// Every bank once, and then small groups of coupled cells, each of which is improved by random
/// changes.
std::unique_ptr<SettingProposer> BoardProposer(const Device& board, int64_t samples_each,
                                               int threads);

/// Random settings that are safe, and crossings of the best with others.
std::unique_ptr<SettingProposer> CircuitProposer(const Device& circuit, int64_t captures,
                                                 int64_t samples_each, int threads);

}  // namespace spu
