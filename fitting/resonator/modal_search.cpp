#include "fitting/resonator/modal_search.h"

#include "fitting/core/least_squares.h"
#include "fitting/data/traces/trace_goodness.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

using Data = std::shared_ptr<const ModalData>;

constexpr size_t kMostModes = 8;
/// A mode is looked for at many frequencies, so chance gives the best of them this much.
constexpr double kOfSearch = 4;

ModalShape ShapeAt(ModalShape shape, const Vector& values) {
  for (Index m = 0; m < std::ssize(shape.modes); ++m)
    shape.modes[m] = {values[2 * m], values[2 * m + 1]};
  if (shape.delay_s) shape.delay_s = values[2 * std::ssize(shape.modes)];
  return shape;
}

Matrix ColumnsOf(const ModalData& data, const ModalShape& shape) {
  std::vector<Matrix> blocks;
  Index count = 0;
  for (const Mode& mode : shape.modes)
    count += blocks.emplace_back(data.ModeColumns(mode, shape.delay_s.value_or(0))).cols();
  count += blocks.emplace_back(data.BackgroundColumns(shape.background, shape.delay_s.value_or(0)))
               .cols();
  Matrix columns(data.layout.Rows(), count);
  count = 0;
  for (const Matrix& block : blocks) {
    columns.middleCols(count, block.cols()) = block;
    count += block.cols();
  }
  return columns;
}

/// The amplitudes are solved for at each step, unless they are `given` as further unknowns.
Likelihood LikelihoodOf(const Data& data, const ModalShape& start, const ResidualNoise& noise,
                        const Vector& given = {}) {
  constexpr double kWidePrior = 30;
  std::vector<Unknown> unknowns;
  for (const Mode& mode : start.modes) {
    for (const Unknown& unknown : mode.AsUnknowns()) unknowns.push_back(unknown);
  }
  if (start.delay_s)
    unknowns.push_back(Varied(*start.delay_s, Scaling::kLinear, data->delay_unit_s, kWidePrior));
  const Vector whitened = noise.Whitened(data->values);
  if (given.size() > 0) {
    const Vector norms = noise.Whitened(ColumnsOf(*data, start)).colwise().norm();
    for (Index i = 0; i < given.size(); ++i)
      unknowns.push_back(
          Varied(given[i], Scaling::kLinear, whitened.norm() / norms[i], kWidePrior));
  }
  return {unknowns,
          [=](const Vector& values, bool with_derivatives, bool in_bands) -> std::optional<Term> {
            const ModalShape shape = ShapeAt(start, values);
            const Matrix columns = noise.Whitened(ColumnsOf(*data, shape));
            if (!columns.allFinite()) return std::nullopt;
            const Projection span(columns.leftCols(columns.cols() - given.size()));
            const Vector amplitudes = given.size() > 0 ? Vector(values.tail(given.size()))
                                                       : Vector(span.Coefficients(whitened));
            Matrix slopes(whitened.size(), with_derivatives ? values.size() - given.size() : 0);
            for (int i = 0; i < slopes.cols(); ++i) {
              // A mode moves only its own columns.
              const auto curve = [&, mode = i / 2](const Vector& moved) -> Vector {
                const ModalShape there = ShapeAt(start, moved);
                if (mode == std::ssize(there.modes)) return ColumnsOf(*data, there) * amplitudes;
                const Matrix own = data->ModeColumns(there.modes[mode], there.delay_s.value_or(0));
                return own * amplitudes.segment(mode * own.cols(), own.cols());
              };
              slopes.col(i) = SlopeOf(curve, values, unknowns, i);
            }
            slopes = span.Residual(noise.Whitened(slopes));
            if (with_derivatives && given.size() > 0)
              slopes = (Matrix(slopes.rows(), values.size()) << slopes, columns).finished();
            return LeastSquaresTerm(whitened - columns * amplitudes, slopes,
                                    in_bands ? data->layout.points : 0);
          }};
}

