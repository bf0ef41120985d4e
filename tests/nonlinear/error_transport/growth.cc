// The promise for a whole nonlinear run: units, seeds that grow, and chaos.

#include "support/system.h"

#include <paradiag/parareal.h>

BOOST_AUTO_TEST_SUITE(growth)

using namespace Tests;

namespace
{
  /// Every method is right and says so, and delivers each step once.
  void
  check_right(const System &system, Data data)
  {
    const Steps reference = newton_loop(system, data);
    for (const Method method : methods_for(data.scheme))
      BOOST_TEST_CONTEXT(to_string(method) << ", " << data.scheme.name())
      {
        data.method = method;
        const Outcome outcome = run(system, data);
        BOOST_TEST_INFO_SCOPE(outcome.report);
        BOOST_TEST(promised_distance(outcome.steps, reference, system.u0) <=
                   100 * data.tolerance);
        BOOST_TEST(outcome.report.error <= 100 * data.tolerance);
        BOOST_TEST(!has_note(outcome.report, "trusted"));
      }
  }

  /// x' = 1 beside a tiny y with y' = 30 y, where the library sees no reason
  /// for it to grow.
  System
  seed_beside_a_ramp()
  {
    System system(2);
    system.u0[1] = 1e-13;
    system.sources = {{Vector{1., 0.}, [](double /*t*/) { return 1; }}};
    system.term =
      [](double /*t*/, const Vector &u, Vector &n, FullMatrix *const jacobian)
    {
      n[1] -= 30 * u[1];
      if (jacobian != nullptr)
        (*jacobian)(1, 1) -= 30;
    };
    return system;
  }

  /// Fisher's front, which its far tail pulls along.
  System
  pulled_front()
  {
    constexpr unsigned int n = 60;
    System system(n);
    add_chain(system.stiffness, 0, n, 15);
    system.u0[0] = 1;
    system.term = [](double /*t*/, const Vector &u, Vector &term,
                     FullMatrix *const jacobian)
    {
      for (unsigned int i = 0; i < n; ++i)
      {
        term[i] += 40 * u[i] * (u[i] - 1);
        if (jacobian != nullptr)
          (*jacobian)(i, i) += 40 * (2 * u[i] - 1);
      }
    };
    return system;
  }

  /// A bar that moves towards a wall, a one-sided spring of this @p stiffness.
  System
  bar_and_wall(const double stiffness)
  {
    constexpr unsigned int n = 51;
    System system(n);
    system.mass *= 1. / (n - 1);
    system.mass(0, 0) = system.mass(n - 1, n - 1) = 0.5 / (n - 1);
    add_chain(system.stiffness, 0, n, n - 1);
    system.v0 = 0.1;
    system.term = [=](double /*t*/, const Vector &u, Vector &term,
                      FullMatrix *const jacobian)
    {
      const double slope = u[n - 1] > 0.01 ? stiffness : 0;
      term[n - 1] += slope * (u[n - 1] - 0.01);
      if (jacobian != nullptr)
        (*jacobian)(n - 1, n - 1) += slope;
    };
    return system;
  }
} // namespace

BOOST_AUTO_TEST_CASE(a_tiny_unknown_may_drive_a_large_one)
{
  for (const bool is_coupled_by_term : {false, true})
  {
    System system(2);
    system.u0[1] = 1e-9;
    const double coupling = is_coupled_by_term ? 1e9 : 0;
    system.stiffness(0, 1) = coupling - 1e9;
    system.term =
      [=](double /*t*/, const Vector &u, Vector &n, FullMatrix *const jacobian)
    {
      n[0] -= coupling * u[1];
      n[1] += 1e9 * u[1] * u[1];
      if (jacobian == nullptr)
        return;
      (*jacobian)(0, 1) -= coupling;
      (*jacobian)(1, 1) += 2e9 * u[1];
    };
    check_right(system, make_data({}, 100));
  }
}

