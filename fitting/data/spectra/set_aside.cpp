#include "fitting/data/spectra/set_aside.h"

#include <algorithm>

#include "spu/base/units.h"

namespace spu {
namespace {

constexpr size_t kLeastBins = 8;

}  // namespace

void ListLine(const SpectralLine& line, std::vector<SpectralLine>& listed) {
  // Hum moves a little from one capture to the next. A line's own skirts may hold another line.
  constexpr double kSameShare = 0.005;
  for (SpectralLine& other : listed) {
    const double reach = std::min({line.set_aside.high_hz - line.set_aside.low_hz,
                                   other.set_aside.high_hz - other.set_aside.low_hz,
                                   2 * kSameShare * line.frequency_hz}) /
                         2;
    if (std::abs(other.frequency_hz - line.frequency_hz) > reach) continue;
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

void LeaveOutLines(const std::vector<Line>& lines, SpectralDataset& dataset) {
  std::vector<bool> out(dataset.bins.size());
  for (const std::vector<int>& spoilt : SpoiltBins(dataset, lines)) {
    for (const int position : spoilt) out[position] = true;
  }
  dataset.Remove(out);
}

void SetLinesAside(const std::vector<Line>& lines, const std::vector<std::string>& names,
                   SpectralDataset& dataset, std::vector<SpectralLine>& listed) {
  if (lines.empty()) return;
  const std::vector<std::vector<int>> spoilt = SpoiltBins(dataset, lines);
  std::vector<bool> out(dataset.bins.size());
  for (size_t i = 0; i < lines.size(); ++i) {
    if (spoilt[i].empty()) continue;
    for (const int position : spoilt[i]) out[position] = true;
    if (lines[i].faint) continue;
    int channel = 0;
    lines[i].prominence.maxCoeff(&channel);
    ListLine({lines[i].frequency_hz, names[channel], std::sqrt(lines[i].power[channel]),
              dataset.BandOf(spoilt[i].front(), spoilt[i].back() - spoilt[i].front() + 1)},
             listed);
  }
  dataset.Remove(out);
  if (dataset.bins.size() < kLeastBins)
    Refuse("the data are little but tones: without their {} lines, only {} frequencies are left",
           lines.size(), dataset.bins.size());
}

void KeepToBand(const std::optional<Band>& chosen, const std::vector<Band>& excluded,
                SpectralDataset& dataset) {
  const Band whole = dataset.BandOf(0, std::ssize(dataset.bins));
  std::vector<bool> out;
  for (Index k = 0; k < std::ssize(dataset.bins); ++k) {
    const auto holds = [&](const Band& band) { return band.Contains(dataset.Hz(k)); };
    out.push_back((chosen && !holds(*chosen)) ||
                  std::any_of(excluded.begin(), excluded.end(), holds));
  }
  dataset.Remove(out);
  if (dataset.bins.size() < kLeastBins) {
    Refuse("the band holds {} frequencies, and a fit needs {}; the spectrum runs from {} to {}",
           dataset.bins.size(), kLeastBins, FormatSi(whole.low_hz, "Hz", 3),
           FormatSi(whole.high_hz, "Hz", 3));
  }
}

}  // namespace spu
