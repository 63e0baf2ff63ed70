#include "spu/netlist/dialect.h"

#include "spu/circuit/nodal.h"
#include "spu/netlist/expand.h"
#include "spu/ngspice/workers.h"
#include "spu/spice/netlist.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

std::shared_ptr<const Netlist> InDialect(const std::string& cards, SpiceDialect dialect,
                                         std::map<std::string, std::string> includes = {}) {
  return std::make_shared<const Netlist>(
      NetlistText{"a.cir", "* t\n" + cards + "\n", std::move(includes), dialect});
}

double RestAtOut(std::shared_ptr<const Netlist> netlist) {
  Device circuit = CircuitOf("R1 out 0 1", {"out"}, {});
  circuit.TheCircuit().netlist = std::move(netlist);
  return BiasedOutputs(ModelOf(circuit, {}))[0];
}

double RestAtOut(const std::string& cards,
                 const std::map<std::string, std::string>& includes = {}) {
  return RestAtOut(InDialect(cards, SpiceDialect::kUnknown, includes));
}

/// ngspice's column is as version 39 gives it. The others are from their manuals.
TEST(Dialects, AreFollowedWhereTheyDifferAndRefusedWhereUnknown) {
  struct Row {
    std::string cards;
    double ngspice, ltspice, pspice;
  };
  const std::string minus_two = "Vm m 0 -2\nB1 out 0 V=";
  for (const Row& row :
       std::vector<Row>{{"V1 out 0 {(0-2)**3}", 8, -8, 8},
                        {minus_two + "V(m)**3", 8, -8, 8},
                        {minus_two + "pwr(V(m),3)", -8, 8, 8},
                        {".param a=2\nV1 out 0 {(a>1)^(a>0)}", 1, 0, 0},
                        {"V1 out 0 {if(0.3,5,7)}", 5, 7, 5},
                        {"V1 out 0 {nint(2.5)}", 2, 3, 3},
                        {".param a=7\n.subckt s o a=1 b=1\nV1 o 0 {b}\n.ends\nX1 out s a=2 b={2*a}",
                         4, 14, 14}}) {
    for (const auto& [dialect, volts] : {std::pair(SpiceDialect::kNgspice, row.ngspice),
                                         {SpiceDialect::kLtspice, row.ltspice},
                                         {SpiceDialect::kPspice, row.pspice}}) {
      const auto netlist = InDialect(row.cards, dialect);
      EXPECT_NEAR(RestAtOut(netlist), volts, 1e-12) << row.cards << " " << NameOf(dialect);
      // A saved circuit keeps its meaning.
      EXPECT_NEAR(RestAtOut(InDialect(netlist->UsedText(), SpiceDialect::kPlain)), volts, 1e-12)
          << row.cards;
    }
    EXPECT_TRUE(Throws([&] { RestAtOut(row.cards); }, "--dialect")) << row.cards;
  }
}

TEST(Dialects, NeedNotBeKnownWhereTheyAgree) {
  EXPECT_NEAR(RestAtOut(".param k=1\nVm m 0 -2\nB1 out 0 "
                        "V=V(m)**2+2^3+pow(3,k)+if(k,1,0)+if(V(m)<0,nint(2.2),0)-2**2"),
              14, 1e-12);
  EXPECT_NEAR(RestAtOut(".subckt s o a=1 b=1\nV1 o 0 {b}\n.ends\nX1 out s a=2 b={2*a}"), 4, 1e-12);
  EXPECT_TRUE(Throws([] { RestAtOut("V1 out 0 {3*-2**2}"); }, "put brackets in"));
  EXPECT_EQ(RestAtOut("V1 out 0 {3*-(2**2)}"), -12);
  EXPECT_EQ(RestAtOut("V1 out 0 {3*-2**2}\n.control\n.endc"), 12);
  EXPECT_TRUE(Throws([] { RestAtOut("C1 out 0 500a"); }, "atto"));
}

TEST(Dialects, AreToldByEachFilesMarks) {
  const std::string coil = "I1 0 out 1\nL1 out 0 1m\n";
  EXPECT_EQ(RestAtOut(coil + "R1 out 0 1"), RestAtOut(coil + "R1 out 0 1\n.control\n.endc"));
  EXPECT_NEAR(RestAtOut(coil + ".backanno"), 1e-3, 1e-12);
  EXPECT_NEAR(RestAtOut("* dialect: ltspice\n" + coil + "L2 out 0 1m Rser=1\nK1 L1 L2 0.5"), 0,
              1e-12);
  // A library that is written for PSpice keeps its meaning in LTspice's deck.
  EXPECT_EQ(RestAtOut("X1 out part\n.lib v.lib\n.backanno",
                      {{"v.lib", ".subckt part o PARAMS: k=0.3\nV1 o 0 {if(k,5,7)}\n.ends\n"}}),
            5);
}

