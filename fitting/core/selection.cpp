#include "fitting/core/selection.h"

#include <set>

namespace spu {
namespace {

using Role = Unknown::Role;
using Status = Hypothesis::Status;

}  // namespace

Selection::Selection(Problem& problem, const Judgement& judgement)
    : problem_(problem),
      tests_(problem),
      unknowns_(problem.Unknowns()),
      unexplained_(judgement.rounding_cost) {
  if (!(judgement.excess_cost > 0)) return;
  tests_.Assume(Sigmas(Among::kFitted));
  const double now = tests_.Cost();
  tests_.Assume(Sigmas(Among::kWidest));
  unexplained_ = std::max(unexplained_, judgement.excess_cost - (now - tests_.Cost()));
}

Vector Selection::Sigmas(Among among) const {
  return Vector::NullaryExpr(std::ssize(unknowns_), [&](Index i) {
    const Unknown& one = unknowns_[i];
    if (one.role == Role::kFree || (among == Among::kFitted && one.Held())) return 0.0;
    const bool widest = among == Among::kWidest && one.role == Role::kFlaw;
    return std::max(one.PriorSigma(), widest ? one.hypothesis.widest : 0);
  });
}

bool Selection::Significant(const ScoreTests::Score& score, double tests,
                            double least_share) const {
  return score.p_value * tests < policy::kFalseFlaw && score.gain > least_share * unexplained_;
}

double Selection::GroupSize(int unknown) const {
  const Unknown& own = unknowns_[unknown];
  return static_cast<double>(std::ranges::count_if(unknowns_, [&](const Unknown& other) {
    return other.role == own.role &&
           (own.role == Role::kPart || other.hypothesis.group == own.hypothesis.group);
  }));
}

Selection::Trial Selection::Possible(std::vector<int> members, const Vector& sigmas) const {
  while (true) {
    const ScoreTests::Score score = tests_.Of(members, sigmas(members));
    std::vector<int> possible;
    for (Index k = 0; k < score.distances.size(); ++k) {
      const Unknown& one = unknowns_[members[k]];
      if (one.range.Holds(one.prior.value().ValueAt(score.distances[k])))
        possible.push_back(members[k]);
    }
    if (possible.size() == members.size()) return {members, score};
    members = std::move(possible);
  }
}

std::vector<std::vector<int>> Selection::Liftable() const {
  std::vector<std::vector<int>> sets;
  std::map<std::string, size_t> of_group;
  for (int i = 0; i < std::ssize(unknowns_); ++i) {
    const Hypothesis& own = unknowns_[i].hypothesis;
    if (unknowns_[i].role == Role::kFree) continue;
    const size_t set =
        own.together ? of_group.try_emplace(own.group, sets.size()).first->second : sets.size();
    sets.resize(std::max(sets.size(), set + 1));
    sets[set].push_back(i);
  }
  return sets;
}

std::vector<Selection::Trial> Selection::Outliers(Role role, double least_share) const {
  const Vector widest = Vector::NullaryExpr(
      std::ssize(unknowns_), [&](Index i) { return unknowns_[i].hypothesis.widest; });
  std::vector<Trial> trials;
  for (const std::vector<int>& members : Liftable()) {
    const int i = members[0];
    if (unknowns_[i].role != role || widest[i] <= unknowns_[i].PriorSigma()) continue;
    const Trial trial = Possible(members, widest);
    if (role == Role::kPart ? trial.score.p_value * GroupSize(i) < policy::kFalseContradiction
                            : Significant(trial.score, GroupSize(i), least_share))
      trials.push_back(trial);
  }
  std::ranges::stable_sort(trials, std::greater(), &Trial::Merit);
  return trials;
}

std::map<std::string, std::vector<int>> Selection::Groups(bool held) const {
  std::map<std::string, std::vector<int>> groups;
  for (int i = 0; i < std::ssize(unknowns_); ++i) {
    const Unknown& one = unknowns_[i];
    if (one.role != Role::kFree && one.Held() == held && one.PriorSigma() > 0)
      groups[one.hypothesis.group].push_back(i);
  }
  return groups;
}

void Selection::Fit(const Trial& trial) {
  // A flaw may grow faster than a straight line says, so it starts within so many sigmas.
  constexpr double kFarthestStart = 2;
  for (Index k = 0; k < std::ssize(trial.members); ++k) {
    Unknown& one = unknowns_[trial.members[k]];
    if (!one.Held()) continue;
    one.hypothesis.status = Status::kFitted;
    const double most = kFarthestStart * one.PriorSigma();
    // Its seed is too small a start only for what is varied by its logarithm.
    starts_[one.key] =
        one.scaling == Scaling::kLinear || one.role == Role::kPart
            ? one.start
            : one.prior.value().ValueAt(std::clamp(trial.score.distances[k], -most, most));
  }
}

bool Selection::LiftOne() {
  tests_.Assume(Sigmas(Among::kAllowed));
  const std::vector<Trial> flaws = Outliers(Role::kFlaw);
  if (flaws.empty()) return false;
  const std::vector<Trial> parts = Outliers(Role::kPart);
  if (!parts.empty() && flaws[0].Merit() < policy::kRivalShare * parts[0].Merit()) return false;
  for (const int member : flaws[0].members) unknowns_[member].hypothesis.lifted = true;
  Fit(flaws[0]);
  return true;
}

bool Selection::FitOneGroup() {
  tests_.Assume(Sigmas(Among::kFitted));
  const Vector allowed = Sigmas(Among::kAllowed);
  std::optional<Trial> best;
  for (const auto& group : Groups(true)) {
    const Trial trial = Possible(group.second, allowed);
    if (Significant(trial.score, 1, policy::kLeastShareToFit) &&
        (!best || trial.Merit() > best->Merit()))
      best = trial;
  }
  // A vendor's model has hundreds of values, of which the data see a few. Those are fitted in turn,
  // until the rest show nothing.
  constexpr size_t kMostPartsAtOnce = 12;
  if (best && best->members.size() > kMostPartsAtOnce &&
      unknowns_[best->members[0]].role == Role::kPart) {
    std::vector<Trial> singles;
    for (const int member : best->members) singles.push_back(Possible({member}, allowed));
    best = std::ranges::max(singles, {}, [](const Trial& one) { return one.score.gain; });
    if (best->members.empty()) return false;
  }
  if (best) Fit(*best);
  return best.has_value();
}

bool Selection::Add() {
  bool changed = false;
  while (LiftOne()) changed = true;
  while (FitOneGroup()) changed = true;
  return changed;
}

ScoreTests::Score Selection::Against(const std::vector<int>& members, const Vector& null,
                                     Among among) {
  Vector sigmas = Sigmas(among);
  const Vector own = sigmas(members);
  sigmas(members) = null;
  tests_.Assume(sigmas);
  return tests_.Of(members, own);
}

void Selection::Hold(ParameterKey key) {
  if (problem_.IndexOf(key) < 0) return;
  Unknown& one = unknowns_[problem_.IndexOf(key)];
  one.hypothesis.status = Status::kHeld;
  one.hypothesis.lifted = false;
  starts_[key] = one.hypothesis.absent;
}

bool Selection::RemoveOne() {
  for (const std::vector<int>& members : Liftable()) {
    const Unknown& first = unknowns_[members[0]];
    if (!first.hypothesis.lifted) continue;
    const Vector allowance = Vector::Constant(std::ssize(members), first.prior.value().sigma);
    if (Significant(Against(members, allowance, Among::kAllowed), 1, policy::kLeastShareToKeep))
      continue;
    for (const int member : members) {
      unknowns_[member].hypothesis.lifted = false;
      if (unknowns_[member].PriorSigma() == 0) Hold(unknowns_[member].key);
    }
    return true;
  }
  std::optional<Trial> weakest;
  for (const auto& [name, members] : Groups(false)) {
    const auto stays = [&](int i) {
      const Unknown& one = unknowns_[i];
      return one.role == Role::kPart || one.hypothesis.lifted ||
             one.hypothesis.status == Status::kAlwaysFitted;
    };
    if (std::ranges::any_of(members, stays)) continue;
    const ScoreTests::Score score =
        Against(members, Vector::Zero(std::ssize(members)), Among::kFitted);
    if (!Significant(score, 1, policy::kLeastShareToKeep) &&
        (!weakest || score.p_value > weakest->score.p_value))
      weakest = {members, score};
  }
  if (!weakest) return false;
  for (const int member : weakest->members) Hold(unknowns_[member].key);
  return true;
}

bool Selection::Remove() {
  bool changed = false;
  while (RemoveOne()) changed = true;
  return changed;
}

void Selection::ApplyTo(Setup& setup) const {
  for (Unknown& unknown : setup.unknowns) {
    const int position = problem_.IndexOf(unknown.key);
    if (position >= 0) unknown.hypothesis = unknowns_[position].hypothesis;
  }
  for (const auto& [key, value] : starts_) setup.start.values[key] = value;
}

std::set<std::string> Selection::Shown() {
  std::set<std::string> shown;
  for (const auto& [name, members] : Groups(false)) {
    if (unknowns_[members[0]].role != Role::kFlaw) continue;
    // The others are fitted only while the data show them.
    if (unknowns_[members[0]].hypothesis.status != Status::kAlwaysFitted ||
        Significant(Against(members, Vector::Zero(std::ssize(members)), Among::kAllowed), 1,
                    policy::kLeastShareToFit))
      shown.insert(name);
  }
  return shown;
}

std::optional<Contradiction> Selection::FindContradiction() {
  Vector sigmas = Sigmas(Among::kAllowed);
  tests_.Assume(sigmas);
  const double cost = tests_.Cost();
  const Vector step = tests_.Step();
  std::vector<Trial> parts = Outliers(Role::kPart);
  Contradiction found;
  if (parts.empty()) {
    // A flaw that is far beyond its allowance may only stand in for a part that is wrong.
    for (Index i = 0; i < sigmas.size(); ++i) {
      if (!unknowns_[i].hypothesis.lifted) continue;
      sigmas[i] = unknowns_[i].prior.value().sigma;
      found.alternatives.push_back(unknowns_[i].name);
    }
    tests_.Assume(sigmas);
    parts = Outliers(Role::kPart);
    std::erase_if(parts, [&](const Trial& part) {
      return tests_.Cost() - part.score.gain > cost + policy::kClearGain;
    });
  }
  if (parts.empty()) return std::nullopt;
  found.part = unknowns_[parts[0].members[0]];
  found.wanted = found.part.prior.value().ValueAt(parts[0].score.distances[0]);
  for (const Trial& part : parts) {
    if (part.score.gain < policy::kRivalShare * parts[0].score.gain) break;
    const Unknown& one = unknowns_[part.members[0]];
    if (one.key != found.part.key) found.alternatives.push_back(one.name);
    Vector freed = sigmas;
    freed[part.members[0]] = one.hypothesis.widest;
    tests_.Assume(freed);
    found.shifts.emplace_back(tests_.Step() - step);
  }
  return found;
}

std::map<std::string, std::vector<int>> Selection::Flaws(bool held) const {
  std::map<std::string, std::vector<int>> flaws;
  for (int i = 0; i < std::ssize(unknowns_); ++i) {
    const Unknown& one = unknowns_[i];
    if (one.role != Role::kFlaw || one.Held() != held ||
        one.hypothesis.status == Status::kAlwaysFitted)
      continue;
    flaws[one.prior.value().sigma == 0 && !one.hypothesis.together ? one.name
                                                                   : one.hypothesis.group]
        .push_back(i);
  }
  return flaws;
}

std::vector<Selection::Rival> Selection::Rivals() {
  const Vector fitted = Sigmas(Among::kFitted);
  std::vector<Rival> rivals;
  for (const auto& [name, members] : Flaws(false)) {
    // A flaw that any bench has is far likelier than one that is beyond its allowance.
    const bool lifted =
        std::ranges::any_of(members, [&](int i) { return unknowns_[i].hypothesis.lifted; });
    const Vector widest = Sigmas(lifted ? Among::kWidest : Among::kAllowed);
    const double gain =
        Trial{members, Against(members, Vector::Zero(std::ssize(members)), Among::kFitted)}.Merit();
    const double least =
        std::max(policy::kRivalShare * gain, gain - policy::kClearGain - unexplained_);
    std::map<std::string, Trial> alike;
    for (const auto& [other, its] : Flaws(true)) {
      if (Trial trial = Possible(its, widest); trial.Merit() > std::max(least, 0.0))
        alike[other] = std::move(trial);
    }
    for (const auto& [other, trial] : alike) {
      tests_.Assume(fitted);
      const Vector step = tests_.Step();
      Vector swapped = fitted;
      swapped(members).setZero();
      swapped(trial.members) = widest(trial.members);
      tests_.Assume(swapped);
      // The errors have the allowances in them already.
      rivals.push_back({name, other, (lifted ? 1 : 0) * (tests_.Step() - step)});
    }
  }
  return rivals;
}

std::optional<Vector> Selection::ShiftOfMasked() {
  const Vector step = StepToAll();
  Vector sigmas = Sigmas(Among::kAllowed);
  bool any = false;
  for (const Trial& trial : Outliers(Role::kFlaw, 0)) {
    for (const int member : trial.members) {
      if (sigmas[member] > 0) continue;
      sigmas[member] = unknowns_[member].hypothesis.widest;
      any = true;
    }
  }
  if (!any) return std::nullopt;
  tests_.Assume(sigmas);
  return tests_.Step() - step;
}

Vector Selection::StepToAll() {
  tests_.Assume(Sigmas(Among::kAllowed));
  return tests_.Step();
}

Vector Selection::ShiftOfHeld() {
  tests_.Assume(Sigmas(Among::kFitted));
  const Vector of_fitted = tests_.Step();
  return StepToAll() - of_fitted;
}

}  // namespace spu
