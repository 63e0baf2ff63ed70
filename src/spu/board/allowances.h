#pragma once

#include <map>
#include <string>

namespace spu {

/// An allowance is a tolerance of the bench: how far a channel, a probe, a source or a cable may be
/// from ideal without anybody having said so. A fit widens its errors by what each could do.
class Allowances {
 public:
  /// `stated` has the user's own limits, by a value's name or by its kind, in any letter case. The
  /// key "bench" multiplies all limits that are not stated, so 0 means an ideal bench.
  explicit Allowances(const std::map<std::string, double>& stated);
  Allowances() = default;

  /// Whether a key is "bench" or a kind of allowance.
  static bool IsKind(const std::string& key);
  /// The kind of allowance that a row of the table of parameters has, by that row's name, or "".
  static std::string KindOfRow(const std::string& row);
  /// All kinds, for messages.
  static std::string Kinds();

  /// The standard deviation of a flaw that is spread evenly up to its limit. That limit is the one
  /// that is stated for its name or its kind, or else `usual`. A pole or a load's resistance does
  /// more the lower it is, so its limit is its lowest value, and `power` is negative: the result is
  /// then that of the value to this power. A limit of 0 always means that there is no such flaw.
  double Sigma(const std::string& kind, const std::string& name, double usual,
               double power = 1) const;

 private:
  std::map<std::string, double> stated_;
};

/// The limits of an ordinary bench.
namespace usual {
/// As fractions: of a channel's gain, and of a neighbour's signal that a channel hears.
constexpr double kGain = 0.02, kCrosstalk = 0.003;
/// Of a C0G or a polypropylene capacitor, in radians.
constexpr double kLossAngle = 1e-3;
/// Of a pin's swing, that the other pins lose through their supply.
constexpr double kSupplyShare = 0.003;
/// The time by which a channel is sampled early or late, in samples.
constexpr double kDelayInSamples = 0.03;
/// The lowest pole of a channel, in sample rates.
constexpr double kPoleInRates = 2;
/// Of a scope's probe on a circuit's node.
constexpr double kLoadFarad = 20e-12, kLoadOhm = 10e6;
/// Of the power of frequency that a source goes as: one that nobody has measured, and one whose
/// density is stated.
constexpr double kSlope = 0.1, kSlopeOfStated = 0.025;
/// What a calibration leaves of a sweep's cable, one way: a centimetre, and a fraction of the wave.
constexpr double kCableSeconds = 50e-12, kCableLoss = 0.005;
/// What an analyser's port reflects of its own, as a fraction of the wave.
constexpr double kMismatch = 0.01;
/// As fractions: of a board's transformers' inductance, and of the current of a chip.
constexpr double kTransformer = 0.35, kAmplitude = 0.05;
}  // namespace usual

}  // namespace spu