BOOST_AUTO_TEST_CASE(a_seed_may_outgrow_the_rest)
{
  System system = seed_beside_a_ramp();
  for (const bool gives_jacobian : {false, true})
  {
    system.gives_jacobian = gives_jacobian;
    check_right(system, make_data({}, 128));
    for (const Scheme &scheme :
         {Scheme::crank_nicolson(), Scheme::bdf(2), Scheme::radau_iia(2)})
      check_right(system, make_data(scheme, 300));
  }
  system.term = nullptr;
  system.varying = {
    {FullMatrix(2), [](const double t) { return t < 0.5 ? -60 : 60; }}};
  system.varying[0].matrix(1, 1) = 1;
  check_right(system, make_data({}, 600));
}

BOOST_AUTO_TEST_CASE(a_front_may_be_pulled_by_its_tail)
{
  System system = pulled_front();
  system.gives_jacobian = true;
  check_right(system, make_data({}, 400));
}

BOOST_AUTO_TEST_CASE(a_short_pulse_may_multiply_a_tiny_field)
{
  // Each of its six steps multiplies y by 20. It falls between the samples of a
  // perturbation in some of these runs.
  for (const double start : {0.59, 0.61, 0.63})
  {
    System system = seed_beside_a_ramp();
    system.term = [start](const double t, const Vector &u, Vector &n,
                          FullMatrix *const jacobian)
    {
      const double rate =
        t > start + 1e-6 && t < start + 0.02 + 1e-6 ? -285 : 1;
      n[0] += u[0] * u[0];
      n[1] += rate * u[1];
      if (jacobian == nullptr)
        return;
      (*jacobian)(0, 0) += 2 * u[0];
      (*jacobian)(1, 1) += rate;
    };
    system.gives_jacobian = true;
    const Data data = make_data({}, 300, 0, Method::sequential);
    const Outcome outcome = run(system, data);
    BOOST_TEST_INFO(outcome.report);
    BOOST_TEST(promised_distance(outcome.steps, newton_loop(system, data),
                                 system.u0) <= 100 * data.tolerance);
  }
}

BOOST_AUTO_TEST_CASE(a_growth_that_windows_have_seeded_costs_one_more_run)
{
  System system = pulled_front();
  system.gives_jacobian = true;
  Data data = make_data({}, 3000);
  const Outcome outcome = run(system, data);
  data.method = Method::sequential;
  const Outcome plain = run(system, data);
  BOOST_TEST_INFO_SCOPE(outcome.report << plain.report);
  check_contains(outcome.report.reason, "errors grew");
  BOOST_TEST(outcome.report.n_evaluations <= 2 * plain.report.n_evaluations);
  BOOST_TEST(promised_distance(outcome.steps, newton_loop(system, data),
                               system.u0) <= 100 * data.tolerance);
}

BOOST_AUTO_TEST_CASE(a_run_without_windows_is_repeated_no_more_than_plain_steps)
{
  const System system = seed_beside_a_ramp();
  const Outcome outcome = run(system, make_data({}, 128));
  BOOST_TEST(has_note(outcome.report, "taken again"));
  BOOST_TEST(outcome.report.n_evaluations ==
             run(system, make_data({}, 128, 0, Method::sequential))
               .report.n_evaluations);
}

BOOST_AUTO_TEST_CASE(parareal_follows_a_seed_and_a_tail)
{
  for (const System &system : {seed_beside_a_ramp(), pulled_front()})
  {
    const auto problem = make_problem(system.mass, system.stiffness);
    const unsigned int n_slices = 32;
    ParaDiag::Parareal<> solver(make_data({}, n_slices));
    solver.reinit(problem->mass, problem->stiffness);
    solver.fine_propagator = [&](const double t0, const double t1, Vector &u)
    {
      System slice = system;
      slice.u0 = u;
      Data data = make_data({}, 4);
      data.initial_time = t0;
      data.final_time = t1;
      try
      {
        u = newton_loop(slice, data).back();
      }
      catch (const std::runtime_error &)
      {
        std::fill(u.begin(), u.end(), std::nan(""));
      }
    };
    Vector u = system.u0;
    solver.solve(u);
    BOOST_TEST(
      distance({u}, {newton_loop(system, make_data({}, 4 * n_slices)).back()}) <
      1e-6);
  }
}

