#include "spu/compiler/board_candidates.h"

#include "spu/base/indices.h"
#include "spu/board/bench_limits.h"
#include "spu/board/flaws.h"
#include "spu/circuit/gate_tones.h"
#include "spu/circuit/predictions.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"

namespace spu::compiler {

BoardCandidates::BoardCandidates(const Device& device, const Matrix& target, bool charges)
    : device_(device),
      switched_(WithoutStrayLinks(device)),
      target_(target),
      floors_(FloorsOf(device)),
      size_(target.rows()),
      charges_(charges),
      farads_(Matrix::Zero(device.CellCount(), device.CellCount())),
      sense_(Eigen::MatrixXi::Zero(device.CellCount(), device.CellCount())),
      temperatures_(device.CellCount()) {
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    temperatures_[cell] = device.EffectiveResistance(cell) * device.cells[cell].kappa0_a2_per_hz;
    if (device.Usable(cell) && temperatures_[cell] > 0 && ReadingPerVolt(device, cell) > 0)
      usable_.push_back(cell);
  }
  RequireRoom(size_, std::ssize(usable_), "usable cell");
  for (const Coupler& coupler : device.couplers) {
    if (!device.Usable(coupler) || coupler.Polarity(0) != 0) continue;
    farads_(coupler.a, coupler.b) = farads_(coupler.b, coupler.a) = coupler.capacitance_f;
    sense_(coupler.a, coupler.b) = sense_(coupler.b, coupler.a) = coupler.Polarity(1);
  }
}

std::optional<Matrix> BoardCandidates::CovarianceWithinRange(Setting& setting) const {
  // A gate's steps and its tones keep a variance from following the level exactly.
  constexpr int kMostTries = 3;
  constexpr double kSpareForTones = 0.9;
  for (int tries = 0; tries < kMostTries; ++tries) {
    Matrix volts = Matrix::Zero(device_.CellCount(), device_.CellCount());
    Setting quieter = setting;
    for (const std::vector<int>& group : IndependentChannels(device_, setting)) {
      if (std::ranges::all_of(group, [&](int cell) { return setting.noise[cell] == 0; })) continue;
      const Matrix covariance = ReadCovariance(device_, setting, group);
      double factor = 1;
      for (Index i = 0; i < covariance.rows(); ++i) {
        factor = std::min(factor, std::pow(UnclippedVolts(device_, group[i]) / kHeadroom, 2) /
                                      std::max(covariance(i, i), 1e-300));
      }
      volts(group, group) = factor * covariance;
      if (factor == 1) continue;
      factor *= device_.HasAndGate() ? kSpareForTones : 1;
      for (const int cell : group)
        quieter.noise[cell] =
            LevelOfPower(device_, factor * PowerOfLevel(device_, setting.noise[cell]));
    }
    if (quieter == setting) return volts;
    setting = WithPlayableLevels(device_, quieter, true);
    if (setting == quieter && !device_.HasAndGate()) return volts;
  }
  return std::nullopt;
}

/// A charge takes the voltage of every cell that is coupled to its own, spare ones too.
bool BoardCandidates::ChargesCanBeRead(const Candidate& candidate) const {
  const int most = ChannelsAtOnce(device_);
  if (most == device_.CellCount() || size_ > most) return true;
  const Matrix rows = MaxwellMatrix(device_, candidate.setting)(candidate.cells, Eigen::all);
  return (rows.array() != 0).colwise().any().count() <= most;
}

void BoardCandidates::Evaluate(Candidate& candidate) const {
  candidate.matched.resize(0, 0);
  Setting& setting = candidate.setting;
  for (const std::vector<int>& group : CoupledGroups(switched_, setting)) {
    const bool read = std::any_of(group.begin(), group.end(),
                                  [&](int cell) { return PositionOf(candidate.cells, cell) >= 0; });
    double loudest = 0;
    for (const int cell : group) loudest = std::max(loudest, setting.noise[cell] *= read ? 1 : 0);
    // As loud as the gates allow. With several chips in a sample a gate's level is kept, as it sets
    // its pattern.
    if (loudest == 0 || device_.ChipsPerSample() > 1) continue;
    for (const int cell : group)
      setting.noise[cell] = LevelOfPower(
          device_, PowerOfLevel(device_, setting.noise[cell]) / PowerOfLevel(device_, loudest));
  }
  setting = WithPlayableLevels(device_, setting);
  const std::optional<Matrix> within = CovarianceWithinRange(setting);
  if (!within) return;
  const Matrix& volts = *within;
  if (charges_ && !ChargesCanBeRead(candidate)) return;
  const Matrix own = volts(candidate.cells, candidate.cells);
  const auto precision = AudiblePrecision(own, floors_(candidate.cells));
  if (!precision) return;
  const Matrix read =
      charges_ ? Congruence(MaxwellMatrix(device_, setting)(candidate.cells, Eigen::all), volts)
               : own;
  candidate.Normalize(read, *precision, charges_, Vector::Ones(size_));
}

