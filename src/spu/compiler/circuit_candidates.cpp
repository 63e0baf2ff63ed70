#include "spu/compiler/circuit_candidates.h"

#include "spu/base/error.h"
#include "spu/circuit/gate_tones.h"
#include "spu/linalg/dense.h"
#include "spu/readout/safe_settings.h"

namespace spu::compiler {
namespace {

/// Random settings to try, if the netlist's own cannot be used.
constexpr int kMostStarts = 200;
constexpr int kMostArrangements = 3;
/// Switches may not reach an entry above this while all sources play.
constexpr double kStrongEntry = 0.15;
/// A candidate whose variance is this many times the target's, on average over its modes, is
/// near an instability that a slightly different circuit would cross.
constexpr double kMostVariance = 4;

/// The signs that give the strongest entries the sign of `wanted`, along a spanning tree. Plain
/// resistors make only negative entries of a precision.
Vector SignsAlongTree(const Matrix& target, double wanted) {
  Vector signs = Vector::Unit(target.rows(), 0);
  for (Index placed = 1; placed < signs.size(); ++placed) {
    const Vector done = signs.cwiseAbs();
    Index from = 0, to = 0;
    (done.asDiagonal() * (target.array().abs() + 1).matrix() *
     (1 - done.array()).matrix().asDiagonal())
        .maxCoeff(&from, &to);
    signs[to] = wanted * target(from, to) >= 0 ? signs[from] : -signs[from];
  }
  return signs;
}

/// Where a switch closes a part that another knob sets, its step may be far too coarse at rest. It
/// is finest where the circuit is stiffest, and with such hidden knobs at one end or the other.
/// This gives those two settings, or none if no knob is hidden.
std::vector<Positions> GentleStarts(const SettingSpace& space, const Relaxation::Held& held) {
  constexpr double kUnfelt = 1e-3;
  const std::vector<Knob>& knobs = space.Knobs();
  Positions stiffest = space.Rest();
  const std::optional<Matrix> at_rest = held(stiffest);
  std::vector<size_t> hidden;
  for (size_t k = 0; at_rest && k < knobs.size(); ++k) {
    if (knobs[k].name.empty() || knobs[k].Last() < kFewPositions) continue;
    double most = at_rest->trace();
    bool felt = false;
    for (const int end : {0, knobs[k].Last()}) {
      Positions trial = space.Rest();
      trial[k] = end;
      const std::optional<Matrix> there = held(trial);
      felt |= !there || RelativeError(*there, *at_rest) > kUnfelt;
      if (!there || there->trace() <= most) continue;
      most = there->trace();
      stiffest[k] = end;
    }
    if (!felt) hidden.push_back(k);
  }
  std::vector<Positions> starts(hidden.empty() ? 0 : 2, stiffest);
  for (const size_t k : hidden) {
    starts[0][k] = 0;
    starts[1][k] = knobs[k].Last();
  }
  std::erase_if(starts, [&](const Positions& start) { return !held(start); });
  return starts;
}

}  // namespace

CircuitCandidates::Holding CircuitCandidates::OfNoise(const Device& circuit) {
  return [&circuit, floors = FloorsOf(circuit)](
             Setting& setting, const std::vector<int>& probes) -> std::optional<Matrix> {
    const auto safe = MadeSafe(circuit, WithPlayableLevels(circuit, setting));
    if (!safe) return std::nullopt;
    setting = safe->setting;
    return AudiblePrecision(safe->covariance(probes, probes), floors(probes));
  };
}

CircuitCandidates::CircuitCandidates(const SettingSpace& space, std::vector<int> probes,
                                     Holding holding, const Matrix& target, bool is_covariance,
                                     const CompileOptions& options)
    : space_(space), holding_(std::move(holding)), target_(target), is_covariance_(is_covariance) {
  const Index size = target.rows();
  RequireRoom(size, std::ssize(probes), "usable probe");
  const Vector plain = Vector::Ones(size), turned = SignsAlongTree(target, is_covariance ? 1 : -1);
  for (int attempt = 0; attempt < kMostArrangements; ++attempt) {
    if (attempt == 2 || (attempt == 1 && turned == plain)) {
      const std::vector<int> before = probes;
      probes.clear();
      for (const int index : random_.Permutation(static_cast<int>(before.size())))
        probes.push_back(before[index]);
    }
    Arrange({probes.begin(), probes.begin() + size}, attempt == 0 ? plain : turned, attempt == 0,
            options.threads);
    // With no knobs, the variables stay in the probes' order, which tells what the circuit holds.
    if (space.Knobs().empty() ||
        (!arrangements_.empty() && arrangements_[0].relaxation.Mismatch() < options.tolerance / 2))
      break;
  }
  if (arrangements_.empty()) {
    Refuse(
        "no setting was found in which the circuit is stable, within the readout's range, and far "
        "enough above its floor");
  }
}

void CircuitCandidates::Arrange(const std::vector<int>& probes, const Vector& signs,
                                bool gently_too, int threads) {
  const Relaxation::Held held = [&](const Positions& positions) {
    const Setting asked = space_.At(positions);
    Setting setting = asked;
    std::optional<Matrix> precision = holding_(setting, probes);
    // Noise that is turned down only scales the precision, which the relaxation must not see.
    double share = 1;
    for (size_t i = 0; i < asked.noise.size(); ++i) {
      if (asked.noise[i] == std::ranges::max(asked.noise) && asked.noise[i] > 0)
        share = std::min(share, setting.noise[i] / asked.noise[i]);
    }
    if (precision && share > 0) *precision *= share;
    return precision;
  };
  Positions start = space_.Rest();
  for (int tries = 0; !held(start); ++tries) {
    if (tries == kMostStarts || start.empty()) return;
    start = space_.Drawn(random_, false);
  }
  const Matrix aim = signs.asDiagonal() * target_ * signs.asDiagonal();
  std::vector<Positions> starts =
      gently_too ? GentleStarts(space_, held) : std::vector<Positions>();
  starts.insert(starts.begin(), start);
  const Followers followers(space_, held, threads);
  for (const Positions& one : starts) {
    arrangements_.push_back({probes, signs,
                             Relaxation(space_.Knobs(), held, one, aim, is_covariance_, threads),
                             followers});
    if (arrangements_.back().relaxation.Mismatch() < arrangements_[0].relaxation.Mismatch())
      std::swap(arrangements_.back(), arrangements_[0]);
  }
}

Candidate CircuitCandidates::At(int arrangement, Positions positions) const {
  Setting setting = space_.At(positions);
  return {.setting = std::move(setting),
          .cells = arrangements_[arrangement].probes,
          .positions = std::move(positions),
          .arrangement = arrangement};
}

Candidate CircuitCandidates::Plain() { return At(0, arrangements_[0].relaxation.Base()); }

std::vector<Candidate> CircuitCandidates::Propose(const Matrix& residual,
                                                  const std::vector<Candidate>& active,
                                                  bool single) {
  constexpr int kRoundings = 8;
  std::vector<Candidate> batch;
  if (space_.Knobs().empty()) return batch;
  // One setting is never worse than the plain rounding of each relaxation.
  for (int which = 0; active.empty() && which < std::ssize(arrangements_); ++which) {
    const Arrangement& its = arrangements_[which];
    const Eigen::VectorXi nearest =
        its.relaxation.Nearest(its.Signed(target_), 1).array().round().cast<int>();
    batch.push_back(At(which, its.relaxation.Base()));
    batch.push_back(At(which, {nearest.begin(), nearest.end()}));
  }
  const int nudged = active.empty() ? 0 : single ? kBatch - kRoundings : kRoundings;
  for (int i = 0; i < nudged; ++i) {
    const Candidate& near = active[random_.Below(static_cast<int>(active.size()))];
    const Arrangement& its = arrangements_[near.arrangement];
    Positions positions = near.positions;
    for (int nudges = 1 + random_.Below(3); nudges > 0; --nudges)
      its.relaxation.Nudge(its.Signed(residual), random_, positions);
    batch.push_back(At(near.arrangement, positions));
  }
  const bool strong =
      !single && !is_covariance_ && OffDiagonal(target_).cwiseAbs().maxCoeff() > kStrongEntry;
  constexpr double kMostPush = 0.45;
  const double push = 1 / (residual.cwiseAbs().maxCoeff() + 1e-300);
  std::vector<Candidate> followed;
  for (int i = 0; strong && arrangements_[0].followers.Possible() && i < 2 * kBatch; ++i) {
    const Candidate* near = active.empty() || i % 2 == 0
                                ? nullptr
                                : &active[random_.Below(static_cast<int>(active.size()))];
    const int which =
        near != nullptr ? near->arrangement : random_.Below(static_cast<int>(arrangements_.size()));
    const Arrangement& its = arrangements_[which];
    const Matrix aim =
        target_ + (active.empty() ? 0 : random_.Uniform(0, kMostPush)) * push * residual;
    followed.push_back(
        At(which, near != nullptr
                      ? its.followers.Mutated(near->positions, its.Signed(residual), random_)
                      : its.followers.Draw(its.Signed(aim), random_)));
  }
  for (int aims = 0; std::ssize(batch) < (active.empty() ? 2 : 1) * kBatch; ++aims) {
    const int which = aims % 2 == 0 ? 0 : random_.Below(static_cast<int>(arrangements_.size()));
    const Arrangement& its = arrangements_[which];
    // Candidates that overshoot let a mixture make up what it lacks.
    const double overshoot = active.empty() || single ? 0 : random_.Uniform(0, 4);
    const Vector relaxed =
        its.relaxation.Nearest(its.Signed(target_ + overshoot * residual), 1 << random_.Below(3));
    for (int i = 0; i < kRoundings; ++i)
      batch.push_back(At(which, RoundedAtRandom(relaxed, random_)));
  }
  batch.insert(batch.end(), followed.begin(), followed.end());
  return batch;
}

void CircuitCandidates::Evaluate(Candidate& candidate) const {
  const std::optional<Matrix> precision = holding_(candidate.setting, candidate.cells);
  if (!precision) return;
  const Arrangement& its = arrangements_[candidate.arrangement];
  candidate.Normalize(Symmetrized(Inverse(*precision)), *precision, is_covariance_, its.signs);
  const double variance = target_.cwiseProduct(candidate.covariance).sum();
  if (!is_covariance_ && variance > kMostVariance * static_cast<double>(target_.rows()) &&
      candidate.positions != its.relaxation.Base())
    candidate.matched.resize(0, 0);
}

}  // namespace spu::compiler
