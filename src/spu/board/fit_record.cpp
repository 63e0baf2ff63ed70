#include "spu/board/fit_record.h"

#include <algorithm>
#include <cmath>

#include "spu/base/dates.h"
#include "spu/base/text.h"
#include "spu/board/range.h"

namespace spu {

double Estimate::Statistical() const {
  return std::sqrt(std::max(0.0, sigma * sigma - systematic * systematic));
}

double Estimate::From(const std::string& source) const {
  const auto found = std::ranges::find(budget, source, &Contribution::source);
  return found == budget.end() ? 0 : found->sigma;
}

const Estimate* FitRecord::Find(const std::string& name) const {
  for (const auto* list : {&parameters, &derived}) {
    for (const Estimate& estimate : *list) {
      if (estimate.name == name) return &estimate;
    }
  }
  return nullptr;
}

std::optional<double> FitLabel::Days() const {
  constexpr double kDaySeconds = 86400;
  if (date.empty()) return std::nullopt;
  const ClockTime time = ParseClockTime(date).value_or(ClockTime{date});
  const std::optional<int> day = ParseDay(time.date);
  if (!day)
    Refuse("date: found '{}', expected one like 2026-03-14 or 2026-03-14T09:30", Printable(date));
  return *day + time.seconds / kDaySeconds;
}

void FitRecord::Validate() const {
  label.Days();
  for (size_t i = 0; i < parameters.size(); ++i) {
    Range{0, 1e100}.Check(parameters[i].sigma, fmt::format("parameters[{}].sigma", i));
  }
  const MatrixRows& rows = correlation.Rows();
  if (!rows.empty() && rows.size() != parameters.size()) {
    Refuse("correlation: found {} rows, expected one for each of the {} parameters", rows.size(),
           parameters.size());
  }
  for (size_t i = 0; i < rows.size(); ++i) {
    if (rows[i].size() != parameters.size()) {
      Refuse("correlation[{}]: found {} entries, expected {}", i, rows[i].size(),
             parameters.size());
    }
    for (const double entry : rows[i]) {
      constexpr Range kUnit{-1, 1};
      if (!kUnit.Holds(entry)) kUnit.Check(entry, fmt::format("correlation[{}]", i));
    }
  }
}

}  // namespace spu
