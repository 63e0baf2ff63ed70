#include <numbers>

#include "fitting/core/findings.h"
#include "fitting/core/goodness.h"
#include "fitting/data/spectra/line_search.h"
#include "fitting/data/spectra/set_aside.h"
#include "fitting/data/spectra/spectral_residuals.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/resonator/band_search.h"
#include "fitting/resonator/evidence.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

constexpr Index kLeastBins = 12;
/// Lines are looked for in segments this long, if the record allows.
constexpr int kLineSegment = 1 << 17;
/// A resonator must make a spectrum this much likelier than a flat one, as a logarithm.
constexpr double kLogRatioOverFlat = 15;

std::string Hertz(double hz) { return FormatSi(hz, "Hz", 5); }

/// One channel's spectrum. The dataset holds densities for an analyser, and levels for a waveform.
struct WholeSpectrum {
  SpectralDataset dataset;
  Observed observed;
  /// The length of a waveform.
  double seconds = 0;

  Vector Density(const SpectralDataset& of) const {
    return of.measured.transpose() *
           (observed.segment > 0 ? 2 / observed.sample_rate_hz.value() : 1);
  }
};

/// One try at a spectrum, with some lines set aside.
struct LineTrial {
  BandChoice choice;
  std::vector<SpectralLine> listed;

  const Mode& Main() const { return choice.fit.shape.peaks[0].mode; }
};

LineTrial Try(const WholeSpectrum& whole, const std::vector<Line>& lines,
              const ResonatorOptions& options, bool mend = false) {
  SpectralDataset dataset = whole.dataset;
  std::vector<SpectralLine> listed;
  SetLinesAside(lines, {""}, dataset, listed);
  if (std::ssize(dataset.bins) < kLeastBins) Refuse("the spectrum is little but tones");
  const NoiseSpectrum spectrum{whole.observed,  dataset.Frequencies(), whole.Density(dataset),
                               dataset.scatter, dataset.scatter_known, options.averages};
  const bool stated = options.current || options.voltage;
  return {ChooseBand(spectrum, stated ? std::optional(options.current) : std::nullopt,
                     !options.band, mend),
          listed};
}

/// Whether the lines that wander must wander further than they were taken to: the fit fails at the
/// edge of one, or several have a narrow peak there.
bool SpillsOver(const BandChoice& choice, const std::vector<Line>& lines) {
  const auto beside = [&](double hz, double width_hz) {
    return std::any_of(lines.begin(), lines.end(), [&](const Line& line) {
      const double extent = line.extent.high_hz - line.extent.low_hz;
      return line.wander_hz > 0 && width_hz < extent &&
             std::abs(hz - line.frequency_hz) < 2 * extent;
    });
  };
  const NoiseFit& fit = choice.fit;
  const Mode& main = fit.shape.peaks[0].mode;
  int peaks = beside(main.hz, main.WidthHz()) ? 1 : 0;
  for (const ResonatorPeak& peak : choice.others)
    peaks += beside(peak.resonance_hz.value, peak.resonance_hz.value / peak.quality_factor.value)
                 ? 1
                 : 0;
  return peaks > 1 ||
         (!fit.Passes() &&
          beside(fit.spectrum.frequency_hz[fit.test.band.first + fit.test.band.count / 2], 0));
}

/// A try that mends the lines: it adds the peaks that turn out to be spurs, and widens lines that
/// were taken too narrowly.
LineTrial TryWithoutSpurs(const WholeSpectrum& whole, std::vector<Line>& lines,
                          const ResonatorOptions& options) {
  constexpr int kRounds = 4;
  constexpr double kWidths = 2.5, kWider = 1.5, kMostOfHumHz = 22;
  LineTrial trial = Try(whole, lines, options, true);
  for (int round = 0; round < kRounds; ++round) {
    const bool widen = SpillsOver(trial.choice, lines);
    if (!widen && trial.choice.spurs.empty()) break;
    for (Line& line : lines) {
      if (!widen || line.wander_hz == 0) continue;
      const double half = kWider * (line.extent.high_hz - line.extent.low_hz) / 2;
      line.wander_hz = line.hum ? std::min(half, kMostOfHumHz) : half;
      line.extent = {line.frequency_hz - line.wander_hz, line.frequency_hz + line.wander_hz};
    }
    for (const SpectrumPeak& spur : trial.choice.spurs) {
      if (widen) break;
      const double hz = spur.mode.hz, wander = kWidths * spur.mode.WidthHz();
      lines.push_back({hz,
                       {hz - wander, hz + wander},
                       Vector::Constant(1, spur.height * spur.mode.WidthHz()),
                       Vector::Constant(1, 1 + spur.height / spur.beside),
                       wander});
    }
    trial = Try(whole, lines, options, round == 0);
  }
  return trial;
}

