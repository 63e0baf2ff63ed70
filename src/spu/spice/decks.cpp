#include "spu/spice/decks.h"

#include <fmt/format.h>

#include "spu/base/error.h"
#include "spu/base/pi.h"
#include "spu/circuit/source_shapes.h"
#include "spu/netlist/filters.h"
#include "spu/ngspice/cards.h"

namespace spu {
namespace {

WorkerDeck Begin(const Model& model, const std::string& title) {
  return {fmt::format("* spukit {}\n.temp {}\n", title, model.network.celsius), "",
          model.large_signal.has_value(), "the circuit"};
}

/// The circuit as it is drawn, and not its small signals.
Network NetworkForNgspice(const Model& model) {
  return WithFilters(model.Drawn(), FilterBandOf(model.sample_rate_hz));
}

/// Makes a source follow the voltage of a net, and returns the card for that, if it needs one.
std::string Follow(const Source& source, const std::string& net, NetworkCards& cards) {
  if (source.series < 0)
    return fmt::format("g{0} {1} {2} {0} 0 1\n", net, cards.Net(source.from), cards.Net(source.to));
  cards.AddInSeries(source.series, net);
  return "";
}

/// The net that has an output's voltage against ground, after adding any card that this takes.
std::string OutputNet(const Output& output, const std::string& spare, NetworkCards& cards,
                      WorkerDeck& deck) {
  if (output.minus.node < 0) return cards.Net(output.plus);
  deck.text +=
      fmt::format("e{0} {0} 0 {1} {2} 1\n", spare, cards.Net(output.plus), cards.Net(output.minus));
  return spare;
}

/// From the external current "i" + k to a source, through the poles that shape its noise.
std::string FeedCards(const Model& model, size_t k, NetworkCards& cards) {
  const Source& source = model.sources[k];
  const ShapingFilter filter = ShapingOf(source, SlopedBand(model.sample_rate_hz, true));
  if (filter.poles_hz.empty() && source.series < 0)
    return fmt::format("i{} {} {} external\n", k, cards.Net(source.from), cards.Net(source.to));
  std::string text = fmt::format("i{0} 0 w{0} external\nrw{0} w{0} 0 1\n", k);
  // The filter of the chips is one pole and nothing else, which needs no more nodes.
  if (source.chips) text += fmt::format("cw{0} w{0} 0 {1}\n", k, 1 / (kTwoPi * filter.poles_hz[0]));
  if (source.chips || filter.poles_hz.empty())
    return text + Follow(source, fmt::format("w{}", k), cards);
  text += fmt::format("gd{0} 0 u{0} w{0} 0 {1}\nru{0} u{0} 0 1\n", k, filter.direct);
  for (size_t pole = 0; pole < filter.poles_hz.size(); ++pole) {
    text += fmt::format(
        "gi{0} 0 x{0} w{1} 0 1\nrx{0} x{0} 0 1\ncx{0} x{0} 0 {2}\ngo{0} 0 u{1} x{0} 0 {3}\n",
        fmt::format("{}_{}", k, pole), k, 1 / (kTwoPi * filter.poles_hz[pole]),
        filter.residues[pole]);
  }
  return text + Follow(source, fmt::format("u{}", k), cards);
}

/// Differences between two analyses give a fit its derivatives, so the operating point must be far
/// more exact than is usual.
std::string SmallSignalEnd(const Model& model, const WorkerDeck& deck) {
  RequireSteady(model);
  return deck.finds_operating_point ? ".option reltol=1e-7 vntol=1e-9\n.end\n"
                                    : ".option noopac\n.end\n";
}

}  // namespace

WorkerDeck TransientDeck(const Model& model) {
  if (model.Drawn().Mentions("hertz")) {
    Refuse(
        "a formula of the netlist follows 'hertz', which has no meaning in time, so it can only be "
        "fitted; write it as a LAPLACE source, such as one of sqrt(s) for a skin effect");
  }
  WorkerDeck deck = Begin(model, "transient");
  const Network network = NetworkForNgspice(model);
  NetworkCards cards(network, "p", NetworkCards::Use::kTransient);
  for (size_t k = 0; k < model.sources.size(); ++k) deck.text += FeedCards(model, k, cards);
  for (size_t i = 0; i < model.outputs.size(); ++i)
    deck.nets += OutputNet(model.outputs[i], fmt::format("o{}", i), cards, deck) + " ";
  // trtol switches the control of the step off, and `save none` keeps nothing in memory.
  deck.text += cards.Text(deck.finds_operating_point) +
               ".option method=trap trtol=1e12 itl4=200\n.save none\n.end\n";
  return deck;
}

WorkerDeck TransferDeck(const Model& model, const std::vector<Source>& sources) {
  WorkerDeck deck = Begin(model, "transfer");
  const Network network = NetworkForNgspice(model);
  for (size_t k = 0; k < sources.size(); ++k) {
    NetworkCards cards(network, fmt::format("c{}p", k), NetworkCards::Use::kSmallSignal);
    deck.text += fmt::format("vw{0} w{0} 0 dc 0 ac 1\n", k) +
                 Follow(sources[k], fmt::format("w{}", k), cards);
    for (size_t i = 0; i < model.outputs.size(); ++i)
      deck.nets += OutputNet(model.outputs[i], fmt::format("c{}o{}", k, i), cards, deck) + " ";
    deck.text += cards.Text(deck.finds_operating_point);
  }
  deck.text += SmallSignalEnd(model, deck);
  return deck;
}

WorkerDeck NoiseDeck(const Model& model, double unit_hz) {
  WorkerDeck deck = Begin(model, "noise");
  const Network network = NetworkForNgspice(model);
  // Unlike .ac, .noise always looks for the operating point.
  deck.finds_operating_point = true;
  NetworkCards cards(network, "p", NetworkCards::Use::kSmallSignal);
  std::vector<std::string> outputs;
  for (size_t i = 0; i < model.outputs.size(); ++i) {
    outputs.push_back(OutputNet(model.outputs[i], fmt::format("o{}", i), cards, deck));
    deck.text += fmt::format("gq{0} 0 q{0} {1} 0 1\nlq{0} q{0} 0 {2}\n", i, outputs[i],
                             1 / (kTwoPi * unit_hz));
  }
  for (size_t i = 0; i < outputs.size(); ++i) {
    for (size_t k = 0; k < outputs.size(); ++k) {
      const std::string sum = fmt::format("s{}_{}", i, k);
      if (i != k)
        deck.text += fmt::format("e{0} {0} {1} {2} 0 1\n", sum, outputs[std::min(i, k)],
                                 i < k ? outputs[k] : fmt::format("q{}", i));
      deck.nets += (i == k ? outputs[i] : sum) + " ";
    }
  }
  // .noise must be told of an input, though only the noise of the output is wanted.
  deck.text += "vinput input 0 dc 0 ac 1\nrinput input 0 1 noisy=0\n" + cards.Text(true);
  deck.text += SmallSignalEnd(model, deck);
  return deck;
}

}  // namespace spu
