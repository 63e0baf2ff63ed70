#pragma once

#include <optional>
#include <vector>

#include "spu/circuit/setting_space.h"
#include "spu/linalg/matrix.h"

namespace spu::compiler {

/// A setting, the channels that stand for the variables, and what the device makes of them.
struct Candidate {
  Setting setting;
  std::vector<int> cells;
  /// The gains that give `matched` a unit diagonal.
  Vector gain;
  /// Of the variables, with those gains.
  Matrix covariance;
  /// What is held against the target: the precision, or the covariance if the target is one.
  Matrix matched;
  /// For a circuit: where its knobs stand, and which of its maker's arrangements it has.
  Positions positions;
  int arrangement = 0;

  bool Valid() const { return matched.size() > 0; }
  /// Sets the three matrices from the covariance and the precision of what is read. The precision
  /// is not needed for a target that is a covariance. Each gain gets its sign from `signs`.
  void Normalize(const Matrix& read, const Matrix& precision, bool is_covariance,
                 const Vector& signs);
};

/// Makes candidates for a target with a unit diagonal. The search mixes them, and knows nothing
/// else of the device.
class CandidateMaker {
 public:
  virtual ~CandidateMaker() = default;

  /// A setting to start from.
  virtual Candidate Plain() = 0;
  /// Candidates near the target, or near the `active` ones, which between them lack `residual` of
  /// it. With none active, it is the first batch. With `single`, no mixture is wanted.
  virtual std::vector<Candidate> Propose(const Matrix& residual,
                                         const std::vector<Candidate>& active, bool single) = 0;
  /// Lowers the noise if the ADC would clip, to levels that the gate has. Leaves the candidate
  /// invalid if it is unstable, or if a variable would drown in the readout's floor. Safe on any
  /// thread.
  virtual void Evaluate(Candidate& candidate) const = 0;
};

/// How many candidates are proposed at once.
constexpr int kBatch = 32;

/// The entries above the diagonal, column by column.
Vector OffDiagonal(const Matrix& matrix);

/// The variance that each channel's readout adds, in the circuit's own volts.
Vector FloorsOf(const Device& device);

/// The inverse of the covariance of some channels. Nothing if what one of them has of its own,
/// given the others, is not well above its floor.
std::optional<Matrix> AudiblePrecision(const Matrix& covariance, const Vector& floors);

/// Throws InputError unless so many channels hold a matrix of this size.
void RequireRoom(Index size, Index channels, const char* channel_name);

}  // namespace spu::compiler
