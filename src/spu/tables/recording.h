#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/base/path.h"
#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"
#include "spu/tables/sweep.h"
#include "spu/tables/table_options.h"

namespace spu {

enum class RecordingKind { kWaveform, kSpectrum, kSweep };

/// Overrides for what the reader would otherwise work out. Each has a flag of the same name.
struct ReadOptions {
  TableOptions table;
  std::optional<RecordingKind> kind;
  std::optional<double> rate_hz;
  /// Which numeric column holds the time or the frequency, from 0; -1 for none.
  std::optional<int> axis_column;
  std::string axis_unit;  ///< "ms", "kHz".
  std::string unit;       ///< Of every channel: "mV", "V^2/Hz", "V/rtHz", "dBV", "dBm".
  /// The noise bandwidth of a bin, for a spectrum that is not a density.
  std::optional<double> rbw_hz;
  /// For dBm, and for S parameters in a plain table. Without it, the file's own, or else 50 Ω.
  std::optional<double> impedance_ohm;
  /// Whether to take the channels' statistics, which needs a pass over any file.
  bool summarize = false;
  /// What each column of numbers holds, by a unit or a word: {"GHz", "dB", "rad"}, {"ms", "skip",
  /// "V"}.
  std::vector<std::string> columns;
};

struct Channel {
  std::string name;
  /// Of the statistics: "V" or "A" for a waveform, the file's own for a spectrum; "" if unknown.
  std::string unit;
  /// Of the file's rows, if they were summarized.
  double mean = 0;
  double std = 0;
  double clipped_share = 0;
};

/// A waveform, a spectrum or a sweep as an instrument or a program saved it.
struct Recording {
  Path path;
  std::string format;
  RecordingKind kind = RecordingKind::kWaveform;
  std::vector<Channel> channels;
  int64_t rows = 0;
  /// What the file was taken to be, and why.
  std::vector<std::string> notes;
  /// A waveform's, if its steps are even and known. For a spectrum, the rate of the samples that it
  /// was taken from, where that is known and nothing filtered them.
  std::optional<double> sample_rate_hz;
  /// The ends of the axis, in seconds or hertz, if there is one.
  double first = 0, last = 0;

  /// Even samples in SI units.
  struct Waveform {
    double sample_rate_hz = 0;
    int64_t samples = 0;
    SampleStream stream;
  };
  /// Uneven steps are resampled, with a warning. Throws InputError if the rate is unknown.
  std::function<Waveform()> waveform;

  struct Spectrum {
    Vector frequency_hz;
    /// One-sided, in V²/Hz if `calibrated`; else right only up to a factor.
    Vector density;
    bool calibrated = true;
  };
  /// Throws InputError if the channel's unit is unknown.
  std::function<Spectrum(int channel)> spectrum;

  /// A trace for each channel. `spectrum` gives the square of a trace's size.
  std::optional<FrequencySweep> sweep;
  /// Whether a waveform is of whole numbers with no unit, as an ADC's codes are.
  bool raw_codes = false;
  /// The guesses that the numbers confirmed, each with the flag that overrides it.
  std::vector<std::string> chosen;
};

/// "waveform", "spectrum" or "sweep", and back. An unknown name is an InputError.
std::string NameOf(RecordingKind kind);
RecordingKind ParseRecordingKind(const std::string& name);

/// Data in memory, in the form of a file's. `name` stands for the path.
Recording RecordingOf(const std::string& name, Recording::Waveform waveform, int channels);
Recording RecordingOf(const std::string& name, FrequencySweep sweep);

/// Reads a file of any of the kinds in docs/files.md. Throws InputError, naming the file,
/// the place and the option that settles it, for whatever is damaged or ambiguous.
Recording OpenRecording(const Path& path, const ReadOptions& options = {});

/// A channel by its name, or by its number from 0.
int FindChannel(const Recording& recording, const std::string& name);

}  // namespace spu
