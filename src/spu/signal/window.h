#pragma once

#include <string>
#include <vector>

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

/// By SciPy's name. Throws InputError for an unknown one.
Window ParseWindow(const std::string& name);

std::vector<double> WindowValues(Window window, int size);

}  // namespace spu
