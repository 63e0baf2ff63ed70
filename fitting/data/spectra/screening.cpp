#include "fitting/data/spectra/screening.h"

#include <map>
#include <memory>

#include "fitting/core/findings.h"
#include "fitting/data/spectra/set_aside.h"
#include "fitting/data/spectra/spectral_residuals.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/parallel.h"
#include "spu/base/units.h"
#include "spu/readout/rounding.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

using Groups = std::vector<std::vector<int>>;

class CaptureScreen {
 public:
  CaptureScreen(const CaptureSpectra& capture, const System& system,
                const std::vector<Band>& excluded, const std::vector<Line>& lines, double captures)
      : capture_(capture),
        system_(system),
        instruments_(system.instruments),
        excluded_(excluded),
        lines_(lines),
        level_(policy::kFalseMisfit / captures / instruments_.ChannelCount()) {}

  /// `measure` takes the capture's spectra in a segment, within some groups or, given none, between
  /// all channels. Crosstalk is searched for unless it is known.
  Screened Run(const Eigen::ArrayXi& segments,
               const std::function<void(int, const Groups&)>& measure,
               std::optional<std::vector<Finding>>& crosstalk) {
    if (segments.maxCoeff() == 0) {
      Add(finding::kLeftOut, "", "has fewer than the 128 samples that a spectrum needs");
      return result_;
    }
    std::map<int, Groups> by_segment;
    for (const std::vector<int>& group : system_.Groups(capture_.setting)) {
      const std::vector<int> read = ThoseRead(capture_.channels, group);
      if (std::ssize(read) > limits::kFitGroupCells) {
        Refuse("capture {} couples {} cells at once, and a fit's limit is {}", capture_.index,
               read.size(), limits::kFitGroupCells);
      }
      if (!read.empty()) by_segment[segments(read).maxCoeff()].push_back(group);
    }
    for (const auto& [segment, groups] : by_segment) {
      // Only the longest segment resolves every group, as the test for crosstalk needs.
      measure(segment, !crosstalk && segment == by_segment.rbegin()->first ? Groups() : groups);
      for (const std::vector<int>& group : groups) AddGroup(group);
    }
    std::vector<SpectralDataset>& datasets = result_.datasets;
    std::ranges::sort(datasets, {}, &SpectralDataset::channels);
    if (!crosstalk) {
      crosstalk.emplace();
      for (size_t i = 0; i < datasets.size(); ++i) {
        for (size_t j = 0; j < i; ++j) {
          if (const auto found = FindCrosstalk(datasets[j].channels, datasets[i].channels))
            crosstalk->push_back(*found);
        }
      }
    }
    result_.findings.insert(result_.findings.end(), crosstalk->begin(), crosstalk->end());
    return std::move(result_);
  }

 private:
  void AddGroup(const std::vector<int>& group) {
    SpectralDataset dataset = MakeDataset(capture_, group, excluded_);
    const std::vector<int> cells = dataset.channels;
    if (dataset.bins.size() < 4)
      Refuse("the excluded bands leave fewer than 4 frequencies of capture {}", capture_.index);
    if (!dataset.Driven() || !Audible(cells) || SharesRounding(dataset)) return;
    SetLinesAside(lines_, instruments_.names, dataset, result_.lines);
    for (const int cell : cells) {
      CheckClipping(instruments_, capture_.index, cell, capture_.moments[cell], capture_.samples,
                    result_.findings);
      CheckDrift(cell);
    }
    result_.datasets.push_back(DiscountedForRounding(std::move(dataset), capture_));
  }

  void Add(const std::string& kind, const std::string& part, const std::string& what,
           const std::string& cause = "", std::optional<double> size = {}) {
    result_.findings.push_back(
        {kind, part, fmt::format("capture {} {}", capture_.index, what), cause, {}, size});
  }

