#include "support/stepper.h"

#include <deal.II/numerics/matrix_tools.h>

BOOST_AUTO_TEST_SUITE(bad_input)

using namespace Tests;

namespace
{
  constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
  constexpr double infinity = std::numeric_limits<double>::infinity();

  /// Solves, expects InvalidInput with all @p parts in its message, and u as it
  /// was.
  void
  check_refusal(Stepper &stepper,
                const Vector &initial,
                const std::vector<std::string> &parts)
  {
    Vector u = initial;
    const std::string message = message_of([&] { stepper.solve(u); });
    for (const std::string &part : parts)
      check_contains(message, part);
    BOOST_TEST(std::equal(u.begin(), u.end(), initial.begin(),
                          [](const double a, const double b) {
                            return a == b || (std::isnan(a) && std::isnan(b));
                          }));
  }

  void
  check_refusal(const Problem &problem,
                const Data &data,
                const std::vector<std::string> &parts)
  {
    Stepper stepper = make_stepper(problem, data);
    check_refusal(stepper, problem.u0, parts);
  }

  /// For every method: @p spoil makes a sound stepper refuse, and once repaired
  /// it gives the right answer.
  void
  check_recovery(const std::function<void(Stepper &, const Problem &)> &spoil,
                 const std::vector<std::string> &parts)
  {
    const auto problem = make_general_problem({2, 2, 1});
    Data data = make_data(Scheme::backward_euler(), 20, 8);
    const Steps reference = plain_loop(*problem, data);
    for (const Method method : all_methods)
    {
      data.method = method;
      Stepper stepper = make_stepper(*problem, data);
      spoil(stepper, *problem);
      check_refusal(stepper, problem->u0, parts);
      connect(stepper, *problem);
      BOOST_TEST(distance(run(stepper, *problem).steps, reference) < 1e-6);
    }
  }

  std::string
  reinit_message(const Problem &problem)
  {
    return message_of(
      [&] {
        Stepper().reinit(problem.mass, problem.stiffness, problem.constraints);
      });
  }

  bool
  is_step_13(const double t)
  {
    return std::abs(t - 0.65) < 1e-9;
  }
} // namespace

BOOST_AUTO_TEST_CASE(settings_out_of_range)
{
  const auto problem = make_general_problem({2, 2});
  const std::vector<std::pair<std::string, std::function<void(Data &)>>> cases{
    {"n_steps", [](Data &d) { d.n_steps = 0; }},
    {"final_time", [](Data &d) { d.final_time = 0; }},
    {"initial_time", [](Data &d) { d.initial_time = not_a_number; }},
    {"tolerance", [](Data &d) { d.tolerance = 0; }},
    {"tolerance", [](Data &d) { d.tolerance = not_a_number; }},
    {"output_interval", [](Data &d) { d.output_interval = 0; }},
    {"alpha", [](Data &d) { d.alpha = 2; }},
    {"rho", [](Data &d) { d.rho = -1; }},
    {"time_shifts", [](Data &d) { d.space_shifts = {1}; }},
    {"second-order", [](Data &d) { d.mass_damping = 1; }},
    {"solve(u, v)", [](Data &d) { d.scheme = Scheme::leap_frog(); }},
    {"Amesos2 solver", [](Data &d) { d.amesos2_solver = "Tacho"; }},
    {"no Amesos2 solver", [](Data &d) { d.amesos2_solver = "Oracle"; }},
    {"projection, interpolation", [](Data &d)
     { d = make_data(Scheme::caputo(0.5), 4, 0, Method::low_rank_update); }}};
  for (const auto &[word, spoil] : cases)
  {
    Data data;
    spoil(data);
    check_refusal(*problem, data, {word});
  }
  Stepper stepper = make_stepper(*problem, {});
  check_contains(message_of([&] { run(stepper, *problem, true); }),
                 "first-order");
}

BOOST_AUTO_TEST_CASE(schemes_out_of_range)
{
  for (const double gamma : {0., 1., not_a_number})
    check_contains(message_of([=] { Scheme::caputo(gamma); }),
                   "between 0 and 1");
  check_contains(message_of([] { Scheme::theta(1.5); }), "[0, 1]");
  check_contains(message_of([] { Scheme::bdf(7); }), "1 to 6");
  check_contains(message_of([] { Scheme::gauss(0); }), "stages");
  check_contains(message_of([] { Scheme::newmark(0.25, 0.4); }), "gamma");
  check_contains(message_of(
                   [] {
                     Scheme::runge_kutta({{{1}}, {0.9}, {1}});
                   }),
                 "weights b sum to 0.9");
  check_contains(message_of(
                   [] {
                     Scheme::runge_kutta({{{1}}, {1}, {0.5}});
                   }),
                 "row 0");
  check_contains(message_of(
                   [] {
                     Scheme::runge_kutta({{{1}}, {0.5, 0.5}, {1}});
                   }),
                 "one of each");
}

