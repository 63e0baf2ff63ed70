#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// One value of one board, over that board's fits.
struct Trend {
  std::string name;
  /// For each fit that determines the value: its position among the board's fits, and the value
  /// with its sigma, at the scale that all fits have been brought to.
  std::vector<int> fits;
  std::vector<double> values, sigmas;
  Estimate mean;
  /// The line of least squares, in the value's unit for each of BoardHistory::times. It is absent
  /// for one fit. Its sigma is widened if the fits scatter about the line by more than their own.
  std::optional<Estimate> slope;
  /// Whether the fits differ by more than their errors.
  bool moved = false;
};

struct BoardHistory {
  std::string board;
  /// The positions of its fits among those that were given, the earliest first.
  std::vector<int> fits;
  /// Whether `times` are days since the first fit. If the dates do not tell, they count the fits.
  bool dated = false;
  std::vector<double> times;
  std::vector<Trend> trends;
};

/// One value over the boards, each taken at its mean.
struct Spread {
  std::string name;
  double mean = 0, lowest = 0, highest = 0;
  /// The standard deviation between the boards, less what the fits' own errors explain.
  double deviation = 0;
};

struct History {
  std::vector<BoardHistory> boards;
  /// Empty for one board.
  std::vector<Spread> spreads;
  /// What the scale leaves in doubt.
  std::vector<std::string> notes;

  bool AnyMoved() const;
};

/// Groups fits by the board that their labels name, and follows each value. A board's later fits
/// are brought to the scale of its first, and each board to that of the first board, as by Compare.
/// Chance alone marks some value as moved in one history of a thousand. Throws InputError for fewer
/// than two fits, or if they differ in their parts.
History HistoryOf(const std::vector<Device>& fits);

}  // namespace spu
