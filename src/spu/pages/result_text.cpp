#include "spu/pages/result_text.h"

#include "fitting/core/findings.h"
#include "spu/base/text.h"
#include "spu/pages/bend_sections.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/flaw_tables.h"
#include "spu/pages/resonator_tables.h"
#include "spu/report/wrapped.h"

namespace spu {
namespace {

std::string Item(const std::string& text) {
  return "  " + Wrapped(Printable(text, 2000), 4) + "\n";
}

std::vector<TextTable> TablesOfBoard(const Device& board, bool everything) {
  std::vector<TextTable> tables = {CellTable(board), BankTable(board), CouplerTable(board)};
  for (const TextTable& table : everything ? FlawTables(board) : std::vector<TextTable>())
    tables.push_back(table);
  tables.push_back(ExtrasTable(board));
  return tables;
}

std::vector<TextTable> TablesOfCircuit(const Device& circuit, bool everything) {
  TextTable products = CombinationTable(circuit);
  if (everything) {
    // Small signals tell nothing of the noise in a circuit with several wells.
    const TextTable wells = WellTable(circuit);
    return {FittedPartTable(circuit), products, OtherPartTable(circuit),
            wells.rows.empty() ? NoiseTable(circuit, NoiseBudgetOf(circuit)) : wells};
  }
  // A product with other powers than 1 is no time constant or ratio that anybody looks for.
  constexpr size_t kMostProducts = 6;
  std::erase_if(products.rows,
                [](const auto& row) { return row[0].find('^') != std::string::npos; });
  products.rows.resize(std::min(products.rows.size(), kMostProducts));
  return {FittedPartTable(circuit, false), products};
}

}  // namespace

std::string TextOf(const Diagnosis& diagnosis) {
  std::string text = Wrapped(DiagnosisVerdict(diagnosis)) + "\n";
  for (const std::vector<std::string>& row : FaultTable(diagnosis, diagnosis.faults).rows) {
    if (!diagnosis.explained) break;
    text += fmt::format("\n{}: {}\n{}{}", Printable(row[0], 200), row[1],
                        Item("Evidence: " + row[2] + "."), Item(row[3]));
  }
  if (!diagnosis.notes.empty()) text += "\nNotes:\n";
  for (const Fault& note : diagnosis.notes)
    text += Item(note.kind != "unexplained"
                     ? note.kind + ": " + note.evidence
                     : fmt::format("unexplained{}{}: {}. {}", note.part.empty() ? "" : " at ",
                                   note.part, note.evidence, note.check));
  if (!diagnosis.untested.empty()) text += "\nNot fully tested:\n";
  for (const std::vector<std::string>& row : UntestedTable(diagnosis.untested).rows)
    text += Item(row[0] + ": " + row[1]);
  if (!diagnosis.bench.empty()) text += "\nThe bench:\n" + TextOf(diagnosis.bench);
  return text;
}

std::string TextOf(const std::vector<Finding>& findings) {
  std::string text;
  std::vector<std::string> untried;
  for (const std::vector<std::string>& row : FindingTable(findings).rows) {
    if (row[0] == finding::kUntried) {
      untried.push_back(row[1]);
    } else {
      text += Item(row[0] + (row[1].empty() ? "" : " at " + row[1]) + ": " + row[2]);
    }
  }
  if (untried.empty()) return text;
  return text + Item(fmt::format("{}: some codes of {}; --json and --report list them",
                                 finding::kUntried, Listed(untried, 40)));
}

std::string TextOf(const FitRecord& record) {
  return Wrapped(FitVerdict(record)) + "\n" + TextOf(record.findings);
}

std::string TextOf(const std::vector<ExplainedValue>& values) {
  std::string text;
  for (const std::string& sentence : AdviceOn(values)) text += Wrapped(sentence, 2) + "\n";
  return text;
}

std::string AdviceText(const Device& fitted) {
  const std::string advice = TextOf(MainValues(fitted));
  return fitted.circuit
             ? advice
             : advice + Wrapped("Anchor: " + Printable(fitted.fit.value().anchor, 600) + ".", 2) +
                   "\n";
}

std::vector<TextTable> TablesOf(const Device& device, bool everything) {
  std::vector<TextTable> tables =
      device.circuit ? TablesOfCircuit(device, everything) : TablesOfBoard(device, everything);
  if (device.fit && !device.fit->locked)
    tables.push_back(LineTable(device.fit->lines, kLinesShown));
  std::erase_if(tables, [](const TextTable& one) { return one.rows.empty(); });
  return tables;
}

std::string TextOf(const Device& device, bool everything) {
  std::vector<std::string> texts;
  if (device.fit) texts.push_back(TextOf(*device.fit));
  for (const TextTable& table : TablesOf(device, everything)) texts.push_back(table.Plain());
  if (device.fit) texts.push_back(AdviceText(device));
  return Join(texts, "\n");
}

std::string TextOf(const ResonatorFit& fit) {
  std::string text = ResonatorVerdict(fit) + "\n" + TextOf(fit.findings);
  for (const TextTable& table : ResonatorTables(fit)) text += "\n" + table.Plain();
  if (!fit.lines.empty())
    text += "\n" + LineTable(fit.lines, kLinesShown, fit.calibrated ? fit.unit : "").Plain();
  const std::string advice = TextOf(MainValues(fit));
  return advice.empty() ? text : text + "\n" + advice;
}

}  // namespace spu
