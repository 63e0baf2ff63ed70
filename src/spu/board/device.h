#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "spu/board/circuit.h"
#include "spu/board/fit_record.h"

namespace spu {

/// A parallel RLC resonator with its own noise current. Values exclude the transformers' loading.
struct Cell {
  double inductance_h = 0;
  double resistance_ohm = 0;
  /// The noise current's one-sided density is 4 κ0.
  double kappa0_a2_per_hz = 0;
  /// The total capacitance at each position of the bank.
  std::vector<double> capacitance_f;
  Readout readout;
  /// In series with the inductor.
  double coil_ohm = 0;
  /// In series with each switched capacitor. Switch k is closed where bit k of the position is 1.
  std::array<double, 4> switch_ohm{};
  /// The pole of this cell's noise filter; 0 for that of the device's noise_source.
  double filter_hz = 0;

  /// A bank of 2, 4, 8 or 16 positions has 1 to 4 switches. Those of any other are not modelled.
  int SwitchCount() const;
};

/// Stray magnetic coupling between the inductors of the cells `a` < `b`.
struct CoilCoupling {
  int a = 0;
  int b = 0;
  double k = 0;
};

/// A switched capacitor from cell `b` to a transformer whose primary hangs on cell `a` < `b`.
struct Coupler {
  int a = 0;
  int b = 0;
  double capacitance_f = 0;
  double series_ohm = 0;
  /// A symmetric coupler has a switch, twice the capacitance and half the resistance on each side
  /// of its transformer, which then loads no cell while it is off.
  bool symmetric = false;
  enum class Switch { kSound, kReversed, kStuckPlus, kStuckMinus };
  Switch switch_state = Switch::kSound;

  /// The polarity that the coupler really has when a setting asks for one: -1, 0 or +1.
  int Polarity(int asked) const;
};

/// Every coupler's 1:1:1 centre-tapped transformer.
struct Transformer {
  double magnetizing_h = 0;
  double core_loss_ohm = 0;
  double coupling = 1;  ///< k between any two windings.
  double winding_ohm = 0;

  /// Whether it is more than an ideal transformer with an inductor and a resistor on its primary.
  bool Wound() const { return coupling < 1 || winding_ohm > 0; }
};

struct Adc {
  int bits = 0;
  double full_scale_v = 0;  ///< Peak to peak.
  /// How a bench gives its codes: as signed ones, or as unsigned ones with 0 V at mid-scale.
  enum class Coding { kSigned, kOffset };
  Coding coding = Coding::kSigned;
  /// Whether they stand in the highest bits of a 16-bit word.
  bool left_justified = false;

  double VoltsPerCode() const { return full_scale_v / (1 << bits); }
  int LowestCode() const { return -(1 << (bits - 1)); }
  int HighestCode() const { return (1 << (bits - 1)) - 1; }
};

/// What a bench cannot do. Plans, programs and applications keep to it. A 0 is no limit.
struct BenchLimits {
  int64_t samples_per_capture = 0;
  /// How many channels can be read at once.
  int channels = 0;
  /// The gate's levels, evenly spaced from 0 to 1. With one level the noise is always on.
  int noise_levels = 0;
  /// Whether all cells have one and the same level.
  bool shared_noise_level = false;

  bool operator==(const BenchLimits&) const = default;
};

/// The FPGA's source: ±1 chips through a pulse-density gate and one RC pole.
struct NoiseSource {
  enum class Kind { kLfsr, kGold31 };
  Kind kind = Kind::kLfsr;
  double clock_hz = 0;
  double filter_hz = 0;
  double series_ohm = 0;  ///< The resistor that feeds a cell, and so loads it; 0 for no load.

  /// The user's one or two shift registers, in place of the kind's. Each is the exponents of its
  /// polynomial, without the 0: {16, 15, 13, 4}. The outputs of two are XORed.
  std::vector<std::vector<int>> taps;
  /// Where each cell is in the sequence, for the simulators: by a seed for each of its registers,
  /// or by the chips that it is ahead. With neither, the cells are evenly spaced.
  std::vector<std::vector<int64_t>> seeds;
  std::vector<int64_t> lags;
  /// The current of a chip, which is half the pin's swing over its resistor; 0 if it is not known.
  double amplitude_a = 0;

  /// What a pin does for a chip that the gate drops. One that floats stays at its mean. Behind the
  /// paper's AND gate it goes low, so that the gate's own pattern is played too. The simulators let
  /// it float if nobody has said or measured which.
  enum class Gate { kUnknown, kFloating, kAnd };
  Gate gate = Gate::kUnknown;
  /// The share of each pin's swing that every other pin loses, as they have one supply.
  double supply_share = 0;

  int64_t PeriodChips() const;
};

/// The same for every part of the board; 0 where absent.
struct Parasitics {
  double inductor_ohm = 0;  ///< In series with each cell's inductor.
  double esr_ohm = 0;       ///< In series with each cell's bank.
  double switch_on_ohm = 0;
  double switch_off_f = 0;  ///< Across each open contact of a coupler's switch.
  /// Loss that rises with frequency, as tan δ, which is 1 / Q.
  double bank_loss_angle = 0;
  double coil_loss_angle = 0;

