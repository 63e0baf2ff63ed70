#include "fitting/core/findings.h"
#include "fitting/resonator/coupling.h"
#include "fitting/resonator/sweep_peaks.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// A circuit that is further off than this gives no values at all.
constexpr double kHopelessMisfit = 0.25;

bool Rings(const CircuitFit& fit) { return fit.circuit->rings != EquivalentCircuit::Rings::kNever; }

MeasuredResponse WithOtherSign(MeasuredResponse sweep) {
  sweep.values = sweep.values.conjugate().eval();
  return sweep;
}

/// What a circuit gives, by name, as formulas of its fit's values.
std::map<std::string, Formula> FormulasOf(const CircuitFit& whole) {
  const CircuitFit fit{.circuit = whole.circuit,
                       .fixture = whole.fixture,
                       .reference_hz = whole.reference_hz,
                       .top_hz = whole.top_hz};
  std::map<std::string, Formula> formulas;
  for (size_t k = 0; k < fit.CornersHz(whole.optimum.values).size(); ++k) {
    formulas[k == 0 ? "corner_hz" : "upper_corner_hz"] = [=](const Vector& at) {
      const std::vector<double> corners = fit.CornersHz(at);
      return k < corners.size() ? corners[k] : at[0];
    };
  }
  if (fit.fixture.kind == Fixture::Kind::kShape) return formulas;
  for (const auto& part : fit.circuit->Parts(whole.optimum.values))
    formulas[part.first] = [fit, name = part.first](const Vector& at) {
      return fit.circuit->Parts(at).at(name);
    };
  for (const auto& angle : fit.circuit->Angles(whole.optimum.values))
    formulas[angle.first] = [fit, name = angle.first](const Vector& at) {
      return fit.circuit->Angles(at)[name];
    };
  if (!Rings(fit)) return formulas;
  formulas["resonance_hz"] = [](const Vector& at) { return at[0]; };
  formulas["quality_factor"] = [](const Vector& at) { return at[1]; };
  return formulas;
}

std::string Described(const CircuitFit& fit) {
  return fit.circuit->wiring +
         (fit.Shows(fit.DelayAt())
              ? fmt::format(", behind a cable of {}",
                            FormatSi(2 * fit.optimum.values[fit.DelayAt()], "s", 2))
              : "");
}

/// One sweep: first as a circuit, and then, if that leaves something, by its poles.
class SweepExaminer {
 public:
  SweepExaminer(MeasuredResponse sweep, const SweptPorts& ports, const ResonatorOptions& options)
      : sweep_(std::move(sweep)),
        ports_(ports),
        options_(options),
        allowances_(options.tolerances) {}

  ResonatorEvidence Run() {
    if (IsTooShort(sweep_, evidence_)) return evidence_;
    evidence_.seen = sweep_.Seen();
    const std::vector<Band> bands = BandsOfPeaks(sweep_);
    ChooseACircuit();
    const bool passes = choice_ && !choice_->misfit.Fails();
    if (passes && (choice_->misfit.share == 0 || bands.empty())) return OfCircuit();

    // The poles of an admittance are the series resonances.
    const bool inverted = Is(Fixture::Kind::kImpedance) && choice_ &&
                          choice_->best.circuit->rings == EquivalentCircuit::Rings::kAtDip;
    if (!passes && RunsBackwards(bands)) TurnRound();
    MeasuredResponse fitted = sweep_;
    if (inverted) fitted.values = sweep_.drive.array().square() / sweep_.values.col(0).array();
    const ResponseModes modes = FindModes(fitted,
                                          options_.band ? std::vector<Band>()
                                          : inverted    ? BandsOfPeaks(fitted)
                                                        : bands,
                                          !options_.band, allowances_);
    if (modes.peaks.size() > (passes && Rings(choice_->best) ? 1 : 0))
      return OfModes(modes, inverted);
    if (!passes && Is(Fixture::Kind::kShape) && modes.main.IsOverdamped() &&
        !modes.main.Misfit().Fails()) {
      if (ResonatorEvidence poles = SweepExaminer(*this).OfModes(modes, false); GivesValues(poles))
        return poles;
    }
    if (choice_ && choice_->misfit.share < kHopelessMisfit) return OfCircuit();
    evidence_.fit.traces = {inverted ? Raised(modes.main.Shown(), -1) : modes.main.Shown()};
    SayThatNoCircuitFits(finding::kMisfit);
    return evidence_;
  }

