#include <fmt/format.h>

#include <array>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/lock/lock.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"

namespace spu::diagnosis {
namespace {

using Switch = Coupler::Switch;

/// Whether a source that works drives the dataset. What is left of a dead one is not modelled well
/// enough to judge a switch by.
bool Live(const WorkingDiagnosis& work, const SpectralDataset& dataset) {
  return std::any_of(dataset.channels.begin(), dataset.channels.end(), [&](int cell) {
    return dataset.setting.noise[cell] > 0 && work.state.device.Usable(cell);
  });
}

bool ReadsBoth(const CaptureSpectra& capture, const Coupler& coupler) {
  return capture.Reads(coupler.a) && capture.Reads(coupler.b);
}

/// How much of a modelled cross spectrum of two cells the measured one holds: 1 for all of it.
class MatchedFilter {
 public:
  /// `model` is for the dataset's cells, of which `a` and `b` are two.
  void Add(const SpectralDataset& dataset, const Matrix& model, int a, int b) {
    const Index i = PositionOf(dataset.channels, a), j = PositionOf(dataset.channels, b);
    const auto level = [&](Index cell) -> Eigen::ArrayXd {
      return model.row(dataset.Row(cell)).cwiseMax(dataset.measured.row(dataset.Row(cell)));
    };
    const Eigen::ArrayXd weights = dataset.weight / (level(i) * level(j));
    for (const Index row : {i * dataset.Size() + j, j * dataset.Size() + i}) {
      const Eigen::ArrayXd modelled = model.row(row);
      match_ += (weights * modelled * dataset.measured.row(row).transpose().array()).sum();
      norm_ += (weights * modelled.square()).sum();
    }
  }

  bool Tested() const { return norm_ > 0; }
  double Share() const { return Tested() ? match_ / norm_ : 0; }
  double Sigmas() const { return std::abs(Share()) * std::sqrt(norm_); }

