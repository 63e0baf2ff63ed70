#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/board/setting.h"
#include "spu/circuit/model.h"
#include "spu/netlist/values.h"

namespace spu {

class SpiceWorkers;

/// Some channels in one capture: what a model is needed of.
struct Condition {
  int capture = 0;
  Setting setting;
  std::vector<int> channels;
  /// Of the simulator that made the samples, in a frame; 0 for a real circuit or an exact engine.
  int trapezoid_steps = 0;
  /// The channels that act on those, but were not read.
  std::vector<int> unread;
  /// Of the samples; 0 for the rate of the system's own readout.
  double rate_hz = 0;
  /// Where an instrument has few inputs, which read the channels in turns: the input of each.
  std::vector<int> inputs;

  /// The channels, and then the unread ones.
  std::vector<int> Cells() const;
};

/// The keys of such an input's own gain and delay. It has neither unless some Values give them.
constexpr ParameterKey InputGainKey(int input) { return -1 - 2 * input; }
constexpr ParameterKey InputDelayKey(int input) { return -2 - 2 * input; }

/// What is known of the channels that read a system, and of the noise that drives it.
struct Instruments {
  double sample_rate_hz = 0;
  /// For each channel. A floor is the variance of its white noise and its rounding, in V².
  std::vector<std::string> names;
  std::vector<double> floors, flicker_hz;
  /// The ADC's step and its range, peak to peak; both 0 without an ADC.
  double volts_per_code = 0, full_scale_v = 0;
  /// Whether it has a generator of chips, and the samples after which those repeat, or 0.
  bool has_chips = false;
  int64_t period_samples = 0;
  /// Whether a source grows towards 0 Hz, so that the samples wander by their nature.
  bool wanders = false;
  /// The tones that the channels are known to pick up.
  std::vector<double> spurs_hz;

  int ChannelCount() const { return static_cast<int>(names.size()); }
};

/// What to suspect when the data are not as a system's model has them.
struct LikelyCauses {
  std::string of_silence, of_cross_spectra;
  /// Of a misfit over a broad band; "" if it is the same as for a narrow one.
  std::string of_broad_band;
};

/// A circuit as a fit sees it: a function from values to models. The paper's board and a user's
/// netlist are both lowered to this, so no likelihood needs to know which of them it has. A system
/// never changes, and a key that some Values lack has the value that it was lowered with.
class System {
 public:
  virtual ~System() = default;

  /// What the channels read.
  virtual Model At(const Values& values, const Condition& condition) const = 0;
  /// The voltages ahead of the readout, which an analyser's ports see. `port_ohm` has the
  /// resistance that each port adds, by its channel.
  virtual Model AtTerminals(const Values& values, const Condition& condition,
                            const std::map<int, double>& port_ohm) const = 0;

  /// The keys of the parameters that the model of a condition depends on, in rising order.
  virtual std::vector<ParameterKey> KeysOf(const Model& model) const = 0;

  /// For a derivative by differences: moves a value a little, and returns the distance to divide
  /// by. That is `step` for most values. A parasitic that is next to absent moves further, so that
  /// it can be felt, and along a line on which its effect is linear.
  virtual double Nudge(ParameterKey key, double step, Values& values) const = 0;

  /// The sets of channels that share no noise in a setting, without those that a broken part
  /// spoils.
  virtual std::vector<std::vector<int>> Groups(const Setting& setting) const = 0;
  /// The share of its full noise that surely drives a channel in a setting.
  virtual double DriveLevel(const Setting& setting, int channel) const = 0;

  // The rest are hints, which a system may lack.

  /// The samples in which each channel forgets, if its parts tell that without a spectrum. With
  /// `coherent`, as many as it takes to see how closely a quiet channel follows a loud one.
  virtual std::optional<Vector> DecaySamples(const Values& /*values*/, const Setting& /*setting*/,
                                             bool /*coherent*/) const {
    return std::nullopt;
  }
  /// The frequency up to which a channel's spectrum surely rises from 0 Hz.
  virtual double RisesUpToHz(const Setting& /*setting*/, int /*channel*/) const { return 0; }
  /// The name of the part that joins two channels in a setting.
  virtual std::string PartBetween(const Setting& /*setting*/, int /*first*/, int /*second*/) const {
    return "";
  }

  Instruments instruments;
  LikelyCauses causes;
  /// If this is not null, ngspice works out the spectra of the models.
  SpiceWorkers* spice = nullptr;
};

}  // namespace spu
