#include "fitting/lock/shown_responses.h"

#include "spu/base/indices.h"

namespace spu {

std::vector<FittedResponse> ResponsesOf(Problem& problem, const LockedRun& run,
                                        const Device& device) {
  struct Choice {
    /// The couplers that are closed at the two cells, and then the fewer samples the worse.
    std::pair<int64_t, int64_t> rank;
    size_t dataset;
    LockedDataset::Member source;
  };
  // By the lower cell, the higher one, and for a cell's own response its bank.
  std::map<std::array<int, 3>, Choice> choices;
  for (size_t v = 0; v < run.Responses().size(); ++v) {
    const LockedDataset& dataset = run.Responses()[v];
    const auto closed = [&](int cell) {
      return std::count_if(device.couplers.begin(), device.couplers.end(), [&](const Coupler& one) {
        return dataset.setting.Polarity(one) != 0 && (one.a == cell || one.b == cell);
      });
    };
    for (const LockedDataset::Member& source : dataset.Members()) {
      for (const int cell : dataset.channels) {
        if (cell != source.cell && dataset.setting.configuration[cell][source.cell] == 0) continue;
        const Choice choice{
            {closed(cell) + closed(source.cell), -dataset.Job().grid.Samples()}, v, source};
        const std::array key = {std::min(cell, source.cell), std::max(cell, source.cell),
                                cell == source.cell ? dataset.setting.Bank(cell) : 0};
        Choice& kept = choices.try_emplace(key, choice).first->second;
        if (choice.rank < kept.rank) kept = choice;
      }
    }
  }
  std::vector<FittedResponse> responses;
  const double clock_hz = device.ClockRatio() * device.sample_rate_hz;
  for (const auto& [key, choice] : choices) {
    const LockedDataset& dataset = run.Responses()[choice.dataset];
    const int source = choice.source.cell, channel = key[0] + key[1] - source;
    const LockedDataset::Transformed found =
        dataset.InFrequency(PositionOf(dataset.channels, channel), choice.source.stream,
                            problem.Terms()[choice.dataset].residuals, clock_hz);
    const double amperes =
        choice.source.factor * std::sqrt(2 * device.cells[source].kappa0_a2_per_hz * clock_hz);
    responses.push_back({dataset.capture, source, channel, dataset.setting.Bank(source),
                         source == channel ? 0 : dataset.setting.configuration[source][channel],
                         found.frequency_hz, found.measured / amperes, found.model / amperes,
                         found.sigma / std::abs(amperes)});
  }
  return responses;
}

}  // namespace spu
