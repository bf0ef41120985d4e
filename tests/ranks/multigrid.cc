// Backend::amg on a grid.

#include "ranks/on_grid.h"

#include <Teuchos_ParameterList.hpp>

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(multigrid, OnGrid)

bool
has_multigrid(boost::unit_test::test_unit_id /*test*/)
{
  return is_available(Backend::amg);
}

BOOST_AUTO_TEST_CASE(multigrid_with_every_method,
                     *boost::unit_test::precondition(has_multigrid))
{
  Mesh mesh{2, 4, 1};
  const auto problem = make_general_problem(mesh);
  OnTrilinos(*problem, *this)
    .check_every_method(make_data(Scheme::crank_nicolson(), 4), {Backend::amg});
  OnTrilinos(*problem, *this, 1)
    .check(make_data(Scheme::bdf(2), 300), Backend::amg);
  add_damping(*problem, 0);
  OnTrilinos(*problem, *this)
    .check(make_data(Scheme::newmark(), 8), Backend::amg);

  mesh.wind = 30;
  const auto windy = make_general_problem(mesh);
  for (const Method method : {Method::projection, Method::sequential})
    OnTrilinos(*windy, *this).check(make_data({}, 20, 0, method), Backend::amg);
}

BOOST_AUTO_TEST_CASE(multigrid_takes_modes_and_parameters,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_general_problem({2, 4, 0, 1, 2});
  const OnTrilinos distributed(*problem, *this);
  // The two components of a node are neighbours.
  Steps motions(3, Vector(problem->size()));
  for (Index i = 0; i < problem->size(); ++i)
  {
    motions[i % 2][i] = 1;
    motions[2][i] = i % 2 == 0 ? -problem->points[i][1] : problem->points[i][0];
  }
  Data data = make_data({}, 4);
  data.backend = Backend::amg;
  const auto parameters = std::make_shared<Teuchos::ParameterList>();
  parameters->set("smoother: type", "RELAXATION");
  data.amg_parameters = parameters;
  const auto solve = [&]
  {
    auto stepper = distributed.make_stepper(data);
    stepper.set_near_null_space({distributed.scatter(motions[0]),
                                 distributed.scatter(motions[1]),
                                 distributed.scatter(motions[2])});
    TrilinosVector u = distributed.scatter(problem->u0);
    stepper.solve(u);
    return distributed.gather(u);
  };
  BOOST_TEST(distance({solve()}, {plain_loop(*problem, data).back()}) < 1e-6);
  parameters->set("no such parameter", 1);
  check_contains(message_of(solve), "no such parameter");
}

BOOST_AUTO_TEST_CASE(automatic_takes_multigrid_where_factors_do_not_fit,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_general_problem({3, 4});
  problem->boundary_function = nullptr;
  const OnTrilinos distributed(*problem, *this);
  Data data = make_data({}, 2);
  const Vector reference = plain_loop(*problem, data).back();
  const double bytes =
    Ranks::max(static_cast<double>(distributed.make_pencil(Backend::automatic)
                                     ->properties()
                                     .factorization_bytes),
               MPI_COMM_WORLD);
  for (const double share : {1.2, 20.})
  {
    data.memory_limit = static_cast<std::size_t>(share * bytes);
    TrilinosVector u = distributed.scatter(problem->u0);
    const ParaDiag::Report report = distributed.make_stepper(data).solve(u);
    BOOST_TEST(distance({distributed.gather(u)}, {reference}) < 1e-6);
    BOOST_TEST(report.notes.size() == (share < 2 ? 1 : 0));
    for (const std::string &note : report.notes)
      check_contains(note, "Backend::amg");
  }
}

BOOST_AUTO_TEST_SUITE_END()
