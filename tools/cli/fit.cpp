#include "fitting/circuit/circuit_fit.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/lab/verify.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/signal_pages.h"
#include "spu/pages/tables.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Flags DeviceFlags() {
  return {{"nominal", "DEVICE", "The design: a board, a circuit or a bare netlist"},
          {"verify", "spice",
           "For a run: play the fitted device in ngspice, and compare it with the measurement"},
          OutputFlag("DEVICE", "The fitted device")};
}

Flags CircuitOnlyFlags() {
  return Flags{{"free", "NAME...",
                "For a circuit: a value to find, such as C1, X1.R2, a .param, V1.density or "
                "V1.slope; the rest are held (default: every part, within its tolerance)"},
               {"filtered", "",
                "For a circuit: an anti-alias filter was in use, so nothing is aliased"},
               {"setting", "FILE", "For a circuit's file: the setting that it was taken in"}} +
         CircuitFlags();
}

Flag BandFlag() { return {"band", "LO:HI", "For a file or a circuit: the frequencies to fit"}; }

Flags FileOnlyFlags() {
  return Flags{
             {"quantity", "voltage|current",
              "For one resonator: current is the inductor's, which has the shape of a displacement "
              "(default: current for a channel in amperes, else voltage)"},
             {"channel", "NAME|N...",
              "For a file: which channel, or for a circuit, that of each probe (default: the "
              "first, or all)"},
             {"averages", "N",
              "For a spectrum: its number of averages (default: from its scatter)"}} +
         ReadFlags();
}

FitOptions OptionsFor(const Arguments& arguments, const Device& nominal) {
  FitOptions options = FitOptionsFrom(arguments, nominal);
  if (!nominal.circuit)
    arguments.Forbid(NamesOf(CircuitOnlyFlags() + Flags{BandFlag()}), "to a board of cells");
  options.free = arguments.Texts("free");
  options.filtered = arguments.Has("filtered");
  if (arguments.Has("band")) options.band = arguments.Bands("band")[0];
  return options;
}

Outcome OutcomeOf(const BoardFit& fit) {
  const FitRecord& record = fit.Record();
  Outcome outcome{"", ToJson(record), !record.acceptable};
  outcome.json.erase("correlation");
  if (fit.device.circuit) {
    outcome.text = TextOfCircuit(fit.device, false);
    // A value that was asked for, but that the data do not give, is a finding too.
    for (const Estimate& prior : record.priors)
      outcome.finding |= prior.value != 0 && record.Find(prior.name) == nullptr;
    return outcome;
  }
  outcome.text = TextOfBoard(fit.device) + "\n" + TextOf(record);
  return outcome;
}

void Verify(const Arguments& arguments, const spu::Run& run, const Device& fitted,
            Outcome& outcome) {
  TextTable table{{"in ngspice", "compared", "rms difference", "in sigmas", "worst", ""}, {}};
  for (const Agreement& one : VerifyAgainst(
           run, fitted, *MakeSpiceBackend(fitted, arguments.Seed(), arguments.Threads()))) {
    table.rows.push_back({one.what, std::to_string(one.compared), FormatPercent(one.rms_difference),
                          fmt::format("{:.2f}", one.rms_sigmas),
                          fmt::format("{:.1f} at {}", one.worst_sigmas, one.worst_at),
                          one.Holds() ? "agree" : "DISAGREE"});
    outcome.json["verification"].push_back({{"what", one.what},
                                            {"compared", one.compared},
                                            {"rms_difference", one.rms_difference},
                                            {"rms_sigmas", one.rms_sigmas},
                                            {"worst_sigmas", one.worst_sigmas},
                                            {"holds", one.Holds()}});
    outcome.finding |= !one.Holds();
  }
  outcome.text += "\n" + table.Plain();
}

Outcome FitRun(const Arguments& arguments) {
  arguments.Forbid(NamesOf(FileOnlyFlags() + Flags{{"setting"}}), "to a run");
  if (arguments.Has("verify") && arguments.Text("verify") != "spice")
    throw UsageError("--verify: expected spice");
  const spu::Run run = LoadRun(arguments.Operand());
  const Device nominal = DeviceWithFlags(arguments.Text("nominal"), arguments);
  const BoardFit fit = FitBoard(run, nominal, OptionsFor(arguments, nominal));
  Outcome outcome = OutcomeOf(fit);
  if (arguments.Has("verify")) Verify(arguments, run, fit.device, outcome);
  if (arguments.Has("report")) FitPage(fit, nominal, run).Save(arguments.Text("report"));
  if (arguments.Has("output")) SaveDevice(fit.device, arguments.Text("output"));
  return outcome;
}

/// Samples that have no times of their own were taken at the circuit's rate, if it has one.
Recording Timed(const Recording& recording, const Arguments& arguments, const Device& circuit) {
  if (recording.kind != RecordingKind::kWaveform || recording.sample_rate_hz ||
      recording.first != recording.last || circuit.sample_rate_hz == 0)
    return recording;
  Warn(fmt::format(
      "{} does not tell its sample rate, so the circuit's {} is taken; --rate gives another",
      recording.path.string(), FormatSi(circuit.sample_rate_hz, "Hz")));
  ReadOptions options = ReadOptionsFrom(arguments);
  options.rate_hz = circuit.sample_rate_hz;
  return OpenRecording(recording.path, options);
}