std::vector<Finding> MisfitOf(const NoiseFit& fit) {
  const WorstBand& band = fit.test.band;
  const Vector& hz = fit.spectrum.frequency_hz;
  Residuals residuals;
  residuals.channels = {{{},
                         SymptomOf(fit.test, {hz[band.first], hz[band.first + band.count - 1]},
                                   LikelyCause(band.count / 2, band.ratio))}};
  return FindingsIn({residuals});
}

/// A waveform's window is modelled, so its peak may be narrower than a bin, if the record lasts for
/// enough decays. An analyser's is not known.
void CheckResolution(const WholeSpectrum& whole, const Mode& mode, ResonatorEvidence& evidence) {
  constexpr double kLeastWidths = 3;
  constexpr Index kLeastBinsInside = 4;
  const Index inside =
      ((whole.dataset.Frequencies().array() - mode.hz).abs() < mode.WidthHz() / 2).count();
  if (whole.seconds > 0 ? mode.WidthHz() * whole.seconds > kLeastWidths
                        : inside >= kLeastBinsInside)
    return;
  if (!evidence.seen.Contains(mode.hz)) return;
  evidence.fit.findings.push_back(
      {finding::kMisfit, "",
       fmt::format("the peak at {} is too narrow for {}, so Q is unreliable", Hertz(mode.hz),
                   whole.seconds > 0
                       ? "so short a record"
                       : "a spectrum that has only " + Count(inside, "bin") + " within it"),
       whole.seconds > 0 ? "a tone, or a resonance that needs a longer record"
                         : "too coarse a spectrum, or a tone"});
}

void SayWhatWasChosen(const BandChoice& choice, const Band& whole, ResonatorFit& fit) {
  const Band band = choice.fit.spectrum.Whole();
  if (choice.moves_with_band) {
    fit.findings.push_back(
        {finding::kSmallMisfit, "",
         fmt::format("the values move with the band, so they are those of the peak's top, from {} "
                     "to {}, and their sigmas allow for the rest",
                     Hertz(band.low_hz), Hertz(band.high_hz)),
         "a loss or a drive that changes with frequency", band});
  } else if (choice.narrowed) {
    const bool whole_band = band.low_hz == whole.low_hz && band.high_hz == whole.high_hz;
    fit.findings.push_back(
        {finding::kChosen, "",
         fmt::format(
             "one resonator over a white floor does not explain the spectrum from {} to {}, "
             "so it is fitted {}with a sloping floor and gain; --band gives a band without "
             "them",
             Hertz(whole.low_hz), Hertz(whole.high_hz),
             whole_band ? ""
                        : fmt::format("from {} to {}, ", Hertz(band.low_hz), Hertz(band.high_hz))),
         "", band});
  }
  // One real pole has the same spectrum in either shape.
  if (choice.log_ratio && fit.quality_factor.sigma < fit.quality_factor.value / 2)
    fit.findings.push_back(
        {finding::kChosen, "",
         fmt::format("the peak is taken to have the shape of {}{}; --quantity says otherwise",
                     fit.current ? "an inductor's current, or a displacement" : "a voltage",
                     *choice.log_ratio > kClearShapeLogRatio
                         ? ", which is far the likelier"
                         : ", though the data can hardly tell")});
  if (choice.others.empty()) return;
  fit.findings.push_back(
      {finding::kSeveralPeaks, "",
       fmt::format("the spectrum has {} peaks, and the values are those of the most prominent; "
                   "--band picks one",
                   1 + choice.others.size())});
}

