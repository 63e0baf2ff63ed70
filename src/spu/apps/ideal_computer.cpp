#include "spu/apps/batches.h"
#include "spu/apps/computer.h"
#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/compiler/reach.h"
#include "spu/engine/ideal_device.h"

namespace spu {
namespace {

class IdealComputer : public Computer {
 public:
  IdealComputer(uint64_t seed, int bits, double tolerance, int threads)
      : seed_(seed), bits_(bits), tolerance_(tolerance), threads_(threads) {
    if (bits != 0 && (bits < 2 || bits > 52)) Refuse("bits: found {}, expected 2 to 52", bits);
  }

  std::string Description() const override {
    return fmt::format("simulated on the ideal device{}, seed {}",
                       bits_ > 0 ? fmt::format(" of {} bits", bits_) : "", seed_);
  }
  int Capacity() const override { return limits::kMatrixSize; }

  Fidelity Sample(const Target& target, int64_t samples, int /*thin*/,
                  const DrawSink& sink) override {
    target.Validate();
    if (samples < 1 || samples > limits::kSamples)
      Refuse("expected 1 to {} samples", limits::kSamples);
    const Vector root = target.matrix.diagonal().cwiseSqrt(), unit = root.cwiseInverse();
    Matrix maxwell = Symmetrized(unit.asDiagonal() * target.matrix * unit.asDiagonal());
    Fidelity fidelity;
    if (bits_ > 0) {
      const double levels = std::ldexp(1.0, bits_ - 1) - 1;
      maxwell = (maxwell * levels).array().round() / levels;
      const Target held{root.asDiagonal() * maxwell * root.asDiagonal(), target.is_covariance};
      At(fmt::format("rounded to {} bits", bits_), [&] { held.Validate(); });
      const Matrix found = held.DigitalCovariance(), exact = target.DigitalCovariance();
      fidelity.predicted_error = RelativeError(found, exact);
      fidelity.scaled_error = ScaledError(found, exact);
      fidelity.reached = Reaches(fidelity.predicted_error, fidelity.scaled_error, tolerance_);
    }
    // Gains can make a matrix diagonally dominant just if it stays definite with all couplings
    // negative.
    fidelity.passive =
        Cholesky((2 + 1e-9) * Matrix::Identity(root.size(), root.size()) - maxwell.cwiseAbs())
            .has_value();
    IdealDevice(maxwell).Run(
        target.is_covariance, samples, {seed_, Purpose::kDenseNoise, next_stream_++}, threads_,
        [&](const Eigen::Ref<const Matrix>& columns, int64_t first) {
          sink((target.is_covariance ? root : unit).asDiagonal() * columns);
          ReportProgress("sampling", static_cast<double>(first + columns.cols()) /
                                         static_cast<double>(samples));
        });
    return fidelity;
  }

  CovarianceEstimate Covariance(const Target& target, int64_t samples,
                                const Matrix& right) override {
    if (samples < BatchedCovariance::kLeastSamples)
      Refuse("a covariance needs at least {} samples", BatchedCovariance::kLeastSamples);
    BatchedCovariance sum(samples, right);
    const Fidelity fidelity =
        Sample(target, samples, 0, [&](const Matrix& columns) { sum.Add(columns); });
    return {right.size() > 0 ? Product(sum.Covariance(), right) : sum.Covariance(),
            sum.VarianceOfProduct().cwiseSqrt(), fidelity};
  }

 private:
  uint64_t seed_;
  int bits_;
  double tolerance_;
  int threads_;
  uint64_t next_stream_ = 0;
};

}  // namespace

std::unique_ptr<Computer> MakeIdealComputer(uint64_t seed, int bits, double tolerance,
                                            int threads) {
  return std::make_unique<IdealComputer>(seed, bits, tolerance, threads);
}

}  // namespace spu
