#include "spu/acquire/take_run.h"
#include "spu/documents/documents.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome Run(const Arguments& arguments) {
  const bool planned = arguments.OneOf({"setting", "plan"}) == "plan";
  if (planned) arguments.Forbid({"samples"}, "with --plan");
  const Path folder = arguments.Text("output");
  const Device device = DeviceNamed(arguments.Operand());
  const Plan plan =
      planned
          ? LoadPlan(arguments.Text("plan"), device)
          : Plan{{{LoadSetting(arguments.Text("setting"), device), arguments.Integer("samples")}}};
  const auto simulator = At(arguments.Operand(), [&] { return SimulatorFrom(arguments, device); });
  return RunOutcome(RecordRun(*simulator, plan, folder, {.force = arguments.Has("force")}), folder);
}

}  // namespace

Command SimulateCommand() {
  return {
      "simulate",
      "Play a device on the native engine or in ngspice",
      {"DEVICE (--setting FILE --samples N | --plan PLAN) [--engine native|spice] -o RUN"},
      "Simulates noise-driven captures, each from equilibrium and through the device's readout.",
      Flags{{"setting", "FILE", "One setting"},
            {"samples", "N", "Its number of samples"},
            {"plan", "PLAN", "Or a plan of captures"}} +
          EngineFlags() + Flags{FaultFlag(), OutputFlag("RUN", "The run's folder"), ForceFlag()},
      "spu simulate published --plan plan.json -o run",
      Run};
}

}  // namespace spu::cli
