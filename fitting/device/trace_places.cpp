#include "fitting/device/trace_places.h"

#include <memory>

#include "fitting/data/traces/decay_data.h"
#include "fitting/data/traces/response_data.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/flaws.h"
#include "spu/documents/netlist_files.h"

namespace spu {
namespace {

using Quantity = FrequencySweep::Quantity;

/// The device's channels that the options name, or else all.
std::vector<int> Placed(const RecordingOptions& taken, const Device& device) {
  std::vector<std::string> names(device.ChannelCount());
  for (int i = 0; i < device.ChannelCount(); ++i) names[i] = Lower(device.ChannelName(i));
  std::vector<int> channels;
  for (const std::string& name : taken.at) {
    const int channel = PositionOf(names, Lower(name));
    if (channel < 0) Refuse("--at {}: expected one of {}", Printable(name), Listed(names));
    if (PositionOf(channels, channel) >= 0) Refuse("--at {} is given twice", Printable(name));
    channels.push_back(channel);
  }
  return taken.at.empty() ? Indices(device.ChannelCount()) : channels;
}

/// The channels that are named after the probes, as a simulator's are, if every probe has one.
std::vector<int> ChannelsByName(const Recording& recording, const Circuit& circuit,
                                const std::vector<int>& probes) {
  const auto plain = [](const std::string& node) {
    return Lower(node.starts_with('/') ? node.substr(1) : node);
  };
  std::vector<int> channels;
  for (const int index : probes) {
    const Probe& probe = circuit.probes[index];
    const auto found = std::find_if(
        recording.channels.begin(), recording.channels.end(), [&](const Channel& channel) {
          // A bare number is more likely a scope's channel than a node.
          if (std::count(channel.name.begin(), channel.name.end(), ',') > 1 ||
              channel.name.find_first_not_of("0123456789") == std::string::npos)
            return false;
          const Probe named = ProbeNamed(channel.name);
          return plain(named.node) == plain(probe.node) &&
                 plain(named.against) == plain(probe.against);
        });
    if (found == recording.channels.end()) return {};
    channels.push_back(static_cast<int>(found - recording.channels.begin()));
  }
  return channels;
}

/// "2 probes", with the flag that would mend a wrong count.
std::string ChannelsExpected(const Device& device, size_t count, const RecordingOptions& taken) {
  if (!taken.at.empty()) return fmt::format("--at names {}", count);
  return device.circuit ? "the circuit has " + Count(static_cast<int64_t>(count), "probe")
                        : "the board has " + Count(static_cast<int64_t>(count), "cell") +
                              " and --at names none";
}

/// On a board, the condition has the cells that are joined to those that the recording shows.
TracePlace PlaceOf(const Measurement& measurement, const Device& device, bool with_stray_links,
                   int number) {
  const std::vector<int> shown = Placed(measurement.taken, device);
  TracePlace place{{0, measurement.taken.setting, Indices(device.ChannelCount())},
                   {},
                   Printable(measurement.recording.path.filename().string()),
                   {},
                   number};
  Condition& condition = place.condition;
  if (!device.circuit && condition.setting.configuration.empty())
    condition.setting = Setting::Uncoupled(device, 0);
  condition.setting.ValidateFor(device);
  if (!device.circuit) {
    // The noise is no part of a trace, but a fit takes only cells that are driven as measured.
    condition.setting.noise.assign(device.CellCount(), 1);
    condition.channels.clear();
    for (const std::vector<int>& cells :
         CoupledGroups(with_stray_links ? device : WithoutStrayLinks(device), condition.setting)) {
      if (std::find_first_of(cells.begin(), cells.end(), shown.begin(), shown.end()) != cells.end())
        condition.channels.insert(condition.channels.end(), cells.begin(), cells.end());
    }
    std::sort(condition.channels.begin(), condition.channels.end());
  }
  for (const int channel : shown) {
    place.positions.push_back(PositionOf(condition.channels, channel));
    place.names.push_back(device.ChannelName(channel));
  }
  return place;
}

/// The name of the drive that is meant. Throws InputError if `drive` is none of the device's, or is
/// empty where there are several.
std::string ResolvedDrive(const Device& device, const TracePlace& place, const std::string& drive) {
  std::vector<std::string> all, likely;
  if (device.circuit) {
    for (const Element& element : ModelOf(device, place.condition.setting).network.elements) {
      if (element.IsSource() && element.controls.empty()) all.push_back(element.name);
    }
    for (const NoisySource& source : device.circuit->sources) likely.push_back(source.name);
  } else {
    for (const int cell : place.condition.channels) all.push_back(CellName(cell));
    likely = place.names;
  }
  if (drive.empty() && (likely.size() == 1 || all.size() == 1))
    return likely.size() == 1 ? likely[0] : all[0];
  for (const std::string& name : all) {
    if (Lower(name) == Lower(drive)) return name;
  }
  if (all.empty()) Refuse("the netlist has no V or I source at which the drive could enter");
  Refuse("--drive must say where the drive enters: at one of {}", Listed(all));
}

std::unique_ptr<const TraceData> OfSweep(const Measurement& measurement, const Device& device,
                                         const std::optional<Band>& band, const FitOptions& options,
                                         int number) {
  const FrequencySweep& sweep = measurement.recording.sweep.value();
  const RecordingOptions& taken = measurement.taken;
  TracePlace place = PlaceOf(measurement, device, true, number);
  std::vector<int> traces =
      taken.channels.empty() ? Indices(static_cast<int>(sweep.traces.size())) : taken.channels;
  ResponseWiring wiring{sweep.traces[traces[0]].quantity, taken.drive, sweep.reference_ohm};
  if (wiring.quantity == Quantity::kScattering) {
    // A table of S11 alone may be of a circuit whose other ports were terminated all the same.
    if (sweep.traces.size() < sweep.reference_ohm.size() * sweep.reference_ohm.size())
      wiring.reference_ohm.resize(std::max(place.positions.size(), sweep.reference_ohm.size()),
                                  sweep.reference_ohm[0]);
    if (wiring.reference_ohm.size() != place.positions.size())
      Refuse("has {}, but {}; give a --probe or an --at for each port",
             Count(std::ssize(sweep.reference_ohm), "port"),
             ChannelsExpected(device, place.positions.size(), taken));
    place.names.clear();
  } else {
    traces = ChannelsFor(measurement, device);
  }
  for (int i = 0; i < std::ssize(traces); ++i) {
    const FrequencySweep::Trace& trace = sweep.traces[traces[i]];
    if (trace.quantity != wiring.quantity || trace.has_phase != sweep.traces[traces[0]].has_phase)
      Refuse("'{}' is not of the kind of the other traces; choose some with --channel",
             Printable(trace.name));
    const bool scattering = wiring.quantity == Quantity::kScattering;
    wiring.paths.push_back({scattering ? trace.to : i, scattering ? trace.from
                                                       : wiring.quantity == Quantity::kImpedance
                                                           ? i
                                                           : 0});
    if (scattering) place.names.push_back(trace.name);
  }
  if (wiring.quantity == Quantity::kTransfer) {
    wiring.drive = ResolvedDrive(device, place, wiring.drive);
  } else if (!wiring.drive.empty()) {
    Refuse("--drive is for a transfer; this sweep is driven at its ports");
  }
  return ResponseDataOf(std::move(place),
                        ResponseOfSweep(sweep, traces).Within(band, options.excluded),
                        std::move(wiring));
}

std::unique_ptr<const TraceData> OfWaveform(const Measurement& measurement, const Device& device,
                                            const std::optional<Band>& band,
                                            const FitOptions& options, int number) {
  std::vector<int> channels = ChannelsFor(measurement, device);
  const Recording::Waveform waveform = measurement.recording.waveform();
  const std::optional<int> input = measurement.taken.input;
  TracePlace place = PlaceOf(measurement, device, input.has_value(), number);
  if (!input) {
    if (measurement.taken.band) Refuse("a ring-down is fitted in time, so it takes no band");
    return DecayDataOf(std::move(place), FindFreeDecay(waveform, channels));
  }
  ResponseWiring wiring{Quantity::kTransfer, ResolvedDrive(device, place, measurement.taken.drive)};
  // A board is driven by a current, and a voltage tells only its shape.
  wiring.gain_known = device.circuit || measurement.recording.channels[*input].unit == "A";
  for (int i = 0; i < std::ssize(channels); ++i) wiring.paths.push_back({i, 0});
  channels.insert(channels.begin(), *input);
  return ResponseDataOf(
      std::move(place),
      ResponseToDrive(measurement.Samples(waveform, channels), waveform.sample_rate_hz)
          .Within(band, options.excluded),
      std::move(wiring));
}

}  // namespace

std::vector<int> ChannelsFor(const Measurement& measurement, const Device& device) {
  const Recording& recording = measurement.recording;
  const RecordingOptions& taken = measurement.taken;
  const std::vector<int> shown = Placed(taken, device);
  std::vector<int> channels = taken.channels;
  if (channels.empty() && device.circuit)
    channels = ChannelsByName(recording, *device.circuit, shown);
  if (channels.empty()) {
    channels = Indices(static_cast<int>(recording.channels.size()));
    std::erase(channels, taken.input.value_or(-1));
  }
  std::vector<std::string> names;
  for (const int channel : channels) {
    const Channel& one = recording.channels[channel];
    if (one.unit.starts_with('A'))
      Refuse("the channel '{}' is a current, and a probe reads volts", Printable(one.name));
    names.push_back(one.name);
  }
  if (channels.size() != shown.size()) {
    Refuse("has {} ({}), but {}; give {} for each channel, or choose some with --channel",
           Count(std::ssize(channels), "channel"), Listed(names, 120),
           ChannelsExpected(device, shown.size(), taken), device.circuit ? "a --probe" : "an --at");
  }
  return channels;
}

std::pair<std::string, std::vector<int>> DrivenPlace(const Measurement& measurement,
                                                     const Device& circuit) {
  return {ResolvedDrive(circuit, PlaceOf(measurement, circuit, true, 0), measurement.taken.drive),
          Placed(measurement.taken, circuit)};
}

std::unique_ptr<const TraceData> TraceDataOf(const Measurement& measurement, const Device& device,
                                             const FitOptions& options, int number) {
  return measurement.InFile([&]() -> std::unique_ptr<const TraceData> {
    const bool swept = measurement.recording.sweep.has_value();
    if (measurement.Stated() <= ResponseKind::kNoise && !swept) return nullptr;
    if (options.spice_model) Refuse("with --model spice only noise is fitted");
    const std::optional<Band> band = measurement.taken.band ? measurement.taken.band : options.band;
    return (swept ? OfSweep : OfWaveform)(measurement, device, band, options, number);
  });
}

}  // namespace spu