 private:
  bool Is(Fixture::Kind kind) const { return ports_.fixture.kind == kind; }

  void TurnRound() {
    sweep_ = WithOtherSign(sweep_);
    evidence_.fit.findings.push_back(OtherSignOfPhase(""));
  }

  /// In a narrow band, a cable is only a constant phase, which turns any circuit into another.
  bool MayHideACable(const std::optional<CircuitChoice>& choice) const {
    constexpr double kHarmlessRadians = 0.2, kOffOpenOrShort = 0.5;
    if (!ports_.fixture.HasPorts() || !IsNarrow(sweep_.frequency_hz)) return false;
    if (!choice)
      return 2 * kTwoPi * sweep_.Seen().high_hz *
                 allowances_.Sigma("cable", "cable", usual::kCableSeconds) >
             kHarmlessRadians;
    const Complex detuned = sweep_.values(0, 0) + sweep_.values(Eigen::last, 0);
    return Rings(choice->best) && (choice->best.Shows(choice->best.DelayAt()) ||
                                   (Is(Fixture::Kind::kReflection) &&
                                    std::abs(std::sin(std::arg(detuned))) > kOffOpenOrShort));
  }

  void ChooseACircuit() {
    if (MayHideACable({}) || (Is(Fixture::Kind::kShape) && IsNarrow(sweep_.frequency_hz))) return;
    Fixture fixture = ports_.fixture;
    // An amplifier may invert. A cable has turned the phase least at the lowest frequencies.
    if (Is(Fixture::Kind::kShape) &&
        sweep_.values.topRows(sweep_.values.rows() / 2).sum().real() < 0)
      fixture.ohm = -1;
    choice_ = ChooseCircuit(sweep_, fixture, allowances_);
    if (sweep_.has_phase && (!choice_ || choice_->misfit.Fails())) {
      if (auto other = ChooseCircuit(WithOtherSign(sweep_), fixture, allowances_);
          other && !other->misfit.Fails()) {
        choice_ = std::move(other);
        TurnRound();
      }
    }
    if (choice_ && (MayHideACable(choice_) ||
                    (Is(Fixture::Kind::kShape) && choice_->best.circuit->Parameters() == 1)))
      choice_.reset();
  }

  /// Whether the highest peak turns against the clock, as that of no stable circuit does.
  bool RunsBackwards(const std::vector<Band>& bands) const {
    constexpr double kClearlyBetter = 0.6;
    if (!sweep_.has_phase) return false;
    const MeasuredResponse few = Thinned(bands.empty() ? sweep_ : sweep_.Within(bands[0], {}));
    const ModalFit as_given = FitOneMode(std::make_shared<ResponseColumns>(few)),
                   turned = FitOneMode(std::make_shared<ResponseColumns>(WithOtherSign(few)));
    return !turned.shape.modes.empty() && IsClear(turned.Peak(0)) &&
           few.Seen().Contains(turned.shape.modes[0].hz) &&
           turned.residuals.norm() < kClearlyBetter * as_given.residuals.norm();
  }

  void SayThatNoCircuitFits(const char* kind) {
    if (Is(Fixture::Kind::kShape)) return;
    if (!choice_)
      return evidence_.fit.findings.push_back({kind, "",
                                               "no circuit is given, as a sweep this narrow cannot "
                                               "tell its parts from a cable's phase"});
    evidence_.fit.findings.push_back(
        {kind, "",
         fmt::format("no simple circuit explains the sweep; the nearest is {}, which is {} off",
                     choice_->best.circuit->name,
                     FormatPercent(std::min(1.0, choice_->misfit.share))),
         "a part with more to it, whose netlist --nominal would take"});
  }

