#include "spu/tables/pair_values.h"

#include "spu/base/error.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

using Column = Eigen::ArrayXd;
using PairForm = ColumnPair::Form;
using enum ColumnLabel::Sense;

constexpr double kDegree = kPi / 180;

double Spread(const Column& values) { return values.maxCoeff() - values.minCoeff(); }

Column Differences(const Column& values) {
  const Index steps = std::max<Index>(values.size() - 1, 0);
  return values.tail(steps) - values.head(steps);
}

/// Whether the numbers can only be radians: they wrap at a whole turn of those.
bool WrapsAsRadians(const Column& phase) {
  constexpr double kTurn = 2 * kPi;
  return phase.abs().maxCoeff() < 1.001 * kTurn && (Differences(phase).abs() > 0.75 * kTurn).any();
}

class PairReader {
 public:
  PairReader(const ColumnPair& pair, const Matrix& rows)
      : first_(pair.first),
        second_(pair.second),
        form_(pair.form),
        a_(rows.row(first_.Column()) * (first_.Negated() ? -1 : 1)),
        b_(rows.row(second_.Column()) * (second_.Negated() ? -1 : 1)) {}

  PairReading Read(const Vector& frequency_hz) {
    FrequencySweep::Trace& trace = reading_.trace;
    trace.name = first_.Name();
    trace.has_phase = form_ != PairForm::kSizeAlone;
    const bool of_meter = form_ == PairForm::kSeries || form_ == PairForm::kParallel;
    const bool conductance =
        form_ == PairForm::kParts && second_.Says(kSusceptance) && !first_.Says(kReal);
    const bool resistance =
        form_ == PairForm::kParts && second_.Says(kReactance) && !first_.Says(kReal);
    const bool admittance =
        form_ == PairForm::kParallel || conductance || (!of_meter && first_.IsAdmittance());
    const auto factor = [&](const ColumnLabel& label) {
      return admittance ? label.Factor('S') : label.Ohms();
    };
    if (of_meter) {
      trace.values = OfMeter(2 * kPi * frequency_hz.array());
    } else if (form_ == PairForm::kParts || form_ == PairForm::kQuadratures) {
      const double of_first = factor(first_).value_or(factor(second_).value_or(1));
      trace.values = a_ * of_first + b_ * Complex(0, factor(second_).value_or(of_first));
      reading_.how = "real and imaginary parts";
    } else {
      const Column sizes = Sizes();
      const Column radians = trace.has_phase ? Radians(sizes) : Column::Zero(sizes.size()).eval();
      trace.values = factor(first_).value_or(1) * sizes * (radians * Complex(0, 1)).exp();
    }
    if (const auto ports = first_.Ports();
        ports && !admittance && !of_meter && !resistance && !first_.Ohms()) {
      trace.name = fmt::format("S{}{}", ports->first + 1, ports->second + 1);
      trace.quantity = FrequencySweep::Quantity::kScattering;
      std::tie(trace.to, trace.from) = *ports;
    } else if (admittance || of_meter || resistance || first_.IsImpedance()) {
      trace.name = "Z";
      trace.quantity = FrequencySweep::Quantity::kImpedance;
      if (admittance) trace.values = trace.values.cwiseInverse();
    }
    return reading_;
  }

 private:
  void Choose(const ColumnLabel& label, std::string_view what, std::string_view why) {
    reading_.chosen.push_back(fmt::format("{} is taken {}, as {}; --columns says otherwise",
                                          label.Described(), what, why));
  }

  bool InDecibels() {
    // No response is 150 dB, and hardly one stays between 0 and 2 dB.
    constexpr double kMostDecibels = 150, kMostPassive = 2;
    if (first_.SaysAny({kDecibels, kReturnLoss, kInsertionLoss})) return true;
    if (a_.minCoeff() < 0) {
      if (first_.Ohms())
        Refuse("{} is a size in ohms, but has negative values; --columns says what it is",
               first_.Described());
      Choose(first_, "as decibels", "it has negative values");
      return true;
    }
    if (first_.Says(kSize) || first_.IsImpedance() || first_.IsAdmittance() || first_.Factor('V') ||
        first_.IsTold())
      return false;
    if (a_.maxCoeff() > kMostPassive && a_.maxCoeff() < kMostDecibels) {
      Refuse(
          "{} may be a plain ratio or decibels; say which with --columns, as in Hz,mag,deg or "
          "Hz,dB,deg",
          first_.Described());
    }
    Choose(first_, "as a plain ratio", "decibels would not have its range");
    return false;
  }

  Column Sizes() {
    const bool decibels = InDecibels();
    reading_.how = decibels ? "size in decibels" : "size";
    if (!decibels) return a_;
    // A loss is positive by its definition, but many instruments write the gain under its name.
    const bool loss = first_.SaysAny({kReturnLoss, kInsertionLoss}), positive = a_.mean() > 0;
    if (loss && !positive) Choose(first_, "as a gain", "a passive part has no negative loss");
    if (const auto ports = first_.Ports(); !loss && !first_.IsTold() && ports &&
                                           ports->first == ports->second && a_.minCoeff() > 0 &&
                                           a_.maxCoeff() > 1) {
      Refuse(
          "{} is above 0 dB throughout, so it may be a return loss; say which with --columns, as "
          "in 'Hz,return loss,deg' or Hz,dB,deg",
          first_.Described());
    }
    if (loss && positive) reading_.how = "loss in decibels";
    return (a_ * (loss && positive ? -1 : 1) * std::log(10.0) / 20).exp();
  }

