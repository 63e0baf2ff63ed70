#include <malloc.h>
#include <unistd.h>

#include "spu/base/notices.h"
#include "tools/cli/command.h"
#include "tools/cli/main/launcher.h"

int main(int count, char** words) {
  // A fit frees and takes the same few megabytes over and over. Kept, they are not cleared each
  // time.
  constexpr int kLargestKept = 7 << 20, kKeptBytes = 32 << 20;
  mallopt(M_MMAP_THRESHOLD, kLargestKept);
  mallopt(M_TRIM_THRESHOLD, kKeptBytes);
  const std::vector<std::string> line(words + 1, words + count);
  // MPI lives in a program of its own, so that no other command pays for loading it.
  if (!line.empty() && line[0] == "sweep" && spu::cli::LaunchedTasks() > 1) {
    std::error_code ignored;
    execv((std::filesystem::read_symlink("/proc/self/exe", ignored).parent_path() / "spu-mpi")
              .c_str(),
          words);
    if (spu::cli::LaunchedRank() != 0) return 0;
    spu::Warn("this spukit was built without MPI, so the first rank sweeps alone");
  }
  return spu::cli::Main(line);
}
