// What the time ranks share, and the transposes between them.

#include "ranks/on_grid.h"

#include "base/linalg/transposes.h"

#include <set>

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(time_ranks, OnGrid)

BOOST_AUTO_TEST_CASE(time_ranks_share_the_forcing_of_serial_matrices)
{
  const auto problem = make_general_problem({});
  for (const Method method : all_methods)
  {
    const Data data = make_data(Scheme::backward_euler(), 48, 0, method);
    Stepper stepper(data, time);
    stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
    connect(stepper, *problem);
    std::set<double> times;
    stepper.right_hand_side = [&](const double t, Vector &f)
    {
      times.insert(t);
      problem->right_hand_side(t, f);
    };
    BOOST_TEST(distance({run(stepper, *problem).u},
                        {plain_loop(*problem, data).back()}) < 1e-6);
    BOOST_TEST(times.size() == 48 / Ranks::n_mpi_processes(time));
  }
}

BOOST_AUTO_TEST_CASE(time_ranks_share_clusters_and_transpose_in_rounds)
{
  const auto problem = make_general_problem({3, 4});
  const Data data =
    make_data(Scheme::backward_euler(), 47, 0, Method::interpolation);
  Stepper stepper(data, time);
  stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
  connect(stepper, *problem);
  const Outcome outcome = run(stepper, *problem);
  Data plain = data;
  plain.method = Method::sequential;
  BOOST_TEST(distance({outcome.u}, {run(*problem, plain).u}) < 1e-6);
  BOOST_TEST((outcome.report.n_factorizations < 40 ||
              !is_available(Backend::suitesparse)));
}

// Needs 9 GB, so it runs only when asked for by name.
BOOST_AUTO_TEST_CASE(messages_of_more_than_two_to_the_31_bytes,
                     *boost::unit_test::disabled())
{
  using namespace ParaDiag::internal;
  const Grid ranks{Communicator(MPI_COMM_WORLD), {}};
  constexpr std::size_t n_rows = (std::size_t{1} << 29U) + 64;
  Matrix x(n_rows, ranks.mine(1).count);
  if (x.n_columns() > 0)
    x(n_rows / 2 - 1, 0) = x(n_rows - 1, 0) = 42;
  x = to_rows(ranks, std::move(x), 1, 1);
  BOOST_TEST(x.n_rows() * sizeof(double) > std::size_t{1} << 31U);
  BOOST_TEST(x(x.n_rows() - 1, 0) == 42);
}

BOOST_AUTO_TEST_SUITE_END()
