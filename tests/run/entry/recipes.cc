// The recipes of the manual, each against the loop that it replaces.

#include "support/stepper.h"

#include <deal.II/base/time_stepping.h>
#include <deal.II/lac/block_sparse_matrix.h>
#include <deal.II/lac/block_sparsity_pattern.h>

#include <complex>

BOOST_AUTO_TEST_SUITE(recipes)

using namespace Tests;

namespace
{
  /// a * first + b * second
  FullMatrix
  dense_sum(const double a,
            const SparseMatrix &first,
            const double b,
            const SparseMatrix &second)
  {
    FullMatrix sum(first.m());
    for (const auto &entry : first)
      sum(entry.row(), entry.column()) += a * entry.value();
    for (const auto &entry : second)
      sum(entry.row(), entry.column()) += b * entry.value();
    return sum;
  }

  Vector
  solved(FullMatrix matrix, const Vector &load)
  {
    matrix.gauss_jordan();
    Vector x(load.size());
    matrix.vmult(x, load);
    return x;
  }

  Vector
  hill(const Problem &problem)
  {
    return problem.interpolate(
      [](const Point &p) {
        return std::exp(-9 * p.distance_square({0.3, 0.4, 0}));
      });
  }
} // namespace

BOOST_AUTO_TEST_CASE(latent_heat_at_the_nodes)
{
  // The heat capacity is 1, and 11 while the material melts.
  const auto enthalpy = [](const double kelvins)
  { return kelvins + 10 * std::clamp(kelvins - 300, 0., 1.); };
  const auto capacity = [](const double kelvins)
  { return kelvins > 300 && kelvins < 301 ? 11 : 1; };
  const auto problem = make_difference_problem(15);
  const SparseMatrix &mass = problem->mass;
  const SparseMatrix &laplace = problem->stiffness;
  const Data data = make_data({}, 300);
  const double dt = 0.2 / data.n_steps;

  // Gauss-Seidel on M (h(T) - h(T_old)) / dt + L T = f, between walls at 320 K.
  Vector walls(mass.m());
  walls = 320;
  Vector load(mass.m());
  laplace.vmult(load, walls);
  Vector expected(mass.m());
  expected = 295;
  for (unsigned int step = 0; step < data.n_steps; ++step)
  {
    const Vector old = expected;
    for (unsigned int sweep = 0; sweep < 40; ++sweep)
      for (unsigned int i = 0; i < mass.m(); ++i)
      {
        double rest = enthalpy(old[i]) + dt * load[i];
        for (auto entry = laplace.begin(i) + 1; entry != laplace.end(i);
             ++entry)
          rest -= dt * entry->value() * expected[entry->column()];
        const double weight = 1 + dt * laplace.diag_element(i);
        expected[i] =
          (rest -
           10 * std::clamp((rest - 300 * weight) / (weight + 10), 0., 1.)) /
          weight;
      }
  }

  Stepper stepper(data);
  stepper.set_interval(0, 0.2, data.n_steps);
  const SparseMatrix zero(problem->pattern);
  SparseMatrix jacobian(problem->pattern);
  stepper.reinit(zero, laplace);
  stepper.storage_term = [&](double /*t*/, const Vector &u, Vector &s)
  {
    Vector values(u.size());
    std::transform(u.begin(), u.end(), values.begin(), enthalpy);
    mass.vmult(s, values);
  };
  stepper.set_storage_jacobian(jacobian,
                               [&](double /*t*/, const Vector &u)
                               {
                                 for (auto &entry : jacobian.copy_from(mass))
                                   entry.value() *= capacity(u[entry.column()]);
                               });
  stepper.add_source(load, [](double /*t*/) { return 1; });
  Vector u(mass.m());
  u = 295;
  stepper.solve(u);
  BOOST_TEST(*std::min_element(u.begin(), u.end()) > 300);
  BOOST_TEST(distance({u}, {expected}) < 1e-7);
}

