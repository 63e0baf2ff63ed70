#include "fitting/analysis/history.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <utility>

#include "fitting/analysis/compare.h"
#include "fitting/core/statistics.h"
#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"

namespace spu {
namespace {

constexpr double kFalseMove = 1e-3;
/// A value that was given has no sigma, and counts as known to this share of itself.
constexpr double kExact = 1e-9;

Vector VectorOf(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), std::ssize(values));
}

/// The sigmas that are left of a fit's own once its scale is free, in the values' units.
std::map<std::string, double> OwnSigmas(const Device& fitted) {
  std::map<std::string, double> sigmas;
  for (const Change& change : Compare(fitted, fitted).changes)
    sigmas[change.name] = change.sigma * std::abs(change.first) / std::numbers::sqrt2;
  return sigmas;
}

std::vector<BoardHistory> Grouped(const std::vector<Device>& fits) {
  std::vector<BoardHistory> boards;
  for (int i = 0; i < std::ssize(fits); ++i) {
    const std::string name = LabelOf(fits[i]).board;
    auto board = std::find_if(boards.begin(), boards.end(),
                              [&](const BoardHistory& one) { return one.board == name; });
    if (board == boards.end()) board = boards.insert(board, {name});
    board->fits.push_back(i);
  }
  for (BoardHistory& board : boards) {
    const auto day = [&](int fit) { return LabelOf(fits[fit]).Days().value_or(NAN); };
    if (std::none_of(board.fits.begin(), board.fits.end(),
                     [&](int fit) { return std::isnan(day(fit)); })) {
      std::stable_sort(board.fits.begin(), board.fits.end(),
                       [&](int a, int b) { return day(a) < day(b); });
      board.dated = day(board.fits.back()) > day(board.fits[0]);
    }
    for (const int fit : board.fits)
      board.times.push_back(board.dated ? day(fit) - day(board.fits[0])
                                        : static_cast<double>(board.times.size()));
  }
  return boards;
}

/// The values of a board's fits, at the scale of its first.
void Follow(const std::vector<Device>& fits, BoardHistory& board, std::vector<std::string>& notes) {
  for (int position = 0; position < std::ssize(board.fits); ++position) {
    const Device& fit = fits[board.fits[position]];
    const Comparison comparison = Compare(fits[board.fits[0]], fit);
    for (const std::string& note : comparison.notes) {
      notes.push_back(fmt::format("In fit {} against fit {}: {}", board.fits[position] + 1,
                                  board.fits[0] + 1, note));
    }
    std::map<std::string, double> sigmas = OwnSigmas(fit);
    for (const Change& change : comparison.changes) {
      auto trend = std::find_if(board.trends.begin(), board.trends.end(),
                                [&](const Trend& one) { return one.name == change.name; });
      // A flaw that only one of two fits lists has no sigma in the other.
      if (fit.fit && !sigmas.contains(change.name)) continue;
      if (trend == board.trends.end()) trend = board.trends.insert(trend, {change.name});
      trend->fits.push_back(position);
      trend->values.push_back(change.second);
      trend->sigmas.push_back(sigmas[change.name]);
    }
  }
}

void Summarize(const std::vector<double>& times, double level, Trend& trend) {
  const Eigen::ArrayXd values = VectorOf(trend.values), at = VectorOf(times)(trend.fits);
  const Eigen::ArrayXd weights =
      VectorOf(trend.sigmas).array().max(kExact * values.abs().maxCoeff() + 1e-100).pow(-2);
  trend.mean = {trend.name, (weights * values).sum() / weights.sum(), 1 / std::sqrt(weights.sum())};
  const auto count = static_cast<double>(values.size());
  if (count < 2) return;
  const Eigen::ArrayXd off = values - trend.mean.value,
                       lever = at - (weights * at).sum() / weights.sum();
  trend.moved = ChiSquaredTail((weights * off.square()).sum(), count - 1) < level;
  const double leverage = (weights * lever.square()).sum();
  if (at.maxCoeff() == at.minCoeff() || !(leverage > 0)) return;
  const double slope = (weights * lever * off).sum() / leverage;
  const double scatter =
      count > 2 ? (weights * (off - slope * lever).square()).sum() / (count - 2) : 1;
  trend.slope = Estimate{trend.name, slope, std::sqrt(std::max(1.0, scatter) / leverage)};
}

void BringToScale(const Comparison& comparison, const Device& own, BoardHistory& board) {
  std::map<std::string, double> factors;
  for (const Change& change : Compare(own, own).changes) factors[change.name] = change.first;
  for (const Change& change : comparison.changes) {
    for (Trend& trend : board.trends) {
      if (trend.name != change.name || factors[change.name] == 0) continue;
      for (std::vector<double>* list : {&trend.values, &trend.sigmas}) {
        for (double& one : *list) one *= change.second / factors[change.name];
      }
    }
  }
}

std::vector<Spread> SpreadsOf(const std::vector<BoardHistory>& boards) {
  std::vector<Spread> spreads;
  for (const Trend& first : boards[0].trends) {
    std::vector<double> means, sigmas;
    for (const BoardHistory& board : boards) {
      for (const Trend& trend : board.trends) {
        if (trend.name != first.name) continue;
        means.push_back(trend.mean.value);
        sigmas.push_back(trend.mean.sigma);
      }
    }
    if (means.size() < 2) continue;
    const Eigen::ArrayXd all = VectorOf(means);
    const double variance = (all - all.mean()).square().sum() / static_cast<double>(all.size() - 1);
    spreads.push_back({first.name, all.mean(), all.minCoeff(), all.maxCoeff(),
                       std::sqrt(std::max(0.0, variance - VectorOf(sigmas).cwiseAbs2().mean()))});
  }
  return spreads;
}

}  // namespace

bool History::AnyMoved() const {
  return std::any_of(boards.begin(), boards.end(), [](const BoardHistory& board) {
    return std::any_of(board.trends.begin(), board.trends.end(), std::mem_fn(&Trend::moved));
  });
}

History HistoryOf(const std::vector<Device>& given) {
  if (given.size() < 2) Refuse("a history needs at least two fits");
  // Each fit is compared several times, and warned of once.
  std::vector<Device> fits = given;
  for (size_t i = 0; i < fits.size(); ++i) {
    std::optional<FitRecord>& record = fits[i].fit;
    if (!record || std::exchange(record->acceptable, true)) continue;
    Warn(fmt::format("fit {} did not explain its data, so its values may be wrong", i + 1));
  }
  History history{Grouped(fits)};
  double tests = 1;
  for (BoardHistory& board : history.boards) {
    At(Printable(board.board), [&] {
      Follow(fits, board, history.notes);
      const Device& own = fits[board.fits[0]];
      BringToScale(Compare(fits[history.boards[0].fits[0]], own), own, board);
    });
    if (board.fits.size() > 1) tests += static_cast<double>(board.trends.size());
  }
  for (BoardHistory& board : history.boards) {
    for (Trend& trend : board.trends) Summarize(board.times, kFalseMove / tests, trend);
  }
  history.spreads = SpreadsOf(history.boards);
  if (!fits[0].circuit) {
    history.notes.insert(
        history.notes.begin(),
        "Voltages do not tell a board's scale. A change of every C, with the opposite one of every "
        "L "
        "and R, cannot be seen, so all fits are brought to one scale. A change that is common to "
        "the capacitors alone may show in L, R and κ0 instead.");
  }
  return history;
}

}  // namespace spu
