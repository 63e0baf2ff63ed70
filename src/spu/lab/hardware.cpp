#include "spu/lab/hardware.h"

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/board/presets.h"
#include "spu/documents/netlist_files.h"
#include "spu/engine/native.h"

namespace spu {

Engine ParseEngine(const std::string& name) {
  if (name != "native" && name != "spice")
    Refuse("the engine is '{}', expected native or spice", Printable(name));
  return name == "native" ? Engine::kNative : Engine::kSpice;
}

Device DeviceNamed(const std::string& name, const Path& folder) {
  if ((name != "nominal" && name != "published") ||
      std::filesystem::is_regular_file(folder / name)) {
    if (IsNetlistFile(folder / name)) {
      Refuse(
          "{0}: is not JSON; if it is a netlist, make a circuit of it: spu device new --from {0} "
          "--probe NODE --rate HZ -o circuit.json",
          (folder / name).string());
    }
    return LoadDevice(folder / name);
  }
  return name == "nominal" ? NominalDevice() : PublishedDevice();
}

std::unique_ptr<Backend> MakeSimulator(const Device& device, Engine engine, uint64_t seed,
                                       int threads, const SpiceOptions& spice) {
  return engine == Engine::kNative ? MakeNativeBackend(device, seed, threads)
                                   : MakeSpiceBackend(device, seed, threads, spice);
}

}  // namespace spu
