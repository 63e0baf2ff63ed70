#include "fitting/board/compare.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/parameter.h"
#include "spu/pages/result_json.h"
#include "spu/report/page.h"
#include "tools/cli/commands.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome Run(const Arguments& arguments) {
  const std::vector<std::string>& names = arguments.Operands(2, 2);
  const Device first = DeviceNamed(names[0]);
  const Comparison comparison = Compare(first, DeviceNamed(names[1]));
  const Units units(first);
  TextTable table{{"value", "A", first.circuit ? "B" : "B, at A's scale", "change", "sigmas"}, {}};
  Outcome outcome{"", ToJson(comparison)};
  int moved = 0;
  for (const Change& change : comparison.changes) {
    moved += change.moved ? 1 : 0;
    if (!change.moved && !arguments.Has("all")) continue;
    table.rows.push_back(
        {change.name, FormatSi(change.first, units(change.name)),
         FormatSi(change.second, units(change.name)),
         fmt::format("{:+.2f}%", 100 * change.Fraction()),
         change.sigma > 0
             ? fmt::format("{:.1f}", std::abs(std::log1p(change.Fraction())) / change.sigma)
             : "exact"});
  }
  outcome.text = fmt::format("{} of {} moved by more than {:.1f} sigmas.\n", moved,
                             Count(std::ssize(comparison.changes), "value"), comparison.threshold);
  if (!table.rows.empty()) outcome.text += "\n" + table.Plain();
  outcome.finding = moved > 0;
  return outcome;
}

}  // namespace

Command CompareCommand() {
  return {"compare",
          "Tell which values moved between two fits",
          {"A B"},
          "Lists the values that differ between two devices by more than their errors: for "
          "boards, whatever their anchors. The status is 3 if any do.",
          {{"all", "", "List the others too"}},
          "spu compare march.json june.json",
          Run};
}

}  // namespace spu::cli
