#include "spu/board/allowances.h"

#include <cmath>
#include <numbers>
#include <vector>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/range.h"

namespace spu {
namespace {

const std::vector<std::string> kAllowanceKinds = {
    "bench",    "channel_gain",  "crosstalk", "delay",        "bandwidth",  "load_C",
    "load_R",   "slope",         "cable",     "cable_loss",   "inductor.R", "capacitor.R",
    "switch.C", "transformer.L", "amplitude", "supply.share", "mismatch",   "loss_angle"};

}  // namespace

Allowances::Allowances(const std::map<std::string, double>& stated) {
  for (const auto& [key, limit] : stated) {
    Range{0, 1e15}.Check(limit, "the tolerance of " + Printable(key));
    stated_[Lower(key)] = limit;
  }
}

bool Allowances::IsKind(const std::string& key) {
  return std::ranges::any_of(kAllowanceKinds,
                             [&](const std::string& kind) { return Lower(kind) == Lower(key); });
}

std::string Allowances::KindOfRow(const std::string& row) {
  // A circuit's tolerance "gain" is that of its controlled sources.
  if (row == "gain") return "channel_gain";
  if (row == "capacitor.loss_angle") return "loss_angle";
  return IsKind(row) ? row : "";
}

std::string Allowances::Kinds() { return Join(kAllowanceKinds, ", "); }

double Allowances::Sigma(const std::string& kind, const std::string& name, double usual,
                         double power) const {
  const auto sigma = [&](double limit) {
    return limit == 0 ? 0 : std::pow(limit, power) * std::numbers::inv_sqrt3;
  };
  for (const std::string& key : {name, kind}) {
    if (const auto found = stated_.find(Lower(key)); found != stated_.end())
      return sigma(found->second);
  }
  const auto bench = stated_.find("bench");
  return sigma(usual) * (bench == stated_.end() ? 1 : bench->second);
}

}  // namespace spu
