#include "spu/documents/json.h"

#include <cmath>
#include <map>
#include <set>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"

namespace spu {
namespace {

/// The version in which a format is saved. Every earlier one is read too.
int NewestVersion(const std::string& format) {
  static const std::map<std::string, int> versions = {
      {"spukit-device", 3},  {"spukit-circuit", 2}, {"spukit-setting", 2},
      {"spukit-plan", 2},    {"spukit-run", 2},     {"spukit-unfinished-run", 3},
      {"spukit-program", 2}, {"spukit-study", 1},   {"spukit-sweep", 1}};
  return versions.at(format);
}

std::string Compact(const Json& json) {
  if (!json.is_structured()) return json.dump(-1, ' ', false, Json::error_handler_t::replace);
  std::string text;
  for (auto item = json.begin(); item != json.end(); ++item) {
    if (!text.empty()) text += ", ";
    if (json.is_object()) text += Compact(item.key()) + ": ";
    text += Compact(*item);
  }
  return json.is_object() ? "{" + text + "}" : "[" + text + "]";
}

void Format(const Json& json, const std::string& indent, std::string& text) {
  const auto all = [&](const auto& holds) { return std::all_of(json.begin(), json.end(), holds); };
  const auto numbers = [](const Json& item) {
    return !item.is_structured() || (item.is_array() && (item.empty() || item[0].is_number()));
  };
  if (!json.is_structured() || all([](const Json& item) { return item.is_number(); }) ||
      (!indent.empty() && json.size() < 10 && all(numbers) && Compact(json).size() < 240)) {
    text += Compact(json);
    return;
  }
  text += json.is_object() ? "{" : "[";
  for (auto item = json.begin(); item != json.end(); ++item) {
    text += (item == json.begin() ? "\n  " : ",\n  ") + indent;
    if (json.is_object()) text += Compact(item.key()) + ": ";
    Format(*item, indent + "  ", text);
  }
  text += "\n" + indent + (json.is_object() ? "}" : "]");
}

/// Checks depth and keys ahead of building anything, since a document is destroyed recursively.
class Vetter : public nlohmann::json_sax<Json> {
 public:
  // NOLINTBEGIN(readability-identifier-naming, readability-named-parameter)
  bool null() override { return true; }
  bool boolean(bool) override { return true; }
  bool number_integer(number_integer_t) override { return true; }
  bool number_unsigned(number_unsigned_t) override { return true; }
  bool number_float(number_float_t, const string_t&) override { return true; }
  bool string(string_t&) override { return true; }
  bool binary(binary_t&) override { return true; }
  bool start_object(size_t) override { return Open(); }
  bool start_array(size_t) override { return Open(); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }
  bool key(string_t& name) override {
    if (!keys_.back().insert(name).second) {
      Refuse("the key '{}' stands twice in one object", Printable(name));
    }
    if (keys_.back().size() > kMostKeys) Refuse("an object has over {} keys", kMostKeys);
    return true;
  }
  bool parse_error(size_t, const std::string&, const Json::exception& error) override {
    const std::string_view said = error.what();
    Refuse("not valid JSON: {}", Printable(said.substr(said.find("] ") + 2), 240));
  }
  // NOLINTEND(readability-identifier-naming, readability-named-parameter)

 private:
  static constexpr size_t kMostKeys = 4096;

  bool Open() {
    keys_.emplace_back();
    if (keys_.size() > limits::kJsonDepth) Refuse("nested more than {} deep", limits::kJsonDepth);
    return true;
  }
  bool Close() {
    keys_.pop_back();
    return true;
  }

