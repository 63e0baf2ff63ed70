#include <map>
#include <regex>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/linalg/dense.h"
#include "spu/tables/pair_values.h"
#include "spu/tables/sweep_files.h"

namespace spu {
namespace {

/// The heading of a Touchstone file lies within so many lines.
constexpr int kMostHeadLines = 10'000;

/// A line in lower case, without its comment.
std::string Bare(std::string_view line) { return Lower(Trim(line.substr(0, line.find('!')))); }

/// What the line that starts with "#" says. These are the format's defaults.
struct OptionLine {
  double hertz = 1e9;
  std::string parameter = "s", format = "ma";
  std::vector<double> reference_ohm = {50};
  /// How many of the four it names, and the first word that is none of them.
  int named = 0;
  std::string unknown;
};

OptionLine ParseOptionLine(std::string_view line) {
  static const std::map<std::string, double> kUnits = {
      {"hz", 1}, {"khz", 1e3}, {"mhz", 1e6}, {"ghz", 1e9}, {"thz", 1e12}};
  OptionLine options;
  bool in_references = false;
  for (const std::string& word : WordsOf(line.substr(1))) {
    const std::optional<double> number = ParseNumber(word);
    if (number && in_references) {
      options.reference_ohm.push_back(*number);
      continue;
    }
    ++options.named;
    in_references = word == "r";
    if (in_references) {
      options.reference_ohm.clear();
    } else if (kUnits.contains(word)) {
      options.hertz = kUnits.at(word);
    } else if (word.size() == 1 && std::string_view("syzgh").find(word) != std::string::npos) {
      options.parameter = word;
    } else if (word == "ma" || word == "db" || word == "ri") {
      options.format = word;
    } else if (options.unknown.empty()) {
      options.unknown = word;
    }
  }
  return options;
}

/// The ports that a name such as "amp.s2p" tells of, or 0.
int PortsOfName(const Path& path) {
  static const std::regex extension(R"(\.[syzgh](\d{1,4})p)");
  const std::string ending = Lower(path.extension().string());
  std::smatch found;
  return std::regex_match(ending, found, extension) ? std::stoi(found[1]) : 0;
}

/// By its name, or else by a first line that no other table would have.
bool IsTouchstone(const Path& path, const InputFile& file) {
  if (PortsOfName(path) > 0) return true;
  const std::string head = file.ReadUpTo(0, 256);
  if (head.find_first_of("!#[") == std::string::npos) return false;
  try {
    LineReader reader(file);
    for (auto line = reader.Next(); line && reader.LineNumber() < kMostHeadLines;
         line = reader.Next()) {
      const std::string text = Bare(*line);
      if (text.empty()) continue;
      if (!text.starts_with('#')) return text.starts_with("[version]");
      const OptionLine options = ParseOptionLine(text);
      return options.unknown.empty() && options.named >= 3;
    }
  } catch (const InputError&) {
    // A binary file may have no lines. Its own reader will say what is wrong with it.
  }
  return false;
}

class TouchstoneReader {
 public:
  explicit TouchstoneReader(int named_ports) : named_ports_(named_ports) {}

  SweepFile Read(const InputFile& file) {
    LineReader reader(file);
    for (auto line = reader.Next(); line && !ended_; line = reader.Next()) {
      const std::string text = Bare(*line);
      if (!text.empty()) At(fmt::format("line {}", reader.LineNumber()), [&] { Take(text); });
      TakeComment(Lower(line->substr(std::min(line->find('!'), line->size()))));
    }
    if (numbers_.empty()) Refuse("the Touchstone file has no data");
    if (ports_ == 0) CountPorts();
    if (std::ssize(numbers_) % PointSize() != 0)
      Refuse("the last point has {} of its {} numbers; the file may be cut short",
             std::ssize(numbers_) % PointSize(), PointSize());
    const int64_t points = std::ssize(numbers_) / PointSize();
    if (promised_ > 0 && promised_ != points)
      Refuse("[Number of Frequencies] is {}, but there are {}", promised_, points);
    return Result(points);
  }

