#include "spu/engine/stepper.h"

#include <memory>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/text.h"
#include "spu/linalg/dense.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

/// No circuit has such a voltage, or such a current.
constexpr double kRunaway = 1e6;

/// A function that the kernel lacks. Its name ends in the number of its operands.
std::function<double(double, double, double)> OtherFunction(const std::string& name) {
  std::vector<Expression> operands(name.back() - '0', {Expression::Kind::kControl});
  for (int k = 0; k < std::ssize(operands); ++k) operands[k].index = k;
  return [call = Apply(name.substr(0, name.size() - 1), operands)](double a, double b, double c) {
    return ValueOf(call, std::array{a, b, c});
  };
}

}  // namespace

Stepper::Stepper(std::vector<const SteppedCircuit*> lanes, double tolerance)
    : lanes_(std::move(lanes)) {
  const SteppedCircuit& first = *lanes_[0];
  kernels::StepperLayout& l = layout_;
  l.lanes = lanes_.size() == 1 ? 1 : kMostLanes;
  l.tolerance = tolerance;
  l.states = Padded(first.states);
  l.sources = Padded(first.sources);
  l.outputs = Padded(first.outputs);
  const std::vector<std::vector<size_t>> members = Group();
  l.free = Reserve(l.controls + l.states);
  for (size_t* place : {&l.added, &l.at, &l.slopes, &l.own_gains, &l.scales, &l.last_good})
    *place = Reserve(l.controls);
  for (size_t* place : {&l.values, &l.solved}) *place = Reserve(l.elements);
  l.state = Reserve(l.states);
  l.source = Reserve(l.sources);
  l.output = Reserve(l.outputs);
  std::fill_n(numbers_ + l.scales, l.controls, 1);
  AddTapes(members);

  Lines controls, states, outputs, given, bends;
  for (Index c = 0; c < first.controls; ++c) controls.emplace_back(c, of_control_[c]);
  Lines free = controls;
  for (Index s = 0; s < first.states; ++s) {
    states.emplace_back(first.controls + s, s);
    free.emplace_back(first.controls + s, l.controls / l.lanes + s);
    given.emplace_back(s, l.state + s * l.lanes);
  }
  for (Index i = 0; i < first.outputs; ++i)
    outputs.emplace_back(first.controls + first.states + i, i);
  for (Index u = 0; u < first.sources; ++u)
    given.emplace_back(first.states + u, l.source + u * l.lanes);
  for (size_t e = 0; e < of_bend_.size(); ++e)
    bends.emplace_back(given.size() + e, l.solved + of_bend_[e] * l.lanes);
  l.to_free = MatrixOf(free, l.controls + l.states, given);
  l.to_added = MatrixOf(controls, l.controls, bends);
  l.to_states = MatrixOf(states, l.states, bends);
  for (size_t lane = 0; lane < l.lanes; ++lane) {
    for (Index c = 0; c < first.controls; ++c)
      At(l.own_gains, of_control_[c], lane) =
          CircuitIn(lane).matrix(c, bends[bend_of_control_[c]].first);
  }
  given.insert(given.end(), bends.begin(), bends.end());
  l.to_outputs = MatrixOf(outputs, l.outputs, given);

  const size_t size = storage_.size();
  Reserve(kMostLanes);
  void* aligned = storage_.data();
  size_t room = storage_.size() * sizeof(double);
  numbers_ = static_cast<double*>(
      std::align(kMostLanes * sizeof(double), size * sizeof(double), aligned, room));
  std::copy_backward(storage_.data(), storage_.data() + size, numbers_ + size);
}

size_t Stepper::Padded(size_t quantities) const {
  return (quantities * layout_.lanes + kMostLanes - 1) / kMostLanes * kMostLanes;
}

size_t Stepper::Reserve(size_t length) {
  storage_.resize(storage_.size() + length);
  numbers_ = storage_.data();
  return storage_.size() - length;
}

std::vector<std::vector<size_t>> Stepper::Group() {
  const std::vector<SteppedCircuit::Bend>& bends = lanes_[0]->bends;
  std::vector<std::vector<size_t>> members;
  std::vector<size_t> first_controls;
  for (size_t e = 0; e < bends.size(); ++e) {
    auto own = std::ranges::find_if(members, [&](const std::vector<size_t>& group) {
      return bends[group[0]].tape.lines == bends[e].tape.lines &&
             bends[group[0]].slopes == bends[e].slopes;
    });
    (own != members.end() ? *own : members.emplace_back()).push_back(e);
    first_controls.push_back(bend_of_control_.size());
    bend_of_control_.insert(bend_of_control_.end(), bends[e].slopes.size(), e);
  }
  of_bend_.resize(bends.size());
  of_control_.resize(bend_of_control_.size());
  for (const std::vector<size_t>& group : members) {
    const kernels::ElementGroup own{Padded(group.size()), bends[group[0]].slopes.size(),
                                    layout_.controls, layout_.elements};
    for (size_t m = 0; m < group.size(); ++m) {
      of_bend_[group[m]] = own.first_element / layout_.lanes + m;
      for (size_t k = 0; k < own.controls; ++k)
        of_control_[first_controls[group[m]] + k] =
            (own.first_control + k * own.length) / layout_.lanes + m;
    }
    layout_.groups.push_back(own);
    layout_.controls += own.controls * own.length;
    layout_.elements += own.length;
  }
  return members;
}