BOOST_AUTO_TEST_CASE(solve_before_reinit)
{
  Stepper stepper;
  check_refusal(stepper, Vector(3), {"reinit()"});
  check_contains(
    message_of([&] { stepper.reinit(SparseMatrix(), SparseMatrix()); }),
    "empty");
}

BOOST_AUTO_TEST_CASE(a_backend_that_was_not_built)
{
  const auto problem = make_problem({2, 2});
  for (const Backend backend : {Backend::automatic, Backend::suitesparse,
                                Backend::mumps, Backend::amesos2})
  {
    Data data;
    data.backend = backend;
    check_contains(message_of([&] { make_stepper(*problem, data); }),
                   is_available(backend) ? "nothing was thrown" :
                                           "Use Backend::automatic");
  }
}

BOOST_AUTO_TEST_CASE(sizes_that_differ)
{
  const auto problem = make_general_problem({2, 2});
  const auto other = make_problem({2, 3, 1});
  Stepper stepper = make_stepper(*problem, {});
  check_contains(
    message_of([&] { stepper.reinit(problem->mass, other->stiffness); }),
    "sizes differ");
  check_contains(message_of(
                   [&] {
                     stepper.reinit(problem->mass, problem->stiffness,
                                    other->constraints);
                   }),
                 "out of range");
  check_refusal(stepper, other->u0, {"initial state", "size"});
  BOOST_TEST(distance(run(stepper, *problem).steps, plain_loop(*problem, {})) <
             1e-6);

  check_recovery([](Stepper &s, const Problem & /*p*/)
                 { s.add_source(Vector(3), [](const double t) { return t; }); },
                 {"source 1", "size 3"});
  check_recovery(
    [](Stepper &s, const Problem & /*p*/)
    { s.right_hand_side = [](double /*t*/, Vector &f) { f.reinit(3); }; },
    {"right_hand_side", "size 3"});
}

BOOST_AUTO_TEST_CASE(numbers_that_are_not_finite)
{
  for (const double bad : {not_a_number, infinity})
  {
    check_recovery(
      [=](Stepper &s, const Problem & /*p*/)
      {
        s.right_hand_side = [=](const double t, Vector &f)
        { f[7] = is_step_13(t) ? bad : 1; };
      },
      {"NaN", "step 13", "row 7"});
    check_recovery(
      [=](Stepper &s, const Problem &p)
      {
        s.add_source(p.u0,
                     [=](const double t) { return is_step_13(t) ? bad : 1; });
      },
      {"NaN", "step 13", "source 1"});
    check_recovery(
      [=](Stepper &s, const Problem & /*p*/)
      {
        s.boundary_values = [=](const double t, BoundaryMap &g)
        { g[0] = is_step_13(t) ? bad : 1; };
      },
      {"NaN", "step 13", "row 0"});

    const auto problem = make_general_problem({2, 2});
    problem->sources[0].load[4] = bad;
    check_refusal(*problem, {}, {"source 0", "row 4"});
    problem->u0[5] = bad;
    check_refusal(*problem, {}, {"initial state", "row 5"});
    problem->stiffness.begin(6)->value() = bad;
    check_contains(reinit_message(*problem),
                   "stiffness matrix has a NaN or an infinite entry in row 6");
  }
}

BOOST_AUTO_TEST_CASE(boundary_indices_that_change_or_are_out_of_range)
{
  check_recovery(
    [](Stepper &s, const Problem & /*p*/)
    {
      s.boundary_values = [](const double t, BoundaryMap &g)
      { g[is_step_13(t) ? 1 : 0] = 1; };
    },
    {"change in time", "step 13"});
  check_recovery(
    [](Stepper &s, const Problem &p)
    {
      s.boundary_values = [&p](double /*t*/, BoundaryMap &g)
      { g[p.size()] = 1; };
    },
    {"out of range"});
}

BOOST_AUTO_TEST_CASE(constraints_that_are_not_closed)
{
  const auto problem = make_problem({2, 2});
  problem->constraints.clear();
  problem->constraints.add_line(3);
  check_contains(reinit_message(*problem), "close()");
}

BOOST_AUTO_TEST_CASE(eliminated_matrices_with_non_zero_boundary_values)
{
  for (const bool mass_too : {false, true})
  {
    const auto problem = make_general_problem({});
    Vector unused(problem->size());
    dealii::MatrixTools::apply_boundary_values(
      problem->boundary_values(0), problem->stiffness, unused, unused);
    if (mass_too)
      dealii::MatrixTools::apply_boundary_values(problem->boundary_values(0),
                                                 problem->mass, unused, unused);
    check_refusal(*problem, {}, {"eliminated"});

    problem->constraints.clear();
    for (const Index i : problem->boundary)
      problem->constraints.add_line(i);
    problem->constraints.close();
    check_refusal(*problem, {}, {"no effect"});

    problem->boundary_function = nullptr;
    problem->constraints.set_inhomogeneity(0, 1);
    check_refusal(*problem, {}, {"eliminated"});
  }
}

