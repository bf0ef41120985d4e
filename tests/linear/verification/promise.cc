// Inputs on which the promise is hard to keep.

#include "support/stepper.h"

#include <sstream>

BOOST_AUTO_TEST_SUITE(promise)

using namespace Tests;

namespace
{
  /// Every method, in the measure of the promise. Returns the reports.
  std::map<Method, ParaDiag::Report>
  check_promise(const Problem &problem, Data data, const Steps &reference)
  {
    std::map<Method, ParaDiag::Report> reports;
    for (const Method method : methods_for(data.scheme))
      BOOST_TEST_CONTEXT(to_string(method)
                         << ", " << data.scheme.name() << ", windows of "
                         << data.steps_per_window)
      {
        data.method = method;
        const Outcome outcome = run(problem, data);
        BOOST_TEST_INFO(outcome.report);
        BOOST_TEST(promised_distance(outcome.steps, reference, problem.u0) <=
                   100 * data.tolerance);
        BOOST_TEST_MESSAGE(
          to_string(method)
          << ": " << promised_distance(outcome.steps, reference, problem.u0)
          << ", estimate " << outcome.report.error << ", "
          << outcome.report.n_solves << " solves, " << outcome.report.time.total
          << " s");
        reports[method] = outcome.report;
      }
    return reports;
  }

  std::map<Method, ParaDiag::Report>
  check_promise(const Problem &problem, const Data &data)
  {
    return check_promise(problem, data, plain_loop(problem, data));
  }

  std::string
  printed(const ParaDiag::Report &report)
  {
    std::ostringstream out;
    out << report;
    return out.str();
  }

  /// Terzaghi's column of Q2 displacements and Q1 pressures, fixed below, and
  /// loaded and drained on top.
  std::unique_ptr<Problem>
  soil_column(const unsigned int n_cells,
              const double modulus,
              const double mobility,
              const double load)
  {
    const unsigned int first_pressure = 2 * n_cells + 1;
    const unsigned int n = first_pressure + n_cells + 1;
    const double h = 10. / n_cells;
    constexpr std::array<std::array<double, 3>, 3> elasticity{
      {{7, -8, 1}, {-8, 16, -8}, {1, -8, 7}}};
    constexpr std::array<std::array<double, 3>, 2> divergence{
      {{-5, 4, 1}, {-1, -4, 5}}};
    FullMatrix mass(n, n);
    FullMatrix stiffness(n, n);
    for (unsigned int cell = 0; cell < n_cells; ++cell)
    {
      const unsigned int u = 2 * cell;
      const unsigned int p = first_pressure + cell;
      for (unsigned int j = 0; j < 3; ++j)
      {
        for (unsigned int i = 0; i < 3; ++i)
          stiffness(u + i, u + j) += modulus * elasticity[i][j] / (3 * h);
        for (unsigned int i = 0; i < 2; ++i)
        {
          mass(p + i, u + j) += divergence[i][j] / 6;
          stiffness(u + j, p + i) -= divergence[i][j] / 6;
          if (j < 2)
            stiffness(p + i, p + j) += (i == j ? 1 : -1) * mobility / h;
        }
      }
    }
    dealii::AffineConstraints<double> ends;
    ends.add_line(0);
    ends.add_line(n - 1);
    auto problem = make_problem(mass, stiffness, ends);
    Vector force(n);
    force[first_pressure - 1] = -load;
    problem->sources = {{force, [](double /*t*/) { return 1; }}};
    return problem;
  }

  /// A cantilever of length and EI one, with deflections and rotations in turn,
  /// and mass only for the former.
  std::unique_ptr<Problem>
  hermite_beam(const unsigned int n_cells)
  {
    const unsigned int n = 2 * n_cells + 2;
    const double h = 1. / n_cells;
    const std::array<std::array<double, 4>, 4> bending{
      {{12, 6 * h, -12, 6 * h},
       {6 * h, 4 * h * h, -6 * h, 2 * h * h},
       {-12, -6 * h, 12, -6 * h},
       {6 * h, 2 * h * h, -6 * h, 4 * h * h}}};
    FullMatrix mass(n, n);
    FullMatrix stiffness(n, n);
    for (unsigned int first = 0; first + 2 < n; first += 2)
      for (unsigned int i = 0; i < 4; ++i)
      {
        mass(first + i, first + i) += i % 2 == 0 ? h / 2 : 0;
        for (unsigned int j = 0; j < 4; ++j)
          stiffness(first + i, first + j) += bending[i][j] / (h * h * h);
      }
    dealii::AffineConstraints<double> clamp;
    clamp.add_line(0);
    clamp.add_line(1);
    return make_problem(mass, stiffness, clamp);
  }

