#include "fitting/planning/proposer.h"

#include <map>
#include <mutex>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/data/spectra/whittle.h"
#include "fitting/device/gauge.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/parallel.h"
#include "spu/base/random.h"
#include "spu/board/banks.h"
#include "spu/board/bench_limits.h"
#include "spu/board/flaws.h"
#include "spu/readout/rounding.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

constexpr int kGroupCells = 4;
/// Undriven cells must stay clear of the ADC's steps, even on a board that is well off nominal.
constexpr double kLeastCodes = 1.5;

std::map<Parameter, int> Numbered(const Device& device) {
  std::map<Parameter, int> numbers;
  for (const Parameter& parameter : AllParameters(device))
    numbers.emplace(parameter, static_cast<int>(numbers.size()));
  return numbers;
}

class GroupProposer : public SettingProposer {
 public:
  GroupProposer(const Device& device, int64_t samples_each, int threads)
      : state_(PlanningState(device)),
        device_(state_.device),
        samples_(samples_each),
        threads_(threads),
        numbers_(Numbered(device_)) {
    const int longest =
        SegmentFor(DeviceState::Of(device_).Lowered(), Setting::Uncoupled(device_, limits::kBanks),
                   samples_each, false);
    // Blurred spectra rank the settings as well as sharp ones do.
    segment_ = std::max(32, longest / 8);
    closed_.resize(device_.couplers.size());
  }

  Posterior Prior() const override { return {std::ssize(numbers_), Anchored()}; }

  Setting Next(Posterior& known) override {
    posterior_ = &known;
    return banks_shown_ < BankCount(device_) ? Uncoupled(banks_shown_++) : InGroups();
  }

 private:
  Setting Uncoupled(int bank) {
    Setting setting = Setting::Uncoupled(device_, bank);
    for (const std::vector<int>& cells : CoupledGroups(device_, setting)) {
      if (GroupIsUsable(device_, setting, cells)) Accept(Assess({setting, cells}));
    }
    return setting;
  }

  Setting InGroups() {
    Setting setting = Setting::Uncoupled(device_, limits::kBanks);
    std::vector<int> free = Indices(device_.CellCount());
    std::erase_if(free, [&](int cell) { return !device_.Usable(cell); });
    for (int seed = NeediestCoupler(free); seed >= 0; seed = NeediestCoupler(free)) {
      const Group best = BestGroup(seed, free);
      Accept(best);
      closed_[seed] = true;
      for (const int a : best.cells) {
        setting.noise[a] = best.setting.noise[a];
        for (const int b : best.cells)
          setting.configuration[a][b] = best.setting.configuration[a][b];
        std::erase(free, a);
      }
    }
    for (const int cell : free) setting.configuration[cell][cell] = NeediestBank(cell);
    for (const int cell : free) Accept(Assess({setting, {cell}}));
    return setting;
  }

  struct Group {
    Setting setting;
    std::vector<int> cells;
    Posterior::Update update;
    /// The update's gain for each of its cells; -1 if it teaches nothing.
    double gain = -1;
  };

  /// The Fisher information of a group about some variables; none if it cannot be fitted.
  struct Evidence {
    std::vector<int> variables;
    Matrix information;
  };

  /// The default anchor: the banks' mean logarithm is known.
  Vector Anchored() const {
    Vector banks = Vector::Zero(std::ssize(numbers_) + device_.CellCount());
    for (const auto& entry : numbers_)
      banks[entry.second] =
          entry.first.kind == Kind::kBank && device_.Usable(entry.first.index) ? 1 : 0;
    return banks;
  }

  double Variance(const Parameter& parameter) const {
    return posterior_->Variance(numbers_.at(parameter));
  }

  int NeediestCoupler(const std::vector<int>& free) const {
    int neediest = -1;
    double most = 0;
    for (int i = 0; i < device_.CouplerCount(); ++i) {
      const Coupler& coupler = device_.couplers[i];
      if (PositionOf(free, coupler.a) < 0 || PositionOf(free, coupler.b) < 0 || !Switchable(i))
        continue;
      const double need = Variance({Kind::kCouplerCapacitance, i}) + (closed_[i] ? 0 : 10);
      if (need > most) {
        most = need;
        neediest = i;
      }
    }
    return neediest;
  }

