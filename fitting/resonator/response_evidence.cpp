#include "fitting/core/findings.h"
#include "fitting/core/statistics.h"
#include "fitting/data/traces/cables.h"
#include "fitting/resonator/modal_search.h"
#include "fitting/resonator/one_port.h"
#include "spu/base/error.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

#include <memory>

namespace spu {
namespace {

constexpr Index kLeastPoints = 8;
constexpr const char* kMisfitCause = "a part that is not linear, a drift, or cables that reflect";

/// H = e^(−jω delay) · (Σ over modes of (a + b s) / (s² + s / Q + 1) + a complex polynomial), with
/// s = jf / resonance. The polynomial is the leakage beside the resonator, and the tails of modes
/// that lie outside the band.
class ResponseData : public ModalData {
 public:
  explicit ResponseData(MeasuredResponse measured) : response(std::move(measured)) {
    const Vector& hz = response.frequency_hz;
    layout = response.Layout();
    values = Stacked(response.values);
    most_background = 5;
    centre_hz_ = (hz[0] + hz[hz.size() - 1]) / 2;
    reach_hz_ = std::max(centre_hz_ - hz[0], 1e-15 * centre_hz_);
    // In a narrow band the phase at the centre is free anyway, and would only couple to the delay.
    pivot_hz_ = reach_hz_ < centre_hz_ / 4 ? centre_hz_ : 0;
    delay_unit_s = 1 / (kTwoPi * (hz[hz.size() - 1] - pivot_hz_));
    delays_s = LikelyDelays();
  }

  Matrix ModeColumns(const Mode& mode, double delay_s) const override {
    const bool leaks = response.leak.size() > 0;
    const ComplexVector driven = Driven(delay_s);
    ComplexMatrix columns(layout.points, leaks ? 4 : 2);
    const double omega = leaks ? kTwoPi * mode.hz / response.sample_rate_hz : 0;
    const Complex first = std::exp(omega * mode.Poles().first),
                  second = std::exp(omega * mode.Poles().second);
    for (Index k = 0; k < layout.points; ++k) {
      const double hz = response.frequency_hz[k], x = hz / mode.hz;
      columns(k, 0) = driven[k] / Complex((1 - x) * (1 + x), x / mode.quality);
      columns(k, 1) = columns(k, 0) * Complex(0, x);
      if (!leaks) continue;
      // What rings on is a sum over samples, so it has the poles of the sampled mode.
      const Complex back = std::polar(1.0, -kTwoPi * hz / response.sample_rate_hz);
      columns(k, 2) = response.leak[k] / ((1.0 - first * back) * (1.0 - second * back));
      columns(k, 3) = columns(k, 2) * (1.0 - back);
      if (!stepped) continue;
      columns(k, 0) =
          omega * omega * driven[k] * back / ((1.0 - first * back) * (1.0 - second * back));
      columns(k, 1) = columns(k, 0) * (1.0 - back) / omega;
    }
    return Real(columns);
  }

  Matrix BackgroundColumns(int terms, double delay_s) const override {
    const Eigen::ArrayXd across = (response.frequency_hz.array() - centre_hz_) / reach_hz_;
    const bool leaks = response.leak.size() > 0;
    ComplexMatrix columns(layout.points, 2 * terms + (leaks ? 2 : 0));
    ComplexVector term = Driven(delay_s);
    for (Index i = 0; i < terms; ++i, term.array() *= across)
      columns.middleCols(2 * i, 2) << term, term * Complex(0, 1);
    // The ends leak through the delay and the background too.
    if (leaks) columns.rightCols(2) << response.leak, response.leak * Complex(0, 1);
    return Real(columns);
  }

  Vector NoiseGain(const Vector& model) const override { return response.NoiseGain(model); }