BOOST_AUTO_TEST_CASE(singular_pencils)
{
  const auto problem = make_problem({2, 4});
  problem->u0 = 1;
  problem->mass.copy_from(problem->stiffness);
  for (const Backend backend : {Backend::automatic, Backend::amesos2})
    for (const Method method : all_methods)
    {
      Data data = make_data(Scheme::backward_euler(), 200, 0, method);
      data.backend = backend;
      check_refusal(*problem, data, {"singular", "null vector"});
      data.scheme = Scheme::radau_iia(2);
      check_refusal(*problem, data, {"singular", "null vector"});
    }

  for (SparseMatrix *matrix : {&problem->mass, &problem->stiffness})
    for (auto entry = matrix->begin(9); entry != matrix->end(9); ++entry)
      entry->value() = 0;
  check_refusal(*problem, {}, {"singular", "row 9 is empty"});
}

BOOST_AUTO_TEST_CASE(a_request_beyond_the_memory_limit)
{
  const auto problem = make_general_problem({2, 4});
  for (const Method method : all_methods)
  {
    Data data = make_data(Scheme::backward_euler(), 64, 64, method);
    data.memory_limit = 10000;
    Stepper stepper = make_stepper(*problem, data);
    stepper.right_hand_side = [](double /*t*/, Vector & /*f*/)
    { BOOST_ERROR("Work began before the refusal."); };
    const std::string message = message_of([&] { run(stepper, *problem); });
    const std::string lead = "needs ";
    const std::size_t place = message.find(lead);
    BOOST_REQUIRE(place != std::string::npos);
    const std::size_t needed = std::stoul(message.substr(place + lead.size()));
    check_contains(message, lead + std::to_string(needed) + " bytes");
    check_contains(message.substr(place), "memory_limit");

    data.memory_limit = needed - 1;
    check_refusal(*problem, data, {"memory_limit"});
    ++data.memory_limit;
    if (method != Method::projection)
      BOOST_TEST(
        distance(run(*problem, data).steps, plain_loop(*problem, data)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_callbacks_exception_arrives_intact)
{
  struct Own
  {
    int code;
  };
  const auto problem = make_general_problem({2, 2});
  const auto fail = [](const double t)
  {
    if (is_step_13(t))
      throw Own{42};
    return t;
  };
  const std::vector<std::function<void(Stepper &)>> spoilers{
    [&](Stepper &s)
    { s.right_hand_side = [&](const double t, Vector & /*f*/) { fail(t); }; },
    [&](Stepper &s) {
      s.boundary_values = [&](const double t, BoundaryMap & /*g*/) { fail(t); };
    },
    [&](Stepper &s) { s.add_source(problem->u0, fail); },
    [&](Stepper &s)
    {
      s.output_step = [&](const double t, const Vector & /*u*/,
                          unsigned int /*step*/) { fail(t); };
    }};
  Data data = make_data(Scheme::backward_euler(), 200);
  const Steps reference = plain_loop(*problem, data);
  for (const Method method : all_methods)
    for (const auto &spoil : spoilers)
    {
      data.method = method;
      Stepper stepper = make_stepper(*problem, data);
      spoil(stepper);
      Vector u = problem->u0;
      BOOST_CHECK_EXCEPTION(stepper.solve(u), Own,
                            [](const Own &error) { return error.code == 42; });
      BOOST_TEST(distance({u}, {problem->u0}) == 0);
      connect(stepper, *problem);
      BOOST_TEST(distance(run(stepper, *problem).steps, reference) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(a_callback_that_uses_its_own_stepper)
{
  check_recovery(
    [](Stepper &s, const Problem &p)
    {
      s.right_hand_side = [&](double /*t*/, Vector & /*f*/)
      { s.reinit(p.mass, p.stiffness); };
    },
    {"callback"});
}

BOOST_AUTO_TEST_CASE(a_method_that_cannot_get_there_throws_and_delivers_nothing)
{
  const auto problem = make_general_problem({});
  problem->boundary_function = nullptr;
  problem->stiffness.add(-12, problem->mass);
  for (const Method method : {Method::interpolation, Method::stationary})
  {
    Data data = make_data(Scheme::crank_nicolson(), 64, 0, method);
    data.rho = data.alpha = 5e-4;
    Stepper stepper = make_stepper(*problem, data);
    stepper.output_step =
      [](double /*t*/, const Vector & /*u*/, unsigned int /*step*/)
    { BOOST_ERROR("An unverified step was delivered."); };
    Vector u = problem->u0;
    check_contains(
      message_of<ParaDiag::NoConvergence>([&] { stepper.solve(u); }),
      "to the library");
    BOOST_TEST(distance({u}, {problem->u0}) == 0);
  }
}

BOOST_AUTO_TEST_CASE(an_unstable_scheme_ends_in_an_exception)
{
  const auto problem = make_general_problem({2, 4});
  for (const Method method : all_methods)
    check_contains(
      message_of<ParaDiag::NoConvergence>(
        [&] { run(*problem, make_data(Scheme::theta(0), 400, 0, method)); }),
      "unstable");
}

BOOST_AUTO_TEST_SUITE_END()