std::vector<Candidate> BoardCandidates::Propose(const Matrix& residual,
                                                const std::vector<Candidate>& active, bool single) {
  const bool first = active.empty();
  const Matrix sizes = (target_ - Matrix::Identity(size_, size_)).cwiseAbs();
  const bool strong = sizes.maxCoeff() > 0.15;
  const Matrix push = residual * (sizes.maxCoeff() / (residual.cwiseAbs().maxCoeff() + 1e-300));
  const int mutations = first ? 0 : single ? 28 : 16;
  std::vector<Candidate> batch;
  for (int i = 0; i < (first ? 2 : 1) * kBatch; ++i) {
    const Matrix aim = target_ + (first || single ? 0 : 0.25 * (i % 5)) * push;
    if (i < mutations) {
      batch.push_back(Mutated(active[random_.Below(static_cast<int>(active.size()))], residual));
    } else {
      batch.push_back(strong && i % 2 == 0 ? Driven(aim) : Rounded(aim));
    }
  }
  return batch;
}

Candidate BoardCandidates::Blank(bool shuffled) {
  Candidate candidate{Setting::Uncoupled(device_, 0), {}};
  const std::vector<int> order = shuffled ? random_.Permutation(static_cast<int>(usable_.size()))
                                          : Indices(static_cast<int>(usable_.size()));
  for (Index k = 0; k < size_; ++k) candidate.cells.push_back(usable_[order[k]]);
  const double coldest = temperatures_(candidate.cells).minCoeff();
  candidate.setting.noise.assign(device_.CellCount(), 0);
  for (const int cell : candidate.cells)
    candidate.setting.noise[cell] = LevelOfPower(device_, coldest / temperatures_[cell]);
  return candidate;
}

bool BoardCandidates::Couple(Setting& setting, int a, int b, double sign) const {
  if (sense_(a, b) == 0) return false;
  // "+" gives a negative entry of the Maxwell matrix.
  setting.Couple(a, b, sign == 0 ? 0 : sense_(a, b) * (sign < 0 ? 1 : -1));
  return true;
}

Candidate BoardCandidates::Rounded(const Matrix& aim) {
  Candidate candidate = Blank(true);
  const std::vector<int>& cells = candidate.cells;
  Setting& setting = candidate.setting;
  const Matrix sizes = aim.cwiseAbs() - Matrix(aim.diagonal().cwiseAbs().asDiagonal());
  Vector banks(size_);
  const double efficiency = random_.Uniform(0.6, 1.1), roomy = random_.Uniform(0, 1.3);
  for (Index k = 0; k < size_; ++k) {
    // A larger bank makes finer steps, where the row's entries leave room for it.
    const std::vector<double>& farads = device_.cells[cells[k]].capacitance_f;
    const double room = roomy * efficiency * farads_.row(cells[k]).maxCoeff() *
                        (1 - sizes.row(k).sum()) / (sizes.row(k).maxCoeff() + 1e-9);
    int bank = 0;
    while (bank + 1 < std::ssize(farads) && farads[bank + 1] < room) ++bank;
    setting.configuration[cells[k]][cells[k]] = bank;
    banks[k] = farads[bank];
  }
  // Closing couplers raises the diagonal, which weakens each of them in turn.
  const Matrix farads = farads_(cells, cells);
  Matrix chances = Matrix::Zero(size_, size_);
  for (int round = 0; round < 6; ++round) {
    const Vector root = (banks + chances.cwiseProduct(farads).rowwise().sum()).cwiseSqrt();
    chances = (sizes.cwiseProduct(root * root.transpose()).array() /
               (efficiency * farads.array() + 1e-300))
                  .min(1);
  }
  const bool firm = random_.Below(2) == 0;
  for (Index i = 0; i < size_; ++i) {
    for (Index j = 0; j < i; ++j) {
      if ((firm ? random_.Uniform(0.3, 0.7) : random_.Uniform()) < chances(i, j))
        Couple(setting, cells[i], cells[j], aim(i, j));
    }
  }
  const double unevenness = random_.Below(2) * random_.Uniform(0, 1);
  for (const int cell : cells)
    setting.noise[cell] =
        std::min(1.0, setting.noise[cell] * std::exp(unevenness * random_.Normal()));
  return candidate;
}

