#include "spu/apps/program_runner.h"

#include <map>

#include <numeric>
#include "spu/apps/pieced_covariance.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/board/bench_limits.h"
#include "spu/circuit/gate.h"
#include "spu/circuit/instants.h"
#include "spu/engine/ideal_device.h"
#include "spu/readout/pickup.h"
#include "spu/readout/readout.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// From the channels' readings to a step's variables.
Matrix Decoder(const Device& device, const Program& program, const ProgramStep& step) {
  Matrix decoder = StepReadout(device, program, step);
  for (int cell = 0; cell < device.ChannelCount(); ++cell) {
    if (ReadingPerVolt(device, cell) > 0) decoder.col(cell) /= ReadingPerVolt(device, cell);
  }
  return decoder;
}

/// The channels that a decoder needs. A bench that can read all is asked for all.
std::vector<int> ChannelsFor(const Device& device, const Matrix& decoder) {
  std::vector<int> channels = Indices(device.ChannelCount());
  if (ChannelsAtOnce(device) < device.ChannelCount())
    std::erase_if(channels, [&](int channel) { return decoder.col(channel).isZero(0); });
  return channels;
}

/// The samples between two that are about independent. It has no factor in common with the period
/// of a gate, or the samples would meet only some of that pattern's chips.
int64_t StrideOf(const Device& device, const Setting& setting) {
  const Model model = ObservedModel(device, setting);
  auto stride = 1 + static_cast<int64_t>(std::min<double>(
                        limits::kThin, kDecaysBetweenSamples * DecaySamples(model)));
  const auto in_step = [&](const Source& source) {
    const int period = Gate::PeriodOf(source.level);
    return period > 0 && std::gcd(stride, period) > 1;
  };
  while (std::ranges::any_of(model.Sources(true), in_step)) ++stride;
  return stride;
}

}  // namespace

double ProgramRunner::Take(const std::vector<PlannedCapture>& captures, const CaptureSink& sink) {
  TakeInPieces(device_, backend_, captures, next_stream_, sink);
  return static_cast<double>(Plan{captures}.TotalSamples()) / backend_.SampleRateHz();
}

double ProgramRunner::Draw(const Program& program, int64_t samples, int thin,
                           const DrawSink& sink) {
  constexpr int64_t kRound = 1 << 18, kLeastCapture = 1024;
  const Vector shares = program.Shares();
  std::vector<int64_t> strides;
  std::vector<Matrix> decoders;
  std::vector<std::vector<int>> reads;
  for (const ProgramStep& step : program.steps) {
    strides.push_back(thin > 0 ? thin : StrideOf(device_, step.setting));
    decoders.push_back(Decoder(device_, program, step));
    reads.push_back(ChannelsFor(device_, decoders.back()));
    if (std::ssize(reads.back()) > ChannelsAtOnce(device_)) {
      Refuse(
          "a sample takes {} channels at once, but the device's limits.channels is {}; invert, "
          "solve and regress need only two",
          reads.back().size(), ChannelsAtOnce(device_));
    }
  }
  Vector owed = Vector::Zero(shares.size());
  // An inductor holds each cell's mean at 0, so a channel of a board has one offset in all steps.
  // A circuit may rest elsewhere in each, and so may a lossy coil behind an AND gate.
  Matrix offset_sum = Matrix::Zero(device_.ChannelCount(), shares.size()),
         offset_count = offset_sum;
  const auto offsets_of = [&](Index step) {
    return device_.circuit || device_.HasAndGate() ? step : 0;
  };
  double seconds = 0;
  for (int64_t first = 0; first < samples; first += kRound) {
    // Each sample comes from the step that is furthest behind its share.
    std::vector<Index> order(std::min(kRound, samples - first));
    std::vector<Index> counts(shares.size());
    for (Index& step : order) {
      (owed += shares).maxCoeff(&step);
      owed[step] -= 1;
      ++counts[step];
    }
    std::vector<PlannedCapture> requests;
    std::vector<Index> steps;
    std::vector<Matrix> kept(shares.size());
    for (Index s = 0; s < shares.size(); ++s) {
      if (counts[s] == 0) continue;
      requests.push_back(
          {program.steps[s].setting, std::max(kLeastCapture, counts[s] * strides[s]), reads[s]});
      steps.push_back(s);
      kept[s].resize(std::ssize(reads[s]), counts[s]);
    }
    std::vector<int64_t> seen(shares.size());
    seconds += Take(requests, [&](size_t index, const SampleBlock& block) {
      const Index s = steps[index];
      const Matrix volts = VoltColumns(block);
      offset_sum(reads[s], offsets_of(s)) += volts.rowwise().sum();
      offset_count(reads[s], offsets_of(s)).array() += static_cast<double>(volts.cols());
      for (int64_t at = (seen[s] + strides[s] - 1) / strides[s];
           at < counts[s] && at * strides[s] < seen[s] + volts.cols(); ++at) {
        kept[s].col(at) = volts.col(at * strides[s] - seen[s]);
      }
      seen[s] += volts.cols();
    });
    for (const Index s : steps) {
      const Vector offsets =
          offset_sum(reads[s], offsets_of(s)).cwiseQuotient(offset_count(reads[s], offsets_of(s)));
      kept[s] = Product(Matrix(decoders[s](Eigen::all, reads[s])), kept[s].colwise() - offsets);
    }
    Matrix mixed(program.Variables(), order.size());
    for (Index i = 0; i < mixed.cols(); ++i)
      mixed.col(i) = kept[order[i]].col(kept[order[i]].cols() - counts[order[i]]--);
    sink(mixed);
    ReportProgress("sampling",
                   static_cast<double>(first + mixed.cols()) / static_cast<double>(samples));
  }
  return seconds;
}