BOOST_AUTO_TEST_CASE(a_complex_equation_as_a_real_system)
{
  using Complex = std::complex<double>;
  const auto problem = make_problem({2, 2});
  const SparseMatrix &mass = problem->mass;
  const SparseMatrix &hamiltonian = problem->stiffness;
  const unsigned int n = mass.m();
  const Data data = make_data(Scheme::crank_nicolson(), 200);
  const Vector start = hill(*problem);

  // (M + i dt H / 2) psi = (M - i dt H / 2) psi_old, by elimination without
  // pivots.
  std::vector<Complex> expected(start.begin(), start.end());
  for (unsigned int step = 0; step < data.n_steps; ++step)
  {
    std::vector<std::vector<Complex>> rows(n, std::vector<Complex>(n + 1));
    for (unsigned int i = 0; i < n; ++i)
      for (unsigned int j = 0; j < n; ++j)
      {
        rows[i][j] = {mass.el(i, j), 0.5 * hamiltonian.el(i, j) / data.n_steps};
        rows[i][n] += std::conj(rows[i][j]) * expected[j];
      }
    for (unsigned int k = 0; k < n; ++k)
      for (unsigned int i = 0; i < n; ++i)
      {
        const Complex factor = i == k ? 0 : rows[i][k] / rows[k][k];
        for (unsigned int j = k; j <= n; ++j)
          rows[i][j] -= factor * rows[k][j];
      }
    for (unsigned int i = 0; i < n; ++i)
      expected[i] = rows[i][n] / rows[i][i];
  }

  dealii::BlockSparsityPattern pattern(2, 2);
  for (const unsigned int block : {0, 1, 2, 3})
  {
    pattern.block(block / 2, block % 2)
      .reinit(n, n, problem->pattern.max_entries_per_row());
    for (const auto &entry : problem->pattern)
      pattern.block(block / 2, block % 2).add(entry.row(), entry.column());
  }
  pattern.collect_sizes();
  pattern.compress();
  Stepper stepper(data);
  dealii::BlockSparseMatrix<double> real_mass(pattern);
  dealii::BlockSparseMatrix<double> real_stiffness(pattern);
  for (const auto &entry : mass)
  {
    const auto i = entry.row();
    const auto j = entry.column();
    real_mass.set(i, j, entry.value());
    real_mass.set(n + i, n + j, entry.value());
    real_stiffness.set(i, n + j, -hamiltonian(i, j));
    real_stiffness.set(n + i, j, hamiltonian(i, j));
  }
  stepper.reinit(real_mass, real_stiffness);
  Vector u(2 * n);
  std::copy(start.begin(), start.end(), u.begin());
  stepper.solve(u);
  for (unsigned int i = 0; i < n; ++i)
    BOOST_TEST(std::abs(Complex(u[i], u[n + i]) - expected[i]) < 1e-6);
}

BOOST_AUTO_TEST_CASE(an_explicit_part_through_the_mass_matrix)
{
  const auto problem = make_problem({2, 3});
  Mesh windy{2, 3};
  windy.wind = 5;
  const auto whole = make_problem(windy);
  SparseMatrix convection(problem->pattern);
  for (auto &entry : convection)
    entry.value() = whole->stiffness(entry.row(), entry.column()) -
                    problem->stiffness(entry.row(), entry.column());
  constexpr double theta = 0.6;
  const Data data = make_data(Scheme::theta(theta), 100);
  constexpr double dt = 1e-3;

  Vector expected = hill(*problem);
  Vector u = expected;
  const FullMatrix left =
    dense_sum(1, problem->mass, theta * dt, problem->stiffness);
  FullMatrix right =
    dense_sum(1, problem->mass, (theta - 1) * dt, problem->stiffness);
  right.add(1, dense_sum(-dt, convection, 0, convection));
  for (unsigned int step = 0; step < data.n_steps; ++step)
  {
    Vector load(u.size());
    right.vmult(load, expected);
    expected = solved(left, load);
  }

  SparseMatrix &mass = problem->mass;
  SparseMatrix &stiffness = problem->stiffness;
  Stepper stepper(data);
  mass.add(-theta * dt, convection);
  stiffness.add(1, convection);
  stepper.reinit(mass, stiffness);
  stepper.set_interval(0, data.n_steps * dt, data.n_steps);
  stepper.solve(u);
  BOOST_TEST(distance({u}, {expected}) < 1e-6);
}

