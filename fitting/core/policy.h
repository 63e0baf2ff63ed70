#pragma once

#include <cstddef>

/// The thresholds by which every fit decides. A level is the chance that a test accuses what is
/// right. A gain is a rise of the log likelihood.
namespace spu::policy {

// Whether the model explains the data.

/// Of each of the six families of tests of the residuals, so 3 sound fits in 10,000 fail.
constexpr double kFalseMisfit = 5e-5;
/// A misfit of less than this rms fraction of a spectrum does not fail a fit, however sure it is.
constexpr double kNegligibleMisfit = 0.005;
/// The same for a response or a ring-down, which is measured so much more exactly that every real
/// circuit misfits a little.
constexpr double kNegligibleResponseMisfit = 0.02;
/// Data without any noise show the rounding of the model itself, which is less than this.
constexpr double kRoundingOfModels = 3e-5;
/// One capture is to blame if leaving it out takes away this share of a misfit.
constexpr double kShareOfOneCapture = 0.8;

// Which values to fit.

/// For each kind of flaw. A false alarm costs only time, so this is keener than the other levels.
constexpr double kFalseFlaw = 1e-3;
/// For all parts together, that one of them is said to be outside its tolerance.
constexpr double kFalseContradiction = 2e-4;
/// A flaw that the data contradict may be up to this many times its allowance.
constexpr double kWidestFlaw = 10;
/// The sigma of the logarithm of a part that is not what it is said to be.
constexpr double kWrongPartSigma = 0.5;
/// Any misfit pulls at every flaw a little, though that flaw is not its cause. So a flaw's gain
/// must be the first of these shares of the misfit that no flaw explains, and the second for it to
/// stay.
constexpr double kLeastShareToFit = 0.25, kLeastShareToKeep = 0.01;
/// Two causes are about as likely as each other if one has this share of the other's gain, or if
/// their gains differ by less than the second number.
constexpr double kRivalShare = 0.7, kClearGain = 5;
/// A held value that is wrong does harm if it moves a fitted one by so many sigmas.
constexpr double kHarmfulSigmas = 2;
/// How often a fit adds flaws, and how often it looks at the data anew for each set of them.
constexpr int kMostRounds = 6, kMostPasses = 12;

// Errors.

/// That captures or bands are said to disagree. A false alarm only widens the errors a little.
constexpr double kFalseDisagreement = 1e-3;
/// The bands into which data are cut for that test, and the most unknowns for which it is made. It
/// takes the cube of their number.
constexpr int kBands = 8;
constexpr size_t kMostUnknownsForBands = 1000;
/// A budget lists up to so many sources, each with at least this share of the whole sigma.
constexpr size_t kMostSources = 6;
constexpr double kLeastListedShare = 0.1;
/// A value whose logarithm has a larger sigma than this is not determined.
constexpr double kUndeterminedSigma = 0.5;

}  // namespace spu::policy
