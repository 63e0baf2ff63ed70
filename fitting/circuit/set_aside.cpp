#include "fitting/circuit/set_aside.h"

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/units.h"

namespace spu {
namespace {

constexpr size_t kLeastBins = 8;

void List(const SpectralLine& line, const Band& extent, std::vector<SpectralLine>& listed) {
  for (SpectralLine& other : listed) {
    if (!extent.Contains(other.frequency_hz)) continue;
    const Band both{std::min(line.set_aside.low_hz, other.set_aside.low_hz),
                    std::max(line.set_aside.high_hz, other.set_aside.high_hz)};
    if (line.rms_v > other.rms_v) other = line;
    other.set_aside = both;
    return;
  }
  const auto above = [&](const SpectralLine& other) {
    return other.frequency_hz > line.frequency_hz;
  };
  listed.insert(std::find_if(listed.begin(), listed.end(), above), line);
}

}  // namespace

void KeepOnlyForeign(std::vector<Line>& lines, const Vector& frequency_hz, const Matrix& model,
                     const std::vector<Resonance>& resonances, double scatter) {
  // The model has seen only the skirts of such a peak so far, so it may miss the top by a little.
  constexpr double kMissedBy = 0.003;
  // A peak that stands out half as much in the model is taken for the same.
  const std::vector<Line> own = FindLines(frequency_hz, model, scatter / 4, 4);
  std::erase_if(lines, [&](const Line& line) {
    const double margin =
        std::max(line.extent.high_hz - line.extent.low_hz, kMissedBy * line.frequency_hz);
    const auto near = [&](double hz) { return std::abs(hz - line.frequency_hz) < margin; };
    // A resonance counts even while the model has it too faint to make a peak.
    const auto narrow = [&](const Resonance& one) {
      return near(one.hz) && one.width_hz < line.extent.high_hz - line.extent.low_hz;
    };
    return std::any_of(resonances.begin(), resonances.end(), narrow) ||
           std::any_of(own.begin(), own.end(),
                       [&](const Line& peak) { return near(peak.frequency_hz); });
  });
}

void SetLinesAside(const std::vector<Line>& lines, const Device& device, View& view,
                   std::vector<SpectralLine>& listed) {
  const std::vector<std::vector<int>> spoilt = SpoiltBins(view, lines);
  std::vector<bool> out(view.bins.size());
  for (size_t i = 0; i < lines.size(); ++i) {
    if (spoilt[i].empty()) continue;
    for (const int position : spoilt[i]) out[position] = true;
    int channel = 0;
    lines[i].prominence.maxCoeff(&channel);
    List({lines[i].frequency_hz, device.ChannelName(channel), std::sqrt(lines[i].power[channel]),
          view.BandOf(spoilt[i].front(), spoilt[i].back() - spoilt[i].front() + 1)},
         lines[i].extent, listed);
  }
  view.Remove(out);
  if (view.bins.size() < kLeastBins)
    Refuse("the data are little but tones: without their {} lines, only {} frequencies are left",
           lines.size(), view.bins.size());
}

void KeepToBand(const FitOptions& options, View& view) {
  const Band whole = view.BandOf(0, std::ssize(view.bins));
  std::vector<bool> out;
  for (Index k = 0; k < std::ssize(view.bins); ++k) {
    const auto holds = [&](const Band& band) { return band.Contains(view.Hz(k)); };
    out.push_back((options.band && !holds(*options.band)) ||
                  std::any_of(options.excluded.begin(), options.excluded.end(), holds));
  }
  view.Remove(out);
  if (view.bins.size() < kLeastBins) {
    Refuse("the band holds {} frequencies, and a fit needs {}; the spectrum runs from {} to {}",
           view.bins.size(), kLeastBins, FormatSi(whole.low_hz, "Hz", 3),
           FormatSi(whole.high_hz, "Hz", 3));
  }
}

}  // namespace spu
