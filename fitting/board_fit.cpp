#include "fitting/board_fit.h"

#include "fitting/estimates.h"
#include "fitting/first_guess.h"
#include "fitting/fit_request.h"
#include "fitting/goodness.h"
#include "fitting/loading.h"
#include "fitting/omissions.h"
#include "fitting/screening.h"
#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/units.h"
#include "spu/circuit/network.h"
#include "spu/spice/cards.h"

namespace spu {
namespace {

/// The native model with the scale free, and users' models as built-in parts.
BoardState RoughFit(const Device& start, const std::vector<View>& views, int threads) {
  Device plain = start;
  plain.models.clear();
  BoardState state =
      FitWithRestarts(FirstGuess(BoardState::Of(plain), views, threads), views, threads);
  state.device.models = start.models;
  return state;
}

Finding GainFinding(const Device& fitted, const Device& nominal) {
  const auto off = [&](int cell) {
    const double designed = nominal.cells[cell].readout.gain;
    return designed > 0 ? fitted.cells[cell].readout.gain / designed - 1 : 0;
  };
  int worst = 0;
  for (int cell = 0; cell < fitted.CellCount(); ++cell) {
    if (std::abs(off(cell)) > std::abs(off(worst))) worst = cell;
  }
  return {
      "gain",
      CellName(worst),
      fmt::format("the channels' gains differ, so they were fitted too; this one is {} {} the rest",
                  FormatPercent(std::abs(off(worst))), off(worst) > 0 ? "above" : "below"),
      "",
      {},
      off(worst)};
}

void NoteParasitics(const std::vector<std::string>& names, Device& fitted) {
  for (const std::string& name : names) {
    const Estimate* found = fitted.fit ? fitted.fit->Find(name) : nullptr;
    if (found == nullptr) continue;
    fitted.fit->findings.push_back(
        {"parasitic", name,
         "the data contradict the nominal device's value, so it was fitted too, as " +
             FormatMeasured(found->value, found->sigma, UnitOf(name))});
  }
}

/// For the findings from `first` on, which come from the residuals and know only their shape.
void NameCauses(bool coloured, int64_t first, std::vector<Finding>& findings) {
  for (auto finding = findings.begin() + first; finding != findings.end(); ++finding) {
    const auto clips = [&](const Finding& other) {
      return other.kind == "clipping" && other.part == finding->part;
    };
    if (std::any_of(findings.begin(), findings.end(), clips)) finding->cause = "clipping";
    if (coloured) finding->cause = kColourCause;
  }
  // Chips are bounded, so their signal only looks clipped.
  std::erase_if(findings, [&](const Finding& one) {
    return coloured && (one.kind == "clipping" || one.cause == "clipping");
  });
}

/// A floor cannot be negative. Where it is, it stands in for noise that the source does not make.
void CheckFloors(const Device& device, FitRecord& record) {
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const Estimate* floor = record.Find(CellName(cell) + ".floor");
    const Estimate* temperature = record.Find(CellName(cell) + ".temperature");
    if (floor == nullptr || temperature == nullptr || floor->value > -5.5 * floor->sigma) continue;
    const double share =
        -floor->value * device.cells[cell].capacitance_f.back() / temperature->value;
    record.findings.push_back({share > 1e-3 ? "misfit" : "small-misfit",
                               CellName(cell),
                               "the readout's floor comes out negative, so the spectrum falls off "
                               "faster than the model's",
                               "coloured noise or a filter ahead of the ADC",
                               {},
                               share});
  }
}

/// A wrong rate cannot spoil a fit: it scales every resonance and every damping rate alike.
void CheckRate(const Device& fitted, const Device& nominal, FitRecord& record) {
  std::vector<double> factors;
  for (int cell = 0; cell < fitted.CellCount(); ++cell) {
    for (int bank = 0; bank < std::ssize(fitted.cells[cell].capacitance_f); ++bank) {
      if (record.Find(fmt::format("{}.Q{}", CellName(cell), bank)) == nullptr) continue;
      const double c =
          nominal.cells[cell].capacitance_f[bank] / fitted.cells[cell].capacitance_f[bank];
      factors.push_back(
          std::sqrt(c * nominal.EffectiveInductance(cell) / fitted.EffectiveInductance(cell)));
      break;
    }
  }
  if (factors.size() < 2) return;
  const auto ends = std::minmax_element(factors.begin(), factors.end());
  if (*ends.second > 1.35 * *ends.first || (*ends.first < 1.15 && *ends.second > 1 / 1.15)) return;
  const double factor = std::sqrt(*ends.first * *ends.second);
  record.findings.push_back(
      {"rate",
       "",
       fmt::format("every cell resonates at about {:.2f} times its nominal frequency; if the true "
                   "sample rate is near {} and not {}, L, R and kappa0 are wrong",
                   factor, FormatSi(fitted.sample_rate_hz / factor, "Hz", 2),
                   FormatSi(fitted.sample_rate_hz, "Hz")),
       "a wrong sample rate, or a wrong inductor in every cell",
       {},
       factor - 1});
}

std::vector<FittedSpectrum> SpectraOf(const std::vector<View>& views,
                                      const std::vector<Matrix>& models, double rate_hz) {
  std::vector<FittedSpectrum> spectra;
  for (size_t v = 0; v < views.size(); ++v) {
    const View& view = views[v];
    const Vector frequencies =
        Eigen::Map<const Eigen::VectorXi>(view.bins.data(), std::ssize(view.bins)).cast<double>() *
        view.bin_hz;
    for (Index i = 0; i < view.Size(); ++i) {
      spectra.push_back({view.capture, view.cells[i], view.setting.Bank(view.cells[i]),
                         view.Size() == 1, frequencies,
                         view.measured.row(view.Row(i)) * (2 / rate_hz),
                         models[v].row(view.Row(i)) * (2 / rate_hz), std::sqrt(view.scatter[0])});
    }
  }
  return spectra;
}

/// Gives the fitted values the readout that was found, and the transformer that explains their
/// loading.
Device Finished(Device device, const Device& nominal, const JointProblem& problem,
                const std::vector<double>& offsets) {
  for (const int cell : problem.FloorCells()) {
    Readout& readout = device.cells[cell].readout;
    readout.noise_v = 0;
    readout.noise_v =
        std::sqrt(std::max(0.0, problem.State().floors[cell] - device.ReadoutFloor(cell)));
    readout.offset_v = offsets[cell];
  }
  device.name = nominal.name + (nominal.name.ends_with(", fitted") ? "" : ", fitted");
  device.notes = {"Fitted from a run. Values that the fit does not list are nominal."};
  if (device.transformer || !nominal.transformer) return device;
  const LoadingLaw law = FitLoadingLaw(device);
  if (law.inductance.Meaningful() && law.resistance.Meaningful()) {
    if (auto loaded = WithTransformer(
            device, {1 / law.inductance.per_primary.value, 1 / law.resistance.per_primary.value}))
      return *loaded;
  }
  return WithTransformer(device, *nominal.transformer).value_or(device);
}

struct Attempt {
  BoardFit fit;
  /// What MostWanted asks for next.
  std::string wanted;
  double cost_beyond_chance = 0;
};

Attempt Fit(const Run& run, const Device& nominal, const FitOptions& options, bool free_gains) {
  const Device start = StartingDevice(run, nominal, options);
  if (!options.spice_model) RequireNative(start);
  VettedModels(start.models);
  const FitRequest request(start, options);

  ReportProgress("fitting", 0);
  Screened screened = ScreenRun(run, start, options.excluded, Detail::kCoarse, options.threads);
  const std::vector<View>& views = screened.views;
  if (views.empty()) {
    Refuse("the run has nothing to fit: {}", screened.findings.empty()
                                                 ? "no capture drives a usable cell"
                                                 : screened.findings[0].message);
  }
  ReportProgress("fitting", 0.1);
  BoardState state = RoughFit(start, views, options.threads);
  // The segments for the final fit are chosen by how long this very board rings.
  screened = ScreenRun(run, state.device, options.excluded, Detail::kFine, options.threads);
  ReportProgress("fitting", options.spice_model ? 0.15 : 0.8);

  SpiceWorkers workers;
  FitRecord record;
  JointOptions joint = request.Impose(views, state.device, record.anchor);
  joint.spice = options.spice_model ? &workers : nullptr;
  JointProblem asked(state, views, joint);
  record.findings = screened.findings;
  if (!asked.Solve()) {
    record.findings.push_back(
        {"not-converged", "", "the solver did not settle", "a board far from the nominal device"});
  }
  const auto with_gains = free_gains ? WithFreeGains(asked) : nullptr;
  JointProblem& problem = with_gains ? *with_gains : asked;
  if (with_gains) record.findings.push_back(GainFinding(problem.State().device, start));
  const std::vector<Matrix> models = ModelsOf(problem);
  Judgement judgement = Judge(problem, models);
  record.goodness = judgement.goodness;
  const Device fitted = ReportEstimates(problem, start, judgement.widening, record);
  const auto screening_end = std::ssize(record.findings);
  record.findings.insert(record.findings.end(), judgement.findings.begin(),
                         judgement.findings.end());
  if (judgement.findings.empty()) CheckFloors(fitted, record);
  if (AnyFails({record.findings.begin() + screening_end, record.findings.end()})) {
    const bool coloured = ColourCures(problem);
    NameCauses(coloured, screening_end, record.findings);
    const bool coupled =
        std::any_of(views.begin(), views.end(), [](const View& view) { return view.Size() > 1; });
    if (coupled && !coloured && nominal.transformer &&
        !(fitted.transformer && fitted.transformer->Wound())) {
      record.findings.push_back(
          {"hint", "",
           "the transformers' leakage, a skew between channels and a buffer's bandwidth are not "
           "tested for; --also transformer.k fits the first"});
    }
  }
  CheckRate(fitted, start, record);
  record.acceptable = !AnyFails(record.findings);
  std::stable_partition(record.findings.begin(), record.findings.end(),
                        [](const Finding& one) { return AnyFails({one}); });

  Device device = fitted;
  device.fit = std::move(record);
  std::string wanted = MostWanted(problem, &nominal);
  ReportProgress("fitting", 1);
  return {{Finished(std::move(device), nominal, problem, screened.offsets),
           SpectraOf(views, models, run.sample_rate_hz)},
          std::move(wanted),
          CostBeyondChance(problem)};
}

}  // namespace

const FitRecord& BoardFit::Record() const {
  if (!device.fit) Fail("the device has no fit");
  return *device.fit;
}

BoardFit FitBoard(const Run& run, const Device& nominal, const FitOptions& options) {
  constexpr int kMostAdded = 4;
  const Attempt asked = Fit(run, nominal, options, false);
  BoardFit best = asked.fit;
  FitOptions wider = options;
  bool free_gains = false;
  std::string wanted = asked.wanted;
  for (int added = 0; added < kMostAdded && !wanted.empty(); ++added) {
    free_gains |= wanted == "gain";
    if (wanted != "gain") wider.also.push_back(wanted);
    Attempt next = Fit(run, nominal, wider, free_gains);
    wanted = next.wanted;
    // What mends only a part of a misfit is not its cause.
    if (!next.fit.Record().acceptable && next.cost_beyond_chance > 0.2 * asked.cost_beyond_chance)
      continue;
    best = std::move(next.fit);
    NoteParasitics({wider.also.begin() + std::ssize(options.also), wider.also.end()}, best.device);
  }
  return best;
}

}  // namespace spu
