#include "fitting/starts/local_minima.h"

#include <algorithm>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/base/parallel.h"
#include "spu/base/random.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/active.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// LogDistance is no likelihood, so its priors only keep values from running away. They are these
/// sigmas, or this many times those of the tolerances.
constexpr double kWideSigma = 0.7, kDensitySigma = 3, kOfTolerance = 5;
constexpr int kCoarseIterations = 40;
/// Minima are one and the same unless some value differs by this much in its logarithm.
constexpr double kDistinct = 0.05;

DeviceState Scattered(DeviceState state, const CircuitRequest& request, int start) {
  const double spread = start < 4 ? 0.2 : 0.35;
  Random random({0, Purpose::kPlan, static_cast<uint64_t>(start)});
  for (const Parameter& parameter : request.free) {
    const double factor = std::exp(spread * random.Normal());
    if (start > 0 && parameter.kind == Kind::kNetlist &&
        ScalingOf(state.device, parameter) == Scaling::kLogarithm)
      parameter.In(state.device) *= factor;
  }
  return state;
}

bool Same(const Device& one, const Device& other, const std::vector<Parameter>& free) {
  return std::all_of(free.begin(), free.end(), [&](const Parameter& parameter) {
    return Apart(parameter, one, other) < kDistinct;
  });
}

}  // namespace

double Apart(const Parameter& parameter, const Device& one, const Device& other) {
  const double a = parameter.Own(one), b = parameter.Own(other);
  return std::abs(parameter.Row().scaling == Scaling::kLinear ? a - b : std::log(a / b));
}

std::vector<const SpectralDataset*> OnePerSetting(const std::vector<SpectralDataset>& datasets) {
  std::vector<const SpectralDataset*> firsts;
  for (const SpectralDataset& dataset : datasets) {
    const auto same = [&](const SpectralDataset* first) {
      return first->setting == dataset.setting;
    };
    if (std::none_of(firsts.begin(), firsts.end(), same)) firsts.push_back(&dataset);
  }
  return firsts;
}

DeviceState Levelled(CircuitRequest& request, const std::vector<SpectralDataset>& datasets,
                     SpiceWorkers* spice) {
  const int floors =
      (datasets.empty() ? 0 : datasets.back().first_floor) + request.device.ChannelCount();
  DeviceState state{request.device, std::vector(floors, std::numeric_limits<double>::infinity()),
                    spice};
  for (const SpectralDataset& dataset : datasets) {
    // The quietest stretch, of enough bins to be steady.
    const Matrix unshared = UnsharedPower(dataset.measured);
    const Index width = std::min<Index>(unshared.cols(), 8);
    for (Index i = 0; i < dataset.Size(); ++i) {
      for (Index first = 0; first + width <= unshared.cols(); first += width) {
        double& floor = state.floors[dataset.first_floor + dataset.channels[i]];
        floor = std::min(floor, std::max(unshared.row(i).segment(first, width).mean() / 2,
                                         1e-12 * dataset.measured.row(dataset.Row(i)).minCoeff()));
      }
    }
  }
  for (int round = 0; round < 2 && !request.unknown_densities.empty(); ++round) {
    double measured = 0, modelled = 0;
    for (const SpectralDataset& dataset : datasets) {
      const Matrix model = ModelSpectra(state.Lowered(), dataset)[0];
      for (Index i = 0; i < dataset.Size(); ++i) {
        measured += dataset.measured.row(dataset.Row(i)).sum();
        modelled += model.row(dataset.Row(i)).sum();
      }
    }
    for (const Parameter& density : request.unknown_densities)
      density.In(request.device) = density.In(state.device) *= std::sqrt(measured / modelled);
  }
  return state;
}

bool IsStable(const Device& device, const std::vector<SpectralDataset>& datasets) {
  try {
    for (const SpectralDataset* dataset : OnePerSetting(datasets))
      RequireStable(ModelOf(device, dataset->setting));
  } catch (const InputError&) {
    return false;
  }
  return true;
}

std::vector<LocalMinimum> FindMinima(const CircuitRequest& request, const DeviceState& state,
                                     const std::vector<SpectralDataset>& datasets,
                                     const ProblemOptions& usual, int first, int last) {
  ProblemOptions options = usual;
  options.coarse = true;
  options.iterations = kCoarseIterations;
  if (last - first > 1) options.threads = 1;
  for (auto& [parameter, prior] : options.priors)
    prior.sigma = request.tolerances.contains(parameter) ? kOfTolerance * prior.sigma
                  : parameter.kind == Kind::kNetlist     ? kWideSigma
                                                         : kDensitySigma;
  std::vector<std::optional<LocalMinimum>> found(last - first);
  ParallelFor(last - first, usual.threads, [&](int64_t i) {
    const int start = first + static_cast<int>(i);
    const auto descend = [&]() -> std::optional<LocalMinimum> {
      DeviceProblem problem(Scattered(state, request, start), datasets, options);
      problem.Solve();
      const DeviceState bottom = problem.Raised();
      if (!IsStable(bottom.device, datasets)) return std::nullopt;
      return LocalMinimum{bottom, problem.Cost() + problem.PriorCost()};
    };
    // A scattered start may be no circuit at all, but the user's own must be one.
    found[i] = start == 0 ? descend() : UnlessFails(descend).value_or(std::nullopt);
  });
  std::vector<LocalMinimum> minima;
  for (const std::optional<LocalMinimum>& minimum : found) {
    if (minimum) minima.push_back(*minimum);
  }
  std::stable_sort(minima.begin(), minima.end(),
                   [](const LocalMinimum& a, const LocalMinimum& b) { return a.cost < b.cost; });
  std::vector<LocalMinimum> distinct;
  for (LocalMinimum& minimum : minima) {
    const auto same = [&](const LocalMinimum& kept) {
      return Same(kept.state.device, minimum.state.device, request.free);
    };
    if (std::none_of(distinct.begin(), distinct.end(), same))
      distinct.push_back(std::move(minimum));
  }
  return distinct;
}

}  // namespace spu