 private:
  void Take(const std::string& text) {
    if (text.starts_with('[')) return TakeKeyword(text);
    if (in_information_) return;
    if (text.starts_with('#')) return TakeOptions(text);
    std::vector<double> numbers;
    for (const std::string& word : WordsOf(text)) {
      // Some instruments write their country's decimal comma.
      std::string pointed = word;
      std::replace(pointed.begin(), pointed.end(), ',', '.');
      const std::optional<double> number = ParseNumber(pointed);
      if (!number || !std::isfinite(*number))
        Refuse("'{}' is not a finite number", Printable(word, 40));
      numbers.push_back(*number);
    }
    if (in_references_) {
      references_.insert(references_.end(), numbers.begin(), numbers.end());
      in_references_ = std::ssize(references_) < ports_;
    } else {
      TakeData(numbers);
    }
  }

  /// Field solvers give each point's own references in a comment, as "! Port Impedance 75 0", which
  /// may go on over further lines.
  void TakeComment(const std::string& comment) {
    constexpr std::string_view kLead = "port impedance";
    const std::string_view text = Trim(std::string_view(comment).substr(comment.empty() ? 0 : 1));
    const bool leads = text.starts_with(kLead) && !numbers_.empty();
    in_impedances_ |= leads;
    if (!in_impedances_) return;
    const std::vector<std::string> words = WordsOf(text.substr(leads ? kLead.size() : 0));
    in_impedances_ = !words.empty() && std::ranges::all_of(words, [](const std::string& word) {
      return ParseNumber(word).has_value();
    });
    for (size_t i = 0; in_impedances_ && i < words.size(); ++i)
      impedances_.push_back(ParseNumber(words[i]).value_or(0));
  }

  void TakeOptions(const std::string& text) {
    if (std::exchange(has_options_, true)) return;
    options_ = ParseOptionLine(text);
    if (!options_.unknown.empty() || options_.reference_ohm.empty())
      Refuse("expected options such as '# MHz S DB R 50', and found '{}'", Printable(text));
  }

  void TakeKeyword(const std::string& text) {
    const size_t close = std::min(text.find(']'), text.size() - 1);
    const std::string key = text.substr(1, close - 1), value(Trim(text.substr(close + 1)));
    const auto count = [&](int64_t most) {
      const double number = ParseNumber(value).value_or(0);
      if (!(number >= 1 && number <= static_cast<double>(most)))
        Refuse("[{}] is '{}', expected 1 to {}", key, Printable(value, 30), most);
      return static_cast<int64_t>(number);
    };
    in_references_ = key == "reference";
    in_information_ = key == "begin information" || (in_information_ && key != "end information");
    if (in_information_) return;
    version2_ = true;
    ended_ = key == "noise data" || key == "end";
    if (key == "mixed-mode order") Refuse("mixed-mode parameters are not read; save plain ones");
    if (key == "number of ports") ports_ = count(limits::kSweepPorts);
    if (key == "number of frequencies") promised_ = count(limits::kSweepValues);
    if (key == "two-port data order") by_rows_ = value == "12_21";
    if (key == "matrix format") triangle_ = value == "full" ? "" : value;
    if (in_references_ && !value.empty()) Take(value);
  }

  /// In version 1, a point starts on a line with an odd count of numbers, and only that tells how
  /// many ports there are.
  void TakeData(std::vector<double> numbers) {
    // Some analysers write a transmission beside a one-port's reflection.
    if (!version2_ && named_ports_ == 1 && numbers.size() == 5) {
      numbers.resize(3);
      cautions_ = {"a one-port has three numbers on a line, so the last two columns are left out"};
    }
    if (version2_ && ports_ == 0) Refuse("[Number of Ports] must come ahead of the data");
    const bool starts = numbers.size() % 2 == 1;
    if (!version2_ && starts && !numbers_.empty() && ports_ == 0) CountPorts();
    if (!version2_ && (ports_ > 0 || numbers_.empty())) {
      const int64_t within = numbers_.empty() ? 0 : std::ssize(numbers_) % PointSize();
      // A two-port's noise figures follow its data, and start again at a lower frequency.
      ended_ = ports_ == 2 && within == 0 && numbers.size() == 5 &&
               numbers[0] <= numbers_[numbers_.size() - PointSize()];
      if (ended_) return;
      if (starts != (within == 0) || (ports_ > 0 && within + std::ssize(numbers) > PointSize()))
        Refuse("expected a frequency and then pairs of numbers, as many as in the points before");
    }
    numbers_.insert(numbers_.end(), numbers.begin(), numbers.end());
    if (std::ssize(numbers_) > 3 * limits::kSweepValues)
      Refuse("the sweep has more than the limit of {} values", limits::kSweepValues);
  }

