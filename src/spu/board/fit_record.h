#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace spu {

/// One line of an error budget.
struct Contribution {
  /// A parameter's name, or one of those below.
  std::string source;
  double sigma = 0;
};

namespace source {
/// What more samples would shrink.
constexpr const char* kNoise = "noise";
/// The error of what sets a board's scale.
constexpr const char* kAnchor = "anchor";
/// How far the data disagree with the model, or with each other.
constexpr const char* kMisfit = "misfit";
/// All contributions that are too small to list.
constexpr const char* kOther = "other";
}  // namespace source

/// A value with one standard deviation, which is 0 for a value that was given as exact.
struct Estimate {
  std::string name;
  double value = 0;
  /// The whole error.
  double sigma = 0;
  /// The part of `sigma` that more samples would not shrink. The rest, in quadrature, is noise.
  double systematic = 0;
  /// What `sigma` is the quadrature sum of, the largest first.
  std::vector<Contribution> budget;

  double Statistical() const;
  /// The contribution of one source; 0 if the budget does not list it.
  double From(const std::string& source) const;
};

struct Band {
  double low_hz = 0;
  double high_hz = 0;

  bool Contains(double hz) const { return hz >= low_hz && hz <= high_hz; }
};

/// Something about a fit that its user should know. docs/fitting.md lists the kinds.
struct Finding {
  std::string kind;
  /// "cell2", a parameter's name, or "" for the whole run.
  std::string part;
  std::string message;
  /// The likely cause of a misfit.
  std::string cause;
  std::optional<Band> band;
  /// A fraction: of the modelled power for a misfit, of the samples for clipping.
  std::optional<double> size;
};

/// The kind of finding that a simulation and a program may have too.
constexpr const char* kNonlinearFinding = "nonlinear";

/// How well the model explains a part of the data.
struct Goodness {
  /// "all", "capture3" or "cell2".
  std::string part;
  /// Observed over expected scatter: 1 for a right model.
  double reduced_chi2 = 1;
  /// The chance of so much scatter under a right model.
  double p_value = 1;
  /// The scatter beyond chance, as an rms fraction of the spectrum.
  double excess = 0;
};

/// A tone in the data, such as hum or a clock's spur, that a fit has set aside.
struct SpectralLine {
  double frequency_hz = 0;
  /// The channel in which it stands out most, and its rms voltage there.
  std::string channel;
  double rms_v = 0;
  /// The frequencies that were left out because of it.
  Band set_aside;
};

/// Which board a fit is of, and when that was measured.
struct FitLabel {
  std::string board;
  /// In ISO 8601: "2026-03-14", or with a time, "2026-03-14T09:30:00Z".
  std::string date;
  /// The user's own, such as {"oven", "60C"}.
  std::map<std::string, std::string> tags;

  /// The date as days since 1970, if there is one. Throws InputError if it is not a date.
  std::optional<double> Days() const;
};

/// A square matrix by its rows.
using MatrixRows = std::vector<std::vector<double>>;

/// A large board's correlations take over 100 MB, so the copies of a device share them.
class Correlations {
 public:
  Correlations() : Correlations(MatrixRows()) {}
  explicit Correlations(MatrixRows rows)
      : rows_(std::make_shared<const MatrixRows>(std::move(rows))) {}
  // There is no move, which would leave one without rows.
  Correlations(const Correlations&) = default;
  Correlations& operator=(const Correlations&) = default;

  const MatrixRows& Rows() const { return *rows_; }

 private:
  std::shared_ptr<const MatrixRows> rows_;
};

/// What a fit adds to a device.
struct FitRecord {
  /// What fixes the scale that voltages leave free.
  std::string anchor;
  bool acceptable = false;
  std::vector<Estimate> parameters;
  /// Between `parameters`, in their order. May be empty in a file from elsewhere.
  Correlations correlation;
  /// Resonances, quality factors, temperatures and effective couplings.
  std::vector<Estimate> derived;
  std::vector<Goodness> goodness;
  std::vector<Finding> findings;
  std::vector<SpectralLine> lines;
  /// For a circuit, the nominal value of all that was fitted. The sigma is that of its tolerance,
  /// or 0 if the value was free.
  std::vector<Estimate> priors;
  /// Whether the fit locked on to the FPGA's sequence, and so fitted responses and not spectra.
  bool locked = false;
  FitLabel label;

  /// A parameter or a derived value by name; null if it is not listed.
  const Estimate* Find(const std::string& name) const;
  void Validate() const;
};

}  // namespace spu
