#pragma once

#include <string>
#include <vector>

#include "spu/base/random.h"
#include "spu/board/setting.h"

namespace spu {

/// One thing that a circuit's setting picks: a control, or the level of noisy sources.
struct Knob {
  /// Of the control; empty for a level.
  std::string name;
  /// The sources whose level it is.
  std::vector<int> sources;
  /// Rising. An index into these is a position.
  std::vector<double> values;
  /// The position nearest to the netlist's own value, or that of full noise.
  int rest = 0;

  int Last() const { return static_cast<int>(values.size()) - 1; }
  int Nearest(double value) const;
};

/// A position for each of a SettingSpace's knobs.
using Positions = std::vector<int>;

/// All the settings that a circuit and its bench have. What plans and the compiler pick from here
/// has no value that a control lacks, and no level of a source that is not adjustable.
class SettingSpace {
 public:
  explicit SettingSpace(const Device& circuit);

  /// Those that shape the noise. A control that is stuck is not among them.
  const std::vector<Knob>& Knobs() const { return knobs_; }
  /// The controls that set nothing but constant sources, and so move only the mean.
  const std::vector<Knob>& Biases() const { return biases_; }

  Positions Rest() const;
  /// It names every control, and has the biases at rest.
  Setting At(const Positions& positions) const;
  /// Some or all of the controls at random, and with `levels` some sources off.
  Positions Drawn(Random& random, bool levels) const;

 private:
  std::vector<Knob> knobs_, biases_;
  Setting resting_;
};

}  // namespace spu
