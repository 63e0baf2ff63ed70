#include "spu/signal/fft.h"

#include <fftw3.h>

#include <map>
#include <memory>
#include <mutex>
#include <numbers>
#include "spu/base/abandonable.h"

namespace spu {
namespace {

std::mutex planner_mutex;

void* MakePlan(int size, float* in, float* out) {
  return fftwf_plan_dft_1d(size, reinterpret_cast<fftwf_complex*>(in),
                           reinterpret_cast<fftwf_complex*>(out), FFTW_FORWARD, FFTW_ESTIMATE);
}

void* MakePlan(int size, double* in, double* out) {
  return fftw_plan_dft_1d(size, reinterpret_cast<fftw_complex*>(in),
                          reinterpret_cast<fftw_complex*>(out), FFTW_FORWARD, FFTW_ESTIMATE);
}

void Execute(void* plan, float* in, float* out) {
  fftwf_execute_dft(static_cast<fftwf_plan>(plan), reinterpret_cast<fftwf_complex*>(in),
                    reinterpret_cast<fftwf_complex*>(out));
}

void Execute(void* plan, double* in, double* out) {
  fftw_execute_dft(static_cast<fftw_plan>(plan), reinterpret_cast<fftw_complex*>(in),
                   reinterpret_cast<fftw_complex*>(out));
}

/// It works in place.
fftw_plan PlanOfCosines(int size, bool inverse) {
  static auto& plans = *new std::map<std::pair<int, bool>, fftw_plan>;
  const std::lock_guard lock(planner_mutex);
  fftw_plan& plan = plans[{size, inverse}];
  if (plan == nullptr) {
    std::vector<double> values(size);
    plan = fftw_plan_r2r_1d(size, values.data(), values.data(),
                            inverse ? FFTW_REDFT01 : FFTW_REDFT10, FFTW_ESTIMATE | FFTW_UNALIGNED);
  }
  return plan;
}

}  // namespace

template <typename Real>
Fft<Real>::Fft(int size) {
  // Never destroyed: the plans stay reachable, and usable, until the process ends.
  static auto& plans = *new std::map<int, void*>;
  const std::lock_guard lock(planner_mutex);
  void*& plan = plans[size];
  if (plan == nullptr) {
    AlignedVector<Real> in(2 * static_cast<size_t>(size)), out(in.size());
    plan = MakePlan(size, in.data(), out.data());
  }
  plan_ = plan;
}

template <typename Real>
void Fft<Real>::Run(Real* in, Real* out) const {
  Execute(plan_, in, out);
}

template class Fft<float>;
template class Fft<double>;

ComplexVector Transform(const ComplexVector& values) {
  // A longer one may take a good part of a second, and must not hold up an interrupt.
  constexpr Index kLongTransform = 1 << 21;
  const auto in = std::make_shared<AlignedVector<Complex>>(values.begin(), values.end()),
             out = std::make_shared<AlignedVector<Complex>>(values.size());
  const auto run = [in, out] {
    Fft<double>(static_cast<int>(in->size()))
        .Run(reinterpret_cast<double*>(in->data()), reinterpret_cast<double*>(out->data()));
  };
  if (values.size() > kLongTransform) {
    RunAbandonably(run);
  } else {
    run();
  }
  return Eigen::Map<ComplexVector>(out->data(), values.size());
}

Matrix CosineTransform(Matrix columns, bool inverse) {
  if (columns.size() == 0) return columns;
  fftw_plan plan = PlanOfCosines(static_cast<int>(columns.rows()), inverse);
  // FFTW counts the constant term once on the way back, and every other term twice.
  if (inverse) columns.row(0) *= std::numbers::sqrt2;
  for (Index k = 0; k < columns.cols(); ++k) fftw_execute_r2r(plan, &columns(0, k), &columns(0, k));
  if (!inverse) columns.row(0) /= std::numbers::sqrt2;
  columns /= std::sqrt(2 * static_cast<double>(columns.rows()));
  return columns;
}

}  // namespace spu
