#pragma once

#include "spu/base/path.h"
#include "spu/board/program.h"

/// The JSON formats of docs/formats.md. Loading validates, and its errors name the file and the
/// field. Saving writes a whole file or none.
namespace spu {

/// A board's file, or a circuit's.
Device LoadDevice(const Path& path);
void SaveDevice(const Device& device, const Path& path);

/// What a netlist cannot say of a circuit.
struct CircuitOptions {
  /// Each is a node, or two nodes with a comma between them.
  std::vector<std::string> probes;
  /// Without it, the noisy sources are those that the netlist gives an AC level or a waveform, or
  /// if it has none, those that rest at 0 and are not there to measure a current. Their densities
  /// are then unknown.
  std::optional<std::vector<NoisySource>> sources;
  double sample_rate_hz = 0;
  /// Of every probe; 0 for none.
  double bandwidth_hz = 0;
  /// "ngspice", "ltspice", "pspice" or "plain". Without it, each file's marks tell.
  std::string dialect;
};

/// A circuit of a SPICE netlist, as a schematic tool or a person wrote it. No line of it is run.
Device LoadNetlist(const Path& path, const CircuitOptions& options);

/// Also checks that the device has such a setting, plan or program.
Setting LoadSetting(const Path& path, const Device& device);
Plan LoadPlan(const Path& path, const Device& device);
Program LoadProgram(const Path& path, const Device& device);

void SaveSetting(const Setting& setting, const Path& path);
void SavePlan(const Plan& plan, const Path& path);
void SaveProgram(const Program& program, const Path& path);

}  // namespace spu
