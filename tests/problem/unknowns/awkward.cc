// Valid problems that break naive implementations.

#include "support/stepper.h"

#include <deal.II/lac/block_sparse_matrix.h>
#include <deal.II/lac/block_vector.h>
#include <deal.II/numerics/matrix_tools.h>

BOOST_AUTO_TEST_SUITE(awkward)

using namespace Tests;

namespace
{
  void
  check_both_thetas(const Problem &problem,
                    const unsigned int n_steps = 40,
                    const unsigned int window = 0)
  {
    check_every_method(problem,
                       make_data(Scheme::backward_euler(), n_steps, window));
    check_every_method(problem,
                       make_data(Scheme::crank_nicolson(), n_steps, window));
  }

  /// Replaces each row of the mass matrix by its sum, on the diagonal.
  void
  lump(Problem &problem)
  {
    const Vector sums = problem.load_of([](const Point & /*p*/) { return 1; });
    for (auto &entry : problem.mass)
      entry.value() = entry.row() == entry.column() ? sums[entry.row()] : 0;
  }
} // namespace

BOOST_AUTO_TEST_CASE(pure_neumann)
{
  const auto problem = make_general_problem({2, 4});
  problem->boundary_function = nullptr;
  check_both_thetas(*problem);
  check_every_method(*problem, make_data(Scheme::newmark(0.25, 0.5), 40));
  for (const Shifts shifts : all_shifts)
  {
    Data data =
      make_data(Scheme::backward_euler(), 40, 0, Method::low_rank_update);
    data.shifts = shifts;
    BOOST_TEST(distance(run(*problem, data).steps, plain_loop(*problem, data)) <
               1e-6);
  }
}

BOOST_AUTO_TEST_CASE(one_two_and_a_prime_number_of_steps)
{
  const auto problem = make_general_problem({2, 3, 1});
  for (const unsigned int n_steps : {1, 2, 131})
    check_both_thetas(*problem, n_steps);
}

BOOST_AUTO_TEST_CASE(growth_by_e_to_the_twelve)
{
  for (const double wind : {0, 3})
  {
    Mesh mesh{2, 4};
    mesh.wind = wind;
    const auto problem = make_general_problem(mesh);
    problem->boundary_function = nullptr;
    problem->stiffness.add(-12, problem->mass);
    const Steps steps =
      plain_loop(*problem, make_data(Scheme::crank_nicolson(), 200));
    BOOST_REQUIRE(steps.back().linfty_norm() > 0.1 * std::exp(12.));
    check_both_thetas(*problem, 200);
    check_both_thetas(*problem, 200, 70);
  }
}

BOOST_AUTO_TEST_CASE(a_growing_mode_that_is_hardly_excited)
{
  const auto problem = make_difference_problem(60);
  problem->stiffness.add(-22, problem->mass);
  problem->u0 =
    problem->interpolate([](const Point &p) { return p[0] - 0.5 + 1e-5; });
  check_both_thetas(*problem, 200);
  check_both_thetas(*problem, 200, 50);
}

BOOST_AUTO_TEST_CASE(decay_to_underflow)
{
  const auto problem = make_difference_problem(30);
  problem->u0 = problem->interpolate([](const Point &p) { return p[0]; });
  Data data = make_data(Scheme::backward_euler(), 1500, 30);
  data.final_time = 150;
  check_every_method(*problem, data);
}

BOOST_AUTO_TEST_CASE(all_zero_data)
{
  const auto problem = make_problem({});
  problem->right_hand_side = [](double /*t*/, Vector & /*f*/) {};
  problem->boundary_function = [](double /*t*/, const Point & /*p*/)
  { return 0; };
  check_every_method(*problem, make_data(Scheme::crank_nicolson(), 200, 150),
                     Steps(200, problem->u0));
}

BOOST_AUTO_TEST_CASE(a_load_that_is_on_for_one_step)
{
  const auto problem = make_general_problem({2, 4});
  const Vector kick = problem->load_of(
    [](const Point &p) { return 1e3 * std::cos(9 * p[0] * p[1]); });
  problem->right_hand_side = [&](const double t, Vector &f)
  { f.add(std::abs(t - 137. / 256) < 1e-4 ? 1 : 0, kick); };
  check_both_thetas(*problem, 256);
}

