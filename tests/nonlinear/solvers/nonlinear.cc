// Nonlinear terms and varying matrices, against Newton loops and exact
// solutions.

#include "support/system.h"

BOOST_AUTO_TEST_SUITE(nonlinear)

using namespace Tests;

namespace
{
  const std::vector<Scheme> every_scheme{Scheme::backward_euler(),
                                         Scheme::crank_nicolson(),
                                         Scheme::bdf(3),
                                         Scheme::dirk3(),
                                         Scheme::radau_iia(2),
                                         Scheme::gauss(2),
                                         Scheme::leap_frog(),
                                         Scheme::newmark(),
                                         Scheme::newmark(0.49, 0.9),
                                         Scheme::caputo(0.6)};

  std::unique_ptr<Problem>
  make_scalar_problem(const double u0,
                      std::function<double(double, double)> phi,
                      std::function<double(double, double)> slope)
  {
    auto problem = make_problem(identity_matrix(1), FullMatrix(1, 1));
    set_nonlinearity(*problem, problem->mass, std::move(phi), std::move(slope));
    problem->u0[0] = u0;
    return problem;
  }

  /// A stepper that gets the nonlinearity a(t) u of @p problem as a varying
  /// matrix.
  Stepper
  make_varying_stepper(const Problem &problem, const Data &data)
  {
    Stepper stepper = make_stepper(problem, data);
    stepper.nonlinear_term = nullptr;
    stepper.clear_jacobian();
    stepper.add_stiffness(problem.nonlinearity.matrix, [&](const double t)
                          { return problem.nonlinearity.slope(t, 0); });
    return stepper;
  }

  void
  set_varying(Problem &problem,
              const SparseMatrix &matrix,
              const std::function<double(double)> &coefficient)
  {
    set_nonlinearity(
      problem, matrix,
      [=](const double t, const double u) { return coefficient(t) * u; },
      [=](const double t, double /*u*/) { return coefficient(t); });
  }

  /// The convection by a wind of one.
  void
  set_convection(Mesh mesh, const Problem &problem, SparseMatrix &convection)
  {
    const auto calm = make_problem(mesh);
    mesh.wind = 1;
    const auto windy = make_problem(mesh);
    convection.reinit(problem.pattern);
    for (const auto &entry : windy->stiffness)
      convection.set(entry.row(), entry.column(),
                     entry.value() -
                       calm->stiffness(entry.row(), entry.column()));
  }
} // namespace

BOOST_AUTO_TEST_CASE(each_scheme_has_its_order)
{
  const std::vector<double> orders{1, 2, 3, 3, 3, 4, 2, 2, 1, 1};
  for (std::size_t i = 0; i < orders.size(); ++i)
    for (const Method method : {Method::sequential, Method::projection})
    {
      // u = 1 + t^2 + sin(2 t)^3, or its first two terms for Caputo.
      const Scheme &scheme = every_scheme[i];
      const bool is_caputo = scheme.family() == Scheme::Family::caputo;
      const auto exact = [&](const double t)
      { return 1 + t * t + (is_caputo ? 0 : std::pow(std::sin(2 * t), 3)); };
      const auto problem = make_scalar_problem(
        1, [](const double t, const double u) { return (1 + t) * std::sin(u); },
        [](const double t, const double u) { return (1 + t) * std::cos(u); });
      problem->right_hand_side = [&](const double t, Vector &f)
      {
        const double s = std::sin(2 * t);
        const double c = std::cos(2 * t);
        f[0] = (1 + t) * std::sin(exact(t)) +
               (is_caputo ? 2 * std::pow(t, 1.4) / std::tgamma(2.4) :
                scheme.is_second_order() ? 2 + 24 * s * c * c - 12 * s * s * s :
                                           2 * t + 6 * s * s * c);
      };
      const auto error = [&](const unsigned int n_steps)
      {
        Data data = make_data(scheme, n_steps, 0, method);
        data.tolerance = 1e-12;
        Steps reference(n_steps, Vector(1));
        for (unsigned int k = 0; k < n_steps; ++k)
          reference[k][0] = exact((k + 1.) / n_steps);
        return distance(run(*problem, data).steps, reference);
      };
      BOOST_TEST_INFO(scheme.name() << ", " << to_string(method));
      BOOST_TEST(std::abs(std::log2(error(48) / error(96)) - orders[i]) < 0.15);
    }
}

