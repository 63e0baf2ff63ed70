#pragma once

#include <string>
#include <utility>
#include <vector>

#include "spu/board/samples.h"
#include "spu/board/setting.h"

namespace spu {

/// How a simulator stepped through time.
struct Integrator {
  /// Steps of the trapezoid rule to a sample; 0 for a real board or an exact engine. Where a sample
  /// is no whole number of chips, they are the steps in Device::ChipsPerSample chips.
  int steps_per_sample = 0;
  /// The largest error that leaves in a correlation between cell voltages, at any lag.
  double error = 0;
};

struct Capture {
  Setting setting;
  int64_t samples = 0;
  Integrator integrator;
  /// Its file or its number, for messages.
  std::string name;
  SampleStream stream;
  /// The channel in each of the stream's columns. Empty if it has all, in order.
  std::vector<int> channels;
  /// The bridge, the simulator or the files that it came from, and for a bridge the time in UTC.
  std::string source;
  std::string when;
  /// The size of a value of its file, where it has one.
  double volts_per_code = 1;
  /// Whether fits and diagnoses pass it over. It keeps its place, so the others keep their numbers.
  bool left_out = false;
};

/// Captures of one board, on disk or in memory. It holds nothing about the board's true values.
struct Run {
  double sample_rate_hz = 0;
  std::vector<Capture> captures;
  /// When, how and with which version it was taken.
  std::vector<std::pair<std::string, std::string>> provenance;

  Plan AsPlan() const {
    Plan plan;
    for (const Capture& capture : captures) {
      plan.captures.push_back({capture.setting, capture.samples, capture.channels});
    }
    return plan;
  }
};

/// The same run, with these captures left out. Throws InputError if it has no such capture, or if
/// none would be left.
Run Without(Run run, const std::vector<int>& captures);

/// The captures of a board's runs, as one run. Throws InputError if there are none, or if their
/// rates differ.
Run Joined(const std::vector<Run>& runs);

}  // namespace spu