  bool SharesRounding(const SpectralDataset& dataset) {
    if (instruments_.volts_per_code == 0) return false;
    Vector per_volt(dataset.Size());
    for (Index i = 0; i < dataset.Size(); ++i)
      per_volt[i] =
          1 / std::min(instruments_.volts_per_code, capture_.moments[dataset.channels[i]].step);
    const Matrix codes = per_volt.asDiagonal() * Unpack(dataset.measured.rowwise().mean()).real() *
                         per_volt.asDiagonal();
    const auto pair = RoundedAlike(codes - Matrix::Identity(dataset.Size(), dataset.Size()) / 12,
                                   kSimpleRatio, kFaintestCodes);
    if (pair) {
      Add(finding::kLeftOut, instruments_.names[dataset.channels[pair->first]],
          fmt::format("follows {} to within half a code, so their group is left out there",
                      instruments_.names[dataset.channels[pair->second]]));
    }
    return pair.has_value();
  }

  bool Audible(const std::vector<int>& cells) {
    const double faintest = kFaintestCodes * instruments_.volts_per_code;
    return std::all_of(cells.begin(), cells.end(), [&](int cell) {
      const ChannelMoments& moments = capture_.moments[cell];
      // A scope's capture may be finer than the board's own ADC.
      if (moments.variance > std::pow(std::min(faintest, kFaintestCodes * moments.step), 2))
        return true;
      constexpr double kLeastDrive = 0.1;
      if (system_.DriveLevel(capture_.setting, cell) >= kLeastDrive) {
        Add(finding::kSilent, instruments_.names[cell], "drives it, but shows next to no signal",
            system_.causes.of_silence);
      } else {
        Add(finding::kLeftOut, instruments_.names[cell],
            "has less than half a code of signal with the noise turned down, so its group is left "
            "out there");
      }
      return false;
    });
  }

  void CheckDrift(int cell) {
    const ChannelMoments& moments = capture_.moments[cell];
    const Spectra& spectra = capture_.spectra;
    const auto stretches = std::ssize(moments.stretch_means);
    const double length = static_cast<double>(capture_.samples) / static_cast<double>(stretches);
    if (length < 8 * spectra.segment || instruments_.wanders) return;
    const Vector level =
        spectra.power.col(ColumnOf(capture_.channels, cell)).segment(1, spectra.segment / 2 - 1) *
        (spectra.sample_rate_hz / 2);
    const auto test = [&](const std::vector<double>& values, double variance, double unit,
                          double matters, std::string_view what) {
      const Eigen::Map<const Vector> all(values.data(), stretches);
      const double squares = (all.array() - all.mean()).square().sum(),
                   size = (all.maxCoeff() - all.minCoeff()) / unit;
      // The margin covers the skew of a variance, and the error of `variance` itself.
      if (ChiSquaredTail(squares / (1.3 * variance), static_cast<double>(stretches - 1)) >
          level_ / 2)
        return;
      Add(size > matters ? finding::kMisfit : finding::kSmallMisfit, instruments_.names[cell],
          fmt::format(fmt::runtime(what), FormatPercent(size)), "drift", size);
    };
    test(moments.stretch_variances, 2 * level.cwiseAbs2().mean() / length, moments.variance, 0.05,
         "has a variance that moves by {} along it");
    // Hum that is slower than a stretch moves its mean too, but is set aside.
    const auto slow = [&](const Line& line) {
      return line.frequency_hz * length < 16 * spectra.sample_rate_hz || line.extent.low_hz == 0;
    };
    if (std::any_of(lines_.begin(), lines_.end(), slow)) return;
    test(moments.stretch_means, level.head(3).maxCoeff() / length, std::sqrt(moments.variance),
         0.25, "has an offset that moves by {} of the rms along it");
  }

