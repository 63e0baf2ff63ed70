#include "spu/circuit/nodal.h"

#include <klu.h>

#include <algorithm>

#include <map>
#include <set>
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

using ElementKind = Element::Kind;

/// The pivots that suit one frequency are used again within this factor of it.
constexpr double kSamePivotsWithin = 4;

bool SamePivots(double a, double b) {
  return a < kSamePivotsWithin * b && b < kSamePivotsWithin * a;
}

/// The middle of the longest run of the first frequencies that one set of pivots can serve.
double MiddleOfRun(std::span<const double> hz) {
  double low = hz[0], high = hz[0];
  for (const double next : hz) {
    if (!SamePivots(std::sqrt(std::min(low, next)), std::sqrt(std::max(high, next)))) break;
    low = std::min(low, next);
    high = std::max(high, next);
  }
  return std::sqrt(low * high);
}

double* Pairs(Complex* values) { return reinterpret_cast<double*>(values); }

}  // namespace

/// The matrix by columns, and its factors by KLU, the sparse solver of circuit simulators.
struct NodalEquations::Sparse {
  std::vector<int> starts, rows;
  Vector conductances, storages;
  ComplexVector values;
  /// What the terms with a transfer add: to which value, and how many times their Shape.
  struct Shaped {
    const Term* term;
    Index value;
    double size;
  };
  std::vector<Shaped> shaped;
  klu_common common{};
  klu_symbolic* ordering = nullptr;
  klu_numeric* factors = nullptr;
  double pivoted_at = 0;
  /// The eliminations of FactorLanes so far, by the frequencies that their pivots suit.
  std::map<double, std::shared_ptr<LaneLu>> lanes;
  ComplexMatrix lane_values;

  Sparse() = default;
  Sparse(const Sparse&) = delete;
  Sparse& operator=(const Sparse&) = delete;
  ~Sparse() {
    klu_z_free_numeric(&factors, &common);
    klu_free_symbolic(&ordering, &common);
  }
};

NodalEquations::NodalEquations(const Network& network)
    : network_(network), size_(network.nodes), sparse_(std::make_unique<Sparse>()) {
  if (!network.IsPlain()) Fail("a network must be linearized before it is solved");
  for (const Element& element : network.elements) {
    const bool has_branch =
        element.kind == ElementKind::kInductor || element.kind == ElementKind::kVoltage;
    branches_.push_back(has_branch ? static_cast<int>(size_++) : -1);
  }
  for (int index = 0; index < std::ssize(network.elements); ++index) AddTerms(index);
  for (const Mutual& mutual : network.mutuals) {
    const Incidence first{{branches_[mutual.first]}}, second{{branches_[mutual.second]}};
    const Dual henries = -network.MutualInductance(mutual);
    terms_.push_back({first, second, henries, true, mutual.second});
    terms_.push_back({second, first, henries, true, mutual.first});
  }

  // Each term's entries of the matrix, by their columns and then their rows.
  struct Entry {
    int column, row;
    const Term* term;
    double size;
  };
  std::vector<Entry> entries;
  entries.reserve(4 * terms_.size());
  for (const Term& term : terms_) {
    for (const Terminal row :
         {term.row.plus, Terminal{term.row.minus.node, -term.row.minus.sign}}) {
      for (const Terminal column :
           {term.column.plus, Terminal{term.column.minus.node, -term.column.minus.sign}}) {
        if (row.node >= 0 && column.node >= 0)
          entries.push_back(
              {column.node, row.node, &term, row.sign * column.sign * term.weight.value});
      }
    }
  }
  std::ranges::stable_sort(entries, {},
                           [](const Entry& one) { return std::pair(one.column, one.row); });
  Sparse& sparse = *sparse_;
  sparse.starts.assign(size_ + 1, 0);
  sparse.conductances.setZero(std::ssize(entries));
  sparse.storages.setZero(std::ssize(entries));
  for (const Entry& entry : entries) {
    if (sparse.starts[entry.column + 1] == 0 || sparse.rows.back() != entry.row) {
      sparse.rows.push_back(entry.row);
      ++sparse.starts[entry.column + 1];
    }
    const Index value = std::ssize(sparse.rows) - 1;
    if (entry.term->transfer == nullptr) {
      (entry.term->stores ? sparse.storages : sparse.conductances)[value] += entry.size;
    } else if (entry.size != 0) {
      sparse.shaped.push_back({entry.term, value, entry.size});
    }
  }
  sparse.conductances.conservativeResize(std::ssize(sparse.rows));
  sparse.storages.conservativeResize(std::ssize(sparse.rows));
  sparse.values.resize(std::ssize(sparse.rows));
  std::partial_sum(sparse.starts.begin(), sparse.starts.end(), sparse.starts.begin());
  klu_defaults(&sparse.common);
  sparse.common.tol = 0.1;  // KLU's usual 0.001 trades digits for sparsity.
  sparse.ordering = klu_analyze(static_cast<int>(size_), sparse.starts.data(), sparse.rows.data(),
                                &sparse.common);
  if (sparse.ordering == nullptr) Refuse("the circuit has no equations to solve");
}

