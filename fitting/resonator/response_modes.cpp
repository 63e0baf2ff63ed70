#include "fitting/resonator/response_modes.h"

#include "fitting/core/findings.h"
#include "fitting/data/traces/cables.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

constexpr Index kLeastPoints = 8;
/// A mode with under this share of another's height hardly counts beside it.
constexpr double kFaintMode = 0.05;

/// So many widths on each side of a mode.
Band Around(const Mode& mode, double widths) {
  const double factor = std::exp(std::asinh(widths / mode.quality));
  return {mode.hz / factor, mode.hz * factor};
}

/// Closes in on the main peak until the model explains it. Returns the peaks that are cut away.
std::vector<ResonatorPeak> Narrow(BandFit& best, const MeasuredResponse& whole,
                                  const Allowances& allowances) {
  std::vector<ResonatorPeak> peaks = best.Peaks();
  if (best.fit.shape.modes.empty()) return {};
  const Mode main = best.fit.shape.modes[0];
  for (const double widths : {10.0, 3.0}) {
    const Band band = Around(main, widths);
    const Vector& hz = whole.frequency_hz;
    const Index points = (hz.array() >= band.low_hz && hz.array() <= band.high_hz).count();
    if (!best.Misfit().Fails() || points < 2 * kLeastPoints || points >= best.data->layout.points)
      continue;
    BandFit narrower(whole.Within(band, {}), false, allowances);
    if (!narrower.Peaks().empty()) best = std::move(narrower);
  }
  std::erase_if(peaks, [&](const ResonatorPeak& peak) {
    return best.data->response.Seen().Contains(peak.resonance_hz.value);
  });
  return peaks;
}

}  // namespace

BandFit::BandFit(MeasuredResponse response, bool about_peaks, const Allowances& allowances)
    : data(std::make_shared<const ResponseColumns>(std::move(response))),
      fit(SearchModes(data)),
      about_peaks_(about_peaks) {
  const bool driven = data->response.leak.size() > 0;
  if (fit.shape.modes.empty()) return;
  const std::vector<OtherMode> others = driven ? TryStepped() : std::vector<OtherMode>();
  std::vector<double> strengths = Heights();
  const bool any_resonates = !Peaks().empty();
  for (size_t m = 0; m < strengths.size(); ++m) {
    if (any_resonates ? !Resonates(m) : IsClear(fit.Peak(m))) strengths[m] = 0;
  }
  std::optional<Unknown> cable;
  if (data->response.has_phase)
    cable = CableDelay(0, "cable", data->response.Seen().high_hz, allowances);
  fit = Settled(data, fit, MainMode(fit, strengths), cable, others);
}

/// Takes the drive as stepped if that is likelier. A smooth one may have needed further modes to
/// stand for the aliases, so the main one is also tried alone.
std::vector<OtherMode> BandFit::TryStepped() {
  const auto stepped = std::make_shared<ResponseColumns>(*data);
  stepped->stepped = true;
  std::vector<std::vector<Mode>> starts = {{fit.shape.modes[MainMode(fit, Heights())]}};
  if (fit.shape.modes.size() > 1) starts.push_back(fit.shape.modes);
  const ModalFit smooth = fit;
  const Mode of_smooth = starts[0][0];
  std::optional<ModalFit> best;
  for (const std::vector<Mode>& modes : starts) {
    for (const int background : {0, 1}) {
      ModalFit other = FitRoughly(stepped, {modes, background, {}});
      if (!best || other.score < best->score) best = std::move(other);
    }
  }
  // The errors allow for the reading that is not taken, by its chance of being right.
  const double chance = ChanceOfLogRatio(-std::abs(best.value().score - smooth.score));
  const auto nearness = [&](const Mode& mode) { return std::abs(mode.hz - of_smooth.hz); };
  if (!(best->score < smooth.score))
    return {{std::ranges::min(best->shape.modes, {}, nearness), chance}};
  fit = std::move(*best);
  data = stepped;
  return {{of_smooth, chance}};
}

ResponseColumns BandFit::OfEnds() const {
  ResponseColumns ends = *data;
  ends.response.drive.setZero();
  return ends;
}

Vector BandFit::Leaked() const {
  const ResponseColumns ends = OfEnds();
  Vector leaked = fit.Background(ends);
  for (size_t m = 0; m < fit.shape.modes.size(); ++m) leaked += fit.PartOf(ends, m);
  return leaked;
}

ComplexVector BandFit::Bare(const Vector& values) const {
  return Unstacked(values, data->layout).cwiseQuotient(data->Driven(fit.shape.delay_s.value_or(0)));
}

