#pragma once

#include <string>

namespace spu::cli {

/// Sends the library's warnings to standard error, and its progress too if that is a terminal.
void ShowNotices(bool quiet);

/// Makes Ctrl-C stop the work in good order, so that no partial output stays. A second one kills.
void HandleSignals();

void ClearProgress();
void PrintError(const std::string& message);

}  // namespace spu::cli
