#include "fitting/data/spectra/noise_data.h"

#include <memory>

namespace spu {

void NoiseRecords::Add(std::unique_ptr<NoiseData> data, std::string file, int captures) {
  records_.push_back({std::move(data), std::move(file), captures});
}

SpectralDatasets NoiseRecords::Gathered(
    const std::function<SpectralDatasets(NoiseData&)>& look) const {
  SpectralDatasets all;
  int captures = 0;
  for (const Record& record : records_) {
    const auto of_record = [&] { return look(*record.data); };
    SpectralDatasets own = record.file.empty() ? of_record() : At(record.file, of_record);
    for (SpectralDataset& dataset : own.datasets) {
      dataset.capture += captures;
      all.datasets.push_back(std::move(dataset));
    }
    all.findings.insert(all.findings.end(), own.findings.begin(), own.findings.end());
    all.lines.insert(all.lines.end(), own.lines.begin(), own.lines.end());
    if (captures == 0) all.means = own.means;
    captures += record.captures;
  }
  return all;
}

SpectralDatasets NoiseRecords::Rough(const State& state, int most_segment, SureLines lines) {
  return Gathered([&](NoiseData& data) { return data.Rough(state, most_segment, lines); });
}

SpectralDatasets NoiseRecords::Fine(const State& state, int most_segment) {
  return Gathered([&](NoiseData& data) { return data.Fine(state, most_segment); });
}

Recorded::Pass NoiseRecords::Look(State& state) {
  if (std::exchange(stale_, false)) {
    latest_ = std::make_shared<const SpectralDatasets>(Fine(state, kAnySegment));
    if (restart) restart(latest_->datasets, state);
  }
  return {DatasetsIn(latest_->datasets, latest_)};
}

bool NoiseRecords::Settled(Problem& solved, State& /*next*/) {
  stale_ = std::ranges::any_of(
      records_, [&](const Record& one) { return one.data->WantsFiner(solved.Point()); });
  return !stale_;
}

}  // namespace spu
