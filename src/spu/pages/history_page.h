#pragma once

#include "fitting/analysis/history.h"
#include "spu/report/page.h"

namespace spu {

/// `names` say where each of the fits is from.
TextTable FitListTable(const History& history, const std::vector<Device>& fits,
                       const std::vector<std::string>& names);

/// The values of a board that moved, or with `all`, every one.
TextTable TrendTable(const BoardHistory& board, const Device& device, bool all);

/// The spread of each kind of value, or with `all`, of each value.
TextTable SpreadTable(const History& history, const Device& device, bool all);

/// One sentence.
std::string HistoryVerdict(const History& history);

Page HistoryPage(const History& history, const std::vector<Device>& fits,
                 const std::vector<std::string>& names);

}  // namespace spu