  /// By Bode's relation, the phase of a response moves about as much in radians as the logarithm of
  /// its size does. In degrees it moves 57 times as much.
  bool InRadians(const Column& sizes) {
    constexpr double kMostRadiansForNeper = 6;
    if (second_.SaysAny({kDegrees, kRadians})) return second_.Says(kRadians);
    if (b_.abs().maxCoeff() > 2.001 * kPi) {
      Choose(second_, "as degrees", "it goes beyond a turn of radians");
      return false;
    }
    if (!WrapsAsRadians(b_) &&
        !(Spread(b_) <= kMostRadiansForNeper * Spread((sizes + 1e-300).log()))) {
      Refuse(
          "{} may be in degrees or in radians; say which with --columns, as in Hz,dB,deg or "
          "Hz,dB,rad",
          second_.Described());
    }
    Choose(second_, "as radians", "degrees would move further");
    return true;
  }

  Column Radians(const Column& sizes) {
    const bool radians = InRadians(sizes);
    reading_.how += radians ? " and phase in radians" : " and phase in degrees";
    return b_ * (radians ? 1 : kDegree);
  }

  /// An inductance or a capacitance in SI units. A meter's screen would show numbers near 1.
  Column InSiUnits(char unit) {
    constexpr double kLargestUsual = 0.02;
    if (const auto factor = first_.Factor(unit)) return a_ * *factor;
    if (2 * (a_.abs() < kLargestUsual).count() < a_.size()) {
      Refuse(
          "{} has no unit; give it with --columns, as in 'Hz,Ls (mH),Rs (ohm)' or 'Hz,Cp (pF),D'",
          first_.Described());
    }
    Choose(first_, unit == 'H' ? "as henries" : "as farads", "its values are so small");
    return a_;
  }

  /// The impedance of a part in series with its loss, or the admittance of one in parallel with it.
  Eigen::ArrayXcd OfMeter(const Column& omega) {
    const bool series = form_ == PairForm::kSeries;
    reading_.how = series ? "series part and its loss" : "parallel part and its loss";
    Column reactive;
    if (first_.Says(kParallelX)) {
      reactive = -1 / (a_ * first_.Ohms().value_or(1));
    } else {
      const bool coil = first_.SaysAny({kSeriesL, kParallelL}) || first_.Factor('H') ||
                        (first_.Says(kLOrC) &&
                         std::string_view("lLiI").find(first_.Name()[0]) != std::string_view::npos);
      const Column product = omega * InSiUnits(coil ? 'H' : 'F');
      reactive = coil == series ? product : (-1 / product).eval();
    }
    // Past its resonance a part has a negative L or C, and some meters then negate D and Q too.
    const Column ratio = (a_ < 0).select(b_.abs(), b_), ohms = b_ * second_.Ohms().value_or(1);
    Column loss = series ? ohms : ohms.inverse().eval();
    if (second_.Says(kConductance)) loss = b_ * second_.Factor('S').value_or(1);
    if (second_.Says(kDissipation)) loss = reactive.abs() * ratio;
    if (second_.Says(kQ)) loss = reactive.abs() / ratio;
    return loss + reactive * Complex(0, 1);
  }

  const ColumnLabel &first_, &second_;
  PairForm form_;
  Column a_, b_;
  PairReading reading_;
};

}  // namespace

PairReading ReadPair(const ColumnPair& pair, const Matrix& rows, const Vector& frequency_hz) {
  return PairReader(pair, rows).Read(frequency_hz);
}

bool MovesSmoothly(const ColumnPair& pair, const Matrix& rows) {
  // The phase of noise is anywhere. That of a response takes small steps, or under a cable's delay
  // even ones. Two spectra of noise side by side keep to one quadrant, but their sizes scatter.
  constexpr double kSmallTurn = 0.5, kSmallChange = 0.03;
  const Column a = rows.row(pair.first.Column()), b = rows.row(pair.second.Column());
  const auto mostly = [](const auto& holds) { return 2 * holds.count() >= holds.size(); };
  if (pair.form == PairForm::kQuadratures && a.minCoeff() > 0 && b.minCoeff() > 0)
    return mostly(Differences(Differences((a / b).log())).abs() < kSmallChange);
  const bool radians =
      pair.second.Says(kRadians) || (!pair.second.Says(kDegrees) && WrapsAsRadians(b));
  const Column turns = Differences(
      pair.form == PairForm::kSizeAndPhase
          ? (b * (radians ? 1 : kDegree)).eval()
          : b.binaryExpr(a, [](double y, double x) { return std::atan2(y, x); }).eval());
  return mostly(turns.cos() > std::cos(kSmallTurn)) ||
         mostly(Differences(turns).cos() > std::cos(kSmallTurn));
}

Complex FromPolar(double size, double degrees, bool decibels) {
  return (decibels ? std::pow(10, size / 20) : size) * std::exp(Complex(0, degrees * kDegree));
}

}  // namespace spu
