#pragma once

#include "spu/pages/error_budgets.h"
#include "spu/pages/tables.h"

/// Results as a terminal shows them.
namespace spu {

/// Those that have rows.
std::vector<TextTable> TablesOf(const Device& device, bool everything);

std::string TextOf(const ResonatorFit& fit);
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

}  // namespace spu