  /// At each scale, where the residuals move fastest round their circle. Broad modes are tried on a
  /// grid.
  std::vector<Mode> Candidates(const Vector& residuals, double delay_s) const override {
    const Vector& hz = response.frequency_hz;
    const ComplexVector driven = Driven(delay_s), left = Unstacked(residuals, layout);
    ComplexVector sums = ComplexVector::Zero(layout.points + 1);
    Vector powers = Vector::Zero(layout.points + 1);
    for (Index k = 0; k < layout.points; ++k) {
      sums[k + 1] = sums[k] + std::conj(driven[k]) * left[k];
      powers[k + 1] = powers[k] + std::norm(driven[k]);
    }
    std::vector<Mode> modes;
    for (Index width = 1; 2 * width < layout.points; width *= 2) {
      Index best = width;
      double most = 0;
      for (Index k = width; k + width <= layout.points; ++k) {
        const double below = powers[k] - powers[k - width], above = powers[k + width] - powers[k];
        const double moved =
            std::norm((sums[k + width] - sums[k]) / above - (sums[k] - sums[k - width]) / below) /
            (1 / below + 1 / above);
        if (moved > most) {
          most = moved;
          best = k;
        }
      }
      const double at = (hz[best - 1] + hz[best]) / 2,
                   span = hz[best + width - 1] - hz[best - width] + 1e-15 * at;
      modes.insert(modes.end(), {{at, at / span}, {at, 2.5 * at / span}});
    }
    for (double at = hz[layout.points - 1]; pivot_hz_ == 0 && at > hz[0]; at /= 3)
      modes.insert(modes.end(), {{at, 0.2}, {at, 1}});
    return modes;
  }

  MeasuredResponse response;
  /// Whether the drive steps or bends just at its samples, as that of a DAC on the ADC's clock
  /// does. The response then has the poles of the sampled modes, and their aliases with them.
  bool stepped = false;

 private:
  static Matrix Real(const ComplexMatrix& columns) {
    return Stacked(columns).reshaped(2 * columns.rows(), columns.cols());
  }

  ComplexVector Driven(double delay_s) const {
    if (delay_s == 0) return response.drive.cast<Complex>();
    return response.drive.binaryExpr(response.frequency_hz, [&](double size, double hz) {
      return std::polar(size, -kTwoPi * (hz - pivot_hz_) * delay_s);
    });
  }

  /// Away from its resonances, a response's phase falls with the delay alone. So that is about the
  /// median slope, or the slope at the band's ends.
  std::vector<double> LikelyDelays() const {
    const Index points = layout.points, apart = std::max<Index>(1, points / 100);
    Vector slopes(points - apart);
    for (Index k = 0; k < slopes.size(); ++k) {
      // Summing small steps allows for any number of turns.
      double turned = 0;
      for (Index i = k; i < k + apart; ++i)
        turned += std::arg(response.values(i + 1, 0) * std::conj(response.values(i, 0)));
      slopes[k] = -turned /
                  (kTwoPi * (response.frequency_hz[k + apart] - response.frequency_hz[k]) + 1e-300);
    }
    const Index edge = std::max<Index>(1, slopes.size() / 8);
    std::vector<double> delays;
    for (const double delay_s :
         {Median(slopes), (Median(slopes.head(edge)) + Median(slopes.tail(edge))) / 2}) {
      if (std::abs(delay_s - (delays.empty() ? 0 : delays[0])) > 0.1 * delay_unit_s)
        delays.push_back(delay_s);
    }
    return delays;
  }

  double centre_hz_ = 0, reach_hz_ = 0, pivot_hz_ = 0;
};

/// The modes of a response within one band.
struct BandFit {
  std::shared_ptr<const ResponseData> data;
  ModalFit fit;

  BandFit(MeasuredResponse response, const Allowances& allowances)
      : data(std::make_shared<const ResponseData>(std::move(response))), fit(SearchModes(data)) {
    if (fit.shape.modes.empty()) return;
    const std::vector<OtherMode> others =
        data->response.leak.size() > 0 ? TryStepped() : std::vector<OtherMode>();
    fit = Settled(data, fit, MainMode(fit, Heights()),
                  CableDelay(0, "cable", Seen().high_hz, allowances), others);
  }

