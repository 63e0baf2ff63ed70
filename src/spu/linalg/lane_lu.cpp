#include "spu/linalg/lane_lu.h"

#include <algorithm>
#include <cmath>

namespace spu {
namespace {

using StepKind = kernels::LaneStep::Kind;

}  // namespace

LaneLu::LaneLu(PivotedPattern pattern)
    : pattern_(std::move(pattern)),
      row_of_column_(pattern_.pivot_rows.size()),
      column_of_row_(row_of_column_) {
  for (size_t k = 0; k < pattern_.pivot_rows.size(); ++k) {
    row_of_column_[pattern_.pivot_columns[k]] = pattern_.pivot_rows[k];
    column_of_row_[pattern_.pivot_rows[k]] = pattern_.pivot_columns[k];
  }
  PlanSubstitutions(Eliminate());
}

/// Doolittle's method: each row in turn has the rows above it taken off.
LaneLu::Rows LaneLu::Eliminate() {
  const auto size = static_cast<int>(row_of_column_.size());
  std::vector<int> turn_of_row(size);
  for (int k = 0; k < size; ++k) turn_of_row[pattern_.pivot_rows[k]] = k;
  Rows rows(size);
  for (int k = 0; k < size; ++k) {
    const int column = pattern_.pivot_columns[k];
    for (int entry = pattern_.starts[column]; entry < pattern_.starts[column + 1]; ++entry)
      rows[turn_of_row[pattern_.rows[entry]]].emplace_back(k, entry);
  }
  auto places = static_cast<int>(pattern_.rows.size());
  for (int i = 0; i < size; ++i) {
    std::vector<std::pair<int, int>>& row = rows[i];
    const auto place_of = [&](int column) {
      auto found = std::ranges::lower_bound(row, std::pair(column, 0));
      if (found == row.end() || found->first != column)
        found = row.emplace(found, column, places++);
      return found->second;
    };
    for (size_t next = 0; next < row.size() && row[next].first < i; ++next) {
      const auto [k, multiplier] = row[next];
      elimination_.push_back({StepKind::kScale, multiplier, pivots_[k]});
      for (const auto& [column, above] : rows[k]) {
        if (column > k)
          elimination_.push_back({StepKind::kSubtract, place_of(column), multiplier, above});
      }
    }
    elimination_.push_back({StepKind::kInvert, pivots_.emplace_back(place_of(i))});
  }
  factors_.resize(places);
  return rows;
}

void LaneLu::PlanSubstitutions(const Rows& rows) {
  const std::vector<int>&of_row = pattern_.pivot_rows, &of_column = pattern_.pivot_columns;
  const auto add = [&](int i, int k, int place) {
    const StepKind kind = k == i ? StepKind::kScale : StepKind::kSubtract;
    substitution_.push_back({kind, of_row[i], place, of_row[k]});
    transposed_substitution_.push_back({kind, of_column[k], place, of_column[i]});
  };
  const auto size = static_cast<int>(rows.size());
  for (int i = 0; i < size; ++i) {
    for (const auto& [k, place] : rows[i]) {
      if (k < i) add(i, k, place);
    }
  }
  for (int i = size - 1; i >= 0; --i) {
    for (auto entry = rows[i].rbegin(); entry != rows[i].rend() && entry->first >= i; ++entry)
      add(i, entry->first, entry->second);
  }
  // The transpose of a product of steps is the product of their transposes, in the other order.
  std::ranges::reverse(transposed_substitution_);
}

bool LaneLu::Factor(const ComplexMatrix& entries) {
  std::fill(factors_.begin() + entries.rows(), factors_.end(), kernels::Lanes());
  for (Index entry = 0; entry < entries.rows(); ++entry) {
    for (int lane = 0; lane < kernels::Lanes::kCount; ++lane) {
      factors_[entry].real[lane] = entries(entry, lane).real();
      factors_[entry].imaginary[lane] = entries(entry, lane).imag();
    }
  }
  kernels::RunSteps(elimination_, factors_.data(), factors_.data(), 1);
  return std::ranges::all_of(pivots_, [&](int pivot) {
    return std::ranges::all_of(factors_[pivot].real, [](double x) { return std::isfinite(x); });
  });
}

void LaneLu::Solve(bool transposed, std::vector<kernels::Lanes>& rows, Index columns) const {
  kernels::RunSteps(transposed ? transposed_substitution_ : substitution_, factors_.data(),
                    rows.data(), columns);
}

}  // namespace spu
