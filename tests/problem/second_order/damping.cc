// A damping matrix.

#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(damping)

using namespace Tests;

BOOST_AUTO_TEST_CASE(dashpots_and_gyroscopic_terms_match_the_loop)
{
  for (const double gyroscopic : {0, 30})
    for (const Scheme &scheme :
         {Scheme::newmark(), Scheme::newmark(0.4, 0.7),
          Scheme::newmark(0.3025, 0.6), Scheme::newmark(0, 0.5)})
    {
      const auto problem = make_general_problem({2, 3, 1});
      problem->boundary_function = nullptr;
      add_damping(*problem, gyroscopic);
      Data data = make_data(scheme, 150, gyroscopic == 0 ? 0 : 64);
      data.mass_damping = gyroscopic / 100;
      data.stiffness_damping = gyroscopic / 1e5;
      Steps velocities;
      check_every_method(*problem, data,
                         plain_loop(*problem, data, &velocities));
      data.method = Method::sequential;
      BOOST_TEST(distance({run(*problem, data).v}, {velocities.back()}) < 1e-9);
    }
}

// A loop has no canonical velocity for moving boundary values, but Rayleigh's
// damping has proven its order.
BOOST_AUTO_TEST_CASE(a_matrix_that_is_rayleighs_gives_its_answer)
{
  for (const Scheme &scheme :
       {Scheme::newmark(), Scheme::leap_frog(), Scheme::newmark(0.4, 0.7)})
  {
    const auto problem = make_general_problem({2, 3, 1});
    Data data = make_data(scheme, 40, 17, Method::sequential);
    data.mass_damping = 0.5;
    data.stiffness_damping = 0.01;
    const Outcome rayleigh = run(*problem, data);
    problem->damping.reinit(problem->pattern);
    problem->damping.add(std::exchange(data.mass_damping, 0), problem->mass);
    problem->damping.add(std::exchange(data.stiffness_damping, 0),
                         problem->stiffness);
    check_every_method(*problem, data, rayleigh.steps);
    BOOST_TEST(distance({run(*problem, data).v}, {rayleigh.v}) < 1e-9);

    for (SparseMatrix *matrix :
         {&problem->mass, &problem->stiffness, &problem->damping})
      problem->constraints.condense(*matrix);
    const auto loads = make_general_problem({2, 3, 1});
    Stepper stepper = make_stepper(*problem, data);
    connect(stepper, *loads);
    BOOST_TEST(distance(run(stepper, *loads, true).steps, rayleigh.steps) <
               1e-9);
  }
}

BOOST_AUTO_TEST_CASE(
  a_small_basis_holds_a_smooth_damped_wave_and_keeps_its_factors)
{
  const auto problem = make_problem({2, 5});
  add_damping(*problem, 0);
  problem->sources = {
    {problem->load_of([](const Point &p) { return std::cos(3 * p[0]) * p[1]; }),
     [](const double t) { return std::pow(std::sin(3 * t), 4); }}};
  const Data data = make_data(Scheme::newmark(), 3000, 0, Method::projection);
  Stepper stepper = make_stepper(*problem, data);
  const Outcome outcome = run(stepper, *problem, true);
  BOOST_TEST_INFO(outcome.report);
  BOOST_TEST(outcome.report.n_solves < 500);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
  BOOST_TEST(run(stepper, *problem, true).report.n_factorizations == 0);
}

BOOST_AUTO_TEST_CASE(what_cannot_be_damped_is_refused_and_reinit_forgets)
{
  const auto problem = make_general_problem({2, 2});
  const Data data = make_data(Scheme::newmark(), 20);
  const Steps undamped = plain_loop(*problem, data);
  add_damping(*problem, 1);
  check_contains(message_of([&] { run(*problem, {}); }), "second-order");
  check_contains(message_of([&] { Stepper().set_damping(problem->damping); }),
                 "before reinit()");

  Stepper stepper = make_stepper(*problem, data);
  const Steps damped = run(stepper, *problem, true).steps;
  check_contains(
    message_of([&] { stepper.set_damping(make_problem({})->mass); }),
    "sizes differ");
  problem->damping.begin(3)->value() = std::nan("");
  check_contains(message_of([&] { stepper.set_damping(problem->damping); }),
                 "damping matrix has a NaN");
  BOOST_TEST(distance(run(stepper, *problem, true).steps, damped) == 0);
  stepper.reinit(problem->mass, problem->stiffness);
  BOOST_TEST(distance(run(stepper, *problem, true).steps, undamped) < 1e-9);

  const auto pencil = ParaDiag::make_pencil(problem->mass, problem->stiffness);
  stepper.reinit(*pencil);
  check_contains(message_of([&] { stepper.set_damping(problem->mass); }),
                 "Pencil");
  stepper.reinit(problem->mass, problem->stiffness);
}

BOOST_AUTO_TEST_SUITE_END()
