#include "spu/apps/sngp_network.h"

#include <numbers>

#include "spu/base/interrupt.h"
#include "spu/base/random.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

constexpr Index kWidth = 16, kFeatures = 192;
constexpr int kLayers = 3, kEpochs = 300;
constexpr double kLength = 0.8;  ///< Of the kernel, in spreads of the data.
constexpr double kPrior = 4;     ///< The rms logit far from all data.

Matrix Affine(const Matrix& weights, const Matrix& in) {
  return Product(weights.leftCols(in.rows()), in).colwise() + weights.col(in.rows());
}

double SpectralNorm(const Matrix& layer) {
  return std::sqrt(DecomposeSymmetric(Gram(layer.leftCols(kWidth))).values.maxCoeff());
}

class Adam {
 public:
  void Step(const Matrix& gradient, double rate, Matrix& weights) {
    if (steps_++ == 0) first_ = second_ = Matrix::Zero(weights.rows(), weights.cols());
    first_ += 0.1 * (gradient - first_);
    second_ += 0.01 * (gradient.cwiseAbs2() - second_);
    weights.array() -= rate / (1 - std::pow(0.9, steps_)) * first_.array() /
                       ((second_ / (1 - std::pow(0.99, steps_))).array().sqrt() + 1e-8);
  }

 private:
  int steps_ = 0;
  Matrix first_, second_;
};

}  // namespace

SngpNetwork::SngpNetwork(const Matrix& points, const Vector& labels, uint64_t seed)
    : centre_(points.rowwise().mean()) {
  spread_ =
      ((points.colwise() - centre_).rowwise().norm() / std::sqrt(points.cols())).cwiseMax(1e-100);
  Random random(seed);
  const auto normals = [&](Index rows, Index columns, double sigma) {
    return Matrix(Matrix::NullaryExpr(rows, columns, [&] { return sigma * random.Normal(); }));
  };
  lift_ = normals(kWidth, points.rows(), 1 / std::sqrt(kWidth));
  for (int layer = 0; layer < kLayers; ++layer)
    layers_.push_back(normals(kWidth, kWidth + 1, 0.05));
  waves_ = normals(kFeatures, kWidth + 1, 1 / kLength);
  for (double& phase : waves_.col(kWidth)) phase = random.Uniform(0, 2 * std::numbers::pi);
  head_ = Matrix::Zero(1, kFeatures);
  Train(points, labels);

  const Matrix features = Features(Forward(points).back());
  const Eigen::ArrayXd chance = 1 / (1 + (-Mean(points)).array().exp());
  head_covariance_ = Inverse(
      Matrix::Identity(kFeatures, kFeatures) +
      ProductTransposed(features * (chance * (1 - chance)).matrix().asDiagonal(), features));
}

std::vector<Matrix> SngpNetwork::Forward(const Matrix& points) const {
  std::vector<Matrix> stages = {
      Product(lift_, spread_.cwiseInverse().asDiagonal() * (points.colwise() - centre_))};
  for (const Matrix& layer : layers_)
    stages.emplace_back(stages.back() + Affine(layer, stages.back()).cwiseMax(0));
  stages.push_back(Affine(waves_, stages.back()));
  return stages;
}

Matrix SngpNetwork::Features(const Matrix& phases) const {
  return kPrior * std::sqrt(2.0 / static_cast<double>(waves_.rows())) *
         phases.cast<float>().array().cos().cast<double>();
}

void SngpNetwork::Train(const Matrix& points, const Vector& labels) {
  std::vector<Adam> optimizers(kLayers + 1);
  for (int epoch = 0; epoch < kEpochs; ++epoch) {
    CheckInterrupt();
    const std::vector<Matrix> stages = Forward(points);
    const Matrix features = Features(stages.back());
    // The gradient of the cross entropy, with a unit normal prior on the head.
    const Matrix surprise =
        1 / (1 + (-Product(head_, features)).array().exp()) - labels.transpose().array();
    const Matrix slopes = Features(stages.back().array() + std::numbers::pi / 2);
    Matrix back = Product(waves_.leftCols(kWidth).transpose(),
                          Product(head_.transpose(), surprise).cwiseProduct(slopes));
    optimizers[kLayers].Step(ProductTransposed(surprise, features) + head_, 0.03, head_);
    for (int k = kLayers - 1; k >= 0; --k) {
      Matrix& layer = layers_[k];
      const Matrix inner = (stages[k + 1].array() > stages[k].array()).select(back, 0);
      back += Product(layer.leftCols(kWidth).transpose(), inner);
      optimizers[k].Step(
          (Matrix(kWidth, kWidth + 1) << ProductTransposed(inner, stages[k]), inner.rowwise().sum())
              .finished(),
          5e-4, layer);
      layer.leftCols(kWidth) *= std::min(1.0, kNormBound / SpectralNorm(layer));
    }
  }
}

Vector SngpNetwork::Mean(const Matrix& points) const {
  return Product(head_, Features(Forward(points).back())).transpose();
}

Matrix SngpNetwork::Covariance(const Matrix& points) const {
  return Symmetrized(Congruence(Features(Forward(points).back()).transpose(), head_covariance_));
}

double SngpNetwork::LargestNorm() const {
  double largest = 0;
  for (const Matrix& layer : layers_) largest = std::max(largest, SpectralNorm(layer));
  return largest;
}

}  // namespace spu
