#pragma once

#include "spu/pages/error_budgets.h"
#include "spu/pages/result_json.h"
#include "spu/pages/tables.h"
#include "tools/cli/command.h"

/// Results that several commands print.
namespace spu::cli {

std::string TextOf(const Diagnosis& diagnosis);
/// A device's values. If it has a fit, the verdict comes first and the advice last. Unless
/// `everything` is wanted, it leaves out what nobody has asked for.
std::string TextOf(const Device& device, bool everything);
/// The verdict and the findings.
std::string TextOf(const FitRecord& record);
/// What would shrink the errors, and for a board, what its scale rests on.
std::string AdviceText(const Device& fitted);
std::string TextOf(const std::vector<ExplainedValue>& values);
std::string TextOf(const std::vector<Finding>& findings);
/// What a command says of a run that it has saved.
Outcome RunOutcome(const Run& run, const Path& folder);

}  // namespace spu::cli
