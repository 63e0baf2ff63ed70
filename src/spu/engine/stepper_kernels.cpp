#include "spu/engine/stepper_kernels.h"

#include <algorithm>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "spu/engine/stepper_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// This needs the two above.
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {
namespace stepping {

namespace hn = hwy::HWY_NAMESPACE;
using Doubles = hn::CappedTag<double, kStepperLanes>;
using DoubleVector = hn::Vec<Doubles>;

HWY_INLINE DoubleVector At(const double* numbers, size_t place) {
  return hn::Load(Doubles(), numbers + place);
}

HWY_INLINE void Copy(const double* from, size_t length, double* to) {
  for (size_t i = 0; i < length; i += hn::Lanes(Doubles()))
    hn::StoreU(hn::LoadU(Doubles(), from + i), Doubles(), to + i);
}

/// `out` gets the product, plus `start` if that is not null.
template <bool kOneLane>
HWY_INLINE void Multiply(const LaneMatrix& matrix, double* numbers, const double* start,
                         size_t out) {
  const Doubles d;
  const size_t count = matrix.inputs.size(), *inputs = matrix.inputs.data();
  for (size_t i = 0; i < matrix.length; i += hn::Lanes(d)) {
    const size_t lane = i % kStepperLanes;
    const double* weights = numbers + matrix.values + (i - lane) * count + lane;
    const auto term = [&](size_t j, DoubleVector sum) HWY_ATTR {
      return hn::MulAdd(At(weights, j * kStepperLanes),
                        kOneLane ? hn::Set(d, numbers[inputs[j]]) : At(numbers, inputs[j] + lane),
                        sum);
    };
    // Two sums hide the latency of each other's additions.
    DoubleVector even = start != nullptr ? At(start, i) : hn::Zero(d), odd = hn::Zero(d);
    size_t j = 0;
    for (; j + 1 < count; j += 2) {
      even = term(j, even);
      odd = term(j + 1, odd);
    }
    hn::Store(hn::Add(j < count ? term(j, even) : even, odd), d, numbers + out + i);
  }
}

void Tapes(const StepperLayout& layout, double* numbers) {
  const Doubles d;
  // A step that overshoots must still give a number.
  const DoubleVector one = hn::Set(d, 1), highest_exponent = hn::Set(d, 200);
  for (const Instruction& line : layout.instructions) {
    for (size_t i = 0; i < line.length; i += hn::Lanes(d)) {
      const DoubleVector a = At(numbers, line.a + i), b = At(numbers, line.b + i);
      DoubleVector result = a;
      switch (line.operation) {
        case Operation::kAdd:
          result = hn::Add(a, b);
          break;
        case Operation::kSubtract:
          result = hn::Sub(a, b);
          break;
        case Operation::kMultiply:
          result = hn::Mul(a, b);
          break;
        case Operation::kDivide:
          result = hn::Div(a, b);
          break;
        case Operation::kLess:
          result = hn::IfThenElseZero(hn::Lt(a, b), one);
          break;
        case Operation::kAtMost:
          result = hn::IfThenElseZero(hn::Le(a, b), one);
          break;
        case Operation::kIf:
          result = hn::IfThenElse(hn::Eq(a, hn::Zero(d)), At(numbers, line.c + i), b);
          break;
        case Operation::kMin:
          result = hn::Min(a, b);
          break;
        case Operation::kMax:
          result = hn::Max(a, b);
          break;
        case Operation::kAbs:
          result = hn::Abs(a);
          break;
        case Operation::kSqrt:
          result = hn::Sqrt(a);
          break;
        case Operation::kExp:
          result = hn::Exp(d, hn::Min(a, highest_exponent));
          break;
        case Operation::kTanh:
          result = hn::Tanh(d, a);
          break;
        case Operation::kOther:
          for (size_t k = i; k < i + hn::Lanes(d); ++k)
            numbers[line.out + k] =
                line.other(numbers[line.a + k], numbers[line.b + k], numbers[line.c + k]);
          continue;
        case Operation::kGiven:
          break;
      }
      hn::Store(result, d, numbers + line.out + i);
    }
  }
}

/// One step of Newton's method for each element by itself, along its last tangent.
HWY_INLINE void FollowTangents(const StepperLayout& layout, double* numbers) {
  const Doubles d;
  for (const ElementGroup& group : layout.groups) {
    for (size_t i = 0; i < group.length; i += hn::Lanes(d)) {
      const size_t element = group.first_element + i;
      const DoubleVector solved = At(numbers, layout.solved + element);
      DoubleVector lacks = hn::Sub(At(numbers, layout.values + element), solved),
                   stiffness = hn::Set(d, 1);
      for (size_t k = 0, c = group.first_control + i; k < group.controls; ++k, c += group.length) {
        const DoubleVector slope = At(numbers, layout.slopes + c);
        const DoubleVector control =
            hn::Add(At(numbers, layout.free + c), At(numbers, layout.added + c));
        lacks = hn::MulAdd(slope, hn::Sub(control, At(numbers, layout.at + c)), lacks);
        stiffness = hn::NegMulAdd(slope, At(numbers, layout.own_gains + c), stiffness);
      }
      hn::Store(hn::Add(solved, hn::Div(lacks, stiffness)), d, numbers + layout.solved + element);
    }
  }
}

/// The furthest that a control now lies from where the elements were worked out, in its own scale.
/// It is infinite if one has no value.
HWY_INLINE double Distance(const StepperLayout& layout, const double* numbers) {
  const Doubles d;
  const DoubleVector far = hn::Set(d, std::numeric_limits<double>::infinity());
  DoubleVector furthest = hn::Zero(d);
  for (size_t c = 0; c < layout.controls; c += hn::Lanes(d)) {
    const DoubleVector control =
        hn::Add(At(numbers, layout.free + c), At(numbers, layout.added + c));
    const DoubleVector moved = hn::Div(hn::Abs(hn::Sub(control, At(numbers, layout.at + c))),
                                       At(numbers, layout.scales + c));
    furthest = hn::Max(furthest, hn::IfThenElse(hn::Lt(moved, far), moved, far));
  }
  return hn::GetLane(hn::MaxOfLanes(d, furthest));
}

/// Whether that method has settled. A small move counts only if it is far smaller than the last, as
/// elements that act on each other strongly would creep.
template <bool kOneLane>
HWY_INLINE bool Settle(const StepperLayout& layout, double* numbers) {
  constexpr int kMostRounds = 7;
  constexpr double kShrinks = 0.2, kSurelySettled = 1e-4;
  const Doubles d;
  double before = 0;
  for (int round = 0; round < kMostRounds; ++round) {
    FollowTangents(layout, numbers);
    Multiply<kOneLane>(layout.to_added, numbers, nullptr, layout.added);
    const double moved = Distance(layout, numbers);
    if (moved < layout.tolerance &&
        (moved < kShrinks * before || moved < kSurelySettled * layout.tolerance))
      return true;
    if (round > 1 && !(moved < before)) return false;
    before = moved;
    for (size_t c = 0; c < layout.controls; c += hn::Lanes(d))
      hn::Store(hn::Add(At(numbers, layout.free + c), At(numbers, layout.added + c)), d,
                numbers + layout.at + c);
    Tapes(layout, numbers);
  }
  return false;
}

template <bool kOneLane>
void StepsOf(const StepperLayout& layout, double* numbers, const double* sources, size_t samples,
             size_t stride, const std::function<void()>& solve, double* outputs) {
  const Doubles d;
  // After the quick method has failed twice running, it is left out for so many steps.
  constexpr int kStepsWithout = 32;
  int failures = 0;
  for (size_t sample = 0; sample < samples; ++sample) {
    for (size_t step = 1; step <= stride; ++step, sources += layout.sources) {
      Copy(sources, layout.sources, numbers + layout.source);
      Multiply<kOneLane>(layout.to_free, numbers, nullptr, layout.free);
      const bool tried = failures < 2 || failures % kStepsWithout == 0;
      failures =
          layout.elements == 0 || (tried && Settle<kOneLane>(layout, numbers)) ? 0 : failures + 1;
      if (failures > 0) solve();
      for (size_t c = 0; c < layout.controls; c += hn::Lanes(d)) {
        const DoubleVector control = At(numbers, layout.at + c);
        hn::Store(control, d, numbers + layout.last_good + c);
        hn::Store(hn::Max(hn::Abs(control), At(numbers, layout.scales + c)), d,
                  numbers + layout.scales + c);
      }
      if (step == stride) Multiply<kOneLane>(layout.to_outputs, numbers, nullptr, layout.output);
      Multiply<kOneLane>(layout.to_states, numbers, numbers + layout.free + layout.controls,
                         layout.state);
    }
    Copy(numbers + layout.output, layout.outputs, outputs + sample * layout.outputs);
  }
}

}  // namespace stepping

void AllTapes(const StepperLayout& layout, double* numbers) { stepping::Tapes(layout, numbers); }

void AllSteps(const StepperLayout& layout, double* numbers, const double* sources, size_t samples,
              size_t stride, const std::function<void()>& solve, double* outputs) {
  (layout.lanes == 1 ? stepping::StepsOf<true> : stepping::StepsOf<false>)(layout, numbers, sources,
                                                                           samples, stride, solve,
                                                                           outputs);
}

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(AllTapes);
HWY_EXPORT(AllSteps);

void RunTapes(const StepperLayout& layout, double* numbers) {
  HWY_DYNAMIC_DISPATCH(AllTapes)(layout, numbers);
}

void RunSteps(const StepperLayout& layout, double* numbers, const double* sources, size_t samples,
              size_t stride, const std::function<void()>& solve, double* outputs) {
  HWY_DYNAMIC_DISPATCH(AllSteps)(layout, numbers, sources, samples, stride, solve, outputs);
}

}  // namespace spu::kernels
#endif
