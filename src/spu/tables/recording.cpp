#include "spu/tables/recording.h"

#include <cmath>

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/signal/moments.h"
#include "spu/signal/streams.h"
#include "spu/tables/axis.h"
#include "spu/tables/column_roles.h"
#include "spu/tables/finite.h"
#include "spu/tables/spectra.h"
#include "spu/tables/sweep_files.h"

namespace spu {
namespace {

using Steps = AxisScan::Steps;

constexpr int64_t kMostSpectrumRows = 1 << 24;

/// Some columns of a stream, each times its factor. Errors name the file.
SampleStream Select(const Path& path, const Table& table, std::vector<int> columns,
                    std::vector<double> factors) {
  bool whole = columns.size() == table.columns.size();
  for (int i = 0; i < std::ssize(columns); ++i)
    whole &= columns[i] == i && factors[i] == factors[0];
  return [=, stream = table.stream](const SampleSink& sink) {
    std::vector<double> picked;
    PlayNamingErrors(path.string(), stream, [&](SampleBlock block) {
      if (whole) {
        block.volts_per_code *= factors[0];
      } else {
        picked.resize(block.Rows() * columns.size());
        std::visit(
            [&](auto values) {
              double* out = picked.data();
              for (size_t row = 0; row < values.size(); row += block.channels) {
                for (size_t i = 0; i < columns.size(); ++i) {
                  *out++ = values[row + columns[i]] * block.volts_per_code * factors[i];
                }
              }
            },
            block.values);
        block = {std::span<const double>(picked), static_cast<int>(columns.size())};
      }
      sink(block);
    });
  };
}

/// The same table, which refuses a value of these columns that no instrument could have measured.
Table WithoutWildValues(Table table, const std::vector<int>& columns) {
  // A time stamp in nanoseconds since 1970 is the largest number that an intact file has.
  constexpr double kWild = 1e20, kAboveMarks = 9.92e37;
  table.stream = [columns, stream = table.stream, place = table.place](const SampleSink& sink) {
    int64_t rows = 0;
    stream([&](const SampleBlock& block) {
      const double most = std::visit(
          []<typename Value>(std::span<const Value> values) -> double {
            if constexpr (std::is_floating_point_v<Value>) return SumOfSizes(values);
            return std::numeric_limits<Value>::max();
          },
          block.values);
      if (!(most * std::abs(block.volts_per_code) < kWild)) {
        block.ForEach([&](int64_t row, int column, double value) {
          if (std::abs(value) < kWild || PositionOf(columns, column) < 0) return;
          const bool mark = std::abs(value) >= kOverloadMark && std::abs(value) < kAboveMarks;
          Refuse("{}: {:.3g}, in column {} of the numbers, is {}", place(rows + row), value, column,
                 mark ? "an instrument's mark for an overload or a missing value; take it again in "
                        "a wider range"
                      : "too large for a measurement; the file is damaged, or is not of the kind "
                        "that it seems");
        });
      }
      rows += block.Rows();
      sink(block);
    });
  };
  return table;
}

class Interpreter {
 public:
  Interpreter(const Path& path, Table table, ColumnRoles roles, const ReadOptions& options)
      : table_(std::move(table)), options_(options), roles_(std::move(roles)) {
    recording_.path = path;
    recording_.format = table_.format;
    recording_.kind = roles_.kind;
    recording_.notes = table_.notes;
    recording_.notes.insert(recording_.notes.end(), roles_.notes.begin(), roles_.notes.end());
    recording_.chosen = roles_.chosen;
    for (const auto* cautions : {&table_.cautions, &roles_.cautions}) {
      for (const std::string& caution : *cautions) Caution(caution);
    }
  }

