#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// The state of a board's switches and noise gates, or of a circuit's controls and sources.
struct Setting {
  /// Square. The diagonal picks each cell's bank; the symmetric rest is -1, 0 or +1.
  /// A circuit's setting has none.
  std::vector<std::vector<int>> configuration;
  /// Scales each cell's κ0, or each source's power, from 0 to 1. A circuit's setting may have
  /// none, for full noise.
  std::vector<double> noise;
  /// The values of a circuit's controls. One that is not named has the netlist's value.
  std::map<std::string, double> controls;

  bool operator==(const Setting&) const = default;

  /// Couplers off, full noise, and each cell at `bank`, or at its last position if it has fewer.
  static Setting Uncoupled(const Device& device, int bank);

  int CellCount() const { return static_cast<int>(configuration.size()); }
  double Level(int source) const { return noise.empty() ? 1 : noise[source]; }
  int Bank(int cell) const { return configuration[cell][cell]; }
  /// The polarity that a coupler really has in this setting.
  int Polarity(const Coupler& coupler) const {
    return coupler.Polarity(configuration[coupler.a][coupler.b]);
  }
  void Couple(int a, int b, int polarity) { configuration[a][b] = configuration[b][a] = polarity; }

  /// Throws InputError unless the setting is well formed.
  void Validate() const;
  /// Throws InputError unless it is also one that the device has. A pair of cells with no coupler
  /// must be 0.
  void ValidateFor(const Device& device) const;
};

/// The sets of cells that closed couplers or coupled coils join, each in rising order. They are
/// independent.
std::vector<std::vector<int>> CoupledGroups(const Device& device, const Setting& setting);

/// The column that holds a channel in a capture of `channels`, or -1 if it is not read.
int ColumnOf(const std::vector<int>& channels, int channel);

/// Those of `wanted` that a capture of `channels` reads, and the others.
std::vector<int> ThoseRead(const std::vector<int>& channels, std::vector<int> wanted);
std::vector<int> ThoseUnread(const std::vector<int>& channels, std::vector<int> wanted);

struct PlannedCapture {
  Setting setting;
  int64_t samples = 0;
  /// The channels to read, in the order of the capture's columns. Empty for all.
  std::vector<int> channels;

  bool operator==(const PlannedCapture&) const = default;
};

/// What to capture.
struct Plan {
  std::vector<PlannedCapture> captures;

  bool operator==(const Plan&) const = default;
  int64_t TotalSamples() const;
  std::vector<Setting> Settings() const;
  void Validate() const;
  void ValidateFor(const Device& device) const;
};

}  // namespace spu
