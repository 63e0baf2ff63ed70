#include "fitting/api/circuit_fit.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/documents/netlist_files.h"
#include "spu/documents/run_files.h"
#include "spu/lab/verify.h"
#include "spu/pages/bend_sections.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/resonator_tables.h"
#include "spu/pages/signal_pages.h"
#include "spu/pages/tables.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/measurement_flags.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Flags DeviceFlags() {
  return {{"nominal", "DEVICE", "The design: a board, a circuit or a bare netlist"},
          {"verify", "spice",
           "For a run: play the fitted device in ngspice, and compare it with the measurement"}};
}

Flags CircuitOnlyFlags() { return Flags{FreeFlag(), FilteredFlag()} + CircuitFlags(); }

Flag AllowanceFlag() {
  return {
      "tolerance", "NAME=VALUE...",
      "How far a value that is not known may be off, by its name or its kind: R1=1%, "
      "resistance=1%, "
      "channel_gain=0.5%, load_C=100p. 0 makes it exact, and bench=0 makes the whole bench ideal"};
}

Flag QuantityFlag() {
  return {"quantity", "voltage|current",
          "For one resonator's noise: current is the inductor's, which has the shape of a "
          "displacement (default: current for a channel in amperes, else the likelier)"};
}

FitOptions OptionsFor(const Arguments& arguments, const Device& nominal) {
  FitOptions options = FitOptionsFrom(arguments, nominal);
  options.tolerances = arguments.Assignments("tolerance");
  options.plots = arguments.Has("report");
  if (!nominal.circuit)
    arguments.Forbid(NamesOf(CircuitOnlyFlags() + Flags{BandFlag()}), "to a board of cells");
  return WithCircuitFitFlags(arguments, options);
}

Outcome OutcomeOf(const BoardFit& fit, bool everything) {
  FitRecord record = fit.Record();
  record.correlation = Correlations();
  Outcome outcome{TextOf(fit.device, everything) + (everything ? "" : kWhereTheRestIs),
                  ToJson(record), !record.acceptable};
  outcome.json.erase("correlation");
  // A value that was asked for, but that the data do not give, is a finding too.
  for (const Estimate& prior : record.priors)
    outcome.finding |= prior.value != 0 && record.Find(prior.name) == nullptr;
  return outcome;
}