BOOST_AUTO_TEST_CASE(each_scheme_weights_the_term_as_it_does_the_stiffness)
{
  for (const Scheme &scheme : every_scheme)
    for (const bool is_damped : {false, true})
    {
      if (is_damped && !scheme.is_second_order())
        continue;
      const auto whole = make_general_problem({2, 2, 1});
      const auto split = make_general_problem({2, 2, 1});
      whole->stiffness.add(3, whole->mass);
      set_varying(*split, split->mass, [](double /*t*/) { return 3; });
      Data data = make_data(scheme, 14, 6);
      if (is_damped)
      {
        add_damping(*whole, 5);
        add_damping(*split, 5);
        data.mass_damping = 0.5;
      }
      const Outcome reference = run(*whole, data);
      for (const Method method : methods_for(scheme))
        BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method)
                                         << ", damped " << is_damped)
        {
          data.method = method;
          Stepper varying = make_varying_stepper(*split, data);
          for (const Outcome &outcome :
               {run(*split, data),
                run(varying, *split, scheme.is_second_order())})
          {
            BOOST_TEST(distance(outcome.steps, reference.steps) < 1e-6);
            BOOST_TEST(distance({outcome.v}, {reference.v}) < 1e-5);
            BOOST_TEST_INFO(outcome.report);
            BOOST_TEST(!has_note(outcome.report, "Plain"));
          }
        }
    }
}

// All have hanging nodes, a switched load and moving boundary values.
BOOST_AUTO_TEST_CASE(every_method_agrees_with_a_newton_loop)
{
  const Mesh mesh{2, 3, 1};
  const auto problem = make_general_problem(mesh);
  SparseMatrix laplace(problem->pattern);
  laplace.copy_from(problem->stiffness);
  problem->stiffness *= 0.05;
  BOOST_TEST_CONTEXT("Allen-Cahn")
  {
    add_allen_cahn(*problem, 10);
    check_every_method(*problem, make_data(Scheme::crank_nicolson(), 48));
  }
  BOOST_TEST_CONTEXT("sine-Gordon")
  {
    set_nonlinearity(
      *problem, problem->mass,
      [](double /*t*/, const double u) { return 20 * std::sin(u); },
      [](double /*t*/, const double u) { return 20 * std::cos(u); });
    Data data = make_data(Scheme::newmark(), 48);
    check_every_method(*problem, data);
    problem->boundary_function = nullptr;
    data.stiffness_damping = 0.1;
    check_every_method(*problem, data);
    add_general_data(*problem);
  }
  BOOST_TEST_CONTEXT("Burgers")
  {
    SparseMatrix convection;
    set_convection(mesh, *problem, convection);
    set_nonlinearity(
      *problem, convection,
      [](double /*t*/, const double u) { return u * u / 2; },
      [](double /*t*/, const double u) { return u; });
    check_every_method(*problem, make_data({}, 48));
  }
  BOOST_TEST_CONTEXT("k(u) diffusion, with nothing in A")
  {
    problem->stiffness = 0;
    set_nonlinearity(
      *problem, laplace,
      [](double /*t*/, const double u) { return (u + u * u * u) / 10; },
      [](double /*t*/, const double u) { return (1 + 3 * u * u) / 10; });
    check_every_method(*problem, make_data({}, 48));
  }
}

