#pragma once

#include <map>
#include "spu/base/random.h"
#include "spu/compiler/relaxation.h"

namespace spu::compiler {

/// A variable whose own source is off follows those that it is coupled to, far more closely than it
/// could in equilibrium. No small step leads to such a setting, so this builds them from what each
/// switch couples and what each source drives.
class Followers {
 public:
  /// The space must outlive this.
  Followers(const SettingSpace& space, const Relaxation::Held& held, int threads);

  /// Whether the circuit has switches that couple, and sources that can be turned off.
  bool Possible() const { return !links_.empty() && !level_of_.empty(); }
  /// Some leaders and followers, most likely where `aim` has its largest entries.
  Positions Draw(const Matrix& aim, Random& random) const;
  /// Changes a level or a switch or two, most likely where `residual` has its largest entries.
  Positions Mutated(Positions positions, const Matrix& residual, Random& random) const;

 private:
  /// A switch's position, the entry of the precision that it moves most, and in which direction.
  struct Link {
    int knob = 0, position = 0;
    Index row = 0, column = 0;
    double sign = 0;
  };

  /// One that moves an entry in its own direction, with a chance that goes as its square; or null.
  const Link* DrawLink(const Matrix& aim, Random& random) const;

  const SettingSpace* space_;
  std::vector<Link> links_;
  /// For a variable, the knob of the source that drives it most.
  std::map<Index, int> level_of_;
};

}  // namespace spu::compiler
