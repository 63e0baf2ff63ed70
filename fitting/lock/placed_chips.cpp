#include "fitting/lock/placed_chips.h"

#include "fitting/lock/drives.h"
#include "spu/base/indices.h"

namespace spu {

std::optional<ChipSource> PlacedChips(const Device& device, const Lock& lock,
                                      const CaptureLock& capture) {
  std::vector<Sequence::Place> places(SourceCount(device), capture.sources[0].place);
  std::vector<double> levels(places.size());
  for (const SourceLock& source : capture.sources) {
    if (source.level < 1) return std::nullopt;
    places[source.source] = source.place;
    levels[source.source] = source.polarity;
  }
  return ChipSource(device.noise_source.value(), lock.sequence, places, levels, capture.start);
}

Matrix ChipsHeard(const Device& device, const Capture& capture, Index samples) {
  // With more chips in a sample, their mean tells too little of it.
  constexpr double kMostChips = 16;
  if (!WhyNoLock(device).empty() || device.ClockRatio() > kMostChips) return {};
  const auto lock = UnlessFails([&] {
    return FindLock({device.sample_rate_hz, {capture}}, device, 1);
  });
  const auto chips = lock ? PlacedChips(device, *lock, lock->captures[0]) : std::nullopt;
  if (!chips) return {};
  const CaptureLock& own = lock->captures[0];
  const double ratio = device.ClockRatio();
  const auto first = static_cast<int64_t>(std::floor(own.start - ratio));
  Eigen::MatrixX<int8_t> signs(chips->Sources(),
                               static_cast<Index>(ratio * static_cast<double>(samples)) + 3);
  chips->Fill(first, signs.cols(), signs.data());
  Matrix heard = Matrix::Zero(
      capture.channels.empty() ? device.ChannelCount() : std::ssize(capture.channels), samples);
  for (const SourceLock& source : own.sources) {
    auto row = heard.row(own.columns[PositionOf(own.channels, source.channel)]);
    for (Index t = 0; t < samples; ++t) {
      const double to = own.start - static_cast<double>(first) + ratio * static_cast<double>(t),
                   from = to - ratio;
      row[t] = 0;
      for (auto chip = static_cast<Index>(from); static_cast<double>(chip) < to; ++chip)
        row[t] += signs(source.source, chip) * (std::min(to, static_cast<double>(chip + 1)) -
                                                std::max(from, static_cast<double>(chip)));
    }
  }
  return heard;
}

}  // namespace spu
