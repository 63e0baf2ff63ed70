#include "spu/documents/json.h"

namespace spu {
namespace {

std::vector<Estimate> EstimatesFrom(const std::vector<JsonNode>& items) {
  std::vector<Estimate> estimates;
  for (const JsonNode& item : items) {
    item.Expect({"name", "value", "sigma", "systematic", "budget"});
    estimates.push_back({item["name"].Text(), item["value"].Number(), item["sigma"].Number(),
                         item.Number("systematic", 0)});
    for (const JsonNode& line : item.Items("budget")) {
      line.Expect({"source", "sigma"});
      estimates.back().budget.push_back({line["source"].Text(), line["sigma"].Number()});
    }
  }
  return estimates;
}

Json ToJson(const std::vector<Estimate>& estimates) {
  Json json = Json::array();
  for (const Estimate& one : estimates) json.push_back(spu::ToJson(one));
  return json;
}

Finding FindingFrom(const JsonNode& node) {
  node.Expect({"kind", "part", "message", "cause", "low_hz", "high_hz", "size"});
  Finding finding{node["kind"].Text(),
                  node.Text("part", ""),
                  node.Text("message", ""),
                  node.Text("cause", ""),
                  {},
                  {}};
  if (node.Has("low_hz")) finding.band = Band{node["low_hz"].Number(), node["high_hz"].Number()};
  if (node.Has("size")) finding.size = node["size"].Number();
  return finding;
}

}  // namespace

Json ToJson(const Estimate& estimate) {
  Json json = {{"name", estimate.name}, {"value", estimate.value}, {"sigma", estimate.sigma}};
  if (estimate.systematic > 0 || !estimate.budget.empty()) json["systematic"] = estimate.systematic;
  for (const Contribution& line : estimate.budget)
    json["budget"].push_back({{"source", line.source}, {"sigma", line.sigma}});
  return json;
}

Json ToJson(const Finding& finding) {
  Json json = {{"kind", finding.kind}};
  if (!finding.part.empty()) json["part"] = finding.part;
  if (!finding.cause.empty()) json["cause"] = finding.cause;
  if (finding.band)
    json.update({{"low_hz", finding.band->low_hz}, {"high_hz", finding.band->high_hz}});
  if (finding.size) json["size"] = *finding.size;
  json["message"] = finding.message;
  return json;
}

Json ToJson(const FitRecord& record) {
  Json json = {{"anchor", record.anchor},
               {"acceptable", record.acceptable},
               {"findings", Json::array()},
               {"parameters", ToJson(record.parameters)},
               {"derived", ToJson(record.derived)},
               {"goodness", Json::array()},
               {"correlation", record.correlation.Rows()}};
  for (const Finding& finding : record.findings) json["findings"].push_back(ToJson(finding));
  for (const Goodness& one : record.goodness) {
    json["goodness"].push_back({{"part", one.part},
                                {"reduced_chi2", one.reduced_chi2},
                                {"p_value", one.p_value},
                                {"excess", one.excess}});
  }
  if (record.locked) json["locked"] = true;
  if (!record.label.board.empty()) json["board"] = record.label.board;
  if (!record.label.date.empty()) json["date"] = record.label.date;
  if (!record.label.tags.empty()) json["tags"] = record.label.tags;
  if (!record.priors.empty()) json["priors"] = ToJson(record.priors);
  if (record.locked || !record.priors.empty() || !record.lines.empty())
    json["lines"] = ToJson(record.lines);
  return json;
}

Json ToJson(const std::vector<SpectralLine>& lines) {
  Json json = Json::array();
  for (const SpectralLine& line : lines) {
    json.push_back({{"frequency_hz", line.frequency_hz},
                    {"channel", line.channel},
                    {"rms_v", line.rms_v},
                    {"low_hz", line.set_aside.low_hz},
                    {"high_hz", line.set_aside.high_hz}});
  }
  return json;
}

FitRecord FitRecordFrom(const JsonNode& node) {
  node.Expect({"anchor", "acceptable", "findings", "parameters", "derived", "goodness",
               "correlation", "lines", "priors", "locked", "board", "date", "tags"});
  FitRecord record;
  record.anchor = node.Text("anchor", "");
  record.acceptable = node["acceptable"].Flag();
  record.locked = node.Has("locked") && node["locked"].Flag();
  record.label = {node.Text("board", ""), node.Text("date", "")};
  for (const std::string& key : node.Keys("tags"))
    record.label.tags[key] = node["tags"][key].Text();
  record.parameters = EstimatesFrom(node.Items("parameters"));
  record.derived = EstimatesFrom(node.Items("derived"));
  record.priors = EstimatesFrom(node.Items("priors"));
  for (const JsonNode& item : node.Items("lines")) {
    item.Expect({"frequency_hz", "channel", "rms_v", "low_hz", "high_hz"});
    record.lines.push_back({item["frequency_hz"].Number(),
                            item.Text("channel", ""),
                            item.Number("rms_v", 0),
                            {item.Number("low_hz", 0), item.Number("high_hz", 0)}});
  }
  MatrixRows rows;
  for (const JsonNode& row : node.Items("correlation")) rows.push_back(row.Numbers());
  record.correlation = Correlations(std::move(rows));
  for (const JsonNode& item : node.Items("findings")) record.findings.push_back(FindingFrom(item));
  for (const JsonNode& item : node.Items("goodness")) {
    item.Expect({"part", "reduced_chi2", "p_value", "excess"});
    record.goodness.push_back({item["part"].Text(), item["reduced_chi2"].Number(),
                               item["p_value"].Number(), item["excess"].Number()});
  }
  return record;
}

}  // namespace spu
