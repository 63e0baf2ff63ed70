#include "spu/pages/result_json.h"

namespace spu {
namespace {

Json ToJson(const std::vector<Fault>& faults) {
  Json json = Json::array();
  for (const Fault& fault : faults) {
    json.push_back({{"kind", fault.kind},
                    {"part", fault.part},
                    {"confidence", fault.confidence},
                    {"evidence", fault.evidence},
                    {"check", fault.check},
                    {"alternatives", fault.alternatives}});
    if (fault.found)
      json.back().update({{"value", fault.found->value}, {"sigma", fault.found->sigma}});
  }
  return json;
}

}  // namespace

Json ToJson(const Diagnosis& diagnosis) {
  Json json = {{"faults", ToJson(diagnosis.faults)},
               {"explained", diagnosis.explained},
               {"notes", ToJson(diagnosis.notes)},
               {"untested", Json::array()}};
  json.update({{"locked", diagnosis.locked}, {"bench", Json::array()}});
  for (const Finding& finding : diagnosis.bench) json["bench"].push_back(ToJson(finding));
  for (const Untested& one : diagnosis.untested)
    json["untested"].push_back({{"part", one.part}, {"reason", one.reason}});
  return json;
}

Json ToJson(const FaultCoverage& coverage) {
  Json json = {{"parts", Json::array()}, {"probes", Json::array()}};
  for (const PartCoverage& one : coverage.parts) {
    json["parts"].push_back(
        {{"part", one.part}, {"seen", one.seen}, {"unseen", one.unseen}, {"alike", one.alike}});
  }
  for (const ProbeAdvice& one : coverage.probes) {
    json["probes"].push_back({{"node", one.node},
                              {"newly_seen", one.newly_seen},
                              {"newly_told_apart", one.newly_told_apart}});
  }
  return json;
}

Json ToJson(const ResonatorFit& fit) {
  const auto of = [](const std::vector<Estimate>& estimates) {
    Json named = Json::object();
    for (const Estimate& one : estimates) {
      if (one.name.empty()) continue;
      named[one.name] = ToJson(one);
      named[one.name].erase("name");
    }
    return named;
  };
  Json json = of({fit.resonance_hz, fit.quality_factor, fit.variance, fit.floor});
  json.update(of(fit.components));
  json.update(of(fit.corners));
  json.update(of(fit.qualities));
  if (fit.circuit)
    json["circuit"] = {{"name", fit.circuit->name},
                       {"wiring", fit.circuit->wiring},
                       {"alternatives", fit.circuit->alternatives},
                       {"reference_hz", fit.circuit->reference_hz},
                       {"netlist", fit.circuit->netlist}};
  if (fit.delay_s) json.update(of({*fit.delay_s}));
  json.update({{"response", fit.response}, {"lines", ToJson(fit.lines)}, {"peaks", Json::array()}});
  for (const ResonatorPeak& peak : fit.peaks)
    json["peaks"].push_back(of({peak.resonance_hz, peak.quality_factor}));
  if (fit.measured.size() > 0)
    json.update({{"quantity", fit.current ? "current" : "voltage"},
                 {"band_hz", {fit.frequency_hz.minCoeff(), fit.frequency_hz.maxCoeff()}}});
  json.update({{"acceptable", fit.acceptable},
               {"determined", fit.determined},
               {"calibrated", fit.calibrated},
               {"aliased", fit.aliased},
               {"averages", fit.averages},
               {"findings", Json::array()}});
  for (const Finding& finding : fit.findings) json["findings"].push_back(ToJson(finding));
  return json;
}

Json ToJson(const Comparison& comparison) {
  Json json = {{"threshold_sigmas", comparison.threshold},
               {"changes", Json::array()},
               {"notes", comparison.notes}};
  for (const Change& change : comparison.changes) {
    json["changes"].push_back({{"name", change.name},
                               {"first", change.first},
                               {"second", change.second},
                               {"relative_sigma", change.sigma},
                               {"moved", change.moved}});
  }
  return json;
}

Json ToJson(const History& history) {
  Json json = {{"boards", Json::array()}, {"spreads", Json::array()}, {"notes", history.notes}};
  for (const BoardHistory& board : history.boards) {
    Json trends = Json::array();
    for (const Trend& trend : board.trends) {
      trends.push_back({{"name", trend.name},
                        {"moved", trend.moved},
                        {"fits", trend.fits},
                        {"values", trend.values},
                        {"sigmas", trend.sigmas}});
      if (trend.slope)
        trends.back()["slope"] = {{"value", trend.slope->value}, {"sigma", trend.slope->sigma}};
    }
    json["boards"].push_back({{"board", board.board},
                              {"fits", board.fits},
                              {"dated", board.dated},
                              {"times", board.times},
                              {"trends", trends}});
  }
  for (const Spread& spread : history.spreads) {
    json["spreads"].push_back({{"name", spread.name},
                               {"mean", spread.mean},
                               {"deviation", spread.deviation},
                               {"lowest", spread.lowest},
                               {"highest", spread.highest}});
  }
  return json;
}

}  // namespace spu
