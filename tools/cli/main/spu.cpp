#include <unistd.h>

#include <cstdlib>

#include "spu/base/notices.h"
#include "tools/cli/command.h"

namespace {

long FirstOf(std::initializer_list<const char*> variables) {
  for (const char* variable : variables) {
    if (const char* value = std::getenv(variable)) return std::strtol(value, nullptr, 10);
  }
  return 0;
}

}  // namespace

int main(int count, char** words) {
  const std::vector<std::string> line(words + 1, words + count);
  // MPI lives in a program of its own, so that no other command pays for loading it.
  if (!line.empty() && line[0] == "sweep" &&
      FirstOf({"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"}) > 1) {
    std::error_code ignored;
    execv((std::filesystem::read_symlink("/proc/self/exe", ignored).parent_path() / "spu-mpi")
              .c_str(),
          words);
    if (FirstOf({"OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID"}) != 0) return 0;
    spu::Warn("this spukit was built without MPI, so the first rank sweeps alone");
  }
  return spu::cli::Main(line);
}
