// Nonlinear terms, varying matrices and Parareal on a grid.

#include "ranks/on_grid.h"

#include "support/system.h"

#include <paradiag/parareal.h>

#include <set>

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(nonlinear, OnGrid)

BOOST_AUTO_TEST_CASE(nonlinear_terms_and_varying_matrices)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_allen_cahn(*problem, 10);
  const OnTrilinos distributed(*problem, *this);
  distributed.check_every_method(make_data(Scheme::crank_nicolson(), 9));
  for (const Scheme &scheme :
       {Scheme::newmark(), Scheme::bdf(2), Scheme::dirk3()})
    OnTrilinos(*problem, *this, 1)
      .check(make_data(scheme, 21, 0, Method::projection), Backend::automatic);

  set_nonlinearity(
    *problem, problem->stiffness,
    [](const double t, const double u) { return t * u; },
    [](const double t, double /*u*/) { return t; });
  const Data data =
    make_data(Scheme::crank_nicolson(), 21, 0, Method::projection);
  auto stepper = distributed.make_stepper(data);
  stepper.nonlinear_term =
    [&](const double t, const TrilinosVector & /*u*/, TrilinosVector & /*n*/)
  {
    if (is_last && t > 0.8)
      throw std::domain_error("out of fuel");
  };
  TrilinosVector u = distributed.scatter(problem->u0);
  check_contains(message_of<std::exception>([&] { stepper.solve(u); }),
                 "out of fuel");
  stepper.nonlinear_term = nullptr;
  stepper.clear_jacobian();
  stepper.add_stiffness(distributed.stiffness,
                        [](const double t) { return t; });
  stepper.solve(u);
  BOOST_TEST(distance({distributed.gather(u)},
                      {plain_loop(*problem, data).back()}) < 1e-6);
}

BOOST_AUTO_TEST_CASE(a_small_field_is_kept_whether_it_decays_or_grows)
{
  constexpr unsigned int width = 10;
  System system(2 * width);
  add_chain(system.stiffness, 0, width, 10);
  add_chain(system.stiffness, width, width, 0.3);
  const auto problem = make_problem(system.mass, system.stiffness);
  problem->u0[2] = 1;
  problem->u0[width + 6] = 1e-13;
  const auto small_field = [](const Vector &u)
  { return Vector(u.begin() + width, u.end()); };
  const auto check = [&](const Method method)
  {
    const OnTrilinos distributed(*problem, *this);
    const Data data = make_data({}, 300, 0, method);
    TrilinosVector u = distributed.scatter(problem->u0);
    distributed.make_stepper(data).solve(u);
    BOOST_TEST(distance({small_field(distributed.gather(u))},
                        {small_field(plain_loop(*problem, data).back())}) <
                 1e-5,
               to_string(method));
  };
  check(Method::projection);
  check(Method::low_rank_update);

  SparseMatrix second(problem->pattern);
  for (Index i = width; i < 2 * width; ++i)
    second.set(i, i, 1);
  set_nonlinearity(
    *problem, second,
    [](double /*t*/, const double u) { return 30 * u * (u - 1); },
    [](double /*t*/, const double u) { return 30 * (2 * u - 1); });
  check(Method::automatic);
  check(Method::projection);
}

BOOST_AUTO_TEST_CASE(feedback_is_refused_on_all_ranks)
{
  const auto problem = make_general_problem({2, 2});
  const OnTrilinos distributed(*problem, *this);
  auto stepper = distributed.make_stepper(make_data({}, 60));
  TrilinosVector u = distributed.scatter(problem->u0);
  double power = 1;
  stepper.add_source(u, [&](double /*t*/) { return power; });
  stepper.output_step =
    [&](double /*t*/, const TrilinosVector & /*u*/, const unsigned int step)
  { power = step < 50 ? 1 : 0; };
  check_contains(message_of([&] { stepper.solve(u); }),
                 "since output was delivered");
}

BOOST_AUTO_TEST_CASE(parareal_shares_its_slices)
{
  const auto problem = make_general_problem({2, 2});
  const OnTrilinos distributed(*problem, *this);
  constexpr unsigned int n_slices = 7;
  for (const Method method : {Method::projection, Method::interpolation})
  {
    ParaDiag::Parareal<TrilinosVector> solver(
      {make_data(Scheme::dirk3(), n_slices, 0, method)}, time);
    solver.reinit(distributed.mass, distributed.stiffness);
    std::set<double> starts;
    solver.fine_propagator =
      [&](const double t0, const double t1, TrilinosVector &u)
    {
      starts.insert(t0);
      Data data = make_data({}, 4);
      data.initial_time = t0;
      data.final_time = t1;
      const Vector initial = std::exchange(problem->u0, distributed.gather(u));
      u = distributed.scatter(plain_loop(*problem, data).back());
      problem->u0 = initial;
    };
    TrilinosVector u = distributed.scatter(problem->u0);
    solver.solve(u);
    BOOST_TEST(
      distance({distributed.gather(u)},
               {plain_loop(*problem, make_data({}, 4 * n_slices)).back()}) <
      1e-6);
    BOOST_TEST(Ranks::sum(starts.size(), time) == n_slices);
  }
}

BOOST_AUTO_TEST_CASE(parareal_propagates_in_the_ghost_state_of_its_argument)
{
  const auto problem = make_general_problem({2, 2});
  const Distributed<dealii::TrilinosWrappers::SparseMatrix, NativeVector>
    distributed(*problem, *this);
  const NativeVector initial = distributed.scatter(problem->u0);
  for (const bool is_ghosted : {false, true})
  {
    ParaDiag::Parareal<NativeVector> solver({make_data({}, 5)}, time);
    solver.reinit(distributed.mass, distributed.stiffness);
    // Every space rank adds its share of the slice's length to every entry.
    solver.fine_propagator =
      [&](const double t0, const double t1, NativeVector &u)
    {
      BOOST_TEST(u.has_ghost_elements() == is_ghosted);
      if (is_ghosted)
      {
        BOOST_TEST(std::as_const(u)[0] == distributed.gather(u)[0]);
        u.zero_out_ghost_values();
      }
      for (Index i = 0; i < u.size(); ++i)
        u[i] += (t1 - t0) / Ranks::n_mpi_processes(space);
      u.compress(dealii::VectorOperation::add);
      u.update_ghost_values();
    };
    NativeVector u(initial.locally_owned_elements(),
                   dealii::complete_index_set(initial.size()), space);
    u.copy_locally_owned_data_from(initial);
    if (is_ghosted)
      u.update_ghost_values();
    solver.solve(u);
    Vector exact = problem->u0;
    exact.add(1);
    BOOST_TEST(distance({distributed.gather(u)}, {exact}) < 1e-6);
  }
}

BOOST_AUTO_TEST_SUITE_END()