NodalEquations::~NodalEquations() = default;

void NodalEquations::AddTerms(int index) {
  const Element& element = network_.elements[index];
  const Incidence across{element.from, element.to}, own{{branches_[index]}};
  if (element.kind == ElementKind::kResistor)
    terms_.push_back({across, across, 1 / element.value, false, index});
  if (element.kind == ElementKind::kCapacitor) {
    const Incidence held = element.controls.empty() ? across : Followed(element.controls[0]);
    return terms_.push_back({across, held, element.value, true, index});
  }
  if (branches_[index] >= 0) {
    terms_.push_back({across, own, 1, false, index});
    terms_.push_back({own, across, 1, false, index});
  }
  if (element.kind == ElementKind::kInductor)
    terms_.push_back({own, own, -element.value, true, index});
  for (const Control& control : element.controls) {
    const bool volts = element.kind == ElementKind::kVoltage;
    const Term term{
        volts ? own : across, Followed(control), volts ? -control.gain : control.gain, false, index,
        control.transfer};
    terms_.push_back(term);
    // The derivative of a transfer by a parameter is a term of its own, whose weight is 0.
    for (const ParameterKey key :
         control.transfer != nullptr ? KeysIn(*control.transfer) : std::set<ParameterKey>())
      terms_.push_back(
          {term.row, term.column, Dual(0, key, term.weight.value), false, index,
           std::make_shared<const Expression>(DerivativeByParameter(*control.transfer, key))});
  }
}

Incidence NodalEquations::Followed(const Control& control) const {
  return control.through >= 0 ? Incidence{{branches_[control.through]}}
                              : Incidence{control.plus, control.minus};
}

Incidence NodalEquations::DriveOf(int element) const {
  const Element& source = network_.elements[element];
  return source.kind == ElementKind::kVoltage ? Incidence{{branches_[element]}}
                                              : Incidence{source.to, source.from};
}

Incidence NodalEquations::Drive(const Source& source) const {
  return source.series >= 0 ? Incidence{{branches_[source.series]}}
                            : Incidence{source.to, source.from};
}

ComplexMatrix NodalEquations::ConstantDrives(const Matrix& levels) const {
  ComplexMatrix drives = ComplexMatrix::Zero(size_, levels.cols());
  for (int index = 0; index < levels.rows(); ++index) {
    const Element& element = network_.elements[index];
    if (!element.IsSource()) continue;
    const Incidence place = DriveOf(index);
    for (Index j = 0; j < levels.cols(); ++j) place.AddTo(drives.col(j), levels(index, j));
  }
  return drives;
}

void NodalEquations::Load(Complex s, Eigen::Ref<ComplexVector> entries) const {
  entries = sparse_->conductances + s * sparse_->storages;
  for (const Sparse::Shaped& one : sparse_->shaped)
    entries[one.value] += one.size * one.term->Shape(s);
}

void NodalEquations::Factor(Complex s) {
  Sparse& sparse = *sparse_;
  if (sparse.factors == nullptr || !SamePivots(std::sqrt(std::norm(s)), sparse.pivoted_at))
    return Pivot(s);
  Load(s, sparse.values);
  if (klu_z_refactor(sparse.starts.data(), sparse.rows.data(), Pairs(sparse.values.data()),
                     sparse.ordering, sparse.factors, &sparse.common) == 0)
    Pivot(s);
}