/// The best amplitudes for a shape, and the noise that they leave.
ModalFit Weighed(const ModalData& data, const ModalShape& shape, const ResidualNoise& weights,
                 ResidualNoise::Detail detail) {
  const Matrix columns = ColumnsOf(data, shape);
  const Vector amplitudes =
      Projection(weights.Whitened(columns)).Coefficients(weights.Whitened(data.values));
  const Vector model = columns * amplitudes, residuals = data.values - model;
  const Index modes = std::ssize(shape.modes),
              numbers = columns.cols() + 2 * modes + (shape.delay_s ? 1 : 0);
  const ResidualNoise noise(data.layout, residuals,
                            data.NoiseGain(shape.modes.empty() ? data.values : model), detail,
                            numbers);
  const double score =
      noise.Cost() + Penalty(data.layout, numbers) + kOfSearch * static_cast<double>(modes);
  return {shape, {}, {}, amplitudes, model, residuals, noise, score};
}

/// Solves under the fit's noise, and estimates that anew.
ModalFit Refitted(const Data& data, const ModalFit& fit, ResidualNoise::Detail detail,
                  int iterations) {
  const Optimum optimum = Maximize({LikelihoodOf(data, fit.shape, fit.noise)}, iterations);
  ModalFit next = Weighed(*data, ShapeAt(fit.shape, optimum.values), fit.noise, detail);
  next.optimum = optimum;
  return next;
}

/// The fit's shape with the one more mode that takes most off its residuals.
std::optional<ModalShape> WithAnotherMode(const ModalData& data, const ModalShape& shape) {
  const ResidualNoise noise = ResidualNoise::Assumed(data.layout, data.values);
  const Projection span(noise.Whitened(ColumnsOf(data, shape)));
  const Vector left = span.Residual(noise.Whitened(data.values));
  const double delay_s = shape.delay_s.value_or(0);
  std::optional<ModalShape> best;
  double least = left.squaredNorm();
  for (const Mode& mode : data.Candidates(
           Weighed(data, shape, noise, ResidualNoise::Detail::kWhite).residuals, delay_s)) {
    const Matrix own = span.Residual(noise.Whitened(data.ModeColumns(mode, delay_s)));
    if (!own.allFinite()) continue;
    if (const double squares = Projection(own).Residual(left).squaredNorm(); squares < least) {
      least = squares;
      best = shape;
      best->modes.push_back(mode);
    }
  }
  return best;
}

/// The likeliest single mode, with no delay and with each one that there may be.
std::vector<ModalShape> FirstModes(const ModalData& data) {
  std::vector<std::optional<double>> delays = {std::nullopt};
  delays.insert(delays.end(), data.delays_s.begin(), data.delays_s.end());
  std::vector<ModalShape> shapes;
  for (const std::optional<double>& delay_s : delays) {
    if (const auto first = WithAnotherMode(data, {{}, std::max(1, data.least_background), delay_s}))
      shapes.push_back(*first);
  }
  return shapes;
}

/// Two modes within each other's width can mimic any peak that is slightly bent, and would then
/// share its Q between them. They are taken for real only if they leave nothing unexplained.
bool SplitsAPeak(const ModalFit& fit) {
  constexpr double kAlikeWidths = 5;
  const std::vector<Mode>& modes = fit.shape.modes;
  for (size_t a = 0; a < modes.size() && fit.noise.Correlated(); ++a) {
    for (size_t b = 0; b < a; ++b) {
      const auto [narrow, wide] = std::minmax({modes[a].WidthHz(), modes[b].WidthHz()});
      if (std::abs(modes[a].hz - modes[b].hz) < (narrow + wide) / 2 && wide < kAlikeWidths * narrow)
        return true;
    }
  }
  return false;
}

/// The shapes that are one step richer, or one term of the background poorer.
std::vector<ModalShape> Neighbours(const ModalData& data, const ModalShape& shape) {
  std::vector<ModalShape> shapes;
  if (shape.background < data.most_background) ++shapes.emplace_back(shape).background;
  if (shape.background > data.least_background) --shapes.emplace_back(shape).background;
  if (data.delay_unit_s > 0 && !shape.delay_s) shapes.emplace_back(shape).delay_s = 0;
  if (shape.modes.size() < kMostModes) {
    if (const auto more = WithAnotherMode(data, shape)) shapes.push_back(*more);
  }
  // Some points must be left to tell the noise.
  std::erase_if(shapes, [&](const ModalShape& one) {
    return 2 * (6 * std::ssize(one.modes) + 2 * Index{one.background}) > data.layout.Rows();
  });
  return shapes;
}

