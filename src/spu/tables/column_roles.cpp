#include "spu/tables/column_roles.h"

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/tables/axis_role.h"
#include "spu/tables/pair_values.h"

namespace spu {
namespace {

class RoleFinder {
 public:
  RoleFinder(const Table& table, const ReadOptions& options)
      : evidence_(table, options), options_(options) {}

  ColumnRoles Find() {
    const bool ohms = ColumnLabel({}, 0, options_.unit).Ohms().has_value();
    if (!options_.unit.empty() && ParseUnit(options_.unit).measure < Measure::kVoltage && !ohms) {
      Refuse("--unit {}: expected one like V, mV, V^2/Hz, V/rtHz, dBV, dBm or ohm",
             Printable(options_.unit));
    }
    FindAxis(evidence_, roles_);
    const bool asked = options_.kind == RecordingKind::kSweep;
    // A level's unit and a bin's width belong to a spectrum alone.
    const bool may_be_sweep = !options_.kind && (options_.unit.empty() || ohms) &&
                              !options_.rbw_hz && !evidence_.HasDensity();
    if (roles_.kind == RecordingKind::kSpectrum && (asked || may_be_sweep)) FindSweep(asked);
    if (roles_.kind == RecordingKind::kSweep) return roles_;
    for (const int column : evidence_.counted) {
      if (column != roles_.axis) AddTrace(column);
    }
    if (roles_.traces.empty()) evidence_.RefuseLoneAxis();
    if (roles_.traces.size() > limits::kChannels) {
      Refuse("{} channels are over the limit of {}; samples go in rows", roles_.traces.size(),
             limits::kChannels);
    }
    return roles_;
  }

 private:
  /// Whether a pair is an FFT of noise with its phase. Levels that start at 0 Hz are one too, as
  /// a window makes even the phase of noise smooth.
  bool IsOfNoise(const ColumnPair& pair) const {
    if (pair.first.IsTold() || IsSizeOfResponse(pair.first) ||
        pair.form == ColumnPair::Form::kSeries || pair.form == ColumnPair::Form::kParallel)
      return false;
    const Measure measure = ParseUnit(evidence_.headings[pair.first.Column()].unit).measure;
    const bool level =
        measure == Measure::kVoltage || measure == Measure::kDbv || measure == Measure::kDbm;
    return (level && pair.form == ColumnPair::Form::kSizeAndPhase &&
            evidence_.Values(roles_.axis)[0] == 0) ||
           !MovesSmoothly(pair, evidence_.first_rows);
  }

  /// An analyser writes whatever trace it shows, a size or a phase too, as a real part beside
  /// zeros.
  bool HasNoImaginaryParts(const ColumnPair& pair) const {
    return pair.form == ColumnPair::Form::kParts && !pair.second.IsTold() &&
           evidence_.Values(pair.second.Column()).isZero(0);
  }

  void FindSweep(bool asked) {
    const std::vector<ColumnLabel> labels = evidence_.LabelsBeside(roles_.axis);
    std::vector<ColumnPair> pairs = PairUp(labels);
    const auto all = [&](auto holds) {
      return !pairs.empty() && std::ranges::all_of(pairs, std::bind_front(holds, this));
    };
    if (all(&RoleFinder::HasNoImaginaryParts)) {
      Refuse(
          "its imaginary parts are all 0, so its real ones may be sizes or phases as an analyser "
          "showed them; say what each of the {} columns holds with --columns, as in {}",
          evidence_.headings.size(),
          pairs.size() > 1 ? "Hz,ohm,skip,deg,skip" : "Hz,dB,skip or Hz,re,im");
    }
    if (!asked && all(&RoleFinder::IsOfNoise)) return;
    const bool paired = !pairs.empty();
    for (const ColumnLabel& label : labels) {
      const bool size =
          IsSizeOfResponse(label) || (asked && (labels.size() == 1 || label.SaysAnything()));
      if (!paired && size &&
          !label.SaysAny({ColumnLabel::Sense::kReal, ColumnLabel::Sense::kImaginary,
                          ColumnLabel::Sense::kResistance, ColumnLabel::Sense::kReactance,
                          ColumnLabel::Sense::kSeriesR, ColumnLabel::Sense::kParallelR}))
        pairs.push_back({ColumnPair::Form::kSizeAlone, label, label});
    }
    const auto bare = [](const ColumnLabel& label) {
      return label.Name().empty() && !label.SaysAnything();
    };
    const bool unlabelled =
        labels.size() > 1 && options_.unit.empty() && std::ranges::all_of(labels, bare);
    const bool doubtful = !paired && pairs.size() > 1 && !options_.unit.empty();
    if ((pairs.empty() && (asked || unlabelled)) || doubtful) {
      Refuse(
          "no heading tells whether its values are real and imaginary parts, or sizes and phases; "
          "say what each column holds with --columns, as in Hz,re,im or Hz,dB,deg or Hz,ohm,deg");
    }
    if (pairs.empty()) return;
    roles_.kind = RecordingKind::kSweep;
    roles_.pairs = std::move(pairs);
    const std::vector<int> used = roles_.Used();
    std::vector<std::string> left;
    for (const ColumnLabel& label : labels) {
      if (PositionOf(used, label.Column()) < 0) left.push_back(label.Described());
    }
    if (!left.empty())
      roles_.cautions.push_back("no part of a trace, and so left out: " + Listed(left, 400));
  }

