#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <memory>
#include "spu/board/setting.h"
#include "spu/linalg/matrix.h"
#include "spu/netlist/network.h"

/// The one model: noise sources, a network, and the voltages that are read. The engines and the
/// fits' spectra come from this, whether the device is the paper's board or a user's netlist.
/// Every number in it carries its derivatives by the device's parameters.
namespace spu {

constexpr double kSlopeReferenceHz = 1000;

struct Source {
  std::string name;
  /// A current that leaves `from` and enters `to`, unless it is a voltage.
  Terminal from, to;
  /// For a voltage, the index of the element that it adds to; else -1.
  int series = -1;
  /// The one-sided density in A²/Hz or V²/Hz, at full level and at 1 kHz.
  Dual power;
  /// The power goes as the frequency to this power.
  Dual slope;
  /// The setting's share of the power.
  double level = 1;
  /// Its place in Setting::noise; -1 for a resistor's thermal noise.
  int index = -1;
  /// Whether it plays the FPGA's chips, and not Gaussian noise.
  bool chips = false;
  /// For chips, the pole of their filter.
  Dual filter_hz;
  /// How early they come, while a lock is not yet sure of their lag. Only a Response has this.
  Dual lead_s;
  /// Whether it is a pin whose own chips are left out, and which only follows the supply. Only a
  /// Response has this too.
  bool idle_pin = false;
};

/// A channel: `gain` times the voltage between two terminals, sampled `delay_s` late.
struct Output {
  Terminal plus, minus;
  Dual gain = 1;
  Dual delay_s;
};

/// A stage of the readout: a node that follows a sum of other nodes' voltages, and loads nothing.
struct Stage {
  std::vector<Control> inputs;
  /// Of its one pole; 0 for none.
  Dual seconds;
};

struct Curve;

struct Model {
  /// It is plain. Where the circuit is not, this is what that does to small signals.
  Network network;
  std::vector<Source> sources;
  std::vector<Output> outputs;
  double sample_rate_hz = 0;
  /// Of the sources that play chips; 0 if none does.
  double chip_clock_hz = 0;
  /// A frame is the whole number of chips that is nearest to a sample, or without chips a sample.
  /// State spaces and ngspice step from frame to frame.
  int chips_per_frame = 1;
  /// The network's last nodes, one for each.
  std::vector<Stage> stages;
  /// Whether all ahead of those stages is a board of nothing but R, L, C and K, which has a faster
  /// reduction.
  bool passive_board = false;
  /// Whether it is a user's netlist, whose own resistors and semiconductors make noise too.
  bool of_netlist = false;
  /// The setting's controls, for messages.
  std::map<std::string, double> controls;
  /// As in NoiseSource.
  bool and_gate = false;
  Dual supply_share;
  /// Set where `network` has been linearized: the circuit as it is drawn, with the same nodes, and
  /// what its elements do beyond their tangents.
  std::optional<Network> large_signal;
  std::shared_ptr<const std::vector<Curve>> curves;

  const Network& Drawn() const { return large_signal ? *large_signal : network; }
  /// The sources that play chips, or the others.
  std::vector<Source> Sources(bool chips) const;
  bool HasSlopedSource() const;
  /// The model with only the sources that play chips, or only the others. The two add up.
  Model Only(bool chips) const;

  /// Pins × chips: how far each pin swings for each source's chip, of so many sources of chips.
  Matrix SupplyMixing(Index sources) const;

  double FrameRateHz() const;
  /// The chips in a sample; 1 without chips.
  double ClockRatio() const { return chip_clock_hz > 0 ? chip_clock_hz / sample_rate_hz : 1; }
  /// Whether every output is sampled at the end of each frame, or at times that look the same.
  bool SampledAtFrames() const;

  /// Adds a stage to the network, as elements that make no noise, and returns its node.
  Terminal AddStage(Stage stage);
  Network WithoutStages() const;
};

/// The voltages of some channels, ahead of the readout. On a board, `channels` must be one or more
/// of the setting's CoupledGroups.
Model ModelOf(const Device& device, const Setting& setting, const std::vector<int>& channels);

/// The same for all channels. Throws InputError if the device has no such setting.
Model ModelOf(const Device& device, const Setting& setting);

/// Whether the device has a part that is more than numbers, such as a diode.
bool IsNonlinear(const Device& device);

/// Whether any of its elements is more than its tangent.
bool Bends(const Model& model);

/// Throws InputError if a formula follows the time, so that there is no one operating point.
void RequireSteady(const Model& model);

}  // namespace spu
