#include "fitting/core/fit.h"

#include <memory>

namespace spu {
namespace {

class Fitter {
 public:
  Fitter(const std::vector<Recorded*>& recordings, Setup setup) : recordings_(recordings) {
    for (const Unknown& unknown : setup.unknowns) {
      if (unknown.Held()) setup.start.values[unknown.key] = unknown.hypothesis.absent;
    }
    fit_.setup = std::move(setup);
  }

  FitResult Run() {
    Settle();
    for (int round = 1;; ++round) {
      const std::unique_ptr<Problem> widened = Widened();
      Selection selection(*widened, fit_.judgement);
      if (round < policy::kMostRounds && selection.Add()) {
        // Nobody has asked for these flaws, so the fit so far stands if they cannot be modelled.
        const double before = fit_.judgement.excess_cost;
        if (!TryWith(selection) || Hopeless(before)) round = policy::kMostRounds;
        continue;
      }
      if (std::ranges::count_if(recordings_, std::mem_fn(&Recorded::Finish)) > 0) {
        Settle();
        continue;
      }
      HoldWhatIsNotShown(selection);
      Conclude(*widened, selection);
      return std::move(fit_);
    }
  }

 private:
  Setup WithAnchorsOfPass(Setup setup) const {
    setup.anchors.insert(setup.anchors.end(), pass_.anchors.begin(), pass_.anchors.end());
    return setup;
  }

  void Solve(double close_enough) {
    Setup fitted = OnlyFitted(WithAnchorsOfPass(fit_.setup));
    fitted.solver.close_enough = close_enough;
    fit_.problem.reset();
    fit_.problem = std::make_unique<Problem>(pass_.datasets, std::move(fitted));
    fit_.converged = fit_.problem->Solve();
    fit_.setup.start = fit_.Solution();
  }

  void Settle() {
    const double close_enough = fit_.setup.solver.close_enough;
    bool settled = false;
    for (int passes = 1; !settled; ++passes) {
      pass_ = {.close_enough = close_enough};
      for (Recorded* recorded : recordings_) {
        const Recorded::Pass own = recorded->Look(fit_.setup.start);
        pass_.datasets.insert(pass_.datasets.end(), own.datasets.begin(), own.datasets.end());
        pass_.anchors.insert(pass_.anchors.end(), own.anchors.begin(), own.anchors.end());
        pass_.close_enough = std::max(pass_.close_enough, own.close_enough);
      }
      Solve(pass_.close_enough);
      settled = true;
      for (Recorded* recorded : recordings_)
        settled &= recorded->Settled(*fit_.problem, fit_.setup.start);
      settled |= passes == policy::kMostPasses;
    }
    if (pass_.close_enough > close_enough) fit_.converged = fit_.problem->SolveTo(close_enough);
    fit_.setup.start = fit_.Solution();
    Judge();
  }

  void Judge() {
    fit_.judgement = TestFit(*fit_.problem);
    fit_.problem->DropResiduals();
  }

  bool TryWith(const Selection& selection) {
    const Setup before = fit_.setup;
    selection.ApplyTo(fit_.setup);
    if (UnlessFails([&] { return Settle(), true; })) return true;
    fit_.setup = before;
    Settle();
    return false;
  }

  /// Flaws that leave most of a failing misfit were not its cause, and nor will the next ones be.
  bool Hopeless(double excess_before) const {
    constexpr double kMostLeft = 0.5;
    return AnyFails(fit_.judgement.findings) && excess_before > 0 &&
           fit_.judgement.excess_cost > kMostLeft * excess_before;
  }

