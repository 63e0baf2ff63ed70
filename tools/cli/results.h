#pragma once

#include "spu/pages/result_json.h"
#include "spu/pages/result_text.h"
#include "tools/cli/command.h"

namespace spu::cli {

/// It follows a text of only the main values.
constexpr const char* kWhereTheRestIs =
    "--json and --report have every value, and the error budgets.\n";

/// What a command says of a run that it has saved.
Outcome RunOutcome(const Run& run, const Path& folder);

}  // namespace spu::cli
