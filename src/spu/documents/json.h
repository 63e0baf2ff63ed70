#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "spu/base/files.h"
#include "spu/board/fit_record.h"
#include "spu/board/program.h"

namespace spu {

using Json = nlohmann::ordered_json;

/// Throws InputError, with the line, for text that is not JSON, is too deep or repeats a key.
Json ParseJson(std::string_view text);

/// A file's JSON in UTF-8 or UTF-16. Errors name the file.
Json LoadJson(const Path& path);

/// Indented, with each list of numbers, and each short object, on one line.
std::string FormatJson(const Json& json);

/// A place in a document. Whatever it throws names that place.
class JsonNode {
 public:
  JsonNode(const Json& json, std::string source) : json_(&json), source_(std::move(source)) {}

  bool Has(const std::string& key) const;
  JsonNode operator[](const std::string& key) const;
  std::vector<JsonNode> Items() const;
  std::vector<std::string> Keys() const;
  /// Those of the list or the object under a key, which may be absent.
  std::vector<JsonNode> Items(const std::string& key) const;
  std::vector<std::string> Keys(const std::string& key) const;
  const Json& Raw() const { return *json_; }

  double Number() const;
  int64_t Integer() const;
  int SmallInteger() const;
  bool Flag() const;
  std::string Text() const;
  std::vector<double> Numbers() const;
  std::vector<int> SmallIntegers() const;
  std::vector<std::string> Texts() const;
  /// The position of this text among `choices`.
  int Choice(const std::vector<std::string>& choices) const;
  double Number(const std::string& key, double otherwise) const;
  std::string Text(const std::string& key, const std::string& otherwise) const;

  /// Warns of any other key.
  void Expect(const std::vector<std::string>& keys) const;
  /// Checks `format` and `version`.
  void ExpectFormat(const std::string& format) const;
  [[noreturn]] void Reject(const std::string& expected) const;

 private:
  JsonNode Child(const Json& json, const std::string& step) const;
  std::string Prefix() const { return place_.empty() ? "" : place_ + ": "; }

  const Json* json_;
  std::string source_;
  std::string place_;
};

/// An object that starts with `format` and `version`.
Json NewDocument(const std::string& format);

Json ToJson(const Setting& setting);
Json ToJson(const Plan& plan);
Json ToJson(const Program& program);
Json ToJson(const Device& device);
Json ToJson(const FitRecord& record);
Json ToJson(const Estimate& estimate);
Json ToJson(const Finding& finding);
Json ToJson(const std::vector<SpectralLine>& lines);

Setting SettingFrom(const JsonNode& node);
Plan PlanFrom(const JsonNode& node);
Program ProgramFrom(const JsonNode& node);
/// A board or a circuit. Files that it names are looked for in `folder`.
Device DeviceFrom(const JsonNode& node, const Path& folder);
FitRecord FitRecordFrom(const JsonNode& node);

}  // namespace spu
