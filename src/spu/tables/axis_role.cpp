#include "spu/tables/axis_role.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// Whether neighbouring rows differ about as much as any two do, as samples of noise do.
bool IsRough(const Vector& values) {
  constexpr double kLeastShare = 0.1;
  const Index steps = values.size() - 1;
  return (values.tail(steps) - values.head(steps)).squaredNorm() >
         kLeastShare * (values.array() - values.mean()).square().sum();
}

/// Whether values could be a spectrum's: powers that span some range, or decibels far below 0.
bool IsLikeLevels(const Vector& values) {
  constexpr double kLeastRange = 3, kLeastDecibels = 15;
  return values.minCoeff() > 0 ? values.maxCoeff() > kLeastRange * values.minCoeff()
                               : values.maxCoeff() < 0 && values.minCoeff() < -kLeastDecibels;
}

class AxisFinder {
 public:
  AxisFinder(const ColumnEvidence& evidence, ColumnRoles& roles)
      : evidence_(evidence), options_(evidence.options), roles_(roles) {
    if (options_.kind)
      wanted_ = *options_.kind == RecordingKind::kWaveform ? Measure::kTime : Measure::kFrequency;
    const bool of_spectrum = ParseUnit(options_.unit).measure >= Measure::kPowerDensity;
    if (!options_.kind && (of_spectrum || options_.rbw_hz || evidence.HasDensity() ||
                           ColumnLabel({}, 0, options_.unit).Ohms()))
      wanted_ = Measure::kFrequency;
  }

  void Find() {
    FindColumn();
    if (roles_.axis < 0) {
      if (wanted_ == Measure::kFrequency)
        Refuse("a spectrum or a sweep needs a column of frequencies");
      roles_.notes.emplace_back("no column is a time");
      return;
    }
    values_ = evidence_.Values(roles_.axis);
    const Unit unit = StatedUnit();
    Measure measure = unit.measure;
    if (measure == Measure::kUnknown) measure = MeasureOfAxis(evidence_.headings[roles_.axis]);
    if (measure == Measure::kUnknown) measure = MeasureOfBareColumn();
    const bool spectrum = (options_.kind ? wanted_ : measure) == Measure::kFrequency;
    roles_.kind = spectrum ? RecordingKind::kSpectrum : RecordingKind::kWaveform;
    if (measure == Measure::kIndex) {
      if (spectrum) Refuse("a spectrum or a sweep needs a column of frequencies");
      roles_.notes.push_back(fmt::format("column {} counts the rows", roles_.axis));
    } else if (unit.measure == Measure::kUnknown) {
      spectrum ? ChooseHertz() : ChooseSeconds();
    } else {
      roles_.axis_factor = unit.factor;
      roles_.notes.push_back(fmt::format("column {} is the {}, in units of {}", roles_.axis,
                                         spectrum ? "frequency" : "time",
                                         FormatSi(unit.factor, spectrum ? "Hz" : "s", 1)));
    }
  }

 private:
  bool RisesOrFalls(int column) const {
    return Rises(evidence_.Values(column)) || Rises(-evidence_.Values(column));
  }

  /// The first column whose heading names such an axis, or -1.
  int Headed(Measure measure) const {
    for (const int column : evidence_.counted) {
      const Heading& heading = evidence_.headings[column];
      if (MeasureOfAxis(heading) != measure) continue;
      // "F" may be a force, and "V_s" a voltage. Such a column must also move as an axis does.
      const bool named = QuantityOfName(heading.name) == measure;
      const bool sure = measure != Measure::kIndex &&
                        (heading.unit.empty()
                             ? heading.name.size() > 1 || (column == 0 && measure == Measure::kTime)
                             : named || column == 0 || !options_.columns.empty());
      if (sure || RisesOrFalls(column) ||
          (measure != Measure::kIndex && evidence_.first_rows.cols() < 3))
        return column;
    }
    return -1;
  }

