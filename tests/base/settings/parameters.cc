#include "support/stepper.h"

#include <boost/algorithm/string/case_conv.hpp>

#include <sstream>

BOOST_AUTO_TEST_SUITE(parameters)

using namespace Tests;

namespace
{
  Data
  parsed(const std::string &text, Data data = {})
  {
    dealii::ParameterHandler prm;
    data.add_parameters(prm);
    prm.parse_input_from_string(text);
    return data;
  }
} // namespace

BOOST_AUTO_TEST_CASE(values_are_read_in_any_letter_case)
{
  const Data data = parsed(
    "set Final time = 2.5\nset Number of steps = 77\nset Scheme = NewMark( "
    "0.3,0.6 )\nset Method = Low_Rank_Update\nset Shifts = TWO_DISCS\n"
    "set Backend = Amesos2\nset Memory limit = 8e9\nset Smallest eigenvalue = "
    "-3\nset Space shifts = 1.5 2\nset Explicit nonlinear term = True\n");
  BOOST_TEST(data.explicit_nonlinear_term);
  BOOST_TEST(data.final_time == 2.5);
  BOOST_TEST(data.n_steps == 77);
  BOOST_TEST(data.scheme.name() == "newmark(0.3, 0.6)");
  BOOST_TEST((data.method == Method::low_rank_update &&
              data.shifts == Shifts::two_discs &&
              data.backend == Backend::amesos2));
  BOOST_TEST(data.memory_limit == 8000000000);
  BOOST_TEST((data.smallest_eigenvalue == -3 && !data.largest_eigenvalue));
  BOOST_TEST(data.space_shifts == std::vector({1.5, 2.}),
             boost::test_tools::per_element());
}

BOOST_AUTO_TEST_CASE(printed_parameters_read_back_exactly)
{
  const double third = 1. / 3;
  Data data = make_data(
    Scheme::runge_kutta({{{third, 0}, {0.75, 0.25}}, {0.75, 0.25}, {third, 1}}),
    9, 4, Method::gmres);
  data.final_time = third;
  dealii::ParameterHandler prm;
  data.add_parameters(prm);
  BOOST_TEST(data.final_time == third);

  std::ostringstream file;
  prm.print_parameters(file, dealii::ParameterHandler::PRM);
  check_contains(file.str(), "# The number of equal time steps.");
  const Data copy = parsed(file.str());
  BOOST_TEST(copy.final_time == third);
  BOOST_TEST((copy.scheme.tableau().a == data.scheme.tableau().a));
  BOOST_TEST((copy.method == Method::gmres && copy.steps_per_window == 4));

  std::ostringstream manual;
  prm.print_parameters(manual, dealii::ParameterHandler::LaTeX);
  check_contains(manual.str(), "Number of steps");
}

BOOST_AUTO_TEST_CASE(every_scheme_is_found_by_its_name)
{
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::theta(0.7),
        Scheme::bdf(3), Scheme::dirk3(), Scheme::radau_iia(2), Scheme::gauss(3),
        Scheme::leap_frog(), Scheme::newmark(0.3, 0.6), Scheme::caputo(0.25),
        Scheme::hht(-1. / 3), Scheme::generalized_alpha(0.8)})
  {
    const Scheme copy = Scheme::from_name(scheme.name());
    BOOST_TEST((copy.family() == scheme.family() &&
                copy.parameters() == scheme.parameters() &&
                copy.tableau().a == scheme.tableau().a));
  }
  BOOST_TEST(Scheme::from_name(" DIRK3() ").name() == "dirk3");
}

BOOST_AUTO_TEST_CASE(anything_ambiguous_is_refused_with_its_line)
{
  for (const std::string line :
       {"Final time = 0,5", "Final time = 1 000", "Final time = nan",
        "Number of steps = 4.096", "Number of steps = 1.000",
        "Number of steps = 4,096", "Number of steps = -1", "Number of stps = 4",
        "Scheme = theta(0,5)", "Scheme = newmark(0,25, 0,5)",
        "Scheme = bdf(2.5)", "Scheme = bdf(2", "Scheme = bdf(2,)",
        "Scheme = euler", "Method = fastest", "Space shifts = 1,5"})
    BOOST_TEST_CONTEXT(line)
    {
      // Releases of deal.II differ in the case of their messages.
      check_contains(boost::to_lower_copy(message_of<dealii::ExceptionBase>(
                       [&] { parsed("# comment\nset " + line + '\n'); })),
                     "line <2>");
    }
}

BOOST_AUTO_TEST_SUITE_END()
