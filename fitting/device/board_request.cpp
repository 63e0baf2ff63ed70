#include "fitting/device/board_request.h"

#include <fmt/ranges.h>

#include <set>

#include <fmt/format.h>

#include "fitting/analysis/loading.h"
#include "fitting/device/gauge.h"
#include "fitting/device/hypotheses.h"
#include "fitting/device/known_values.h"
#include "fitting/device/recordings.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/flaws.h"
#include "spu/board/presets.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A core with this resistance has no loss.
constexpr double kNoLoss = 1e15;

std::string CellList(const std::vector<int>& cells) {
  if (cells.size() > 2 && cells.back() - cells[0] + 1 == std::ssize(cells))
    return fmt::format("cells {}-{}", cells[0], cells.back());
  return fmt::format("cell{} {}", cells.size() == 1 ? "" : "s", fmt::join(cells, ", "));
}

}  // namespace

Device StartingDevice(const Run& run, const Device& nominal, const FitOptions& options) {
  nominal.Validate();
  RequireBoard(nominal, "a scan");
  if (nominal.CellCount() > limits::kFitCells) {
    Refuse("the device has {} cells, and a fit's limit is {}", nominal.CellCount(),
           limits::kFitCells);
  }
  // A parasitic of the inductor or the transformer needs the two kept apart.
  std::vector<std::string> names = options.also;
  for (const auto& entry : options.known) names.push_back(entry.first);
  const auto of_either = [&](const ParameterKind& row) {
    const bool owned = row.owner == ParameterKind::Owner::kTransformer ||
                       row.site == ParameterKind::Site::kWithInductor;
    return owned && std::any_of(names.begin(), names.end(),
                                [&](const std::string& name) { return name.ends_with(row.name); });
  };
  const bool apart = std::any_of(ParameterKinds().begin(), ParameterKinds().end(), of_either);
  return AtRateOf(run, apart ? nominal : WithEffectiveCells(nominal));
}

Device WithCoilsApart(Device effective, const Device& declared) {
  // The transformers may take at most this share of a cell's inverse inductance.
  constexpr double kMostLoad = 0.8;
  if (effective.transformer || !declared.transformer || declared.transformer->Wound() ||
      !effective.models.empty())
    return effective;
  double henries = declared.transformer->magnetizing_h;
  for (int cell = 0; cell < effective.CellCount(); ++cell)
    henries = std::max(henries,
                       effective.Primaries(cell) * effective.cells[cell].inductance_h / kMostLoad);
  return WithTransformer(effective, {henries, kNoLoss}).value_or(effective);
}

Device WithCoreLoss(Device fitted, const Device& declared) {
  if (!fitted.transformer || fitted.transformer->core_loss_ohm != kNoLoss || !declared.transformer)
    return fitted;
  if (const Device effective = WithEffectiveCells(fitted); !effective.transformer) return effective;
  const LoadingLine law = FitLoadingLaw(fitted).resistance;
  const double designed = declared.transformer->core_loss_ohm;
  for (const double ohm : {law.Meaningful() ? 1 / law.per_primary.value : designed, designed}) {
    Device lossy = fitted;
    bool possible = true;
    for (int cell = 0; cell < lossy.CellCount(); ++cell) {
      double& own = lossy.cells[cell].resistance_ohm;
      own = 1 / (1 / fitted.EffectiveResistance(cell) - lossy.Primaries(cell) / ohm);
      possible &= own > 0 && own < kNoLoss;
    }
    lossy.transformer = Transformer{fitted.transformer->magnetizing_h, ohm};
    if (possible) return lossy;
  }
  return fitted;
}

