#include <fmt/format.h>

#include <numbers>

#include "spu/netlist/expand.h"
#include "spu/netlist/numbers.h"
#include "spu/netlist/writer.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

Dual ValueOf(const std::string& formula, const Overrides& values = {}) {
  const Netlist netlist(
      {"t.cir",
       "* t\n.param x=2 y=3\n.func twice(z) {2*z}\nI1 0 a {" + formula + "}\nR1 a 0 1\n",
       {}});
  return Expand(netlist, values).elements[0].value;
}

/// A smooth formula of x and y, which has a value wherever they are.
std::string RandomFormula(Random& random, int depth) {
  const auto pick = [&](const std::vector<std::string>& among) {
    return among[static_cast<size_t>(random.Uniform() * static_cast<double>(among.size()))];
  };
  if (depth == 0) return pick({"x", "y", "1.5", "700m"});
  const std::string form =
      pick({"({0}+{1})", "({0}-{1})", "{0}*{1}", "{0}/(1+({1})**2)", "(-{0})", "sin({0})",
            "atan({0})", "tanh({0})", "sqrt(1+sqr({0}))", "ln(2+cos({0}))",
            "pow(2+sin({0}),cos({1}))", "exp(sin({0}))", "twice({0})"});
  const std::string first = RandomFormula(random, depth - 1);
  return fmt::format(fmt::runtime(form), first, RandomFormula(random, depth - 1));
}

TEST(SpiceNumbers, AreReadAsEngineersWriteThem) {
  for (const auto& [text, wanted] :
       std::vector<std::pair<std::string, double>>{{"4k7", 4700},
                                                   {"2R2", 2.2},
                                                   {"1Meg", 1e6},
                                                   {"1M", 1e-3},
                                                   {"6.8n", 6.8e-9},
                                                   {"10uF", 1e-5},
                                                   {"10µF", 1e-5},
                                                   {"10μ", 1e-5},
                                                   {"1F", 1e-15},
                                                   {".5", 0.5},
                                                   {"1e-3k", 1},
                                                   {"2mil", 50.8e-6},
                                                   {"100Ω", 100},
                                                   {"5V", 5},
                                                   {"3.3kOhm", 3300}}) {
    std::string_view rest = text;
    EXPECT_DOUBLE_EQ(TakeSpiceNumber(rest).value_or(0), wanted) << text;
    EXPECT_EQ(rest, "") << text;
  }
}

TEST(SpiceNumbers, ReadBackAsTheyWereWritten) {
  Random random({1, Purpose::kPlan, 0});
  for (int trial = 0; trial < 2000; ++trial) {
    const double value = std::exp(15 * random.Normal());
    const std::string rounded = EngineeringNumber(value), exact = ExactNumber(value);
    std::string_view first = rounded, second = exact;
    ASSERT_NEAR(TakeSpiceNumber(first).value_or(0) / value, 1, 1e-8) << rounded;
    ASSERT_EQ(TakeSpiceNumber(second), value) << exact;
  }
}

TEST(Formulas, HaveTheirValues) {
  for (const auto& [text, wanted] :
       std::vector<std::pair<std::string, double>>{{"1+x*y", 7},
                                                   {"1-x-y", -4},
                                                   {"12/x/y", 2},
                                                   {"x**y", 8},
                                                   {"x^y", 8},
                                                   {"x^y^2", 64},
                                                   {"-x**2", -4},
                                                   {"x**-1", 0.5},
                                                   {"2*pi", 2 * std::numbers::pi},
                                                   {"if(x>y,1,5)", 5},
                                                   {"x<y ? 1k : 2k", 1000},
                                                   {"limit(7,1,y)", 3},
                                                   {"limit(2.5,y,x)", 2.5},
                                                   {"min(x,y)+max(x,y)", 5},
                                                   {"twice(y)+X", 8},
                                                   {"table(x,0,0,4,10)", 5},
                                                   {"table(9,0,0,4,10)", 10},
                                                   {"pwrs(-x,2)", -4},
                                                   {"x>1 && y>5", 0},
                                                   {"log10(1k)", 3},
                                                   {"{x}*'y'", 6}}) {
    EXPECT_DOUBLE_EQ(ValueOf(text).value, wanted) << text;
  }
}

TEST(Formulas, CarryTheirDerivatives) {
  Random random({2, Purpose::kPlan, 0});
  for (int trial = 0; trial < 300; ++trial) {
    const std::string formula = RandomFormula(random, 3);
    const double x = random.Normal(), step = 1e-6;
    const double difference =
        (ValueOf(formula, {{"x", x + step}}).value - ValueOf(formula, {{"x", x - step}}).value) /
        (2 * step);
    ASSERT_NEAR(ValueOf(formula, {{"x", Dual(x, 7, 1)}}).By(7), difference,
                1e-6 * (1 + std::abs(difference)))
        << formula;
  }
}

TEST(Formulas, KeepTheirValuesWhenWrittenAgain) {
  Random random({3, Purpose::kPlan, 0});
  for (int trial = 0; trial < 300; ++trial) {
    const std::string formula = RandomFormula(random, 3);
    const Netlist first(
        {"t.cir",
         "* t\n.param x=2 y=3\n.func twice(z) {2*z}\nI1 0 a {" + formula + "}\nR1 a 0 1\n",
         {}});
    const Netlist second({"t.cir", "* t\n" + NetlistWriter().TopLevel(first, {{"x", 0.25}}), {}});
    const double wanted = ValueOf(formula, {{"x", 0.25}}).value;
    ASSERT_NEAR(Expand(second, {}).elements[0].value.value, wanted, 1e-7 * (1 + std::abs(wanted)))
        << formula;
  }
}

}  // namespace
}  // namespace spu::test