  void FindColumn() {
    const auto columns = std::ssize(evidence_.headings);
    if (options_.axis_column) {
      roles_.axis = *options_.axis_column;
      if (roles_.axis >= columns)
        Refuse("--axis-column {}: the columns of numbers are 0 to {}", roles_.axis, columns - 1);
      return;
    }
    const Measure first = ParseUnit(evidence_.headings[0].unit).measure;
    if (columns == 1 && (first == Measure::kTime || first == Measure::kFrequency))
      evidence_.RefuseLoneAxis();
    if (columns == 1 || (evidence_.table.has_no_axis && options_.columns.empty())) return;
    const int time = Headed(Measure::kTime), frequency = Headed(Measure::kFrequency);
    // An analyser may note the time of each point of a sweep, and a logger the frequency of a
    // source.
    const bool swept = frequency >= 0 && wanted_ != Measure::kTime &&
                       (time < 0 || wanted_ == Measure::kFrequency ||
                        (RisesOrFalls(frequency) && (frequency < time || HasPairs(frequency))));
    roles_.axis = swept ? frequency : time >= 0 ? time : frequency;
    if (roles_.axis < 0) roles_.axis = Headed(Measure::kIndex);
    if (roles_.axis >= 0 || first != Measure::kUnknown || !options_.columns.empty()) return;
    const bool declared = !StatedAxisUnit(evidence_.table).empty();
    const Vector values = evidence_.Values(0);
    // Impedance analysers often sweep downwards. With a rate, a column that falls is a channel.
    const bool falls = Rises(-values) && values.minCoeff() > 0 && wanted_ != Measure::kTime &&
                       !options_.rate_hz && !StatedRate(evidence_.table);
    if (declared || wanted_ == Measure::kFrequency || Rises(values) || falls) {
      roles_.axis = 0;
      roles_.axis_guessed = !declared;
    }
  }

  bool HasPairs(int axis) const { return !PairUp(evidence_.LabelsBeside(axis)).empty(); }

  /// By --axis-unit, the heading or the file's settings; else of the measure kUnknown.
  Unit StatedUnit() const {
    const auto is_axis = [](const Unit& unit) {
      return unit.measure == Measure::kTime || unit.measure == Measure::kFrequency;
    };
    if (!options_.axis_unit.empty()) {
      if (!is_axis(ParseUnit(options_.axis_unit)))
        Refuse("--axis-unit {}: expected one like s, ms, Hz or kHz", Printable(options_.axis_unit));
      return ParseUnit(options_.axis_unit);
    }
    const Heading& heading = evidence_.headings[roles_.axis];
    const Unit unit = ParseUnit(heading.unit),
               own = ParseUnit(SplitHeading({evidence_.table.columns[roles_.axis].name, ""}).unit);
    if (options_.columns.empty() && own.measure == unit.measure && own.factor != unit.factor) {
      Refuse(
          "the heading '{}' contradicts the unit '{}' under it; give the right one with "
          "--axis-unit",
          Printable(heading.name), Printable(heading.unit));
    }
    if (is_axis(unit)) return unit;
    if (MeasureOfAxis(heading) == Measure::kIndex) return {};
    if (const Unit stated = ParseUnit(StatedAxisUnit(evidence_.table)); is_axis(stated))
      return stated;
    if (heading.name.find_first_of("([<") != std::string::npos || !heading.unit.empty()) {
      Refuse("the unit of the column '{}' is not known; give it with --axis-unit",
             Printable(heading.name));
    }
    return {};
  }

  double UsualStep() const {
    const Index steps = values_.size() - 1;
    Vector all = values_.tail(steps) - values_.head(steps);
    std::sort(all.begin(), all.end());
    return steps > 0 ? all[steps / 2] : 0;
  }

  /// Whether the numbers show that a column with no heading is a time. A time starts at or before 0
  /// and takes small steps, or stands beside noise. A frequency does neither.
  bool CanOnlyBeTime() const {
    // No unit makes a spectrum end below the first, or a sweep from 0 take steps below the second.
    constexpr double kLeastTop = 0.1, kLeastStep = 1.001e-3, kMostSeconds = 100;
    const auto others = evidence_.first_rows.bottomRows(evidence_.first_rows.rows() - 1).rowwise();
    const auto any = [&](const auto& holds) {
      return std::any_of(others.begin(), others.end(),
                         [&](const Vector& one) { return holds(one); });
    };
    const auto one_sign = [](const Vector& one) {
      return one.minCoeff() > 0 || one.maxCoeff() < 0;
    };
    const double top = values_.cwiseAbs().maxCoeff(), step = UsualStep();
    if (top > kLeastTop && (any(IsLikeLevels) || (top > kMostSeconds && any(one_sign))))
      return false;
    if (!(step > 0)) return values_[0] <= 0;
    if (values_[0] < 0 || options_.rate_hz || StatedRate(evidence_.table)) return true;
    const bool from_zero = values_[0] < 1.01 * step,
               even = std::abs(values_[1] - values_[0] - step) < 0.1 * step;
    if (from_zero && (step < kLeastStep || (values_[0] == 0 && evidence_.counted.size() == 2)))
      return true;
    // A few rows are rough whatever they are.
    constexpr Index kLeastRoughRows = 256;
    return even && values_.size() >= kLeastRoughRows && !any(std::not_fn(IsRough));
  }

