#pragma once

#include <vector>

#include "spu/base/random.h"
#include "spu/board/device.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// What the channels pick up beside the circuit's voltages and their white floor: spurs, and 1/f
/// noise. The 1/f noise levels off below a ten-thousandth of the sample rate.

bool HasPickup(const Device& device);

/// The density of 1/f noise over that of the white floor, for a corner of 1 Hz.
double FlickerShape(double hz, double sample_rate_hz);

/// The covariance of all that the channels add to their readings, the white floor too, in V².
Matrix AddedCovariance(const Device& device);

/// Plays the pickup of one capture. Each spur starts at a random phase.
class Pickup {
 public:
  Pickup(const Device& device, const StreamKey& key);

  /// The standard normals that Add needs for each sample.
  Index Normals() const { return flicker_.size(); }
  /// Adds to the capture's next samples. Both matrices hold one sample to a column.
  void Add(const Matrix& normals, Eigen::Ref<Matrix> volts);

 private:
  struct Tone {
    double cycles_per_sample;
    ComplexVector amplitudes;
  };
  std::vector<Tone> tones_;
  /// 1/f noise is a sum of relaxations. These are channels × poles.
  Eigen::ArrayXXd flicker_, kept_, kicks_;
  int64_t played_ = 0;
};

}  // namespace spu
