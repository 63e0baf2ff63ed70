#include <algorithm>

#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/likelihood/lines.h"
#include "spu/base/parallel.h"
#include "spu/circuit/resonance.h"
#include "spu/signal/streams.h"

namespace spu::diagnosis {

void FindSpurs(WorkingDiagnosis& work, const Run& run) {
  constexpr int kSegment = 1024;
  constexpr int64_t kLeastSamples = int64_t{4} * kSegment, kEnoughSamples = 1 << 16;
  // Each tone takes a few of the views' frequencies, and most of those must be left.
  constexpr size_t kMostSpurs = 4;
  // A resonance that is narrower than this many bins could pass for a tone.
  constexpr double kLeastWidth = 6;
  const double bin_hz = run.sample_rate_hz / kSegment;
  for (int cell = 0; cell < work.nominal.CellCount(); ++cell) {
    const auto last = static_cast<int>(work.nominal.cells[cell].capacitance_f.size()) - 1;
    const Resonance resonance = ResonanceOf(work.nominal, cell, last);
    if (resonance.hz / resonance.q < kLeastWidth * bin_hz) return;
  }
  std::vector<std::vector<Line>> found(run.captures.size());
  ParallelFor(std::ssize(found), work.threads, [&](int64_t i) {
    if (run.captures[i].samples < kLeastSamples) return;
    const Spectra spectra =
        Welch(FirstSamples(run.captures[i].stream, kEnoughSamples), run.sample_rate_hz,
              {.segment = kSegment, .overlap = 0, .threads = 1});
    found[i] = FindLines(Vector::LinSpaced(spectra.power.rows(), 0, run.sample_rate_hz / 2),
                         spectra.power, 1 / static_cast<double>(spectra.averages));
  });
  std::vector<double> all;
  for (const std::vector<Line>& lines : found) {
    for (const Line& line : lines) all.push_back(line.frequency_hz);
  }
  // Chance shows a line in one capture now and then, but not the same line in two.
  std::sort(all.begin(), all.end());
  for (size_t first = 0, end = 0; first < all.size() && work.spurs.size() < kMostSpurs;
       first = end) {
    while (end < all.size() && all[end] - all[first] < bin_hz) ++end;
    const double hz = all[(first + end) / 2];
    if (end - first > 1) work.spurs.push_back({hz, hz});
  }
}

}  // namespace spu::diagnosis
