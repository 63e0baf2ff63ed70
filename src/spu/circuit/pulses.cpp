#include "spu/circuit/pulses.h"

#include <cmath>

#include "spu/base/interrupt.h"
#include "spu/base/pi.h"
#include "spu/linalg/dense.h"
#include "spu/signal/fourier_integral.h"

namespace spu {
namespace {

// Frequencies are in cycles a chip. A chip is a step up and, one chip later, a step down. Below one
// cycle the integrand has the spectrum of both. Above that it has only the first's, which is
// smooth, and the second is the same integral a chip later.

constexpr double kPulsePanelRatio = 4;
constexpr size_t kMostPulsePanels = 20'000;
/// Where the integral may stop once the rest is negligible, and where it must.
constexpr double kEarliestPulseEnd = 16, kLatestPulseEnd = 1e6;
/// Later times are left out once a stretch of them holds less than this share of all before.
constexpr double kPulseDiedAway = 2e-5;

/// For each row, the largest of the sizes in its output's rows.
Vector OfOutputs(const Vector& sizes, Index sources) {
  const Eigen::RowVectorXd largest = sizes.reshaped(sources, Eigen::AutoSize).colwise().maxCoeff();
  // An output far below another is only rounding.
  return largest.replicate(sources, 1).reshaped().array() + 1e-10 * largest.maxCoeff() + 1e-300;
}

}  // namespace

PulseRule::PulseRule(Response& response, int trapezoid_steps, double tolerance)
    : steps_(trapezoid_steps) {
  const double end = steps_ > 0 ? steps_ / 2.0 : kLatestPulseEnd;
  std::vector<std::pair<Panel, ComplexMatrix>> first;
  Vector areas = Vector::Zero(response.ChipSources() * response.Outputs()), allowed;
  for (Panel panel{0, 1 / kPulsePanelRatio}; panel.low < end;
       panel = {panel.high, std::min(end, kPulsePanelRatio * panel.high)}) {
    const ComplexMatrix& values = first.emplace_back(panel, Integrand(response, panel)).second;
    areas += (panel.high - panel.low) * values.cwiseAbs().rowwise().mean();
    allowed = kFine * OfOutputs(areas, response.ChipSources());
    if (steps_ == 0 && panel.high >= kEarliestPulseEnd &&
        (values.col(FourierIntegral::kOrder - 1).cwiseAbs().array() * panel.high < allowed.array())
            .all())
      break;
  }
  for (const auto& one : first)
    Refine(response, one.first, one.second, allowed * (tolerance / kFine));
}

WaveRequest PulseRule::RequestAt(const Response& response, const Vector& cycles) const {
  const double clock_hz = response.TheModel().chip_clock_hz;
  // What the trapezoid rule plays at the phase θ a step is the circuit at tan(θ/2) / (π h).
  const auto frequency = [&](double point) {
    return clock_hz * (steps_ > 0 ? std::tan(kPi * point / steps_) * steps_ / kPi : point);
  };
  const auto drive = [&](double point) {
    const double angle = 2 * kPi * point;
    const Complex step(0, -2 / (steps_ > 0 ? steps_ * std::sin(angle / steps_) : angle));
    return point < 1 ? step * Complex(2 * std::pow(std::sin(angle / 2), 2), std::sin(angle)) : step;
  };
  return {cycles.unaryExpr(frequency), true, cycles.unaryExpr(drive),
          Complex(0, 2 * kPi * clock_hz) * cycles};
}

ComplexMatrix PulseRule::Integrand(Response& response, Panel panel) const {
  CheckInterrupt();
  const WaveRequest request = RequestAt(response, FourierIntegral::Points(panel.low, panel.high));
  return (request.sizes.asDiagonal() * response.ChipsAt(request.hz, false)).transpose();
}

void PulseRule::Refine(Response& response, Panel panel, const ComplexMatrix& values,
                       const Vector& allowed) {
  const double width = panel.high - panel.low;
  const Vector limits =
      (allowed / width)
          .cwiseMax(response.Accuracy() *
                    OfOutputs(values.cwiseAbs().rowwise().maxCoeff(), response.ChipSources()));
  if ((FourierIntegral::Roughness(values).array() <= limits.array()).all() ||
      width < 1e-10 * std::max(panel.high, 1e-3) || panels_.size() >= kMostPulsePanels)
    return panels_.push_back(panel);
  const double middle =
      panel.low > 0 ? std::sqrt(panel.low * panel.high) : panel.high / kPulsePanelRatio;
  for (const Panel half : {Panel{panel.low, middle}, {middle, panel.high}})
    Refine(response, half, Integrand(response, half), allowed);
}

Vector PulseRule::Points() const {
  Matrix points(FourierIntegral::kOrder, panels_.size());
  for (Index p = 0; p < points.cols(); ++p)
    points.col(p) = FourierIntegral::Points(panels_[p].low, panels_[p].high);
  return points.reshaped();
}

Matrix PulseRule::Waves(Response& response, bool derivatives) const {
  constexpr Index kPointsAtOnce = 256;
  const Index sources = response.ChipSources(),
              blocks = derivatives ? 1 + response.Parameters() : 1;
  const Vector points = Points();
  Matrix all(2 * points.size(), blocks * sources * response.Outputs());
  for (Index first = 0; first < points.size(); first += kPointsAtOnce) {
    CheckInterrupt();
    const Index count = std::min(kPointsAtOnce, points.size() - first);
    const WaveRequest request = RequestAt(response, points.segment(first, count));
    ComplexMatrix waves = request.sizes.asDiagonal() * response.ChipsAt(request.hz, derivatives);
    for (Index column = 0; column < waves.cols(); ++column) {
      const Index b = column % blocks;
      const double slope = b == 0 ? 0 : response.DelaySlopes()(column / blocks / sources, b - 1);
      if (slope != 0)
        waves.col(column) += slope * request.per_second.cwiseProduct(waves.col(column - b));
    }
    all.middleRows(first, count) = waves.real();
    all.middleRows(points.size() + first, count) = waves.imag();
  }
  return all;
}

ChipWaves<float> PulseRule::FactoredWaves(NodalResponse& response) const {
  return response.FactoredChips(RequestAt(response, Points()));
}

Matrix PulseRule::Weights(double first, Index count) const {
  constexpr Index kOrder = FourierIntegral::kOrder;
  const Index half = kOrder * std::ssize(panels_);
  Matrix weights(count, 2 * half), own;
  for (Index p = 0; p < std::ssize(panels_); ++p) {
    FourierIntegral::Weights(panels_[p].low, panels_[p].high, first - 1, count + 1, own);
    for (const Index part : {0, 1}) {
      for (Index k = 0; k < kOrder; ++k) {
        const auto times = own.col(part * kOrder + k);
        auto column = weights.col(part * half + kOrder * p + k);
        if (panels_[p].low < 1) {
          column = times.segment(1, count);
        } else {
          column = times.segment(1, count) - times.head(count);
        }
      }
    }
  }
  return weights;
}

Matrix WholePulses(Response& response, const PulseRule& rule, int per_chip, double lead,
                   Index most) {
  constexpr Index kFirstStretch = 64, kChipsAtOnce = 512;
  const Model& model = response.TheModel();
  const Matrix waves = rule.Waves(response, true);
  const Index each = waves.cols() / response.Outputs(), blocks = 1 + response.Parameters();
  Matrix all(0, waves.cols());
  const auto extend = [&](Index first, Index count) {
    CheckInterrupt();
    for (Index i = 0; i < response.Outputs(); ++i) {
      const double start = model.outputs[i].delay_s.value * model.chip_clock_hz - lead;
      for (Index phase = 0; phase < per_chip; ++phase) {
        const double time = static_cast<double>(first * per_chip + phase) / per_chip;
        all(Eigen::seqN(first * per_chip + phase, count, per_chip), Eigen::seqN(i * each, each)) =
            Product(rule.Weights(start + time, count), waves.middleCols(i * each, each));
      }
    }
  };
  Vector totals = Vector::Zero(waves.cols() / blocks);
  for (Index done = 0, count = 0; done < most; done += count) {
    count = std::min(std::max(done, kFirstStretch + static_cast<Index>(2 * std::abs(lead))),
                     most - done);
    all.conservativeResize((done + count) * per_chip, Eigen::NoChange);
    for (Index first = done; first < done + count; first += kChipsAtOnce)
      extend(first, std::min(kChipsAtOnce, done + count - first));
    auto stretch = all.bottomRows(count * per_chip);
    const Vector added =
        stretch(Eigen::all, Eigen::seqN(0, totals.size(), blocks)).cwiseAbs().colwise().sum();
    if ((added.array() < kPulseDiedAway * OfOutputs(totals, response.ChipSources()).array())
            .all() &&
        done > 0) {
      // A sudden end would spread over all frequencies.
      const Vector taper = Eigen::ArrayXd::LinSpaced(stretch.rows(), 0, kPi / 2).cos().square();
      stretch.array().colwise() *= taper.array();
      break;
    }
    totals += added;
  }
  return all;
}

}  // namespace spu