ResonatorEvidence EvidenceOf(const WholeSpectrum& whole, const LineTrial& trial,
                             const Allowances& allowances) {
  const NoiseFit& found = trial.choice.fit;
  ResonatorEvidence evidence{.doubt = "no peak in the band, or too few averages",
                             .seen = found.spectrum.Whole(),
                             .variance = 2};
  ResonatorFit& fit = evidence.fit;
  fit.frequency_hz = found.spectrum.frequency_hz;
  fit.measured = found.spectrum.density;
  fit.model = found.model;
  fit.whole_hz = whole.dataset.Frequencies();
  fit.whole_measured = whole.Density(whole.dataset);
  fit.current = found.shape.current;
  fit.aliased = whole.observed.sample_rate_hz.has_value();
  fit.averages = 1 / found.spectrum.scatter[0];
  fit.lines = trial.listed;
  fit.findings = MisfitOf(found);
  // A slope would take up a part of any misfit, and bend the values further without being its
  // cause.
  const Likelihood likelihood = found.WithAllowances(
      AnyFails(fit.findings) ? Allowances(std::map<std::string, double>{{"bench", 0}})
                             : allowances);
  evidence.optimum = FitClosedForms({likelihood}, found.others);
  fit.floor = evidence.optimum.Of("floor", [&](const Vector& values) {
    const NoiseShape shape = found.ShapeWithAllowances().At(values);
    return shape.floor + (shape.slopes ? shape.slopes->rise : 0);
  });
  fit.resonance_hz = evidence.optimum.Of("resonance_hz", 0);
  fit.quality_factor = evidence.optimum.Of("quality_factor", 1);
  fit.variance = evidence.optimum.Of("variance", 2);
  if (found.LogRatioOverFlat() < kLogRatioOverFlat) return evidence;
  evidence.likelihood = likelihood;
  evidence.narrowed = trial.choice.narrowed;
  SayWhatWasChosen(trial.choice, {fit.whole_hz.minCoeff(), fit.whole_hz.maxCoeff()}, fit);
  CheckResolution(whole, trial.Main(), evidence);
  fit.peaks = {{fit.resonance_hz, fit.quality_factor}};
  fit.peaks.insert(fit.peaks.end(), trial.choice.others.begin(), trial.choice.others.end());
  return evidence;
}

/// Fits a spectrum without its lines. A line that a resonance turns out to lie in is that
/// resonance's own top, and where nothing else is found the highest line may be, too. `lines` keeps
/// the others.
ResonatorEvidence ExamineAround(const WholeSpectrum& whole, std::vector<Line>& lines,
                                const ResonatorOptions& options) {
  std::optional<ResonatorEvidence> evidence;
  std::vector<Line> others = lines;
  try {
    evidence =
        EvidenceOf(whole, TryWithoutSpurs(whole, lines, options), Allowances(options.tolerances));
    others = lines;
    std::erase_if(others, [&](const Line& line) {
      const double extent = line.extent.high_hz - line.extent.low_hz;
      return std::any_of(evidence->fit.peaks.begin(), evidence->fit.peaks.end(),
                         [&](const auto& peak) {
                           const Mode mode{peak.resonance_hz.value, peak.quality_factor.value};
                           // Hum is surely there, so it is let in only if it hides the whole peak.
                           return mode.WidthHz() < (line.hum ? 0.3 : 2) * extent &&
                                  std::abs(mode.hz - line.frequency_hz) < extent;
                         });
    });
  } catch (const InputError&) {
    if (lines.empty()) throw;
  }
  const bool found = evidence && GivesValues(*evidence);
  const auto highest =
      std::max_element(others.begin(), others.end(), [](const Line& a, const Line& b) {
        return std::pair(!a.hum, a.prominence[0]) < std::pair(!b.hum, b.prominence[0]);
      });
  if (!found && others.size() == lines.size() && highest != others.end() &&
      !(evidence && highest->hum))
    others.erase(highest);
  if (others.size() < lines.size()) {
    if (!evidence) others.clear();
    ResonatorEvidence with_top =
        EvidenceOf(whole, Try(whole, others, options), Allowances(options.tolerances));
    if (!evidence || (GivesValues(with_top) && (found || !AnyFails(with_top.fit.findings)))) {
      lines = others;
      evidence = std::move(with_top);
    }
  }
  if (!lines.empty())
    evidence->doubt =
        "the only peaks are the lines that are listed, which are no wider than tones; a "
        "resonance as narrow as that needs a finer spectrum or a longer record";
  return *evidence;
}

