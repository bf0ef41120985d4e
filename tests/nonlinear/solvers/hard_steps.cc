// Terms that are stiff, kinked or switched: solved, and in a fair number of
// solves.

#include "support/system.h"

BOOST_AUTO_TEST_SUITE(hard_steps)

using namespace Tests;

namespace
{
  Stepper
  with_varying(const Problem &problem,
               const Data &data,
               const SparseMatrix &matrix,
               const std::function<double(double)> &coefficient)
  {
    Stepper stepper = make_stepper(problem, data);
    stepper.add_stiffness(matrix, coefficient);
    return stepper;
  }
} // namespace

BOOST_AUTO_TEST_CASE(uptake_that_saturates_needs_a_line_search)
{
  // The unknown at the held end is eliminated.
  constexpr unsigned int n = 100;
  System system(n);
  system.mass *= 1. / n;
  system.mass(n - 1, n - 1) /= 2;
  add_chain(system.stiffness, 0, n, 0.01 * n);
  system.stiffness(0, 0) += 0.01 * n;
  system.sources = {{Vector(n), [](double /*t*/) { return 0.01 * n; }}};
  system.sources[0].load[0] = 1;
  system.u0 = 1;
  system.gives_jacobian = true;
  system.term = [mass = system.mass](double /*t*/, const Vector &u,
                                     Vector &term, FullMatrix *const jacobian)
  {
    for (unsigned int i = 0; i < n; ++i)
    {
      const double size = 1e-5 + std::abs(u[i]);
      term[i] += mass(i, i) * 5 * u[i] / size;
      if (jacobian != nullptr)
        (*jacobian)(i, i) += mass(i, i) * 5e-5 / (size * size);
    }
  };
  const Steps reference = newton_loop(system, make_data({}, 512));
  for (const Method method : all_methods)
    BOOST_TEST(distance(run(system, make_data({}, 512, 0, method)).steps,
                        reference) < 1e-6,
               to_string(method));
}

BOOST_AUTO_TEST_CASE(a_matrix_may_be_switched_between_two_stages)
{
  const auto problem = make_problem({2, 2});
  System system(problem->size());
  system.mass.copy_from(problem->mass);
  system.u0 = problem->interpolate([](const Point &p)
                                   { return std::sin(9 * p[0] * p[1]); });
  system.varying = {{FullMatrix(problem->size()),
                     [](const double t) { return t < 0.5047 ? 0 : 1000; }}};
  system.varying[0].matrix.copy_from(problem->stiffness);
  for (const unsigned int n_steps : {100, 300})
  {
    Data data = make_data(Scheme::radau_iia(3), n_steps);
    const Steps reference = newton_loop(system, data);
    for (const Method method : all_methods)
    {
      data.method = method;
      BOOST_TEST(distance(run(system, data).steps, reference) < 1e-6,
                 to_string(method));
    }
  }

  // On a fine mesh the stages differ by a factor of a million.
  const auto fine = make_problem({2, 5});
  SparseMatrix laplace(fine->pattern);
  laplace.copy_from(fine->stiffness);
  fine->stiffness = 0;
  fine->u0 =
    fine->interpolate([](const Point &p) { return p[0] < 0.5 ? 1 : 0; });
  Stepper stepper = with_varying(*fine, make_data(Scheme::radau_iia(3), 100),
                                 laplace, system.varying[0].coefficient);
  const Outcome outcome = run(stepper, *fine);
  Vector mean(fine->size());
  mean = 1;
  mean *= fine->mass.matrix_scalar_product(mean, fine->u0);
  BOOST_TEST(distance({outcome.u, outcome.steps[49]}, {mean, fine->u0}) < 1e-6);
  BOOST_TEST(outcome.report.n_solves < 4000);
}