  ResonatorEvidence OfModes(const ResponseModes& modes, bool inverted) {
    SayThatNoCircuitFits(Is(Fixture::Kind::kImpedance) ? finding::kMisfit : finding::kChosen);
    TakeModes(modes, sweep_.frequency_hz.size(), evidence_);
    ResonatorFit& result = evidence_.fit;
    if (inverted) result.traces[0] = Raised(result.traces[0], -1);
    if (Is(Fixture::Kind::kImpedance)) {
      // An impedance has no cable. What was fitted as one is only its background.
      result.delay_s.reset();
      result.traces[0].delay_s = 0;
      result.findings.push_back(
          {finding::kChosen, "",
           inverted ? "the resonances are the series ones, at which the impedance dips"
                    : "the resonances are the parallel ones, at which the impedance peaks"});
    } else {
      AddQualities(ports_, modes.main, allowances_, evidence_);
    }
    if (result.traces[0].axis.size() < sweep_.frequency_hz.size()) {
      result.whole_hz = sweep_.frequency_hz;
      result.whole_measured = sweep_.values.cwiseAbs().cwiseQuotient(sweep_.drive);
    }
    return evidence_;
  }

  ResonatorEvidence OfCircuit() {
    const CircuitChoice& choice = choice_.value();
    const CircuitFit& best = choice.best;
    ResonatorFit& result = evidence_.fit;
    evidence_.optimum = best.optimum;
    // The poles have had their say on a circuit that fails, and have shown no resonance.
    if (Rings(best) && !choice.misfit.Fails()) evidence_.likelihood = best.likelihood;
    if (Rings(best)) evidence_.impedance = 2;
    for (const auto& [name, formula] : FormulasOf(best))
      evidence_.derived.push_back({name, formula, AmongRivals(best.optimum.Of(name, formula))});
    if (Rings(best) && ports_.fixture.HasPorts()) {
      AddQualities(
          ports_, [best](const Vector& at) { return best.LoadedQ(at); },
          [](const Vector& at) { return at[1]; }, evidence_);
      // What another circuit would give the part's own Q, it would take from that of the ports.
      const double own = best.optimum.values[1], loaded = best.LoadedQ(best.optimum.values);
      const Contribution choice_of = AmongRivals(best.optimum.Of("quality_factor", 1))[0];
      evidence_.derived.end()[-2].unseen = {choice_of};
      evidence_.derived.back().unseen = {
          {choice_of.source, choice_of.sigma * std::pow(loaded / (own - loaded), 2)}};
    }
    result.traces = {
        sweep_.Shown(0, choice.model, Vector::Zero(choice.model.size()), choice.noise)};
    if (best.Shows(best.DelayAt())) {
      result.delay_s =
          best.optimum.Of("delay_s", [&](const Vector& at) { return 2 * at[best.DelayAt()]; });
      result.traces[0].delay_s = result.delay_s->value;
    }
    if (!Is(Fixture::Kind::kShape)) Name(choice);
    AddMisfit(choice.misfit, "a part with more to it than any simple circuit has", result);
    return evidence_;
  }