  void CountPorts() {
    ports_ = std::lround(std::sqrt(static_cast<double>(numbers_.size() - 1) / 2));
    if (ports_ == 0 || ports_ > limits::kSweepPorts || PointSize() != std::ssize(numbers_))
      Refuse("the first point has {} numbers, which suits none of 1 to {} ports", numbers_.size(),
             limits::kSweepPorts);
  }

  int64_t PointSize() const { return 1 + ports_ * (triangle_.empty() ? 2 * ports_ : ports_ + 1); }

  ComplexMatrix MatrixAt(int64_t point) const {
    ComplexMatrix matrix(ports_, ports_);
    const double* pair = &numbers_[point * PointSize() + 1];
    for (Index i = 0; i < ports_; ++i) {
      for (Index j = triangle_ == "upper" ? i : 0; j < (triangle_ == "lower" ? i + 1 : ports_);
           ++j, pair += 2) {
        matrix(i, j) = options_.format == "ri"
                           ? Complex(pair[0], pair[1])
                           : FromPolar(pair[0], pair[1], options_.format == "db");
        if (!triangle_.empty()) matrix(j, i) = matrix(i, j);
      }
    }
    // A two-port alone lists its matrix by columns, unless the file says otherwise.
    if (ports_ == 2 && !by_rows_) matrix.transposeInPlace();
    return matrix;
  }

  /// Each port of Z takes a current and gives a voltage, each of Y does the reverse, and H and G
  /// have one of each. In units of the references, S = ±(M + I)⁻¹ (M − I) for all four.
  ComplexMatrix Scattering(ComplexMatrix matrix, const std::vector<double>& ohms) const {
    const std::string& kind = options_.parameter;
    if (kind == "s") return matrix;
    if (ports_ != 2 && (kind == "g" || kind == "h")) Refuse("G and H parameters need two ports");
    Vector signs(ports_), scales = Vector::Ones(ports_);
    for (Index i = 0; i < ports_; ++i) {
      signs[i] = kind == "z" || kind == (i == 0 ? "h" : "g") ? 1 : -1;
      // Version 1 has its values in those units already.
      if (version2_) scales[i] = std::pow(ohms[i], -signs[i] / 2);
    }
    matrix = scales.asDiagonal() * matrix * scales.asDiagonal();
    const ComplexMatrix one = ComplexMatrix::Identity(ports_, ports_);
    try {
      return signs.asDiagonal() * SolveComplex(matrix + one, matrix - one);
    } catch (const Error&) {
      Refuse("a point's values have no scattering matrix");
    }
  }

  /// The references that the comments give for a point.
  Vector CommentedOhms(int64_t point) const {
    // A larger share of reactance would need to know which of the definitions of a wave is meant.
    constexpr double kMostReactance = 1e-3;
    const Eigen::Map<const Matrix> parts(&impedances_[2 * ports_ * point], 2, ports_);
    if (!(parts.row(1).array().abs() < kMostReactance * parts.row(0).array()).all())
      Refuse("its comments give port impedances that are complex; export it renormalized to 50 Ω");
    return parts.row(0);
  }

