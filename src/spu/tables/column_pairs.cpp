#include "spu/tables/column_pairs.h"

#include <algorithm>
#include <functional>

#include "spu/base/error.h"

namespace spu {
namespace {

using Form = ColumnPair::Form;
using LabelTest = std::function<bool(const ColumnLabel&)>;
using enum ColumnLabel::Sense;

bool IsPhase(const ColumnLabel& label) { return label.SaysAny({kPhase, kDegrees, kRadians}); }

/// A column that is no phase, and says one of these.
LabelTest Saying(std::vector<ColumnLabel::Sense> senses) {
  return [senses = std::move(senses)](const ColumnLabel& label) {
    return label.SaysAny(senses) && !IsPhase(label) && !label.Says(kDecibels);
  };
}

/// X is a reactance, and not a lock-in's output, if it is in ohms.
LabelTest NotElectrical(LabelTest test) {
  return [test = std::move(test)](const ColumnLabel& label) {
    return test(label) && !label.Ohms() && !label.IsAdmittance();
  };
}

/// "--columns Hz,ohm,ohm" and "Hz,S,S" name the two parts by their unit alone.
bool IsToldUnit(const ColumnLabel& label) {
  return label.IsTold() && (label.Ohms() || label.IsAdmittance()) && !IsPhase(label);
}

bool LooksLikeSize(const ColumnLabel& label) {
  return !IsPhase(label) &&
         (label.SaysAny({kSize, kDecibels, kImpedance}) || IsSizeOfResponse(label));
}

/// The forms are tried in this order.
struct PairRule {
  Form form;
  LabelTest first, second;
};

std::vector<PairRule> PairRules() {
  return {
      {Form::kParts, Saying({kReal}), Saying({kImaginary})},
      {Form::kQuadratures, NotElectrical(Saying({kX})), NotElectrical(Saying({kY}))},
      {Form::kParts, Saying({kResistance, kSeriesR}), Saying({kReactance})},
      {Form::kParts, Saying({kConductance}), Saying({kSusceptance})},
      {Form::kSizeAndPhase, LooksLikeSize, IsPhase},
      {Form::kSeries, Saying({kSeriesL, kSeriesC, kLOrC}), Saying({kSeriesR})},
      {Form::kParallel, Saying({kParallelL, kParallelC, kParallelX, kLOrC}),
       Saying({kParallelR, kConductance})},
      {Form::kSeries, Saying({kSeriesL, kSeriesC}), Saying({kResistance, kDissipation, kQ})},
      {Form::kParallel, Saying({kParallelL, kParallelC}), Saying({kResistance, kDissipation, kQ})},
      {Form::kQuadratures, Saying({kInPhase}), Saying({kQ})},
      {Form::kParts, IsToldUnit, IsToldUnit},
      {Form::kSizeAndPhase, std::not_fn(IsPhase), IsPhase}};
}

/// The partner of a pair's second column among the `free` ones, or their end. One of the same name
/// is best, and then the nearest on the left.
auto BestFirst(const PairRule& rule, const ColumnLabel& second, std::vector<ColumnLabel>& free) {
  const auto rank = [&](const ColumnLabel& label) {
    const int ahead = second.Column() - label.Column();
    return std::tuple(ahead != 0 && rule.first(label),
                      !second.Stem().empty() && label.Stem() == second.Stem(), ahead > 0,
                      -std::abs(ahead));
  };
  const auto best = std::ranges::max_element(free, {}, rank);
  return std::get<0>(rank(*best)) ? best : free.end();
}

}  // namespace

std::vector<ColumnPair> PairUp(const std::vector<ColumnLabel>& labels) {
  std::vector<ColumnLabel> free = labels;
  std::vector<ColumnPair> pairs;
  for (const PairRule& rule : PairRules()) {
    for (const ColumnLabel& second : labels) {
      const auto is_second = [&](const ColumnLabel& one) {
        return one.Column() == second.Column();
      };
      if (!rule.second(second) || std::ranges::none_of(free, is_second)) continue;
      const auto first = BestFirst(rule, second, free);
      // Of two columns that are told alike, the left one is the real part.
      if (first == free.end() || (rule.second(*first) && first->Column() > second.Column()))
        continue;
      pairs.push_back({rule.form, *first, second});
      free.erase(first);
      std::erase_if(free, is_second);
    }
  }
  const auto reactive = std::ranges::find_if(free, Saying({kLOrC}));
  if (pairs.empty() && reactive != free.end() &&
      std::ranges::any_of(free, Saying({kResistance, kDissipation, kQ}))) {
    Refuse(
        "{} may be that of a part in series or in parallel with its loss; say which with "
        "--columns, as in 'Hz,Ls (mH),Rs (ohm)' or 'Hz,Cp (pF),D'",
        reactive->Described());
  }
  std::ranges::sort(pairs, {}, [](const ColumnPair& pair) { return pair.first.Column(); });
  return pairs;
}

bool IsSizeOfResponse(const ColumnLabel& label) {
  return label.Ohms() || label.Ports() || label.IsAdmittance() || label.Says(kGain) ||
         (label.IsImpedance() && label.Name().size() > 1 && !label.Factor('V'));
}

}  // namespace spu
