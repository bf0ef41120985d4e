// What people's loops do and a window cannot: feedback, and an A of the other
// sign.

#include "support/random.h"
#include "support/system.h"

BOOST_AUTO_TEST_SUITE(misuse)

using namespace Tests;

namespace
{
  struct Room
  {
    Room()
    {
      problem->stiffness.add(2, problem->mass);
    }

    /// Switches the heater by the mean temperature, through a probe or through
    /// output_step.
    void
    control(Stepper &stepper, const bool by_probe)
    {
      heater = 1;
      const auto decide = [this](const double mean) {
        heater = mean > 0.2 ? 0 : mean < 0.15 ? 1 : heater;
      };
      if (by_probe)
        stepper.add_probe(load, [=](double /*t*/, const double mean)
                          { decide(mean); });
      else
        stepper.output_step = [=](double /*t*/, const Vector &u,
                                  unsigned int /*step*/) { decide(load * u); };
    }

    std::string
    message(Stepper &stepper) const
    {
      Vector u = problem->u0;
      std::string result = message_of([&] { stepper.solve(u); });
      BOOST_TEST((u == problem->u0));
      return result;
    }

    const std::unique_ptr<Problem> problem = make_problem({2, 2});
    const Vector load = problem->load_of([](const Point & /*p*/) { return 1; });
    double heater = 1;
  };
} // namespace

BOOST_FIXTURE_TEST_CASE(a_thermostat_is_found_in_every_kind_of_input, Room)
{
  const std::map<std::string, std::function<void(Stepper &)>> inputs{
    {"amplitude of source 0", [&](Stepper &stepper)
     { stepper.add_source(load, [&](double /*t*/) { return heater; }); }},
    {"right_hand_side",
     [&](Stepper &stepper)
     {
       stepper.right_hand_side = [&](double /*t*/, Vector &f)
       { f.equ(heater, load); };
     }},
    {"boundary value",
     [&](Stepper &stepper)
     {
       stepper.boundary_values = [&](double /*t*/, BoundaryMap &g)
       { g[0] = 3 * heater; };
     }},
    {"stiffness matrix 0", [&](Stepper &stepper)
     {
       stepper.add_source(load, [](double /*t*/) { return 1; });
       stepper.add_stiffness(problem->mass,
                             [&](double /*t*/) { return 9 * (1 - heater); });
     }}};
  for (const auto &[name, add_input] : inputs)
    for (const Method method : all_methods)
      for (const bool by_probe : {false, true})
      {
        Stepper stepper = make_stepper(*problem, make_data({}, 300, 0, method));
        add_input(stepper);
        control(stepper, by_probe);
        const std::string text = message(stepper);
        BOOST_TEST_INFO_SCOPE(to_string(method));
        check_contains(text, name);
        check_contains(text, "set_interval");
      }
}

BOOST_FIXTURE_TEST_CASE(a_term_that_remembers_the_last_step_is_found, Room)
{
  for (const Method method : all_methods)
  {
    Vector old = problem->u0;
    Stepper stepper = make_stepper(*problem, make_data({}, 100, 0, method));
    stepper.add_source(load, [](double /*t*/) { return 1; });
    stepper.nonlinear_term = [&](double /*t*/, const Vector &u, Vector &n)
    {
      for (unsigned int i = 0; i < u.size(); ++i)
        n[i] = load[i] * u[i] * (u[i] - old[i]) * 100;
    };
    stepper.output_step = [&](double /*t*/, const Vector &u,
                              unsigned int /*step*/) { old = u; };
    check_contains(message(stepper), "storage_term");
  }
}

BOOST_FIXTURE_TEST_CASE(windows_of_one_step_allow_feedback, Room)
{
  constexpr unsigned int n_steps = 200;
  Stepper stepper = make_stepper(*problem, make_data({}, n_steps, 1));
  stepper.add_source(load, [&](double /*t*/) { return heater; });
  control(stepper, true);
  Vector u = problem->u0;
  stepper.solve(u);
  double mean = 0;
  heater = 1;
  for (unsigned int k = 0; k < n_steps; ++k)
  {
    mean = (mean + heater / n_steps) / (1 + 2. / n_steps);
    heater = mean > 0.2 ? 0 : mean < 0.15 ? 1 : heater;
  }
  BOOST_TEST(std::abs(load * u - mean) < 1e-9);
}

BOOST_FIXTURE_TEST_CASE(windows_of_one_step_read_no_load_ahead, Room)
{
  constexpr unsigned int n_steps = 12;
  for (unsigned int order = 1; order <= 6; ++order)
  {
    Stepper stepper =
      make_stepper(*problem, make_data(Scheme::bdf(order), n_steps, 1));
    double delivered = 0;
    double lead = 0;
    stepper.right_hand_side = [&](const double t, Vector &f)
    {
      lead = std::max(lead, t - delivered);
      f = load;
    };
    stepper.output_step = [&](const double t, const Vector & /*u*/,
                              unsigned int /*step*/) { delivered = t; };
    Vector u = problem->u0;
    stepper.solve(u);
    BOOST_TEST(lead * n_steps == 1., boost::test_tools::tolerance(1e-9));
  }
}

BOOST_FIXTURE_TEST_CASE(random_input_is_no_feedback, Room)
{
  for (unsigned int seed = 0; seed < 20; ++seed)
  {
    Random random(seed);
    Stepper stepper = make_stepper(*problem, make_data({}, 300));
    stepper.add_source(load, [&](double /*t*/) { return random.below(2); });
    stepper.add_source(load, [&](double /*t*/)
                       { return random.below(300) == 0 ? 50 : 0; });
    stepper.right_hand_side = [&](double /*t*/, Vector &f)
    { f = random.vector(f.size(), 1); };
    stepper.boundary_values = [&](double /*t*/, BoundaryMap &g)
    { g[0] = random.below(2); };
    BOOST_TEST(run(stepper, *problem).steps.size() == 300);
  }
}

BOOST_AUTO_TEST_CASE(a_negated_stiffness_matrix_is_named)
{
  const auto problem = make_general_problem({2, 4});
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::newmark()})
    BOOST_TEST(run(*problem, make_data(scheme, 20)).report.notes.empty());
  problem->stiffness *= -1;
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::newmark()})
    for (const unsigned int n_steps : {10, 200})
      for (const Method method : all_methods)
        BOOST_TEST_CONTEXT(scheme.name() << ", " << n_steps << " steps, "
                                         << to_string(method))
  try
  {
    BOOST_TEST(
      has_note(run(*problem, make_data(scheme, n_steps, 0, method)).report,
               "wrong sign"));
  }
  catch (const ParaDiag::NoConvergence &error)
  {
    check_contains(error.what(), "wrong sign");
  }
}

BOOST_AUTO_TEST_SUITE_END()
