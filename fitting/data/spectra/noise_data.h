#pragma once

#include <memory>

#include "fitting/core/fit.h"
#include "fitting/data/spectra/analyser_spectra.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "spu/board/run.h"
#include "spu/system/system.h"

namespace spu {

/// Recordings of noise in the form that the likelihood takes.
struct SpectralDatasets {
  std::vector<SpectralDataset> datasets;
  std::vector<Finding> findings;
  std::vector<SpectralLine> lines;
  /// Of each channel, in volts; empty if the data do not tell.
  std::vector<double> means;
};

struct NoiseOptions {
  std::optional<Band> band;
  std::vector<Band> excluded;
  /// Whether a filter has left nothing above half the sample rate. Without a band, only what lies
  /// safely below its edge is then used.
  bool filtered = false;
  int threads = 0;
  /// As SpectralDataset has it.
  int first_floor = 0;
};

constexpr int kAnySegment = std::numeric_limits<int>::max();

/// Which lines are set aside before anything is fitted.
enum class SureLines {
  /// All but those that wander, as a filter's narrow band may look like one of those.
  kSteady,
  /// All that lie far from the design's resonances.
  kFarFromDesign,
};

/// Waveforms or an analyser's spectra. How they are best looked at depends on the circuit, so they
/// are asked again as the fit learns about it. Only lines make a segment longer than
/// `most_segment`.
class NoiseData {
 public:
  virtual ~NoiseData() = default;

  /// Datasets that are quick to model, and good enough for a circuit whose values are far off.
  virtual SpectralDatasets Rough(const State& state, int most_segment, SureLines lines) = 0;
  /// Datasets for a state that is near the truth, which with kAnySegment lose nothing.
  virtual SpectralDatasets Fine(const State& state, int most_segment) = 0;
  /// Whether Fine would now give better datasets than it last did.
  virtual bool WantsFiner(const State& state) = 0;
};

/// The data must outlive these. `system` is at their sample rate.
std::unique_ptr<NoiseData> DataOf(const Run& run, const std::shared_ptr<const System>& system,
                                  const NoiseOptions& options);
std::unique_ptr<NoiseData> DataOf(const AnalyserSpectra& spectra, const System& system,
                                  const NoiseOptions& options);

/// Any number of records side by side, each with its own rate and floors.
class NoiseRecords : public Recorded {
 public:
  /// Errors about a record name its file, unless that is empty.
  void Add(std::unique_ptr<NoiseData> data, std::string file, int captures);

  SpectralDatasets Rough(const State& state, int most_segment,
                         SureLines lines = SureLines::kSteady);
  SpectralDatasets Fine(const State& state, int most_segment);

  /// Makes the next look start afresh, as for another start of the fit.
  void Forget() { stale_ = true; }
  Pass Look(State& state) override;
  bool Settled(Problem& solved, State& next) override;
  /// What the last look gave.
  const std::shared_ptr<const SpectralDatasets>& Latest() const { return latest_; }

  /// If it is set, a look that has made new datasets lets this improve the state on them.
  std::function<void(const std::vector<SpectralDataset>&, State&)> restart;

 private:
  struct Record {
    std::unique_ptr<NoiseData> data;
    std::string file;
    int captures = 0;
  };
  SpectralDatasets Gathered(const std::function<SpectralDatasets(NoiseData&)>& look) const;

  std::vector<Record> records_;
  std::shared_ptr<const SpectralDatasets> latest_;
  bool stale_ = true;
};

}  // namespace spu
