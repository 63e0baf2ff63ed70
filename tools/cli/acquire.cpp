#include "spu/acquire/take_run.h"
#include "spu/circuit/active.h"
#include "spu/documents/documents.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome RunAcquire(const Arguments& arguments) {
  const Path folder = arguments.Text("output");
  const Device device = DeviceNamed(arguments.Operand());
  const auto bridge = BridgeFrom(arguments, device);
  if (arguments.Has("retake")) {
    arguments.Forbid({"force"}, "with --retake");
    return RunOutcome(RetakeCaptures(*bridge, folder, arguments.SmallIntegers("retake")), folder);
  }
  const Plan plan = LoadPlan(arguments.Text("plan"), device);
  At(arguments.Text("plan"), [&] { RequireStable(device, plan); });
  return RunOutcome(AcquireRun(*bridge, plan, folder, {.force = arguments.Has("force")}), folder);
}

}  // namespace

Command AcquireCommand() {
  return {
      "acquire",
      "Take a plan's captures from a real board",
      {"DEVICE --plan PLAN --command PROGRAM -o RUN", "DEVICE --retake N --command PROGRAM -o RUN"},
      "Runs the lab's bridge once for each capture, checks what it gives, and puts that on the "
      "disk before the next. After any failure, the same command takes only what is missing.",
      Flags{
          {"plan", "PLAN", "What to capture"},
          {"retake", "N...", "Take this capture of the finished run again; its old file is kept"}} +
          BridgeFlags() + Flags{OutputFlag("RUN", "The run's folder"), ForceFlag()},
      "spu acquire nominal --plan plan.json --command examples/bridge.py -o run",
      RunAcquire};
}

}  // namespace spu::cli
