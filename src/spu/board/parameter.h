#pragma once

#include <compare>
#include <string>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// Names one number of a device.
struct Parameter {
  enum class Kind {
    kNone,
    kInductance,
    kResistance,
    kKappa0,
    kBank,
    kCouplerCapacitance,
    kCouplerResistance,
    // A fit holds the rest at their nominal values unless it is asked for them.
    kGain,
    kInductorOhm,
    kEsr,
    kSwitchOn,
    kSwitchOff,
    kMagnetizing,
    kCoreLoss,
    kCoupling,
    kWindingOhm,
    kModel,
  };
  Kind kind = Kind::kNone;
  int index = 0;  ///< Of the cell, or in Device::couplers or Device::models.
  int bank = 0;   ///< Or the index in PartModel::parameters.

  auto operator<=>(const Parameter&) const = default;

  bool OfCoupler() const {
    return kind == Kind::kCouplerCapacitance || kind == Kind::kCouplerResistance;
  }
  bool OfCell() const { return kind <= Kind::kGain && kind != Kind::kNone && !OfCoupler(); }
  /// Voltages stay the same when every parameter is multiplied by s to this power.
  int ScalePower() const;
  /// "cell3.L", "cell3.C0", "coupler1-4.R".
  std::string Name(const Device& device) const;
  /// The device's field. For L and R that is the cell's own value.
  double& In(Device& device) const;
  /// The value as fits report it: L and R with the transformers' loading.
  double Effective(const Device& device) const;
};

/// Each cell's L, R, κ0 and banks, then each coupler's C and R.
std::vector<Parameter> AllParameters(const Device& device);

/// The readout's gains, the parasitics, the transformer, and the values of users' models.
std::vector<Parameter> ExtraParameters(const Device& device);

/// Throws InputError, with a suggestion, if the device has no parameter of that name.
Parameter FindParameter(const Device& device, const std::string& name);

/// The unit of a parameter or a derived value, by its name: "H" for "cell3.L".
std::string UnitOf(const std::string& name);

}  // namespace spu
