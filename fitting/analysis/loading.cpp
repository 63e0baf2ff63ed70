#include "fitting/analysis/loading.h"

#include "spu/circuit/predictions.h"

namespace spu {
namespace {

void FitLine(LoadingLine& line) {
  const auto count = std::ssize(line.primaries);
  if (count < 3) return;
  const Eigen::Map<const Vector> x(line.primaries.data(), count), y(line.inverses.data(), count);
  const Vector dx = x.array() - x.mean(), dy = y.array() - y.mean();
  if (dx.isZero(0)) return;
  const double slope = dx.dot(dy) / dx.squaredNorm();
  const double variance =
      (dy - slope * dx).squaredNorm() / static_cast<double>(count - 2) + 1e-30 * y.squaredNorm();
  line.per_primary = {"per primary", slope, std::sqrt(variance / dx.squaredNorm())};
  line.own = {
      "own", y.mean() - slope * x.mean(),
      std::sqrt(variance * x.squaredNorm() / static_cast<double>(count) / dx.squaredNorm())};
  line.correlation = dy.isZero(0) ? 0 : dx.dot(dy) / (dx.norm() * dy.norm());
}

Vector BaselineVariances(const Device& device) {
  RequireBoard(device, "the loading law");
  Device plain = device;
  plain.models.clear();
  return VoltageCovariance(plain, Setting::Uncoupled(plain, 0)).diagonal();
}

}  // namespace

LoadingLaw FitLoadingLaw(const Device& device) {
  LoadingLaw law;
  const Vector variances = BaselineVariances(device);
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const auto add = [&](LoadingLine& line, const char* needs, double value) {
      if (!device.Usable(cell) || !(value > 0) ||
          (device.fit && device.fit->Find(CellName(cell) + needs) == nullptr))
        return;
      line.primaries.push_back(device.Primaries(cell));
      line.inverses.push_back(1 / value);
    };
    add(law.resistance, ".R", device.EffectiveResistance(cell));
    add(law.inductance, ".L", device.EffectiveInductance(cell));
    add(law.variance, ".kappa0", variances[cell]);
  }
  for (LoadingLine* line : {&law.resistance, &law.inductance, &law.variance}) FitLine(*line);
  return law;
}

std::vector<double> ScalingVector(const Device& device) {
  std::vector<double> scaling;
  for (const double variance : BaselineVariances(device))
    scaling.push_back(variance > 0 ? 1 / std::sqrt(variance) : 0);
  return scaling;
}

}  // namespace spu
