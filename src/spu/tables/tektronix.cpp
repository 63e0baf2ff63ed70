#include <map>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/scope_traces.h"

// An .isf file is the scope's own answer to the queries for a waveform: "KEY value;" for each
// setting, and then ":CURVE" with a block of data. Several may follow each other.
namespace spu {
namespace {

constexpr int64_t kPreambleBytes = 1 << 13;

class Preamble {
 public:
  explicit Preamble(const std::string& text) {
    for (const std::string& item : Split(text, ';')) {
      const size_t blank = std::min(item.find(' '), item.size());
      std::string value(Trim(item.substr(blank)));
      std::erase(value, '"');
      settings_.emplace_back(Lower(item.substr(0, blank).substr(item.rfind(':', blank) + 1)),
                             value);
    }
  }

  /// A scope may cut each key short, but not to fewer than three letters. "PT_O" is then PT_OFF, as
  /// PT_ORDER keeps its R.
  std::string Text(std::string_view key) const {
    constexpr size_t kLeastLetters = 3;
    for (const auto& setting : settings_) {
      if (setting.first.size() >= kLeastLetters && key.starts_with(setting.first))
        return setting.second;
    }
    return "";
  }

  double Number(std::string_view key, std::optional<double> otherwise = {}) const {
    const std::optional<double> number = Text(key).empty() ? otherwise : ParseNumber(Text(key));
    if (!number) Refuse("the .isf header has no number for '{}'", key);
    return *number;
  }

 private:
  std::vector<std::pair<std::string, std::string>> settings_;
};

/// Advances `offset` past the trace.
ScopeTrace ReadIsfTrace(const Path& path, int64_t& offset) {
  const std::string head = InputFile(path).ReadUpTo(offset, kPreambleBytes);
  const size_t curve = Lower(head).find(":curv"), block = head.find('#', curve);
  const Preamble preamble(head.substr(0, curve));
  if (Lower(preamble.Text("encdg") + preamble.Text("encoding")).starts_with("asc"))
    Refuse("the .isf file is in ASCII; save it in binary, or as CSV");
  if (Lower(preamble.Text("pt_fmt")).starts_with("env")) RefusePeakDetect();
  if (block == std::string::npos || block + 2 > head.size())
    Refuse("the .isf file ends before its curve");
  const int64_t digits = CountIn(ParseNumber(head.substr(block + 1, 1)).value_or(-1), "length");
  const int64_t bytes = CountIn(ParseNumber(head.substr(block + 2, digits)).value_or(-1), "length");
  const std::string format = Lower(preamble.Text("bn_fmt"));
  const BinaryType type{
      format == "fp"   ? 'f'
      : format == "rp" ? 'u'
                       : 'i',
      static_cast<int>(std::min<int64_t>(CountIn(preamble.Number("byt_nr"), "width"), 9)),
      !Lower(preamble.Text("byt_or")).starts_with('l')};
  if (!type.Supported()) Refuse("the .isf header is damaged: a sample has {} bytes", type.bytes);
  offset += static_cast<int64_t>(block) + 2 + digits;
  const double scale = preamble.Number("ymult"), step = preamble.Number("xincr");
  const std::string name = preamble.Text("wfid"), axis = preamble.Text("xunit");
  ScopeTrace trace{{name.substr(0, name.find(',')), preamble.Text("yunit")},
                   {path, offset, type, bytes / type.bytes, 1, false, scale,
                    preamble.Number("yoff", 0) - preamble.Number("yzero", 0) / scale},
                   axis.empty() ? "s" : axis,
                   preamble.Number("xzero", 0) - step * preamble.Number("pt_off", 0),
                   step};
  if (const double promised = preamble.Number("nr_pt", 0);
      promised > 0 && promised != static_cast<double>(trace.values.rows))
    Refuse("the file contradicts itself: its header promises {:.0f} points, and its curve has {}",
           promised, trace.values.rows);
  offset += bytes;
  return trace;
}

}  // namespace

Table OpenTektronix(const Path& path) {
  constexpr int64_t kBetween = 8;
  const InputFile file(path);
  std::vector<ScopeTrace> traces;
  for (int64_t offset = 0; traces.size() < limits::kChannels;) {
    const size_t next = Lower(file.ReadUpTo(offset, kBetween)).find(":wfm");
    if (next == std::string::npos) break;
    offset += static_cast<int64_t>(next);
    traces.push_back(ReadIsfTrace(path, offset));
  }
  return TableOfTraces("Tektronix .isf", traces);
}

}  // namespace spu