  std::unique_ptr<Problem>
  oscillators(const unsigned int n_blocks)
  {
    FullMatrix stiffness(2 * n_blocks);
    for (unsigned int i = 0; i < 2 * n_blocks; i += 2)
    {
      const double w = 2 * std::pow(2e4, i / (2. * n_blocks - 2));
      stiffness(i, i) = stiffness(i + 1, i + 1) = 0.01 * w;
      stiffness(i, i + 1) = -w;
      stiffness(i + 1, i) = w;
    }
    auto problem = make_problem(identity_matrix(2 * n_blocks), stiffness);
    problem->sources = {
      {problem->interpolate([](const Point &p)
                            { return std::cos(300 * p[0]); }),
       [](const double t) { return std::sin(7 * t); }},
      {problem->interpolate([](const Point &p) { return 1 + p[0]; }),
       [](const double t) { return t < 0.4 ? 1 : 0; }}};
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(errors_that_grow_although_all_eigenvalues_decay)
{
  // The chain alone, and in front of a diffusion that hides it.
  for (const unsigned int n : {7, 300})
  {
    FullMatrix stiffness(n);
    for (unsigned int i = 0; i < n; ++i)
    {
      stiffness(i, i) = i < 7 ? i + 1 : 2e3;
      if (i > 0 && i < 7)
        stiffness(i, i - 1) = -100;
      if (i > 7)
        stiffness(i, i - 1) = stiffness(i - 1, i) = -1e3;
    }
    const auto problem = make_problem(identity_matrix(n), stiffness);
    problem->u0[0] = 1e-10;
    std::fill(problem->u0.begin() + 6, problem->u0.end(), 1);
    for (const unsigned int window : {0, 300})
      check_promise(*problem, make_data({}, 1000, window));
  }
}

BOOST_AUTO_TEST_CASE(a_small_variation_on_a_large_offset)
{
  const auto problem = make_problem({2, 4});
  const Vector bump = problem->interpolate(
    [](const Point &p) {
      return 1e-3 * std::exp(-30 * p.distance_square({0.3, 0.4, 0}));
    });
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::bdf(2), Scheme::caputo(0.5)})
  {
    const Data data = make_data(
      scheme, scheme.family() == Scheme::Family::theta ? 2000 : 300, 700);
    problem->u0 = bump;
    Steps reference = plain_loop(*problem, data);
    for (Vector &u : reference)
      u.add(300);
    problem->u0.add(300);
    check_promise(*problem, data, reference);
  }
}

BOOST_AUTO_TEST_CASE(a_steady_state_stays_cheap)
{
  for (const double wind : {0, 5})
    for (const Scheme &scheme :
         {Scheme::backward_euler(),
          wind == 0 ? Scheme::newmark() : Scheme::bdf(2)})
    {
      Mesh mesh{2, 4};
      mesh.wind = wind;
      const auto problem = make_problem(mesh);
      problem->u0 =
        problem->interpolate([](const Point &p) { return 300 + p[0] * p[1]; });
      problem->boundary_function = [](double /*t*/, const Point &p)
      { return 300 + p[0] * p[1]; };
      problem->right_hand_side = [&](double /*t*/, Vector &f)
      {
        problem->stiffness.vmult(f, problem->u0);
        f *= 1 + 2e-16;
      };
      Data data = make_data(scheme, 1000);
      check_every_method(*problem, data, Steps(1000, problem->u0));
      BOOST_TEST(run(*problem, data).report.n_solves < 150);
    }
}