BOOST_AUTO_TEST_CASE(nanoseconds_and_tiny_entries)
{
  const auto problem = make_general_problem({2, 4});
  const Vector load = problem->sources[0].load;
  problem->mass *= 1e-21;
  problem->stiffness *= 1e-12;
  problem->sources = {
    {load, [](const double t) { return 1e-11 * std::sin(7e9 * t); }}};
  problem->right_hand_side = [&](const double t, Vector &f)
  {
    f = problem->load_of([t](const Point &p)
                         { return 1e10 * std::cos(5e9 * t * p[0]); });
  };
  problem->boundary_function = [](const double t, const Point &p)
  { return 1e9 * t * p[1]; };
  Data data = make_data(Scheme::crank_nicolson(), 150);
  data.final_time = 1e-9;
  check_every_method(*problem, data);
}

BOOST_AUTO_TEST_CASE(mesh_graded_one_to_4096)
{
  check_both_thetas(*make_general_problem({2, 3, 12}), 64);
  check_both_thetas(*make_general_problem({3, 1, 12}), 32);
}

BOOST_AUTO_TEST_CASE(penalty_rows)
{
  for (const double value : {0, 1})
  {
    const auto problem = make_general_problem({2, 4});
    for (const Index i : problem->boundary)
    {
      problem->stiffness.add(i, i, 1e20);
      problem->u0[i] = 0;
    }
    problem->right_hand_side =
      [&problem, value, interior = problem->right_hand_side](const double t,
                                                             Vector &f)
    {
      interior(t, f);
      for (const Index i : problem->boundary)
        f[i] += value * 1e20 * std::sin(3 * t) * problem->points[i][0];
    };
    problem->boundary_function = nullptr;
    check_both_thetas(*problem, 150);
  }
}

BOOST_AUTO_TEST_CASE(coefficient_jumps)
{
  const auto half = [](const Point &p) { return p[0] < 0.5; };
  const auto island = [](const Point &p) {
    return p.distance({0.5, 0.5, 0}) < 0.25;
  };
  for (const Field &coefficient :
       std::vector<Field>{[=](const Point &p) { return half(p) ? 1e8 : 1; },
                          [=](const Point &p) { return half(p) ? 1e-8 : 1; },
                          [=](const Point &p) { return island(p) ? 1e8 : 1; }})
  {
    Mesh mesh{2, 4};
    mesh.coefficient = coefficient;
    check_both_thetas(*make_general_problem(mesh), 150);
  }
}

BOOST_AUTO_TEST_CASE(singular_mass_matrix)
{
  const auto problem = make_general_problem({2, 4});
  problem->right_hand_side = nullptr;
  for (auto &entry : problem->mass)
    if (problem->points[entry.row()][0] > 0.6 ||
        problem->points[entry.column()][0] > 0.6)
      entry.value() = 0;
  check_both_thetas(*problem, 150, 140);
  check_every_method(*problem, make_data(Scheme::bdf(2), 30));
  check_every_method(*problem, make_data(Scheme::radau_iia(2), 30));
}

BOOST_AUTO_TEST_CASE(singular_mass_matrix_with_a_positive_diagonal)
{
  // One-point quadrature does not see a zigzag.
  constexpr unsigned int n = 60;
  const auto problem = make_difference_problem(n);
  add_general_data(*problem);
  problem->right_hand_side = nullptr;
  problem->mass = 0;
  for (Index i = 0; i + 1 < n; ++i)
    for (const Index row : {i, i + 1})
      for (const Index column : {i, i + 1})
        problem->mass.add(row, column, 0.25);
  problem->sources.push_back(
    {problem->interpolate(
       [](const Point &p)
       { return 1e3 * std::cos((n + 1) * dealii::numbers::PI * p[0]); }),
     [](const double t) { return t; }});
  check_every_method(*problem, make_data(Scheme::backward_euler(), 150));
}