/// What a model still lacks is smooth, and so passes for correlated noise. A step may then gain
/// nothing by itself, and be needed all the same. So the search goes on for a few steps while they
/// gain under white noise, and keeps the best that it has seen.
class ModalSearch {
 public:
  ModalSearch(Data data, ModalFit bare)
      : data_(std::move(data)), best_(bare), at_(std::move(bare)) {}

  ModalFit Run() {
    constexpr int kPatience = 3;
    std::vector<ModalShape> shapes = FirstModes(*data_);
    const double bare_squares = at_.residuals.squaredNorm();
    for (int waited = 0; waited <= kPatience && Step(shapes);
         shapes = Neighbours(*data_, at_.shape)) {
      // Noise in a response is never most of it, however smooth it might be.
      const bool needed = best_.shape.modes.empty() && data_->layout.response &&
                          at_.residuals.squaredNorm() < bare_squares / 2;
      ++waited;
      if (!needed && !Betters(at_)) continue;
      best_ = at_;
      waited = 0;
    }
    Prune();
    return best_;
  }

 private:
  std::optional<ModalFit> Tried(const ModalShape& shape) const {
    // A start from which the likelihood cannot be worked out is only a poor start.
    std::optional<ModalFit> fit = UnlessFails([&] { return FitRoughly(data_, shape); });
    return fit && std::isfinite(fit->score) ? fit : std::nullopt;
  }

  bool Betters(const ModalFit& fit) const {
    return fit.score < best_.score - 1 && !SplitsAPeak(fit);
  }

  /// Moves to the best of these, and returns false if none gains under either score. A first mode
  /// is always tried.
  bool Step(const std::vector<ModalShape>& shapes) {
    const auto rank = [&](const ModalFit& fit) {
      const bool better = !best_.shape.modes.empty() && Betters(fit);
      return std::pair(!better, better ? fit.score : fit.white_score);
    };
    std::optional<ModalFit> next;
    for (const ModalShape& shape : shapes) {
      std::optional<ModalFit> fit = Tried(shape);
      if (fit &&
          (Betters(*fit) || fit->white_score < at_.white_score - 1 || at_.shape.modes.empty()) &&
          (!next || rank(*fit) < rank(*next)))
        next = std::move(fit);
    }
    if (next) at_ = std::move(*next);
    return next.has_value();
  }

  /// An early mode may have stood for what a later step explained.
  void Prune() {
    for (size_t m = best_.shape.modes.size(); m-- > 0 && best_.shape.modes.size() > 1;) {
      if (IsClear(best_.Peak(m))) continue;
      ModalShape fewer = best_.shape;
      fewer.modes.erase(fewer.modes.begin() + static_cast<std::ptrdiff_t>(m));
      if (const auto fit = Tried(fewer); fit && fit->score < best_.score) best_ = *fit;
    }
  }

  Data data_;
  ModalFit best_, at_;
};

}  // namespace

double Penalty(const TraceLayout& layout, Index numbers) {
  // The Bayesian information criterion, and a little more for the sake of short traces.
  return static_cast<double>(numbers) * (std::log(static_cast<double>(layout.Rows())) / 2 + 1);
}

Vector ModalFit::PartOf(const ModalData& data, size_t mode) const {
  const Matrix own = data.ModeColumns(shape.modes[mode], shape.delay_s.value_or(0));
  return own * amplitudes.segment(static_cast<Index>(mode) * own.cols(), own.cols());
}

Vector ModalFit::Background(const ModalData& data) const {
  const Matrix own = data.BackgroundColumns(shape.background, shape.delay_s.value_or(0));
  return own * amplitudes.tail(own.cols());
}

