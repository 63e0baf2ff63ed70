#include "tools/cli/results.h"

#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu::cli {

Outcome RunOutcome(const Run& run, const Path& folder) {
  const int64_t samples = run.AsPlan().TotalSamples();
  Outcome outcome{fmt::format("{} of {} samples in all, {} of the board's time, in {}\n",
                              Count(std::ssize(run.captures), "capture"), samples,
                              FormatSi(static_cast<double>(samples) / run.sample_rate_hz, "s", 3),
                              folder.string()),
                  {{"captures", run.captures.size()},
                   {"samples", samples},
                   {"sample_rate_hz", run.sample_rate_hz}}};
  Integrator worst;
  for (const Capture& capture : run.captures) {
    worst = {std::max(worst.steps_per_sample, capture.integrator.steps_per_sample),
             std::max(worst.error, capture.integrator.error)};
  }
  if (worst.steps_per_sample > 0) {
    outcome.text += fmt::format("The simulator took up to {} a sample, for an error of {}.\n",
                                Count(worst.steps_per_sample, "step"), FormatPercent(worst.error));
    outcome.json["integrator"] = {{"steps_per_sample", worst.steps_per_sample},
                                  {"error", worst.error}};
  }
  return outcome;
}

}  // namespace spu::cli
