// libFuzzer's entry to the reader and the writer of netlists. It needs no disk, so it is far
// quicker than the other one.

#include "spu/netlist/functions.h"
#include "spu/netlist/writer.h"
#include "spu/ngspice/cards.h"
#include "tests/fuzz/attempt.h"

using spu::test::Attempt;

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string text(data, size);
  // The text is also the one file that it can include.
  const spu::NetlistText files{"input", text, {{"input", text}}, spu::SpiceDialect::kUnknown};
  Attempt([&] {
    const spu::Netlist netlist(files);
    Attempt([&] { netlist.UsedText(); });
    std::vector<spu::NamedValue> values;
    const spu::Network network = spu::Expand(netlist, {}, &values);
    Attempt([&] { spu::CheckWiring(network); });
    Attempt([&] {
      spu::NetlistWriter().TopLevel(netlist, {}, {.composites = spu::CompositeCards(network, 1e5)});
    });
    for (const spu::Element& element : network.elements) {
      const std::vector<double> at(element.controls.size(), 0.1);
      for (int k = 0; k < std::ssize(at) && k < 2 && element.formula; ++k)
        spu::ValueOf(spu::DerivativeByControl(*element.formula, k), at);
    }
  });
  Attempt([&] { spu::NetlistWriter().Define(spu::Netlist(files, "chip_inductor"), {}); });
  return 0;
}