double ProgramRunner::Measure(const Program& program, int64_t samples,
                              const std::function<void(Index, StepCovariance)>& sink) {
  const Vector shares = program.Shares();
  std::vector<PlannedCapture> requests;
  // The step of each request, and its set of channels among that step's.
  std::vector<std::pair<Index, size_t>> owners;
  std::vector<Matrix> decoders;
  std::map<Index, PiecedCovariance> sums;
  for (Index s = 0; s < shares.size(); ++s) {
    const auto count =
        std::max<int64_t>(kLeastSamples, std::llround(shares[s] * static_cast<double>(samples)));
    decoders.push_back(Decoder(device_, program, program.steps[s]));
    const auto sets = CoveringSets(ChannelsFor(device_, decoders[s]), ChannelsAtOnce(device_));
    sums.try_emplace(s, sets, device_.ChannelCount(), count);
    for (size_t set = 0; set < sets.size(); ++set) {
      requests.push_back({program.steps[s].setting, count, sets[set]});
      owners.emplace_back(s, set);
    }
  }
  const auto total = static_cast<double>(Plan{requests}.TotalSamples());
  double done = 0;
  const double seconds = Take(requests, [&](size_t index, const SampleBlock& block) {
    const Index s = owners[index].first;
    sums.at(s).Add(owners[index].second, VoltColumns(block));
    done += static_cast<double>(block.Rows());
    ReportProgress("sampling", done / total);
    if (!sums.at(s).Complete()) return;
    const PiecedCovariance sum = std::move(sums.extract(s).mapped());
    const Matrix added = Congruence(decoders[s], AddedCovariance(device_));
    StepCovariance step{Symmetrized(sum.Decoded(decoders[s]) - added), {}};
    for (int batch = 0; batch < kBatches; ++batch)
      step.batches.emplace_back(sum.Decoded(decoders[s], batch) - added);
    sink(s, std::move(step));
  });
  if (!sums.empty()) Fail("the captures of step {} came short", sums.begin()->first);
  return seconds;
}

Matrix ProgramRunner::AddedByReadout(const Program& program) const {
  std::vector<Matrix> added;
  added.reserve(program.steps.size());
  for (const ProgramStep& step : program.steps)
    added.push_back(Congruence(Decoder(device_, program, step), AddedCovariance(device_)));
  return WeightedSum(added, program.Shares());
}

}  // namespace spu