  /// The problem at the solution, with the held unknowns too.
  std::unique_ptr<Problem> Widened() {
    const auto with = [&](bool costly, bool held) {
      Setup setup = WithHeld(WithAnchorsOfPass(fit_.setup), [&](const Unknown& one) {
        return held && (costly || !one.hypothesis.costly);
      });
      setup.solver.in_bands = setup.unknowns.size() <= policy::kMostUnknownsForBands;
      auto problem = std::make_unique<Problem>(pass_.datasets, std::move(setup));
      problem->DropResiduals();
      problem->Terms();
      return problem;
    };
    fit_.allows_for_held = true;
    // A flaw that is beyond its allowance may only stand in for one that is slow to test.
    const bool suspicious = fit_.judgement.excess_cost > 0 ||
                            std::ranges::any_of(fit_.setup.unknowns, [](const Unknown& one) {
                              return one.hypothesis.lifted;
                            });
    for (const bool costly : {true, false}) {
      if (costly && !suspicious) continue;
      if (auto problem = UnlessFails([&] { return with(costly, true); }))
        return std::move(*problem);
    }
    fit_.allows_for_held = false;
    return with(false, false);
  }

  /// A flaw goes if the data do not show it, or if it comes out as no real one can be.
  void HoldWhatIsNotShown(Selection& selection) {
    const auto solve_with = [&](const Selection& decided) {
      decided.ApplyTo(fit_.setup);
      Solve(fit_.setup.solver.close_enough);
      Judge();
    };
    for (bool changed = selection.Remove();; changed = false) {
      for (const Unknown& one : fit_.setup.unknowns) {
        if (one.hypothesis.status != Hypothesis::Status::kFitted ||
            one.range.Holds(fit_.setup.start.values.at(one.key)))
          continue;
        selection.Hold(one.key);
        changed = true;
      }
      if (!changed) break;
      solve_with(selection);
    }
    const auto may_go = [](const Unknown& one) {
      return one.hypothesis.status == Hypothesis::Status::kFitted;
    };
    if (std::ranges::none_of(fit_.problem->Unknowns(), may_go)) return;
    // A flaw may only have made up for another, further than that one's linear model could undo.
    Selection again(*fit_.problem, fit_.judgement);
    if (again.Remove()) solve_with(again);
  }

  void Conclude(Problem& widened, Selection& selection) {
    fit_.shown = selection.Shown();
    std::erase_if(fit_.shown, [&](const std::string& group) {
      return std::ranges::none_of(fit_.problem->Unknowns(), [&](const Unknown& one) {
        return one.hypothesis.group == group;
      });
    });
    fit_.uncertainty = std::make_unique<Uncertainty>(
        widened, selection.Unknowns(), selection.StepToAll(), selection.ShiftOfHeld());
    for (Selection::Rival& rival : selection.Rivals()) {
      fit_.rivals[rival.of].push_back(rival.name);
      fit_.uncertainty->AllowFor(std::move(rival.shift));
    }
    if (const std::optional<Vector> shift = selection.ShiftOfMasked())
      fit_.uncertainty->AllowFor(*shift);
    fit_.contradiction = selection.FindContradiction();
    if (!fit_.contradiction) return;
    // A part that is said to be exact never quite is, so that counts only where it matters.
    bool harmful = fit_.contradiction->part.PriorSigma() > 0;
    for (const Vector& shift : fit_.contradiction->shifts) {
      for (Index i = 0; i < shift.size(); ++i) {
        const Unknown& one = selection.Unknowns()[i];
        harmful |= one.role == Unknown::Role::kFree && one.key >= 0 &&
                   std::abs(shift[i]) > policy::kHarmfulSigmas *
                                            std::sqrt(fit_.uncertainty->Covariance({one.key})(0));
      }
      fit_.uncertainty->AllowFor(shift);
    }
    fit_.contradiction->harmful = harmful;
  }

  const std::vector<Recorded*>& recordings_;
  Recorded::Pass pass_;
  FitResult fit_;
};

}  // namespace

Setup WithHeld(Setup setup, const std::function<bool(const Unknown&)>& wanted) {
  std::erase_if(setup.unknowns, [&](const Unknown& one) { return one.Held() && !wanted(one); });
  for (const Unknown& unknown : setup.unknowns) {
    if (unknown.Held()) setup.start.values[unknown.key] = unknown.start;
  }
  return setup;
}

Setup OnlyFitted(Setup setup) {
  std::erase_if(setup.unknowns, std::mem_fn(&Unknown::Held));
  return setup;
}

FitResult Fit(const std::vector<Recorded*>& recordings, Setup setup) {
  return Fitter(recordings, std::move(setup)).Run();
}

}  // namespace spu