BOOST_AUTO_TEST_CASE(long_runs_evaluate_each_step_about_once)
{
  const auto problem = make_general_problem({2, 3});
  add_allen_cahn(*problem, 5);
  Data data = make_data(Scheme::crank_nicolson(), 2000);
  const Steps reference = plain_loop(*problem, data);
  for (const Method method :
       {Method::automatic, Method::sequential, Method::projection})
    for (const bool has_jacobian : {true, false})
      BOOST_TEST_CONTEXT(to_string(method) << ", Jacobian " << has_jacobian)
      {
        data.method = method;
        data.concurrent_callbacks = has_jacobian;
        Stepper stepper = make_stepper(*problem, data);
        if (!has_jacobian)
          stepper.clear_jacobian();
        std::vector<std::atomic<bool>> is_seen(data.n_steps + 1);
        stepper.nonlinear_term = [&](const double t, const Vector &u, Vector &n)
        {
          problem->nonlinearity.evaluate(t, u, n);
          if (const auto step = std::lround(t * data.n_steps);
              step > 0 && distance({u}, {reference[step - 1]}) < 1e-5)
            is_seen[step] = true;
        };
        const Outcome outcome = run(stepper, *problem);
        BOOST_TEST_INFO_SCOPE(outcome.report);
        BOOST_TEST(promised_distance(outcome.steps, reference, problem->u0) <
                   1e-6);
        BOOST_TEST(std::count(is_seen.begin(), is_seen.end(), true) ==
                   data.n_steps);
        BOOST_TEST(outcome.report.n_evaluations < 2.2 * data.n_steps);
        BOOST_TEST(outcome.report.n_jacobians < 10);
      }
}

// From some thousand unknowns on, N sees states that come from shortened bases.
BOOST_AUTO_TEST_CASE(large_problems_keep_the_promise_with_a_stiff_term)
{
  const auto problem = make_general_problem({2, 6});
  SparseMatrix laplace(problem->pattern);
  laplace.copy_from(problem->stiffness);
  problem->stiffness = 0;
  set_nonlinearity(
    *problem, laplace,
    [](double /*t*/, const double u) { return (u + u * u * u / 3) / 10; },
    [](double /*t*/, const double u) { return (1 + u * u) / 10; });
  Data data = make_data({}, 96, 0, Method::projection);
  const Steps reference = plain_loop(*problem, data);
  for (const double tolerance : {1e-5, 1e-8, 1e-11})
    BOOST_TEST_CONTEXT("tolerance " << tolerance)
    {
      data.tolerance = tolerance;
      const Outcome outcome = run(*problem, data);
      BOOST_TEST_INFO_SCOPE(outcome.report);
      BOOST_TEST(outcome.report.basis_size > 0);
      BOOST_TEST(promised_distance(outcome.steps, reference, problem->u0) <
                 100 * tolerance);
    }
}

BOOST_AUTO_TEST_CASE(a_term_that_acts_in_one_step_alone_is_found)
{
  const auto problem = make_general_problem({2, 2});
  const auto strength = [](const double t)
  { return std::abs(t - 0.5525) < 1e-4 ? 50 : 1; };
  set_nonlinearity(
    *problem, problem->mass,
    [=](const double t, const double u) { return strength(t) * u * u; },
    [=](const double t, const double u) { return 2 * strength(t) * u; });
  check_every_method(*problem, make_data({}, 400));
}

BOOST_AUTO_TEST_CASE(a_wrong_jacobian_costs_only_time)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_allen_cahn(*problem, 5);
  const Data data = make_data({}, 24);
  const Steps reference = plain_loop(*problem, data);
  for (const double slope : {0., -40., 1e3, 1e14, std::nan("")})
    BOOST_TEST_CONTEXT("slope " << slope)
    {

      for (const Method method :
           {Method::sequential, Method::projection, Method::gmres})
      {
        Stepper stepper = make_stepper(*problem, make_data({}, 24, 0, method));
        // SparseMatrix::set() refuses a NaN in a debug build.
        stepper.set_jacobian(
          problem->nonlinearity.scratch,
          [&](double /*t*/, const Vector & /*u*/)
          {
            for (auto &entry : problem->nonlinearity.scratch)
              entry.value() =
                entry.row() == entry.column() && entry.row() % 2 == 0 ?
                  slope * problem->mass.diag_element(entry.row()) :
                  0;
          });
        BOOST_TEST(promised_distance(run(stepper, *problem).steps, reference,
                                     problem->u0) < 1e-6);
      }
    }
}

