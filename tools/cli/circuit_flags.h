#pragma once

#include "fitting/device/fit_options.h"
#include "tools/cli/command.h"

/// What commands share that take a circuit, or a bare netlist in its place.
namespace spu::cli {

/// --probe, --source and --bandwidth, which say what a netlist cannot.
Flags CircuitFlags();
Flag FreeFlag();
Flag FilteredFlag();
Flag BandFlag();
/// Those three, and the options with them in.
Flags CircuitFitFlags();
FitOptions WithCircuitFitFlags(const Arguments& arguments, FitOptions options);
/// For a command that reads no file of samples, and so has no --rate of its own.
Flag RateFlag();
void ApplyRate(const Arguments& arguments, Device& device);

/// The device of that name. For a circuit, the flags replace what its file says. A bare netlist
/// without --probe takes `usual_probes`, if all of them are its nodes. Its noisy sources are
/// guessed with a warning, unless there is no noise to fit or to play.
Device DeviceWithFlags(const std::string& name, const Arguments& arguments,
                       const std::vector<std::string>& usual_probes = {},
                       bool noise_matters = true);

/// That of --setting, which a circuit may do without.
Setting SettingFrom(const Arguments& arguments, const Device& device);

}  // namespace spu::cli