TEST(Libraries, MayHaveBlemishesInWhatIsNotUsed) {
  const std::string part = ".subckt part a\nR1 a 0 2k\n.ends\n",
                    deck = "I1 0 out 1m\nX1 out part\n.lib v.lib\n";
  for (const char* blemish :
       {"Rbench out 0 10\n.tran 1\n.temp 90\n", "-----\n.....\n",
        ".subckt other 1\nR1 1 0 {\n.ends*next\n", ".ends\n",
        ".subckt other 1\n.include lost.lib\n.ends\n", ".subckt endless 1\nR1 1 0 1\n",
        ".param broken={2*\n", ".model =\n"}) {
    EXPECT_NEAR(RestAtOut(deck, {{"v.lib", blemish + part}}), 2, 1e-12) << blemish;
    EXPECT_NEAR(RestAtOut(deck, {{"v.lib", part + blemish}}), 2, 1e-12) << blemish;
  }
  EXPECT_TRUE(Throws(
      [&] {
        RestAtOut(deck, {{"v.lib", ".subckt part a\n.include lost.lib\n.ends\n"}});
      },
      "not found"));
  EXPECT_TRUE(Throws(
      [&] {
        RestAtOut(deck, {{"v.lib", ".subckt part a\nR1 a 0 1\n"}});
      },
      "has no .ends"));
}

TEST(Cards, MeanWhatTheirSimulatorsTakeThemFor) {
  const std::string fed = "I1 0 out 1m\n";
  for (const auto& [cards, volts] : std::vector<std::pair<std::string, double>>{
           {fed + "R1 out 0 3k m\n.model m R(r=5)", 3},
           {fed + "R1 out 0 m 3k\n.model m RES(r=5)", 15},
           {fed + "R1 out 0 2k m\n.model m R(tc1=0.002 tnom=17)", 2.04},
           {fed + "R1 out 0 2k tc=0.02 -1e-3\n.temp 37", 2.2},
           {fed + "R1 out 0 m 2k\n.model m RES(TCE=2)\n.temp 37", 2 * std::pow(1.01, 20)},
           {fed + ".param k=1\n.model m R(tc1={k})\n.temp 28\n.subckt s p k=5\nR1 p 0 1k "
                  "m\n.ends\nX1 out s",
            2},
           {fed + "Vc c 0 1\nS1 out 0 c 0 m\n.model m SW(Ron=10 Roff=100k Vt=1 Vh=-0.4)", 1},
           {fed + "Vc c 0 1\nS1 out 0 c 0 m ON\n.model m SW(Ron=10 Roff=1k Vt=1 Vh=0.4)", 0.01},
           {fed + "D1 out 0 m\n.model m D(Ron=200 Vfwd=0.5)", 0.7},
           {fed + "G1 out 0 out 0 4m vto=1 dir=1\nR1 out 0 1e30", 1.5},
           {fed + "A1 0 out e m\n.model m potentiometer(r=4k position=0.25)", 1},
           {fed + "R1 out 0 1k\nV2 nc1 nc2 5\n.sp lin 2 1 2", 1},
           {"V1 out 0 SIN(1 2 50 0 0 30)", 2},
           {"Vx x 0 -3\nB1 out 0 V=pwl(V(x),0,1,1,3,2,4)", -5},
           {"Vx x 0 1\nB1 out 0 V=uplim(V(x),1,0.4)", 0.9}}) {
    EXPECT_NEAR(RestAtOut(cards), volts, 1e-8) << cards;
    // So does ngspice, of what is exported.
    const std::string deck = DeckNetlist(CircuitOf(cards, {"out"}, {}), {});
    EXPECT_NEAR(
        WorkersForBias().Run({.analysis = protocol::Analysis::kBias}, {deck, "out", true}).at(0),
        volts, 2e-3 * std::abs(volts))
        << cards;
  }
}

TEST(Cards, KeepTheirFlagsAndTellTheirSlips) {
  for (const char* card :
       {"C1 out 0 1n Rpar=1k noiseless", "R1 out 0 1k mfg=Some Maker noiseless"}) {
    for (const Element& element : Expand(*InDialect(card, SpiceDialect::kPlain), {}).elements)
      EXPECT_EQ(element.kelvin, 0) << card;
  }
  for (const char* card : {"R1 out 0 10k/0603", "C1 out 0 100nF/50V"})
    EXPECT_TRUE(Throws([&] { RestAtOut(card); }, "rating")) << card;
  for (const char* card : {"R1 out 0 1Mohm", "R1 out 0 2M2", ".param r=1M"})
    EXPECT_EQ(InDialect(card, SpiceDialect::kPlain)->Remarks().size(), 1U) << card;
  EXPECT_TRUE(InDialect("R1 1M 0 1Meg", SpiceDialect::kPlain)->Remarks().empty());
}

}  // namespace
}  // namespace spu::test
