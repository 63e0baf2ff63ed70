#include "fitting/core/goodness.h"

#include "fitting/core/findings.h"
#include "fitting/core/sandwich.h"
#include "spu/base/parallel.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// The worst that one part showed in one dataset.
struct Sign {
  Residuals::Symptom symptom;
  int capture = -1;
  double negligible = 0;
  /// Whether no other channel could have caused it.
  bool alone = false;

  double Gravity() const { return symptom.excess / negligible; }
};

/// All that is sure to be misfit.
std::vector<Sign> SignsIn(const std::vector<Residuals>& all) {
  double tests = 0;
  for (const Residuals& one : all) tests += static_cast<double>(one.channels.size());
  std::vector<Sign> signs;
  std::map<std::string, std::pair<SquareSum, Sign>> of_channel;
  SquareSum whole;
  for (const Residuals& one : all) {
    whole += one.whole;
    double explained = 0;
    for (const auto& [squares, symptom] : one.channels) {
      const Sign sign{symptom, one.capture, one.negligible, one.channels.size() == 1};
      auto& [sum, likeliest] =
          of_channel.try_emplace(symptom.finding.part, SquareSum(), sign).first->second;
      sum += squares;
      if (symptom.p_value < likeliest.symptom.p_value) likeliest = sign;
      if (symptom.p_value >= policy::kFalseMisfit / (2 * tests)) continue;
      signs.push_back(sign);
      explained = std::max(explained, symptom.excess);
    }
    const double excess = one.whole.Excess();
    if (!one.between ||
        one.whole.PValue() >= policy::kFalseMisfit / static_cast<double>(all.size()) ||
        explained >= excess / 2)
      continue;
    signs.push_back({{*one.between, 0, excess}, one.capture, one.negligible});
  }
  for (auto& [name, entry] : of_channel) {
    auto& [sum, sign] = entry;
    const auto same = [&part = name](const Sign& other) {
      return other.symptom.finding.part == part;
    };
    if (sum.PValue() >= policy::kFalseMisfit / static_cast<double>(of_channel.size()) ||
        std::ranges::any_of(signs, same))
      continue;
    sign.symptom.excess = sum.Excess();
    sign.alone = false;
    if (!sign.symptom.finding.band) {
      sign.capture = -1;
      sign.symptom.finding.size = sum.Excess();
      sign.symptom.finding.message =
          fmt::format("its data are {} off the model, rms", FormatPercent(sum.Excess()));
    }
    signs.push_back(sign);
  }
  if (signs.empty() && whole.PValue() < policy::kFalseMisfit) {
    const Finding all_over{finding::kMisfit,
                           "",
                           fmt::format("the data scatter {} more than chance, all over",
                                       FormatPercent(whole.Excess())),
                           "a part that the model lacks",
                           {},
                           whole.Excess()};
    signs.push_back({{all_over, 0, whole.Excess()}, -1, all[0].negligible});
  }
  std::erase_if(signs,
                [](const Sign& sign) { return sign.symptom.excess < policy::kRoundingOfModels; });
  return signs;
}

/// A joint fit spreads one part's misfit over its neighbours, so only the worst offenders are
/// named.
std::vector<Finding> Blame(const std::vector<Sign>& signs, bool name_captures) {
  constexpr double kShareOfWorstAlone = 0.2, kShareOfWorst = 0.5;
  std::map<std::string, Sign> worst;
  double most = 0, most_alone = 0;
  for (const Sign& sign : signs) {
    Sign& kept = worst.try_emplace(sign.symptom.finding.part, sign).first->second;
    if (std::pair(sign.alone, sign.Gravity()) > std::pair(kept.alone, kept.Gravity())) kept = sign;
  }
  for (const auto& [part, sign] : worst) {
    most = std::max(most, sign.Gravity());
    if (sign.alone) most_alone = std::max(most_alone, sign.Gravity());
  }
  std::vector<Finding> findings;
  for (const auto& [part, sign] : worst) {
    if (sign.Gravity() < (sign.alone ? kShareOfWorstAlone * most_alone : kShareOfWorst * most))
      continue;
    Finding& finding = findings.emplace_back(sign.symptom.finding);
    if (name_captures && sign.capture >= 0)
      finding.message = fmt::format("in capture {} {}", sign.capture, finding.message);
    finding.kind = sign.Gravity() < 1 ? finding::kSmallMisfit : finding::kMisfit;
    if (sign.Gravity() < 1) finding.message += "; the sigmas allow for that";
  }
  return findings;
}