BoardRequest::BoardRequest(const Device& nominal, const FitOptions& options,
                           std::vector<SweptScale> scales)
    : nominal_(nominal),
      allowances_(options.tolerances),
      capacitor_tolerance_(Tolerances().capacitance),
      threads_(options.threads),
      scales_(std::move(scales)) {
  for (const auto& [name, limit] : options.tolerances) {
    if (name == "capacitance") {
      Range{0, 0.95}.Check(limit, "--tolerance capacitance");
      capacitor_tolerance_ = limit;
    } else if (!IsAllowance(nominal, name)) {
      Refuse(
          "--tolerance {}: expected capacitance, a channel's value such as cell0.gain, or one of "
          "{}",
          Printable(name), Allowances::Kinds());
    }
  }
  TakeKnown(options);
  TakeExtras(options.also);
}

void BoardRequest::TakeKnown(const FitOptions& options) {
  const Device& nominal = nominal_;
  const std::vector<Parameter> possible = ExtraParameters(nominal);
  for (const auto& entry : options.known) {
    const Parameter parameter = At("--known", [&] { return FindParameter(nominal, entry.first); });
    const bool may_vanish =
        parameter.kind == Kind::kCouplerResistance || PositionOf(possible, parameter) >= 0;
    const bool has_sign =
        parameter.Row().range.low < 0 && parameter.Row().scaling == Scaling::kLinear;
    if (!(entry.second > 0 || has_sign || (entry.second == 0 && may_vanish)) ||
        !std::isfinite(entry.second)) {
      Refuse("--known {}: found {:g}, expected a positive value", entry.first, entry.second);
    }
    const double designed = parameter.Effective(nominal);
    if (parameter.Usual() && !may_vanish && designed > 0 &&
        std::abs(std::log10(entry.second / designed)) > 2) {
      Refuse(
          "--known {}: found {}, which is over 100 times off the nominal {}; is its prefix "
          "missing?",
          entry.first, FormatSi(entry.second, parameter.Row().unit),
          FormatSi(designed, parameter.Row().unit));
    }
    known_[parameter] = {entry.second, SigmaOfKnown(options, entry.first, parameter.Row().scaling)};
  }
}

void BoardRequest::TakeExtras(const std::vector<std::string>& names) {
  const Device& nominal = nominal_;
  const std::vector<Parameter> possible = ExtraParameters(nominal);
  std::set<Parameter> extras;
  for (const Parameter& parameter : possible) {
    if (parameter.kind == Kind::kModel) extras.insert(parameter);
  }
  for (const std::string& name : names) {
    // The name of a row stands for that number of every channel.
    std::vector<std::string> choices;
    bool found = false;
    for (const Parameter& parameter : possible) {
      const std::string& row = parameter.Row().name;
      if (!row.empty() && PositionOf(choices, row) < 0) choices.push_back(row);
      if ((row != name || row.empty()) && parameter.Name(nominal) != name) continue;
      if ((parameter.Row().site == ParameterKind::Site::kWithBank ||
           parameter.kind == Kind::kFilter) &&
          !nominal.noise_source)
        Refuse("--also {}: needs a device with a noise_source", name);
      extras.insert(parameter);
      found = true;
    }
    if (!found) Refuse("--also {}: expected one of {}", Printable(name), Join(choices, ", "));
  }
  for (const Parameter& extra : extras) {
    // The gains are always fitted, within their allowance.
    if (!known_.contains(extra) && extra.kind != Kind::kGain) extras_.push_back(extra);
  }
}

