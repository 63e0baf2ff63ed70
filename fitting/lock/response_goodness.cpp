#include "fitting/lock/response_goodness.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "fitting/likelihood/findings.h"
#include "fitting/likelihood/residual_statistics.h"
#include "spu/base/indices.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// A fit fails if a channel's responses are off by this much, rms, or if the systematic error of
/// the median value is this large.
constexpr double kHarmfulResponse = 0.02, kHarmfulValues = 0.01;
/// Data without any noise show the rounding of the model itself, which is less than this.
constexpr double kNotWorthAWord = 3e-5;
/// The weights come from the residuals, so a sum of squares is uncertain by this share too.
constexpr double kOfWeights = 0.02;

void Add(const ResponseView& view, const Term& term, Index position, SquareSum& sum) {
  const auto count = static_cast<double>(view.Count(position));
  SquareSum part;
  part.sum = term.residuals.col(position).squaredNorm();
  part.mean = count;
  part.variance = 2 * count;
  part.of_unit_misfit = view.SignalSquares(position);
  sum += part;
}

/// Of the cells' and couplers' values: the median systematic error, and the median statistical one.
std::pair<double, double> MedianErrors(const Device& device, const FitRecord& record) {
  std::vector<double> systematic, statistical;
  for (const Parameter& parameter : AllParameters(device)) {
    const Estimate* one = record.Find(parameter.Name(device));
    if (one == nullptr || one->sigma == 0) continue;
    systematic.push_back(one->systematic / one->value);
    statistical.push_back(one->Statistical() / one->value);
  }
  if (systematic.empty()) return {0, 0};
  std::sort(systematic.begin(), systematic.end());
  std::sort(statistical.begin(), statistical.end());
  return {systematic[systematic.size() / 2], statistical[statistical.size() / 2]};
}

}  // namespace

void JudgeResponses(JointProblem& problem, const LockedRun& run, const Device& device,
                    FitRecord& record) {
  SquareSum all;
  std::map<int, SquareSum> of_capture, of_channel;
  for (size_t v = 0; v < run.Views().size(); ++v) {
    const ResponseView& view = run.Views()[v];
    for (Index i = 0; i < std::ssize(view.channels); ++i) {
      for (SquareSum* sum : {&all, &of_capture[view.capture], &of_channel[view.channels[i]]})
        Add(view, problem.Terms()[v], i, *sum);
    }
  }
  all.mean = std::max(all.mean / 2, all.mean - static_cast<double>(problem.Variables().size()));
  const auto report = [&](const std::string& part, SquareSum sum) {
    sum.variance += std::pow(kOfWeights * sum.mean, 2);
    return record.goodness.emplace_back(Goodness{part, sum.Reduced(), sum.PValue(), sum.Excess()});
  };
  const Goodness overall = report("all", all);
  for (const auto& entry : of_capture) report(fmt::format("capture{}", entry.first), entry.second);
  std::vector<Goodness> channels;
  for (const auto& entry : of_channel)
    channels.push_back(report(CellName(entry.first), entry.second));
  std::erase_if(channels, [](const Goodness& one) { return one.p_value > kFalseAlarm; });
  double worst = 0;
  for (const Goodness& one : channels) worst = std::max(worst, one.excess);

  const auto [systematic, statistical] = MedianErrors(device, record);
  // A joint fit spreads one part's misfit over its neighbours, so only the worst are named.
  for (const Goodness& one : channels) {
    if (worst < kHarmfulResponse || one.excess < worst / 2) continue;
    record.findings.push_back(
        {finding::kMisfit,
         one.part,
         fmt::format("its responses are {} off the model, rms", FormatPercent(one.excess)),
         "a broken part (spu diagnose tells), or one that the device lacks",
         {},
         one.excess});
  }
  if (systematic < kNotWorthAWord &&
      (overall.p_value > kFalseAlarm || overall.excess < kNotWorthAWord))
    return;
  record.findings.push_back(
      {systematic > kHarmfulValues ? finding::kMisfit : finding::kSmallMisfit,
       "",
       fmt::format(
           "{}the disagreement between captures and between bands puts the median value's "
           "systematic error at {}, beside {} from noise",
           overall.p_value > kFalseAlarm
               ? ""
               : "the responses are " + FormatPercent(overall.excess) + " off the model, rms, and ",
           FormatPercent(systematic), FormatPercent(statistical)),
       "drift, an amplifier that is not quite linear, an ADC with too little noise to smooth its "
       "steps, or a small part that the device lacks",
       {},
       systematic});
}

std::vector<FittedResponse> ResponsesOf(JointProblem& problem, const LockedRun& run,
                                        const Device& device) {
  struct Choice {
    /// The couplers that are closed at the two cells, and then the fewer samples the worse.
    std::pair<int64_t, int64_t> rank;
    size_t view;
    ResponseView::Member source;
  };
  // By the lower cell, the higher one, and for a cell's own response its bank.
  std::map<std::array<int, 3>, Choice> choices;
  for (size_t v = 0; v < run.Views().size(); ++v) {
    const ResponseView& view = run.Views()[v];
    const auto closed = [&](int cell) {
      return std::count_if(device.couplers.begin(), device.couplers.end(), [&](const Coupler& one) {
        return view.setting.Polarity(one) != 0 && (one.a == cell || one.b == cell);
      });
    };
    for (const ResponseView::Member& source : view.Members()) {
      for (const int cell : view.channels) {
        if (cell != source.cell && view.setting.configuration[cell][source.cell] == 0) continue;
        const Choice choice{
            {closed(cell) + closed(source.cell), -view.Job().grid.Samples()}, v, source};
        const std::array key = {std::min(cell, source.cell), std::max(cell, source.cell),
                                cell == source.cell ? view.setting.Bank(cell) : 0};
        Choice& kept = choices.try_emplace(key, choice).first->second;
        if (choice.rank < kept.rank) kept = choice;
      }
    }
  }
  std::vector<FittedResponse> responses;
  const double clock_hz = device.ClockRatio() * device.sample_rate_hz;
  for (const auto& [key, choice] : choices) {
    const ResponseView& view = run.Views()[choice.view];
    const int source = choice.source.cell, channel = key[0] + key[1] - source;
    const ResponseView::Transformed found =
        view.InFrequency(PositionOf(view.channels, channel), choice.source.stream,
                         problem.Terms()[choice.view].residuals, clock_hz);
    const double amperes =
        choice.source.factor * std::sqrt(2 * device.cells[source].kappa0_a2_per_hz * clock_hz);
    responses.push_back({view.capture, source, channel, view.setting.Bank(source),
                         source == channel ? 0 : view.setting.configuration[source][channel],
                         found.frequency_hz, found.measured / amperes, found.model / amperes,
                         found.sigma / std::abs(amperes)});
  }
  return responses;
}

}  // namespace spu
