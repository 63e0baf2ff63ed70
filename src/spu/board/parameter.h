#pragma once

#include <compare>
#include <map>
#include <string>
#include <vector>

#include "spu/board/device.h"
#include "spu/board/range.h"
#include "spu/board/scaling.h"
#include "spu/netlist/dual.h"

/// The one table of a device's numbers. Files, validation, fits, comparisons and the compiler all
/// read it, so a new number needs only a field in its struct and a row in parameter.cpp.
namespace spu {

struct ParameterKind;

/// Names one number of a device.
struct Parameter {
  /// The rows of the table that some code needs by name. Their order means nothing.
  enum class Kind {
    kNone,
    kInductance,
    kResistance,
    kKappa0,
    kBank,
    kCouplerCapacitance,
    kCouplerResistance,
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
    kBandwidth,
    kNetlist,
    kDensity,
    kSlope,
    kCoilOhm,
    kBankSwitch,
    kFilter,
    kCoilCoupling,
    kAcCoupling,
    kDelay,
    kLoadOhm,
    kLoadFarad,
    kFlicker,
    kCrosstalk,
    kSupplyShare,
    kBankLossAngle,
    kCoilLossAngle,
    kPartOhm,
    kPartLossAngle,
    kPartFarad,
    kStrayFarad,
    kStepError,
    /// Rows that have no name here are numbered from this one on.
    kUnnamed,
  };
  Kind kind = Kind::kNone;
  /// Of its owner in the device's list of such: a cell, a coupler, a channel, a source and so on.
  int index = 0;
  int bank = 0;  ///< Or the bank's switch, a part's code, or the index in PartModel::parameters.

  auto operator<=>(const Parameter&) const = default;

  const ParameterKind& Row() const;
  bool OfCoupler() const;
  /// Whether it belongs to one cell or one channel.
  bool OfChannel() const;
  /// The one or two cells or channels that it belongs to; none if it is the whole device's.
  std::vector<int> Channels(const Device& device) const;
  /// Whether it is a cell's or a coupler's own, which every fit of a board finds.
  bool Usual() const;
  /// Voltages stay the same when every parameter of a board is multiplied by s to this power.
  int ScalePower() const;
  /// "cell3.L", "cell3.C0", "coupler1-4.R", "C1", "V1.density".
  std::string Name(const Device& device) const;
  /// Its place in the device's file: "cells[3].readout.gain".
  std::string Place(const Device& device) const;
  /// The device's field. For a cell's L and R that is its own value.
  double& In(Device& device) const;
  double Own(const Device& device) const;
  /// The value as fits report it: a cell's L and R with the transformers' loading.
  double Effective(const Device& device) const;

  /// Gives it that value. Returns false, and changes nothing, if the loading alone is more.
  bool SetEffective(double value, Device& device) const;
  ParameterKey Key() const;
  static Parameter OfKey(ParameterKey key);
  /// The field with its derivative by this parameter. Every derivative in spukit is by a
  /// parameter's logarithm, or by its value if its scaling is linear.
  Dual AsDual(const Device& device) const;
};

/// One row of the table.
struct ParameterKind {
  /// What has one such number. Each owner is also an object of the device's file.
  enum class Owner {
    kCell,
    kBank,
    kCoupler,
    kChannel,
    kBoard,
    kTransformer,
    kModel,
    kValue,
    kSource,
    kBankSwitch,
    kCoilPair,
    kCrosstalk,
    kNoiseSource,
    kLossyPart,
    kStray,
    kCode
  };
  enum class Fitted {
    kAlways,
    /// When the user asks, or the data show it.
    kIfAsked,
    kNever,
  };
  /// Where every cell has a parasitic, as a resistor, a capacitor or a loss angle by its unit.
  enum class Site { kElsewhere, kWithInductor, kWithBank, kAcrossCell };

  Parameter::Kind kind = Parameter::Kind::kUnnamed;
  Owner owner = Owner::kBoard;
  /// After its owner's name, if the owner has one.
  std::string name;
  /// In the device's file.
  std::string key;
  std::string unit;
  Range range{0, 0};
  double& (*field)(Device&, const Parameter&) = nullptr;
  /// Its value where a file leaves it out; none if a file must have it.
  std::optional<double> absent = 0;
  Fitted fitted = Fitted::kIfAsked;
  int scale_power = 0;
  Scaling scaling = Scaling::kLogarithm;
  Site site = Site::kElsewhere;
};

const std::vector<ParameterKind>& ParameterKinds();

/// Every number of the device that has a row, those that are never fitted too.
std::vector<Parameter> EveryParameter(const Device& device);

/// A board's cells' L, R, κ0 and banks, then each coupler's C and R. For a circuit, its own values
/// and its sources' densities.
std::vector<Parameter> AllParameters(const Device& device);

/// The rest that can be fitted: parasitics, the transformer, the readout, users' models, slopes.
std::vector<Parameter> ExtraParameters(const Device& device);

/// Throws InputError, with a suggestion, if the device has no parameter of that name. `others` are
/// further names to suggest.
Parameter FindParameter(const Device& device, const std::string& name,
                        std::vector<std::string> others = {});

/// The units of all that a fit of a device reports, by name.
class Units {
 public:
  explicit Units(const Device& device);
  /// "" for a plain number, and for a name that the device does not have.
  std::string operator()(const std::string& name) const;

 private:
  std::map<std::string, std::string> units_;
};

/// A board's value without its numbers: "cell.C" for "cell3.C2".
std::string KindOfName(std::string name);

}  // namespace spu
