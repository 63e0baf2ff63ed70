#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/base/exceptions.h"
#include "spu/board/fit_record.h"
#include "spu/board/setting.h"
#include "spu/tables/recording.h"

namespace spu {

/// What a waveform shows.
enum class ResponseKind {
  /// For one resonator this is guessed. For a circuit or a board it is noise, unless there is an
  /// input.
  kUnstated,
  kNoise,
  /// A free decay, or the settling after a step.
  kRingdown,
  /// The answer to a drive that one of the channels has recorded.
  kDriven,
};

/// From "noise", "ringdown" or "driven". Throws InputError for any other name.
ResponseKind ParseResponseKind(const std::string& name);

/// How a sweep's ports are coupled to what they measure.
enum class Coupling {
  /// The trace's name tells, and the trace itself.
  kUnstated,
  /// A resonator hangs beside a line, and makes a dip in its transmission.
  kNotch,
  kReflection,
  /// The signal passes through a resonator.
  kTransmission,
  /// A part lies between the two ports, or from both of them to ground.
  kSeries,
  kShunt,
};

/// From "notch", "reflection", "transmission", "series" or "shunt". Throws InputError for any
/// other.
Coupling ParseCoupling(const std::string& name);

/// What a file does not say of how it was taken.
struct RecordingOptions {
  /// The file's channel for each probe. Without them, channels that are named after the probes'
  /// nodes are taken, or else all but the input, in their order. One resonator takes the first.
  std::vector<int> channels;
  std::optional<double> averages;
  /// For a board, an empty one has the couplers off and each bank at position 0.
  Setting setting;
  ResponseKind response = ResponseKind::kUnstated;
  /// The channel that recorded the drive.
  std::optional<int> input;
  /// Where the drive of a response enters: a source of a netlist, or a board's cell. It may be
  /// left out if there is only one.
  std::string drive;
  /// The probe or the cell that each channel or port was on. Without them, it has all in order.
  std::vector<std::string> at;
  /// The frequencies to fit, in place of the fit's own band.
  std::optional<Band> band;
  /// For a sweep that is fitted with no netlist.
  Coupling coupling = Coupling::kUnstated;
};

/// One of the recordings that a fit is made of.
struct Measurement {
  Recording recording;
  RecordingOptions taken;

  /// What the waveform is said to be, which an input implies. Throws InputError if the options
  /// contradict each other or the recording.
  ResponseKind Stated() const;
  /// Some channels of the waveform, a row for each. Throws InputError if they are over the limit
  /// for a drive.
  Matrix Samples(const Recording::Waveform& waveform, const std::vector<int>& channels) const;

  /// What the reader guessed of the file.
  std::vector<Finding> Chosen() const;

  /// Runs `work`, and puts the file's name ahead of any InputError that does not have it yet.
  template <typename Work>
  auto InFile(const Work& work) const {
    try {
      return work();
    } catch (const InputError& error) {
      const std::string file = recording.path.string(), message = error.what();
      if (message.starts_with(file)) throw;
      throw InputError(file + ": " + message);
    }
  }
};

/// Some channels of a stream, in that order.
SampleStream ChannelsOf(SampleStream stream, std::vector<int> channels);

}  // namespace spu
