#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/documents/json.h"

namespace spu::cli {

/// The command line is wrong: exit status 2.
class UsageError : public Error {
 public:
  using Error::Error;
};

struct Flag {
  std::string name;
  /// What the value is called in the help; "" for a switch. Ending in "...", the flag may be
  /// repeated. With "|" between lower-case words, those are the choices.
  std::string value;
  std::string help;
  std::string otherwise;
};
using Flags = std::vector<Flag>;
Flags operator+(Flags first, const Flags& second);
/// A default of the library's, as a flag has it.
template <typename Number>
std::string AsDefault(Number value) {
  return fmt::format("{}", value);
}

/// What the user gave. Asking for a value that is missing or malformed throws UsageError.
class Arguments {
 public:
  Arguments(const Flags& flags, const std::vector<std::string>& words);

  /// These, with some flags given anew. `words` may have only the flags in `flags`.
  Arguments With(const Flags& flags, const std::vector<std::string>& words) const;

  /// Whether the user gave the flag; a default does not count.
  bool Has(const std::string& flag) const { return given_.contains(flag); }
  std::string Text(const std::string& flag) const;
  std::vector<std::string> Texts(const std::string& flag) const;
  /// With an SI prefix, or as a percentage.
  double Number(const std::string& flag) const;
  std::optional<double> NumberIfGiven(const std::string& flag) const;
  int64_t Integer(const std::string& flag, int64_t least = 1,
                  int64_t most = int64_t{1} << 40) const;
  int SmallInteger(const std::string& flag, int least = 1) const;
  /// Numbers from 0 on, of a flag that may be repeated, or may list several with commas.
  std::vector<int> SmallIntegers(const std::string& flag) const;
  /// From NAME=VALUE words. A value may end in the unit that `unit_of` gives for its name.
  std::map<std::string, double> Assignments(
      const std::string& flag,
      const std::function<std::string(const std::string&)>& unit_of = nullptr) const;
  /// From NAME=VALUE words, each of which may go on with ±SIGMA or +-SIGMA, or that as a
  /// percentage.
  std::vector<Estimate> Measured(
      const std::string& flag, const std::function<std::string(const std::string&)>& unit_of) const;
  /// From LO:HI words.
  std::vector<Band> Bands(const std::string& flag) const;

  /// The words that belong to no flag.
  const std::vector<std::string>& Operands(size_t least, size_t most) const;
  std::string Operand() const { return Operands(1, 1)[0]; }
  /// Throws UsageError if any of these was given, as they mean nothing `when`.
  void Forbid(const std::vector<std::string>& flags, const std::string& when) const;
  /// The one of these that was given.
  std::string OneOf(const std::vector<std::string>& flags) const;

  uint64_t Seed() const;
  int Threads() const { return Has("threads") ? SmallInteger("threads") : 0; }
  /// The flag's file, checked to be writable.
  Path OutputFile(const std::string& flag = "output") const;

 private:
  std::map<std::string, std::vector<std::string>> given_;
  std::map<std::string, std::string> defaults_;
  std::vector<std::string> operands_;
  std::set<std::string> hertz_;
};

/// What a command has to say: `text` for people, or `json` with --json.
struct Outcome {
  std::string text;
  Json json = Json::object();
  /// Done, but with a finding: exit status 3.
  bool finding = false;
};

struct Command {
  std::string name;
  std::string summary;
  /// Each form of the command, without "spu NAME".
  std::vector<std::string> forms;
  std::string description;
  Flags flags;
  std::string example;
  std::function<Outcome(const Arguments&)> run;
};

/// In the order of the help.
const std::vector<Command>& AllCommands();

/// Those that every command takes.
const Flags& CommonFlags();

/// Runs a command line, and returns the exit status.
int Main(const std::vector<std::string>& words);

}  // namespace spu::cli
