#include "fitting/analysis/compare.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/parameter.h"
#include "spu/pages/history_page.h"
#include "spu/pages/result_json.h"
#include "spu/report/page.h"
#include "tools/cli/commands.h"
#include "tools/cli/help.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

double SigmasOf(const Change& change) {
  // A flaw may have been 0, or may have changed its sign.
  const bool same_sign = change.first * change.second > 0;
  const double fraction = change.first == 0 && change.second != 0 ? 1 : change.Fraction();
  return std::abs(same_sign ? std::log1p(fraction) : fraction) / change.sigma;
}

Outcome OfPair(const Arguments& arguments, const Device& first, const Device& second) {
  const Comparison comparison = Compare(first, second);
  const Units units(first);
  TextTable table{{"value", "A", first.circuit ? "B" : "B, at A's scale", "change", "sigmas"}, {}};
  Outcome outcome{"", ToJson(comparison)};
  int moved = 0;
  for (const Change& change : comparison.changes) {
    moved += change.moved ? 1 : 0;
    if (!change.moved && !arguments.Has("all")) continue;
    table.rows.push_back({change.name, FormatSi(change.first, units(change.name)),
                          FormatSi(change.second, units(change.name)),
                          change.first == 0 && change.moved
                              ? "new"
                              : fmt::format("{:+.2f}%", 100 * change.Fraction()),
                          change.sigma > 0 ? fmt::format("{:.1f}", SigmasOf(change)) : "exact"});
  }
  outcome.text = fmt::format("{} of {} moved by more than {:.1f} sigmas.\n", moved,
                             Count(std::ssize(comparison.changes), "value"), comparison.threshold);
  if (!table.rows.empty()) outcome.text += "\n" + table.Plain();
  if (!first.circuit)
    outcome.text +=
        "\nVoltages do not tell a board's scale, so B is brought to the one at which most values "
        "agree.\nA change that is common to all capacitors therefore shows in L, R and κ0.\n";
  for (const std::string& note : comparison.notes) outcome.text += note + "\n";
  outcome.finding = moved > 0;
  return outcome;
}

Outcome OfMany(const Arguments& arguments, const History& history, const std::vector<Device>& fits,
               const std::vector<std::string>& names) {
  Outcome outcome{HistoryVerdict(history) + "\n\n" + FitListTable(history, fits, names).Plain(),
                  ToJson(history), history.AnyMoved()};
  for (const BoardHistory& board : history.boards) {
    TextTable table = TrendTable(board, fits[0], arguments.Has("all"));
    table.heading[0] = Printable(board.board);
    if (board.fits.size() > 1 && !table.rows.empty()) outcome.text += "\n" + table.Plain();
  }
  if (!history.spreads.empty())
    outcome.text += "\n" + SpreadTable(history, fits[0], arguments.Has("all")).Plain();
  for (const std::string& note : history.notes) outcome.text += "\n" + Wrapped(note) + "\n";
  return outcome;
}

Outcome RunCompare(const Arguments& arguments) {
  constexpr size_t kMostFits = 1000;
  const std::vector<std::string>& names = arguments.Operands(2, kMostFits);
  if (arguments.Has("report")) arguments.OutputFile("report");
  std::vector<Device> fits;
  fits.reserve(names.size());
  for (const std::string& name : names) fits.push_back(DeviceNamed(name));
  if (fits.size() == 2 && !arguments.Has("report")) return OfPair(arguments, fits[0], fits[1]);
  const History history = HistoryOf(fits);
  if (arguments.Has("report")) HistoryPage(history, fits, names).Save(arguments.Text("report"));
  return fits.size() == 2 ? OfPair(arguments, fits[0], fits[1])
                          : OfMany(arguments, history, fits, names);
}

}  // namespace

Command CompareCommand() {
  return {"compare",
          "Tell which values moved between fits, and how boards differ",
          {"A B [MORE]..."},
          "Lists the values that differ between two devices by more than their errors: for "
          "boards, whatever their anchors. More fits are grouped by their board's name and ordered "
          "by date, for each value's trend and its spread between the boards. The status is 3 if a "
          "value moved.",
          {{"all", "", "List the others too"}, ReportFlag()},
          "spu compare march.json june.json",
          RunCompare};
}

}  // namespace spu::cli
