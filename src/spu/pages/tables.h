#pragma once

#include "fitting/analysis/loading.h"
#include "fitting/diagnosis/diagnosis.h"
#include "spu/report/page.h"
#include "spu/tables/csv_writer.h"

/// Results as tables, for the terminal and for pages alike.
namespace spu {

/// "6.512 ± 0.021 nF".
std::string Shown(const Estimate& estimate, const std::string& unit);

/// Effective L and R, κ0 and each bank, with sigmas where the device has a fit, and then how far
/// each is from `nominal`.
TextTable CellTable(const Device& device, const Device* nominal = nullptr);
TextTable BankTable(const Device& device, const Device* nominal = nullptr);
TextTable CouplerTable(const Device& device, const Device* nominal = nullptr);
/// Fitted L, R, κ0 and largest C against another device's, which is called `other_name`: as they
/// are, and with the anchor's error taken out.
TextTable AgainstTable(const Device& fitted, const Device& other, const std::string& other_name);
/// The fitted parameters that belong to no one cell, channel or coupler.
TextTable ExtrasTable(const Device& device);
TextTable FindingTable(const std::vector<Finding>& findings);
TextTable FaultTable(const Diagnosis& diagnosis, const std::vector<Fault>& faults);
/// Parts with the same reason share a row.
TextTable UntestedTable(const std::vector<Untested>& untested);
TextTable LoadingTable(const LoadingLaw& law);
/// Every value of a device, and its fit's derived ones: name, value, sigma, unit, status.
CsvTable ParameterCsv(const Device& device);

std::string FitVerdict(const FitRecord& record);
std::string DiagnosisVerdict(const Diagnosis& diagnosis);

}  // namespace spu
