#include "spu/engine/lane_engine.h"

#include <bit>

#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/engine/modal_filter.h"
#include "spu/engine/playing.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

using kernels::kLanes;

/// The samples for which a lane's generator is seeded at once.
constexpr int64_t kPage = 128;
constexpr double kRunUpDecays = 18;  // e⁻¹⁸ is 1.5e-8.
/// The values that one thread holds at once. A board of many channels may have so many samples
/// instead.
constexpr int64_t kMostChunkValues = 1 << 23, kChunkSamplesAllowed = 1 << 18;

int64_t RoundUp(int64_t value, int64_t multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

std::vector<float> ByRows(const Matrix& matrix) {
  const Eigen::MatrixXf transposed = matrix.transpose().cast<float>();
  return {transposed.data(), transposed.data() + transposed.size()};
}

}  // namespace

std::unique_ptr<LaneEngine> LaneEngine::Make(const Device& device, const Setting& setting,
                                             uint64_t seed, uint64_t stream) {
  if (HasPickup(device)) return nullptr;
  const Index channels = device.ChannelCount();
  struct Group {
    std::vector<int> channels;
    /// The inputs that drive it: sources of chips, or else an innovation for each channel.
    std::vector<int> inputs;
    ModalFilter filter;
  };
  std::vector<Group> groups;
  Index states = 0;
  double decay = 0;
  bool plays_chips = false;
  for (const std::vector<int>& group : IndependentChannels(device, setting)) {
    const Model model = PlayedModel(device, setting, group);
    const SampledModel sampled(model);
    std::vector<int> chip_inputs;
    for (const Source& source : model.Sources(true)) chip_inputs.push_back(source.index);
    plays_chips = !chip_inputs.empty();
    // The kernel takes one kind of noise, and whole frames of chips. Single precision would lose
    // noise that rides on a bias.
    if ((plays_chips && (sampled.HasGaussianSources() || !model.SampledAtFrames())) ||
        !RestingOutputs(model).isZero(0))
      return nullptr;
    if ((sampled.Process().covariance.isZero(0) && !model.and_gate) ||
        sampled.Process().output.isZero(0))
      continue;
    const auto filter = plays_chips ? DrivenFilter(sampled.Process(), sampled.ChipInputs())
                                    : InnovationsFilter(SkewedProcess(model, sampled));
    if (!filter) return nullptr;
    groups.push_back({group, plays_chips ? chip_inputs : group, *filter});
    states += filter->recursion.rows();
    decay = std::max(decay, filter->decay_samples);
  }
  const Index chips = plays_chips ? device.ChipsPerSample() : 1;
  const Index inputs =
      plays_chips && device.circuit ? std::ssize(device.circuit->sources) : channels;
  auto engine = std::make_unique<LaneEngine>();
  engine->run_up_samples_ = RoundUp(static_cast<int64_t>(kRunUpDecays * decay) + 1, kPage);
  engine->lane_samples_ = std::max<int64_t>(16 * engine->run_up_samples_, 2048);
  if (engine->ChunkSamples() * channels > kMostChunkValues)
    engine->lane_samples_ = 2 * engine->run_up_samples_;
  if (engine->ChunkSamples() > std::max(kMostChunkValues / channels, kChunkSamplesAllowed))
    return nullptr;

  states = RoundUp(states, 4);
  Matrix in_gain = Matrix::Zero(states, inputs * chips),
         out_gain = Matrix::Zero(RoundUp(channels, 4), states);
  Index first = 0;
  for (const Group& group : groups) {
    const ModalFilter& filter = group.filter;
    const Index size = filter.recursion.rows(), own = std::ssize(group.inputs);
    for (Index input = 0; input < own * chips; ++input) {
      in_gain.col(input / own * inputs + group.inputs[input % own]).segment(first, size) =
          filter.in_gain.col(input);
    }
    out_gain(group.channels, Eigen::seqN(first, size)) = filter.out_gain;
    for (Index i = 0; i < size; i += 2) {
      for (const float value : ByRows(filter.recursion.block(i, i, 2, 2)))
        engine->recursion_.push_back(value);
    }
    first += size;
  }
  engine->recursion_.resize(2 * states);
  bool noisy = false;
  for (int i = 0; i < channels; ++i) {
    const ChannelDigitizer channel = DigitizerOf(device, i);
    out_gain.row(i) *= channel.per_volt;
    for (const double value : {channel.offset, channel.noise, channel.lowest, channel.highest}) {
      engine->readout_.push_back(static_cast<float>(value));
    }
    noisy |= channel.noise > 0;
  }
  engine->readout_.resize(4 * out_gain.rows());
  engine->in_gain_ = ByRows(in_gain);
  engine->out_gain_ = ByRows(out_gain);
  const auto size = [](Index count) { return static_cast<size_t>(count); };
  engine->filter_ = {size(in_gain.cols()),
                     size(states),
                     size(channels),
                     size(out_gain.rows()),
                     engine->in_gain_.data(),
                     engine->recursion_.data(),
                     engine->out_gain_.data(),
                     engine->readout_.data(),
                     noisy,
                     device.adc.has_value()};
  if (plays_chips) engine->chips_ = ChipsOf(device, setting, seed, stream);
  engine->chips_per_sample_ = static_cast<int>(chips);
  engine->volts_per_code_ = device.adc ? device.adc->VoltsPerCode() : 1;
  engine->seed_ = seed;
  engine->stream_ = stream;
  return engine;
}

SampleBlock LaneEngine::Compute(int64_t chunk, int64_t samples, Workspace& work) const {
  const size_t row_bytes = filter_.outputs * (filter_.quantized ? sizeof(int16_t) : sizeof(float));
  // The last chunk of a capture is spread over all lanes too.
  const int64_t lane_samples = RoundUp((samples - 1) / static_cast<int64_t>(kLanes) + 1, kPage);
  work.state.assign(filter_.states * kLanes, 0);
  work.scratch.resize(filter_.ScratchFloats());
  work.rows.resize(std::max(work.rows.size(), kLanes * lane_samples * row_bytes));
  work.chips.resize(chips_ ? chips_->Sources() : 0);
  kernels::LaneRandom drive{}, readout{};
  for (int64_t at = -run_up_samples_; at < lane_samples; at += kPage) {
    for (size_t lane = 0; lane < kLanes; ++lane) {
      const int64_t first = chunk * ChunkSamples() + static_cast<int64_t>(lane) * lane_samples + at;
      if (!chips_)
        drive.Seed(lane, StreamKey{seed_, Purpose::kNativeNoise, stream_}.Bits(first, 0));
      if (chips_ && at == -run_up_samples_)
        chips_->StartLane(lane, first * chips_per_sample_, work.chips);
      if (filter_.noisy)
        readout.Seed(lane, StreamKey{seed_, Purpose::kReadout, stream_}.Bits(first, 0));
    }
    kernels::RunFilter(filter_,
                       {kPage, &drive, work.chips, &readout, work.state.data(), work.scratch.data(),
                        at < 0 ? nullptr : &work.rows[at * row_bytes], lane_samples * row_bytes});
  }
  const auto channels = static_cast<int>(filter_.outputs);
  const size_t count = samples * channels;
  if (!filter_.quantized)
    return {std::span(reinterpret_cast<const float*>(work.rows.data()), count), channels};
  return {std::span(reinterpret_cast<const int16_t*>(work.rows.data()), count), channels,
          volts_per_code_};
}

}  // namespace spu
