#include "fitting/likelihood/goodness.h"

#include <fmt/format.h>

#include <map>

#include "fitting/likelihood/residual_statistics.h"
#include "spu/base/parallel.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// The worst that one part showed in one view.
struct Evidence {
  Finding finding;
  double excess = 0;
  bool alone = false;  ///< Whether no other cell could have caused it.
};

/// Where a finding lies, as a circuit's data may be one file and no capture of a run.
std::string InCapture(const JointProblem& problem, const View& view) {
  const bool alone = problem.State().device.circuit && problem.Views().back().capture == 0;
  return alone ? "" : fmt::format("in capture {} ", view.capture);
}

Evidence ChannelEvidence(const JointProblem& problem, const View& view, Index position,
                         const WorstBand& band, double excess) {
  const Band where = view.BandOf(band.first, band.count);
  const bool broad =
      problem.State().device.circuit && where.high_hz > 1.5 * where.low_hz && band.count > 2;
  const std::string cause = view.bins[band.first] == 1 && band.count <= 2 && band.ratio > 1
                                ? "drift or hum"
                            : broad ? "a part, a filter or coloured noise that the circuit lacks"
                                    : LikelyCause(band.count, band.ratio);
  const std::string message =
      fmt::format("{}the spectrum is {} {} the model from {} to {}", InCapture(problem, view),
                  FormatPercent(std::abs(band.ratio - 1)), band.ratio > 1 ? "above" : "below",
                  FormatSi(where.low_hz, "Hz", 3), FormatSi(where.high_hz, "Hz", 3));
  return {{finding::kMisfit, problem.State().device.ChannelName(view.channels[position]), message,
           cause, where, band.ratio - 1},
          excess,
          view.Size() == 1};
}

/// For a view whose cells' own spectra do not account for its misfit: the pair that is most off.
Evidence PairEvidence(const JointProblem& problem, const View& view, const Matrix& model,
                      double excess) {
  const Device& device = problem.State().device;
  const Index n = view.Size();
  const Eigen::ArrayXXd error = (view.measured - model).array().square();
  double most = -1;
  std::string part;
  for (Index i = 0; i < n; ++i) {
    for (Index j = i + 1; j < n; ++j) {
      const int coupler = device.FindCoupler(view.channels[i], view.channels[j]);
      if (coupler < 0 || view.setting.Polarity(device.couplers[coupler]) == 0) continue;
      const double off = ((error.row(i * n + j) + error.row(j * n + i)) /
                          (model.row(view.Row(i)).array() * model.row(view.Row(j)).array()))
                             .mean();
      if (off > most) {
        most = off;
        part = CouplerName(device.couplers[coupler]);
      }
    }
  }
  return {{finding::kMisfit, part,
           fmt::format("{}the cross spectra are {} off the model", InCapture(problem, view),
                       FormatPercent(excess)),
           device.circuit
               ? "channels that are swapped, inverted or skewed, or a part that the circuit lacks"
               : "a broken coupler (spu diagnose tells), or a part that the device lacks",
           view.BandOf(0, std::ssize(view.bins)), excess},
          excess,
          false};
}

/// A joint fit spreads one part's misfit over its neighbours, so only the worst offenders are
/// named.
std::vector<Finding> Blame(const std::map<std::string, Evidence>& worst) {
  double most = 0, most_alone = 0;
  for (const auto& entry : worst) {
    most = std::max(most, entry.second.excess);
    if (entry.second.alone) most_alone = std::max(most_alone, entry.second.excess);
  }
  std::vector<Finding> findings;
  for (const auto& entry : worst) {
    const Evidence& evidence = entry.second;
    if (evidence.excess < (evidence.alone ? 0.2 * most_alone : 0.5 * most)) continue;
    findings.push_back(evidence.finding);
    if (evidence.excess < kNegligibleMisfit) {
      findings.back().kind = finding::kSmallMisfit;
      findings.back().message +=
          fmt::format("; at {} rms that is too little to matter", FormatPercent(evidence.excess));
    }
  }
  return findings;
}

}  // namespace

std::string LikelyCause(Index bins, double ratio) {
  if (ratio < 1) return "a notch, or a loss that the model lacks";
  return bins <= 2 ? "a spur" : "a stray resonance";
}

