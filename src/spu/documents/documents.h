#pragma once

#include "spu/base/path.h"
#include "spu/board/program.h"

/// The JSON formats of docs/formats.md. Loading validates, and its errors name the file and the
/// field. Saving writes a whole file or none.
namespace spu {

Device LoadDevice(const Path& path);
void SaveDevice(const Device& device, const Path& path);

/// Also checks that the device has such a setting, plan or program.
Setting LoadSetting(const Path& path, const Device& device);
Plan LoadPlan(const Path& path, const Device& device);
Program LoadProgram(const Path& path, const Device& device);

void SaveSetting(const Setting& setting, const Path& path);
void SavePlan(const Plan& plan, const Path& path);
void SaveProgram(const Program& program, const Path& path);

}  // namespace spu
