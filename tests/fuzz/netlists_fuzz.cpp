// libFuzzer's entry to the reader and the writer of netlists. It needs no disk, so it is far
// quicker than the other one.

#include "spu/netlist/writer.h"
#include "tests/fuzz/attempt.h"

using spu::test::Attempt;

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string text(data, size);
  // The text is also the one file that it can include.
  const spu::NetlistText files{"input", text, {{"input", text}}};
  Attempt([&] {
    const spu::Netlist netlist(files);
    Attempt([&] { spu::NetlistWriter().TopLevel(netlist, {}); });
    std::vector<spu::NamedValue> values;
    spu::CheckWiring(spu::Expand(netlist, {}, &values));
  });
  Attempt([&] { spu::NetlistWriter().Define(spu::Netlist(files, "chip_inductor"), {}); });
  return 0;
}