  void AddTrace(int column) {
    const Heading& heading = evidence_.headings[column];
    const bool spectrum = roles_.kind == RecordingKind::kSpectrum;
    const Measure as_axis = MeasureOfAxis(heading);
    const char* left_out = nullptr;
    // A column that says nothing new is left out with a note, and any other with a caution.
    bool repeats = true;
    if (roles_.axis >= 0 && evidence_.Values(column) == evidence_.Values(roles_.axis) &&
        ParseUnit(heading.unit).measure < Measure::kVoltage) {
      left_out = "repeats the axis";
    } else if (roles_.axis >= 0 && as_axis == Measure::kTime && Rises(evidence_.Values(column))) {
      left_out = "is another time";
      repeats = false;
    } else if (roles_.axis >= 0 && (as_axis == Measure::kIndex || heading.name.empty()) &&
               column < roles_.axis &&
               (CountsRows(evidence_.Values(column)) ||
                (Rises(evidence_.Values(column)) && AreWhole(evidence_.Values(column))))) {
      left_out = "counts the rows";
    } else if (spectrum && (ParseUnit(heading.unit).measure == Measure::kPhase ||
                            Letters(heading.name).starts_with("phase"))) {
      left_out = "is a phase";
      repeats = false;
    }
    if (left_out != nullptr) {
      (repeats ? roles_.notes : roles_.cautions)
          .push_back(fmt::format("column {}{} {}, and is left out", column,
                                 heading.name.empty() ? "" : ", '" + Printable(heading.name) + "',",
                                 left_out));
      return;
    }
    std::string unit = options_.unit.empty() ? heading.unit : options_.unit;
    if (unit.empty())
      unit = MetadataText(evidence_.table, {"verticalunits", "yaxisunits", "yunits", "yunit"});
    Unit parsed = ParseUnit(unit);
    if (spectrum && unit.empty() && Letters(heading.name).starts_with("psd"))
      parsed = {Measure::kPowerDensity, 1, false};
    if (spectrum && unit.empty() && Letters(heading.name).starts_with("asd"))
      parsed = {Measure::kAmplitudeDensity, 1, false};
    const std::string name =
        heading.name.empty() ? fmt::format("channel{}", roles_.traces.size()) : heading.name;
    roles_.traces.push_back(
        {column, name, unit, parsed, unit.empty() && AreWhole(evidence_.Values(column))});
    const Unit own = ParseUnit(SplitHeading({evidence_.table.columns[column].name, ""}).unit);
    if (options_.unit.empty() && options_.columns.empty() && own.measure == parsed.measure &&
        own.factor != parsed.factor) {
      roles_.cautions.push_back(
          fmt::format("the heading '{}' contradicts the unit '{}' under it, which is taken; --unit "
                      "overrides both",
                      Printable(name), Printable(unit)));
    }
  }

  const ColumnEvidence evidence_;
  const ReadOptions& options_;
  ColumnRoles roles_;
};

}  // namespace

std::vector<int> ColumnRoles::Used() const {
  std::vector<int> used;
  if (axis >= 0) used.push_back(axis);
  for (const Trace& trace : traces) used.push_back(trace.column);
  for (const ColumnPair& pair : pairs)
    used.insert(used.end(), {pair.first.Column(), pair.second.Column()});
  return used;
}

ColumnRoles AssignRoles(const Table& table, const ReadOptions& options) {
  return RoleFinder(table, options).Find();
}

}  // namespace spu
