#include "fitting/analysis/noise_budget.h"

#include <limits>
#include <map>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/active.h"
#include "spu/circuit/response.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

constexpr Band kBandWithoutRate{10, 1e6};
constexpr int kFirstSteps = 128;
/// A step is halved while its middle lies further than this off the straight line, in the
/// logarithm.
constexpr double kMostBend = 0.002;
constexpr int kMostHalvings = 16;

/// Each contributor's density at each probe, by frequency.
class Contributions {
 public:
  Contributions(NodalResponse& response, const Band& band) : response_(response) {
    const auto step = [&](int k) {
      return band.low_hz *
             std::pow(band.high_hz / band.low_hz, static_cast<double>(k) / kFirstSteps);
    };
    for (int k = 0; k < kFirstSteps; ++k) Refine(step(k), step(k + 1), 0);
  }

  const std::map<double, Matrix>& All() const { return all_; }

 private:
  Eigen::ArrayXd LogTotals(double hz) {
    CheckInterrupt();
    if (!all_.contains(hz)) all_[hz] = response_.Contributions(hz);
    return (all_[hz].rowwise().sum().array() + 1e-300).log();
  }

  void Refine(double low, double high, int halvings) {
    const double middle = std::sqrt(low * high);
    const double bend =
        (LogTotals(middle) - (LogTotals(low) + LogTotals(high)) / 2).abs().maxCoeff();
    if (bend < kMostBend || halvings == kMostHalvings) return;
    Refine(low, middle, halvings + 1);
    Refine(middle, high, halvings + 1);
  }

  NodalResponse& response_;
  std::map<double, Matrix> all_;
};

}  // namespace

NoiseBudget NoiseBudgetOf(const Device& device, const Setting& setting, std::optional<Band> band) {
  device.Validate();
  const double rate = device.sample_rate_hz;
  if (!band) band = rate > 0 ? Band{1e-4 * rate, rate / 2} : kBandWithoutRate;
  if (!(band->low_hz > 0 && band->low_hz < band->high_hz))
    Refuse("a band must run upward from above 0 Hz");
  const Model model = ObservedModel(device, device.circuit || !setting.configuration.empty()
                                                ? setting
                                                : Setting::Uncoupled(device, 0));
  RequireSteady(model);
  if (device.circuit) RequireStable(model);
  const Band unlimited{0, std::numeric_limits<double>::infinity()};
  NodalResponse response(model, {}, unlimited);
  // A device or a library's model is one contributor, however many sources it has.
  NoiseBudget budget;
  std::vector<int> groups;
  const std::vector<NamedValue> values =
      device.circuit ? NamedValues(device) : std::vector<NamedValue>();
  for (const Source& source : model.sources) {
    const std::string around = source.index < 0 && device.circuit
                                   ? ModelAround(device.TheCircuit(), values, source.name)
                                   : "";
    const std::string name = !around.empty()                      ? around
                             : device.circuit || source.index < 0 ? source.name
                                                                  : CellName(source.index);
    if (PositionOf(budget.contributors, name) < 0) budget.contributors.push_back(name);
    groups.push_back(PositionOf(budget.contributors, name));
  }
  Matrix grouping = Matrix::Zero(std::ssize(groups), std::ssize(budget.contributors));
  for (Index j = 0; j < grouping.rows(); ++j) grouping(j, groups[j]) = 1;
  const Contributions contributions(response, *band);
  budget.contributors.emplace_back("readout");
  const Index probes = device.ChannelCount(), count = std::ssize(budget.contributors),
              points = std::ssize(contributions.All());
  budget.frequency_hz.resize(points);
  budget.densities.assign(probes, Matrix(points, count));
  budget.coherences.resize(points, probes * (probes - 1) / 2);
  Index k = 0;
  for (const auto& [hz, shares] : contributions.All()) {
    budget.frequency_hz[k] = hz;
    for (int i = 0; i < probes; ++i)
      budget.densities[i].row(k) << shares.row(i) * grouping,
          rate > 0 ? device.ReadoutFloor(i) * 2 / rate : 0;
    const ComplexMatrix cross =
        response.CrossSpectra(Vector::Constant(1, hz), false, true).reshaped(probes, probes);
    for (Index i = 0, pair = 0; i < probes; ++i) {
      for (Index j = i + 1; j < probes; ++j)
        budget.coherences(k, pair++) = std::norm(cross(i, j)) / (budget.densities[i].row(k).sum() *
                                                                 budget.densities[j].row(k).sum());
    }
    ++k;
  }
  const Vector widths = budget.frequency_hz.tail(points - 1) - budget.frequency_hz.head(points - 1);
  budget.rms_v.resize(probes, count);
  for (Index i = 0; i < probes; ++i) {
    const Matrix means =
        (budget.densities[i].topRows(points - 1) + budget.densities[i].bottomRows(points - 1)) / 2;
    budget.rms_v.row(i) = (means.transpose() * widths).cwiseSqrt();
  }
  return budget;
}

}  // namespace spu