ProblemOptions BoardRequest::Impose(const std::vector<Condition>& conditions, Device& device,
                                    std::string& anchor) const {
  ProblemOptions options{.extras = extras_,
                         .threads = threads_,
                         .capacitor_sigma = capacitor_tolerance_ * std::numbers::inv_sqrt3};
  std::vector<std::string> given, swept, averaged, by_amplitude;
  std::set<Parameter> shown;
  const double amplitude_a = device.noise_source ? device.noise_source->amplitude_a : 0;
  for (const GaugeGroup& group : GaugeGroups(device, conditions)) {
    double sum = 0, count = 0;
    for (const Parameter& parameter : group.parameters) {
      shown.insert(parameter);
      const auto known = known_.find(parameter);
      if (known == known_.end() || known->second.centre == 0) continue;
      sum += std::log(known->second.centre / parameter.Effective(device)) / parameter.ScalePower();
      ++count;
      given.push_back(fmt::format("{} = {}", parameter.Name(device),
                                  FormatSi(known->second.centre, parameter.Row().unit)));
    }
    for (const SweptScale& scale : scales_) {
      if (PositionOf(group.cells, scale.parameter.index) < 0) continue;
      sum += std::log(scale.value / scale.parameter.Own(device));
      ++count;
      options.swept_cells.insert(scale.parameter.index);
      swept.push_back(fmt::format("{} in {}", CellName(scale.parameter.index), scale.source));
    }
    if (count == 0 && amplitude_a > 0 && !InductorSetsScale(device)) {
      std::vector<Parameter> levels = group.parameters;
      std::erase_if(levels, [](const Parameter& one) { return one.kind != Kind::kKappa0; });
      // Chips of A amperes at the clock f have the one-sided density 2 A² / f, which is 4 κ0.
      const double kappa0 =
          amplitude_a * amplitude_a / (2 * device.ClockRatio() * device.sample_rate_hz);
      // One pin's swing is that of all, and κ0 goes as its square.
      Anchor& on_levels = options.anchors.emplace_back(
          Anchor{{}, 2 * allowances_.Sigma("amplitude", "amplitude", usual::kAmplitude)});
      for (const Parameter& level : levels) {
        sum += std::log(kappa0 / level.Own(device)) / level.ScalePower();
        on_levels.keys.push_back(level.Key());
      }
      count = static_cast<double>(levels.size());
      by_amplitude.push_back(CellList(group.cells));
    }
    Rescale(group, std::exp(count > 0 ? sum / count : -LogScale(group, device, nominal_)), device);
    if (count == 0 && !InductorSetsScale(device)) averaged.push_back(CellList(group.cells));
  }
  for (const auto& entry : known_) {
    if (entry.first.Usual() && !shown.contains(entry.first)) {
      Warn(fmt::format("--known {} anchors nothing, as the run does not exercise it",
                       entry.first.Name(device)));
    }
    if (!entry.first.SetEffective(entry.second.centre, device))
      Refuse("--known {}: the transformers alone load the cell more than that",
             entry.first.Name(nominal_));
    options.fixed.insert(entry.first);
  }
  for (int cell = 0; InductorSetsScale(device) && cell < device.CellCount(); ++cell)
    device.cells[cell].inductance_h = nominal_.cells[cell].inductance_h;
  for (const Parameter& extra : extras_) SeedParasitic(extra, device);
  At("with the known values", [&] { device.Validate(); });
  std::vector<std::string> parts;
  if (!given.empty()) parts.push_back(Join(given, ", ") + ", given");
  if (!swept.empty()) parts.push_back("the measured impedance of " + Join(swept, ", and of "));
  if (!averaged.empty())
    parts.push_back("the nominal capacitance, on geometric average over the banks of " +
                    Join(averaged, "; of "));
  if (!by_amplitude.empty())
    parts.push_back(
        fmt::format("the source's amplitude of {} and the channels' gain, on average over {}",
                    FormatSi(amplitude_a, "A"), Join(by_amplitude, "; over ")));
  if (InductorSetsScale(device)) parts.emplace_back("the inductor's model");
  anchor = Join(parts, "; ");
  return options;
}

void BoardRequest::AddKnown(const Device& device, Setup& setup) const {
  // What alone sets the scale, no data can contradict.
  const bool alone = known_.size() == 1 && scales_.empty() && !InductorSetsScale(device);
  for (const auto& [parameter, known] : known_) {
    if (known.sigma == 0 && (alone || known.centre == 0 || !parameter.Usual())) continue;
    // A known L or R is an effective one, of which the cell's own part makes only a share.
    const double own = parameter.Own(device);
    SetTolerance(parameter, device, own,
                 known.sigma * (own == known.centre ? 1 : own / known.centre), setup);
  }
}

}  // namespace spu
