#pragma once

#include "spu/base/random.h"
#include "spu/compiler/candidate.h"

namespace spu::compiler {

/// Candidates for the paper's board, whose few switches are best set by what is known of them.
/// A target that is a covariance is held by the cells' charges.
class BoardCandidates : public CandidateMaker {
 public:
  /// The device and the target must outlive this.
  BoardCandidates(const Device& device, const Matrix& target, bool charges);

  Candidate Plain() override { return Blank(false); }
  std::vector<Candidate> Propose(const Matrix& residual, const std::vector<Candidate>& active,
                                 bool single) override;
  void Evaluate(Candidate& candidate) const override;

 private:
  /// Each coupler closed with the chance that would give `aim` on average.
  Candidate Rounded(const Matrix& aim);
  /// Out of equilibrium, for entries beyond a coupler's reach: undriven cells follow a driven one,
  /// which may be a spare.
  Candidate Driven(const Matrix& aim);
  /// One or two changes, most often toward `residual`.
  Candidate Mutated(Candidate candidate, const Matrix& residual);
  /// Of the cells' voltages, after lowering the noise as far as the readout's range needs.
  std::optional<Matrix> CovarianceWithinRange(Setting& setting) const;
  bool ChargesCanBeRead(const Candidate& candidate) const;
  /// Bank 0, couplers off, and the variables' cells at one temperature.
  Candidate Blank(bool shuffled);
  /// Closes a coupler so that it moves the matched entry toward `sign`, if the device has it.
  bool Couple(Setting& setting, int a, int b, double sign) const;
  std::pair<int, int> DrawEntry(const Matrix& sizes);

  const Device& device_;
  /// The same, with its cells joined by couplers alone.
  Device switched_;
  const Matrix& target_;
  Vector floors_;
  Index size_;
  bool charges_;
  std::vector<int> usable_;
  /// Cells × cells: the capacitance that can be switched in between them.
  Matrix farads_;
  Eigen::MatrixXi sense_;
  Vector temperatures_;
  Random random_{StreamKey{0, Purpose::kCompiler}};
};

}  // namespace spu::compiler
