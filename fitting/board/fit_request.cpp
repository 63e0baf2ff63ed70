#include "fitting/board/fit_request.h"

#include <fmt/format.h>

#include "fitting/board/missing_parts.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

std::string CellList(const std::vector<int>& cells) {
  if (cells.size() > 2 && cells.back() - cells[0] + 1 == std::ssize(cells))
    return fmt::format("cells {}-{}", cells[0], cells.back());
  return fmt::format("cell{} {}", cells.size() == 1 ? "" : "s", fmt::join(cells, ", "));
}

}  // namespace

Device StartingDevice(const Run& run, const Device& nominal, const FitOptions& options) {
  nominal.Validate();
  if (nominal.CellCount() > limits::kFitCells) {
    Refuse("the device has {} cells, and a fit's limit is {}", nominal.CellCount(),
           limits::kFitCells);
  }
  At("the run does not suit the nominal device", [&] { run.AsPlan().ValidateFor(nominal); });
  // A parasitic of the inductor or the transformer needs the two kept apart.
  std::vector<std::string> names = options.also;
  for (const auto& entry : options.known) names.push_back(entry.first);
  const bool apart = std::any_of(names.begin(), names.end(), [](const std::string& name) {
    return name.starts_with("inductor.") || name.starts_with("transformer.") ||
           name.starts_with("winding.");
  });
  Device device = apart ? nominal : WithEffectiveCells(nominal);
  device.fit.reset();
  if (std::abs(run.sample_rate_hz / device.sample_rate_hz - 1) > 1e-6) {
    Warn(fmt::format(
        "the run is sampled at {}, and the nominal device at {}; the run's rate is used",
        FormatSi(run.sample_rate_hz, "Hz", 6), FormatSi(device.sample_rate_hz, "Hz", 6)));
    device.sample_rate_hz = run.sample_rate_hz;
    At("at the run's rate", [&] { device.Validate(); });
  }
  for (const Capture& capture : run.captures) {
    if (capture.integrator.steps_per_sample % device.ChipsPerSample() != 0) {
      Refuse("{} was simulated with another noise clock than the nominal device's", capture.name);
    }
  }
  return device;
}

FitRequest::FitRequest(const Device& nominal, const FitOptions& options)
    : nominal_(nominal), threads_(options.threads) {
  const std::vector<Parameter> possible = ExtraParameters(nominal);
  for (const auto& entry : options.known) {
    const Parameter parameter = At("--known", [&] { return FindParameter(nominal, entry.first); });
    const bool may_vanish =
        parameter.kind == Kind::kCouplerResistance || PositionOf(possible, parameter) >= 0;
    if (!(entry.second > 0 || (entry.second == 0 && may_vanish)) || !std::isfinite(entry.second)) {
      Refuse("--known {}: found {:g}, expected a positive value", entry.first, entry.second);
    }
    const double designed = parameter.Effective(nominal);
    if (parameter.kind < Kind::kGain && !may_vanish && designed > 0 &&
        std::abs(std::log10(entry.second / designed)) > 2) {
      Refuse(
          "--known {}: found {}, which is over 100 times off the nominal {}; is its prefix "
          "missing?",
          entry.first, FormatSi(entry.second, UnitOf(entry.first)),
          FormatSi(designed, UnitOf(entry.first)));
    }
    known_[parameter] = entry.second;
  }
  std::set<Parameter> extras;
  for (const Parameter& parameter : possible) {
    if (parameter.kind == Kind::kModel ||
        (parameter.kind == Kind::kGain && PositionOf(options.also, std::string("gain")) >= 0)) {
      extras.insert(parameter);
    }
  }
  for (const std::string& name : options.also) {
    if (name == "gain") continue;
    const auto named = std::find_if(possible.begin(), possible.end(), [&](const Parameter& one) {
      return one.Name(nominal) == name;
    });
    if (named == possible.end()) {
      Refuse(
          "--also {}: expected gain, inductor.R, capacitor.R, switch.R, switch.C, or for a device "
          "with a "
          "transformer, transformer.k or winding.R",
          Printable(name));
    }
    if (named->kind == Kind::kEsr && !nominal.noise_source)
      Refuse("--also {}: needs a device with a noise_source", name);
    extras.insert(*named);
  }
  for (const Parameter& extra : extras) {
    if (!known_.contains(extra)) extras_.push_back(extra);
  }
}

void FitRequest::SetEffective(const Parameter& parameter, double value, Device& device) const {
  double& own = parameter.In(device);
  if (parameter.kind != Kind::kInductance && parameter.kind != Kind::kResistance) {
    own = value;
    return;
  }
  const double load = 1 / parameter.Effective(device) - 1 / own;
  if (value * load >= 1)
    Refuse("--known {}: the transformers alone load the cell more than that",
           parameter.Name(nominal_));
  own = load == 0 ? value : 1 / (1 / value - load);
}

JointOptions FitRequest::Impose(const std::vector<View>& views, Device& device,
                                std::string& anchor) const {
  JointOptions options{.extras = extras_, .threads = threads_};
  std::vector<std::string> given, averaged;
  std::set<Parameter> shown;
  for (const TiedGroup& group : TiedGroups(device, views)) {
    double sum = 0, count = 0;
    for (const Parameter& parameter : group.parameters) {
      shown.insert(parameter);
      const auto known = known_.find(parameter);
      if (known == known_.end() || known->second == 0) continue;
      sum += std::log(known->second / parameter.Effective(device)) / parameter.ScalePower();
      ++count;
      given.push_back(fmt::format("{} = {}", parameter.Name(device),
                                  FormatSi(known->second, UnitOf(parameter.Name(device)))));
    }
    Rescale(group, std::exp(count > 0 ? sum / count : -LogScale(group, device, nominal_)), device);
    if (count == 0 && !InductorSetsScale(device)) averaged.push_back(CellList(group.cells));
    // One gain of each group trades against the noise levels, so it is the reference for the rest.
    const auto has_gain = [&](int cell) {
      return PositionOf(extras_, Parameter{Kind::kGain, cell}) >= 0;
    };
    if (std::all_of(group.cells.begin(), group.cells.end(), has_gain))
      options.fixed.insert({Kind::kGain, group.cells[0]});
  }
  for (const auto& entry : known_) {
    if (entry.first.kind < Kind::kGain && !shown.contains(entry.first)) {
      Warn(fmt::format("--known {} anchors nothing, as the run does not exercise it",
                       entry.first.Name(device)));
    }
    SetEffective(entry.first, entry.second, device);
    options.fixed.insert(entry.first);
  }
  for (int cell = 0; InductorSetsScale(device) && cell < device.CellCount(); ++cell)
    device.cells[cell].inductance_h = nominal_.cells[cell].inductance_h;
  for (const Parameter& extra : extras_) SeedParasitic(extra, 1, device);
  At("with the known values", [&] { device.Validate(); });
  std::vector<std::string> parts;
  if (!given.empty()) parts.push_back(Join(given, ", ") + ", given");
  if (!averaged.empty())
    parts.push_back("the nominal capacitance, on geometric average over the banks of " +
                    Join(averaged, "; of "));
  if (InductorSetsScale(device)) parts.emplace_back("the inductor's model");
  anchor = Join(parts, "; ");
  return options;
}

}  // namespace spu