void Stepper::AddTapes(const std::vector<std::vector<size_t>>& members) {
  for (size_t g = 0; g < members.size(); ++g) {
    const kernels::ElementGroup group = layout_.groups[g];
    const SteppedCircuit::Bend& first = lanes_[0]->bends[members[g][0]];
    // The inputs, the value and the slopes are worked on where the solver has them.
    std::map<size_t, size_t> places = {{first.value, layout_.values + group.first_element}};
    for (size_t k = 0; k < group.controls; ++k) {
      places[k] = layout_.at + group.first_control + k * group.length;
      places[first.slopes[k]] = layout_.slopes + group.first_control + k * group.length;
    }
    for (size_t r = 0; r < first.tape.lines.size(); ++r) {
      if (!places.contains(r)) places[r] = Reserve(group.length);
      const Tape::Line& line = first.tape.lines[r];
      for (size_t i = 0; i < group.length; ++i) {
        const size_t member = std::min(i / layout_.lanes, members[g].size() - 1);
        const SteppedCircuit::Bend& own = CircuitIn(i % layout_.lanes).bends[members[g][member]];
        numbers_[places[r] + i] = own.tape.constants[r];
        if (r < group.controls)
          numbers_[places[r] - layout_.at + layout_.scales + i] = own.scales[r];
      }
      if (line.operation == kernels::Operation::kGiven) continue;
      layout_.instructions.push_back(
          {line.operation, group.length, places[r], places[line.operands[0]],
           places[line.operands[1]], places[line.operands[2]],
           line.function.empty() ? nullptr : OtherFunction(line.function)});
    }
  }
}

kernels::LaneMatrix Stepper::MatrixOf(const Lines& rows, size_t length, const Lines& columns) {
  kernels::LaneMatrix matrix{Reserve(length * columns.size()), length};
  for (size_t j = 0; j < columns.size(); ++j) {
    matrix.inputs.push_back(columns[j].second);
    for (size_t lane = 0; lane < layout_.lanes; ++lane) {
      for (const auto& [row, quantity] : rows) {
        const size_t i = quantity * layout_.lanes + lane, within = i % kMostLanes;
        numbers_[matrix.values + (i - within) * columns.size() + j * kMostLanes + within] =
            CircuitIn(lane).matrix(row, columns[j].first);
      }
    }
  }
  return matrix;
}

/// Newton's method on all elements at once. A move that makes things worse is halved, which limits
/// that of a diode's voltage as SPICE does, for any formula.
void Stepper::SolveCarefully() {
  constexpr int kMostRounds = 300, kMostJumps = 3;
  constexpr double kStuck = 1e-3;
  const kernels::StepperLayout& l = layout_;
  const Index controls = std::ssize(of_control_), bends = std::ssize(of_bend_);
  const auto read = [&](size_t place, const std::vector<size_t>& rows, size_t lane) -> Vector {
    return Vector::NullaryExpr(std::ssize(rows), [&](Index i) { return At(place, rows[i], lane); });
  };
  const auto write = [&](size_t place, const std::vector<size_t>& rows, size_t lane,
                         const Vector& values) {
    for (Index i = 0; i < values.size(); ++i) At(place, rows[i], lane) = values[i];
  };
  struct Search {
    Vector from, move, scales;
    double least = std::numeric_limits<double>::infinity();
    int jumps = 0;
    bool done = false;
  };
  std::vector<Search> searches(l.lanes);
  std::copy_n(numbers_ + l.last_good, l.controls, numbers_ + l.at);
  for (int round = 0; !std::ranges::all_of(searches, &Search::done); ++round) {
    kernels::RunTapes(l, numbers_);
    for (size_t lane = 0; lane < l.lanes; ++lane) {
      Search& search = searches[lane];
      if (search.done) continue;
      if (round == kMostRounds) RefuseLane(lane, "does not converge");
      const Matrix gains = CircuitIn(lane).matrix.topRightCorner(controls, bends);
      const Vector at = read(l.at, of_control_, lane), free = read(l.free, of_control_, lane);
      if (round == 0)
        search = {at, 0 * at, read(l.scales, of_control_, lane).cwiseMax(free.cwiseAbs())};
      const auto size = [&](const Vector& some) {
        return some.cwiseQuotient(search.scales).norm();
      };
      Vector values = read(l.values, of_bend_, lane);
      const Vector lacks = free + gains.lazyProduct(values) - at;
      if (size(lacks) < search.least) {
        Matrix slopes = Matrix::Zero(bends, controls);
        for (Index c = 0; c < controls; ++c)
          slopes(bend_of_control_[c], c) = At(l.slopes, of_control_[c], lane);
        const Vector change = Solve(Matrix::Identity(bends, bends) - slopes.lazyProduct(gains),
                                    slopes.lazyProduct(lacks));
        search = {at, lacks + gains.lazyProduct(change), search.scales, size(lacks), search.jumps};
        search.done = size(search.move) < l.tolerance;
        values += change;
      } else if (size(search.move) > kStuck * l.tolerance) {
        search.move /= 2;
      } else if (search.jumps++ < kMostJumps) {
        // The solution that was near has ended, as that of a latch does. Another lies where the
        // elements push.
        search = {at, lacks, search.scales, std::numeric_limits<double>::infinity(), search.jumps};
      } else {
        // A formula that jumps may have no solution but its edge.
        search.done = true;
      }
      if (!search.done) write(l.at, of_control_, lane, search.from + search.move);
      if (!search.done) continue;
      if (!(at.cwiseAbs().maxCoeff() < kRunaway) || !values.allFinite())
        RefuseLane(lane, "runs away");
      write(l.solved, of_bend_, lane, values);
      write(l.added, of_control_, lane, gains.lazyProduct(values));
    }
  }
}

