// Nonlinear terms, varying matrices and Parareal on a grid.

#include "parallel/on_grid.h"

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

BOOST_AUTO_TEST_SUITE_END()