  /// What a value may be off by, as another circuit may be the right one.
  std::vector<Contribution> AmongRivals(const Estimate& own) const {
    // Beyond the first factor, the name means another part there, as R in series and R in parallel
    // do. With a sigma of over the second, it is a part that the rival has no need of.
    constexpr double kSamePart = 2, kOfNeedlessPart = 0.25;
    const CircuitFit& best = choice_.value().best;
    const auto loss_variance = [](const CircuitFit& one) {
      return one.optimum.covariance(one.DelayAt() + 1, one.DelayAt() + 1);
    };
    double most = 0;
    for (const CircuitFit& rival : choice_->rivals) {
      const std::map<std::string, Formula> formulas = FormulasOf(rival);
      if (!formulas.contains(own.name)) continue;
      Estimate other = rival.optimum.Of("", formulas.at(own.name));
      const double angle = rival.circuit->Angles(rival.optimum.values)[own.name + "_loss_angle"];
      other.value *= std::pow(best.reference_hz / rival.reference_hz, -2 / kPi * angle);
      // Neither holds where the rival has resistors that a long cable's loss can stand for.
      const bool hidden_by_cable = best.Shows(best.DelayAt() + 1) &&
                                   rival.circuit->rings == best.circuit->rings &&
                                   loss_variance(rival) > 10 * loss_variance(best);
      const bool same_part = other.value * kSamePart > own.value &&
                             other.value < kSamePart * own.value &&
                             other.sigma < kOfNeedlessPart * other.value;
      if (!same_part && !hidden_by_cable) continue;
      // These are Akaike's weights, as real parts do have what the richer circuits add (Buckland
      // and others, Model selection: an integral part of inference, 1997). A cable that was not
      // expected keeps its penalty.
      double lead = best.cost - rival.cost + static_cast<double>(best.Numbers() - rival.Numbers());
      if (rival.Shows(rival.DelayAt()) && !best.Shows(best.DelayAt()))
        lead = std::min(lead, best.score - rival.score);
      const double variance = std::pow(other.value - own.value, 2) +
                              std::max(0.0, other.sigma * other.sigma - own.sigma * own.sigma);
      most = std::max(most, variance * ChanceOfLogRatio(lead));
    }
    return {{kChoiceOfCircuit, std::sqrt(most)}};
  }

  void Name(const CircuitChoice& choice) {
    const CircuitFit& best = choice.best;
    FoundCircuit found{best.circuit->name, best.circuit->wiring,
                       best.circuit->Deck(best.optimum.values, best.reference_hz),
                       best.reference_hz};
    for (const CircuitFit& rival : choice.rivals) {
      if (rival.score < best.score + policy::kClearGain && rival.Numbers() <= best.Numbers())
        found.alternatives.push_back(Described(rival));
    }
    std::string text = "the likeliest circuit is " + Described(best);
    if (Is(Fixture::Kind::kSeries))
      text += fmt::format(", between two ports of {}", FormatSi(best.fixture.ohm, "Ω", 3));
    if (Is(Fixture::Kind::kShunt))
      text += fmt::format(", across two ports of {}", FormatSi(best.fixture.ohm, "Ω", 3));
    if (best.optimum.values.segment(best.circuit->Parameters(), kPartLosses.size()).any())
      text += "; its values are those at " + FormatSi(best.reference_hz, "Hz", 3);
    if (!found.alternatives.empty())
      text += "; these would do as well: " + Join(found.alternatives, "; ");
    evidence_.fit.findings.push_back({finding::kChosen, "", text});
    evidence_.fit.circuit = std::move(found);
  }

  MeasuredResponse sweep_;
  const SweptPorts& ports_;
  const ResonatorOptions& options_;
  Allowances allowances_;
  std::optional<CircuitChoice> choice_;
  ResonatorEvidence evidence_{
      .fit = {.response = "sweep"},
      .doubt = "a part that does not ring, or a sweep that does not reach across its resonance",
      .must_ring = true};
};

}  // namespace

ResonatorEvidence ExamineSweep(const FrequencySweep& sweep, int channel, Coupling coupling,
                               const ResonatorOptions& options) {
  const SweptPorts ports(sweep, channel, coupling);
  ResonatorEvidence evidence =
      SweepExaminer(ResponseOfSweep(sweep, {channel}).Within(options.band, options.excluded), ports,
                    options)
          .Run();
  if (ports.coupling == Coupling::kUnstated && ports.may_be_notch &&
      evidence.likelihood.unknowns.empty())
    evidence.fit.findings.push_back({finding::kHint, "",
                                     "if this is a part between the two ports, or across them, "
                                     "--coupling series or --coupling shunt gives its impedance"});
  return evidence;
}

}  // namespace spu