BOOST_AUTO_TEST_CASE(a_million_steps_of_an_oscillator)
{
  constexpr unsigned int n_steps = 1000000;
  const auto problem = make_problem(identity_matrix(1), identity_matrix(1));
  problem->u0 = 1;
  const double angle = 2. * n_steps * std::atan(0.5 / n_steps);
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      Data data = make_data(Scheme::newmark(), n_steps, 0, method);
      data.output_interval = n_steps;
      const Outcome outcome = run(*problem, data);
      BOOST_TEST_MESSAGE(outcome.report << outcome.u[0] - std::cos(angle));
      BOOST_TEST(std::abs(outcome.u[0] - std::cos(angle)) <
                 1e-6 * (1 - std::cos(1.)));
      BOOST_TEST(std::abs(outcome.v[0] + std::sin(angle)) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(the_report_has_the_error_and_tells_when_rounding_set_it)
{
  const auto problem = make_general_problem({2, 4});
  Data data = make_data({}, 200);
  data.tolerance = 1e-6;
  const Steps reference = plain_loop(*problem, data);
  for (const Method method :
       {Method::projection, Method::interpolation, Method::low_rank_update,
        Method::gmres, Method::stationary})
    BOOST_TEST_CONTEXT(to_string(method))
    {
      data.method = method;
      data.tolerance = 1e-6;
      const Outcome outcome = run(*problem, data);
      BOOST_TEST(outcome.report.error >=
                 promised_distance(outcome.steps, reference, problem->u0) -
                   1e-13);
      BOOST_TEST(outcome.report.error <= 100 * data.tolerance);
      BOOST_TEST(!outcome.report.limited_by_rounding);

      data.tolerance = 1e-19;
      const ParaDiag::Report report = run(*problem, data).report;
      BOOST_TEST(report.limited_by_rounding);
      BOOST_TEST(report.error < 1e-10);
      check_contains(printed(report), "rounding");
    }
}

BOOST_AUTO_TEST_CASE(a_caputo_run_in_parts_equals_one_run)
{
  const auto problem = make_general_problem({2, 3, 1});
  Data data = make_data(Scheme::caputo(0.5), 450);
  const Steps reference = plain_loop(*problem, data);
  for (const Method method : methods_for(data.scheme))
    BOOST_TEST_CONTEXT(to_string(method))
    {
      data.method = method;
      Stepper stepper = make_stepper(*problem, data);
      Steps steps;
      Vector u = problem->u0;
      for (const int part : {0, 1, 2})
      {
        stepper.set_interval(part / 3., (part + 1) / 3., 150);
        stepper.output_step =
          [](double /*t*/, const Vector & /*u*/, const unsigned int step)
        {
          if (step == 150)
            throw std::domain_error("A failed solve leaves the memory alone.");
        };
        BOOST_CHECK_THROW(stepper.solve(u), std::domain_error);
        stepper.output_step =
          [&](double /*t*/, const Vector &state, unsigned int /*step*/)
        { steps.push_back(state); };
        BOOST_TEST(stepper.solve(u).notes.empty());
      }
      BOOST_TEST(distance(steps, reference) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(a_lost_memory_is_reported)
{
  const auto problem = make_general_problem({2, 2});
  const std::vector<
    std::pair<std::string, std::function<void(Stepper &, Vector &)>>>
    changes{{"step size",
             [](Stepper &s, Vector & /*u*/) { s.set_interval(1, 2, 30); }},
            {"u has been changed", [](Stepper & /*s*/, Vector &u) { u *= 2; }},
            {"matrices", [&](Stepper &s, Vector & /*u*/)
             { s.reinit(problem->mass, problem->stiffness); }}};
  for (const auto &[cause, change] : changes)
  {
    Stepper stepper =
      make_stepper(*problem, make_data(Scheme::caputo(0.5), 20));
    Vector u = run(stepper, *problem).u;
    // The same interval again is a new run.
    BOOST_TEST(distance({run(stepper, *problem).u}, {u}) == 0);
    stepper.set_interval(1, 2, 20);
    change(stepper, u);
    const std::string report = printed(stepper.solve(u));
    check_contains(report, "memory");
    check_contains(report, cause);
  }
}

BOOST_AUTO_TEST_CASE(consolidation_in_si_units)
{
  // The oracle has natural units, in which the load, the modulus and the time
  // of consolidation are one.
  constexpr unsigned int n_cells = 400;
  Data data = make_data({}, 1000);
  Steps reference = plain_loop(*soil_column(n_cells, 1, 1, 1), data);
  for (Vector &u : reference)
    for (unsigned int i = 0; i < u.size(); ++i)
      u[i] *= i <= 2 * n_cells ? 1e-3 : 1e5;
  data.final_time = 1e4;
  const auto reports =
    check_promise(*soil_column(n_cells, 1e8, 1e-12, 1e5), data, reference);
  BOOST_TEST_INFO_SCOPE(reports.at(Method::automatic)
                        << reports.at(Method::projection));
  BOOST_TEST((reports.at(Method::automatic).method == Method::projection));
  BOOST_TEST(reports.at(Method::projection).n_solves < 300);
}

BOOST_AUTO_TEST_CASE(a_beam_without_rotational_inertia)
{
  const auto problem = hermite_beam(12);
  const unsigned int tip = problem->size() - 2;
  Vector force(problem->size());
  force[tip] = 1;
  constexpr double rise = 200;
  problem->sources = {{force, [](const double t)
                       {
                         const double x = std::min(t / rise, 1.);
                         return x * x * x * (10 - 15 * x + 6 * x * x);
                       }}};
  for (const auto &[scheme, damping] : {std::pair(Scheme::newmark(), 0.),
                                        {Scheme::newmark(), 0.01},
                                        {Scheme::newmark(0.3025, 0.6), 0.},
                                        {Scheme::leap_frog(), 0.01}})
  {
    Data data = make_data(scheme, 600, 0, Method::sequential);
    data.mass_damping = data.stiffness_damping = damping;
    data.final_time = 1.2 * rise;
    const Outcome end = run(*problem, data);
    BOOST_TEST(std::abs(end.u[tip] - 1. / 3) < 1e-5);
    check_promise(*problem, data, end.steps);

    // Its velocity has an error of dt^2 f' / m, which a light tip makes large.
    if (scheme.family() == Scheme::Family::leap_frog)
      continue;

    // Half way the beam follows the load, and its rotation the deflection.
    data.final_time = rise / 2;
    const Vector v = run(*problem, data).v;
    BOOST_TEST(v[tip] == 15. / 8 / rise / 3,
               boost::test_tools::tolerance(1e-2));
    BOOST_TEST(v[tip + 1] == 15. / 8 / rise / 2,
               boost::test_tools::tolerance(1e-2));
  }
  check_contains(
    message_of([&] { run(*problem, make_data(Scheme::newmark(0, 0.5), 10)); }),
    "explicit");
}

BOOST_AUTO_TEST_CASE(bases_that_fill_up_are_given_up)
{
  for (const unsigned int n_blocks : {60, 175})
  {
    const auto reports = check_promise(
      *oscillators(n_blocks), make_data(Scheme::crank_nicolson(), 2048));
    const ParaDiag::Report &report = reports.at(Method::low_rank_update);
    BOOST_TEST(report.basis_size < 200);
    BOOST_TEST(report.n_factorizations <
               3 * reports.at(Method::gmres).n_factorizations);
    check_contains(printed(report), "not of low rank");
    BOOST_TEST(reports.at(Method::projection).basis_size <= 350);
    BOOST_TEST(reports.at(Method::projection).n_solves <
               2 * reports.at(Method::gmres).n_solves);
  }
}

BOOST_AUTO_TEST_CASE(growth_under_a_long_memory_is_no_excuse_of_rounding)
{
  // The loop is right to its last digits, though the solution grows by 1e12.
  FullMatrix stiffness(2);
  stiffness(0, 0) = -10;
  stiffness(1, 1) = 3;
  const auto problem = make_problem(identity_matrix(2), stiffness);
  problem->u0 = 1;
  Data data = make_data(Scheme::caputo(0.7), 271);
  data.tolerance = 1e-10;
  const Steps reference = plain_loop(*problem, data);
  for (const Method method : methods_for(data.scheme))
    BOOST_TEST_CONTEXT(to_string(method))
  try
  {
    data.method = method;
    BOOST_TEST(distance(run(*problem, data).steps, reference) <=
               100 * data.tolerance);
  }
  catch (const ParaDiag::NoConvergence &error)
  {
    BOOST_TEST((method != Method::automatic && method != Method::sequential),
               error.what());
  }
}

BOOST_AUTO_TEST_SUITE_END()