 private:
  double match_ = 0, norm_ = 0;
};

/// Against the coupler at +, in the captures that have it off.
MatchedFilter MeasureLeak(const WorkingDiagnosis& work, const Coupler& coupler) {
  MatchedFilter leak;
  int used = 0;
  for (const CaptureSpectra& capture : work.captures) {
    if (!ReadsBoth(capture, coupler) || !Isolated(capture.setting, coupler.a) ||
        !Isolated(capture.setting, coupler.b))
      continue;
    SpectralDataset dataset = work.DatasetOf(capture, {coupler.a, coupler.b});
    if (!Live(work, dataset) || ++used > 8) continue;
    dataset.setting.Couple(coupler.a, coupler.b, 1);
    leak.Add(dataset, ModelSpectra(work.state.Lowered(), dataset)[0], coupler.a, coupler.b);
  }
  return leak;
}

/// Whether the two cells' lags are so close that a spectrum sees their noise as one.
bool ShareChips(const WorkingDiagnosis& work, const Coupler& coupler) {
  if (work.lockable == nullptr) return false;
  const Device& device = work.state.device;
  const auto near =
      static_cast<int64_t>(work.captures[0].spectra.segment * device.ClockRatio()) + 2;
  try {
    const Lock lock = FindLock(*work.lockable, device, work.threads);
    for (const CaptureLock& capture : lock.captures) {
      std::vector<Sequence::Place> places;
      for (const SourceLock& source : capture.sources) {
        if (source.source == coupler.a || source.source == coupler.b)
          places.push_back(source.place);
      }
      if (places.size() == 2)
        return lock.sequence.Distance(places[0], places[1], near) ||
               lock.sequence.Distance(places[1], places[0], near);
    }
  } catch (const NoLock&) {
    // The last stage says so.
  }
  return false;
}

/// What a coupler does when one polarity is asked of it.
struct SwitchResponse {
  int polarity = 0;
  double log_ratio = 0;  ///< In log likelihood, over the next best polarity.
};

/// Whether two cells, coupled to no other, share a signal that a fit could measure.
bool Coherent(const SpectralDataset& dataset, const CaptureSpectra& capture) {
  const auto audible = [&](int cell) {
    return capture.moments[cell].variance > std::pow(capture.moments[cell].step, 2);
  };
  if (dataset.Size() != 2 ||
      !std::all_of(dataset.channels.begin(), dataset.channels.end(), audible))
    return false;
  const Eigen::ArrayXd coherence =
      dataset.measured.middleRows(1, 2).colwise().squaredNorm().array() /
      (2 * dataset.measured.row(0).array() * dataset.measured.row(3).array());
  return coherence.mean() > 0.3 + 2 * dataset.scatter[0];
}

SwitchResponse MeasureResponse(const WorkingDiagnosis& work, const Coupler& coupler, int asked) {
  Eigen::Array3d costs = Eigen::Array3d::Zero();
  std::vector<SpectralDataset> datasets;
  bool coherent = false;
  for (const CaptureSpectra& capture : work.captures) {
    if (capture.setting.configuration[coupler.a][coupler.b] != asked ||
        !ReadsBoth(capture, coupler))
      continue;
    SpectralDataset dataset = work.GroupDataset(capture, coupler.a);
    if (!Live(work, dataset) || dataset.Size() > 8) continue;
    Eigen::Array3d each;
    for (const int polarity : {-1, 0, 1}) {
      dataset.setting.Couple(coupler.a, coupler.b, polarity);
      each[polarity + 1] = WhittleCost(work.state.Lowered(), dataset);
    }
    if (!each.allFinite()) continue;
    costs += each;
    coherent |= Coherent(dataset, capture);
    datasets.push_back(std::move(dataset));
  }
  int best = 0;
  const double least = costs.minCoeff(&best);
  std::sort(costs.begin(), costs.end());
  const SwitchResponse response{best - 1, costs[1] - least};
  if (response.polarity == asked) return response;
  // The cells' values are still rough, and can tip a likelihood. So the cross spectrum itself must
  // bear a fault out, or the coupler is left to the fit.
  const int shown = response.polarity == 0 ? asked : -asked;
  MatchedFilter filter;
  double least_power = 1;
  for (SpectralDataset& dataset : datasets) {
    dataset.setting.Couple(coupler.a, coupler.b, shown);
    const Matrix model = ModelSpectra(work.state.Lowered(), dataset)[0];
    filter.Add(dataset, model, coupler.a, coupler.b);
    for (const int cell : {coupler.a, coupler.b}) {
      const Index row = dataset.Row(PositionOf(dataset.channels, cell));
      least_power = std::min(least_power, dataset.measured.row(row).sum() / model.row(row).sum());
    }
  }
  // Of the power that the coupler should pass. Coupled coils and crosstalk pass less than the
  // second.
  constexpr double kQuiet = 0.2, kStray = 0.06;
  const bool quiet = least_power < kQuiet;
  coherent &= least_power > kStray;
  const bool seen = filter.Share() > 0.2;
  if (response.polarity == 0) return seen || coherent ? SwitchResponse() : response;
  return seen                 ? response
         : quiet && !coherent ? SwitchResponse{0, response.log_ratio}
                              : SwitchResponse();
}

void JudgeSwitch(WorkingDiagnosis& work, int index,
                 const std::array<SwitchResponse, 2>& responses) {
  Coupler& coupler = work.state.device.couplers[index];
  const std::string part = CouplerName(coupler);
  std::vector<std::string> dead, inverted, unclear;
  double of_fault = 0;
  for (const int asked : {1, -1}) {
    const SwitchResponse& response = responses.at(asked > 0 ? 0 : 1);
    if (response.log_ratio >= kClearLogRatio && response.polarity == asked) continue;
    of_fault = std::max(of_fault, response.log_ratio);
    (response.log_ratio < kClearLogRatio ? unclear
     : response.polarity == 0            ? dead
                                         : inverted)
        .emplace_back(asked > 0 ? "+" : "-");
  }
  const auto positions = [](const std::vector<std::string>& signs) {
    return signs.size() == 2 ? "+ or -" : signs[0];
  };
  if (!unclear.empty()) work.Skip(part, "no capture shows it clearly at " + positions(unclear));
  if (!dead.empty()) {
    work.Report(
        {"coupler-open", part, "no signal crosses it when it is set to " + positions(dead),
         dead.size() == 2 || !unclear.empty()
             ? "Check the coupling capacitor, the switch's supply and enable, and the "
               "transformer's joints."
             : "Check that contact of the switch, and that half of the transformer's secondary."},
        ChanceOfLogRatio(of_fault));
    work.state.device.unusable.push_back(part);
  } else if (!inverted.empty()) {
    const bool both = inverted.size() == 2 || !unclear.empty();
    work.Report(
        {"coupler-reversed", part,
         "it gives the opposite sign when it is set to " + positions(inverted),
         both ? "Check the transformer's orientation, and the order of the switch's two inputs."
              : "Check the line that selects the switch's polarity."},
        ChanceOfLogRatio(of_fault));
    if (both) coupler.switch_state = Switch::kReversed;
    if (!both) work.state.device.unusable.push_back(part);
  }
}

/// Inverting a channel gives the very samples that reversing all of its cell's couplers does.
void FindInvertedChannels(WorkingDiagnosis& work, const std::vector<int>& tested) {
  const Device& device = work.state.device;
  std::vector<Fault>& faults = work.result.faults;
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    std::vector<std::string> reversed;
    bool any_sound = false;
    for (const int index : tested) {
      const Coupler& coupler = device.couplers[index];
      const std::string part = CouplerName(coupler);
      if (coupler.a != cell && coupler.b != cell) continue;
      const auto listed = [&](const auto& list) {
        return std::any_of(list.begin(), list.end(),
                           [&](const auto& one) { return one.part == part; });
      };
      if (coupler.switch_state == Switch::kReversed && listed(faults)) reversed.push_back(part);

      any_sound |= coupler.switch_state == Switch::kSound && !listed(faults) &&
                   !listed(work.result.untested);
    }
    if (any_sound || reversed.empty()) continue;
    if (reversed.size() == 1) {
      Fault& fault = *std::find_if(faults.begin(), faults.end(),
                                   [&](const Fault& one) { return one.part == reversed[0]; });
      fault.alternatives = {"readout-inverted"};
      fault.confidence /= 2;
      fault.check += fmt::format(" An inverted channel {} would look the same.", cell);
      continue;
    }
    // The two accounts give the very same samples, so they share the evidence equally.
    double confidence = 0.5;
    for (const Fault& fault : faults)
      confidence *= PositionOf(reversed, fault.part) >= 0 ? fault.confidence : 1;
    std::erase_if(faults,
                  [&](const Fault& fault) { return PositionOf(reversed, fault.part) >= 0; });
    work.Report(
        {"readout-inverted",
         CellName(cell),
         fmt::format("all {} of its tested couplers give the opposite sign", reversed.size()),
         "Check this channel's polarity: its buffer, its probe, and the scope's invert "
         "setting. If that is right, check the orientation of " +
             Join(reversed, ", ") + ".",
         0,
         {"coupler-reversed"}},
        confidence);
  }
}

}  // namespace