  Recording Interpret() {
    const bool spectrum = roles_.kind == RecordingKind::kSpectrum;
    for (const ColumnRoles::Trace& trace : roles_.traces) {
      const Measure measure = trace.unit.measure;
      const bool converted =
          !spectrum && (measure == Measure::kVoltage || measure == Measure::kCurrent);
      const std::string label = trace.name + " " + trace.unit_text;
      const bool scaled =
          label.find("10^") != std::string::npos || label.find("1e-") != std::string::npos;
      if (!spectrum && !converted && scaled)
        Caution(
            fmt::format("the unit of '{}' is not known, so it is taken as volts; --unit gives it",
                        Printable(trace.name)));
      columns_.push_back(trace.column);
      factors_.push_back(converted ? trace.unit.factor : 1);
      recording_.channels.push_back({trace.name, !converted                     ? trace.unit_text
                                                 : measure == Measure::kVoltage ? "V"
                                                                                : "A"});
    }
    Scan();
    const auto promised =
        MetadataNumber(table_, {"recordlength", "samples", "points", "numberofpoints",
                                "segmentsize", "bins", "memorylength", "nopoints"});
    if (promised && *promised > static_cast<double>(recording_.rows)) {
      Caution(fmt::format(
          "the header promises {:.0f} rows, but there are {}; the file may be cut short", *promised,
          recording_.rows));
    } else if (promised && *promised + 2 < static_cast<double>(recording_.rows)) {
      Caution(fmt::format("the header says that there are {:.0f} rows, but all {} are read",
                          *promised, recording_.rows));
    }
    if (spectrum) {
      FinishSpectrum();
    } else {
      FinishWaveform();
    }
    return recording_;
  }

 private:
  void Caution(const std::string& message) {
    recording_.notes.push_back(message);
    Warn(recording_.path.string() + ": " + message);
  }

  void Scan() {
    recording_.rows = table_.rows.value_or(0);
    if (table_.rows && roles_.axis < 0 && !options_.summarize) return;
    recording_.rows = 0;
    MomentsAccumulator moments;
    table_.stream([&](const SampleBlock& block) {
      recording_.rows += block.Rows();
      if (options_.summarize) moments.Add(block);
      if (roles_.axis < 0) return;
      std::visit(
          [&](auto values) {
            for (size_t at = roles_.axis; at < values.size(); at += block.channels)
              axis_.Add(values[at]);
          },
          block.values);
    });
    if (!options_.summarize) return;
    const std::vector<ChannelMoments> all = moments.Result();
    for (size_t i = 0; i < columns_.size(); ++i) {
      const ChannelMoments& one = all[columns_[i]];
      Channel& channel = recording_.channels[i];
      channel.mean = factors_[i] * one.mean;
      channel.std = factors_[i] * std::sqrt(one.variance);
      channel.clipped_share = one.ClippedShare(recording_.rows);
    }
  }

  std::string Fault(const AxisScan::Verdict& verdict, std::string_view axis) const {
    if (verdict.steps == Steps::kConstant)
      return fmt::format("the {} column does not advance", axis);
    if (verdict.steps == Steps::kBackwards) {
      return fmt::format("{}: the {} runs backwards, by {:g}", table_.place(verdict.row), axis,
                         -verdict.jump);
    }
    return fmt::format("{}: a gap in the {}: it steps by {:g} where it usually steps by {:g}",
                       table_.place(verdict.row), axis, verdict.jump, verdict.step);
  }

  /// Some programs add up a step that they have first cut to a few digits. The setting is then the
  /// right one.
  double Reconciled(double step_s, double stated_hz) {
    constexpr double kSameRate = 1e-3, kMostRounding = 0.1;
    const double off = std::abs(1 / stated_hz - step_s);
    if (off <= kSameRate * step_s) return 1 / step_s;
    double last_digit = std::pow(10.0, std::floor(std::log10(step_s)));
    while (last_digit > off && std::abs(std::remainder(step_s, last_digit)) > 1e-6 * step_s)
      last_digit /= 10;
    const bool rounded = off < last_digit && off < kMostRounding * step_s;
    if (!options_.rate_hz) {
      Caution(fmt::format(
          "the file contradicts itself: its times step at {}, and its settings say {}. {}; --rate "
          "overrides that",
          FormatSi(1 / step_s, "Hz"), FormatSi(stated_hz, "Hz"),
          rounded ? "The times look rounded, so the setting is taken" : "The times are taken"));
    }
    return rounded ? stated_hz : 1 / step_s;
  }