/// Takes out the bins that the options leave out, and those that have no signal.
void ChooseBins(const ResonatorOptions& options, SpectralDataset& dataset) {
  const Band all{dataset.Hz(0), dataset.Hz(std::ssize(dataset.bins) - 1)};
  std::vector<bool> out;
  for (Index k = 0; k < std::ssize(dataset.bins); ++k) {
    const auto holds = [&](const Band& band) { return band.Contains(dataset.Hz(k)); };
    out.push_back(dataset.Hz(k) <= 0 || !(dataset.measured(0, k) > 0) ||
                  (options.band && !holds(*options.band)) ||
                  std::any_of(options.excluded.begin(), options.excluded.end(), holds));
  }
  dataset.Remove(out);
  if (std::ssize(dataset.bins) < kLeastBins) {
    Refuse(
        "the band holds {} frequencies with a signal, and a fit needs {}; the spectrum runs from "
        "{} to {}",
        dataset.bins.size(), kLeastBins, FormatSi(all.low_hz, "Hz"), FormatSi(all.high_hz, "Hz"));
  }
}

/// From the ratio of each bin to the median about it, so that no model is needed.
Vector FirstScatter(const Vector& density, std::optional<double> averages) {
  constexpr Index kAround = 41;
  constexpr double kFarthestSigmas = 4;
  const Index size = density.size(), width = std::min(kAround, size);
  const double limit = kFarthestSigmas * std::sqrt(RobustScatter(density));
  Vector ratios(size);
  for (Index k = 0; k < size; ++k)
    ratios[k] = std::clamp(
        density[k] /
            Median(density.segment(std::clamp<Index>(k - width / 2, 0, size - width), width)),
        1 - limit, 1 + limit);
  return EstimateScatter(ratios / ratios.mean(), averages);
}

ResonatorEvidence ExamineSpectrum(const Vector& frequency_hz, const Vector& density,
                                  std::optional<double> sample_rate_hz, ResonatorOptions options) {
  if (sample_rate_hz && frequency_hz.size() > 3) {
    // Taking off each segment's mean lowers the first bins, and the last is not doubled.
    options.excluded.push_back({0, frequency_hz[0] == 0 ? frequency_hz[1] : 0});
    options.excluded.push_back(
        {*sample_rate_hz * (0.5 - 1e-9), std::numeric_limits<double>::infinity()});
  }
  WholeSpectrum whole{SpectralDataset(), {sample_rate_hz}};
  SpectralDataset& dataset = whole.dataset;
  dataset.channels = {0};
  dataset.frequency_hz = frequency_hz;
  dataset.bins = Indices(static_cast<int>(density.size()));
  dataset.measured = density.transpose();
  dataset.scatter_known = false;
  ChooseBins(options, dataset);
  dataset.scatter = FirstScatter(dataset.measured.transpose(), options.averages);
  std::vector<Line> lines =
      FindEveryLine(dataset.Frequencies(), dataset.measured.transpose(), dataset.scatter[0], false);
  return ExamineAround(whole, lines, options);
}

bool ExplainsAll(const ResonatorEvidence& evidence) {
  return !AnyFails(evidence.fit.findings) && GivesValues(evidence) && !evidence.narrowed;
}

}  // namespace

