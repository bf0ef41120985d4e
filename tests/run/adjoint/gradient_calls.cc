// What TimeStepper::gradient() takes, leaves behind and refuses.

#include "support/loops.h"
#include "support/misfit.h"
#include "support/random.h"
#include "support/stepper.h"

BOOST_AUTO_TEST_SUITE(gradient_calls)

using namespace Tests;
using Gradient = ParaDiag::Gradient<Vector>;

BOOST_AUTO_TEST_CASE(it_does_what_solve_does_and_can_be_repeated)
{
  const auto problem = make_general_problem({2, 4, 1});
  const Data data = make_data({}, 300);
  Stepper stepper = make_stepper(*problem, data);
  Vector u = problem->u0;
  const Gradient nothing = stepper.gradient(u, {});
  BOOST_TEST(distance({u}, {plain_loop(*problem, data).back()}) < 1e-8);
  BOOST_TEST(nothing.initial_state.linfty_norm() == 0);
  BOOST_TEST(nothing.stiffness.empty());
  BOOST_TEST(nothing.amplitudes.at(0).size() == data.n_steps);

  // The sum of all states is linear in the initial one.
  ParaDiag::Objective<Vector> sum;
  sum.state_derivative = [](double /*t*/, const Vector & /*u*/,
                            unsigned int /*step*/, Vector &result)
  { result.add(1); };
  const Gradient first = stepper.gradient(u = problem->u0, sum);
  const Gradient second = stepper.gradient(u *= 3, sum);
  BOOST_TEST(distance({second.initial_state}, {first.initial_state}) < 1e-7);
  BOOST_TEST(2 * second.report.n_solves <
             first.report.n_solves + nothing.report.n_solves);
}

BOOST_AUTO_TEST_CASE(symmetric_operators_give_what_their_matrices_do)
{
  const auto problem = make_difference_problem(30);
  Random random(3);
  const Vector start = random.vector(30, 1);
  const auto gradient_of = [&](Stepper stepper)
  {
    const Misfit misfit(stepper, {start}, start, 1);
    Vector u = start;
    return stepper.gradient(u, misfit.objective);
  };
  const auto by_operators = [&](const bool is_symmetric)
  {
    Stepper stepper(make_data({}, 20));
    stepper.reinit(
      {[&](Vector &y, const Vector &x) { problem->mass.vmult(y, x); },
       [&](Vector &y, const Vector &x) { problem->stiffness.vmult(y, x); },
       is_symmetric,
       {}},
      start);
    return gradient_of(std::move(stepper));
  };
  const Gradient expected =
    gradient_of(make_stepper(*problem, make_data({}, 20)));
  const Gradient found = by_operators(true);
  BOOST_TEST(distance({found.initial_state}, {expected.initial_state}) < 1e-7);
  BOOST_TEST(applied(found.mass, problem->mass) ==
               applied(expected.mass, problem->mass),
             boost::test_tools::tolerance(1e-7));
  check_contains(message_of([&] { by_operators(false); }), "transposes");
}

BOOST_AUTO_TEST_CASE(refusals_name_their_cause_and_leave_u)
{
  const auto problem = make_general_problem({2, 2});
  const auto refusal = [&](const Data &data,
                           const ParaDiag::Objective<Vector> &objective,
                           const std::function<void(Stepper &)> &prepare = {})
  {
    Stepper stepper = make_stepper(*problem, data);
    stepper.add_probe(problem->u0, [](double /*t*/, double /*value*/) {});
    if (prepare)
      prepare(stepper);
    Vector u = problem->u0;
    std::string message = message_of([&] { stepper.gradient(u, objective); });
    BOOST_TEST(distance({u}, {problem->u0}) == 0);
    return message;
  };
  check_contains(refusal(make_data(Scheme::caputo(0.5), 8), {}), "Caputo");
  check_contains(refusal(make_data(Scheme::adaptive(1e-4), 8), {}),
                 "given steps");
  check_contains(refusal(make_data(Scheme::newmark(), 8), {}), "velocity");
  check_contains(
    refusal(make_data({}, 8), {[](unsigned int /*probe*/, unsigned int /*step*/)
                               { return std::nan(""); },
                               {}}),
    "probe_derivative gives a NaN");
  check_contains(
    refusal(make_data({}, 8),
            {{},
             [](double /*t*/, const Vector & /*u*/, unsigned int /*step*/,
                Vector &result) { result.reinit(1); }}),
    "state_derivative has size 1");

  // A thermostat, which solve() would take in windows of one step.
  double power = 0;
  check_contains(refusal(make_data({}, 8, 1), {},
                         [&](Stepper &stepper)
                         {
                           stepper.add_source(problem->u0, [&](double /*t*/)
                                              { return power; });
                           stepper.add_probe(
                             problem->u0, [&](double /*t*/, const double value)
                             { power = -value; });
                         }),
                 "since output was delivered");
  add_allen_cahn(*problem, 1);
  check_contains(refusal(make_data({}, 8), {}), "nonlinear_term");
}

BOOST_AUTO_TEST_SUITE_END()
