#include "spu/documents/documents.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/scan_page.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/measurement_flags.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome RunDiagnose(const Arguments& arguments) {
  for (const char* flag : {"output", "report"}) {
    if (arguments.Has(flag)) arguments.OutputFile(flag);
  }
  const GivenData data(arguments);
  if (data.files.empty()) arguments.Forbid(NamesOf(MeasurementFlags()), "to a run");
  const Device nominal = data.Nominal(arguments);
  if (!nominal.circuit) {
    arguments.Operands(1, 1);
    arguments.Forbid({"band", "filtered"}, "to a board of cells");
  }
  const FitOptions as_for_fit = WithCircuitFitFlags(arguments, {});
  const DiagnoseOptions options{
      TolerancesFrom(arguments, nominal), arguments.Threads(), arguments.Bands("exclude"),
      !arguments.Has("no-lock"),          as_for_fit.band,     as_for_fit.filtered};
  const Run run = data.runs.empty() ? Run() : data.runs[0];
  const Diagnosis diagnosis =
      nominal.circuit ? DiagnoseCircuit(data.runs, data.Measurements(&nominal), nominal, options)
                      : Diagnose(run, nominal, options);
  Outcome outcome{TextOf(diagnosis), ToJson(diagnosis),
                  !diagnosis.faults.empty() || !diagnosis.explained};
  const bool scanned =
      std::any_of(run.captures.begin(), run.captures.end(), [](const Capture& capture) {
        return capture.setting.CellCount() > 2 &&
               std::count(capture.setting.noise.begin(), capture.setting.noise.end(), 0.0) ==
                   capture.setting.CellCount() - 1;
      });
  std::vector<ScanEntry> scan =
      scanned ? MapScan(run, nominal, arguments.Threads()) : std::vector<ScanEntry>();
  for (const ScanEntry& entry : scan) {
    outcome.json["scan"].push_back({{"drive", entry.drive},
                                    {"probe", entry.probe},
                                    {"polarity", entry.polarity},
                                    {"flag", entry.flag}});
  }
  if (!scan.empty())
    outcome.text += "\nPeaks in the drive × probe map:\n" + ScanTable(scan).Plain();
  if (arguments.Has("report")) DiagnosisPage(diagnosis, run, scan).Save(arguments.Text("report"));
  if (arguments.Has("output")) SaveDevice(diagnosis.marked, arguments.Text("output"));
  return outcome;
}

}  // namespace

Command DiagnoseCommand() {
  return {
      "diagnose",
      "Name the broken parts",
      {"RUN --nominal DEVICE",
       "RUN|FILE... --nominal CIRCUIT|NETLIST [--probe NODE]... [--rate HZ]"},
      "Names each fault by kind and part, with the evidence and what to check. The status is 3 if "
      "there is one, or if the model is far off the run. Parts that are out of tolerance but work "
      "get notes. For a circuit it takes any recordings that spu fit does, gives the value that it "
      "found, and lists the parts that the data cannot tell from the one named.",
      Flags{{"nominal", "DEVICE",
             "The design, or an earlier fit of the same board, against which far smaller changes "
             "show"},
            ToleranceFlag(),
            ExcludeFlag(),
            LeaveOutFlag(),
            NoLockFlag(),
            OutputFlag("DEVICE",
                       "The nominal device with the broken parts marked unusable, or for a "
                       "circuit, as they were found"),
            ReportFlag(),
            BandFlag(),
            FilteredFlag()} +
          CircuitFlags() + MeasurementFlags(),
      "spu diagnose run --nominal nominal --report diagnosis.html",
      RunDiagnose};
}

}  // namespace spu::cli
