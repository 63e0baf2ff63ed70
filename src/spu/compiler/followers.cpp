#include "spu/compiler/followers.h"

#include "spu/base/parallel.h"
#include "spu/linalg/dense.h"

namespace spu::compiler {

Followers::Followers(const SettingSpace& space, const Relaxation::Held& held, int threads)
    : space_(&space) {
  constexpr double kLeastCoupling = 0.01;
  const std::vector<Knob>& knobs = space.Knobs();
  const std::optional<Matrix> at_rest = held(space.Rest());
  std::vector<Link> tried;
  for (int k = 0; at_rest && k < std::ssize(knobs); ++k) {
    if (knobs[k].sources.size() == 1) tried.push_back({k, knobs[k].Last() / 2});
    const bool is_switch = !knobs[k].name.empty() && knobs[k].Last() < kFewPositions;
    for (int position = 0; is_switch && position <= knobs[k].Last(); ++position)
      tried.push_back({k, position});
  }
  ParallelFor(std::ssize(tried), threads, [&](int64_t i) {
    Link& link = tried[i];
    Positions positions = space.Rest();
    positions[link.knob] = link.position;
    const std::optional<Matrix> there = held(positions);
    if (!there) return;
    if (knobs[link.knob].name.empty()) {
      link.sign = there->diagonal().cwiseQuotient(at_rest->diagonal()).maxCoeff(&link.row) - 1;
      return;
    }
    const Matrix change = UnitDiagonal(*there) - UnitDiagonal(*at_rest);
    change.cwiseAbs().maxCoeff(&link.row, &link.column);
    link.sign = change(link.row, link.column);
  });
  for (const Link& link : tried) {
    if (std::abs(link.sign) < kLeastCoupling) continue;
    if (knobs[link.knob].name.empty()) {
      level_of_[link.row] = link.knob;
    } else {
      links_.push_back(link);
    }
  }
}

const Followers::Link* Followers::DrawLink(const Matrix& aim, Random& random) const {
  const Link* drawn = nullptr;
  double total = 0;
  for (const Link& link : links_) {
    const double wanted = aim(link.row, link.column);
    if (wanted * link.sign > 0 && random.Uniform() * (total += wanted * wanted) <= wanted * wanted)
      drawn = &link;
  }
  return drawn;
}

Positions Followers::Mutated(Positions positions, const Matrix& residual, Random& random) const {
  // A level's position goes as its amplitude. This share of the range lets one leave 0.
  constexpr double kLift = 0.05;
  for (int changes = 1 + random.Below(2); changes > 0; --changes) {
    const Link* link = DrawLink(residual, random);
    if (link == nullptr) break;
    const auto level = level_of_.find(random.Below(2) == 0 ? link->row : link->column);
    if (random.Below(2) == 0 || level == level_of_.end()) {
      const int rest = space_->Knobs()[link->knob].rest;
      int& position = positions[link->knob];
      position = position == rest || position == link->position ? link->position : rest;
    } else {
      const double last = space_->Knobs()[level->second].Last();
      int& position = positions[level->second];
      position = static_cast<int>(
          std::min(last, (position + kLift * last) * std::exp(random.Normal() / 2)));
    }
  }
  return positions;
}

Positions Followers::Draw(const Matrix& aim, Random& random) const {
  enum class Role { kFree, kLeads, kFollows };
  std::vector<Role> roles(aim.rows());
  Positions positions = space_->Rest();
  // A follower keeps this share of its amplitude.
  const double dim = random.Below(2) * std::pow(random.Uniform(), 1.5);
  for (int left = 1 + random.Below(static_cast<int>(2 * aim.rows())); left > 0; --left) {
    const Link* link = DrawLink(aim, random);
    if (link == nullptr) break;
    const bool turned = random.Below(2) == 0;
    const Index leader = turned ? link->row : link->column,
                follower = turned ? link->column : link->row;
    if (roles[follower] == Role::kLeads || !level_of_.contains(follower) ||
        (roles[leader] == Role::kFollows && random.Below(3) != 0))
      continue;
    positions[link->knob] = link->position;
    int& level = positions[level_of_.at(follower)];
    level = static_cast<int>(dim * level);
    roles[follower] = Role::kFollows;
    if (roles[leader] == Role::kFree) roles[leader] = Role::kLeads;
  }
  return positions;
}

}  // namespace spu::compiler
