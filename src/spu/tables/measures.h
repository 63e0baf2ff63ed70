#pragma once

#include <string_view>

namespace spu {

/// What a unit measures.
enum class Measure {
  kUnknown,
  kTime,
  kFrequency,
  kVoltage,
  kCurrent,
  kPhase,
  kIndex,
  kPowerDensity,      ///< V²/Hz, or any other unit squared per hertz.
  kAmplitudeDensity,  ///< V/√Hz.
  kPowerPerBin,       ///< V².
  kDbv,
  kDbm,
  kDbvDensity,  ///< dBV/√Hz, which is also dB(V²/Hz).
  kDbmDensity,  ///< dBm/Hz.
  kDb,          ///< Against a level that is not stated.
};

struct Unit {
  Measure measure = Measure::kUnknown;
  /// To SI: 1e-3 for mV, and 1e-6 for mV²/Hz or for dBµV's reference.
  double factor = 1;
  /// For a density, whether it is of volts.
  bool of_volts = true;
  /// For a spectrum's bin, its rms over its value: below 1 for Vpk and Vpp.
  double rms_share = 1;
};

/// In any of the usual spellings: "ms", "Volt", "V^2/Hz", "nV/rtHz", "V/sqrt(Hz)", "dBm".
Unit ParseUnit(std::string_view text);

/// Whether it is for each hertz.
bool IsDensity(Measure measure);

/// Trimmed, and without one pair of brackets around all of it.
std::string_view Unbracketed(std::string_view text);

}  // namespace spu