  std::optional<Finding> FindCrosstalk(const std::vector<int>& some,
                                       const std::vector<int>& others) const {
    // A leak of up to this share of the louder channel is the readout's, which fits allow for.
    constexpr double kMostCrosstalk = 0.01;
    SquareSum worst;
    double leak = 0;
    std::pair<int, int> pair;
    for (const int a : some) {
      for (const int b : others) {
        SpectralDataset dataset = MakeDataset(capture_, {a, b}, excluded_);
        LeaveOutLines(lines_, dataset);
        if (dataset.bins.empty()) continue;
        const Eigen::RowVectorXd scale = dataset.measured.row(0)
                                             .cwiseProduct(dataset.measured.row(3))
                                             .cwiseSqrt()
                                             .cwiseInverse();
        const SquareSum sum(dataset.measured.middleRows(1, 2) * scale.asDiagonal(), dataset.scatter,
                            2);
        if (sum.Reduced() > worst.Reduced()) {
          worst = sum;
          const Vector totals = dataset.measured.rowwise().sum();
          leak = sum.Excess() *
                 std::sqrt(std::min(totals[0], totals[3]) / std::max(totals[0], totals[3]));
          pair = std::minmax(a, b);
        }
      }
    }
    if (worst.PValue() > 2 * level_ / instruments_.ChannelCount()) return std::nullopt;
    return Finding{
        leak > kMostCrosstalk && worst.Excess() > 4 * policy::kNegligibleMisfit
            ? finding::kMisfit
            : finding::kSmallMisfit,
        fmt::format("coupler{}-{}", pair.first, pair.second),
        fmt::format("capture {} has a coherence of {} between cells that no closed coupler joins",
                    capture_.index, FormatPercent(worst.Excess())),
        "a stuck coupler (spu diagnose tells), crosstalk, or a spur on both",
        {},
        worst.Excess()};
  }

  const CaptureSpectra& capture_;
  const System& system_;
  const Instruments& instruments_;
  const std::vector<Band>& excluded_;
  const std::vector<Line>& lines_;
  double level_;
  Screened result_;
};

/// The samples after which one channel of a capture repeats itself, or 0.
int64_t FindPeriod(const Capture& capture, int channel) {
  constexpr Index kMost = 1 << 18, kPattern = 2048;
  const Index size = std::min<Index>(capture.samples, kMost);
  if (size < 4 * kPattern) return 0;
  Vector values = FirstVolts(ChannelOf(capture.stream, channel), size).transpose();
  values.array() -= values.mean();
  const auto pattern = values.head(kPattern);
  const double energy = pattern.squaredNorm();
  const auto repeats = [&](Index lag) {
    return values.segment(lag, kPattern).dot(pattern) > 0.9 * energy;
  };
  // A tone, or a sharp resonance, matches itself at every cycle; noise does so only at its period.
  for (Index lag = 8; lag < kPattern; ++lag) {
    if (repeats(lag)) return 0;
  }
  for (Index lag = kPattern; lag + kPattern <= size; ++lag) {
    // Nearly every lag is ruled out by its first few samples.
    constexpr Index kAtOnce = 32;
    double allowed = 0.05 * energy;
    for (Index done = 0; done < kPattern && allowed > 0; done += kAtOnce)
      allowed -=
          (values.segment<kAtOnce>(lag + done) - values.segment<kAtOnce>(done)).squaredNorm();
    if (allowed > 0 && repeats(lag)) return lag;
  }
  return 0;
}

/// The longest capture's period, as the device states it or as the samples show it.
int64_t CheckPeriod(const Run& run, const System& system, std::vector<Finding>& findings) {
  const Instruments& instruments = system.instruments;
  const Capture& longest =
      *std::max_element(run.captures.begin(), run.captures.end(),
                        [](const Capture& a, const Capture& b) { return a.samples < b.samples; });
  // The channel that is driven hardest shows it best.
  const std::vector<int> read =
      longest.channels.empty() ? Indices(instruments.ChannelCount()) : longest.channels;
  const int loudest = std::ranges::max(
      read, {}, [&](int channel) { return system.DriveLevel(longest.setting, channel); });
  const int64_t period = instruments.has_chips ? instruments.period_samples
                                               : FindPeriod(longest, PositionOf(read, loudest));
  if (period == 0 || longest.samples <= period + period / 100) return 0;
  findings.push_back(
      {finding::kPeriodic, "",
       fmt::format(
           "the noise repeats every {} samples ({}), so longer captures add almost nothing, "
           "and the error bars count one period of each{}",
           period, FormatSi(static_cast<double>(period) / run.sample_rate_hz, "s", 3),
           instruments.has_chips
               ? ""
               : "; the device has no noise_source to say so, and without it values are biased")});
  return period;
}

}  // namespace

