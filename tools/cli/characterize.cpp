#include "spu/lab/characterize.h"
#include "spu/pages/tables.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/help.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

std::string BoardAgainst(const Arguments& arguments, const Device& fitted, const Device& nominal) {
  if (!arguments.Has("board"))
    return "In brackets, against nominal:\n" + CellTable(fitted, &nominal).Plain() + "\n" +
           BankTable(fitted).Plain();
  const Device board = DeviceNamed(arguments.Text("board"));
  return "Fitted from the samples alone, against the simulated board's own values:\n" +
         AgainstTable(fitted, board, board.name).Plain() +
         "Voltages leave one scale free. The last column takes its error out.\n";
}

Outcome RunCharacterize(const Arguments& arguments) {
  arguments.OneOf({"board", "command"});
  const Path folder = arguments.Text("output");
  const Device nominal = DeviceNamed(arguments.Operand());
  if (!nominal.circuit) arguments.Forbid(NamesOf(CircuitFitFlags()), "to a board of cells");
  CharacterizeOptions options{arguments.Has("samples") ? arguments.Integer("samples") : 0,
                              WithCircuitFitFlags(arguments, FitOptionsFrom(arguments, nominal)),
                              {},
                              {},
                              arguments.Has("force")};
  options.SetTolerances(arguments.Assignments("tolerance"), nominal);
  const Characterization result =
      CharacterizeInto(folder, nominal, *BackendFrom(arguments, nominal, kSpiceForFits), options);
  // The fit tells of the bench too, and more exactly.
  Diagnosis shown = result.diagnosis;
  shown.bench.clear();
  Outcome outcome{TextOf(shown) + "\n", ToJson(result.diagnosis), !result.Healthy()};
  const Device& fitted = result.fit.device;
  if (nominal.circuit) {
    outcome.text += TextOf(fitted, false) + kWhereTheRestIs;
  } else {
    outcome.text += TextOf(result.fit.Record()) + "\n" + BoardAgainst(arguments, fitted, nominal) +
                    "\n" + AdviceText(fitted);
  }
  outcome.text += fmt::format("Wrote {} and {}\n", (folder / "fitted.json").string(),
                              (folder / "report.html").string());
  outcome.json["fit"] = ToJson(result.fit.Record());
  outcome.json["fit"].erase("correlation");
  return outcome;
}

}  // namespace

Command CharacterizeCommand() {
  return {"characterize",
          "Diagnose a board and fit all its values",
          {"NOMINAL (--board DEVICE | --command PROGRAM) [--engine native|spice] -o FOLDER"},
          "Diagnoses the board or the circuit, then plans, captures and fits what is healthy. "
          "Leaves fitted.json, "
          "report.html and both runs in the folder. "
          "Only the simulator sees --board. With --command, the same command resumes after a "
          "failure. The status is 3 for a fault or a misfit.",
          HardwareFlags() +
              Flags{{"samples", "TOTAL", "The fit's budget (default for 8 cells: 1048576)"}} +
              FitFlags() + CircuitFitFlags() +
              Flags{ToleranceFlag(), OutputFlag("FOLDER", "The results"), ForceFlag()},
          "spu characterize nominal --board published --engine spice -o out",
          RunCharacterize};
}

}  // namespace spu::cli
