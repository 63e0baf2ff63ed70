#pragma once

#include "spu/compiler/compiler.h"
#include "spu/compiler/followers.h"
#include "spu/compiler/relaxation.h"

namespace spu::compiler {

/// Candidates for any circuit. It relaxes the knobs, and rounds them at random.
class CircuitCandidates : public CandidateMaker {
 public:
  /// The symmetric matrix that some probes hold in a setting, which it may make quieter. Nothing if
  /// the setting cannot be used. It is called on any thread.
  using Holding = std::function<std::optional<Matrix>(Setting&, const std::vector<int>& probes)>;

  /// The precision of the probes' noise. The circuit must outlive the result.
  static Holding OfNoise(const Device& circuit);

  /// The variables are among `probes`. The space and the target must outlive this.
  CircuitCandidates(const SettingSpace& space, std::vector<int> probes, Holding holding,
                    const Matrix& target, bool is_covariance, const CompileOptions& options);

  Candidate Plain() override;
  std::vector<Candidate> Propose(const Matrix& residual, const std::vector<Candidate>& active,
                                 bool single) override;
  void Evaluate(Candidate& candidate) const override;

 private:
  /// Which probe stands for each variable, and with which sign.
  struct Arrangement {
    std::vector<int> probes;
    Vector signs;
    Relaxation relaxation;
    Followers followers;

    Matrix Signed(const Matrix& matrix) const {
      return signs.asDiagonal() * matrix * signs.asDiagonal();
    }
  };

  void Arrange(const std::vector<int>& probes, const Vector& signs, bool gently_too, int threads);
  Candidate At(int arrangement, Positions positions) const;

  const SettingSpace& space_;
  Holding holding_;
  const Matrix& target_;
  bool is_covariance_;
  /// The one that comes nearest is first.
  std::vector<Arrangement> arrangements_;
  Random random_{StreamKey{0, Purpose::kCompiler}};
};

}  // namespace spu::compiler