BOOST_AUTO_TEST_CASE(splitting_by_one_solve_a_step)
{
  const auto problem = make_problem({2, 3});
  constexpr unsigned int n_steps = 100;
  constexpr double dt = 1e-3;
  const auto react = [](Vector &u, const double duration)
  {
    for (double &x : u)
      x /= x + (1 - x) * std::exp(-20 * duration);
  };
  Vector expected = hill(*problem);
  Vector u = expected;
  for (unsigned int step = 0; step < n_steps; ++step)
  {
    react(expected, dt / 2);
    Vector load(u.size());
    dense_sum(1, problem->mass, -dt / 2, problem->stiffness)
      .vmult(load, expected);
    expected =
      solved(dense_sum(1, problem->mass, dt / 2, problem->stiffness), load);
    react(expected, dt / 2);
  }

  Stepper stepper =
    make_stepper(*problem, make_data(Scheme::crank_nicolson(), 1));
  std::size_t n_factorizations = 0;
  for (unsigned int k = 0; k < n_steps; ++k)
  {
    react(u, dt / 2);
    stepper.set_interval(k * dt, (k + 1) * dt, 1);
    n_factorizations += stepper.solve(u).n_factorizations;
    react(u, dt / 2);
  }
  BOOST_TEST(distance({u}, {expected}) < 1e-6);
  BOOST_TEST(n_factorizations == 1);
}

BOOST_AUTO_TEST_CASE(the_names_of_deal_ii_give_its_steps)
{
  using namespace dealii::TimeStepping;
  const auto problem = make_difference_problem(3);
  problem->u0 = hill(*problem);
  problem->sources = {
    {problem->u0, [](const double t) { return 30 * std::sin(9 * t); }}};
  constexpr unsigned int n_steps = 40;
  const auto rate = [&](const double t, const Vector &u)
  {
    Vector result(u.size());
    problem->stiffness.residual(result, u, problem->load(t));
    return result;
  };
  const auto implicit = [&](double /*t*/, const double tau, const Vector &x)
  { return solved(dense_sum(1, problem->mass, tau, problem->stiffness), x); };
  const auto check = [&](const std::string &name, RungeKutta<Vector> &&method)
  {
    Steps expected;
    Vector u = problem->u0;
    for (unsigned int k = 0; k < n_steps; ++k)
    {
      method.evolve_one_time_step(rate, implicit, 1. * k / n_steps,
                                  1. / n_steps, u);
      expected.push_back(u);
    }
    const Scheme scheme = Scheme::from_name(Scheme::from_name(name).name());
    for (const Method ours : {Method::sequential, Method::projection})
      BOOST_TEST(
        distance(run(*problem, make_data(scheme, n_steps, 0, ours)).steps,
                 expected) < 1e-9,
        name);
  };
  using Explicit = ExplicitRungeKutta<Vector>;
  check("FORWARD_EULER", Explicit(FORWARD_EULER));
  check("RK_THIRD_ORDER", Explicit(RK_THIRD_ORDER));
  check("SSP_THIRD_ORDER", Explicit(SSP_THIRD_ORDER));
  check("RK_CLASSIC_FOURTH_ORDER", Explicit(RK_CLASSIC_FOURTH_ORDER));
  using LowStorage = LowStorageRungeKutta<Vector>;
  check("low_storage_rk_stage3_order3",
        LowStorage(LOW_STORAGE_RK_STAGE3_ORDER3));
  check("low_storage_rk_stage5_order4",
        LowStorage(LOW_STORAGE_RK_STAGE5_ORDER4));
  check("low_storage_rk_stage7_order4",
        LowStorage(LOW_STORAGE_RK_STAGE7_ORDER4));
  check("low_storage_rk_stage9_order5",
        LowStorage(LOW_STORAGE_RK_STAGE9_ORDER5));
  using Implicit = ImplicitRungeKutta<Vector>;
  check("backward_euler", Implicit(BACKWARD_EULER, 100, 1e-12));
  check("implicit_midpoint", Implicit(IMPLICIT_MIDPOINT, 100, 1e-12));
  check("crank_nicolson", Implicit(CRANK_NICOLSON, 100, 1e-12));
  check("sdirk_two_stages", Implicit(SDIRK_TWO_STAGES, 100, 1e-12));
  check_contains(message_of([] { Scheme::from_name("DOPRI"); }),
                 "adaptive(accuracy)");
}