  std::vector<std::set<std::string>> keys_;
};

}  // namespace

Json ParseJson(std::string_view text) {
  if (Trim(text).empty()) Refuse("the file is empty");
  Vetter vetter;
  Json::sax_parse(text, &vetter, Json::input_format_t::json, true, true);
  return Json::parse(text, nullptr, true, true);
}

Json LoadJson(const Path& path) {
  const std::string text = ReadTextFile(path, limits::kJsonBytes);
  return At(path.string(), [&] { return ParseJson(text); });
}

std::string FormatJson(const Json& json) {
  std::string text;
  Format(json, "", text);
  return text + "\n";
}

Json NewDocument(const std::string& format) {
  return {{"format", format}, {"version", NewestVersion(format)}};
}

JsonNode JsonNode::Child(const Json& json, const std::string& step) const {
  JsonNode child(json, source_);
  child.place_ = place_ + (place_.empty() || step.starts_with('[') ? "" : ".") + step;
  return child;
}

void JsonNode::Reject(const std::string& expected) const {
  Refuse("{}found {}, expected {}", Prefix(),
         json_->is_object()  ? "an object"
         : json_->is_array() ? "a list"
                             : Printable(Compact(*json_), 40),
         expected);
}

bool JsonNode::Has(const std::string& key) const {
  if (!json_->is_object()) Reject("an object");
  return json_->contains(key) && !json_->at(key).is_null();
}

JsonNode JsonNode::operator[](const std::string& key) const {
  if (!Has(key)) Refuse("{}'{}' is missing", Prefix(), Printable(key));
  return Child(json_->at(key), Printable(key));
}

std::vector<JsonNode> JsonNode::Items() const {
  if (!json_->is_array()) Reject("a list");
  std::vector<JsonNode> items;
  items.reserve(json_->size());
  for (const Json& item : *json_) items.push_back(Child(item, fmt::format("[{}]", items.size())));
  return items;
}

std::vector<std::string> JsonNode::Keys() const {
  if (!json_->is_object()) Reject("an object");
  std::vector<std::string> keys;
  for (auto item = json_->begin(); item != json_->end(); ++item) keys.push_back(item.key());
  return keys;
}

std::vector<JsonNode> JsonNode::Items(const std::string& key) const {
  return Has(key) ? (*this)[key].Items() : std::vector<JsonNode>();
}

std::vector<std::string> JsonNode::Keys(const std::string& key) const {
  return Has(key) ? (*this)[key].Keys() : std::vector<std::string>();
}

double JsonNode::Number() const {
  if (!json_->is_number()) Reject("a number in SI units, without quotes");
  return json_->get<double>();
}

int64_t JsonNode::Integer() const {
  if (!json_->is_number() || std::floor(Number()) != Number() || std::abs(Number()) > 0x1p53) {
    Reject("a whole number");
  }
  return static_cast<int64_t>(Number());
}

int JsonNode::SmallInteger() const {
  if (std::abs(Integer()) > 1'000'000'000) Reject("a whole number below a billion");
  return static_cast<int>(Integer());
}

bool JsonNode::Flag() const {
  if (!json_->is_boolean()) Reject("true or false");
  return json_->get<bool>();
}

std::string JsonNode::Text() const {
  if (!json_->is_string()) Reject("text in quotes");
  return json_->get<std::string>();
}

std::vector<double> JsonNode::Numbers() const {
  std::vector<double> values;
  for (const JsonNode& item : Items()) values.push_back(item.Number());
  return values;
}

std::vector<int> JsonNode::SmallIntegers() const {
  std::vector<int> values;
  for (const JsonNode& item : Items()) values.push_back(item.SmallInteger());
  return values;
}

std::vector<std::string> JsonNode::Texts() const {
  std::vector<std::string> values;
  for (const JsonNode& item : Items()) values.push_back(item.Text());
  return values;
}

int JsonNode::Choice(const std::vector<std::string>& choices) const {
  const int position = PositionOf(choices, Lower(Trim(Text())));
  if (position < 0) Reject("one of " + Join(choices, ", "));
  return position;
}

double JsonNode::Number(const std::string& key, double otherwise) const {
  return Has(key) ? (*this)[key].Number() : otherwise;
}

std::string JsonNode::Text(const std::string& key, const std::string& otherwise) const {
  return Has(key) ? (*this)[key].Text() : otherwise;
}

void JsonNode::Expect(const std::vector<std::string>& keys) const {
  for (const std::string& key : Keys()) {
    if (PositionOf(keys, key) >= 0) continue;
    Warn(fmt::format("{}: {}the key '{}' is unknown, and ignored{}", source_, Prefix(),
                     Printable(key), Suggestion(key, keys)));
  }
}

void JsonNode::ExpectFormat(const std::string& format) const {
  if (!Has("format")) Refuse("'format' is missing, where \"{}\" is expected", format);
  if ((*this)["format"].Text() != format) (*this)["format"].Reject("\"" + format + "\"");
  const int64_t version = (*this)["version"].Integer();
  if (version > NewestVersion(format)) {
    Refuse("version: found {} of {}, but this spukit reads up to version {}; use a newer spukit",
           version, format, NewestVersion(format));
  }
  if (version < 1) (*this)["version"].Reject("1");
}

}  // namespace spu
