#pragma once

#include <memory>

#include "spu/base/random.h"
#include "spu/circuit/source_shapes.h"
#include "spu/engine/chips.h"

namespace spu {

/// What drives a stepped model in one capture.
struct Stimulus {
  /// Of its Gaussian sources.
  StreamKey key;
  std::optional<ChipSource> chips;
  /// A source that plays these samples, band-limited, and no noise. `first` is the one that the
  /// capture starts at. Before and after them the source is at 0.
  int drive = -1;
  std::shared_ptr<const Vector> samples;
  int64_t first = 0;
  /// How many chips later the capture starts, and by what share its clock is slow.
  double late_chips = 0, slow_clock = 0;
};

/// Gives the sources of a model, step after step, as a SteppedCircuit takes them.
class Feed {
 public:
  /// A call of Next gives at most so many samples.
  static constexpr Index kBlock = 256;

  /// The noise is drawn for `steps` in a sample, and each such step is cut into `cuts` equal ones.
  Feed(const Model& model, Stimulus stimulus, int steps, int cuts = 1);

  /// Sources × steps. It lasts until the next call.
  const Matrix& Next(Index samples);

 private:
  /// The mean of each pin's chips over each step.
  void PutChips(Index steps);
  void PutDrive(Index samples);

  const Model& model_;
  Stimulus stimulus_;
  int steps_, cuts_;
  int64_t page_ = 0, sample_ = 0;
  std::vector<ShapingFilter> filters_;
  /// For each source: the states of its filter, and the size of its noise.
  std::vector<Eigen::ArrayXd> shaped_;
  Vector sizes_;
  Matrix drawn_, values_;
};

/// Makes a source of a netlist's model one that a Stimulus can drive, and returns its position.
int AddDrive(const std::string& name, Model& model);

/// The model without the sources that are silent, or whose noise is as nothing beside the others'.
Model WithoutFaintSources(Model model, int& drive);

}  // namespace spu