  Measure MeasureOfBareColumn() const {
    if (wanted_ == Measure::kFrequency || (wanted_ != Measure::kTime && HasPairs(roles_.axis)))
      return Measure::kFrequency;
    const bool counts = CountsRows(values_);
    if (counts && values_[0] <= 1 && (options_.rate_hz || StatedRate(evidence_.table)))
      return Measure::kIndex;
    if (wanted_ == Measure::kTime || CanOnlyBeTime())
      return counts ? Measure::kIndex : Measure::kTime;
    const bool two = evidence_.counted.size() == 2;
    Refuse(
        "column {} goes from {:g} to {:g}, and has no heading that tells a time from a frequency; "
        "say what each column holds with --columns, as in {}, or give --kind",
        roles_.axis, values_[0], values_[values_.size() - 1],
        two ? "s,V for a waveform, or Hz,V^2/Hz or kHz,dBV for a spectrum"
            : "s,V,V for a waveform, or GHz,re,im or Hz,dB,deg or Hz,ohm,deg for a sweep");
  }

  /// Numbers of kilohertz and more are seldom large, but for a radio's narrow bands.
  void ChooseHertz() {
    constexpr double kSurelyHertz = 1e5, kHertzIfWide = 1e4, kWide = 10;
    const double top = values_.cwiseAbs().maxCoeff();
    const bool wide =
        top > kWide * values_.cwiseAbs().minCoeff() &&
        std::ranges::none_of(evidence_.LabelsBeside(roles_.axis),
                             [](const ColumnLabel& label) { return label.Ports().has_value(); });
    const bool reaches = top >= kSurelyHertz || (top >= kHertzIfWide && wide);
    if (!reaches && !evidence_.HasDensity()) {
      Refuse(
          "the frequencies of column {} reach {:g} and have no unit, so they may be in Hz, kHz, "
          "MHz "
          "or GHz; say which with --axis-unit or --columns",
          roles_.axis, top);
    }
    roles_.axis_factor = 1;
    roles_.chosen.push_back(fmt::format(
        "column {} is taken as the frequency in Hz, as {}; --axis-unit says otherwise", roles_.axis,
        reaches ? fmt::format("it reaches {:g}", top) : "the levels are for each hertz"));
  }

  /// A stated rate tells the unit. Without one, steps of 1 or more are hardly seconds.
  void ChooseSeconds() {
    const double step = UsualStep();
    const std::optional<double> rate =
        options_.rate_hz ? options_.rate_hz : StatedRate(evidence_.table);
    const double thousands = rate ? std::log10(*rate * step) / 3 : 0;
    constexpr double kSameStep = 0.015;
    if (rate && std::abs(thousands - std::round(thousands)) < kSameStep) {
      roles_.axis_factor = std::pow(1e3, -std::round(thousands));
      roles_.notes.push_back(
          fmt::format("column {} is the time, in units of {}, as the rate confirms", roles_.axis,
                      FormatSi(roles_.axis_factor, "s", 1)));
    } else if (step >= 1) {
      roles_.doubt_of_rate =
          fmt::format("its times step by {:g} and have no unit, which --axis-unit gives", step);
    } else {
      roles_.axis_factor = 1;
      roles_.chosen.push_back(
          fmt::format("column {} is taken as the time in seconds, as it steps by {:.3g}; "
                      "--axis-unit says otherwise",
                      roles_.axis, step));
    }
  }

  const ColumnEvidence& evidence_;
  const ReadOptions& options_;
  ColumnRoles& roles_;
  /// What the flags or the other columns' units say that the axis is.
  Measure wanted_ = Measure::kUnknown;
  Vector values_;
};

}  // namespace

void FindAxis(const ColumnEvidence& evidence, ColumnRoles& roles) {
  AxisFinder(evidence, roles).Find();
}

}  // namespace spu