std::pair<Vector, Vector> ModalFit::MainAndRest(const ModalData& data, const Vector& values) const {
  ModalShape there = ShapeAt(shape, values);
  there.delay_s.reset();
  const Vector weights = values.tail(amplitudes.size());
  const Matrix own = data.ModeColumns(there.modes[0], 0);
  const Vector main = own * weights.head(own.cols());
  return {main, ColumnsOf(data, there) * weights - main};
}

ResonatorPeak ModalFit::Peak(size_t mode) const {
  const int first = 2 * static_cast<int>(mode);
  return {optimum.Of("resonance_hz", first), optimum.Of("quality_factor", first + 1)};
}

ModalFit FitRoughly(const Data& data, const ModalShape& start) {
  constexpr int kMostRounds = 4, kIterations = 20;
  ModalFit fit = Weighed(*data, start, ResidualNoise::Assumed(data->layout, data->values),
                         ResidualNoise::Detail::kWhite);
  for (int round = 0; round < kMostRounds && !start.modes.empty(); ++round) {
    fit = Refitted(data, fit, ResidualNoise::Detail::kWhite, kIterations);
    // The solver stops by the noise that it was given, which is too much if the cost fell far.
    if (fit.optimum.cost > static_cast<double>(data->layout.Rows()) / 8) break;
  }
  ModalFit scored = Weighed(*data, fit.shape, fit.noise, ResidualNoise::Detail::kAll);
  scored.optimum = fit.optimum;
  scored.white_score = fit.score;
  return scored;
}

ModalFit FitOneMode(const Data& data) {
  ModalFit best = FitRoughly(data, {{}, std::max(1, data->least_background), {}});
  for (const ModalShape& shape : FirstModes(*data)) {
    const auto fit = UnlessFails([&] { return FitRoughly(data, shape); });
    if (fit && (best.shape.modes.empty() || fit->white_score < best.white_score)) best = *fit;
  }
  return best;
}

ModalFit SearchModes(const Data& data, double* without) {
  ModalFit bare = FitRoughly(data, {{}, std::max(1, data->least_background), {}});
  if (without != nullptr) *without = bare.score;
  return ModalSearch(data, std::move(bare)).Run();
}

ModalFit Settled(const Data& data, ModalFit fit, size_t main, const std::optional<Unknown>& cable,
                 const std::vector<OtherMode>& others) {
  constexpr int kRounds = 2, kIterations = 100;
  std::swap(fit.shape.modes[0], fit.shape.modes[main]);
  for (int round = 0; round < kRounds; ++round)
    fit = Refitted(data, fit, ResidualNoise::Detail::kAll, kIterations);
  ModalShape whole = fit.shape;
  if (cable && !whole.delay_s) whole.delay_s = 0;
  fit.likelihood =
      LikelihoodOf(data, whole, fit.noise, data->needs_amplitudes ? fit.amplitudes : Vector());
  if (data->needs_amplitudes)
    fit.likelihood.expected_cost = static_cast<double>(data->layout.Rows()) / 2;
  if (cable && !fit.shape.delay_s) fit.likelihood.unknowns[2 * whole.modes.size()] = *cable;
  const Vector signal =
      data->layout.response ? fit.model : Vector(fit.model - fit.Background(*data));
  fit.likelihood.misfit_share =
      TraceMisfit(data->layout, fit.residuals, signal, fit.noise).ShareOfVariance();
  fit.optimum = FitClosedForms({fit.likelihood}, others);
  return fit;
}

bool IsClear(const ResonatorPeak& peak) {
  return peak.quality_factor.value > 0.5 &&
         peak.quality_factor.sigma < 0.35 * peak.quality_factor.value &&
         peak.resonance_hz.sigma < 0.1 * peak.resonance_hz.value;
}

size_t MainMode(const ModalFit& fit, const std::vector<double>& strengths) {
  // A broad mode may only stand for a drift or a background, so it must be this much stronger.
  constexpr double kForRinging = 30;
  size_t main = 0;
  double most = 0;
  for (size_t m = 0; m < strengths.size(); ++m) {
    const double merit = strengths[m] * (IsClear(fit.Peak(m)) ? kForRinging : 1);
    if (merit > most) {
      most = merit;
      main = m;
    }
  }
  return main;
}

}  // namespace spu
