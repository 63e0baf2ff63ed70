#include "tools/cli/shared_flags.h"

#include "spu/acquire/bridge.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/faults.h"
#include "spu/board/parameter.h"
#include "spu/circuit/model.h"
#include "spu/engine/native.h"

namespace spu::cli {

Flag OutputFlag(const std::string& value, const std::string& help) {
  return {"output", value, help};
}
Flag ForceFlag() { return {"force", "", "Replace the output folder, with all that it holds"}; }
Flag ReportFlag() { return {"report", "HTML", "Also write a page with plots"}; }

Flag ExcludeFlag() { return {"exclude", "LO:HI...", "Leave out a band, such as one with a spur"}; }

Flag FaultFlag() {
  return {"fault", "KIND:PART...",
          "Plant a fault in the simulated board, as in coupler-open:coupler1-4. The kinds are " +
              Join(FaultKinds(), ", ") + ", readout-inverted. A circuit's are " +
              Join(CircuitFaultKinds(), ", ") +
              ", as in open:R1, wrong-value:C2:4.7 or control-stuck:k01:3"};
}

std::vector<std::string> NamesOf(const Flags& flags) {
  std::vector<std::string> names;
  names.reserve(flags.size());
  for (const Flag& flag : flags) names.push_back(flag.name);
  return names;
}

Device WithFaults(Device device, const Arguments& arguments) {
  for (const std::string& fault : arguments.Texts("fault")) device = WithFault(device, fault);
  return device;
}

Flags TableFlags() {
  return {{"separator", "comma|semicolon|tab|bar|blank", "What parts the fields of a text table"},
          {"decimal", "point|comma", "Its decimal mark"},
          {"skip", "N", "Lines to pass over at its top"},
          {"array", "NAME...",
           "An array of an HDF5, MATLAB or .npz file, a sheet of a workbook, or a file of a zip "
           "archive (default: the longest)"}};
}

TableOptions TableOptionsFrom(const Arguments& arguments) {
  TableOptions options;
  if (arguments.Has("separator"))
    options.separator =
        ",;\t| "[PositionOf(Split(TableFlags()[0].value, '|'), arguments.Text("separator"))];
  if (arguments.Has("decimal")) options.decimal = arguments.Text("decimal") == "point" ? '.' : ',';
  if (arguments.Has("skip"))
    options.skip_lines = static_cast<int>(arguments.Integer("skip", 0, 1'000'000));
  options.arrays = arguments.Texts("array");
  return options;
}

Flags ReadFlags() {
  return Flags{{"rate", "HZ",
                "The sample rate. It overrides the file's; uneven times are resampled to it; and a "
                "spectrum is taken as aliased at it"},
               {"kind", "waveform|spectrum|sweep", "What the file holds"},
               {"columns", "A,B,C",
                "What each column of numbers holds, by a unit or a word: GHz,dB,rad or Hz,re,im or "
                "Hz,ohm,deg or ms,V,skip,V"},
               {"axis-column", "N|none",
                "The column of numbers, from 0, with the time or the frequency"},
               {"axis-unit", "UNIT", "Its unit: ms, kHz"},
               {"unit", "UNIT", "The channels' unit: V, mV, V^2/Hz, V/rtHz, dBV, dBm, dBm/Hz, ohm"},
               {"rbw", "HZ", "A bin's noise bandwidth, for a spectrum in V, dBV or dBm"},
               {"impedance", "OHM",
                "For dBm, and for S parameters in a plain table (default: the file's, or else 50)"},
               {"plot", "N",
                "The plot or the step of a SPICE raw file, a scope's segment or a table's block, "
                "from 0 "
                "(default: the longest plot, or the first)"}} +
         TableFlags();
}

ReadOptions ReadOptionsFrom(const Arguments& arguments) {
  ReadOptions options{TableOptionsFrom(arguments)};
  if (arguments.Has("plot")) options.table.plot = arguments.SmallInteger("plot", 0);
  if (arguments.Has("kind")) options.kind = ParseRecordingKind(arguments.Text("kind"));
  if (arguments.Has("axis-column"))
    options.axis_column =
        arguments.Text("axis-column") == "none" ? -1 : arguments.SmallInteger("axis-column", 0);
  if (arguments.Has("columns")) {
    for (const std::string& word : Split(arguments.Text("columns"), ','))
      options.columns.emplace_back(Trim(word));
  }
  if (arguments.Has("axis-unit")) options.axis_unit = arguments.Text("axis-unit");
  if (arguments.Has("unit")) options.unit = arguments.Text("unit");
  options.rate_hz = arguments.NumberIfGiven("rate");
  options.rbw_hz = arguments.NumberIfGiven("rbw");
  options.impedance_ohm = arguments.NumberIfGiven("impedance");
  return options;
}

Flags EngineFlags() {
  return {{"engine", "native|spice", "The simulator", "native"},
          {"accuracy", "FRACTION",
           "For spice, the largest error of a correlation at any lag (default: 0.005; for "
           "characterize, whose fit models that error, 0.02). For native, where it steps a "
           "circuit, the error of a path (default: 0.005, or with --input 0.0002)"}};
}

std::unique_ptr<Backend> SimulatorFrom(const Arguments& arguments, const Device& board,
                                       SpiceOptions spice) {
  const Engine engine = ParseEngine(arguments.Text("engine"));
  if (engine == Engine::kNative) {
    const Device played = WithFaults(board, arguments);
    if (!IsNonlinear(played))
      arguments.Forbid({"accuracy"}, "to the native engine on a linear device, where it is exact");
    return MakeNativeBackend(played, arguments.Seed(), arguments.Threads(),
                             {arguments.NumberIfGiven("accuracy").value_or(0)});
  }
  spice.accuracy = arguments.NumberIfGiven("accuracy").value_or(spice.accuracy);
  return MakeSimulator(WithFaults(board, arguments), engine, arguments.Seed(), arguments.Threads(),
                       spice);
}

Flags BridgeFlags() {
  return {
      {"command", "PROGRAM",
       "The lab's bridge, run as PROGRAM REQUEST.json OUTPUT.npy for each capture"},
      {"arg", "TEXT...",
       "An argument for the bridge, ahead of those two. Write --arg=--port for one that starts "
       "with a dash"},
      {"keep-open", "", "Start the bridge only once, and give it each request as a line of JSON"},
      {"timeout", "SECONDS", "How long the bridge may take for one capture", "600"}};
}

std::unique_ptr<Backend> BridgeFrom(const Arguments& arguments, const Device& device) {
  return MakeBridge(
      device, arguments.Text("command"),
      {arguments.Texts("arg"), arguments.Has("keep-open"), arguments.Number("timeout")});
}

Flags HardwareFlags() {
  return Flags{{"board", "DEVICE", "The device that a simulator plays"}, FaultFlag()} +
         EngineFlags() + BridgeFlags();
}

std::unique_ptr<Backend> BackendFrom(const Arguments& arguments, const Device& device,
                                     SpiceOptions spice) {
  if (arguments.Has("command")) {
    arguments.Forbid({"board", "fault", "engine", "accuracy"}, "to a real board");
    return BridgeFrom(arguments, device);
  }
  arguments.Forbid({"timeout", "arg", "keep-open"}, "without --command");
  const Device board = arguments.Has("board") ? DeviceNamed(arguments.Text("board")) : device;
  const auto size = [](const Device& one) {
    return Count(one.ChannelCount(), one.circuit ? "probe" : "cell");
  };
  if (size(board) != size(device)) {
    Refuse("{}: has {}, but the device has {}", arguments.Text("board"), size(board), size(device));
  }
  return SimulatorFrom(arguments, board, spice);
}

Flag NoLockFlag() {
  return {"no-lock", "", "Use spectra alone, and do not lock on to the device's noise_source"};
}

Flags FitFlags() {
  return {
      {"known", "NAME=VALUE...",
       "A value that you have measured, as exact or with its sigma: cell0.C3=6.4n, R1=4.68k±0.1% "
       "(or +-)"},
      {"also", "NAME...",
       "Fit this whether or not the data show it: bandwidth, inductor.R, capacitor.R, switch.R, "
       "switch.C, "
       "transformer.k, winding.R"},
      ExcludeFlag(),
      NoLockFlag(),
      {"model", "native|spice", "The forward model", "native"},
      {"name", "TEXT",
       "The board's name, by which spu compare knows it (default: the nominal device's)"},
      {"date", "DATE", "When it was measured: 2026-03-14, or with T09:30 (default: the run's day)"},
      {"tag", "KEY=TEXT...", "Anything else to record with the fit: oven=60C"}};
}

FitOptions FitOptionsFrom(const Arguments& arguments, const Device& nominal) {
  FitOptions options{{},
                     arguments.Texts("also"),
                     arguments.Bands("exclude"),
                     arguments.Text("model") == "spice",
                     arguments.Threads()};
  for (const Estimate& known : arguments.Measured("known", Units(nominal))) options.SetKnown(known);
  options.lock = !arguments.Has("no-lock");
  options.label = {Join(arguments.Texts("name"), ""), Join(arguments.Texts("date"), "")};
  for (const std::string& tag : arguments.Texts("tag")) {
    const size_t equals = std::min(tag.find('='), tag.size());
    options.label.tags[tag.substr(0, equals)] = tag.substr(std::min(equals + 1, tag.size()));
  }
  return options;
}

Flag ToleranceFlag() {
  return {
      "tolerance", "NAME=VALUE...",
      "Of a healthy board. Fractions: inductance=0.15, resistance=0.3, capacitance=0.05, "
      "coupler_capacitance=0.1. "
      "Factors on nominal: kappa0_low=0.6, kappa0_high=3, coupler_ohm_low=0.4, coupler_ohm_high=2"};
}

Tolerances TolerancesFrom(const Arguments& arguments, const Device& device) {
  if (device.circuit)
    arguments.Forbid({"tolerance"}, "to a circuit, whose file has its tolerances");
  Tolerances tolerances;
  for (const auto& entry : arguments.Assignments("tolerance"))
    tolerances.Set(entry.first, entry.second);
  tolerances.Validate();
  return tolerances;
}

}  // namespace spu::cli