std::vector<Finding> Condensed(const std::vector<Finding>& findings) {
  std::map<std::tuple<std::string, std::string, std::string>, std::pair<Finding, int>> kept;
  for (const Finding& finding : findings) {
    auto& entry =
        kept.try_emplace({finding.kind, finding.part, finding.cause}, finding, 0).first->second;
    if (finding.size > entry.first.size) entry.first = finding;
    ++entry.second;
  }
  std::vector<Finding> condensed;
  for (const auto& entry : kept) {
    condensed.push_back(entry.second.first);
    if (entry.second.second > 1)
      condensed.back().message += fmt::format(" (and {} more like it)", entry.second.second - 1);
  }
  return condensed;
}

void CheckClipping(const Instruments& instruments, int capture, int channel,
                   const ChannelMoments& moments, int64_t samples, std::vector<Finding>& findings) {
  const double share = moments.ClippedShare(samples);
  // Chips are bounded, so their signal ends as bluntly as a clipped one, but short of the rails.
  const bool blunt = instruments.has_chips &&
                     std::max(moments.highest, -moments.lowest) < 0.49 * instruments.full_scale_v;
  if (share == 0 || blunt) return;
  const std::string part = instruments.names[channel],
                    what = fmt::format("capture {} clips in {} of its samples", capture,
                                       FormatPercent(share));
  findings.push_back({finding::kClipping, part, what + "; lower the noise level", "", {}, share});
  if (share > kHarmfulClipping)
    findings.push_back({finding::kMisfit, part, what, "clipping", {}, share});
}

Screener::Screener(const Run& run, std::shared_ptr<const System> system, std::vector<Band> excluded,
                   int threads)
    : run_(run),
      system_(std::move(system)),
      excluded_(std::move(excluded)),
      threads_(threads),
      period_(CheckPeriod(run, *system_, of_period_)),
      crosstalk_(run.captures.size()) {
  for (const double spur_hz : system_->instruments.spurs_hz) {
    const double hz = std::abs(std::remainder(spur_hz, run.sample_rate_hz));
    excluded_.push_back({hz, hz});
  }
}

Screened Screener::Screen(const Eigen::ArrayXXi& segments,
                          const std::vector<std::vector<Line>>& lines, bool crosstalk_as_before) {
  const Instruments& instruments = system_->instruments;
  Screened all{{}, of_period_, std::vector<double>(instruments.ChannelCount())};
  std::vector<double> totals(instruments.ChannelCount(), 1e-300);
  for (const Capture& capture : run_.captures) {
    for (const int channel : ThoseRead(capture.channels, Indices(instruments.ChannelCount())))
      totals[channel] += capture.left_out ? 0 : static_cast<double>(capture.samples);
  }
  std::vector<Screened> each(run_.captures.size());
  ParallelFor(std::ssize(each), threads_, [&](int64_t index) {
    if (run_.captures[index].left_out) return;
    CaptureSpectra capture = MeasureCapture(run_, static_cast<int>(index), instruments, 0);
    const auto samples = static_cast<double>(capture.samples);
    if (period_ > 0) capture.fresh_share = std::min(1.0, static_cast<double>(period_) / samples);
    const std::vector<Line> own = lines.empty() ? std::vector<Line>() : lines[index];
    auto crosstalk = crosstalk_as_before && own.empty() ? crosstalk_[index] : std::nullopt;
    const auto measure = [&](int segment, const Groups& groups) {
      MeasureSpectra(run_, instruments, segment, groups, capture);
    };
    each[index] = CaptureScreen(capture, *system_, excluded_, own, static_cast<double>(each.size()))
                      .Run(segments.row(index), measure, crosstalk);
    if (own.empty()) crosstalk_[index] = std::move(crosstalk);
    for (size_t channel = 0; channel < totals.size(); ++channel)
      each[index].offsets.push_back(capture.moments[channel].mean * samples / totals[channel]);
  });
  for (Screened& one : each) {
    std::move(one.datasets.begin(), one.datasets.end(), std::back_inserter(all.datasets));
    all.findings.insert(all.findings.end(), one.findings.begin(), one.findings.end());
    for (const SpectralLine& line : one.lines) ListLine(line, all.lines);
    for (size_t cell = 0; cell < one.offsets.size(); ++cell) all.offsets[cell] += one.offsets[cell];
  }
  all.findings = Condensed(all.findings);
  return all;
}

}  // namespace spu