void FindStuckCouplers(WorkingDiagnosis& work, bool between_sound_cells) {
  const auto due = [&](const Coupler& coupler) {
    return work.state.device.Usable(coupler) == between_sound_cells;
  };
  std::vector<Coupler>& couplers = work.state.device.couplers;
  std::vector<MatchedFilter> leaks(couplers.size());
  const auto hidden = [&](const Coupler& coupler) {
    return work.blind[coupler.a] || work.blind[coupler.b];
  };
  ParallelFor(std::ssize(couplers), work.threads, [&](int64_t i) {
    if (due(couplers[i]) && !hidden(couplers[i])) leaks[i] = MeasureLeak(work, couplers[i]);
  });
  for (size_t i = 0; i < couplers.size(); ++i) {
    if (!due(couplers[i])) continue;
    const std::string part = CouplerName(couplers[i]);
    const MatchedFilter& leak = leaks[i];
    if (hidden(couplers[i])) work.Skip(part, "one of its cells cannot be seen");
    if (!leak.Tested())
      work.Skip(part,
                "no capture has its cells uncoupled and one of them sounding, so it may be stuck");
    if (std::abs(leak.Share()) < 0.35 || leak.Sigmas() < 5.5) continue;
    if (ShareChips(work, couplers[i])) {
      work.Skip(part, "its cells play the same chips, which looks just like a stuck switch");
      continue;
    }
    couplers[i].switch_state = leak.Share() > 0 ? Switch::kStuckPlus : Switch::kStuckMinus;
    work.Report({"coupler-stuck", part,
                 fmt::format("while it is off, its cells correlate as at {} ({:.0f} sigma)",
                             leak.Share() > 0 ? "+" : "-", leak.Sigmas()),
                 "Check the switch's control lines, and look for a solder bridge across it."},
                ChanceOfSigmas(leak.Sigmas()));
  }
}

void TestSwitches(WorkingDiagnosis& work) {
  const std::vector<Coupler>& couplers = work.state.device.couplers;
  std::vector<int> open = Indices(static_cast<int>(couplers.size()));
  std::erase_if(open, [&](int i) {
    return work.blind[couplers[i].a] || work.blind[couplers[i].b] ||
           couplers[i].switch_state != Switch::kSound || couplers[i].capacitance_f == 0;
  });
  std::vector<std::array<SwitchResponse, 2>> responses(open.size());
  ParallelFor(std::ssize(open), work.threads, [&](int64_t i) {
    responses[i] = {MeasureResponse(work, couplers[open[i]], 1),
                    MeasureResponse(work, couplers[open[i]], -1)};
  });
  for (size_t i = 0; i < open.size(); ++i) JudgeSwitch(work, open[i], responses[i]);
  FindInvertedChannels(work, open);
}

}  // namespace spu::diagnosis