  int NeediestBank(int cell) const {
    const std::vector<int> banks =
        Indices(static_cast<int>(device_.cells[cell].capacitance_f.size()));
    return *std::max_element(banks.begin(), banks.end(), [&](int a, int b) {
      return Variance({Kind::kBank, cell, a}) < Variance({Kind::kBank, cell, b});
    });
  }

  bool Switchable(int index) const {
    return index >= 0 && device_.Usable(device_.couplers[index]) &&
           device_.couplers[index].Polarity(1) != device_.couplers[index].Polarity(0);
  }

  /// Changes one bank, noise level or coupler, or takes in one more cell.
  void Mutate(Group& group, int seed, const std::vector<int>& free) {
    const auto any = [&](const std::vector<int>& cells) {
      return cells[random_.Below(static_cast<int>(cells.size()))];
    };
    const int cell = any(group.cells), choice = random_.Below(4);
    Setting& setting = group.setting;
    if (choice == 0) {
      setting.configuration[cell][cell] =
          random_.Below(static_cast<int>(device_.cells[cell].capacitance_f.size()));
    } else if (choice == 1) {
      setting.noise[cell] = 1 - setting.noise[cell];
    } else {
      const bool grows =
          std::ssize(group.cells) <
          std::min<int64_t>({kGroupCells, ChannelsAtOnce(device_), std::ssize(free)});
      const int other = any(grows ? free : group.cells), index = device_.FindCoupler(cell, other);
      if (!Switchable(index)) return;
      const bool joins = PositionOf(group.cells, other) < 0;
      setting.Couple(cell, other,
                     joins || index == seed ? 2 * random_.Below(2) - 1 : random_.Below(3) - 1);
      if (joins) setting.noise[other] = 1 - setting.noise[cell];
    }
    for (const std::vector<int>& cells : CoupledGroups(device_, setting)) {
      if (PositionOf(cells, device_.couplers[seed].a) >= 0) group.cells = cells;
    }
  }

  Group BestGroup(int seed, const std::vector<int>& free) {
    const Coupler& coupler = device_.couplers[seed];
    Group pair{Setting::Uncoupled(device_, 0), {coupler.a, coupler.b}};
    pair.setting.Couple(coupler.a, coupler.b, 2 * random_.Below(2) - 1);
    Group best = Assess(pair);
    // A large board has thousands of groups to choose, so each gets a shorter search.
    const int rounds = posterior_->Whole() ? 4 : 2, trials_in_round = posterior_->Whole() ? 6 : 4;
    for (int round = 0; round < rounds; ++round) {
      std::vector<Group> trials(trials_in_round, round == 0 ? pair : best);
      for (Group& trial : trials) {
        if (round == 0) trial.setting.noise[random_.Below(2) == 0 ? coupler.a : coupler.b] = 0;
        for (int change = round == 0 ? 8 : 1 + random_.Below(3); change > 0; --change)
          Mutate(trial, seed, free);
      }
      ParallelFor(std::ssize(trials), threads_, [&](int64_t i) { trials[i] = Assess(trials[i]); });
      for (const Group& trial : trials) {
        if (trial.gain > best.gain) best = trial;
      }
    }
    // A stuck coupler may have drawn in a cell that another group has.
    std::erase_if(best.cells, [&](int cell) { return PositionOf(free, cell) < 0; });
    return best;
  }

  /// Whether the ADC's rounding of a dataset will be the white floor that the fit takes it for.
  bool RoundsWhite(const SpectralDataset& dataset, const Matrix& spectra) const {
    if (!device_.adc) return true;
    const Matrix codes =
        Unpack(spectra.rowwise().mean()).real() / std::pow(device_.adc->VoltsPerCode(), 2);
    for (Index i = 0; i < dataset.Size(); ++i) {
      // Cells that follow one stream of chips take too few distinct values.
      if (dataset.setting.noise[dataset.channels[i]] == 0 &&
          (device_.noise_source || codes(i, i) < kLeastCodes * kLeastCodes))
        return false;
    }
    const Matrix signal = codes - Matrix::Identity(dataset.Size(), dataset.Size()) / 12;
    return !RoundedAlike(codes, 1, kLeastCodes) &&
           !RoundedAlike(signal, kSimpleRatio, 2 * kFaintestCodes);
  }

