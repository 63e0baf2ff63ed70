#include "fitting/resonator/resonator_problem.h"

#include <memory>

#include "fitting/core/fit.h"
#include "spu/base/indices.h"

namespace spu {
namespace {

ParameterKey KeyAt(Index position) { return OwnKey(OwnKind::kClosedForm, 0, position); }

class ClosedForm : public Dataset {
 public:
  /// The likelihood must outlive this. There is a key for each of its unknowns.
  ClosedForm(const Likelihood& likelihood, std::vector<ParameterKey> keys)
      : likelihood_(likelihood), keys_(std::move(keys)) {}

  std::vector<ParameterKey> DependsOn(const State& /*state*/) const override { return keys_; }

  double ExpectedCost() const override { return likelihood_.expected_cost; }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const Vector values =
        Vector::NullaryExpr(std::ssize(keys_), [&](Index i) { return state.values.at(keys_[i]); });
    std::optional<Term> term = likelihood_.term(values, !keys.empty(), in_bands);
    if (!term || keys.empty()) return term;
    std::vector<int> wanted;
    for (const ParameterKey key : keys) wanted.push_back(PositionOf(keys_, key));
    const auto choose = [&](Term& part) {
      part.gradient = part.gradient(wanted).eval();
      part.information = part.information(wanted, wanted).eval();
    };
    choose(*term);
    std::ranges::for_each(term->bands, choose);
    term->misfit_share = likelihood_.misfit_share;
    return term;
  }

 private:
  const Likelihood& likelihood_;
  std::vector<ParameterKey> keys_;
};

/// Gives a setup the unknowns of some likelihoods, and returns those as datasets.
Datasets Lowered(const std::vector<Likelihood>& likelihoods, Setup& setup) {
  Datasets datasets;
  for (const Likelihood& likelihood : likelihoods) {
    std::vector<ParameterKey> keys;
    if (!datasets.empty()) keys = {KeyAt(0), KeyAt(1)};
    while (keys.size() < likelihood.unknowns.size()) {
      Unknown unknown = likelihood.unknowns[keys.size()];
      keys.push_back(unknown.key = KeyAt(std::ssize(setup.unknowns)));
      setup.unknowns.push_back(std::move(unknown));
    }
    datasets.push_back(std::make_shared<ClosedForm>(likelihood, keys));
  }
  return datasets;
}

Optimum OptimumOf(Problem& problem, std::vector<Unknown> unknowns, bool converged) {
  const Vector values = Vector::NullaryExpr(
      std::ssize(unknowns), [&](Index i) { return problem.Point().values.at(KeyAt(i)); });
  std::vector<Index> fitted;
  for (const Unknown& unknown : problem.Unknowns()) fitted.push_back(KeyAt(0) - unknown.key);
  Matrix covariance = Matrix::Zero(values.size(), values.size());
  covariance(fitted, fitted) = problem.Covariance();
  return {std::move(unknowns), values, covariance, problem.Cost(), converged};
}

}  // namespace

Unknown Varied(double start, Scaling scaling, double unit, double width) {
  return {0, start, scaling, unit, width};
}

std::pair<Complex, Complex> Mode::Poles() const {
  // At critical damping the two would be one, and what is divided by their distance infinite.
  constexpr double kLeastDistance = 1e-9;
  const double damping = 1 / (2 * quality), square = (damping - 1) * (damping + 1);
  const Complex faster =
      -damping - std::sqrt(Complex(std::abs(square) < kLeastDistance ? kLeastDistance : square));
  return {square < 0 ? std::conj(faster) : 1.0 / faster, faster};
}

std::vector<Unknown> Mode::AsUnknowns() const {
  // Of the logarithms. It only keeps finite what the data leave free.
  constexpr double kWidePrior = 5;
  const double half_width = 1 / (1 + 2 * quality);
  return {Varied(hz, Scaling::kLogarithm, half_width, kWidePrior / half_width),
          Varied(quality, Scaling::kLogarithm, 1, kWidePrior)};
}

Vector SlopeOf(const std::function<Vector(const Vector&)>& curve, Vector values,
               const std::vector<Unknown>& unknowns, int unknown) {
  constexpr double kStep = 1e-4;
  const double step = kStep * unknowns[unknown].unit, value = values[unknown];
  const auto at = [&](double shift) {
    values[unknown] =
        unknowns[unknown].scaling == Scaling::kLinear ? value + shift : value * std::exp(shift);
    return curve(values);
  };
  const Vector above = at(step);
  return (above - at(-step)) / (2 * step);
}

Estimate Optimum::Of(const std::string& name,
                     const std::function<double(const Vector&)>& function) const {
  const auto curve = [&](const Vector& at) { return Vector::Constant(1, function(at)).eval(); };
  Measurand measurand{name, function(values)};
  Vector slopes(values.size());
  for (int i = 0; i < slopes.size(); ++i)
    measurand.slopes[KeyAt(i)] = slopes[i] = SlopeOf(curve, values, unknowns, i)[0];
  if (uncertainty) return uncertainty->Of(measurand);
  return OfNoiseAlone(name, measurand.value, std::sqrt(std::abs(slopes.dot(covariance * slopes))));
}

Estimate Optimum::Of(const std::string& name, int unknown) const {
  return Of(name, [unknown](const Vector& at) { return at[unknown]; });
}

Matrix Optimum::CovarianceOfMode() const {
  MatrixRows whole;
  uncertainty->Of({{"", 0, {{KeyAt(0), 1}}}, {"", 0, {{KeyAt(1), 1}}}}, &whole);
  return Matrix::NullaryExpr(2, 2, [&](Index i, Index j) { return whole[i][j]; });
}

Optimum Maximize(const std::vector<Likelihood>& likelihoods, int iterations, double close_enough) {
  Setup setup{.solver = {.iterations = iterations, .threads = 1, .close_enough = close_enough}};
  Datasets datasets = Lowered(likelihoods, setup);
  for (const Unknown& unknown : setup.unknowns) setup.start.values[unknown.key] = unknown.start;
  Problem problem(std::move(datasets), OnlyFitted(setup));
  const bool converged = problem.Solve();
  return OptimumOf(problem, setup.unknowns, converged);
}

Optimum FitClosedForms(const std::vector<Likelihood>& likelihoods,
                       const std::vector<OtherMode>& others) {
  // Amplitudes and a delay make a long, flat valley, whose floor is not worth following.
  constexpr double kCloseEnough = 0.01;
  Setup setup{.solver = {.threads = 1,
                         .close_enough = likelihoods[0].expected_cost > 0 ? kCloseEnough : 0}};
  FixedDatasets datasets(Lowered(likelihoods, setup));
  FitResult fit = Fit({&datasets}, std::move(setup));
  for (const auto& [mode, chance] : others)
    fit.uncertainty->AllowFor({{KeyAt(0), mode.hz}, {KeyAt(1), mode.quality}},
                              fit.Solution().values, chance);
  Optimum optimum = OptimumOf(*fit.problem, fit.setup.unknowns, fit.converged);
  optimum.uncertainty = std::move(fit.uncertainty);
  return optimum;
}

}  // namespace spu
