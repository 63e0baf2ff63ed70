#include "spu/board/setting.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/base/connected_sets.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/board/range.h"

namespace spu {
namespace {

void ValidateForCircuit(const Setting& setting, const Circuit& circuit) {
  if (setting.CellCount() > 0)
    Refuse(
        "configuration: is for a board of cells; a circuit's setting has 'controls' and 'noise'");
  if (!setting.noise.empty() && setting.noise.size() != circuit.sources.size()) {
    Refuse("noise: found {}, expected {}, one for each source",
           Count(std::ssize(setting.noise), "level"), circuit.sources.size());
  }
  for (size_t i = 0; i < setting.noise.size(); ++i) {
    if (setting.noise[i] != 1 && !circuit.sources[i].adjustable)
      Refuse("noise[{}]: found {:g}, but {} is not adjustable", i, setting.noise[i],
             circuit.sources[i].name);
  }
  for (const auto& entry : setting.controls) {
    const int index = FindControl(circuit, entry.first);
    if (index < 0) Refuse("controls: the circuit has no control '{}'", Printable(entry.first));
    const CircuitControl* control = &circuit.controls[index];
    if (PositionOf(control->values, entry.second) < 0) {
      Refuse("controls.{}: found {:g}, expected one of {}", control->name, entry.second,
             Printable(fmt::to_string(fmt::join(control->values, ", ")), 120));
    }
  }
}

void ValidateChannels(const Plan& plan, size_t capture, int count) {
  const std::vector<int>& channels = plan.captures[capture].channels;
  for (int i = 0; i < std::ssize(channels); ++i) {
    Range{0, count - 1.0}.Check(channels[i], fmt::format("captures[{}].channels[{}]", capture, i));
    if (PositionOf(channels, channels[i]) != i)
      Refuse("captures[{}].channels: {} is listed twice", capture, channels[i]);
  }
}

}  // namespace

Setting Setting::Uncoupled(const Device& device, int bank) {
  const int cells = device.CellCount();
  Setting setting{std::vector(cells, std::vector(cells, 0)), std::vector(cells, 1.0)};
  for (int i = 0; i < cells; ++i) {
    const int last = static_cast<int>(device.cells[i].capacitance_f.size()) - 1;
    setting.configuration[i][i] = std::min(bank, last);
  }
  return setting;
}

void Setting::Validate() const {
  const int cells = CellCount();
  if (cells > limits::kCells) {
    Refuse("configuration: found {} rows, expected 1 to {}", cells, limits::kCells);
  }
  if (cells > 0 && !controls.empty()) Refuse("controls: a board's setting has none");
  for (int i = 0; i < cells; ++i) {
    if (std::ssize(configuration[i]) != cells) {
      Refuse("configuration[{}]: found {} entries, expected {}, as the matrix is square", i,
             configuration[i].size(), cells);
    }
    if (Bank(i) < 0) Refuse("configuration[{0}][{0}]: bank {1} is negative", i, Bank(i));
    for (int j = 0; j < i; ++j) {
      const int polarity = configuration[j][i];
      if (polarity < -1 || polarity > 1) {
        Refuse("configuration[{}][{}]: found {}, expected -1, 0 or 1", j, i, polarity);
      }
      if (polarity != configuration[i][j]) {
        Refuse("configuration: not symmetric: [{0}][{1}] is {2}, but [{1}][{0}] is {3}", j, i,
               polarity, configuration[i][j]);
      }
    }
  }
  if (cells > 0 && std::ssize(noise) != cells) {
    Refuse("noise: found {}, expected {}, one for each cell", Count(std::ssize(noise), "level"),
           cells);
  }
  for (size_t i = 0; i < noise.size(); ++i)
    Range{0, 1}.Check(noise[i], fmt::format("noise[{}]", i));
}

void Setting::ValidateFor(const Device& device) const {
  Validate();
  if (device.circuit) return ValidateForCircuit(*this, *device.circuit);
  if (CellCount() == 0) Refuse("'configuration' is missing, which a board's setting needs");
  if (CellCount() != device.CellCount()) {
    Refuse("configuration: it is for {}, but the device has {}", Count(CellCount(), "cell"),
           device.CellCount());
  }
  Setting unclaimed = *this;
  for (const Coupler& coupler : device.couplers) unclaimed.Couple(coupler.a, coupler.b, 0);
  for (int i = 0; i < CellCount(); ++i) {
    const auto banks = std::ssize(device.cells[i].capacitance_f);
    if (Bank(i) >= banks) {
      Refuse("configuration[{0}][{0}]: found bank {1}, but cell {0} has banks 0 to {2}", i, Bank(i),
             banks - 1);
    }
    for (int j = 0; j < i; ++j) {
      if (unclaimed.configuration[j][i] != 0) {
        Refuse("configuration[{0}][{1}]: the device has no coupler between cells {0} and {1}", j,
               i);
      }
    }
  }
}

std::vector<std::vector<int>> CoupledGroups(const Device& device, const Setting& setting) {
  std::vector<std::pair<int, int>> links;
  for (const Coupler& coupler : device.couplers) {
    if (setting.Polarity(coupler) != 0) links.emplace_back(coupler.a, coupler.b);
  }
  for (const CoilCoupling& pair : device.coil_couplings) {
    if (pair.k != 0) links.emplace_back(pair.a, pair.b);
  }
  const bool one_supply = device.noise_source && device.noise_source->supply_share != 0;
  for (int cell = 1; one_supply && cell < device.CellCount(); ++cell) links.emplace_back(0, cell);
  return ConnectedSets(device.CellCount(), links);
}

int ColumnOf(const std::vector<int>& channels, int channel) {
  return channels.empty() ? channel : PositionOf(channels, channel);
}

std::vector<int> ThoseRead(const std::vector<int>& channels, std::vector<int> wanted) {
  std::erase_if(wanted, [&](int channel) { return ColumnOf(channels, channel) < 0; });
  return wanted;
}

std::vector<int> ThoseUnread(const std::vector<int>& channels, std::vector<int> wanted) {
  std::erase_if(wanted, [&](int channel) { return ColumnOf(channels, channel) >= 0; });
  return wanted;
}

std::vector<Setting> Plan::Settings() const {
  std::vector<Setting> settings;
  settings.reserve(captures.size());
  for (const PlannedCapture& capture : captures) settings.push_back(capture.setting);
  return settings;
}

int64_t Plan::TotalSamples() const {
  int64_t total = 0;
  for (const PlannedCapture& capture : captures) total += capture.samples;
  return total;
}

void Plan::Validate() const {
  if (captures.empty() || captures.size() > limits::kCaptures) {
    Refuse("captures: found {}, expected 1 to {}", captures.size(), limits::kCaptures);
  }
  for (size_t i = 0; i < captures.size(); ++i) {
    At(fmt::format("captures[{}].setting", i), [&] { captures[i].setting.Validate(); });
    Range{1, static_cast<double>(limits::kSamples)}.Check(static_cast<double>(captures[i].samples),
                                                          fmt::format("captures[{}].samples", i));
    const int cells = captures[i].setting.CellCount();
    ValidateChannels(*this, i, cells > 0 ? cells : limits::kProbes);
  }
}

void Plan::ValidateFor(const Device& device) const {
  Validate();
  for (size_t i = 0; i < captures.size(); ++i) {
    At(fmt::format("captures[{}].setting", i), [&] { captures[i].setting.ValidateFor(device); });
    ValidateChannels(*this, i, device.ChannelCount());
  }
}

}  // namespace spu