// deal.II 9.4 does not have these.
BOOST_AUTO_TEST_CASE(the_named_schemes_of_high_order_have_it)
{
  for (const auto &[name, order] :
       {std::pair("rk_fifth_order", 5), std::pair("rk_sixth_order", 6),
        std::pair("tsitouras5", 5)})
  {
    // u' = -u^2 has the solution 1 / (1 + t).
    const auto problem = make_problem(identity_matrix(1), FullMatrix(1));
    problem->u0 = 1;
    std::vector<double> errors;
    for (const unsigned int n_steps : {8, 16})
    {
      Data data = make_data(Scheme::from_name(name), n_steps);
      data.tolerance = 1e-14;
      Stepper stepper = make_stepper(*problem, data);
      stepper.nonlinear_term = [](double /*t*/, const Vector &u, Vector &n)
      { n[0] = u[0] * u[0]; };
      errors.push_back(std::abs(run(stepper, *problem).u[0] - 0.5));
    }
    BOOST_TEST(std::log2(errors[0] / errors[1]) > order - 0.3, name);
  }
}

BOOST_AUTO_TEST_CASE(incompressible_flow)
{
  // Velocities on the faces of a ring of cells, with a shortcut, and then the
  // pressures of those cells.
  constexpr unsigned int n_cells = 5;
  constexpr unsigned int first_pressure = n_cells + 1;
  FullMatrix masses(first_pressure + n_cells);
  FullMatrix couplings(masses.m());
  for (unsigned int face = 0; face < first_pressure; ++face)
  {
    masses(face, face) = 1;
    couplings(face, face) = 1 + face;
    for (const auto &[cell, sign] :
         {std::pair(face % n_cells, 1),
          {(face + 1 + face / n_cells) % n_cells, -1}})
      couplings(face, first_pressure + cell) =
        couplings(first_pressure + cell, face) = sign;
  }
  const auto problem = make_problem(masses, couplings);
  problem->right_hand_side = [](const double t, Vector &f)
  { f[0] = 10 * std::cos(t); };
  set_nonlinearity(*problem, problem->mass,
                   [](double /*t*/, const double u) { return u * u; }, {});
  const auto convection = [&](const double t, const Vector &u, Vector &n)
  { problem->nonlinearity.evaluate(t, u, n); };
  const SparseMatrix &velocity_mass = problem->mass;
  const SparseMatrix &stokes = problem->stiffness;
  dealii::AffineConstraints<double> &constraints = problem->constraints;
  constraints.clear();
  Data data;

  constraints.add_line(first_pressure);
  constraints.close();
  data.scheme = ParaDiag::Scheme::bdf(2);
  data.explicit_nonlinear_term = true;

  Stepper stepper(data);
  stepper.reinit(velocity_mass, stokes, constraints);
  stepper.nonlinear_term = convection;

  stepper.right_hand_side = problem->right_hand_side;
  const Outcome outcome = run(stepper, *problem);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-10);
  BOOST_TEST(outcome.report.notes.empty());
}

BOOST_AUTO_TEST_SUITE_END()
