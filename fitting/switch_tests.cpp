#include <fmt/format.h>

#include <array>

#include "fitting/case_file.h"
#include "spu/base/graph.h"
#include "spu/base/parallel.h"

namespace spu::diagnosis {
namespace {

using Switch = Coupler::Switch;

constexpr double kClearLead = 30;

bool Isolated(const Setting& setting, int cell) {
  const std::vector<int>& row = setting.configuration[cell];
  return std::count(row.begin(), row.end(), 0) - (row[cell] == 0 ? 1 : 0) ==
         setting.CellCount() - 1;
}

/// Whether a source that works drives the view. What is left of a dead one is not modelled well
/// enough to judge a switch by.
bool Live(const CaseFile& file, const View& view) {
  return std::any_of(view.cells.begin(), view.cells.end(), [&](int cell) {
    return view.setting.noise[cell] > 0 && file.state.device.Usable(cell);
  });
}

/// How much of a closed coupler's cross spectrum shows while it is off: 1 if it is stuck at +.
struct Leak {
  double share = 0;
  double sigmas = 0;
  bool tested = false;
};

Leak MeasureLeak(const CaseFile& file, const Coupler& coupler) {
  double match = 0, norm = 0;
  int used = 0;
  for (const CaptureSpectra& capture : file.captures) {
    if (!Isolated(capture.setting, coupler.a) || !Isolated(capture.setting, coupler.b)) continue;
    View view = MakeView(capture, {coupler.a, coupler.b});
    if (!Live(file, view) || ++used > 8) continue;
    view.setting.Couple(coupler.a, coupler.b, 1);
    const Matrix closed = ModelSpectra(file.state, view)[0];
    const Eigen::ArrayXd weights =
        view.weight / (closed.row(0).cwiseMax(view.measured.row(0)).array() *
                       closed.row(3).cwiseMax(view.measured.row(3)).array());
    match += (closed.middleRows(1, 2)
                  .cwiseProduct(view.measured.middleRows(1, 2))
                  .colwise()
                  .sum()
                  .transpose()
                  .array() *
              weights)
                 .sum();
    norm += (closed.middleRows(1, 2).colwise().squaredNorm().transpose().array() * weights).sum();
  }
  return norm > 0 ? Leak{match / norm, std::abs(match) / std::sqrt(norm), true} : Leak{};
}

/// What a coupler does when one polarity is asked of it.
struct Response {
  int polarity = 0;
  double lead = 0;  ///< In log likelihood, over the next best polarity.
};

Response MeasureResponse(const CaseFile& file, const Coupler& coupler, int asked) {
  Eigen::Array3d costs = Eigen::Array3d::Zero();
  for (const CaptureSpectra& capture : file.captures) {
    if (capture.setting.configuration[coupler.a][coupler.b] != asked) continue;
    View view = file.GroupView(capture, coupler.a);
    if (!Live(file, view) || view.Size() > 8) continue;
    Eigen::Array3d each;
    for (const int polarity : {-1, 0, 1}) {
      view.setting.Couple(coupler.a, coupler.b, polarity);
      each[polarity + 1] = WhittleCost(file.state, view);
    }
    if (each.allFinite()) costs += each;
  }
  int best = 0;
  const double least = costs.minCoeff(&best);
  std::sort(costs.begin(), costs.end());
  return {best - 1, costs[1] - least};
}

void JudgeSwitch(CaseFile& file, int index, const std::array<Response, 2>& responses) {
  Coupler& coupler = file.state.device.couplers[index];
  const std::string part = CouplerName(coupler);
  std::vector<std::string> dead, inverted, unclear;
  double lead = 1e9;
  for (const int asked : {1, -1}) {
    const Response& response = responses.at(asked > 0 ? 0 : 1);
    if (response.lead >= kClearLead && response.polarity == asked) continue;
    (response.lead < kClearLead ? unclear
     : response.polarity == 0   ? dead
                                : inverted)
        .emplace_back(asked > 0 ? "+" : "-");
    if (response.lead >= kClearLead) lead = std::min(lead, response.lead);
  }
  const auto positions = [](const std::vector<std::string>& signs) {
    return signs.size() == 2 ? "+ or -" : signs[0];
  };
  if (!unclear.empty()) file.Skip(part, "no capture shows it clearly at " + positions(unclear));
  if (!dead.empty()) {
    file.Report(
        {"coupler-open", part, "no signal crosses it when it is set to " + positions(dead),
         dead.size() == 2 || !unclear.empty()
             ? "Check the coupling capacitor, the switch's supply and enable, and the "
               "transformer's joints."
             : "Check that contact of the switch, and that half of the transformer's secondary.",
         ConfidenceOfLead(lead)});
    file.state.device.unusable.push_back(part);
  } else if (!inverted.empty()) {
    const bool both = inverted.size() == 2 || !unclear.empty();
    file.Report(
        {"coupler-reversed", part,
         "it gives the opposite sign when it is set to " + positions(inverted),
         both ? "Check the transformer's orientation, and the order of the switch's two inputs."
              : "Check the line that selects the switch's polarity.",
         ConfidenceOfLead(lead)});
    if (both) coupler.switch_state = Switch::kReversed;
    if (!both) file.state.device.unusable.push_back(part);
  }
}

}  // namespace

void FindStuckCouplers(CaseFile& file, bool between_sound_cells) {
  const auto due = [&](const Coupler& coupler) {
    return file.state.device.Usable(coupler) == between_sound_cells;
  };
  std::vector<Coupler>& couplers = file.state.device.couplers;
  std::vector<Leak> leaks(couplers.size());
  const auto hidden = [&](const Coupler& coupler) {
    return file.blind[coupler.a] || file.blind[coupler.b];
  };
  ParallelFor(std::ssize(couplers), file.threads, [&](int64_t i) {
    if (due(couplers[i]) && !hidden(couplers[i])) leaks[i] = MeasureLeak(file, couplers[i]);
  });
  for (size_t i = 0; i < couplers.size(); ++i) {
    if (!due(couplers[i])) continue;
    const std::string part = CouplerName(couplers[i]);
    const Leak& leak = leaks[i];
    if (hidden(couplers[i])) file.Skip(part, "one of its cells cannot be seen");
    if (!leak.tested)
      file.Skip(part,
                "no capture has its cells uncoupled and one of them sounding, so it may be stuck");
    if (std::abs(leak.share) < 0.35 || leak.sigmas < 5.5) continue;
    couplers[i].switch_state = leak.share > 0 ? Switch::kStuckPlus : Switch::kStuckMinus;
    file.Report({"coupler-stuck", part,
                 fmt::format("while it is off, its cells correlate as at {} ({:.0f} sigma)",
                             leak.share > 0 ? "+" : "-", leak.sigmas),
                 "Check the switch's control lines, and look for a solder bridge across it.",
                 ConfidenceOfSigmas(leak.sigmas - 3)});
  }
}

void TestSwitches(CaseFile& file) {
  const std::vector<Coupler>& couplers = file.state.device.couplers;
  std::vector<int> open = Indices(static_cast<int>(couplers.size()));
  std::erase_if(open, [&](int i) {
    return file.blind[couplers[i].a] || file.blind[couplers[i].b] ||
           couplers[i].switch_state != Switch::kSound || couplers[i].capacitance_f == 0;
  });
  std::vector<std::array<Response, 2>> responses(open.size());
  ParallelFor(std::ssize(open), file.threads, [&](int64_t i) {
    responses[i] = {MeasureResponse(file, couplers[open[i]], 1),
                    MeasureResponse(file, couplers[open[i]], -1)};
  });
  for (size_t i = 0; i < open.size(); ++i) JudgeSwitch(file, open[i], responses[i]);
}

}  // namespace spu::diagnosis
