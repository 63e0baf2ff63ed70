#include <cstdio>
#include <cstdlib>

#include "spu/base/abandonable.h"
#include "spu/base/indices.h"
#include "spu/base/input_guard.h"
#include "spu/base/staging.h"
#include "spu/base/text.h"
#include "spu/base/version.h"
#include "spu/linalg/blas_threads.h"
#include "tools/cli/commands.h"
#include "tools/cli/help.h"
#include "tools/cli/terminal.h"

namespace spu::cli {
namespace {

int Say(const std::string& text, int status) {
  ClearProgress();
  if (std::fputs(text.c_str(), stdout) >= 0 && std::fflush(stdout) == 0) return status;
  Fail("cannot write the result: {}", LastSystemError());
}

bool AsksForHelp(const std::string& word) { return word == "--help" || word == "-h"; }

/// The files and folders that a command is to write. Throws InputError if two of them are one.
std::vector<Path> OutputsOf(const Arguments& arguments) {
  std::vector<Path> named, resolved;
  for (const char* flag : {"output", "report", "sigma"}) {
    std::error_code ignored;
    if (!arguments.Has(flag) || std::filesystem::is_other(arguments.Text(flag), ignored)) continue;
    const Path& output = named.emplace_back(arguments.Text(flag));
    if (PositionOf(resolved, Resolved(output)) >= 0)
      Refuse("{}: is named for two outputs", output.string());
    resolved.push_back(Resolved(output));
  }
  return named;
}

int RunCommand(const Command& command, const std::vector<std::string>& words) {
  if (std::any_of(words.begin(), words.end(), AsksForHelp)) return Say(Help(command), 0);
  try {
    const Arguments arguments(command.flags + CommonFlags(), words);
    ShowNotices(arguments.Has("quiet"));
    arguments.Threads();
    const InputGuard guard(OutputsOf(arguments));
    const Outcome outcome = [&] {
      const Heartbeat heartbeat(arguments.Has("quiet"));
      return command.run(arguments);
    }();
    return Say(arguments.Has("json")                        ? FormatJson(outcome.json)
               : arguments.Has("quiet") && !outcome.finding ? ""
                                                            : outcome.text,
               outcome.finding ? 3 : 0);
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("{}\nUsage: spu {} {}\nSee 'spu help {}'.", error.what(),
                                 command.name, command.forms[0], command.name));
  }
}

int Dispatch(const std::vector<std::string>& words) {
  if (words.empty()) throw UsageError("a command is needed\n\n" + Overview());
  if (AsksForHelp(words[0])) return Say(Overview(), 0);
  if (words[0] == "--version") return Say("spu " + Version() + "\n", 0);
  std::vector<std::string> names;
  for (const Command& command : AllCommands()) {
    const std::vector<std::string> name = Split(command.name, ' ');
    if (words.size() >= name.size() && std::equal(name.begin(), name.end(), words.begin())) {
      return RunCommand(command, {words.begin() + std::ssize(name), words.end()});
    }
    names.push_back(name[0]);
  }
  if (words[0] == "device" && words.size() > 1 && AsksForHelp(words[1]))
    return Dispatch({"help", "device"});
  if (words[0] == "device") throw UsageError("expected 'spu device new' or 'spu device show'");
  throw UsageError(fmt::format("there is no command '{}'{}\nSee 'spu help'.", Printable(words[0]),
                               Suggestion(words[0], names)));
}

}  // namespace

const std::vector<Command>& AllCommands() {
  static const std::vector<Command> commands = {
      DeviceNewCommand(),    DeviceShowCommand(), NetlistCommand(),    PlanCommand(),
      SimulateCommand(),     AcquireCommand(),    ImportCommand(),     ExportCommand(),
      InspectCommand(),      PsdCommand(),        FitCommand(),        DiagnoseCommand(),
      CharacterizeCommand(), CompareCommand(),    AnalyzeCommand(),    NoiseCommand(),
      CompileCommand(),      SampleCommand(),     InvertCommand(),     SolveCommand(),
      LogdetCommand(),       ExpmCommand(),       LyapunovCommand(),   RegressCommand(),
      GpCommand(),           SngpCommand(),       AdvantageCommand(),  ReproduceCommand(),
      SweepCommand(),        DesignCommand(),     CompletionCommand(), HelpCommand()};
  return commands;
}

const Flags& CommonFlags() {
  static const Flags flags = {
      {"json", "", "Print the result as one JSON object"},
      {"quiet", "", "Show no progress, and no result unless it is a finding; warnings stay"},
      {"seed", "N", "The same seed gives the same samples and results", "1"},
      {"threads", "N", "Results do not depend on it (default: all cores)"}};
  return flags;
}

int Main(const std::vector<std::string>& words) {
  // The process is ours, so BLAS need not be set anew for each call.
  EndBlasThreads();
  const OneBlasThread one_thread;
  HandleSignals();
  try {
    return Dispatch(words);
  } catch (const UsageError& error) {
    PrintError(error.what());
    return 2;
  } catch (const Interrupted& error) {
    PrintError(error.what());
    // All output has been cleared away by now, and an orderly exit would wait for abandoned work.
    if (HasAbandonedWork()) std::_Exit(1);
  } catch (const std::bad_alloc&) {
    PrintError("out of memory");
  } catch (const std::exception& error) {
    PrintError(error.what());
  }
  return 1;
}

}  // namespace spu::cli
