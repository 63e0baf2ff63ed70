// Runs ngspice jobs for the library, one after another, until its channel closes.
// ngspice's return codes say nothing, so success is judged by its error stream and its results.

#include <ngspice/sharedspice.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <string>
#include <vector>

#include <unordered_map>
#include <utility>
#include "spu/ngspice/protocol.h"

namespace {

using spu::protocol::Analysis;
using spu::protocol::kChannel;

/// ngspice starts with backward Euler steps, which must see no current.
constexpr int64_t kQuietSteps = 4;
/// The points off the grid that a transient may have, for each step of it.
constexpr double kMostCutSteps = 0.2;

struct Job {
  spu::protocol::Request request;
  std::vector<std::string> nets;
  /// At each point of the grid: [point][source].
  std::vector<double> currents;
  std::vector<int> positions;  ///< Of the nets among ngspice's vectors.
  int time_position = -1;
  int64_t last_step = 0;
  double cut_steps = 0;
  std::vector<double> values;
  std::string said;
  bool failed = false, in_ac = false;

  void Fail(const std::string& cause) {
    if (!failed) said += cause + "\n";
    failed = true;
  }
};

Job job;

template <typename Move, typename Byte>
void Transfer(Move move, Byte* data, size_t bytes) {
  for (size_t done = 0; done < bytes;) {
    const ssize_t moved = move(kChannel, data + done, bytes - done);
    if (moved < 0 && errno == EINTR) continue;  // By the watch on the parent.
    if (moved <= 0) _exit(0);
    done += moved;
  }
}

void Receive(void* data, size_t bytes) { Transfer(read, static_cast<char*>(data), bytes); }
void Send(const void* data, size_t bytes) {
  Transfer(write, static_cast<const char*>(data), bytes);
}

std::string ReceiveText(size_t bytes) {
  std::string text(bytes, '\0');
  Receive(text.data(), bytes);
  return text;
}

void Answer() {
  if (job.failed) job.values.clear();
  const spu::protocol::Reply reply{job.values.size(), job.said.size(), job.failed ? 1U : 0U};
  Send(&reply, sizeof reply);
  Send(job.values.data(), job.values.size() * sizeof(double));
  Send(job.said.data(), reply.said_bytes);
}

int OnText(char* text, int /*id*/, void* /*user*/) {
  std::string line = text;
  if (!line.starts_with("stderr ")) return 0;
  if (job.said.size() < 1000) job.said += line.substr(7) + "\n";
  std::transform(line.begin(), line.end(), line.begin(),
                 [](unsigned char c) { return std::tolower(c); });
  // A mere warning may name a part that has such a word in it, or a value that is "too small".
  const bool warning = line.starts_with("stderr warning") || line.starts_with("stderr note");
  for (const char* words : {"error", "timestep too small", "aborted", "fatal"})
    job.failed |= !warning && line.find(words) != std::string::npos;
  job.failed |= line.find("not positive definite") != std::string::npos;
  // This is ngspice's last resort, and it stops long before a slow bias has settled.
  if (line.find("transient op started") != std::string::npos) {
    job.Fail("it found no operating point");
    Answer();
    _exit(1);
  }
  return 0;
}

int OnExit(int /*status*/, NG_BOOL /*unload*/, NG_BOOL /*quit*/, int /*id*/, void* /*user*/) {
  job.Fail("ngspice gave up");
  Answer();
  _exit(1);
}

int OnVectors(pvecinfoall vectors, int /*id*/, void* /*user*/) {
  const auto position = [&](const std::string& name) {
    for (int i = 0; i < vectors->veccount; ++i) {
      if (name == vectors->vecs[i]->vecname) return i;
    }
    job.Fail("the circuit has no net " + name);
    return 0;
  };
  job.positions.clear();
  if (job.request.analysis >= Analysis::kBias) {
    // Versions differ in whether they write "onoise_q1" or "onoise.q1".
    std::unordered_map<std::string, int> places;
    for (int i = 0; i < vectors->veccount; ++i) {
      std::string name = vectors->vecs[i]->vecname;
      std::replace(name.begin(), name.end(), '.', '_');
      places[name] = i;
    }
    for (const std::string& net : job.nets) {
      if (places.contains(net)) job.positions.push_back(places[net]);
    }
    job.time_position = 0;
    return 0;
  }
  if (job.request.analysis != Analysis::kNoise) {
    for (const std::string& net : job.nets) job.positions.push_back(position(net));
  } else if (std::string(vectors->name).find("Integrated") == std::string::npos) {
    job.positions.push_back(position("onoise_spectrum"));
  } else {
    return 0;
  }
  job.time_position = position(job.request.analysis == Analysis::kTransient ? "time" : "frequency");
  return 0;
}

int OnPoint(pvecvaluesall point, int /*count*/, int /*id*/, void* /*user*/) {
  if (job.failed || job.positions.empty()) return 0;
  if (job.request.analysis >= Analysis::kBias) {
    for (const int i : job.positions) {
      job.values.push_back(point->vecsa[i]->creal);
      if (job.in_ac) job.values.push_back(point->vecsa[i]->cimag);
    }
    return 0;
  }
  const double axis = point->vecsa[job.time_position]->creal;
  if (job.request.analysis != Analysis::kTransient) {
    job.values.push_back(axis);
    for (const int i : job.positions) {
      job.values.push_back(point->vecsa[i]->creal);
      if (job.request.analysis == Analysis::kAc) job.values.push_back(point->vecsa[i]->cimag);
    }
    return 0;
  }
  const double place = axis / job.request.step_s;
  const int64_t step = std::llround(place) - kQuietSteps;
  if (step <= 0 || step > static_cast<int64_t>(job.request.steps)) return 0;
  // ngspice cuts a step short where a model does not converge, and then comes back to the grid.
  if (std::abs(place - std::round(place)) > 1e-3) {
    if (++job.cut_steps < kMostCutSteps * static_cast<double>(job.request.steps)) return 0;
    job.Fail(
        "it cuts most time steps short, as a model does not converge; try a smaller --accuracy");
    Answer();
    _exit(1);
  }
  // Points that close in on one of the grid count once.
  if (std::exchange(job.last_step, step) == step) return 0;
  if (step % job.request.stride == 0) {
    for (const int i : job.positions) job.values.push_back(point->vecsa[i]->creal);
  }
  return 0;
}

int OnCurrent(double* current, double time, char* name, int /*id*/, void* /*user*/) {
  size_t source = 0;
  for (const char* digit = name + 1; *digit != '\0'; ++digit) source = 10 * source + (*digit - '0');
  const size_t at =
      static_cast<size_t>(std::lrint(time / job.request.step_s)) * job.request.sources + source;
  *current = at < job.currents.size() ? job.currents[at] : 0;
  return 0;
}

int OnStep(double time, double* step, double /*old_step*/, int /*redo*/, int /*id*/, int location,
           void* /*user*/) {
  const double size = job.request.step_s;
  if (location == 0) *step = (std::floor(time / size + 1e-3) + 1) * size - time;
  return 0;
}

/// The trapezoid rule feeds in the mean of two neighbouring values. These make that mean the one
/// asked for.
void ReceiveCurrents() {
  const size_t sources = job.request.sources, first = (kQuietSteps + 1) * sources;
  job.currents.assign(first + job.request.steps * sources, 0);
  Receive(job.currents.data() + first, (job.currents.size() - first) * sizeof(double));
  for (size_t at = first; at < job.currents.size(); ++at)
    job.currents[at] = 2 * job.currents[at] - job.currents[at - sources];
}

std::vector<std::string> Pieces(const std::string& text, char separator) {
  std::istringstream stream(text);
  std::vector<std::string> pieces;
  for (std::string piece; std::getline(stream, piece, separator);) pieces.push_back(piece);
  return pieces;
}

void Command(std::string command) { ngSpice_Command(command.data()); }

std::vector<std::string> Analyses() {
  const spu::protocol::Request& request = job.request;
  std::ostringstream numbers;
  numbers.precision(17);
  if (request.analysis == Analysis::kTransient) {
    const double stop = request.step_s * static_cast<double>(request.steps + kQuietSteps + 2);
    numbers << request.step_s << ' ' << stop << " 0 " << request.step_s;
    return {"tran " + numbers.str() + (request.finds_operating_point != 0 ? "" : " uic")};
  }
  if (request.analysis == Analysis::kBias) return {"op"};
  if (request.analysis == Analysis::kDevices) {
    // ngspice 39 gives a wrong noise after an AC analysis, so the noise comes first.
    numbers << " 1 " << request.first_hz << ' ' << request.first_hz;
    return {"noise v(out) vinput dec 1 1 10 1", "op", "ac lin" + numbers.str()};
  }
  numbers << " dec " << request.per_decade << ' ' << request.first_hz << ' ' << request.last_hz;
  if (request.analysis == Analysis::kAc) return {"ac" + numbers.str()};
  std::vector<std::string> analyses;
  for (const std::string& net : job.nets)
    analyses.push_back("noise v(" + net + ") vinput" + numbers.str());
  return analyses;
}

void Serve() {
  job = {};
  const spu::protocol::Request& request = job.request;
  Receive(&job.request, sizeof job.request);
  if (request.version != spu::protocol::kVersion) {
    std::fputs("this worker belongs to another version of spukit\n", stderr);
    _exit(1);
  }
  std::vector<std::string> lines = Pieces(ReceiveText(request.deck_bytes), '\n');
  job.nets = Pieces(ReceiveText(request.nets_bytes), ' ');
  ReceiveCurrents();
  std::vector<char*> deck(lines.size() + 1);
  std::transform(lines.begin(), lines.end(), deck.begin(),
                 [](std::string& line) { return line.data(); });
  ngSpice_Circ(deck.data());

  for (const std::string& analysis : Analyses()) {
    job.in_ac = analysis.starts_with("ac");
    if (!job.failed) Command(analysis);
  }
  const bool transient = request.analysis == Analysis::kTransient;
  if (transient ? job.values.size() != request.steps / request.stride * job.nets.size()
                : job.values.empty()) {
    job.Fail("the analysis stopped before its last point");
  }
  Answer();
  if (job.failed) _exit(1);
  Command("destroy all");
  Command("remcirc");
}

}  // namespace

int main() {
  // A hung ngspice reads no channel, so it needs its own way to end once the library has gone.
  static const pid_t parent = getppid();
  std::signal(SIGALRM, [](int) {
    if (getppid() != parent) _exit(1);
    alarm(2);
  });
  alarm(2);
  int id = 0;
  ngSpice_Init(OnText, nullptr, OnExit, OnPoint, OnVectors, nullptr, nullptr);
  ngSpice_Init_Sync(nullptr, OnCurrent, OnStep, &id, nullptr);
  for (;;) Serve();
}