NodalEquations::Factored NodalEquations::FactorLanes(std::span<const double> hz) {
  Sparse& sparse = *sparse_;
  // Of the pivots that suit the first frequency, the highest serve a rising sweep for longest.
  auto chosen = sparse.lanes.lower_bound(kSamePivotsWithin * hz[0]);
  const bool pivots_anew = chosen == sparse.lanes.begin() || !SamePivots(hz[0], (--chosen)->first);
  if (pivots_anew) {
    const double middle = MiddleOfRun(hz);
    Pivot({0, kTwoPi * middle});
    PivotedPattern pattern{sparse.starts,
                           sparse.rows,
                           {sparse.factors->Pnum, sparse.factors->Pnum + size_},
                           {sparse.ordering->Q, sparse.ordering->Q + size_}};
    const auto same = std::ranges::find_if(
        sparse.lanes, [&](const auto& one) { return one.second->Pattern() == pattern; });
    chosen = sparse.lanes
                 .insert_or_assign(middle, same != sparse.lanes.end()
                                               ? same->second
                                               : std::make_shared<LaneLu>(std::move(pattern)))
                 .first;
  }
  int count = 1;
  while (count < std::min<Index>(kernels::Lanes::kCount, std::ssize(hz)) &&
         SamePivots(hz[count], chosen->first))
    ++count;
  sparse.lane_values.resize(sparse.values.size(), kernels::Lanes::kCount);
  for (int lane = 0; lane < kernels::Lanes::kCount; ++lane)
    Load({0, kTwoPi * hz[std::min(lane, count - 1)]}, sparse.lane_values.col(lane));
  // One frequency with its own pivots has had its check from KLU.
  if (chosen->second->Factor(sparse.lane_values) || (hz.size() == 1 && pivots_anew))
    return {*chosen->second, count};
  sparse.lanes.clear();
  return FactorLanes(hz.first(1));
}

void NodalEquations::Pivot(Complex s) {
  Sparse& sparse = *sparse_;
  Load(s, sparse.values);
  klu_z_free_numeric(&sparse.factors, &sparse.common);
  sparse.factors = klu_z_factor(sparse.starts.data(), sparse.rows.data(),
                                Pairs(sparse.values.data()), sparse.ordering, &sparse.common);
  sparse.pivoted_at = std::sqrt(std::norm(s));
  if (sparse.factors != nullptr) return;
  const int unknown = std::clamp<int>(sparse.common.singular_col, 0, static_cast<int>(size_) - 1);
  if (unknown < network_.nodes)
    Refuse("nothing sets the voltage of the node {}, which is floating",
           Printable(network_.NodeName(unknown)));
  Refuse("nothing sets the current through {}, as in a loop of sources",
         Printable(network_.elements[PositionOf(branches_, unknown)].name));
}

void NodalEquations::Solve(ComplexMatrix& columns) const {
  if (columns.cols() == 0) return;
  klu_z_solve(sparse_->ordering, sparse_->factors, static_cast<int>(size_),
              static_cast<int>(columns.cols()), Pairs(columns.data()), &sparse_->common);
}

void NodalEquations::SolveTransposed(ComplexMatrix& columns) const {
  klu_z_tsolve(sparse_->ordering, sparse_->factors, static_cast<int>(size_),
               static_cast<int>(columns.cols()), Pairs(columns.data()), /*conj_solve=*/0,
               &sparse_->common);
}

Matrix StillOutputs(const Model& model, const Matrix& levels) {
  Matrix volts = Matrix::Zero(std::ssize(model.outputs), levels.cols());
  if (levels.isZero(0)) return volts;
  // At exactly 0 Hz, a node between two capacitors would have no voltage of its own.
  constexpr double kAlmostStill = 1e-15;
  NodalEquations equations(model.network);
  ComplexMatrix drives = equations.ConstantDrives(levels);
  equations.Factor(Complex(0, kAlmostStill * model.sample_rate_hz));
  equations.Solve(drives);
  for (Index i = 0; i < volts.rows(); ++i) {
    const Output& output = model.outputs[i];
    for (Index j = 0; j < volts.cols(); ++j)
      volts(i, j) =
          output.gain.value * Incidence{output.plus, output.minus}.Of(drives.col(j)).real();
  }
  return volts;
}

Vector BiasedOutputs(const Model& model) {
  if (model.passive_board) return Vector::Zero(std::ssize(model.outputs));
  const std::vector<Element>& elements = model.network.elements;
  return StillOutputs(model, Vector::NullaryExpr(std::ssize(elements), [&](Index i) {
                        return elements[i].IsSource() ? elements[i].value.value : 0;
                      }));
}

Vector RestingOutputs(const Model& model) {
  if (!model.and_gate || !model.of_netlist) return BiasedOutputs(model);
  const std::vector<Source> pins = model.Sources(true);
  const Vector means =
      model.SupplyMixing(std::ssize(pins)) *
      Vector::NullaryExpr(std::ssize(pins), [&](Index j) { return pins[j].level - 1; });
  const std::vector<Element>& elements = model.network.elements;
  Vector levels = Vector::Zero(std::ssize(elements));
  for (Index j = 0; j < means.size(); ++j)
    levels[std::ranges::find(elements, pins[j].name, &Element::name) - elements.begin()] =
        means[j] * ChipSize(model, pins[j]);
  return BiasedOutputs(model) + StillOutputs(model, levels);
}

}  // namespace spu
