#include "fitting/lock/shown_responses.h"

#include "spu/base/indices.h"

namespace spu {

std::vector<FittedResponse> ResponsesOf(Problem& problem, const LockedRun& run,
                                        const Device& device) {
  // Of a circuit with more sources and probes than this, each source is shown in one probe only.
  constexpr size_t kMostPairs = 16;
  struct Choice {
    /// The couplers that are closed at the two cells, and then the fewer samples the worse.
    std::pair<int64_t, int64_t> rank;
    size_t dataset;
    LockedDataset::Member source;
    int channel;
  };
  // By the lower cell, the higher one, and for a cell's own response its bank. For a circuit, by
  // the source and the probe.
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
        const bool shown =
            device.circuit
                ? cell == source.channel ||
                      dataset.Members().size() * dataset.channels.size() <= kMostPairs
                : cell == source.source || dataset.setting.configuration[cell][source.source] != 0;
        if (!shown) continue;
        const Choice choice{
            {closed(cell) + closed(source.source), -dataset.Job().grid.Samples()}, v, source, cell};
        const std::array key =
            device.circuit
                ? std::array{source.source, cell, 0}
                : std::array{std::min(cell, source.source), std::max(cell, source.source),
                             cell == source.source ? dataset.setting.Bank(cell) : 0};
        Choice& kept = choices.try_emplace(key, choice).first->second;
        if (choice.rank < kept.rank) kept = choice;
      }
    }
  }
  std::vector<FittedResponse> responses;
  std::map<size_t, Matrix> residuals;
  const double clock_hz = device.ClockRatio() * device.sample_rate_hz;
  for (const auto& [key, choice] : choices) {
    const LockedDataset& dataset = run.Responses()[choice.dataset];
    const int source = choice.source.source, channel = choice.channel;
    const auto [own, is_new] = residuals.try_emplace(choice.dataset);
    if (is_new) own->second = dataset.Evaluate(problem.Point(), {}, false).value().residuals;
    const LockedDataset::Transformed found = dataset.InFrequency(
        PositionOf(dataset.channels, channel), choice.source.stream, own->second, clock_hz);
    const double density = device.circuit ? device.circuit->sources[source].density
                                          : 2 * std::sqrt(device.cells[source].kappa0_a2_per_hz);
    const double amplitude = choice.source.factor * density * std::sqrt(clock_hz / 2);
    const bool coupled = !device.circuit && source != channel;
    responses.push_back({dataset.capture, source, channel, key[2],
                         coupled ? dataset.setting.configuration[source][channel] : 0,
                         found.frequency_hz, found.measured / amplitude, found.model / amplitude,
                         found.sigma / std::abs(amplitude)});
  }
  return responses;
}

}  // namespace spu
