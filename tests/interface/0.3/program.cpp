// A user's program, with the names that release 0.3 shows beyond those of 0.2. It must keep
// building and passing, unchanged. It runs in a folder that it may fill.

#include <spu/spu.h>

#include <fstream>
#include <iostream>

int main() {
  try {
    const spu::Device device = spu::NominalDevice(1);
    std::ofstream table("scope.csv");
    table << "time (s),cell0 (V)\n";
    table.precision(12);
    for (int k = 0; k < 100; ++k)
      table << k / device.sample_rate_hz << "," << 0.01 * (k % 7) << "\n";
    table.close();
    const spu::Plan plan{{{spu::Setting::Uncoupled(device, 0), 100}}};
    if (spu::ImportPlan({"scope.csv"}, device, plan).captures.at(0).samples != 100)
      throw spu::Error("ImportPlan");
    if (spu::MakeBridge(device, "/bin/true", spu::BridgeOptions{.timeout_s = 5}) == nullptr)
      throw spu::Error("MakeBridge");
  } catch (const spu::Error& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
