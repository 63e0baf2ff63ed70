#include "spu/acquire/take_run.h"
#include "spu/documents/documents.h"
#include "spu/documents/json.h"
#include "spu/readout/large_signals.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome RunSimulate(const Arguments& arguments) {
  const bool planned = arguments.Has("plan");
  if (planned) arguments.Forbid({"samples", "setting"}, "with --plan");
  const Path folder = arguments.Text("output");
  Device device = DeviceWithFlags(arguments.Operand(), arguments);
  ApplyRate(arguments, device);
  if (!device.circuit) arguments.OneOf({"setting", "plan"});
  const Plan plan = planned
                        ? LoadPlan(arguments.Text("plan"), device)
                        : Plan{{{SettingFrom(arguments, device), arguments.Integer("samples")}}};
  const auto simulator = At(arguments.Operand(), [&] { return SimulatorFrom(arguments, device); });
  Outcome outcome =
      RunOutcome(RecordRun(*simulator, plan, folder, {.force = arguments.Has("force")}), folder);
  // The native engine has said so too.
  const auto large = arguments.Text("engine") == "native"
                         ? FindLargeSignal(WithFaults(device, arguments), plan.Settings())
                         : std::nullopt;
  if (large) outcome.json["findings"] = {ToJson(*large)};
  outcome.finding = large.has_value();
  return outcome;
}

}  // namespace

Command SimulateCommand() {
  return {
      "simulate",
      "Play a device on the native engine or in ngspice",
      {"DEVICE (--setting FILE --samples N | --plan PLAN) [--engine native|spice] -o RUN",
       "NETLIST --probe NODE... [--source NAME=DENSITY]... --rate HZ --samples N -o RUN"},
      "Simulates noise-driven captures, each from equilibrium and through the device's readout.",
      Flags{{"setting", "FILE", "One setting, which a circuit may do without"},
            {"samples", "N", "Its number of samples"},
            {"plan", "PLAN", "Or a plan of captures"}} +
          EngineFlags() + Flags{FaultFlag(), OutputFlag("RUN", "The run's folder"), ForceFlag()} +
          CircuitFlags() + Flags{RateFlag()},
      "spu simulate published --plan plan.json -o run",
      RunSimulate};
}

}  // namespace spu::cli