BOOST_AUTO_TEST_CASE(chaos_is_reported_with_its_time)
{
  System system = bar_and_wall(1e4);
  Data data = make_data(Scheme::newmark(), 2048);
  data.final_time = 3;
  const Steps reference = newton_loop(system, data);
  for (const Method method :
       {Method::automatic, Method::sequential, Method::projection})
    for (const bool gives_jacobian : {false, true})
      BOOST_TEST_CONTEXT(to_string(method) << ", Jacobian " << gives_jacobian)
      {
        data.method = method;
        system.gives_jacobian = gives_jacobian;
        const Outcome outcome = run(system, data);
        BOOST_TEST_INFO_SCOPE(outcome.report);
        const double error =
          promised_distance(outcome.steps, reference, system.u0);
        BOOST_TEST(error <= 10 * outcome.report.error);
        BOOST_TEST_REQUIRE(has_note(outcome.report, "not to be trusted"));
        for (const std::string &note : outcome.report.notes)
          if (const std::size_t place = note.find("after t = ");
              place != std::string::npos)
          {
            const auto n_trusted = static_cast<long>(
              std::stod(note.substr(place + 10)) / 3 * data.n_steps);
            BOOST_TEST(n_trusted > 100);
            BOOST_TEST(
              distance(
                {outcome.steps.begin(), outcome.steps.begin() + n_trusted},
                {reference.begin(), reference.begin() + n_trusted}) < 1e-6);
          }
      }
}

BOOST_AUTO_TEST_CASE(stable_problems_raise_no_alarm)
{
  const auto check_calm = [](const ParaDiag::Report &report)
  {
    BOOST_TEST_INFO_SCOPE(report);
    BOOST_TEST(report.error <= 1e-6);
    BOOST_TEST(!has_note(report, "Errors"));
  };
  Data data = make_data(Scheme::newmark(), 2048);
  data.final_time = 3;
  check_calm(run(bar_and_wall(1), data).report);

  // Radiation near a steady state, in kelvins.
  const auto problem = make_problem({2, 3});
  problem->u0 =
    problem->interpolate([](const Point &p) { return 300 + 1e-5 * p[0]; });
  set_nonlinearity(
    *problem, problem->mass,
    [](double /*t*/, const double u)
    { return 1e-7 * (std::pow(u, 4) - std::pow(300, 4)); },
    [](double /*t*/, const double u) { return 4e-7 * std::pow(u, 3); });
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::caputo(0.5), Scheme::dirk3()})
    for (const Method method : {Method::automatic, Method::projection})
      check_calm(run(*problem, make_data(scheme, 600, 0, method)).report);
}

BOOST_AUTO_TEST_CASE(random_input_is_not_replayed)
{
  System system = seed_beside_a_ramp();
  system.sources[0].amplitude = [count = 0](double /*t*/) mutable
  {
    ++count;
    return 1 + std::sin(count) / 2 + count * 1e-3;
  };
  const Outcome outcome =
    run(system, make_data({}, 128, 16, Method::sequential));
  BOOST_TEST_INFO_SCOPE(outcome.report);
  BOOST_TEST(has_note(outcome.report, "another result"));
  for (std::size_t k = 1; k < outcome.steps.size(); ++k)
    BOOST_TEST(std::abs(outcome.steps[k][0] - outcome.steps[k - 1][0]) <
               3. / 128);
}

BOOST_AUTO_TEST_SUITE_END()