std::pair<int, int> BoardCandidates::DrawEntry(const Matrix& sizes) {
  double left = random_.Uniform() * (sizes.squaredNorm() - sizes.diagonal().squaredNorm());
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j < size_; ++j) {
      if (i != j && (left -= sizes(i, j) * sizes(i, j)) <= 0) return {i, j};
    }
  }
  return {0, size_ - 1};
}

Candidate BoardCandidates::Driven(const Matrix& aim) {
  Candidate candidate = Blank(true);
  const std::vector<int>& cells = candidate.cells;
  Setting& setting = candidate.setting;
  std::vector<int> spares = usable_;
  std::erase_if(spares, [&](int cell) { return PositionOf(cells, cell) >= 0; });
  enum class Role { kFree, kLeads, kFollows };
  std::vector<Role> roles(size_);
  const double dim = random_.Below(2) * std::pow(random_.Uniform(), 3);
  for (int links = 1 + random_.Below(static_cast<int>(2 * size_)); links > 0; --links) {
    const auto entry = DrawEntry(aim);
    const int i = entry.first, j = entry.second;
    if (i == j || roles[j] == Role::kLeads || (roles[i] == Role::kFollows && random_.Below(3) != 0))
      continue;
    if (!spares.empty() && roles[i] == Role::kFree && random_.Below(2) == 0) {
      const int spare = spares[random_.Below(static_cast<int>(spares.size()))];
      std::erase(spares, spare);
      setting.noise[spare] = 1;
      Couple(setting, spare, cells[i], -1);
      Couple(setting, spare, cells[j], aim(i, j));
      setting.noise[cells[i]] *= dim;
      roles[i] = Role::kFollows;
    } else if (!Couple(setting, cells[i], cells[j], aim(i, j))) {
      continue;
    } else if (roles[i] == Role::kFree) {
      setting.noise[cells[i]] = 1;
      roles[i] = Role::kLeads;
    }
    setting.noise[cells[j]] *= dim;
    roles[j] = Role::kFollows;
  }
  return candidate;
}

Candidate BoardCandidates::Mutated(Candidate candidate, const Matrix& residual) {
  Setting& setting = candidate.setting;
  const auto any = [&](const std::vector<int>& cells) {
    return cells[random_.Below(static_cast<int>(cells.size()))];
  };
  for (int changes = 1 + random_.Below(2); changes > 0; --changes) {
    const auto entry = DrawEntry(residual);
    const int a = candidate.cells[entry.first], b = candidate.cells[entry.second],
              choice = random_.Below(10);
    if (choice < 4 && a != b) {
      const double wanted = residual(entry.first, entry.second);
      const bool opposed = setting.configuration[a][b] * sense_(a, b) * wanted > 0;
      Couple(setting, a, b, opposed ? 0 : wanted);
    } else if (choice < 5) {
      const int last = static_cast<int>(device_.cells[a].capacitance_f.size()) - 1;
      setting.configuration[a][a] = std::clamp(setting.Bank(a) + 2 * random_.Below(2) - 1, 0, last);
    } else if (choice < 8) {
      setting.noise[a] = std::min(
          1.0, (setting.noise[a] + 0.003) * std::exp(random_.Normal() * (choice == 5 ? 0.25 : 1)));
    } else if (choice < 9) {
      // Two cells trade places, each with its couplers and its temperature.
      const int other = any(usable_);
      const Setting before = setting;
      const auto moved = [&](int cell) { return cell == a ? other : cell == other ? a : cell; };
      for (const int cell : {a, other}) {
        setting.configuration[cell][cell] =
            std::min(before.Bank(moved(cell)),
                     static_cast<int>(device_.cells[cell].capacitance_f.size()) - 1);
        setting.noise[cell] = std::min(
            1.0, before.noise[moved(cell)] * temperatures_[moved(cell)] / temperatures_[cell]);
        for (const int far : usable_)
          Couple(setting, cell, far,
                 -before.configuration[moved(cell)][moved(far)] * sense_(moved(cell), moved(far)));
      }
      for (int& cell : candidate.cells) cell = moved(cell);
    } else {
      const int other = any(usable_);
      Couple(setting, a, other, random_.Below(3) - 1);
      if (PositionOf(candidate.cells, other) < 0) setting.noise[other] = random_.Below(2);
    }
  }
  return candidate;
}

}  // namespace spu::compiler