BOOST_AUTO_TEST_CASE(iterates_may_leave_the_domain_of_the_term)
{
  // A tank runs empty: u' = -4 sqrt(u) + 0.04.
  const auto problem = make_scalar_problem(
    1, [](double /*t*/, const double u) { return 4 * std::sqrt(u) - 0.04; },
    [](double /*t*/, const double u) { return 2 / std::sqrt(u); });
  constexpr unsigned int n_steps = 300;
  Steps reference;
  for (double u = 1; reference.size() < n_steps;)
  {
    const double half = 2. / n_steps;
    u = std::pow(std::sqrt(half * half + u + 0.04 / n_steps) - half, 2);
    reference.emplace_back(1)[0] = u;
  }
  check_every_method(*problem, make_data({}, n_steps), reference);
  problem->nonlinearity.slope = nullptr;
  check_every_method(*problem, make_data({}, n_steps), reference);
}

BOOST_AUTO_TEST_CASE(a_step_without_a_solution_throws_with_its_time)
{
  const auto problem = make_scalar_problem(
    2, [](double /*t*/, const double u) { return -u * u; },
    [](double /*t*/, const double u) { return -2 * u; });
  constexpr unsigned int n_steps = 400;
  unsigned int first_without = 1;
  for (double u = 2; 4 * u < n_steps; ++first_without)
    u = (1 - std::sqrt(1 - 4 * u / n_steps)) * n_steps / 2;
  std::ostringstream time;
  time << "t = " << 1. * first_without / n_steps << ':';
  for (const Method method : all_methods)
  {
    Stepper stepper = make_stepper(*problem, make_data({}, n_steps, 0, method));
    Vector u = problem->u0;
    check_contains(
      message_of<ParaDiag::NoConvergence>([&] { stepper.solve(u); }),
      time.str());
    BOOST_TEST(u[0] == 2);
  }
}

BOOST_AUTO_TEST_CASE(steady_states_and_tiny_units)
{
  const auto problem = make_problem({2, 2});
  add_allen_cahn(*problem, 10);
  for (const double value : {0., 1.})
  {
    problem->u0 = value;
    check_every_method(*problem, make_data(Scheme::crank_nicolson(), 20),
                       Steps(20, problem->u0));
  }
  constexpr double unit = 1e-40;
  problem->u0 = problem->interpolate([](const Point &p) { return p[0]; });
  Steps reference = plain_loop(*problem, make_data({}, 20));
  for (Vector &u : reference)
    u *= unit;
  problem->u0 *= unit;
  set_nonlinearity(
    *problem, problem->mass,
    [=](double /*t*/, const double u)
    { return 10 * u * (std::pow(u / unit, 2) - 1); },
    nullptr);
  check_every_method(*problem, make_data({}, 20), reference);
}

BOOST_AUTO_TEST_CASE(terms_that_cancel_in_a_steady_state_leave_no_residual)
{
  const auto problem = make_problem({2, 2});
  // The term is zero at the state, but only up to its rounding.
  set_nonlinearity(
    *problem, problem->mass,
    [](double /*t*/, const double u) { return u * u - 2; }, nullptr);
  problem->u0 = std::sqrt(2.);
  const Outcome outcome = run(*problem, make_data({}, 20));
  BOOST_TEST(distance(outcome.steps, Steps(20, problem->u0)) < 1e-14);
  BOOST_TEST(outcome.report.residual < 1e-8);
}

