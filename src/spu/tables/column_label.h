#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/tables/table.h"

namespace spu {

/// A column's heading as words, which tell what part of a complex value the column holds.
class ColumnLabel {
 public:
  /// What a word says. Each has its spellings in column_label.cpp.
  enum class Sense {
    kReal,
    kImaginary,
    kSize,
    kPhase,
    kDegrees,
    kRadians,
    kDecibels,
    kGain,
    kReturnLoss,
    kInsertionLoss,
    kImpedance,
    kAdmittance,
    kX,
    kY,
    kInPhase,
    kQ,
    kResistance,
    kReactance,
    kConductance,
    kSusceptance,
    kSeriesR,
    kParallelR,
    kParallelX,
    kSeriesL,
    kSeriesC,
    kParallelL,
    kParallelC,
    kLOrC,
    kDissipation,
  };

  /// `told` is the column's word of --columns, which replaces all of the heading but its name.
  ColumnLabel(const TableColumn& heading, int index, const std::string& told = "");

  int Column() const { return column_; }
  bool IsTold() const { return told_; }
  /// "column 2, 'Gain (dB)'", for messages.
  std::string Described() const;
  /// Without the words that tell which part of a value the column holds: "S21" for "Re(S21)".
  const std::string& Name() const { return name_; }
  /// The words that say nothing of the part or its unit. Two parts of one value share them.
  std::vector<std::string> Stem() const;

  bool Says(Sense sense) const;
  bool SaysAny(const std::vector<Sense>& senses) const;
  /// Whether it says anything of a complex value.
  bool SaysAnything() const;
  /// As in "-Z''", which the plots of electrochemists have.
  bool Negated() const { return text_.starts_with('-'); }
  /// The factor to ohms, if it has that unit.
  std::optional<double> Ohms() const;
  /// The same for the unit with this letter: 'S', 'H' or 'F'.
  std::optional<double> Factor(char unit) const;
  /// The two ports, from 0, of a name such as "S21".
  std::optional<std::pair<int, int>> Ports() const { return ports_; }
  bool IsImpedance() const { return impedance_; }
  bool IsAdmittance() const;

 private:
  void Read(const std::string& text);

  int column_;
  bool told_, impedance_ = false;
  std::string text_, name_;
  std::vector<std::string> words_;
  std::optional<std::pair<int, int>> ports_;
};

}  // namespace spu
