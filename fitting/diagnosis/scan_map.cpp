#include "fitting/diagnosis/scan_map.h"

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/device/board_request.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"

namespace spu {
namespace {

/// Weighted by the square, so that the floor and the skirts count for little.
double Centre(const Vector& hz, const Vector& density) {
  return hz.dot(density.cwiseAbs2()) / density.squaredNorm();
}

/// `quiet` is the channel's floor, as a density.
std::string Flag(const ScanEntry& entry, double quiet, double if_coupled) {
  const double signal = entry.measured.mean() - quiet;
  if (entry.drive != entry.probe && entry.polarity == 0)
    return signal > 0.1 * if_coupled + quiet ? "unexpected" : "";
  const double share = signal / entry.nominal.mean();
  if (share < 0.2) return share < 0.03 ? "absent" : "weak";
  return std::abs(Centre(entry.frequency_hz, entry.measured) /
                      Centre(entry.frequency_hz, entry.nominal) -
                  1) > 0.2
             ? "shifted"
             : "";
}

}  // namespace

std::vector<ScanEntry> MapScan(const Run& run, const Device& nominal, int threads) {
  DeviceState state = DeviceState::Of(WithoutStrayLinks(StartingDevice(run, nominal)));
  state.device.models.clear();
  state.floors.assign(state.floors.size(), 0);
  const Device& device = state.device;
  const State lowered = state.Lowered();
  std::vector<CaptureSpectra> captures(run.captures.size());
  ParallelFor(std::ssize(captures), threads, [&](int64_t i) {
    const int segment =
        SegmentFor(lowered, run.captures[i].setting, run.captures[i].samples, false);
    captures[i] = MeasureCapture(run, static_cast<int>(i), lowered.system->instruments, segment);
  });
  std::erase_if(captures,
                [&](const CaptureSpectra& one) { return run.captures[one.index].left_out; });
  const double per_hz = 2 / run.sample_rate_hz;
  std::vector<double> quiet(device.cells.size(), 1e300);
  for (const CaptureSpectra& capture : captures) {
    for (const int cell : ThoseRead(capture.channels, Indices(device.CellCount())))
      quiet[cell] = std::min(quiet[cell], capture.moments[cell].variance * per_hz);
  }

  std::vector<ScanEntry> entries;
  for (const CaptureSpectra& capture : captures) {
    const Setting& setting = capture.setting;
    const auto loud = [](double level) { return level > 0; };
    const auto groups = std::ssize(CoupledGroups(device, setting));
    if (capture.spectra.averages == 0 ||
        std::count_if(setting.noise.begin(), setting.noise.end(), loud) != 1 ||
        groups < device.CellCount() - 1)
      continue;
    const auto drive = static_cast<int>(
        std::find_if(setting.noise.begin(), setting.noise.end(), loud) - setting.noise.begin());
    for (int probe = 0; probe < device.CellCount(); ++probe) {
      const int polarity = probe == drive ? 0 : setting.configuration[drive][probe];
      if (!capture.Reads(drive) || !capture.Reads(probe) ||
          (polarity == 0 && groups < device.CellCount()) ||
          (probe != drive && device.FindCoupler(drive, probe) < 0))
        continue;
      SpectralDataset dataset = MakeDataset(
          capture, probe == drive ? std::vector{drive}
                                  : std::vector{std::min(drive, probe), std::max(drive, probe)});
      if (probe != drive && polarity == 0) dataset.setting.Couple(drive, probe, 1);
      const Index row = dataset.Row(probe > drive ? 1 : 0);
      const Vector expected = ModelSpectra(lowered, dataset)[0].row(row) * per_hz;
      const auto bins = std::ssize(dataset.bins);
      ScanEntry entry{
          drive,
          probe,
          polarity,
          Vector::LinSpaced(bins, dataset.bin_hz, dataset.bin_hz * static_cast<double>(bins)),
          dataset.measured.row(row) * per_hz,
          expected};
      entry.flag = Flag(entry, device.CellCount() > 1 ? quiet[probe] : 0, expected.mean());
      if (probe != drive && polarity == 0) entry.nominal.setZero();
      entries.push_back(std::move(entry));
    }
  }
  return entries;
}

}  // namespace spu