ComplexVector BandFit::OwnPart(size_t mode) const {
  return Bare(fit.PartOf(*data, mode) - fit.PartOf(OfEnds(), mode));
}

std::vector<double> BandFit::Heights() const {
  std::vector<double> heights;
  for (size_t m = 0; m < fit.shape.modes.size(); ++m)
    heights.push_back(OwnPart(m).cwiseAbs().maxCoeff() *
                      (data->response.Seen().Contains(fit.shape.modes[m].hz) ? 1 : 1e-3));
  return heights;
}

bool BandFit::Resonates(size_t mode) const {
  // No ripple moves a response by this share of its level.
  constexpr double kBeyondRipple = 0.4;
  // A fainter mode must stand this far above what is left at its scale. Where that is smooth, the
  // mode may be only the highest of its bumps.
  const double above_rest = fit.noise.Correlated() ? 12 : 4;
  // What is too small to fail any fit is ripple too, unless it is this sharp.
  constexpr double kSharpQ = 30;
  // Modes are alike if their widths and their heights are within this factor.
  constexpr double kAlike = 4;
  const std::vector<Mode>& modes = fit.shape.modes;
  const Mode& own = modes[mode];
  const Band seen = data->response.Seen(), near = Around(own, 1), top = Around(own, 0.5);
  if (!IsClear(fit.Peak(mode)) || !seen.Contains(own.hz)) return false;
  if (about_peaks_ && kAlike * own.WidthHz() > seen.high_hz - seen.low_hz) return false;
  const std::vector<double> heights = Heights();
  ComplexVector curve = Bare(fit.model - Leaked());
  int alike = 0;
  for (size_t m = 0; m < modes.size(); ++m) {
    const double apart = std::abs(modes[m].hz - own.hz) / own.WidthHz(),
                 narrower = own.WidthHz() / modes[m].WidthHz();
    // A faint, broad mode beneath a peak only bends that peak's skirts.
    if (heights[mode] < kFaintMode * heights[m] && narrower > 1 && apart < 1) return false;
    if (narrower > kAlike) curve -= OwnPart(m);
    if (m != mode && narrower <= kAlike && narrower * kAlike > 1 && apart < kAlike &&
        kAlike * heights[m] > heights[mode])
      ++alike;
  }
  // Broad modes may be large and cancel, so a mode counts only by how far the response itself
  // moves.
  const Vector& hz = data->response.frequency_hz;
  const auto place = [&](double at) {
    return std::min<Index>(std::ranges::lower_bound(hz, at) - hz.begin(), hz.size() - 1);
  };
  const Index first = std::max<Index>(0, place(near.low_hz) - 1),
              count = place(near.high_hz) + 1 - first;
  const double moved = std::min(
      heights[mode], (curve.segment(first, count).array() - curve[place(own.hz)]).abs().maxCoeff());
  const double level = curve.segment(first, count).cwiseAbs().maxCoeff();
  if (moved >
      (data->response.has_phase ? kBeyondRipple : kBeyondRipple * (2 - kBeyondRipple)) * level)
    return true;
  if (moved < policy::kNegligibleResponseMisfit * level && own.quality < kSharpQ) return false;
  const ComplexVector left = Bare(fit.residuals);
  const Index width = std::max<Index>(1, count / 2);
  Vector means(hz.size() / width);
  for (Index i = 0; i < means.size(); ++i)
    means[i] = std::abs(left.segment(i * width, width).mean());
  return alike < 2 && seen.Contains(top.low_hz) && seen.Contains(top.high_hz) &&
         moved > above_rest * Median(means);
}

std::vector<ResonatorPeak> BandFit::Peaks() const {
  std::vector<ResonatorPeak> peaks;
  for (size_t m = 0; m < fit.shape.modes.size(); ++m) {
    if (Resonates(m)) peaks.push_back(fit.Peak(m));
  }
  return peaks;
}

bool BandFit::IsOverdamped() const {
  const auto height = [&](size_t m) { return OwnPart(m).cwiseAbs().maxCoeff(); };
  bool alone = !fit.shape.modes.empty() && fit.shape.modes[0].quality < 0.5;
  for (size_t m = 1; m < fit.shape.modes.size(); ++m) alone &= height(m) < kFaintMode * height(0);
  return alone;
}

FittedTrace BandFit::Shown() const {
  FittedTrace trace = data->response.Shown(0, fit.model, Leaked(), fit.noise);
  trace.delay_s = fit.shape.delay_s.value_or(0);
  return trace.has_phase ? trace : Raised(trace, 0.5);
}

