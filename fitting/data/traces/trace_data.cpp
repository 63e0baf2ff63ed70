#include "fitting/data/traces/trace_data.h"

namespace spu {

Recorded::Pass WeighedTraces::Look(State& state) {
  Pass pass;
  expected_cost_ = 0;
  for (const auto& trace : traces_)
    expected_cost_ += pass.datasets.emplace_back(trace->Fine(state, detail_))->ExpectedCost();
  return pass;
}

bool WeighedTraces::Settled(Problem& solved, State& /*next*/) {
  // The weights were right if the solve has taken no more than this share off the residuals.
  constexpr double kSettledShare = 0.01;
  return traces_.empty() || solved.Gain() < kSettledShare * expected_cost_;
}

bool WeighedTraces::Finish() {
  const bool was_white = detail_ == ResidualNoise::Detail::kWhite;
  detail_ = ResidualNoise::Detail::kAll;
  return was_white && !traces_.empty();
}

}  // namespace spu
