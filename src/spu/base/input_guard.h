#pragma once

#include <sys/types.h>

#include <map>
#include <utility>
#include <vector>

#include "spu/base/path.h"

namespace spu {

/// While a guard lives, its thread cannot replace or delete a file that it has opened for reading.
/// The files themselves tell the guard when they are opened, so it does not matter how a command
/// came to read one: by a flag, through a netlist's includes, or from a run's list of captures.
class InputGuard {
 public:
  /// Reading one of the `outputs` is refused at once, so that no work is wasted. A guard that is
  /// made while another lives leaves the guarding to that one.
  explicit InputGuard(std::vector<Path> outputs = {});
  InputGuard(const InputGuard&) = delete;
  InputGuard& operator=(const InputGuard&) = delete;
  ~InputGuard();

  /// Counts a file among the inputs. Anything that is no regular file is passed over.
  static void Keep(const Path& input);
  /// Throws InputError if `file` is an input. `output` is what was to take its place.
  static void RequireSpare(const Path& file, const Path& output);

  /// While one lives, the files that are opened are not inputs. It is for the records that a
  /// command keeps in its own output folder, and brings up to date.
  class OwnFiles {
   public:
    OwnFiles();
    OwnFiles(const OwnFiles&) = delete;
    OwnFiles& operator=(const OwnFiles&) = delete;
    ~OwnFiles();

   private:
    InputGuard* paused_;
  };

 private:
  std::vector<Path> outputs_;
  /// By device and inode, since one file can have many names.
  std::map<std::pair<dev_t, ino_t>, Path> inputs_;
};

}  // namespace spu
