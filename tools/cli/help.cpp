#include "tools/cli/help.h"

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "tools/cli/commands.h"

namespace spu::cli {
namespace {

std::string FlagList(const Flags& flags) {
  constexpr size_t kColumn = 28;
  std::string text;
  for (const Flag& flag : flags) {
    std::string line =
        fmt::format("  {}--{} {}", flag.name == "output" ? "-o, " : "", flag.name, flag.value);
    line += line.size() + 2 > kColumn ? "\n" + std::string(kColumn, ' ')
                                      : std::string(kColumn - line.size(), ' ');
    text +=
        line +
        Wrapped(flag.help + (flag.otherwise.empty() ? "" : " (default: " + flag.otherwise + ")"),
                kColumn) +
        "\n";
  }
  return text;
}

/// A command's help, with only some of its flags explained, and the others named.
std::string HelpWith(const Command& command, const Flags& explained,
                     const std::vector<std::string>& named) {
  std::string text;
  for (const std::string& form : command.forms)
    text += fmt::format("{} spu {} {}\n", text.empty() ? "Usage:" : "      ", command.name, form);
  text += "\n" + Wrapped(command.description) + "\n";
  if (!explained.empty()) text += "\n" + FlagList(explained);
  if (!named.empty()) text += "\n" + Wrapped("Shared flags: " + Join(named, " ")) + "\n";
  return text + "\nExample:\n  " + command.example + "\n";
}

/// A flag that several commands take in one sense is explained only once.
std::string Reference() {
  std::map<std::string, int> uses;
  std::map<std::string, Flag> shared;
  for (const Command& command : AllCommands()) {
    for (const Flag& flag : command.flags) ++uses[FlagList({flag})];
  }
  for (const Command& command : AllCommands()) {
    for (const Flag& flag : command.flags) {
      const auto kept = shared.find(flag.name);
      if (uses[FlagList({flag})] > (kept == shared.end() ? 1 : uses[FlagList({kept->second})]))
        shared.insert_or_assign(flag.name, flag);
    }
  }
  std::string text = "# Commands\n\nThis page is what `spu help --markdown` prints.\n\n```\n" +
                     Overview() + "```\n\n## Shared flags\n\n```\n";
  for (const auto& entry : shared) text += FlagList({entry.second});
  text += "```\n";
  for (const Command& command : AllCommands()) {
    Flags own;
    std::vector<std::string> named;
    for (const Flag& flag : command.flags) {
      if (shared.contains(flag.name) && FlagList({shared.at(flag.name)}) == FlagList({flag})) {
        named.push_back("--" + flag.name);
      } else {
        own.push_back(flag);
      }
    }
    text += fmt::format("\n## spu {}\n\n```\n{}```\n", command.name, HelpWith(command, own, named));
  }
  return text;
}

/// For bash, and for zsh through its bashcompinit.
std::string Completion() {
  std::vector<std::string> first_words;
  std::string cases, choices;
  for (const Command& command : AllCommands()) {
    const std::string first = Split(command.name, ' ')[0];
    if (PositionOf(first_words, first) < 0) first_words.push_back(first);
    std::string flags = "--help";
    for (const Flag& flag : command.flags + CommonFlags()) {
      flags += " --" + flag.name;
      if (flag.value.find('|') == std::string::npos || flag.value != Lower(flag.value)) continue;
      const std::string line =
          fmt::format("    --{}) words='{}' ;;\n", flag.name, Join(Split(flag.value, '|'), " "));
      if (choices.find(line) == std::string::npos) choices += line;
    }
    cases += fmt::format("      '{} '*) words='{}' ;;\n", command.name, flags);
  }
  return fmt::format(R"(_spu() {{
  local words='' current=${{COMP_WORDS[COMP_CWORD]}}
  if [[ $current == -* ]]; then
    case "${{COMP_WORDS[1]}} ${{COMP_WORDS[2]}} " in
{0}    esac
  fi
  case ${{COMP_WORDS[COMP_CWORD - 1]}} in
{1}    device) words='new show' ;;
    help) words='{2}' ;;
  esac
  if ((COMP_CWORD == 1)); then words='{2}'; fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}}
complete -o default -F _spu spu
)",
                     cases, choices, Join(first_words, " "));
}

}  // namespace

std::string Overview() {
  std::string text =
      "Characterize, diagnose and program boards of noise-driven, coupled RLC cells.\n\n"
      "Usage: spu COMMAND [ARGUMENTS]    spu help COMMAND    spu --version\n\nCommands:\n";
  for (const Command& command : AllCommands())
    text += fmt::format("  {:14}{}\n", command.name, command.summary);
  return text + "\nEvery command takes:\n" + FlagList(CommonFlags()) +
         "\nNumbers may have an SI prefix: 6.5n, 12M. Cells count from 0.\n"
         "Exit status: 0 done; 1 bad input or a failure; 2 wrong usage; 3 done, with a finding.\n";
}

std::string Help(const Command& command) { return HelpWith(command, command.flags, {}); }

Command HelpCommand() {
  return {"help",
          "Explain a command",
          {"[COMMAND]"},
          "Lists the commands, or explains one.",
          {{"markdown", "", "Print the reference of all commands"}},
          "spu help fit",
          [](const Arguments& arguments) -> Outcome {
            const std::string name = Join(arguments.Operands(0, 2), " ");
            if (name.empty()) return {arguments.Has("markdown") ? Reference() : Overview()};
            std::vector<std::string> names, texts;
            for (const Command& command : AllCommands()) {
              names.push_back(command.name);
              if (command.name == name || command.name.starts_with(name + " "))
                texts.push_back(Help(command));
            }
            if (texts.empty())
              throw UsageError(fmt::format("there is no command '{}'{}", Printable(name),
                                           Suggestion(name, names)));
            return {Join(texts, "\n")};
          }};
}

Command CompletionCommand() {
  return {"completion",
          "Print a shell's completion script",
          {""},
          "Prints completion for bash. In zsh, run bashcompinit first.",
          {},
          "source <(spu completion)",
          [](const Arguments& arguments) {
            arguments.Operands(0, 0);
            return Outcome{Completion()};
          }};
}

}  // namespace spu::cli
