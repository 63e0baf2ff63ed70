#include "spu/apps/fidelity.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/board/doubts.h"
#include "spu/circuit/model.h"
#include "spu/documents/documents.h"
#include "spu/documents/fpga_table.h"
#include "spu/documents/run_files.h"
#include "spu/pages/tables.h"
#include "spu/spice/netlist.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/row_writer.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/computing_flags.h"
#include "tools/cli/help.h"

namespace spu::cli {
namespace {

CsvTable ConfigurationCsv(const Program& program) {
  CsvTable table{{"step", "weight", "cell", "variable", "gain", "noise"}, {}};
  const int cells = program.steps[0].setting.CellCount();
  if (cells == 0)
    Refuse("a circuit's program is read as JSON; --samples writes the FPGA's table of it");
  for (int cell = 0; cell < cells; ++cell)
    table.heading.push_back(fmt::format("configuration{}", cell));
  for (size_t s = 0; s < program.steps.size(); ++s) {
    const ProgramStep& step = program.steps[s];
    for (int cell = 0; cell < cells; ++cell) {
      const auto variable =
          std::find(step.cells.begin(), step.cells.end(), cell) - step.cells.begin();
      CsvRow row = {static_cast<double>(s),  step.weight, static_cast<double>(cell), "", "",
                    step.setting.noise[cell]};
      if (variable < std::ssize(step.cells)) {
        row[3] = static_cast<double>(variable);
        row[4] = step.gain[variable];
      }
      for (const int entry : step.setting.configuration[cell])
        row.emplace_back(static_cast<double>(entry));
      table.rows.push_back(row);
    }
  }
  return table;
}

void ExportFpgaTable(const Arguments& arguments, const Device& device,
                     const std::optional<Program>& program, const Path& output) {
  arguments.Forbid({"setting"}, "to the FPGA's table");
  if (Lower(output.extension().string()) != ".csv")
    Refuse("{}: the name of the FPGA's table must end in .csv", output.string());
  arguments.OneOf({"plan", "program"});
  if (!program) {
    arguments.Forbid({"samples"}, "to a plan, which has its own");
    FpgaTableOf(device, LoadPlan(arguments.Text("plan"), device)).Save(output);
  } else {
    FpgaTableOf(device, *program, arguments.Integer("samples")).Save(output);
  }
}

Outcome RunExport(const Arguments& arguments) {
  const std::string source = arguments.Operand();
  const Path output = arguments.OutputFile();
  const std::string extension = Lower(output.extension().string());
  if (std::filesystem::is_directory(source)) {
    arguments.Forbid({"program", "setting", "plan", "samples", "matrix"}, "to a run");
    const Run run = LoadRun(source);
    const bool choice = run.captures.size() > 1 || arguments.Has("capture");
    ExportCapture(
        run.captures[choice ? arguments.Integer("capture", 0, std::ssize(run.captures) - 1) : 0],
        run.sample_rate_hz, output);
    return {};
  }
  arguments.Forbid({"capture"}, "to a device");
  const Device device = DeviceNamed(source);
  WarnOfFailedFit(device);
  std::optional<Program> program;
  if (arguments.Has("program")) program = LoadProgram(arguments.Text("program"), device);
  Outcome outcome;
  if (program) {
    const Fidelity fidelity = FidelityOf(AssessProgram(device, *program, arguments.Threads()));
    outcome = {fidelity.reached ? "" : Wrapped(FidelityVerdict(fidelity)) + "\n", ToJson(fidelity),
               !fidelity.reached};
  }
  if (arguments.Has("matrix")) {
    arguments.Forbid({"program", "plan", "samples"}, "with --matrix");
    SaveMatrix(HeldMatrix(device, SettingFrom(arguments, device),
                          arguments.Text("matrix") == "covariance"),
               output);
  } else if (arguments.Has("plan") || arguments.Has("samples")) {
    ExportFpgaTable(arguments, device, program, output);
  } else if (extension == ".csv") {
    arguments.Forbid({"setting"}, "to CSV");
    SaveCsv(program ? ConfigurationCsv(*program) : ParameterCsv(device), output);
  } else if (device.circuit) {
    arguments.Forbid({"program"}, "to a circuit");
    if (PositionOf<std::string>({".cir", ".net", ".sp", ".spice", ".ckt"}, extension) < 0)
      Refuse("{}: the name must end in .csv, or in .cir, .net, .sp, .spice or .ckt for a netlist",
             output.string());
    WriteFile(output, DeckNetlist(device, SettingFrom(arguments, device)));
  } else if (extension == ".lib" || extension == ".cir" || extension == ".sub") {
    arguments.Forbid({"program"}, "to a subcircuit");
    WriteFile(output,
              arguments.Has("setting")
                  ? SubcircuitNetlist(device, LoadSetting(arguments.Text("setting"), device))
                  : SwitchableSubcircuit(device));
  } else {
    Refuse("{}: the name must end in .csv, or in .lib, .sub or .cir for a subcircuit",
           output.string());
  }
  return outcome;
}

}  // namespace

Command ExportCommand() {
  return {"export",
          "Write a run, a device or a program for other tools",
          {"RUN [--capture N] -o FILE.csv|FILE.raw", "DEVICE -o FILE.csv",
           "DEVICE [--setting FILE] -o FILE.lib", "CIRCUIT [--setting FILE] -o FILE.cir",
           "DEVICE [--setting FILE] --matrix precision|covariance -o MATRIX",
           "DEVICE (--plan PLAN | --program PROGRAM [--samples N]) -o FILE.csv"},
          "Writes a capture as CSV or SPICE raw; a device's values and sigmas as CSV; a board as a "
          "SPICE subcircuit, in one setting or with its switches as parameters; a circuit's "
          "netlist with its fitted values in place; the matrix that a device holds in one setting; "
          "or the FPGA's table of a plan or a program, in "
          "whole numbers. Without --samples, a program is written for the host instead, with its "
          "weights and gains. A program that was compiled for another device, or misses its "
          "target, draws status 3.",
          {{"capture", "N", "Which capture of the run, from 0"},
           {"setting", "FILE", "The setting of the subcircuit, the netlist or the matrix"},
           {"matrix", "precision|covariance", "Of the channels' noise, in 1/V² or V²"},
           {"plan", "PLAN", "A plan for the device"},
           {"program", "PROGRAM", "A program for the device"},
           {"samples", "N", "The samples to share out among the program's steps"},
           OutputFlag("FILE", "Its extension picks the format")},
          "spu export fitted.json -o values.csv",
          RunExport};
}

}  // namespace spu::cli