  void FinishWaveform() {
    const bool timed = roles_.axis >= 0 && roles_.axis_factor > 0;
    AxisScan::Verdict verdict =
        roles_.axis >= 0 && recording_.rows > 1 ? axis_.Judge() : AxisScan::Verdict();
    if (verdict.steps == Steps::kGap && table_.format == "SPICE raw")
      verdict.steps = Steps::kUneven;
    const bool uneven = timed && verdict.steps == Steps::kUneven;
    const std::optional<double> stated = StatedRate(table_);
    std::optional<double> rate;
    if (verdict.steps > Steps::kUneven) {
      const std::string fault = Fault(verdict, timed ? "time" : "row index");
      if (!options_.rate_hz || roles_.axis_guessed) {
        const bool restarts =
            verdict.steps == Steps::kBackwards && verdict.row > 2 && verdict.value == axis_.First();
        Refuse("{}; {}", fault,
               roles_.axis_guessed ? "if that column is no time, give --axis-column none and --rate"
               : restarts          ? "it starts again there, so save each run to a file of its own"
                                   : "mend the file, or ignore its times with --rate");
      }
      Caution(fault + "; the rows are taken as even at --rate");
    } else if (!timed) {
      rate = stated;
      if (verdict.steps == Steps::kUneven && (rate || options_.rate_hz))
        Caution("the axis has no unit and uneven steps, and the rows are taken as even");
      if (rate) recording_.notes.emplace_back("the rate is from the settings in the file");
    } else if (!uneven && verdict.step > 0) {
      const double step_s = verdict.step * roles_.axis_factor;
      rate = stated ? Reconciled(step_s, *stated) : 1 / step_s;
    }
    if (rate && options_.rate_hz && std::abs(*rate / *options_.rate_hz - 1) > 1e-3) {
      Caution(fmt::format("--rate {} overrides the file's own {}",
                          FormatSi(*options_.rate_hz, "Hz"), FormatSi(*rate, "Hz")));
    }
    if (options_.rate_hz && !uneven) rate = options_.rate_hz;
    recording_.sample_rate_hz = rate;
    recording_.first = axis_.First() * roles_.axis_factor;
    recording_.last = axis_.Last() * roles_.axis_factor;

    recording_.raw_codes = std::all_of(roles_.traces.begin(), roles_.traces.end(),
                                       std::mem_fn(&ColumnRoles::Trace::like_codes));
    if (recording_.raw_codes)
      recording_.notes.emplace_back(
          "the values are whole numbers with no unit, as an ADC's codes are");
    const Path path = recording_.path;
    const std::string doubt =
        roles_.doubt_of_rate.empty() ? DoubtOfStep(table_) : roles_.doubt_of_rate;
    if (!rate && !doubt.empty()) recording_.notes.push_back(doubt);
    if (uneven) {
      recording_.notes.emplace_back("the time steps are uneven");
      columns_.insert(columns_.begin(), roles_.axis);
      factors_.insert(factors_.begin(), roles_.axis_factor);
    }
    const SampleStream stream = Select(path, table_, columns_, factors_);
    const double span = recording_.last - recording_.first;
    const double even_rate =
        options_.rate_hz.value_or(static_cast<double>(recording_.rows - 1) / span);
    recording_.waveform = [=, rows = recording_.rows]() -> Recording::Waveform {
      if (rate) return {*rate, rows, stream};
      if (!uneven)
        Refuse("{}: the file does not tell its sample rate{}; give it with --rate", path.string(),
               doubt.empty() ? "" : ", as " + doubt);
      if (!(span * even_rate < 1e3 * static_cast<double>(rows))) {
        Refuse("{}: --rate would make over 1,000 samples of each row", path.string());
      }
      const auto samples = static_cast<int64_t>(span * even_rate + 1e-6) + 1;
      Warn(fmt::format(
          "{}: the time steps are uneven, so they are interpolated linearly to {}, which "
          "lowers the spectrum near the top of its band",
          path.string(), FormatSi(even_rate, "Hz")));
      return {even_rate, samples, Resampled(stream, 1 / even_rate, samples)};
    };
    recording_.spectrum = [path](int) -> Recording::Spectrum {
      Refuse("{}: is a waveform, where a spectrum is needed", path.string());
    };
  }

