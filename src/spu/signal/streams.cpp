#include "spu/signal/streams.h"

#include <memory>
#include <vector>

#include "spu/base/error.h"

namespace spu {

Matrix VoltColumns(const SampleBlock& block) {
  Matrix columns(block.channels, block.Rows());
  block.ForEach([&](int64_t row, int channel, double volts) { columns(channel, row) = volts; });
  return columns;
}

Matrix CollectVolts(const SampleStream& stream) { return FirstVolts(stream, int64_t{1} << 48); }

Matrix FirstVolts(const SampleStream& stream, int64_t most) {
  struct Enough {};
  std::vector<double> values;
  Index channels = 1;
  try {
    stream([&](const SampleBlock& block) {
      channels = block.channels;
      block.ForEach([&](int64_t, int, double volts) {
        values.push_back(volts);
        if (std::ssize(values) == most * channels) throw Enough();
      });
    });
  } catch (const Enough&) {
    // A stream has no other way to stop early.
  }
  return Eigen::Map<Matrix>(values.data(), channels, std::ssize(values) / channels);
}

SampleStream ChannelOf(SampleStream stream, int channel) {
  return [stream = std::move(stream), channel](const SampleSink& sink) {
    std::vector<double> volts;
    stream([&](const SampleBlock& block) {
      if (channel < 0 || channel >= block.channels) Refuse("there is no channel {}", channel);
      volts.clear();
      std::visit(
          [&](auto values) {
            for (size_t at = channel; at < values.size(); at += block.channels)
              volts.push_back(values[at]);
          },
          block.values);
      sink({std::span<const double>(volts), 1, block.volts_per_code});
    });
  };
}

SampleStream StreamOf(Matrix columns) {
  return [held = std::make_shared<const Matrix>(std::move(columns))](const SampleSink& sink) {
    sink({std::span<const double>(held->data(), held->size()), static_cast<int>(held->rows())});
  };
}

}  // namespace spu
