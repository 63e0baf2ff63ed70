#pragma once

#include "spu/signal/fft.h"

namespace spu {

/// The forward transform of one size in single precision, with the memory that it works in.
class BlockTransform {
 public:
  explicit BlockTransform(Index size) : fft_(static_cast<int>(size)), in_(size), out_(size) {}

  Eigen::Map<Eigen::VectorXcf> In() { return {in_.data(), std::ssize(in_)}; }
  Eigen::Map<const Eigen::VectorXcf> Run() {
    fft_.Run(reinterpret_cast<float*>(in_.data()), reinterpret_cast<float*>(out_.data()));
    return {out_.data(), std::ssize(out_)};
  }

 private:
  Fft<float> fft_;
  AlignedVector<std::complex<float>> in_, out_;
};

}  // namespace spu
