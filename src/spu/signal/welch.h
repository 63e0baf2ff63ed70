#pragma once

#include <vector>

#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Periodic windows, as scipy.signal.get_window makes them.
enum class Window {
  kBoxcar,
  kHann,
  kHamming,
  kBlackman,
  kBlackmanHarris,
  kNuttall,
  kFlatTop,
  kBartlett,
  kCosine,
  /// sin(π n / N), the root of Hann's. Half-overlapped, it weighs every sample alike.
  kSine,
};

struct WelchOptions {
  int segment = 1024;
  double overlap = 0.5;  ///< Fraction of a segment.
  Window window = Window::kHann;
  /// Whether to take the spectra between channels too.
  bool cross = false;
  /// Volts to take off each channel. If empty, each segment's own mean is taken off.
  std::vector<double> offsets_v;
  int threads = 0;
  /// With `cross`, and if not empty: only the spectra within each of these groups of channels are
  /// taken. A channel that is in none gets a power of 0.
  std::vector<std::vector<int>> groups;
};

/// One-sided densities in V²/Hz, scaled as scipy.signal.welch and csd scale them.
struct Spectra {
  double sample_rate_hz = 0;
  int segment = 0;
  int64_t averages = 0;
  /// Frequencies × channels.
  Matrix power;
  /// If asked for: a row for each frequency, where column i · channels + j is E[conj(Xi) Xj].
  ComplexMatrix cross;
  /// If groups were given, it has fewer columns. This then tells where each of those is, or is -1.
  std::vector<int> cross_columns;

  Index CrossColumn(Index i, Index j) const {
    const Index pair = i * power.cols() + j;
    return cross_columns.empty() ? pair : cross_columns[pair];
  }
  double Frequency(Index bin) const { return static_cast<double>(bin) * sample_rate_hz / segment; }
};

/// Welch's estimate, in memory that does not grow with the stream. Codes and float32 are worked in
/// single precision, float64 in double. The result does not depend on threads or block sizes.
/// Throws InputError if the stream is shorter than a segment.
Spectra Welch(const SampleStream& stream, double sample_rate_hz, const WelchOptions& options = {});

}  // namespace spu
