#include "spu/acquire/safeguards.h"

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {

void ProveBeforeReplacing(const Path& folder, Backend& board, const Plan& plan) {
  if (!std::filesystem::is_directory(folder) || std::filesystem::is_empty(folder)) return;
  const PlannedCapture& first = plan.captures[0];
  board.Announce(0, std::ssize(plan.captures));
  board.Take({{first.setting, first.samples, 0, first.channels}},
             [](size_t, const SampleBlock&) {});
}

void RequireSameBench(const Run& earlier, const Backend& backend, const Path& folder) {
  const double now = backend.Setup().volts_per_code;
  for (const Capture& capture : earlier.captures) {
    // A capture in volts has a scale of 1, whatever the ADC's.
    const double then = capture.volts_per_code;
    if (now == 0 || then == 1 || std::abs(then / now - 1) < 1e-9) continue;
    Refuse(
        "{}: has captures whose codes are {} each, but the device's adc now makes them {}; put "
        "its range and its bits back, name a new folder, or start again with --force",
        folder.string(), FormatSi(then, "V"), FormatSi(now, "V"));
  }
  std::vector<std::string> others = SourcesOf(earlier);
  std::erase(others, backend.Description());
  if (others.empty()) return;
  Warn(fmt::format(
      "{} has captures from {}, and the rest come from {}; if that is another board, "
      "start again with --force",
      folder.string(), Printable(Join(others, " and from "), 600), backend.Description()));
}

std::vector<std::string> SourcesOf(const Run& run) {
  std::vector<std::string> sources;
  for (const Capture& capture : run.captures) {
    if (!capture.source.empty() && PositionOf(sources, capture.source) < 0)
      sources.push_back(capture.source);
  }
  return sources;
}

}  // namespace spu