ResonatorEvidence ExamineNoise(const Vector& frequency_hz, const Vector& density,
                               std::optional<double> sample_rate_hz,
                               const ResonatorOptions& options) {
  if (frequency_hz.size() != density.size() || density.size() == 0 || !density.allFinite() ||
      !frequency_hz.allFinite()) {
    Refuse("a spectrum needs one finite density for each frequency");
  }
  if (!std::is_sorted(frequency_hz.begin(), frequency_hz.end()))
    Refuse("the frequencies must rise");
  if (options.averages && !(*options.averages > 0))
    Refuse("the number of averages must be positive");
  ResonatorEvidence evidence = ExamineSpectrum(frequency_hz, density, sample_rate_hz, options);
  // A spectrum that starts at 0 Hz may well have been taken from samples, up to half their rate.
  if (sample_rate_hz || options.band || frequency_hz[0] > 0 || ExplainsAll(evidence))
    return evidence;
  const double likely_hz = 2 * frequency_hz.maxCoeff();
  ResonatorEvidence aliased = ExamineSpectrum(frequency_hz, density, likely_hz, options);
  if (!ExplainsAll(aliased)) return evidence;
  aliased.fit.findings.push_back(
      {finding::kChosen, "",
       fmt::format("the spectrum is taken as that of unfiltered samples at {}, as its aliases then "
                   "explain it",
                   FormatSi(likely_hz, "Hz", 6))});
  return aliased;
}

ResonatorEvidence ExamineNoise(const SampleStream& channel, int64_t samples, double sample_rate_hz,
                               const ResonatorOptions& options) {
  if (samples < 256) Refuse("there are {} samples, and a fit of noise needs 256", samples);
  const ChannelMoments moments = MeasureMoments(channel, samples)[0];
  if (moments.variance == 0) Refuse("the channel is constant");
  const auto spectrum_in = [&](int segment) {
    CaptureSpectra capture;
    capture.spectra =
        Welch(channel, sample_rate_hz, WelchEstimate::For(segment).Options({moments.mean}));
    return WholeSpectrum{MakeDataset(capture, {0}),
                         {sample_rate_hz, segment},
                         static_cast<double>(samples) / sample_rate_hz};
  };
  const auto segment_for = [&](double decay) { return WelchEstimate::SegmentFor(decay, samples); };
  const double band_hz =
      options.band ? std::max(options.band->high_hz - options.band->low_hz, 1e-9 * sample_rate_hz)
                   : sample_rate_hz / 2;
  const int coarsest = segment_for(std::max(std::min(static_cast<double>(samples) / 2000, 400.0),
                                            20 * sample_rate_hz / band_hz));
  const int finest = std::max(coarsest, segment_for(kLineSegment / 10.0));
  std::vector<Line> lines;
  const auto study_in = [&](int segment) {
    WholeSpectrum whole = spectrum_in(segment);
    if (segment >= finest)
      lines = FindEveryLine(whole.dataset.Frequencies(), whole.Density(whole.dataset),
                            whole.dataset.scatter[0], true);
    ChooseBins(options, whole.dataset);
    std::erase_if(lines,
                  [&](const Line& line) { return SpoiltBins(whole.dataset, {line})[0].empty(); });
    return ExamineAround(whole, lines, options);
  };
  ResonatorEvidence evidence = study_in(finest);
  // A plain spectrum is best seen in segments that are only some decays long. One that fixes
  // nothing may have its peak below the first bins.
  int segment = segment_for(static_cast<double>(samples));
  if (GivesValues(evidence)) {
    const Mode mode{evidence.optimum.values[0], evidence.optimum.values[1]};
    segment = std::max(coarsest, segment_for(std::max(mode.quality, 0.5 / mode.quality) *
                                             sample_rate_hz / (std::numbers::pi * mode.hz)));
  }
  const bool plain = lines.empty() && (options.band || ExplainsAll(evidence));
  if (segment > finest || (segment < finest && plain)) evidence = study_in(segment);
  if (const double share = moments.ClippedShare(samples); share > 0) {
    const std::string what = fmt::format("{} of the samples are clipped", FormatPercent(share));
    evidence.fit.findings.push_back({finding::kClipping, "", what, "", {}, share});
    if (share >= kHarmfulClipping)
      evidence.fit.findings.push_back({finding::kMisfit, "", what, "clipping", {}, share});
  }
  return evidence;
}

}  // namespace spu
