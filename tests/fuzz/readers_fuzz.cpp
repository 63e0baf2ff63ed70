// libFuzzer's entry to every parser of ours. tests/fuzz/run builds and runs it.
// Any input may be refused, but none may crash, hang, or trip a sanitizer.

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/notice_handlers.h"
#include "spu/documents/documents.h"
#include "spu/netlist/writer.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/recording.h"

namespace {

template <typename Read>
void Attempt(const Read& read) {
  try {
    read();
  } catch (const spu::Error&) {
    // A refusal is the right answer to most of what comes here.
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  static const spu::ScratchFolder folder;
  spu::SetNoticeHandlers({[](const std::string&) {}, nullptr});
  const std::string text(data, size);
  const spu::Path path = folder.Where() / "input";
  spu::WriteFile(path, text);
  Attempt([&] {
    const spu::Recording recording = spu::OpenRecording(path, {.summarize = true});
    Attempt([&] { recording.spectrum(0); });
    recording.waveform().stream([](const spu::SampleBlock&) {});
  });
  Attempt([&] { spu::LoadMatrix(path); });
  Attempt([&] { spu::LoadDevice(path); });
  for (const char* subcircuit : {"", "chip_inductor"}) {
    Attempt([&] {
      // The text is also the one file that it can include.
      const spu::Netlist netlist({"input", text, {{"input", text}}}, subcircuit);
      spu::NetlistWriter writer;
      if (*subcircuit != '\0') return static_cast<void>(writer.Define(netlist));
      Attempt([&] { writer.TopLevel(netlist, {}); });
      std::vector<spu::NamedValue> values;
      spu::CheckWiring(spu::Expand(netlist, {}, &values));
    });
  }
  return 0;
}