FittedTrace Raised(FittedTrace trace, double power) {
  trace.sigma.array() *= std::abs(power) * trace.model.array().abs().pow(power - 1);
  for (ComplexVector* values : {&trace.measured, &trace.model})
    *values = values->array().pow(power);
  trace.delay_s *= power;
  return trace;
}

ResponseModes FindModes(const MeasuredResponse& response, const std::vector<Band>& bands,
                        bool may_narrow, const Allowances& allowances) {
  std::optional<ResponseModes> found;
  std::vector<ResonatorPeak> peaks;
  bool rough = false;
  double plainest = 0;
  for (const Band& band : bands.empty() ? std::vector{response.Seen()} : bands) {
    const MeasuredResponse part = response.Within(band, {});
    BandFit one(part, 2 * part.frequency_hz.size() < response.frequency_hz.size(), allowances);
    const std::vector<ResonatorPeak> cut = may_narrow ? Narrow(one, part, allowances)
                                                      : std::vector<ResonatorPeak>(),
                                     own = one.Peaks();
    std::vector<ResonatorPeak> listed = own;
    listed.insert(listed.end(), cut.begin(), cut.end());
    for (const ResonatorPeak& peak : listed) {
      const auto same = [&](const ResonatorPeak& other) {
        const double width = peak.resonance_hz.value / peak.quality_factor.value,
                     ratio = other.quality_factor.value / peak.quality_factor.value;
        return std::abs(other.resonance_hz.value - peak.resonance_hz.value) < width / 4 &&
               ratio > 0.5 && ratio < 2;
      };
      if (std::ranges::none_of(peaks, same)) peaks.push_back(peak);
    }
    rough |= !cut.empty();
    const double height = own.empty() ? 0 : one.Heights()[0];
    // The whole band may show a peak again that has had a band of its own.
    if (!found || height > 1.1 * plainest) found = ResponseModes{std::move(one)};
    plainest = std::max(plainest, height);
  }
  if (peaks.empty() && !bands.empty() &&
      bands.back().high_hz - bands.back().low_hz < response.Seen().high_hz - response.Seen().low_hz)
    return FindModes(response, {}, false, allowances);
  return {std::move(found.value().main), peaks, rough};
}

void TakeModes(const ResponseModes& modes, Index points, ResonatorEvidence& evidence) {
  const BandFit& main = modes.main;
  ResonatorFit& result = evidence.fit;
  const Band seen = evidence.seen = main.data->response.Seen();
  result.traces = {main.Shown()};
  if (main.fit.shape.modes.empty()) return;
  result.peaks = modes.peaks;
  if (main.data->layout.points < points)
    result.findings.push_back(
        {modes.rough ? finding::kSeveralPeaks : finding::kChosen, "",
         fmt::format(
             "the plainest peak is fitted from {} to {}; {}", FormatSi(seen.low_hz, "Hz", 6),
             FormatSi(seen.high_hz, "Hz", 6),
             modes.rough
                 ? "the model does not explain more, so the peaks outside that are only rough"
                 : "--band gives another band"),
         "", seen});
  evidence.likelihood = main.fit.likelihood;
  evidence.optimum = main.fit.optimum;
  const int delay = 2 * static_cast<int>(main.fit.shape.modes.size());
  if (main.data->response.has_phase && !evidence.optimum.unknowns[delay].Held())
    result.delay_s = evidence.optimum.Of("delay_s", delay);
  AddMisfit(main.Misfit(), "a part that is not linear, a drift, or cables that reflect", result);
}

bool IsTooShort(const MeasuredResponse& response, ResonatorEvidence& evidence) {
  if (response.frequency_hz.size() >= kLeastPoints) return false;
  evidence.doubt =
      fmt::format("the {} has {}, and a fit needs {}", response.leak.size() > 0 ? "drive" : "sweep",
                  Count(response.frequency_hz.size(), "point"), kLeastPoints);
  return true;
}

ResonatorEvidence ExamineDrive(const MeasuredResponse& whole, const ResonatorOptions& options) {
  const MeasuredResponse response = whole.Within(options.band, options.excluded);
  ResonatorEvidence evidence{.fit = {.response = "driven"},
                             .doubt = "a drive that does not reach across the resonance"};
  if (!IsTooShort(response, evidence))
    TakeModes(FindModes(response, {}, !options.band, Allowances(options.tolerances)),
              response.frequency_hz.size(), evidence);
  return evidence;
}

}  // namespace spu