BOOST_AUTO_TEST_CASE(projection_takes_varying_matrices_on_one_factorization)
{
  const Mesh mesh{2, 4, 1};
  const auto problem = make_general_problem(mesh);
  problem->stiffness *= 1e-3;
  const auto plain = make_problem(mesh);
  SparseMatrix convection;
  set_convection(mesh, *problem, convection);
  SparseMatrix few_rows(problem->pattern);
  for (Index i = 0; i < problem->size(); i += 20)
    few_rows.set(i, i, 1);
  const std::vector<
    std::pair<const SparseMatrix *, std::function<double(double)>>>
    cases{{&problem->mass, [](const double t) { return t < 0.5 ? -12 : 40; }},
          {&plain->stiffness, [](const double t) { return std::exp(-12 * t); }},
          {&few_rows, [](const double t) { return 1 + std::sin(9 * t); }},
          {&convection, [](const double t) { return std::sin(7 * t) / 10; }}};
  for (const auto &[matrix, coefficient] : cases)
    for (const Scheme &scheme :
         {Scheme::backward_euler(), Scheme::theta(0.6), Scheme::newmark()})
    {
      set_varying(*problem, *matrix, coefficient);
      const Data data = make_data(scheme, 200, 0, Method::projection);
      Stepper stepper = make_varying_stepper(*problem, data);
      const Outcome outcome = run(stepper, *problem, scheme.is_second_order());
      BOOST_TEST_INFO_SCOPE(scheme.name() << '\n' << outcome.report);
      BOOST_TEST(promised_distance(outcome.steps, plain_loop(*problem, data),
                                   problem->u0) < 1e-6);
      BOOST_TEST(outcome.report.n_windows == 1);
      // Carrying the error may take a few more, where its Jacobian goes stale.
      BOOST_TEST((scheme.name() != Scheme::backward_euler().name() ||
                  outcome.report.n_factorizations <= 6));
    }
}

BOOST_AUTO_TEST_CASE(terms_that_cannot_be_used)
{
  const auto problem = make_general_problem({2, 2});
  add_allen_cahn(*problem, 1);
  Stepper stepper =
    make_stepper(*problem, make_data(Scheme::crank_nicolson(), 10));
  const auto message = [&]
  { return message_of<std::exception>([&] { run(stepper, *problem); }); };
  stepper.nonlinear_term = nullptr;
  check_contains(message(), "no nonlinear_term");
  stepper.nonlinear_term = [](double /*t*/, const Vector & /*u*/, Vector &n)
  { n.reinit(3); };
  check_contains(message(), "resized");
  stepper.nonlinear_term = [](double /*t*/, const Vector & /*u*/, Vector &n)
  { std::fill(n.begin(), n.end(), std::nan("")); };
  check_contains(message(), "state of step 0");
  stepper.nonlinear_term =
    [](const double t, const Vector & /*u*/, Vector & /*n*/)
  {
    if (t > 0.5)
      throw std::domain_error("out of fuel");
  };
  BOOST_TEST(message() == "out of fuel");
  connect(stepper, *problem);
  const auto other = make_problem({2, 1});
  stepper.set_jacobian(other->mass, [](double /*t*/, const Vector & /*u*/) {});
  check_contains(message(), "the Jacobian matrix has 9 rows");
  connect(stepper, *problem);
  check_contains(
    message_of([&] { stepper.add_stiffness(problem->mass, nullptr); }),
    "empty function");
  check_contains(
    message_of([&] { Stepper().add_stiffness(problem->mass, nullptr); }),
    "before reinit");
  stepper.add_stiffness(problem->mass,
                        [](const double t) { return std::sqrt(0.55 - t); });
  check_contains(message(), "t = 0.6");
  stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
  BOOST_TEST(message() == "nothing was thrown");
}

BOOST_AUTO_TEST_SUITE_END()
