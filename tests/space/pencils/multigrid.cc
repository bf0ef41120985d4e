// Backend::amg on hard matrices, and with parameters for MueLu.

#include "support/stepper.h"
#include "support/with_mpi.h"

#include <Teuchos_DefaultMpiComm.hpp>
#include <Teuchos_ParameterList.hpp>
#include <Tpetra_MultiVector.hpp>

BOOST_FIXTURE_TEST_SUITE(multigrid, Tests::WithMpi)

using namespace Tests;

namespace
{
  /// Bilinear elements on n x n cells, which are @p aspect times as long as
  /// they are high.
  std::unique_ptr<Problem>
  make_strip(const unsigned int n, const double aspect)
  {
    auto problem = std::make_unique<Problem>();
    const unsigned int m = n + 1;
    const std::array<double, 2> h{1. / n, 1. / n / aspect};
    const auto for_couplings = [&](const auto &take)
    {
      for (unsigned int cell = 0; cell < n * n; ++cell)
        for (unsigned int i = 0; i < 4; ++i)
          for (unsigned int j = 0; j < 4; ++j)
          {
            std::array<double, 2> mass{};
            std::array<double, 2> slope{};
            for (const unsigned int d : {0, 1})
            {
              const bool is_same = ((i ^ j) >> d) % 2 == 0;
              mass[d] = h[d] / (is_same ? 3 : 6);
              slope[d] = (is_same ? 1 : -1) / h[d];
            }
            const unsigned int corner = cell / n * m + cell % n;
            take(corner + i / 2 * m + i % 2, corner + j / 2 * m + j % 2,
                 mass[0] * mass[1], slope[0] * mass[1] + mass[0] * slope[1]);
          }
    };
    problem->pattern.reinit(m * m, m * m, 9);
    for_couplings([&](const Index i, const Index j, double /*m*/, double /*a*/)
                  { problem->pattern.add(i, j); });
    problem->pattern.compress();
    problem->mass.reinit(problem->pattern);
    problem->stiffness.reinit(problem->pattern);
    for_couplings(
      [&](const Index i, const Index j, const double mass, const double slope)
      {
        problem->mass.add(i, j, mass);
        problem->stiffness.add(i, j, slope);
      });
    for (unsigned int y = 0; y < m; ++y)
      for (unsigned int x = 0; x < m; ++x)
        problem->points.emplace_back(x * h[0], y * h[0], 0);
    problem->u0 = problem->interpolate(
      [](const Point &p) {
        return std::exp(-20 * p.distance_square({0.3, 0.4, 0}));
      });
    problem->v0.reinit(m * m);
    problem->constraints.close();
    return problem;
  }

  /// Elasticity on a square whose left side may slide but not lift, so that
  /// its nodes have one unknown constrained and one free.
  std::unique_ptr<Problem>
  make_sliding_square()
  {
    auto problem = make_general_problem({2, 4, 0, 1, 2});
    problem->boundary_function = nullptr;
    dealii::AffineConstraints<double> rollers;
    for (Index i = 0; i < problem->size(); i += 2)
      if (problem->points[i][0] == 0)
        rollers.add_line(i);
    rollers.close();
    problem->constraints.copy_from(rollers);
    rollers.distribute(problem->u0);
    return problem;
  }

  /// The distance from the plain loop with these @p parameters for MueLu.
  double
  error_with(const Problem &problem, const Teuchos::ParameterList &parameters)
  {
    Data data = make_data({}, 4);
    data.backend = Backend::amg;
    data.amg_parameters = std::make_shared<Teuchos::ParameterList>(parameters);
    return distance(run(problem, data).steps, plain_loop(problem, data));
  }

  bool
  has_multigrid(boost::unit_test::test_unit_id /*test*/)
  {
    return is_available(Backend::amg);
  }
} // namespace

BOOST_AUTO_TEST_CASE(stretched_cells_are_solved)
{
  // The second pair has a condition number of 1e10, and the loop's own
  // rounding errors to match.
  const auto problem = make_strip(96, 1000);
  for (const auto &[final_time, bound] :
       {std::pair(1e-4, 1e-6), std::pair(1., 1e-4)})
  {
    Data data = make_data({}, 20);
    data.final_time = final_time;
    data.backend =
      is_available(Backend::amg) ? Backend::amg : Backend::automatic;
    const Steps reference = plain_loop(*problem, data);
    for (const Method method :
         {Method::automatic, Method::sequential, Method::projection})
      BOOST_TEST_CONTEXT(to_string(method) << " to " << final_time)
      {
        data.method = method;
        BOOST_TEST(distance(run(*problem, data).steps, reference) < bound);
      }
  }
}

BOOST_AUTO_TEST_CASE(a_matrix_of_little_but_mass_is_solved,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_general_problem({3, 2, 0, 3});
  Data data = make_data({}, 2);
  data.final_time = 1e-8;
  data.backend = Backend::amg;
  BOOST_TEST(distance(run(*problem, data).steps, plain_loop(*problem, data)) <
             1e-6);
}

BOOST_AUTO_TEST_CASE(any_smoother_suits_any_matrix,
                     *boost::unit_test::precondition(has_multigrid))
{
  for (const double wind : {0, 10})
  {
    Mesh mesh{2, 4};
    mesh.wind = wind;
    const auto problem = make_general_problem(mesh);
    using Names = std::vector<std::string>;
    for (const Names &names :
         {Names{"smoother: type"}, Names{"coarse: type"},
          Names{"smoother: pre type", "smoother: post type"}})
      BOOST_TEST_CONTEXT(names[0] << ", wind " << wind)
      {
        Teuchos::ParameterList parameters;
        for (const std::string &name : names)
          parameters.set(name, "RELAXATION");
        BOOST_TEST(error_with(*problem, parameters) < 1e-6);
        parameters.set(names[0], 1);
        check_contains(message_of([&] { error_with(*problem, parameters); }),
                       "amg_parameters");
      }
  }
}

BOOST_AUTO_TEST_CASE(the_number_of_equations_counts_constrained_unknowns,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_sliding_square();
  Teuchos::ParameterList parameters;
  parameters.set("number of equations", 2);
  BOOST_TEST(error_with(*problem, parameters) < 1e-6);
  parameters.set("number of equations", 3);
  check_contains(message_of([&] { error_with(*problem, parameters); }),
                 "no multiple");
}

BOOST_AUTO_TEST_CASE(coordinates_include_constrained_nodes,
                     *boost::unit_test::precondition(has_multigrid))
{
  for (const unsigned int n_components : {1, 2})
  {
    const auto problem = n_components == 1 ? make_general_problem({2, 4, 1}) :
                                             make_sliding_square();
    const int n_nodes = problem->size() / n_components;
    const auto ranks = Teuchos::rcp(new Teuchos::MpiComm<int>(MPI_COMM_SELF));
    const auto coordinates = Teuchos::rcp(new Tpetra::MultiVector<double>(
      Teuchos::rcp(new Tpetra::Map<>(n_nodes, 0, ranks)), 2));
    for (int node = 0; node < n_nodes; ++node)
      for (const unsigned int d : {0, 1})
        coordinates->replaceLocalValue(node, d,
                                       problem->points[n_components * node][d]);

    Teuchos::ParameterList parameters;
    parameters.set("number of equations", static_cast<int>(n_components))
      .set("aggregation: drop scheme", "distance laplacian")
      .set("aggregation: drop tol", 0.02)
      .sublist("user data")
      .set("Coordinates", coordinates);
    BOOST_TEST(error_with(*problem, parameters) < 1e-6);
  }
}

BOOST_AUTO_TEST_SUITE_END()