  void FinishSpectrum() {
    const AxisScan::Verdict verdict = axis_.Judge();
    if (recording_.rows > kMostSpectrumRows)
      Refuse("{} frequencies are over the limit of {}", recording_.rows, kMostSpectrumRows);
    const Matrix first_trace = CollectVolts(
        Select(recording_.path, table_, {roles_.axis, columns_[0]}, {roles_.axis_factor, 1}));
    const std::optional<SpectrumRows> arranged =
        ArrangeSpectrum(first_trace.row(0), first_trace.row(1));
    if (!arranged || verdict.steps == Steps::kConstant) Refuse("{}", Fault(verdict, "frequency"));
    if (!arranged->note.empty()) recording_.notes.push_back(arranged->note);
    recording_.first = arranged->frequency_hz.minCoeff();
    recording_.last = arranged->frequency_hz.maxCoeff();
    recording_.sample_rate_hz = options_.rate_hz;
    const bool ours = table_.columns[0].name == "frequency_hz" && recording_.first == 0 &&
                      table_.columns.back().name.ends_with("2_per_Hz") &&
                      verdict.steps == Steps::kEven;
    if (ours && !options_.rate_hz)
      recording_.sample_rate_hz = RateOfOurSpectrum(first_trace.row(1), recording_.last);
    recording_.notes.push_back(recording_.sample_rate_hz
                                   ? fmt::format("taken as the aliased spectrum of samples at {}",
                                                 FormatSi(*recording_.sample_rate_hz, "Hz"))
                                   : "taken as an analyser's spectrum, with no aliasing; --rate "
                                     "says that it is of unfiltered samples");
    const std::optional<double> bandwidth =
        options_.rbw_hz ? options_.rbw_hz
                        : MetadataNumber(table_, {"enbw", "rbw", "resolutionbandwidth", "resbw"});
    if (bandwidth)
      recording_.notes.push_back("a bin's noise bandwidth is " + FormatSi(*bandwidth, "Hz"));

    const double ohm = options_.impedance_ohm.value_or(
        MetadataNumber(table_, {"impedance", "inputimpedance", "referenceimpedance", "inputz"})
            .value_or(50));
    const Measure first = roles_.traces[0].unit.measure;
    if (first == Measure::kDbm || first == Measure::kDbmDensity)
      recording_.notes.push_back("the power is into " + FormatSi(ohm, "Ω", 3));

    const Path path = recording_.path;
    recording_.waveform = [path]() -> Recording::Waveform {
      Refuse("{}: is a spectrum, where a waveform is needed", path.string());
    };
    recording_.spectrum = [path, bandwidth, table = table_, roles = roles_, rows = *arranged,
                           ohm](int channel) {
      const ColumnRoles::Trace& trace = roles.traces.at(channel);
      const Matrix read =
          CollectVolts(Select(path, table, {roles.axis, trace.column}, {roles.axis_factor, 1}));
      const Recording::Spectrum each =
          At(path.string(), [&] { return AsDensity(read, trace, bandwidth, ohm); });
      return Recording::Spectrum{rows.frequency_hz, rows.Gathered(each.density), each.calibrated};
    };
  }