BOOST_AUTO_TEST_CASE(lumped_mass_matrix_on_a_pattern_of_its_own)
{
  const auto problem = make_general_problem({2, 3, 2});
  lump(*problem);
  dealii::SparsityPattern diagonal(problem->size(), problem->size(), 1);
  diagonal.compress();
  SparseMatrix mass(diagonal);
  for (auto &entry : mass)
    entry.value() = problem->mass.diag_element(entry.row());

  for (const Method method : all_methods)
  {
    const Data data = make_data(Scheme::crank_nicolson(), 30, 0, method);
    Stepper stepper = make_stepper(*problem, data);
    stepper.reinit(mass, problem->stiffness, problem->constraints);
    BOOST_TEST(distance(run(stepper, *problem).steps,
                        plain_loop(*problem, data)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(lumped_mass_matrix_where_nothing_diffuses)
{
  Mesh mesh;
  mesh.periodic_in_x = true;
  mesh.coefficient = [](const Point &p) { return p[1] < 0.5 ? 1 : 0; };
  const auto problem = make_general_problem(mesh);
  lump(*problem);
  check_both_thetas(*problem);
}

BOOST_AUTO_TEST_CASE(lumped_mass_matrix_beside_a_condensed_stiffness_matrix)
{
  for (const bool periodic : {false, true})
  {
    Mesh mesh{2, 3, periodic ? 0U : 2U};
    mesh.periodic_in_x = periodic;
    const auto problem = make_general_problem(mesh);
    lump(*problem);
    const Data data = make_data(Scheme::crank_nicolson(), 30);
    const Steps reference = plain_loop(*problem, data);
    const auto own = make_problem(mesh);
    lump(*own);
    const auto error = [&]
    {
      Stepper stepper = make_stepper(*own, data);
      connect(stepper, *problem);
      return distance(run(stepper, *problem).steps, reference);
    };

    own->constraints.condense(own->stiffness);
    check_contains(message_of(error), "constrained rows to zero");

    // Hanging nodes leave traces in a diagonal matrix; periodic ones do not.
    own->constraints.condense(own->mass);
    if (periodic)
      for (const auto &line : own->constraints.get_lines())
        own->mass.set(line.index, line.index, 0);
    BOOST_TEST(error() < 1e-10);
  }
}

BOOST_AUTO_TEST_CASE(vector_valued_and_higher_order_elements)
{
  check_both_thetas(*make_general_problem({2, 2, 1, 4}));
  check_both_thetas(*make_general_problem({2, 2, 1, 2, 2}));
}

BOOST_AUTO_TEST_CASE(a_wave_as_a_first_order_system)
{
  // Far from normal: the energy norm differs from the Euclidean one by the
  // frequency.
  constexpr unsigned int n = 40;
  const auto scalar = make_difference_problem(n);
  dealii::FullMatrix<double> stiffness(2 * n, 2 * n);
  for (const auto &entry : scalar->stiffness)
  {
    stiffness(n + entry.row(), entry.column()) = entry.value();
    stiffness(entry.row(), n + entry.row()) = -1;
  }
  const auto problem = make_problem(
    dealii::FullMatrix<double>(dealii::IdentityMatrix(2 * n)), stiffness);
  problem->u0 = problem->interpolate(
    [](const Point &p)
    { return std::exp(-400 * (p[0] - 0.2) * (p[0] - 0.2)); });
  check_both_thetas(*problem, 150);
}

BOOST_AUTO_TEST_CASE(block_matrices_and_vectors)
{
  const auto problem = make_general_problem({2, 2, 1, 1, 2});
  const std::vector<Index> sizes{10, problem->size() - 10};
  dealii::BlockDynamicSparsityPattern entries(sizes, sizes);
  for (const auto &entry : problem->pattern)
    entries.add(entry.row(), entry.column());
  dealii::BlockSparsityPattern pattern;
  pattern.copy_from(entries);
  dealii::BlockSparseMatrix<double> mass(pattern);
  dealii::BlockSparseMatrix<double> stiffness(pattern);
  for (const auto &entry : problem->pattern)
  {
    mass.set(entry.row(), entry.column(),
             problem->mass(entry.row(), entry.column()));
    stiffness.set(entry.row(), entry.column(),
                  problem->stiffness(entry.row(), entry.column()));
  }

  using BlockVector = dealii::BlockVector<double>;
  for (const Method method : all_methods)
  {
    ParaDiag::TimeStepper<BlockVector>::AdditionalData data;
    data.n_steps = 20;
    data.method = method;
    ParaDiag::TimeStepper<BlockVector> stepper(data);
    stepper.reinit(mass, stiffness, problem->constraints);
    stepper.right_hand_side = [&](const double t, BlockVector &f)
    { f = problem->load(t); };
    stepper.boundary_values = [&](const double t, BoundaryMap &g)
    { g = problem->boundary_values(t); };
    Steps steps;
    stepper.output_step =
      [&](double /*t*/, const BlockVector &u, unsigned int /*step*/)
    {
      BOOST_TEST(u.block(0).size() == sizes[0]);
      steps.emplace_back(u.begin(), u.end());
    };
    BlockVector u(sizes);
    u = problem->u0;
    stepper.solve(u);
    BOOST_TEST(distance(steps, plain_loop(*problem, data)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(every_unknown_constrained_or_all_but_one)
{
  for (const unsigned int refinements : {0, 1})
    for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::bdf(3),
                                 Scheme::leap_frog(), Scheme::caputo(0.5)})
      check_every_method(*make_general_problem({2, refinements}),
                         make_data(scheme, 100, 30));
}

BOOST_AUTO_TEST_CASE(eliminated_matrices_with_zero_boundary_values)
{
  const auto problem = make_general_problem({2, 3});
  problem->right_hand_side = nullptr;
  problem->boundary_function = [](double /*t*/, const Point & /*p*/)
  { return 0; };
  const Data data = make_data(Scheme::crank_nicolson(), 30);
  for (const Index i : problem->boundary)
    problem->u0[i] = 0;
  const Steps reference = plain_loop(*problem, data);

  Vector unused(problem->size());
  for (SparseMatrix *matrix : {&problem->mass, &problem->stiffness})
    dealii::MatrixTools::apply_boundary_values(problem->boundary_values(0),
                                               *matrix, unused, unused);
  check_every_method(*problem, data, reference);
}

BOOST_AUTO_TEST_CASE(remeshing_and_continuing)
{
  const auto coarse = make_general_problem({2, 2});
  const auto fine = make_general_problem({2, 3, 2});
  for (const Method method : all_methods)
  {
    Data data = make_data(Scheme::crank_nicolson(), 20, 0, method);
    Stepper stepper = make_stepper(*coarse, data);
    const Outcome first = run(stepper, *coarse);

    fine->u0 = fine->interpolate(
      [&](const Point &p)
      {
        const auto nearest =
          std::min_element(coarse->points.begin(), coarse->points.end(),
                           [&](const Point &a, const Point &b)
                           { return p.distance(a) < p.distance(b); });
        return first.u[nearest - coarse->points.begin()];
      });
    stepper.reinit(fine->mass, fine->stiffness, fine->constraints);
    connect(stepper, *fine);
    stepper.set_interval(data.initial_time = 1, data.final_time = 1.5,
                         data.n_steps = 35);
    BOOST_TEST(distance(run(stepper, *fine).steps, plain_loop(*fine, data)) <
               1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_hundred_thousand_steps_without_drift)
{
  constexpr unsigned int n_steps = 100000;
  const auto problem = make_difference_problem(1);
  problem->u0[0] = 1;
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      Data data = make_data(Scheme::backward_euler(), n_steps,
                            method == Method::automatic ? 0 : 7000, method);
      data.initial_time = 0.1;
      data.final_time = 10.1;
      const double dt = (data.final_time - data.initial_time) / n_steps;
      double drift = 0;
      double error = 0;
      double loop = 1;
      unsigned int n_delivered = 0;

      Stepper stepper = make_stepper(*problem, data);
      stepper.right_hand_side = [&](const double t, Vector &f)
      {
        drift = std::max(drift,
                         std::abs(t - (0.1 + std::round((t - 0.1) / dt) * dt)));
        f[0] = std::sin(t);
      };
      stepper.output_step =
        [&](const double t, const Vector &u, const unsigned int step)
      {
        n_delivered += step == n_delivered + 1 ? 1 : 0;
        drift = std::max(drift, std::abs(t - (0.1 + step * dt)));
        loop = (loop + dt * std::sin(t)) / (1 + 8 * dt);
        error = std::max(error, std::abs(u[0] - loop));
      };
      Vector u = problem->u0;
      stepper.solve(u);
      BOOST_TEST(n_delivered == n_steps);
      BOOST_TEST(drift <= 2e-15);
      BOOST_TEST(error < 1e-6);
    }
}

BOOST_AUTO_TEST_SUITE_END()
