#include "fitting/planning/control_plan.h"

#include <bit>
#include <set>

#include <functional>
#include "spu/base/indices.h"
#include "spu/base/random.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/response.h"
#include "spu/readout/safe_settings.h"

namespace spu {
namespace {

/// The position of a knob that differs most from those that it has had. A code differs by its bits,
/// each of which has a switch of its own, and any other control by its value.
int LeastTried(const Knob& knob, int bits, std::pair<int, int> ends, const std::vector<int>& had,
               Random& random) {
  constexpr size_t kMostCandidates = 64;
  const auto likeness = [&](int position) {
    double sum = 0;
    for (const int other : had) {
      const auto differing = static_cast<uint64_t>(std::llround(knob.values[position]) ^
                                                   std::llround(knob.values[other]));
      sum += bits > 0 ? std::exp(-2.0 * std::popcount(differing) / bits)
                      : 1 / (1 + 4.0 * std::abs(position - other) / knob.Last());
    }
    return sum;
  };
  std::vector<int> candidates = random.Permutation(ends.second - ends.first + 1);
  candidates.resize(std::min(candidates.size(), kMostCandidates));
  for (int& position : candidates) position += ends.first;
  return std::ranges::min(candidates, {}, likeness);
}

/// Moves each bias up or down, so far that the means stand out of the noise, if the readout has
/// room for that.
Setting WithBiases(const Device& circuit, const SettingSpace& space, const SafeSetting& safe,
                   Random& random) {
  constexpr double kMostSigmas = 8, kShrink = 0.6;
  Vector shares = Vector::NullaryExpr(std::ssize(space.Biases()), [&] {
    return (2 * random.Below(2) - 1) * random.Uniform(0.5, 1);
  });
  const Vector resting = RestingOutputs(ModelOf(circuit, safe.setting));
  for (bool least = false; !least; shares *= kShrink) {
    Setting setting = safe.setting;
    least = true;
    for (Index k = 0; k < shares.size(); ++k) {
      const Knob& bias = space.Biases()[k];
      const double steps = std::ceil(std::abs(shares[k]) * bias.Last());
      least &= steps == 1;
      setting.controls[bias.name] = bias.values[std::clamp(
          bias.rest + static_cast<int>(std::copysign(steps, shares[k])), 0, bias.Last())];
    }
    const double moved = (RestingOutputs(ModelOf(circuit, setting)) - resting).norm();
    if (!least && moved > kMostSigmas * std::sqrt(safe.covariance.trace())) continue;
    if (const auto kept = MadeSafe(circuit, setting)) return kept->setting;
  }
  return safe.setting;
}

/// Chooses one setting after another, each for the controls that have been tried least.
class ControlTour {
 public:
  explicit ControlTour(const Device& circuit) : circuit_(circuit), cautious_(circuit) {
    // The levels of the sources come last among the knobs, and stay at rest.
    for (const Knob& knob : Knobs()) {
      if (knob.name.empty()) break;
      const Circuit& own = circuit.TheCircuit();
      bits_.push_back(own.controls[FindControl(own, knob.name)].Bits());
    }
    had_.resize(bits_.size());
    refused_.resize(bits_.size());
    const std::vector<int> acting = Acting(cautious_.Space().Rest());
    hidden_ = ThoseUnread(acting, Indices(static_cast<int>(bits_.size())));
    // Where one control makes room for others, as a leak does for links, it has many values.
    constexpr int kMostOfSwitch = 3;
    std::vector<int> graded = acting;
    std::erase_if(graded, [&](int k) { return Knobs()[k].Last() <= kMostOfSwitch; });
    base_ = cautious_.Calmest(hidden_.empty() ? std::vector<int>() : graded);
    for (int k = 0; k < std::ssize(bits_); ++k) {
      const bool limited = PositionOf(graded, k) >= 0;
      ends_.emplace_back(limited ? Farthest(k, 0) : 0,
                         limited ? Farthest(k, Knobs()[k].Last()) : Knobs()[k].Last());
    }
  }

  bool HasChoices() const { return !bits_.empty() || !cautious_.Space().Biases().empty(); }

  Setting First() {
    Positions positions = cautious_.Space().Rest();
    const Setting setting = cautious_.Near(positions).setting;
    for (const int k : Acting(positions)) had_[k].push_back(positions[k]);
    return setting;
  }

