#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "spu/netlist/expression.h"

/// Where the simulators read one text differently. docs/netlists.md has the table.
namespace spu {

enum class SpiceDialect {
  /// The meanings of mathematics and of C. A saved netlist has these unless it names a dialect.
  kPlain,
  /// A file that does not show whose it is. It is read only where all simulators agree.
  kUnknown,
  kNgspice,
  kLtspice,
  kPspice,
};

/// "ngspice", "ltspice" or "pspice", and "plain".
std::string NameOf(SpiceDialect dialect);
/// Throws InputError for any other name.
SpiceDialect DialectNamed(const std::string& name);

/// The dialect that a file's text shows, by what its schematic tool or its vendor has left in it.
std::optional<SpiceDialect> DialectShownBy(std::string_view text, bool is_library);

/// A call as the parser gives it, with the meaning that it has in a dialect. ngspice has other
/// meanings in a `behavioural` source than in a parameter.
Expression Meaning(const std::string& name, std::vector<Expression> operands, SpiceDialect dialect,
                   bool behavioural);

/// In an unknown dialect, Meaning leaves some calls open, under a name that starts with "?". This
/// takes one of them once its parameters are numbers. It throws InputError if the dialect matters.
Expression Agreed(const std::string& name, std::vector<Expression> operands);

/// Throws InputError, saying that simulators differ on something, and how to choose.
[[noreturn]] void RefuseUnknownDialect(std::string_view what);

}  // namespace spu
