#pragma once

#include "spu/acquire/backend.h"
#include "spu/base/files.h"

namespace spu {

/// What a folder holds of a run that is not finished, beside the captures. unfinished.json has the
/// plan, and is written once. captures.jsonl gains a line for each capture, so the last capture of
/// a long plan costs no more than the first.
class RunJournal {
 public:
  struct Entry {
    double volts_per_code = 1;
    std::string source, when;
  };

  static bool IsIn(const Path& folder);
  /// Writes the journal of a run that has no capture yet.
  static void Begin(const Path& folder, const Run& outline, const BenchSetup& setup);

  /// Opens a folder's journal. Throws InputError if it is of another plan or rate than `outline`.
  RunJournal(const Path& folder, const Run& outline);

  const std::string& Begun() const { return begun_; }
  /// That of the bridge with which the run began, if the journal has it.
  std::optional<int> ArgumentsChecksum() const { return arguments_checksum_; }
  /// One for each capture that is whole, from the first on.
  const std::vector<Entry>& Entries() const { return entries_; }
  /// Records the next capture. The record is on the disk on return.
  void Add(Entry entry);
  /// Deletes the journal, once the run has its run.json.
  void Remove();

 private:
  /// Returns the length of the lines that are whole.
  int64_t ReadLines(size_t most);

  Path folder_;
  std::string begun_;
  std::optional<int> arguments_checksum_;
  std::vector<Entry> entries_;
  std::optional<AppendFile> lines_;
};

}  // namespace spu