/// The one capture without which the others would agree with the model, if there is one.
std::optional<int> OutlyingCapture(Problem& problem,
                                   const std::map<int, std::vector<size_t>>& captures,
                                   double excess_cost) {
  constexpr size_t kFewestToOutvote = 3;
  if (captures.size() < kFewestToOutvote) return std::nullopt;
  const Matrix covariance = problem.Covariance();
  std::optional<int> outlier;
  double most = policy::kShareOfOneCapture * excess_cost;
  for (const auto& [capture, datasets] : captures) {
    double gain = GainOfLeavingOut(problem, covariance, datasets);
    for (const size_t d : datasets)
      gain += problem.Terms()[d].cost - problem.Data()[d]->ExpectedCost();
    if (gain <= most) continue;
    most = gain;
    outlier = capture;
  }
  return outlier;
}

std::vector<Goodness> GoodnessOf(const std::vector<Residuals>& all, size_t unknowns) {
  SquareSum whole;
  std::map<int, SquareSum> of_capture;
  std::vector<std::pair<std::string, SquareSum>> of_channel;
  for (const Residuals& one : all) {
    if (one.whole.mean == 0) continue;
    whole += one.whole;
    of_capture[one.capture] += one.whole;
    for (const auto& [squares, symptom] : one.channels) {
      auto own = std::ranges::find(of_channel, symptom.finding.part,
                                   &std::pair<std::string, SquareSum>::first);
      if (own == of_channel.end()) own = of_channel.emplace(own, symptom.finding.part, SquareSum());
      own->second += squares;
    }
  }
  std::vector<Goodness> goodness;
  if (whole.mean == 0) return goodness;
  const auto report = [&](const std::string& part, const SquareSum& sum) {
    goodness.push_back({part, sum.Reduced(), sum.PValue(), sum.Excess()});
  };
  whole.mean =
      std::max(whole.mean / 2, whole.mean - static_cast<double>(unknowns) * all[0].per_unknown);
  report("all", whole);
  for (const auto& [capture, sum] : of_capture) report(fmt::format("capture{}", capture), sum);
  for (const auto& [name, sum] : of_channel) report(name, sum);
  return goodness;
}

}  // namespace

std::vector<Finding> FindingsIn(const std::vector<Residuals>& residuals) {
  return Blame(SignsIn(residuals), false);
}

Judgement TestFit(Problem& problem) {
  const std::vector<Term>& terms = problem.Terms();
  std::vector<Residuals> all(terms.size());
  ParallelFor(std::ssize(all), problem.Threads(),
              [&](int64_t d) { all[d] = problem.Data()[d]->Check(problem.Point(), terms[d]); });
  std::map<int, std::vector<size_t>> captures;
  double excess_cost = static_cast<double>(problem.Unknowns().size()) / 2;
  for (size_t d = 0; d < all.size(); ++d) {
    if (all[d].capture < 0) continue;
    captures[all[d].capture].push_back(d);
    excess_cost += terms[d].cost - problem.Data()[d]->ExpectedCost();
  }
  std::vector<Sign> signs = SignsIn(all);
  Judgement judgement{GoodnessOf(all, problem.Unknowns().size()),
                      Blame(signs, captures.size() > 1)};
  for (const Residuals& one : all)
    judgement.rounding_cost +=
        one.whole.of_unit_misfit * std::pow(policy::kRoundingOfModels, 2) / 2;
  if (signs.empty() || captures.empty()) return judgement;
  judgement.excess_cost = std::max(0.0, excess_cost);
  const std::optional<int> outlier = AnyFails(judgement.findings)
                                         ? OutlyingCapture(problem, captures, judgement.excess_cost)
                                         : std::nullopt;
  if (!outlier) return judgement;
  // The others are off only because this one has pulled the values.
  std::erase_if(signs, [&](const Sign& sign) { return sign.capture != *outlier; });
  if (std::vector<Finding> own = Blame(signs, true); AnyFails(own))
    judgement.findings = std::move(own);
  judgement.findings.push_back({finding::kSpoilt, fmt::format("capture{}", *outlier),
                                "the other captures agree with each other, and this one does not",
                                "a capture that went wrong, or a part that no other exercises"});
  return judgement;
}

}  // namespace spu