BOOST_AUTO_TEST_CASE(a_penalty_that_varies_is_no_cliff)
{
  const auto problem = make_problem({2, 4});
  problem->u0 = problem->interpolate(
    [](const Point &p) {
      return std::exp(-20 * p.distance_square({0.3, 0.4, 0}));
    });
  problem->sources = {
    {problem->load_of([](const Point &p) { return 9 * p[0]; }),
     [](const double t) { return std::cos(5 * t); }}};
  SparseMatrix walls(problem->pattern);
  for (const Index i : problem->boundary)
    walls.set(i, i, 1e8 / 16);
  const auto twin = make_problem({2, 4});
  twin->u0 = problem->u0;
  twin->sources = problem->sources;

  // With the solves for each step that projection may take.
  const std::vector<std::pair<std::function<double(double)>, std::size_t>>
    cases{{[](const double t) { return t < 0.5 ? 1 : 0; }, 1},
          {[](const double t) { return t < 0.5 ? 0 : 1e4; }, 1},
          {[](const double t) { return 1e4 * (1 + t); }, 8}};
  for (const auto &[coefficient, n_solves] : cases)
  {
    set_nonlinearity(
      *twin, walls,
      [a = coefficient](const double t, const double u) { return a(t) * u; },
      [a = coefficient](const double t, double /*u*/) { return a(t); });
    const Steps reference = plain_loop(*twin, make_data({}, 512));
    for (const Method method : all_methods)
      BOOST_TEST_CONTEXT(to_string(method) << ", at the end " << coefficient(1))
      {
        Stepper stepper = with_varying(*problem, make_data({}, 512, 0, method),
                                       walls, coefficient);
        const Outcome outcome = run(stepper, *problem);
        BOOST_TEST_INFO_SCOPE(outcome.report);
        BOOST_TEST(distance(outcome.steps, reference) < 1e-6);
        const bool projects =
          method == Method::projection || method == Method::automatic;
        BOOST_TEST(outcome.report.n_solves < (projects ? n_solves : 40) * 512);
      }
  }
}

BOOST_AUTO_TEST_CASE(newton_on_circulants_keeps_its_factorizations)
{
  // i psi' = -psi'' / 2 + (V + |psi|^2) psi, with the real parts first.
  constexpr unsigned int width = 24;
  System system(2 * width);
  FullMatrix laplace(width);
  add_chain(laplace, 0, width, width * width / 8.);
  for (unsigned int i = 0; i < width; ++i)
  {
    const double x = 2. * i / (width - 1) - 1;
    laplace(i, i) += std::abs(x) > 0.7 ? 1000 : 0;
    system.u0[i] = 3 * std::exp(-std::pow(x - 0.2, 2) / 0.05);
    for (unsigned int j = 0; j < width; ++j)
      system.stiffness(i, width + j) =
        -(system.stiffness(width + i, j) = laplace(i, j));
  }
  system.term =
    [](double /*t*/, const Vector &u, Vector &n, FullMatrix *const jacobian)
  {
    for (unsigned int i = 0, j = width; i < width; ++i, ++j)
    {
      const double density = u[i] * u[i] + u[j] * u[j];
      n[i] -= density * u[j];
      n[j] += density * u[i];
      if (jacobian == nullptr)
        continue;
      (*jacobian)(i, i) -= 2 * u[i] * u[j];
      (*jacobian)(i, j) -= density + 2 * u[j] * u[j];
      (*jacobian)(j, i) += density + 2 * u[i] * u[i];
      (*jacobian)(j, j) += 2 * u[i] * u[j];
    }
  };
  Data data = make_data(Scheme::crank_nicolson(), 256);
  const Steps reference = newton_loop(system, data);
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      data.method = method;
      const Outcome outcome = run(system, data);
      BOOST_TEST_INFO_SCOPE(outcome.report);
      BOOST_TEST(distance(outcome.steps, reference) < 1e-6);
      BOOST_TEST(outcome.report.n_factorizations < 2 * data.n_steps);
      BOOST_TEST(outcome.report.n_solves < 80 * data.n_steps);
    }
}

BOOST_AUTO_TEST_CASE(a_stiff_added_matrix_leaves_the_last_stage_exact)
{
  const auto problem = make_general_problem({2, 3});
  problem->stiffness *= 100;
  problem->boundary_function = nullptr;
  const SparseMatrix nothing(problem->pattern);
  for (const Scheme &scheme : {Scheme::gauss(2), Scheme::dirk3()})
  {
    const Data data = make_data(scheme, 600, 0, Method::sequential);
    Stepper stepper = make_stepper(*problem, data);
    stepper.reinit(problem->mass, nothing, problem->constraints);
    stepper.add_stiffness(problem->stiffness, [](double /*t*/) { return 1; });
    BOOST_TEST(distance(run(stepper, *problem).steps,
                        plain_loop(*problem, data)) < 1e-8);
  }
}

BOOST_AUTO_TEST_SUITE_END()