void Stepper::Rejoin(size_t lane) {
  for (Index s = 0; s < lanes_[0]->states; ++s)
    At(layout_.state, s, lane) = At(layout_.state, s, 0);
}

void Stepper::RefuseLane(size_t lane, const char* what) {
  const auto size = [&](size_t quantity) {
    return std::abs(At(layout_.last_good, quantity, lane));
  };
  const auto largest = std::ranges::max_element(of_control_, {}, size);
  Refuse("the circuit {}: {}, whose signal has reached {:.3g}", what,
         CircuitIn(lane).bends[bend_of_control_[largest - of_control_.begin()]].place,
         size(*largest));
}

std::vector<Matrix> Stepper::Run(const std::vector<const Matrix*>& sources, Index stride) {
  return Run(sources, stride, {});
}

std::vector<Matrix> Stepper::Run(const std::vector<const Matrix*>& sources, Index stride,
                                 const std::vector<Pull>& pulls) {
  CheckInterrupt();
  const kernels::StepperLayout& l = layout_;
  const Index steps = sources[0]->cols(), samples = steps / stride;
  sources_.resize(steps * l.sources);
  outputs_.resize(samples * l.outputs);
  using Strided = Eigen::Map<Matrix, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;
  const auto of_lane = [&](double* numbers, size_t lane, Index rows, Index columns, size_t length) {
    return Strided(numbers + lane, rows, columns,
                   {static_cast<Index>(length), static_cast<Index>(l.lanes)});
  };
  for (size_t lane = 0; lane < l.lanes; ++lane)
    of_lane(sources_.data(), lane, lanes_[0]->sources, steps, l.sources) =
        *sources[std::min(lane, sources.size() - 1)];
  const std::function<void()> solve = [this] { SolveCarefully(); };
  if (pulls.empty())
    kernels::RunSteps(l, numbers_, sources_.data(), samples, stride, solve, outputs_.data());
  for (Index t = 0; t < samples && !pulls.empty(); ++t) {
    kernels::RunSteps(l, numbers_, &sources_[t * stride * l.sources], 1, stride, solve,
                      &outputs_[t * l.outputs]);
    for (size_t lane = 0; lane < l.lanes; ++lane) {
      const Pull& pull = pulls[std::min(lane, pulls.size() - 1)];
      for (Index i = 0; i < pull.gains->cols(); ++i) {
        const double missed =
            (*pull.targets)(i, t) - CircuitIn(lane).resting[i] - At(l.output, i, lane);
        for (Index s = 0; s < pull.gains->rows(); ++s)
          At(l.state, s, lane) += (*pull.gains)(s, i) * missed;
      }
    }
  }
  std::vector<Matrix> all;
  for (size_t lane = 0; lane < lanes_.size(); ++lane) {
    const SteppedCircuit& circuit = *lanes_[lane];
    const Matrix& own = all.emplace_back(
        of_lane(outputs_.data(), lane, circuit.outputs, samples, l.outputs).colwise() +
        circuit.resting);
    for (Index i = 0; i < own.rows() && samples > 0; ++i) {
      if (!(std::abs(own(i, samples - 1)) < kRunaway))
        Refuse("the circuit runs away: the node {} passes a million volts",
               Printable(circuit.output_nodes[i]));
    }
  }
  return all;
}

}  // namespace spu
