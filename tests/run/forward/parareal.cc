#include "support/stepper.h"

#include <paradiag/parareal.h>

BOOST_AUTO_TEST_SUITE(parareal)

using namespace Tests;

namespace
{
  /// Allen-Cahn with moving boundary values, in slices of eight Crank-Nicolson
  /// steps.
  struct Slices
  {
    Slices()
    {
      add_allen_cahn(*problem, 3);
      walls.copy_from(problem->constraints);
      dealii::AffineConstraints<double> rows;
      for (const Index i : problem->boundary)
        rows.add_line(i);
      rows.close();
      walls.merge(rows, decltype(walls)::left_object_wins);
      Vector u = problem->u0;
      for (unsigned int k = 0; k < n_slices; ++k)
      {
        propagate(1. * k / n_slices, (k + 1.) / n_slices, u);
        exact.push_back(u);
      }
    }

    void
    propagate(const double t0, const double t1, Vector &u) const
    {
      Data data = make_data(Scheme::crank_nicolson(), 8);
      data.initial_time = t0;
      data.final_time = t1;
      const Vector initial = std::exchange(problem->u0, u);
      u = plain_loop(*problem, data).back();
      problem->u0 = initial;
    }

    ParaDiag::Parareal<>
    make(const Data &data) const
    {
      ParaDiag::Parareal<> solver(data);
      solver.reinit(problem->mass, problem->stiffness, walls);
      solver.fine_propagator = [this](const double t0, const double t1,
                                      Vector &u) { propagate(t0, t1, u); };
      return solver;
    }

    static constexpr unsigned int n_slices = 20;
    const std::unique_ptr<Problem> problem = make_general_problem({2, 2, 1});
    dealii::AffineConstraints<double> walls;
    Steps exact;
  };
} // namespace

BOOST_FIXTURE_TEST_CASE(converges_early_by_every_method, Slices)
{
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      auto solver =
        make(make_data(method == Method::gmres ? Scheme::dirk3() : Scheme(),
                       n_slices, 0, method));
      Steps ends;
      solver.output_step = [&](double /*t*/, const Vector &u,
                               unsigned int /*slice*/) { ends.push_back(u); };
      Vector u = problem->u0;
      const ParaDiag::Report report = solver.solve(u);
      BOOST_TEST(distance(ends, exact) < 1e-6);
      BOOST_TEST(distance({u}, {ends.back()}) == 0);
      BOOST_TEST(report.n_iterations < 15);
    }
}

BOOST_FIXTURE_TEST_CASE(k_iterations_make_k_slices_exact, Slices)
{
  // A coarse propagator so poor that nothing else does.
  Data data = make_data({}, n_slices, 0, Method::interpolation);
  data.max_iterations = 5;
  auto solver = make(data);
  SparseMatrix weak(problem->pattern);
  weak.add(1e-3, problem->stiffness);
  solver.reinit(problem->mass, weak, walls);
  std::vector<Steps> results(n_slices);
  solver.fine_propagator = [&](const double t0, const double t1, Vector &u)
  {
    propagate(t0, t1, u);
    results[std::lround(t0 * n_slices)].push_back(u);
  };
  Vector u = problem->u0;
  check_contains(message_of<ParaDiag::NoConvergence>([&] { solver.solve(u); }),
                 "after 5 iterations");
  BOOST_TEST(distance({u}, {problem->u0}) == 0);
  for (unsigned int k = 0; k < data.max_iterations; ++k)
  {
    BOOST_TEST_REQUIRE(results[k].size() == k + 1);
    BOOST_TEST(distance({results[k].back()}, {exact[k]}) < 1e-14);
    BOOST_TEST(distance({results[k + 1][k]}, {exact[k + 1]}) > 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_large_last_slice_hides_no_jump)
{
  const auto problem = make_problem(identity_matrix(1), FullMatrix(1, 1));
  ParaDiag::Parareal<> solver(make_data({}, 2));
  solver.reinit(problem->mass, problem->stiffness);
  solver.fine_propagator = [](const double t0, double /*t1*/, Vector &u)
  { u *= t0 == 0 ? 0.5 : 1e9; };
  Vector u(1);
  u[0] = 1;
  solver.solve(u);
  BOOST_TEST(u[0] == 5e8);
}

BOOST_FIXTURE_TEST_CASE(input_that_cannot_be_used, Slices)
{
  Vector u = problem->u0;
  check_contains(
    message_of([&] { make(make_data(Scheme::bdf(2), 4)).solve(u); }),
    "one-step");
  auto solver = make({});
  solver.fine_propagator = nullptr;
  check_contains(message_of([&] { solver.solve(u); }),
                 "fine_propagator is empty");
  solver.fine_propagator = [](const double t0, double /*t1*/, Vector &x)
  { x[0] = std::sqrt(0.025 - t0); };
  check_contains(message_of<ParaDiag::NoConvergence>([&] { solver.solve(u); }),
                 "between t = 0.03 and 0.04");
}

BOOST_AUTO_TEST_SUITE_END()
