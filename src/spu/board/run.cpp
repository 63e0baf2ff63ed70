#include "spu/board/run.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"

namespace spu {

Run Without(Run run, const std::vector<int>& captures) {
  for (const int number : captures) {
    if (number < 0 || number >= std::ssize(run.captures))
      Refuse("there is no capture {}: the run has 0 to {}", number, run.captures.size() - 1);
    run.captures[number].left_out = true;
  }
  if (std::ranges::all_of(run.captures, &Capture::left_out)) Refuse("no capture is left");
  return run;
}

Run Joined(const std::vector<Run>& runs) {
  if (runs.empty())
    Refuse(
        "a board of cells is fitted to a run, which spu import makes of files; sweeps and "
        "ring-downs can only join one");
  Run all = runs[0];
  for (size_t i = 1; i < runs.size(); ++i) {
    if (std::abs(runs[i].sample_rate_hz / all.sample_rate_hz - 1) > 1e-6)
      Refuse("a board's runs must have one sample rate to be fitted together");
    all.captures.insert(all.captures.end(), runs[i].captures.begin(), runs[i].captures.end());
  }
  return all;
}

}  // namespace spu
