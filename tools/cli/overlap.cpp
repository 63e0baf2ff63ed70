#include "tools/cli/overlap.h"

#include <set>

#include "spu/base/limits.h"

namespace spu::cli {
namespace {

namespace fs = std::filesystem;

/// Absolute, with no links and no trailing slash.
Path Resolved(const Path& path) {
  std::error_code ignored;
  const Path resolved = fs::weakly_canonical(fs::absolute(path, ignored), ignored);
  return resolved.has_filename() ? resolved : resolved.parent_path();
}

bool Inside(const Path& path, const Path& folder) {
  return std::mismatch(folder.begin(), folder.end(), path.begin(), path.end()).first ==
         folder.end();
}

/// Whether the manifest of a run names this file as a capture.
bool IsCapture(const Path& file, const Path& manifest) {
  if (file.extension() != ".npy" || manifest.filename() != "run.json" ||
      !Inside(file, manifest.parent_path()))
    return false;
  return InputFile(manifest).ReadUpTo(0, limits::kJsonBytes).find(file.filename().string() + '"') !=
         std::string::npos;
}

}  // namespace

void RefuseOverlap(const Flags& flags, const Arguments& arguments) {
  const std::set<std::string> written = {"output", "report", "sigma"},
                              read = {"DEVICE", "FILE",    "FILE...", "MATRIX", "MATRIX...",
                                      "PLAN",   "PROGRAM", "TABLE",   "VECTOR"};
  std::vector<std::string> inputs = arguments.Operands(0, SIZE_MAX), outputs;
  for (const Flag& flag : flags) {
    if (!written.contains(flag.name) && !read.contains(flag.value)) continue;
    for (const std::string& text : arguments.Texts(flag.name))
      (written.contains(flag.name) ? outputs : inputs).push_back(text);
  }
  std::error_code ignored;
  std::set<Path> taken;
  for (const std::string& name : outputs) {
    const Path output = Resolved(name);
    if (name.empty() || output.empty() || fs::is_other(name, ignored)) continue;
    if (!taken.insert(output).second) Refuse("{}: is named for two outputs", name);
    if (!fs::exists(output, ignored)) continue;
    for (const std::string& given : inputs) {
      const Path input =
          Resolved(fs::is_directory(given, ignored) ? Path(given) / "run.json" : Path(given));
      if (!fs::is_regular_file(input, ignored)) continue;
      if (input == output || IsCapture(output, input) ||
          (arguments.Has("force") && Inside(input, output))) {
        Refuse("{}: writing it would destroy the input {}; name another output", name, given);
      }
    }
  }
}

}  // namespace spu::cli
