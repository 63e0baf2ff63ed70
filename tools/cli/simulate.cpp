#include "spu/acquire/take_run.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/documents/documents.h"
#include "spu/documents/json.h"
#include "spu/engine/native.h"
#include "spu/readout/large_signals.h"
#include "spu/signal/streams.h"
#include "spu/tables/recording.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

/// Plays a file's samples on one of a circuit's sources.
Outcome PlayInput(const Arguments& arguments) {
  arguments.Forbid({"samples", "plan"}, "with --input, whose rows are the samples");
  if (arguments.Text("engine") != "native") throw UsageError("--input needs the native engine");
  Device device = DeviceWithFlags(arguments.Operand(), arguments);
  ApplyRate(arguments, device);
  const std::string file = arguments.Text("input");
  ReadOptions how{.rate_hz = arguments.NumberIfGiven("rate")};
  Recording recording = OpenRecording(file, how);
  if (!recording.sample_rate_hz && device.sample_rate_hz > 0)
    recording = OpenRecording(file, {.rate_hz = device.sample_rate_hz});
  const Recording::Waveform waveform = recording.waveform();
  if (recording.channels.size() > 1 && !arguments.Has("channel"))
    Refuse("{}: has {}; --channel says which of them is the drive", file,
           Count(std::ssize(recording.channels), "channel"));
  if (waveform.samples > limits::kTransientValues)
    Refuse("{}: has {} samples, and the limit for a drive is {}", file, waveform.samples,
           limits::kTransientValues);
  device.sample_rate_hz = waveform.sample_rate_hz;
  const int channel =
      arguments.Has("channel") ? FindChannel(recording, arguments.Text("channel")) : 0;
  const NativeOptions options{arguments.NumberIfGiven("accuracy").value_or(0),
                              CollectVolts(ChannelOf(waveform.stream, channel)).transpose(),
                              arguments.Has("drive") ? arguments.Text("drive") : ""};
  const auto simulator = At(arguments.Operand(), [&] {
    return MakeNativeBackend(WithFaults(device, arguments), arguments.Seed(), arguments.Threads(),
                             options);
  });
  const Path folder = arguments.Text("output");
  return RunOutcome(RecordRun(*simulator, {{{SettingFrom(arguments, device), waveform.samples}}},
                              folder, {.force = arguments.Has("force")}),
                    folder);
}

Outcome RunSimulate(const Arguments& arguments) {
  if (arguments.Has("input")) return PlayInput(arguments);
  arguments.Forbid({"drive", "channel"}, "without --input");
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
  // The native engine has said so too, of what it cannot step.
  std::vector<Setting> linearized = plan.Settings();
  std::erase_if(linearized, [&](const Setting& one) {
    return arguments.Text("engine") != "native" ||
           simulator->IntegratorFor(one).steps_per_sample > 0;
  });
  const auto large = FindLargeSignal(WithFaults(device, arguments), linearized);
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
       "NETLIST --probe NODE... [--source NAME=DENSITY]... --rate HZ --samples N -o RUN",
       "CIRCUIT --input FILE [--rate HZ] [--drive SOURCE] -o RUN"},
      "Simulates noise-driven captures, each from equilibrium and through the device's readout.",
      Flags{{"setting", "FILE", "One setting, which a circuit may do without"},
            {"samples", "N", "Its number of samples"},
            {"plan", "PLAN", "Or a plan of captures"},
            {"input", "FILE",
             "Or a waveform, which a circuit's source plays, band-limited and from rest"},
            {"drive", "NAME", "That source, if there are several"},
            {"channel", "NAME|N", "The waveform's channel, if it has several"}} +
          EngineFlags() + Flags{FaultFlag(), OutputFlag("RUN", "The run's folder"), ForceFlag()} +
          CircuitFlags() + Flags{RateFlag()},
      "spu simulate published --plan plan.json -o run",
      RunSimulate};
}

}  // namespace spu::cli