  /// S against the references `to`, of S against `from`.
  static ComplexMatrix Renormalized(const ComplexMatrix& matrix, const Eigen::ArrayXd& from,
                                    const Eigen::ArrayXd& to) {
    const ComplexMatrix mismatch =
        ((to - from) / (to + from)).cast<Complex>().matrix().asDiagonal();
    const Vector scales = (to + from) / (to * from).sqrt();
    const ComplexMatrix one = ComplexMatrix::Identity(matrix.rows(), matrix.cols());
    return scales.asDiagonal() * (matrix - mismatch) * SolveComplex(one - mismatch * matrix, one) *
           scales.cwiseInverse().asDiagonal();
  }

  SweepFile Result(int64_t points) const {
    if (!triangle_.empty() && triangle_ != "upper" && triangle_ != "lower")
      Refuse("[Matrix Format] is '{}', expected Full, Upper or Lower", Printable(triangle_));
    FrequencySweep sweep{
        Vector(points), {}, references_.empty() ? options_.reference_ohm : references_};
    if (sweep.reference_ohm.size() == 1) sweep.reference_ohm.resize(ports_, sweep.reference_ohm[0]);
    if (std::ssize(sweep.reference_ohm) != ports_)
      Refuse("there are {} for {}", Count(std::ssize(sweep.reference_ohm), "reference"),
             Count(ports_, "port"));
    const bool commented = !impedances_.empty() && options_.parameter == "s";
    if (commented && std::ssize(impedances_) != 2 * ports_ * points)
      Refuse("its comments give port impedances, but not one for each port at each frequency");
    Eigen::Map<Vector> references(sweep.reference_ohm.data(), ports_);
    if (commented) references = CommentedOhms(0);
    for (int from = 0; from < ports_; ++from) {
      for (int to = 0; to < ports_; ++to)
        sweep.traces.push_back({fmt::format("S{}{}{}", to + 1, ports_ > 9 ? "_" : "", from + 1),
                                FrequencySweep::Quantity::kScattering, ComplexVector(points), to,
                                from});
    }
    for (int64_t point = 0; point < points; ++point) {
      sweep.frequency_hz[point] = numbers_[point * PointSize()] * options_.hertz;
      ComplexMatrix matrix = Scattering(MatrixAt(point), sweep.reference_ohm);
      if (commented) matrix = Renormalized(matrix, CommentedOhms(point), references);
      for (FrequencySweep::Trace& trace : sweep.traces)
        trace.values[point] = matrix(trace.to, trace.from);
    }
    SweepFile file{"Touchstone", std::move(sweep), {}, cautions_};
    file.notes.push_back(fmt::format("version {}, with {} against {}", version2_ ? 2 : 1,
                                     Count(ports_, "port"),
                                     FormatSi(file.sweep.reference_ohm[0], "Ω", 3)));
    // An analyser that measures one way only writes zeros for the other.
    std::vector<std::string> unmeasured;
    const auto is_zero = [](const FrequencySweep::Trace& trace) { return trace.values.isZero(0); };
    if (!std::ranges::all_of(file.sweep.traces, is_zero)) {
      for (const FrequencySweep::Trace& trace : file.sweep.traces) {
        if (is_zero(trace)) unmeasured.push_back(trace.name);
      }
      std::erase_if(file.sweep.traces, is_zero);
    }
    if (!unmeasured.empty())
      file.chosen.push_back("what is 0 throughout is taken as not measured: " + Listed(unmeasured));
    if (commented) file.notes.emplace_back("the references are those that its comments give");
    if (options_.parameter != "s")
      file.notes.push_back(fmt::format("its {} parameters are turned into S",
                                       static_cast<char>(std::toupper(options_.parameter[0]))));
    return file;
  }

  int named_ports_;
  OptionLine options_;
  std::vector<double> numbers_, references_, impedances_;
  std::vector<std::string> cautions_;
  int64_t ports_ = 0, promised_ = 0;
  std::string triangle_;
  bool has_options_ = false, version2_ = false, by_rows_ = false, in_references_ = false,
       in_information_ = false, in_impedances_ = false, ended_ = false;
};

}  // namespace

std::optional<SweepFile> ReadTouchstone(const Path& path) {
  const InputFile file(path);
  if (!IsTouchstone(path, file)) return std::nullopt;
  return TouchstoneReader(PortsOfName(path)).Read(file);
}

}  // namespace spu