  Evidence WorkOutEvidence(const Group& group) const {
    const SpectralDataset dataset =
        PlannedDataset({group.setting, samples_}, group.cells, segment_);
    if (!dataset.Driven()) return {};
    const std::vector<Parameter> parameters =
        ParametersOfCells(device_, dataset.setting, dataset.Cells());
    std::vector<ParameterKey> keys;
    for (const Parameter& parameter : parameters) keys.push_back(parameter.Key());
    for (Index i = 0; i < dataset.Size(); ++i) keys.push_back(dataset.Floor(i));
    const std::vector<Matrix> spectra = ModelSpectra(lowered_, dataset, keys);
    if (!RoundsWhite(dataset, spectra[0])) return {};
    const auto term = Whittle(dataset, spectra);
    if (!term) return {};
    std::vector<int> variables;
    for (const Parameter& parameter : parameters) variables.push_back(numbers_.at(parameter));
    Vector units = Vector::Ones(term->information.rows());
    for (Index i = 0; i < dataset.Size(); ++i) {
      const int cell = dataset.channels[i];
      units[std::ssize(variables)] = 100 * state_.floors[cell];
      variables.push_back(static_cast<int>(numbers_.size()) + cell);
    }
    return {variables, units.asDiagonal() * term->information * units.asDiagonal()};
  }

  /// The search meets many groups again and again.
  Evidence EvidenceOf(const Group& group) const {
    std::vector<double> key;
    for (const int a : group.cells) {
      key.insert(key.end(), {static_cast<double>(a), group.setting.noise[a]});
      for (const int b : group.cells) key.push_back(group.setting.configuration[a][b]);
    }
    std::unique_lock lock(mutex_);
    if (const auto found = known_.find(key); found != known_.end()) return found->second;
    lock.unlock();
    Evidence evidence = WorkOutEvidence(group);
    lock.lock();
    return known_[key] = std::move(evidence);
  }

  Group Assess(Group group) const {
    group.setting = WithGateLevels(device_.limits, group.setting);
    for (const std::vector<int>& cells : CoupledGroups(device_, group.setting)) {
      if (PositionOf(cells, group.cells[0]) >= 0) group.cells = cells;
    }
    const Evidence evidence = EvidenceOf(group);
    if (evidence.variables.empty()) return {group.setting, group.cells};
    group.update = posterior_->Weigh(evidence.variables, evidence.information);
    group.gain = group.update.gain / static_cast<double>(group.cells.size());
    return group;
  }

  void Accept(const Group& group) {
    if (group.update.variables.empty()) return;
    posterior_->Apply(group.update);
    for (int i = 0; i < device_.CouplerCount(); ++i) {
      const Coupler& coupler = device_.couplers[i];
      if (PositionOf(group.cells, coupler.a) >= 0 && group.setting.Polarity(coupler) != 0)
        closed_[i] = true;
    }
  }

  DeviceState state_;
  State lowered_ = state_.Lowered();
  const Device& device_;
  int64_t samples_;
  int threads_;
  int segment_ = 0;
  std::map<Parameter, int> numbers_;
  /// That of the present call of Next.
  Posterior* posterior_ = nullptr;
  int banks_shown_ = 0;
  mutable std::mutex mutex_;
  mutable std::map<std::vector<double>, Evidence> known_;
  std::vector<bool> closed_;
  Random random_{StreamKey{0, Purpose::kPlan}};
};

}  // namespace

std::unique_ptr<SettingProposer> BoardProposer(const Device& board, int64_t samples_each,
                                               int threads) {
  return std::make_unique<GroupProposer>(board, samples_each, threads);
}

}  // namespace spu