  /// Takes the drive as stepped if that is likelier. A smooth one may have needed further modes to
  /// stand for the aliases, so the main one is also tried alone.
  std::vector<OtherMode> TryStepped() {
    const auto stepped = std::make_shared<ResponseData>(*data);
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

  /// Of each mode's own peak. One that lies outside the band only stands for its tail.
  std::vector<double> Heights() const {
    std::vector<double> heights;
    const ResponseData ends = OfEnds();
    for (size_t m = 0; m < fit.shape.modes.size(); ++m) {
      const ComplexVector own = Unstacked(fit.PartOf(*data, m) - fit.PartOf(ends, m), data->layout);
      heights.push_back(own.cwiseAbs().cwiseQuotient(data->response.drive).maxCoeff() *
                        (Seen().Contains(fit.shape.modes[m].hz) ? 1 : 1e-3));
    }
    return heights;
  }

  Band Seen() const {
    return {data->response.frequency_hz.minCoeff(), data->response.frequency_hz.maxCoeff()};
  }
  TraceMisfit Misfit() const { return {data->layout, fit.residuals, fit.model, fit.noise}; }

  /// Data whose columns have only the part that leaks from the record's ends.
  ResponseData OfEnds() const {
    ResponseData ends = *data;
    ends.response.drive.setZero();
    return ends;
  }

  FittedTrace Shown() const {
    const ResponseData ends = OfEnds();
    Vector leaked = fit.Background(ends);
    for (size_t m = 0; m < fit.shape.modes.size(); ++m) leaked += fit.PartOf(ends, m);
    return data->response.Shown(0, fit.model, leaked, fit.noise);
  }

  std::vector<ResonatorPeak> Peaks() const {
    // A faint, broad mode beneath a peak only bends that peak's skirts.
    constexpr double kFaint = 0.05;
    const std::vector<Mode>& modes = fit.shape.modes;
    const std::vector<double> heights = Heights();
    std::vector<ResonatorPeak> peaks;
    for (size_t m = 0; m < modes.size(); ++m) {
      bool beneath = false;
      for (size_t other = 0; other < modes.size(); ++other)
        beneath |= heights[m] < kFaint * heights[other] &&
                   modes[m].quality < modes[other].quality &&
                   std::abs(modes[m].hz - modes[other].hz) < modes[m].WidthHz();
      if (!beneath && IsClear(fit.Peak(m)) && Seen().Contains(modes[m].hz))
        peaks.push_back(fit.Peak(m));
    }
    return peaks;
  }
};

/// Closes in on the main peak until the model explains it. Returns the peaks that are cut away.
std::vector<ResonatorPeak> Narrow(BandFit& best, const Allowances& allowances) {
  std::vector<ResonatorPeak> peaks = best.Peaks();
  const BandFit whole = best;
  const Mode main = best.fit.shape.modes[0];
  for (const double widths : {10.0, 3.0}) {
    const double factor = std::exp(std::asinh(widths / main.quality));
    const Band band{main.hz / factor, main.hz * factor};
    const Vector& hz = whole.data->response.frequency_hz;
    const Index points = (hz.array() >= band.low_hz && hz.array() <= band.high_hz).count();
    if (!best.Misfit().Fails() || points < 2 * kLeastPoints || points == hz.size()) continue;
    BandFit narrower(whole.data->response.Within(band, {}), allowances);
    if (!narrower.Peaks().empty()) best = std::move(narrower);
  }
  std::erase_if(peaks, [&](const ResonatorPeak& peak) {
    return best.Seen().Contains(peak.resonance_hz.value);
  });
  return peaks;
}

/// Takes L, R and C in place of the modes, if they explain a one-port.
bool TakeLumped(const BandFit& modal, const OnePort& port, const Allowances& allowances,
                ResonatorEvidence& evidence) {
  const MeasuredResponse& sweep = modal.data->response;
  std::optional<LumpedFit> lumped = FitLumped(sweep, port, modal.fit.shape.delay_s);
  if (lumped) lumped = UnlessFails([&] { return WithBudget(*lumped, sweep, port, allowances); });
  if (!lumped) return false;
  const TraceMisfit misfit(sweep.Layout(), lumped->residuals, lumped->model, lumped->noise);
  // A reflection is near 1 in size whatever the circuit, so a shallow dip must be judged by itself.
  const ComplexVector circle =
      Unstacked(lumped->model, sweep.Layout()).array() / sweep.drive.array();
  const double depth =
      (circle.array() - circle.mean()).abs().maxCoeff() / circle.cwiseAbs().maxCoeff();
  TraceMisfit of_dip = misfit;
  of_dip.share /= std::min(1.0, depth);
  if (of_dip.Fails() || misfit.all > std::max(0.02 * depth, 1.5 * modal.Misfit().all) ||
      modal.Peaks().size() > 1)
    return false;
  evidence.likelihood = lumped->likelihood;
  evidence.optimum = lumped->optimum;
  evidence.impedance = 2;
  evidence.wiring = lumped->wiring;
  evidence.fit.delay_s = lumped->delay_s;
  evidence.fit.findings.push_back(
      {finding::kChosen, "",
       "the likeliest circuit is " + Described(lumped->wiring) +
           "; the resonance and Q are its own, without the instrument's load"});
  AddMisfit(of_dip, "a lead's inductance, or a loss that grows with frequency", evidence.fit);
  evidence.fit.traces = {
      sweep.Shown(0, lumped->model, Vector::Zero(lumped->model.size()), lumped->noise)};
  return true;
}

}  // namespace

ResonatorEvidence ExamineResponse(const MeasuredResponse& whole, const ResonatorOptions& options,
                                  const std::optional<OnePort>& port) {
  const MeasuredResponse response = whole.Within(options.band, options.excluded);
  const bool driven = response.leak.size() > 0;
  ResonatorEvidence evidence{.doubt = driven ? "a drive that does not reach across the resonance"
                                             : "a sweep that does not reach across the resonance"};
  ResonatorFit& result = evidence.fit;
  result.response = driven ? "driven" : "sweep";
  if (response.frequency_hz.size() < kLeastPoints) {
    evidence.doubt = fmt::format("the {} has {}, and a fit needs {}", driven ? "drive" : "sweep",
                                 Count(response.frequency_hz.size(), "point"), kLeastPoints);
    return evidence;
  }
  const Allowances allowances(options.tolerances);
  BandFit best(response, allowances);
  evidence.seen = best.Seen();
  if (port && TakeLumped(best, *port, allowances, evidence)) return evidence;
  if (port)
    result.findings.push_back(
        {finding::kChosen, "",
         std::string("no L, R and C alone explain the sweep, so its poles are fitted") +
             (port->reference_ohm ? "; their Q has the instrument's load in it" : "")});
  if (!best.fit.shape.modes.empty()) {
    const std::vector<ResonatorPeak> cut =
        options.band ? std::vector<ResonatorPeak>() : Narrow(best, allowances);
    result.peaks = best.Peaks();
    result.peaks.insert(result.peaks.end(), cut.begin(), cut.end());
    if (best.data->layout.points < response.frequency_hz.size())
      result.findings.push_back(
          {cut.empty() ? finding::kChosen : finding::kSeveralPeaks, "",
           fmt::format("the model does not explain the whole band, so it is fitted from {} to {}{}",
                       FormatSi(best.Seen().low_hz, "Hz", 6),
                       FormatSi(best.Seen().high_hz, "Hz", 6),
                       cut.empty() ? "" : "; the peaks outside that are only rough"),
           "", best.Seen()});
    evidence.seen = best.Seen();
    evidence.likelihood = best.fit.likelihood;
    evidence.optimum = best.fit.optimum;
    if (!evidence.optimum.unknowns.back().Held())
      result.delay_s =
          evidence.optimum.Of("delay_s", static_cast<int>(evidence.optimum.values.size()) - 1);
    AddMisfit(best.Misfit(), kMisfitCause, result);
  }
  result.traces = {best.Shown()};
  return evidence;
}

}  // namespace spu