  bool operator==(const Parasitics&) const = default;
};

/// A user's SPICE subcircuit that stands for every part of one kind.
struct PartModel {
  enum class Role { kInductor, kTransformer, kSwitch };
  Role role = Role::kInductor;
  std::string subcircuit;
  /// Its SPICE source. A device keeps the text, so that its file stands alone.
  std::string text;
  /// For an inductor, the subcircuit's parameter that takes each cell's inductance_h.
  std::string value_parameter;
  std::vector<std::pair<std::string, double>> parameters;
};

/// What is measured and played: a board of the paper's kind, made of cells and couplers, or else a
/// user's own `circuit`, which has neither.
struct Device {
  std::string name;
  /// Where the values come from, and which are assumed.
  std::vector<std::string> notes;
  /// A circuit may leave it 0, and take the rate of its data.
  double sample_rate_hz = 0;
  /// Without it the readout is ideal.
  std::optional<Adc> adc;
  /// Without it transformers are ideal and load nothing.
  std::optional<Transformer> transformer;
  /// Without it the noise is white and Gaussian.
  std::optional<NoiseSource> noise_source;
  Parasitics parasitics;
  std::vector<PartModel> models;
  std::vector<Cell> cells;
  std::vector<Coupler> couplers;
  /// Parts that plans and programs avoid, by name: "cell3", "coupler1-4", or a circuit's probe.
  std::vector<std::string> unusable;
  /// How well the values are known, if they were fitted.
  std::optional<FitRecord> fit;
  std::optional<Circuit> circuit;
  std::vector<CoilCoupling> coil_couplings;
  std::vector<Crosstalk> crosstalk;
  std::vector<Spur> spurs;
  BenchLimits limits;
  /// Where the parts' loss angles hold. Such a part has its stated value in the middle of this
  /// band, on a logarithmic scale.
  Band loss_band;

  /// The circuit of a device that has one. Throws Error for a board.
  Circuit& TheCircuit();
  const Circuit& TheCircuit() const;
  /// A channel is a board's cell, or a circuit's probe.
  int ChannelCount() const;
  /// "cell3", or the probe's node: "out", or "a-b" for a pair of nodes.
  std::string ChannelName(int channel) const;
  std::vector<std::string> ChannelNames() const;
  Readout& ReadoutOf(int channel);
  const Readout& ReadoutOf(int channel) const;

  int CellCount() const { return static_cast<int>(cells.size()); }
  int CouplerCount() const { return static_cast<int>(couplers.size()); }
  /// The index of the coupler between two cells, in either order, or -1.
  int FindCoupler(int first, int second) const;
  /// The user's model for a kind of part, or null.
  const PartModel* Model(PartModel::Role role) const;
  /// Of a cell, or of a circuit's probe.
  bool Usable(int cell) const;
  std::vector<int> UsableChannels() const;
  /// Whether the coupler and both of its cells are usable.
  bool Usable(const Coupler& coupler) const;
  /// The noise source's clock over the sample rate; 1 without a source.
  double ClockRatio() const;
  /// That ratio as the nearest whole number, and at least 1.
  int ChipsPerSample() const;
  bool HasAndGate() const { return noise_source && noise_source->gate == NoiseSource::Gate::kAnd; }
  /// The pole of a cell's noise filter, whether it has its own or not; 0 without a source.
  double FilterHz(int cell) const;
  /// The variance that noise and quantization add to a channel, in V².
  double ReadoutFloor(int cell) const;
  /// Gives a channel the analogue noise that makes that variance this one, as far as it can.
  void SetReadoutFloor(int channel, double variance);
  /// How many transformer primaries hang on a cell whatever the setting.
  int Primaries(int cell) const;
  /// A cell's L or R in parallel with the primaries that hang on it.
  double EffectiveInductance(int cell) const;
  double EffectiveResistance(int cell) const;
  /// Throws InputError, naming the field, unless the device is physical and within the limits.
  void Validate() const;
};

/// Throws InputError if the device is a circuit. `what` is the work that needs cells and couplers.
void RequireBoard(const Device& device, const std::string& what);

/// The same board with the primaries' loading moved into the cells, and no transformer.
/// Where that would not be exact, as with leakage, the device is returned as it is.
Device WithEffectiveCells(Device device);

/// The inverse: gives a device of effective cells a transformer, and its cells their own values.
/// Returns nothing if one of those would not be positive.
std::optional<Device> WithTransformer(Device effective, const Transformer& transformer);

/// A device's label. A device without one is of the board that its name says.
FitLabel LabelOf(const Device& device);

/// "cell3", "coupler1-4".
std::string CellName(int cell);
std::string CouplerName(const Coupler& coupler);

}  // namespace spu