void Verify(const Arguments& arguments, const Run& run, const Device& fitted, Outcome& outcome) {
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

std::string Title(const std::vector<NamedFile>& files) {
  std::vector<std::string> names;
  names.reserve(files.size());
  for (const NamedFile& file : files) names.push_back(file.recording.path.filename().string());
  return Join(names, ", ");
}

Outcome FitDevice(const Arguments& arguments, const GivenData& data) {
  const std::vector<Run>& runs = data.runs;
  const std::vector<NamedFile>& files = data.files;
  if (files.empty())
    arguments.Forbid(NamesOf(MeasurementFlags() + Flags{QuantityFlag()}), "to a run");
  arguments.Forbid({"quantity"}, "to a circuit or a board");
  if (runs.size() != 1) arguments.Forbid({"verify"}, "without a run, or to several");
  if (arguments.Has("verify") && arguments.Text("verify") != "spice")
    throw UsageError("--verify: expected spice");
  const Device nominal = data.Nominal(arguments);
  const std::vector<Measurement> measurements = data.Measurements(&nominal);
  const BoardFit fit = FitBoard(runs, measurements, nominal, OptionsFor(arguments, nominal));
  Outcome outcome = OutcomeOf(fit, !nominal.circuit && arguments.Has("also"));
  if (const TextTable hops = HopTable(fit); !hops.rows.empty()) outcome.text += "\n" + hops.Plain();
  if (arguments.Has("verify")) Verify(arguments, runs[0], fit.device, outcome);
  if (arguments.Has("report"))
    (runs.empty() ? CircuitFitPage(fit, Title(files), measurements[0].taken.setting)
                  : FitPage(fit, nominal, nominal.circuit ? runs[0] : Joined(runs)))
        .Save(arguments.Text("report"));
  if (arguments.Has("output")) SaveDevice(fit.device, arguments.Text("output"));
  return outcome;
}

/// The circuit that was chosen for a sweep. Another fit of it finds the same parts.
Device ChosenCircuit(const ResonatorFit& fit, const Recording& sweep) {
  Device device;
  device.name = sweep.path.stem().string();
  device.sample_rate_hz = 2 * sweep.sweep.value().frequency_hz.maxCoeff();
  Circuit& circuit = device.circuit.emplace();
  circuit.netlist =
      std::make_shared<const Netlist>(NetlistText{"part.cir", fit.circuit.value().netlist});
  circuit.probes = {ProbeNamed("port")};
  for (const Estimate& part : fit.components) {
    if (!UnitOfComponent(part.name).empty()) circuit.free.push_back("X1." + part.name);
  }
  device.Validate();
  return device;
}

Outcome FitOneResonator(const Arguments& arguments, const GivenData& data) {
  arguments.Forbid(
      NamesOf(DeviceFlags() + CircuitOnlyFlags() +
              Flags{{"also"}, {"model"}, {"name"}, {"date"}, {"tag"}}),
      "to one resonator; give --nominal with a netlist, or make a run of files with spu import");
  if (arguments.Texts("channel").size() > 1) throw UsageError("one resonator takes one --channel");
  const std::string quantity = arguments.Has("quantity") ? arguments.Text("quantity") : "";
  ResonatorOptions options{.current = quantity == "current",
                           .excluded = arguments.Bands("exclude"),
                           .voltage = quantity == "voltage"};
  if (arguments.Has("band")) options.band = arguments.Bands("band")[0];
  options.tolerances = arguments.Assignments("tolerance");
  for (const Estimate& known : arguments.Measured("known", UnitOfComponent)) {
    if (options.known)
      throw UsageError("one resonator takes one --known, which fixes the other three values");
    options.known = known;
  }
  if (data.files.size() != 1 || !data.files[0].recording.sweep)
    arguments.Forbid(
        {"output"},
        "to one resonator, unless it is fitted to one sweep; give --nominal with a netlist");
  const ResonatorFit fit = FitResonator(data.Measurements(nullptr), options);
  Outcome outcome{TextOf(fit), ToJson(fit), !fit.acceptable};
  if (arguments.Has("report")) ResonatorPage(fit, Title(data.files)).Save(arguments.Text("report"));
  if (!arguments.Has("output")) return outcome;
  if (fit.circuit && fit.acceptable) {
    SaveDevice(ChosenCircuit(fit, data.files[0].recording), arguments.Text("output"));
  } else {
    Warn(arguments.Text("output") +
         " is not written, as no circuit was found that explains the sweep");
    outcome.finding = true;
  }
  return outcome;
}

Outcome RunFit(const Arguments& arguments) {
  if (arguments.Has("report")) arguments.OutputFile("report");
  if (arguments.Has("output")) arguments.OutputFile();
  const GivenData data(arguments);
  return (arguments.Has("nominal") || !data.runs.empty() ? FitDevice : FitOneResonator)(arguments,
                                                                                        data);
}

}  // namespace

Command FitCommand() {
  return {
      "fit",
      "Fit a board, a circuit or one resonator to its noise, ring-downs or sweeps",
      {"RUN [FILE]... --nominal DEVICE [--known NAME=VALUE]... [-o DEVICE]",
       "RUN|FILE... --nominal CIRCUIT|NETLIST [--probe NODE]... [--free NAME]... [-o CIRCUIT]",
       "FILE... [--rate HZ] [--input CHANNEL] [--band LO:HI] [--known L|R|C|kappa0=VALUE]"},
      "Fits by the likelihood, with aliasing and the readout's floor, and needs no starting values "
      "beyond the design's. Several recordings make one joint fit. A flag that says how a file was "
      "taken or is read may follow that file's name, as in cell3.s1p,at=cell3,bank=2. The status "
      "is "
      "3 if the model does not explain the data, or if they do not determine a value that is free.",
      DeviceFlags() +
          Flags{OutputFlag("DEVICE",
                           "The fitted device, or the circuit that was chosen for a sweep")} +
          FitFlags() +
          Flags{AllowanceFlag(), LeaveOutFlag(), ReportFlag(), BandFlag(), QuantityFlag()} +
          CircuitOnlyFlags() + MeasurementFlags(),
      "spu fit run --nominal nominal --known cell0.C3=6.4n -o fitted.json",
      RunFit};
}

}  // namespace spu::cli