  Table table_;
  const ReadOptions& options_;
  ColumnRoles roles_;
  Recording recording_;
  AxisScan axis_;
  std::vector<int> columns_;
  std::vector<double> factors_;
};

const std::vector<std::string> kKindNames = {"waveform", "spectrum", "sweep"};

/// Whether the flags ask for a spectrum, for which a complex value counts by its size.
bool AsksForLevels(const ReadOptions& options) {
  return options.kind ? *options.kind == RecordingKind::kSpectrum
                      : options.rbw_hz || ParseUnit(options.unit).measure != Measure::kUnknown;
}

Recording OfSweepFile(const Path& path, SweepFile file) {
  file.sweep.Sort();
  Recording recording = RecordingOf(path.string(), std::move(file.sweep));
  recording.format = file.format;
  recording.notes = file.notes;
  recording.chosen = file.chosen;
  for (const std::string& caution : file.cautions) {
    recording.notes.push_back(caution);
    Warn(path.string() + ": " + caution);
  }
  return recording;
}

/// The formats that hold nothing but sweeps.
std::optional<Recording> OpenSweep(const TableSource& source, const ReadOptions& options) {
  std::optional<SweepFile> file = ReadTouchstone(source.path);
  if (!file) file = ReadLtspiceSweep(source.path);
  if (!file) return std::nullopt;
  if (options.kind.value_or(RecordingKind::kSweep) != RecordingKind::kSweep)
    Refuse("is a {} sweep, and no {}", file->format, NameOf(*options.kind));
  if (!options.columns.empty())
    Refuse("is a {} sweep, whose format says what its columns are; leave out --columns",
           file->format);
  return OfSweepFile(source.named, std::move(*file));
}

}  // namespace

std::string NameOf(RecordingKind kind) { return kKindNames.at(static_cast<size_t>(kind)); }

RecordingKind ParseRecordingKind(const std::string& name) {
  const int position = PositionOf(kKindNames, name);
  if (position < 0) Refuse("the kind must be one of {}", Join(kKindNames, ", "));
  return static_cast<RecordingKind>(position);
}

Recording RecordingOf(const std::string& name, Recording::Waveform waveform, int channels) {
  Recording recording{name, "array", RecordingKind::kWaveform, {}, waveform.samples};
  for (int i = 0; i < channels; ++i) recording.channels.push_back({fmt::format("channel{}", i)});
  recording.sample_rate_hz = waveform.sample_rate_hz;
  recording.waveform = [waveform = std::move(waveform)] { return waveform; };
  recording.spectrum = [name](int) -> Recording::Spectrum {
    Refuse("{}: is a waveform, where a spectrum is needed", name);
  };
  return recording;
}

Recording RecordingOf(const std::string& name, FrequencySweep sweep) {
  sweep.Validate();
  Recording recording{name, "array", RecordingKind::kSweep, {}, sweep.frequency_hz.size()};
  for (const FrequencySweep::Trace& trace : sweep.traces) {
    const Eigen::ArrayXd sizes = trace.values.cwiseAbs();
    recording.channels.push_back(
        {trace.name, trace.quantity == FrequencySweep::Quantity::kImpedance ? "Ω" : "ratio",
         sizes.mean(), std::sqrt((sizes - sizes.mean()).square().mean())});
  }
  recording.first = sweep.frequency_hz.minCoeff();
  recording.last = sweep.frequency_hz.maxCoeff();
  recording.waveform = [name]() -> Recording::Waveform {
    Refuse("{}: is a sweep, where a waveform is needed", name);
  };
  recording.spectrum = [sweep](int channel) -> Recording::Spectrum {
    return {sweep.frequency_hz, sweep.traces.at(channel).values.cwiseAbs2(), false};
  };
  recording.sweep = std::move(sweep);
  return recording;
}

Recording OpenRecording(const Path& path, const ReadOptions& options) {
  for (const double value : {options.rate_hz.value_or(1), options.rbw_hz.value_or(1),
                             options.impedance_ohm.value_or(1)}) {
    if (!(value > 0))
      Refuse("a rate, a bandwidth or an impedance must be positive, not {:g}", value);
  }
  const TableSource source = OpenSource(path, options.table);
  if (auto sweep = At(path.string(), [&] { return OpenSweep(source, options); })) return *sweep;
  Table table = OpenTable(source, /*complex_parts=*/!AsksForLevels(options));
  return At(path.string(), [&] {
    if (table.need) table.need({});
    ColumnRoles roles = AssignRoles(table, options);
    if (table.need) table.need(roles.Used());
    table = WithoutWildValues(std::move(table), roles.Used());
    if (roles.kind == RecordingKind::kSweep)
      return OfSweepFile(path, SweepOfTable(table, roles, options));
    return Interpreter(path, std::move(table), std::move(roles), options).Interpret();
  });
}

int FindChannel(const Recording& recording, const std::string& name) {
  std::vector<std::string> names;
  for (const Channel& channel : recording.channels) {
    if (Lower(channel.name) == Lower(name) && !ParseNumber(name))
      return static_cast<int>(names.size());
    names.push_back(Printable(channel.name));
  }
  for (int i = 0; i < std::ssize(names); ++i) {
    if (name == std::to_string(i)) return i;
  }
  Refuse("{}: there is no channel '{}'; give a number from 0 to {}, or one of {}",
         recording.path.string(), Printable(name), names.size() - 1, Listed(names, 300));
}

}  // namespace spu
