#include "spu/board/part_models.h"

#include <mutex>

#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/netlist/expand.h"

namespace spu {
namespace {

void CheckRole(const PartModel& model, const Subcircuit& subcircuit) {
  const bool transformer = model.role == PartModel::Role::kTransformer;
  if (subcircuit.pins.size() != (transformer ? 3 : 2)) {
    Refuse("it has {} pins, expected {}", subcircuit.pins.size(),
           transformer ? "3: primary, positive and negative half" : "2");
  }
  std::vector<std::string> needed;
  if (model.role == PartModel::Role::kSwitch) needed.emplace_back("closed");
  if (!model.value_parameter.empty()) needed.push_back(model.value_parameter);
  for (const auto& parameter : model.parameters) needed.push_back(parameter.first);
  for (const std::string& name : needed) {
    if (FindAssignment(subcircuit.defaults, Lower(name)) == nullptr)
      Refuse("its .subckt line has no parameter '{}'", Printable(name));
  }
}

/// Expands the subcircuit once, so that a formula without a value shows now.
std::shared_ptr<const Netlist> Read(NetlistText text, const PartModel& model) {
  if (text.text.size() > limits::kNetlistBytes)
    Refuse("its text is over the limit of {} bytes", limits::kNetlistBytes);
  if (model.subcircuit.empty()) Refuse("it names no subcircuit");
  auto netlist = std::make_shared<const Netlist>(std::move(text), model.subcircuit);
  CheckRole(model, netlist->Root());
  Network trial;
  std::vector<Terminal> pins(netlist->Root().pins.size());
  for (Terminal& pin : pins) pin = trial.AddNode();
  Overrides given;
  for (const auto& parameter : model.parameters) given[Lower(parameter.first)] = parameter.second;
  AddInstance(*netlist, model.subcircuit, pins, given, trial);
  return netlist;
}

std::string Named(const PartModel& model) {
  return fmt::format("the model '{}'", Printable(model.subcircuit));
}

}  // namespace

std::shared_ptr<const Netlist> NetlistOf(const PartModel& model) {
  // A fit asks for a board's three models thousands of times.
  constexpr size_t kKept = 8;
  static std::mutex mutex;
  static std::deque<std::shared_ptr<const Netlist>> kept;
  return At(Named(model), [&] {
    const std::lock_guard lock(mutex);
    for (const std::shared_ptr<const Netlist>& netlist : kept) {
      if (Lower(netlist->Root().name) != Lower(model.subcircuit) ||
          netlist->Text().text != model.text)
        continue;
      CheckRole(model, netlist->Root());
      return netlist;
    }
    kept.push_front(Read({"its text", model.text, {}}, model));
    if (kept.size() > kKept) kept.pop_back();
    return kept.front();
  });
}

void LoadModelText(const Path& path, PartModel& model) {
  const NetlistText text = ReadNetlistText(path, false);
  model.text = At(Named(model), [&] { return Read(text, model); })->UsedText();
}

}  // namespace spu
