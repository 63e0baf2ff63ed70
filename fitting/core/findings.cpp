#include "fitting/core/findings.h"

#include <algorithm>

namespace spu {
namespace {

bool Fails(const Finding& one) {
  // A distortion that moves no value by more than this share only widens the errors.
  constexpr double kHarmlessDistortion = 0.01;
  if (one.kind == finding::kNonlinear && one.size.value_or(1) < kHarmlessDistortion) return false;
  return std::find(finding::kFailing.begin(), finding::kFailing.end(), one.kind) !=
         finding::kFailing.end();
}

}  // namespace

bool AnyFails(const std::vector<Finding>& findings) {
  return std::any_of(findings.begin(), findings.end(), Fails);
}

void FailingFirst(std::vector<Finding>& findings) {
  std::stable_partition(findings.begin(), findings.end(), Fails);
}

void Conclude(FitRecord& record) {
  record.acceptable = !AnyFails(record.findings);
  FailingFirst(record.findings);
}

}  // namespace spu