std::vector<Matrix> ModelsOf(const JointProblem& problem) {
  const std::vector<View>& views = problem.Views();
  std::vector<Matrix> models(views.size());
  ParallelFor(std::ssize(views), problem.Options().threads, [&](int64_t v) {
    models[v] = ModelSpectra(problem.State(), views[v], {}, problem.Options().spice)[0];
  });
  return models;
}

Judgement Judge(const JointProblem& problem, const std::vector<Matrix>& models) {
  const Device& device = problem.State().device;
  const std::vector<View>& views = problem.Views();
  const auto variables =
      static_cast<double>(problem.Free().size() + problem.FloorChannels().size());
  double spectra = 0;
  for (const View& view : views) spectra += static_cast<double>(view.Size());
  SquareSum all;
  double smooth_widening = 1;
  std::map<int, SquareSum> of_capture, of_channel;
  std::map<std::string, Evidence> worst;
  std::map<int, std::pair<double, Evidence>> likeliest;
  const auto keep = [&](const Evidence& evidence) {
    Evidence& kept = worst[evidence.finding.part];
    if (std::pair(evidence.alone, evidence.excess) > std::pair(kept.alone, kept.excess))
      kept = evidence;
  };
  for (size_t v = 0; v < views.size(); ++v) {
    const View& view = views[v];
    const SquareSum whole(Whittle(view, {models[v]}, false).value_or(Term()).residuals,
                          view.scatter, view.Size());
    all += whole;
    of_capture[view.capture] += whole;
    double explained = 0;
    for (Index i = 0; i < view.Size(); ++i) {
      const Vector ratios =
          view.measured.row(view.Row(i)).cwiseQuotient(models[v].row(view.Row(i)));
      const SpectrumTest test(ratios, view.scatter, view.scatter_known);
      const WorstBand& band = test.band;
      of_channel[view.channels[i]] += test.squares;
      const Evidence evidence = ChannelEvidence(problem, view, i, band, test.excess);
      auto& least = likeliest.try_emplace(view.channels[i], band.p_value, evidence).first->second;
      if (band.p_value < least.first) least = {band.p_value, evidence};
      if (test.p_value < kFalseAlarm / (2 * spectra)) {
        keep(evidence);
        explained = std::max(explained, test.excess);
        smooth_widening = std::max(smooth_widening, test.widening);
      }
    }
    if (view.Size() > 1 && whole.PValue() < kFalseAlarm / static_cast<double>(views.size()) &&
        explained < 0.5 * whole.Excess()) {
      keep(PairEvidence(problem, view, models[v], whole.Excess()));
    }
  }
  for (const auto& entry : of_channel) {
    if (entry.second.PValue() >= kFalseAlarm / static_cast<double>(of_channel.size()) ||
        worst.contains(device.ChannelName(entry.first)))
      continue;
    Evidence evidence = likeliest[entry.first].second;
    evidence.excess = entry.second.Excess();
    evidence.alone = false;
    keep(evidence);
  }
  if (worst.empty() && all.PValue() < kFalseAlarm) {
    keep({{finding::kMisfit,
           "",
           fmt::format("the spectra scatter {} more than chance, all over",
                       FormatPercent(all.Excess())),
           "a part that the device lacks",
           {},
           all.Excess()},
          all.Excess(),
          false});
  }

  Judgement judgement{
      {}, Blame(worst), worst.empty() ? 1 : std::sqrt(std::max(1.0, all.Reduced()))};
  judgement.smooth_widening = std::max(smooth_widening, judgement.widening);
  const auto report = [&](const std::string& part, const SquareSum& sum) {
    judgement.goodness.push_back({part, sum.Reduced(), sum.PValue(), sum.Excess()});
  };
  // A fitted value takes up a smooth pattern, which is worth more than one of the correlated bins.
  const Vector& scatter = views[0].scatter;
  all.mean = std::max(all.mean / 2, all.mean - variables * (2 * scatter.sum() / scatter[0] - 1));
  report("all", all);
  for (const auto& entry : of_capture) report(fmt::format("capture{}", entry.first), entry.second);
  for (const auto& entry : of_channel) report(device.ChannelName(entry.first), entry.second);
  return judgement;
}

}  // namespace spu