  Setting Next() {
    Positions wanted = base_, from = base_;
    for (int k = 0; k < std::ssize(bits_); ++k) {
      std::vector<int> avoided = had_[k];
      avoided.insert(avoided.end(), refused_[k].begin(), refused_[k].end());
      wanted[k] = LeastTried(Knobs()[k], bits_[k], ends_[k], avoided, random_);
    }
    // A control that does nothing until a switch closes, such as a link's code, is set beforehand.
    for (const int k : hidden_) from[k] = wanted[k];
    std::vector<int> order = random_.Permutation(static_cast<int>(bits_.size()));
    std::erase_if(order, [&](int k) { return wanted[k] == from[k]; });
    std::ranges::stable_sort(order, {}, [&](int k) { return Turns(k); });
    Positions positions = wanted;
    const SafeSetting safe = cautious_.Toward(from, positions, order);
    const std::vector<int> acting = Acting(positions);
    for (int k = 0; k < std::ssize(bits_); ++k) {
      const bool tried = positions[k] == wanted[k] && PositionOf(acting, k) >= 0;
      // What was not safe is not asked for again at once.
      if (tried) refused_[k].clear();
      if (!tried) refused_[k].push_back(wanted[k]);
      if (PositionOf(acting, k) >= 0) had_[k].push_back(positions[k]);
    }
    return WithBiases(circuit_, cautious_.Space(), safe, random_);
  }

  /// Whether each switch has had each position, and each bit of a code both levels.
  bool Complete() const {
    for (size_t k = 0; k < bits_.size(); ++k) {
      const Knob& knob = Knobs()[k];
      int64_t high = 0, low = 0;
      for (const int position : had_[k]) {
        high |= std::llround(knob.values[position]);
        low |= ~std::llround(knob.values[position]);
      }
      constexpr int kEnoughPositions = 3;
      const int positions = static_cast<int>(std::set(had_[k].begin(), had_[k].end()).size());
      if (positions < std::min(knob.Last() + 1, kEnoughPositions) ||
          std::countr_one(static_cast<uint64_t>(high & low)) < bits_[k])
        return false;
    }
    return true;
  }

 private:
  const std::vector<Knob>& Knobs() const { return cautious_.Space().Knobs(); }

  /// How far toward an end a control can safely go from the base, if it alone moves.
  int Farthest(int k, int end) const {
    Positions trial = base_;
    int safe = base_[k], unsafe = end + (end > safe ? 1 : -1);
    for (trial[k] = end; trial[k] != safe && trial[k] != unsafe; trial[k] = (safe + unsafe) / 2)
      (cautious_.IfSafe(trial) ? safe : unsafe) = trial[k];
    return safe;
  }

  /// How often a control has been away from its base.
  int64_t Turns(int k) const { return std::ssize(had_[k]) - std::ranges::count(had_[k], base_[k]); }

  /// The controls that would change what the channels read, if they alone moved.
  std::vector<int> Acting(const Positions& positions) const {
    constexpr double kFeltShare = 0.01;
    const auto spectra_at = [&](const Positions& at) {
      const Model model = ModelOf(circuit_, cautious_.Space().At(at));
      NodalResponse response(model, {}, {});
      // Thermal noise counts too, as a circuit may have no other.
      const Vector amplitudes = Vector::NullaryExpr(std::ssize(model.sources), [&](Index j) {
        return std::sqrt(std::abs(model.sources[j].power.value));
      });
      std::vector<ComplexMatrix> spectra;
      for (const double in_rates : {0.003, 0.03, 0.1, 0.3}) {
        const ComplexMatrix heard =
            response.Transfer(in_rates * model.sample_rate_hz) * amplitudes.asDiagonal();
        spectra.emplace_back(heard.lazyProduct(heard.adjoint()));
      }
      return spectra;
    };
    const auto differ = [&](const ComplexMatrix& a, const ComplexMatrix& b) {
      const Vector sizes = a.diagonal().real().cwiseSqrt();
      return ((a - b).cwiseAbs().array() > kFeltShare * (sizes * sizes.transpose()).array()).any();
    };
    const std::vector<ComplexMatrix> now = spectra_at(positions);
    std::vector<int> acting = Indices(static_cast<int>(bits_.size()));
    std::erase_if(acting, [&](int k) {
      Positions moved = positions;
      moved[k] = 2 * positions[k] > Knobs()[k].Last() ? 0 : Knobs()[k].Last();
      return UnlessFails(
                 [&] { return std::ranges::equal(now, spectra_at(moved), std::not_fn(differ)); })
          .value_or(false);
    });
    return acting;
  }

  const Device& circuit_;
  CautiousSettings cautious_;
  /// For each control: its bits, the ends of its safe range, its positions while it acted, and what
  /// it has been refused since.
  std::vector<int> bits_;
  std::vector<std::pair<int, int>> ends_;
  std::vector<std::vector<int>> had_, refused_;
  /// The controls that do not act at rest.
  std::vector<int> hidden_;
  Positions base_;
  Random random_{StreamKey{0, Purpose::kPlan}};
};

}  // namespace

Plan PlanOfEveryControl(const Device& circuit, size_t fewest, size_t most) {
  ControlTour tour(circuit);
  Plan plan{{{tour.First(), 1}}};
  while (tour.HasChoices() && plan.captures.size() < (tour.Complete() ? fewest : most))
    plan.captures.push_back({tour.Next(), 1});
  return plan;
}

}  // namespace spu
