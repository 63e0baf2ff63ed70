// Yardsticks. `spu-textbook 16` and `spu-textbook 44` print the samples a second of the plain exact
// integrator with that many states. `spu-textbook peak` prints the single-precision operations a
// second of nothing but multiply-adds.

#include <Eigen/Core>
#include <chrono>
#include <cstdio>
#include <random>
#include <string>

namespace {

volatile double kept = 0;

template <int Size>
double Integrate() {
  using Square = Eigen::Matrix<double, Size, Size>;
  using Column = Eigen::Matrix<double, Size, 1>;
  constexpr int kSamples = 1 << 20;
  const Square step = Square::Random() / Size, spread = Square::Random();
  std::mt19937_64 generator;
  std::normal_distribution<double> gaussian;
  Column x = Column::Zero();
  for (int i = 0; i < kSamples; ++i) {
    const Column noise = Column::NullaryExpr([&] { return gaussian(generator); });
    x = step * x + spread * noise;
  }
  kept = x[0];
  return kSamples;
}

double MultiplyAdd() {
  using Pack = Eigen::Array<float, 12 * Eigen::internal::packet_traits<float>::size, 1>;
  constexpr int kRounds = 1 << 26;
  Pack sums = Pack::Random();
  for (int i = 0; i < kRounds; ++i) sums = sums * 0.999F + 0.001F;
  kept = sums.sum();
  return 2.0 * kRounds * static_cast<double>(sums.size());
}

}  // namespace

int main(int count, char** words) {
  const std::string what = count > 1 ? words[1] : "";
  const auto start = std::chrono::steady_clock::now();
  const double work = what == "16"   ? Integrate<16>()
                      : what == "44" ? Integrate<44>()
                                     : MultiplyAdd();
  std::printf(
      "%g\n",
      work / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
}
