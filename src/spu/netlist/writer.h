#pragma once

#include <map>
#include <set>
#include <string>

#include <functional>
#include "spu/netlist/expand.h"
#include "spu/netlist/lossy_part.h"

namespace spu {

/// A user's text with all but letters, digits, blanks and hyphens replaced. ngspice runs parts of
/// some titles and comments as commands.
std::string Harmless(const std::string& text);

/// NAME=VALUE pairs for a card, each after a blank. A name that is not plain is refused.
std::string OptionsText(const std::vector<std::pair<std::string, std::string>>& options);

/// Writes netlists again in the dialect that stock ngspice reads, with their own names, parameters
/// and subcircuits. Every card is made anew from what was understood, and no text is copied.
class NetlistWriter {
 public:
  /// No subcircuit will be given one of the `reserved` names.
  explicit NetlistWriter(std::set<std::string> reserved = {}) : taken_(std::move(reserved)) {}

  /// What a real circuit has beside its netlist: parts with their losses, and switches as the
  /// resistors that they are, by their names in lower case, and the farads from some nodes of the
  /// top level to ground.
  struct Parasitics {
    std::map<std::string, LossyPart> parts;
    std::map<std::string, double> strays;
    /// The cards for each device that ngspice lacks, by its name in lower case. They are made from
    /// the nets of its pins, the source whose current it follows, and a prefix for their own names.
    using Cards = std::function<std::string(const std::vector<std::string>& nets,
                                            const std::string& meter, const std::string& prefix)>;
    std::map<std::string, Cards> composites;
  };
  /// The cards of a deck's top level, with these values in place of its own.
  std::string TopLevel(const Netlist& netlist, const Overrides& values,
                       const Parasitics& parasitics = {});
  /// Defines a library's subcircuit, and returns the name that it has here. The names of its
  /// composites start with a dot.
  std::string Define(const Netlist& library, const Parasitics& parasitics);
  /// The subcircuits that all calls so far have needed.
  std::string Definitions() const;

 private:
  class Instance;

  /// The name of a subcircuit with this text after its name. Equal ones are defined once.
  std::string NameFor(const std::string& wanted, const std::string& rest);

  std::set<std::string> taken_, globals_;
  std::map<std::string, std::string> defined_;
  std::string definitions_;
};

}  // namespace spu
