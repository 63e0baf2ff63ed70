#include "fitting/starts/resonances.h"

#include <algorithm>
#include <numbers>

#include "fitting/data/spectra/own_lines.h"
#include "fitting/starts/local_minima.h"
#include "spu/board/circuit_values.h"
#include "spu/linalg/dense.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// No start moves a resonance by more than this factor. A resonance goes as the root of a value, so
/// a value may lie off nominal by its square.
constexpr double kFarthest = 1.7;
constexpr size_t kMostAliasedStarts = 6;

std::vector<Ringing> ResonancesOf(const Device& device, const Setting& setting) {
  return ResonancesOf(State{SystemOf(device)}, setting);
}

/// The logarithms of the resonances that lie nearest to these.
std::optional<Vector> Nearest(const Device& device, const Setting& setting, const Vector& logs) {
  const std::vector<Ringing> all = ResonancesOf(device, setting);
  if (all.empty()) return std::nullopt;
  const Vector own =
      Vector::NullaryExpr(std::ssize(all), [&](Index i) { return std::log(all[i].hz); });
  return logs.unaryExpr([&](double wanted) {
    Index nearest = 0;
    (own.array() - wanted).abs().minCoeff(&nearest);
    return own[nearest];
  });
}

/// Moves one resonance by Newton's method, with the least change to the values and to the others.
std::optional<DeviceState> Tuned(const CircuitRequest& request, DeviceState state,
                                 const Setting& setting, double from_hz, double to_hz) {
  constexpr int kIterations = 6;
  constexpr double kStep = 1e-5, kCloseEnough = 1e-6, kFreeSigma = 0.2, kOthersMayMove = 0.003;
  std::vector<Parameter> values = request.free;
  std::erase_if(values, [&](const Parameter& one) {
    return one.kind != Parameter::Kind::kNetlist ||
           ScalingOf(state.device, one) != Scaling::kLogarithm;
  });
  const std::vector<Ringing> all = ResonancesOf(state.device, setting);
  Vector logs = Vector::NullaryExpr(std::ssize(all), [&](Index i) { return std::log(all[i].hz); }),
         wanted = logs;
  Index moved = 0;
  (logs.array() - std::log(from_hz)).abs().minCoeff(&moved);
  wanted[moved] = std::log(to_hz);
  for (int iteration = 0; iteration < kIterations && !values.empty(); ++iteration) {
    if (std::abs(logs[moved] - wanted[moved]) < kCloseEnough) return state;
    Matrix slopes(logs.size(), values.size());
    Vector sigmas(values.size());
    for (Index p = 0; p < sigmas.size(); ++p) {
      Device changed = state.device;
      values[p].In(changed) *= std::exp(kStep);
      const std::optional<Vector> there = Nearest(changed, setting, logs);
      if (!there) return std::nullopt;
      sigmas[p] = request.tolerances.contains(values[p]) ? request.tolerances.at(values[p]).sigma
                                                         : kFreeSigma;
      slopes.col(p) = (*there - logs) * (sigmas[p] / kStep);
    }
    Matrix reach = Product(slopes, Matrix(slopes.transpose()));
    for (Index i = 0; i < logs.size(); ++i)
      reach(i, i) += std::pow(i == moved ? kCloseEnough : kOthersMayMove, 2);
    const Vector step = slopes.transpose() * Vector(Solve(reach, Vector(wanted - logs)));
    for (Index p = 0; p < step.size(); ++p) {
      const double value = values[p].In(state.device) *= std::exp(sigmas[p] * step[p]);
      if (step[p] != 0 &&
          !(std::abs(std::log(value / values[p].Own(request.device))) < 2 * std::log(kFarthest)))
        return std::nullopt;
    }
    const std::optional<Vector> now = Nearest(state.device, setting, logs + slopes * step);
    if (!now) return std::nullopt;
    logs = *now;
  }
  return std::nullopt;
}

/// `targets` gives the frequencies at which a dataset might show a resonance.
template <typename Targets>
std::vector<DeviceState> Starts(const CircuitRequest& request, const DeviceState& state,
                                const std::vector<SpectralDataset>& datasets,
                                const Targets& targets) {
  struct Move {
    const SpectralDataset* dataset;
    double from_hz, to_hz;
    double Size() const { return std::abs(std::log(to_hz / from_hz)); }
  };
  std::vector<Move> moves;
  for (const SpectralDataset* dataset : OnePerSetting(datasets)) {
    const double rate = dataset->RateHz(*SystemOf(state.device));
    for (const Ringing& resonance : ResonancesOf(state.device, dataset->setting)) {
      for (const double seen_hz : targets(resonance, *dataset)) {
        std::vector<double> sources = {seen_hz};
        const double below = std::floor(resonance.hz / rate) * rate;
        if (dataset->Aliased())
          sources = {below - seen_hz, below + seen_hz, below + rate - seen_hz,
                     below + rate + seen_hz};
        for (const double hz : sources) {
          const Move move{dataset, resonance.hz, hz};
          if (hz > 0 && move.Size() < std::log(kFarthest) &&
              std::abs(hz - resonance.hz) > resonance.width_hz / 100)
            moves.push_back(move);
        }
      }
    }
  }
  std::stable_sort(moves.begin(), moves.end(),
                   [](const Move& a, const Move& b) { return a.Size() < b.Size(); });
  moves.resize(std::min(moves.size(), kMostAliasedStarts));
  std::vector<DeviceState> starts;
  for (const Move& move : moves) {
    if (auto start = Tuned(request, state, move.dataset->setting, move.from_hz, move.to_hz))
      starts.push_back(std::move(*start));
  }
  return starts;
}

}  // namespace

bool RingsElsewhere(const Device& first, const Device& second, const Setting& setting) {
  const std::vector<Ringing> own = ResonancesOf(first, setting),
                             others = ResonancesOf(second, setting);
  return own.size() == others.size() &&
         std::any_of(own.begin(), own.end(), [&](const Ringing& one) {
           return std::all_of(others.begin(), others.end(), [&](const Ringing& other) {
             return std::abs(one.hz - other.hz) > one.width_hz;
           });
         });
}

std::vector<DeviceState> AliasedStarts(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<SpectralDataset>& datasets) {
  return Starts(request, state, datasets, [&](const Ringing& one, const SpectralDataset& dataset) {
    return std::vector{SeenAt(one.hz, *SystemOf(state.device), dataset)};
  });
}

std::vector<DeviceState> StartsOnLines(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<SpectralDataset>& datasets,
                                       const std::vector<SpectralLine>& lines) {
  if (lines.empty()) return {};
  // A source that feeds only the resonance was turned down while its peak was set aside.
  DeviceState louder = state;
  for (const Parameter& value : request.free) {
    if (value.kind == Parameter::Kind::kDensity)
      value.In(louder.device) = std::max(value.Own(state.device), value.Own(request.device));
  }
  return Starts(request, louder, datasets, [&](const Ringing& one, const SpectralDataset&) {
    std::vector<double> hz;
    for (const SpectralLine& line : lines) {
      if (one.width_hz < line.set_aside.high_hz - line.set_aside.low_hz)
        hz.push_back(line.frequency_hz);
    }
    return hz;
  });
}

}  // namespace spu
