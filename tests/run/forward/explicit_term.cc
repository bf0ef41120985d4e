#include "support/system.h"

BOOST_AUTO_TEST_SUITE(explicit_term)

using namespace Tests;

namespace
{
  Data
  semi_implicit(const Scheme &scheme,
                const unsigned int n_steps,
                const Method method = Method::automatic)
  {
    Data data = make_data(scheme, n_steps, 0, method);
    data.explicit_nonlinear_term = true;
    return data;
  }

  std::unique_ptr<Problem>
  reacting_plate()
  {
    auto problem = make_general_problem({2, 3, 1});
    set_nonlinearity(
      *problem, problem->mass,
      [](const double t, const double u) { return (3 + t) * u * (u * u - 1); },
      [](const double t, const double u) { return (3 + t) * (3 * u * u - 1); });
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(a_step_is_that_of_the_loop_at_one_call_and_one_solve)
{
  const auto problem = reacting_plate();
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::theta(0.7),
        Scheme::bdf(2)})
    for (const Data &data : {semi_implicit(scheme, 300),
                             with_unequal_steps(semi_implicit(scheme, 60), 4),
                             semi_implicit(scheme, 50, Method::projection)})
    {
      const Outcome outcome = run(*problem, data);
      BOOST_TEST_INFO_SCOPE(scheme.name() << '\n' << outcome.report);
      BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-11);
      BOOST_TEST(outcome.report.n_evaluations == data.n_steps);
      BOOST_TEST(outcome.report.n_solves == data.n_steps);
      BOOST_TEST(outcome.report.n_jacobians == 0U);
      BOOST_TEST(outcome.report.notes.size() ==
                 (data.method == Method::automatic ? 0U : 1U));
    }
}

BOOST_AUTO_TEST_CASE(bdf_keeps_its_order)
{
  // u' + 2 u + u^2 = 0 from one.
  System system(1);
  system.stiffness(0, 0) = 2;
  system.u0[0] = 1;
  system.term = [](double /*t*/, const Vector &u, Vector &n,
                   FullMatrix * /*jacobian*/) { n[0] += u[0] * u[0]; };
  for (const unsigned int order : {1, 2, 3, 4})
  {
    const auto error = [&](const unsigned int n_steps)
    {
      return std::abs(
        run(system, semi_implicit(Scheme::bdf(order), n_steps)).u[0] -
        2 / (3 * std::exp(2.) - 1));
    };
    BOOST_TEST(std::abs(std::log2(error(200) / error(400)) - order) < 0.1,
               "order " << order);
  }
}

BOOST_AUTO_TEST_CASE(a_varying_matrix_stays_implicit)
{
  const auto problem = reacting_plate();
  const Data data = semi_implicit(Scheme::crank_nicolson(), 40);
  SparseMatrix half(problem->pattern);
  half.add(0.5, problem->stiffness);
  Stepper stepper(data);
  stepper.reinit(problem->mass, half, problem->constraints);
  stepper.add_stiffness(half, [](double /*t*/) { return 1; });
  connect(stepper, *problem);
  const Outcome outcome = run(stepper, *problem);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-10);
  BOOST_TEST(outcome.report.n_evaluations == data.n_steps);
}

BOOST_AUTO_TEST_CASE(other_schemes_and_unstable_steps_are_refused)
{
  const auto problem = reacting_plate();
  for (const Scheme &scheme : {Scheme::dirk3(), Scheme::newmark(),
                               Scheme::caputo(0.5), Scheme::adaptive(1e-4)})
    check_contains(
      message_of([&] { run(*problem, semi_implicit(scheme, 10)); }),
      "explicit_nonlinear_term needs");
  add_allen_cahn(*problem, 1e5);
  check_contains(message_of<ParaDiag::NoConvergence>(
                   [&] { run(*problem, semi_implicit({}, 100)); }),
                 "unstable");

  const auto linear = make_general_problem({});
  BOOST_TEST(distance(run(*linear, semi_implicit(Scheme::bdf(2), 10)).steps,
                      run(*linear, make_data(Scheme::bdf(2), 10)).steps) == 0);
}

BOOST_AUTO_TEST_SUITE_END()
