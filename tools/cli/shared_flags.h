#pragma once

#include <memory>

#include "fitting/api/board_fit.h"
#include "fitting/diagnosis/diagnosis.h"
#include "spu/lab/hardware.h"
#include "spu/tables/recording.h"
#include "tools/cli/command.h"

/// Groups of flags that several commands take, each with what reads it.
namespace spu::cli {

Flag OutputFlag(const std::string& value, const std::string& help);
Flag ForceFlag();
Flag ReportFlag();
Flag ExcludeFlag();
Flag NoLockFlag();
Flag FaultFlag();
std::vector<std::string> NamesOf(const Flags& flags);

/// With the faults of --fault planted.
Device WithFaults(Device device, const Arguments& arguments);

Flags TableFlags();
TableOptions TableOptionsFrom(const Arguments& arguments);
Flags ReadFlags();
ReadOptions ReadOptionsFrom(const Arguments& arguments);

Flags EngineFlags();
std::unique_ptr<Backend> SimulatorFrom(const Arguments& arguments, const Device& board,
                                       SpiceOptions spice = {});
Flags BridgeFlags();
std::unique_ptr<Backend> BridgeFrom(const Arguments& arguments, const Device& device);
/// --board and --fault, with the engine's and the bridge's flags.
Flags HardwareFlags();
/// The bridge, or a simulator playing --board, or else playing `device` itself.
std::unique_ptr<Backend> BackendFrom(const Arguments& arguments, const Device& device,
                                     SpiceOptions spice = {});

Flags FitFlags();
FitOptions FitOptionsFrom(const Arguments& arguments, const Device& nominal);
Flag ToleranceFlag();
Tolerances TolerancesFrom(const Arguments& arguments, const Device& device);

}  // namespace spu::cli