Outcome FitCircuitFile(const Arguments& arguments, const Recording& recording) {
  arguments.Forbid({"quantity", "verify"}, "to a circuit's file");
  RecordingOptions taken{{}, arguments.NumberIfGiven("averages")};
  std::vector<std::string> names;
  for (const std::string& name : arguments.Texts("channel"))
    taken.channels.push_back(FindChannel(recording, name));
  for (const int channel : taken.channels.empty()
                               ? Indices(static_cast<int>(recording.channels.size()))
                               : taken.channels)
    names.push_back(recording.channels[channel].name);
  const Device nominal = DeviceWithFlags(arguments.Text("nominal"), arguments, names);
  if (!nominal.circuit)
    throw UsageError(
        "a board of cells is fitted to a run, and not to a single file; spu import makes a run of "
        "files");
  taken.setting = SettingFrom(arguments, nominal);
  const BoardFit fit = FitCircuitToRecording(Timed(recording, arguments, nominal), nominal,
                                             OptionsFor(arguments, nominal), taken);
  if (arguments.Has("report"))
    CircuitFitPage(fit, recording.path.filename().string(), taken.setting)
        .Save(arguments.Text("report"));
  if (arguments.Has("output")) SaveDevice(fit.device, arguments.Text("output"));
  return OutcomeOf(fit);
}

Outcome FitOneResonator(const Arguments& arguments, const Recording& recording) {
  arguments.Forbid(
      NamesOf(DeviceFlags() + CircuitOnlyFlags() + Flags{{"also"}, {"model"}}),
      "to one resonator; give --nominal with a netlist, or make a run of files with spu import");
  if (arguments.Texts("channel").size() > 1) throw UsageError("one resonator takes one --channel");
  ResonatorOptions options{arguments.Has("quantity") && arguments.Text("quantity") == "current",
                           {},
                           arguments.Bands("exclude"),
                           arguments.NumberIfGiven("averages"),
                           {}};
  if (arguments.Has("band")) options.band = arguments.Bands("band")[0];
  for (const auto& entry : arguments.Assignments("known", UnitOfComponent)) {
    if (options.known)
      throw UsageError("one resonator takes one --known, which fixes the other three values");
    options.known = Estimate{entry.first, entry.second};
  }
  const int channel =
      FindChannel(recording, arguments.Has("channel") ? arguments.Text("channel") : "0");
  if (!arguments.Has("quantity")) options.current = recording.channels[channel].unit == "A";
  ResonatorFit fit;
  if (recording.kind == RecordingKind::kSpectrum) {
    const Recording::Spectrum spectrum = recording.spectrum(channel);
    fit = At(arguments.Operand(), [&] {
      return FitResonator(spectrum.frequency_hz, spectrum.density, recording.sample_rate_hz,
                          spectrum.calibrated, options);
    });
  } else {
    arguments.Forbid({"averages"}, "to a waveform");
    const Recording::Waveform waveform = recording.waveform();
    fit = At(arguments.Operand(), [&] {
      return FitResonator(waveform.stream, waveform.samples, waveform.sample_rate_hz, channel,
                          options);
    });
  }
  TextTable table = ResonatorTable(fit);
  if (recording.channels.size() > 1)
    table.rows.push_back(
        {"channel", recording.channels[channel].name + "; --channel picks another"});
  Outcome outcome{table.Plain() + "\n" + ResonatorVerdict(fit) + "\n" + TextOf(fit.findings),
                  ToJson(fit), !fit.acceptable};
  if (arguments.Has("report"))
    ResonatorPage(fit, recording.path.filename().string()).Save(arguments.Text("report"));
  return outcome;
}

Outcome Run(const Arguments& arguments) {
  if (arguments.Has("report")) arguments.OutputFile("report");
  if (arguments.Has("output")) arguments.OutputFile();
  if (IsRunPath(arguments.Operand())) return FitRun(arguments);
  const Recording recording = OpenRecording(arguments.Operand(), ReadOptionsFrom(arguments));
  return (arguments.Has("nominal") ? FitCircuitFile : FitOneResonator)(arguments, recording);
}

}  // namespace

Command FitCommand() {
  return {
      "fit",
      "Fit a board, a circuit or one resonator to its noise",
      {"RUN --nominal DEVICE [--known NAME=VALUE]... [-o DEVICE]",
       "RUN|FILE --nominal CIRCUIT|NETLIST [--probe NODE]... [--free NAME]... [-o CIRCUIT]",
       "FILE [--rate HZ] [--band LO:HI] [--quantity voltage|current] [--known L|R|C|kappa0=VALUE]"},
      "Fits by the Whittle likelihood, with aliasing and the readout's floor, and needs no "
      "starting values beyond the design's. The status is 3 if the model does not explain the "
      "data, or if they do not determine a value that is free.",
      DeviceFlags() + FitFlags() + Flags{ReportFlag(), BandFlag()} + CircuitOnlyFlags() +
          FileOnlyFlags(),
      "spu fit run --nominal nominal --known cell0.C3=6.4n -o fitted.json",
      Run};
}

}  // namespace spu::cli
