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

Band BandOf(const View& view, Index first, Index count) {
  return {(view.bins[first] - 0.5) * view.bin_hz,
          (view.bins[first + count - 1] + 0.5) * view.bin_hz};
}

Evidence CellEvidence(const View& view, Index position, const WorstBand& band, double excess) {
  const Band where = BandOf(view, band.first, band.count);
  const std::string cause = view.bins[band.first] == 1 && band.count <= 2 && band.ratio > 1
                                ? "drift or hum"
                                : LikelyCause(band.count, band.ratio);
  const std::string message =
      fmt::format("in capture {} the spectrum is {} {} the model from {} to {}", view.capture,
                  FormatPercent(std::abs(band.ratio - 1)), band.ratio > 1 ? "above" : "below",
                  FormatSi(where.low_hz, "Hz", 3), FormatSi(where.high_hz, "Hz", 3));
  return {{"misfit", CellName(view.cells[position]), message, cause, where, band.ratio - 1},
          excess,
          view.Size() == 1};
}

/// For a view whose cells' own spectra do not account for its misfit: the pair that is most off.
Evidence PairEvidence(const Device& device, const View& view, const Matrix& model, double excess) {
  const Index n = view.Size();
  const Eigen::ArrayXXd error = (view.measured - model).array().square();
  double most = -1;
  std::string part;
  for (Index i = 0; i < n; ++i) {
    for (Index j = i + 1; j < n; ++j) {
      const int coupler = device.FindCoupler(view.cells[i], view.cells[j]);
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
  return {{"misfit", part,
           fmt::format("in capture {} the cross spectra are {} off the model", view.capture,
                       FormatPercent(excess)),
           "a broken coupler (spu diagnose tells), or a part that the device lacks",
           BandOf(view, 0, std::ssize(view.bins)), excess},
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
      findings.back().kind = "small-misfit";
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

bool AnyFails(const std::vector<Finding>& findings) {
  return std::any_of(findings.begin(), findings.end(), [](const Finding& finding) {
    return finding.kind == "misfit" || finding.kind == "silent" || finding.kind == "not-converged";
  });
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
  const auto variables = static_cast<double>(problem.Free().size() + problem.FloorCells().size());
  double spectra = 0;
  for (const View& view : views) spectra += static_cast<double>(view.Size());
  SquareSum all;
  std::map<int, SquareSum> of_capture, of_cell;
  std::map<std::string, Evidence> worst;
  std::map<int, std::pair<double, Evidence>> likeliest;
  const auto keep = [&](const Evidence& evidence) {
    Evidence& kept = worst[evidence.finding.part];
    if (std::pair(evidence.alone, evidence.excess) > std::pair(kept.alone, kept.excess))
      kept = evidence;
  };
  for (size_t v = 0; v < views.size(); ++v) {
    const View& view = views[v];
    const SquareSum whole(Whittle(view, {models[v]}, false).value_or(WhittleTerm()).residuals,
                          view.scatter, view.Size());
    all += whole;
    of_capture[view.capture] += whole;
    double explained = 0;
    for (Index i = 0; i < view.Size(); ++i) {
      const Vector ratios =
          view.measured.row(view.Row(i)).cwiseQuotient(models[v].row(view.Row(i)));
      const SquareSum own((ratios.array() - 1).matrix().transpose(), view.scatter, 1);
      of_cell[view.cells[i]] += own;
      const WorstBand band = ScanBands(ratios, view.scatter);
      const double excess = std::max(
          own.Excess(), std::abs(band.ratio - 1) * std::sqrt(static_cast<double>(band.count) /
                                                             static_cast<double>(ratios.size())));
      const Evidence evidence = CellEvidence(view, i, band, excess);
      auto& lead = likeliest.try_emplace(view.cells[i], band.p_value, evidence).first->second;
      if (band.p_value < lead.first) lead = {band.p_value, evidence};
      if (std::min(band.p_value, own.PValue()) < kFalseAlarm / (2 * spectra)) {
        keep(evidence);
        explained = std::max(explained, excess);
      }
    }
    if (view.Size() > 1 && whole.PValue() < kFalseAlarm / static_cast<double>(views.size()) &&
        explained < 0.5 * whole.Excess()) {
      keep(PairEvidence(device, view, models[v], whole.Excess()));
    }
  }
  for (const auto& entry : of_cell) {
    if (entry.second.PValue() >= kFalseAlarm / static_cast<double>(of_cell.size()) ||
        worst.contains(CellName(entry.first)))
      continue;
    Evidence evidence = likeliest[entry.first].second;
    evidence.excess = entry.second.Excess();
    evidence.alone = false;
    keep(evidence);
  }
  if (worst.empty() && all.PValue() < kFalseAlarm) {
    keep({{"misfit",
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
  const auto report = [&](const std::string& part, const SquareSum& sum) {
    judgement.goodness.push_back({part, sum.Reduced(), sum.PValue(), sum.Excess()});
  };
  // A fitted value takes up a smooth pattern, which is worth more than one of the correlated bins.
  const Vector& scatter = views[0].scatter;
  all.mean = std::max(all.mean / 2, all.mean - variables * (2 * scatter.sum() / scatter[0] - 1));
  report("all", all);
  for (const auto& entry : of_capture) report(fmt::format("capture{}", entry.first), entry.second);
  for (const auto& entry : of_cell) report(CellName(entry.first), entry.second);
  return judgement;
}

}  // namespace spu
