#include "support/system.h"

#include <thread>

BOOST_AUTO_TEST_SUITE(stops)

using namespace Tests;

namespace
{
  /// A plate that warms up from zero, whose mean temperature is watched.
  struct WarmingPlate
  {
    explicit WarmingPlate(const unsigned int refinements = 4)
      : problem(make_problem({2, refinements}))
      , mean(problem->load_of([](const Point & /*p*/) { return 1; }))
    {
      problem->sources = {
        {problem->load_of([](const Point &p) { return 1 + p[0] * p[1]; }),
         [](double /*t*/) { return 1; }}};
    }

    const std::unique_ptr<Problem> problem;
    const Vector mean;
  };

  /// The scalar equation u' = @p slope(u) from @p start, with its Jacobian.
  System
  scalar(const double start, const std::function<double(double)> &slope)
  {
    System system(1);
    system.u0[0] = start;
    system.gives_jacobian = true;
    system.term = [slope](double /*t*/, const Vector &u, Vector &n,
                          FullMatrix *const jacobian)
    {
      n[0] -= slope(u[0]);
      if (jacobian != nullptr)
        (*jacobian)(0, 0) -=
          (slope(u[0] * (1 + 1e-7)) - slope(u[0])) / (1e-7 * u[0]);
    };
    return system;
  }

  /// Checks that a run has delivered the first @p n_steps of the @p reference,
  /// to the promise of a run that ends there.
  void
  check_stop(const Outcome &outcome,
             Steps reference,
             const Vector &u0,
             const std::size_t n_steps)
  {
    reference.resize(n_steps);
    BOOST_TEST_INFO_SCOPE(outcome.report);
    BOOST_TEST(outcome.report.stopped);
    BOOST_TEST(outcome.report.n_steps == n_steps);
    BOOST_TEST(promised_distance(outcome.steps, reference, u0) < 1e-6);
    BOOST_TEST(promised_distance({outcome.u}, {reference.back()}, u0) < 1e-6);
    BOOST_TEST(outcome.report.error < 1e-6);
  }
} // namespace

BOOST_AUTO_TEST_CASE(callbacks_come_in_the_order_of_a_loop)
{
  const auto problem = make_general_problem({2, 2});
  for (const Scheme &scheme : {Scheme::bdf(2), Scheme::newmark(),
                               Scheme::hht(-0.1), Scheme::adaptive(1e-3)})
    for (const Method method : {Method::sequential, Method::projection})
      for (const unsigned int last : {7, 9, 11})
      {
        Data data = make_data(scheme, 11, 0, method);
        data.output_interval = 3;
        Stepper stepper = make_stepper(*problem, data);
        std::string calls;
        unsigned int n_asked = 0;
        stepper.add_probe(problem->u0, [&](double /*t*/, double /*value*/)
                          { calls += 'p'; });
        Vector delivered;
        stepper.output_step =
          [&](double /*t*/, const Vector &u, const unsigned int step)
        {
          calls += std::to_string(step);
          delivered = u;
        };
        if (scheme.is_second_order())
          stepper.output_motion = [](double /*t*/, const Vector & /*u*/,
                                     const Vector & /*v*/,
                                     unsigned int /*step*/) {};
        stepper.should_stop = [&](double /*t*/)
        {
          calls += '?';
          return ++n_asked == last;
        };
        Vector u = problem->u0;
        Vector v = problem->v0;
        const ParaDiag::Report report =
          scheme.is_second_order() ? stepper.solve(u, v) : stepper.solve(u);
        BOOST_TEST_INFO_SCOPE(scheme.name() << ", " << to_string(method));
        BOOST_TEST(calls == std::string("p?p?p3?p?p?p6?p?") +
                              (last == 7 ? "7" :
                               last == 9 ? "p?p9?" :
                                           "p?p9?p?p11?"));
        BOOST_TEST(report.stopped);
        BOOST_TEST(report.final_time == last / 11.,
                   boost::test_tools::tolerance(1e-14));
        BOOST_TEST(distance({u}, {delivered}) == 0);
      }
}

BOOST_AUTO_TEST_CASE(plain_steps_before_a_stop_report_a_reason_of_their_own)
{
  const WarmingPlate plate;
  add_allen_cahn(*plate.problem, 0.1);
  const Data data = make_data(Scheme::bdf(2), 700);
  Stepper stepper = make_stepper(*plate.problem, data);
  stepper.stop_at(plate.mean,
                  plate.mean * plain_loop(*plate.problem, data)[300]);
  Vector u = plate.problem->u0;
  const ParaDiag::Report report = stepper.solve(u);
  // A window has come between the plain steps.
  BOOST_TEST(report.basis_size > 0);
  BOOST_TEST(to_string(report.method) == "sequential");
  check_contains(report.reason, "might have stopped");
}

BOOST_AUTO_TEST_CASE(every_method_ends_at_the_step_of_the_loop)
{
  for (const bool is_nonlinear : {false, true})
    for (const Data &given :
         {make_data(Scheme::crank_nicolson(), 60),
          with_unequal_steps(make_data(Scheme::backward_euler(), 60), 5),
          make_data(Scheme::hht(-0.1), 60),
          make_data(Scheme::newmark(), 60, 16)})
    {
      const WarmingPlate plate(2);
      const Problem &problem = *plate.problem;
      if (is_nonlinear)
        add_allen_cahn(*plate.problem, 0.1);
      Steps velocities;
      const Steps reference = plain_loop(problem, given, &velocities);
      for (const Method method : all_methods)
        for (const std::size_t last : {1, 4, 37})
          for (const bool by_level : {false, true})
          {
            BOOST_TEST_INFO_SCOPE(given.scheme.name()
                                  << ", " << to_string(method) << ", step "
                                  << last << ", " << by_level << is_nonlinear);
            Data data = given;
            data.method = method;
            Stepper stepper = make_stepper(problem, data);
            std::size_t n_asked = 0;
            if (by_level)
              stepper.stop_at(plate.mean,
                              0.999 * (plate.mean * reference[last - 1]));
            else
              stepper.should_stop = [&](double /*t*/)
              { return ++n_asked == last; };
            const Outcome outcome =
              run(stepper, problem, data.scheme.is_second_order());
            check_stop(outcome, reference, problem.u0, last);
            if (data.scheme.is_second_order())
              BOOST_TEST(distance({outcome.v}, {velocities[last - 1]}) < 1e-5);
          }
    }
}

BOOST_AUTO_TEST_CASE(a_stopped_run_goes_on_as_one)
{
  const WarmingPlate plate;
  for (const Scheme &scheme :
       {Scheme::bdf(3), Scheme::caputo(0.6), Scheme::hht(-0.1)})
    for (const Method method : {Method::automatic, Method::gmres})
    {
      const Data data = make_data(scheme, 200, 0, method);
      Stepper stepper = make_stepper(*plate.problem, data);
      stepper.should_stop = [](const double t) { return t > 0.3; };
      Outcome first = run(stepper, *plate.problem, scheme.is_second_order());
      stepper.should_stop = nullptr;
      stepper.resume(stepper.restart_data());
      stepper.set_interval(first.report.final_time, 1,
                           200 - first.report.n_steps);
      const ParaDiag::Report report = scheme.is_second_order() ?
                                        stepper.solve(first.u, first.v) :
                                        stepper.solve(first.u);
      BOOST_TEST((!report.stopped && report.final_time == 1));
      BOOST_TEST(
        distance({first.u}, {plain_loop(*plate.problem, data).back()}) < 1e-6,
        scheme.name());
    }
}

BOOST_AUTO_TEST_CASE(what_lies_beyond_the_stop_is_not_seen)
{
  enum class Trouble
  {
    growth,
    overflow,
    huge_load,
    no_number,
    exception
  };
  for (const Trouble trouble :
       {Trouble::growth, Trouble::overflow, Trouble::huge_load,
        Trouble::no_number, Trouble::exception})
    for (const Method method :
         {Method::automatic, Method::sequential, Method::projection})
      for (const bool by_level : {false, true})
      {
        const WarmingPlate plate;
        Problem &problem = *plate.problem;
        const std::size_t last = trouble == Trouble::overflow ? 9 : 100;
        Data data = make_data({}, 1000, 0, method);
        if (trouble <= Trouble::overflow)
          problem.stiffness.add(trouble == Trouble::growth ? -60 : -600,
                                problem.mass);
        else
          problem.sources[0].amplitude = [=](const double t)
          {
            if (t > 0.1005 && trouble == Trouble::exception)
              throw std::out_of_range("The table has ended.");
            return t < 0.1005                    ? 1 :
                   trouble == Trouble::huge_load ? std::exp(60 * t) :
                                                   std::nan("");
          };
        Data until_stop = make_data({}, last);
        until_stop.final_time = static_cast<double>(last) / 1000;
        const Steps reference = plain_loop(problem, until_stop);
        Stepper stepper = make_stepper(problem, data);
        const double level = 0.999 * (plate.mean * reference.back());
        double mean = 0;
        stepper.add_probe(plate.mean, [&](double /*t*/, const double value)
                          { mean = value; });
        if (by_level)
          stepper.stop_at(plate.mean, level);
        else
          stepper.should_stop = [&](double /*t*/) { return mean >= level; };
        BOOST_TEST_INFO_SCOPE(static_cast<int>(trouble)
                              << ", " << to_string(method) << ", " << by_level);
        check_stop(run(stepper, problem), reference, problem.u0, last);
      }
}

BOOST_AUTO_TEST_CASE(loads_are_not_compressed_at_the_size_of_later_ones)
{
  // A moving spot gets no basis, so plain steps take over its compressed loads.
  const WarmingPlate plate(5);
  Problem &problem = *plate.problem;
  problem.sources.clear();
  std::vector<Vector> loads;
  for (unsigned int step = 0; step <= 1000; ++step)
    loads.push_back(problem.load_of(
      [t = step / 1000.](const Point &p)
      {
        const Point centre(0.5 + 0.3 * std::cos(30 * t),
                           0.5 + 0.3 * std::sin(41 * t), 0);
        return std::exp(60 * t - 100 * p.distance_square(centre));
      }));
  problem.right_hand_side = [&](const double t, Vector &f)
  { f = loads.at(std::lround(1000 * t)); };
  problem.stiffness *= 0.01;
  for (const Scheme &scheme : {Scheme::backward_euler(), Scheme::hht(-0.1)})
    for (const bool by_level : {false, true})
    {
      Data until_stop = make_data(scheme, 200);
      until_stop.final_time = 0.2;
      const Steps reference = plain_loop(problem, until_stop);
      Stepper stepper = make_stepper(problem, make_data(scheme, 1000));
      if (by_level)
        stepper.stop_at(plate.mean, 0.999 * (plate.mean * reference.back()));
      else
        stepper.should_stop = [](const double t) { return t > 0.1995; };
      BOOST_TEST_INFO_SCOPE(scheme.name() << ", " << by_level);
      check_stop(run(stepper, problem, scheme.is_second_order()), reference,
                 problem.u0, 200);
    }
}

BOOST_AUTO_TEST_CASE(a_request_at_a_tiny_state_leaves_a_note)
{
  const WarmingPlate plate;
  Problem &problem = *plate.problem;
  problem.sources[0].amplitude = [](const double t)
  { return std::exp(60 * t); };
  Stepper stepper = make_stepper(problem, make_data({}, 1000));
  stepper.add_probe(plate.mean,
                    [&](const double t, double /*value*/)
                    {
                      if (t > 0.1995)
                        stepper.request_stop();
                    });
  const Outcome outcome = run(stepper, problem);
  BOOST_TEST(outcome.report.error > 1e-6);
  BOOST_TEST(has_note(outcome.report, "request_stop()"));
}

BOOST_AUTO_TEST_CASE(a_blow_up_is_seen_only_if_no_stop_comes_before)
{
  const System system = scalar(1, [](const double u) { return u * u; });
  Data data = make_data({}, 2000);
  data.final_time = 2;
  Data until_stop = make_data({}, 975);
  until_stop.final_time = 0.975;
  const Steps reference = newton_loop(system, until_stop);
  const auto by_level = [](const double level)
  { return [level](Stepper &stepper) { stepper.stop_at(Vector{1.}, level); }; };
  const auto by_time = [](Stepper &stepper)
  { stepper.should_stop = [](const double t) { return t > 0.9745; }; };
  for (const Outcome &outcome :
       {run(system, data, by_level(0.999 * reference.back()[0])),
        run(system, data, by_time)})
  {
    check_stop(outcome, reference, system.u0, reference.size());
    BOOST_TEST(!has_note(outcome.report, "trusted"));
  }
  check_contains(message_of<ParaDiag::NoConvergence>(
                   [&] { run(system, data, by_level(-1)); }),
                 "blow up");

  data = make_data(Scheme::adaptive(1e-6), 20);
  data.final_time = 2.01;
  const Outcome crossed = run(system, data, by_level(100));
  BOOST_TEST(crossed.report.final_time == 0.99,
             boost::test_tools::tolerance(1e-7));
  BOOST_TEST(crossed.u[0] == 100, boost::test_tools::tolerance(1e-10));
  const Outcome asked =
    run(system, data,
        [](Stepper &stepper)
        { stepper.should_stop = [](const double t) { return t > 0.9; }; });
  BOOST_TEST(asked.u[0] == 1 / (1 - asked.report.final_time),
             boost::test_tools::tolerance(1e-6));
  BOOST_TEST((crossed.report.notes.empty() && asked.report.notes.empty()));
}

BOOST_AUTO_TEST_CASE(little_is_done_past_a_level_that_can_be_foreseen)
{
  for (const bool is_nonlinear : {false, true})
    for (const unsigned int last : {50, 700})
    {
      const WarmingPlate plate;
      Problem &problem = *plate.problem;
      unsigned int n_late_calls = 0;
      const auto count = [&](const double t)
      { n_late_calls += t > 1.3e-4 * last ? 1 : 0; };
      if (is_nonlinear)
        set_nonlinearity(
          problem, problem.mass,
          [&](const double t, const double u)
          {
            count(t);
            return 0.1 * u * u;
          },
          [](double /*t*/, const double u) { return 0.2 * u; });
      else
        problem.right_hand_side = [&](const double t, Vector &f)
        {
          count(t);
          f = plate.mean;
        };
      Data data = make_data({}, last);
      data.final_time = last * 1e-4;
      const double level = 0.9999 * (plate.mean * run(problem, data).u);
      Stepper stepper = make_stepper(problem, make_data({}, 10000));
      stepper.stop_at(plate.mean, level);
      Vector u = problem.u0;
      BOOST_TEST(stepper.solve(u).n_steps == last);
      // The watch for feedback reads a few.
      BOOST_TEST(n_late_calls < 20U);
    }
}

BOOST_AUTO_TEST_CASE(
  an_adaptive_scheme_ends_at_the_first_crossing_between_its_times)
{
  // u = cos(40 t), whose only time lies far beyond.
  System system(1);
  system.stiffness(0, 0) = 1600;
  system.u0[0] = 1;
  for (const Method method : {Method::automatic, Method::sequential})
  {
    Data data = make_data(Scheme::adaptive_second_order(1e-7), 1, 0, method);
    data.final_time = 100;
    const Outcome outcome = run(system, data,
                                [](Stepper &stepper)
                                {
                                  stepper.stop_at(Vector{1.}, -0.9);
                                  stepper.stop_at(Vector{1.}, 2);
                                });
    BOOST_TEST_INFO_SCOPE(outcome.report);
    BOOST_TEST((outcome.report.stopped && outcome.report.notes.empty()));
    BOOST_TEST(outcome.report.final_time == std::acos(-0.9) / 40,
               boost::test_tools::tolerance(1e-6));
    BOOST_TEST(outcome.steps.size() == 1U);
    BOOST_TEST(outcome.u[0] == -0.9, boost::test_tools::tolerance(1e-10));
    BOOST_TEST(outcome.v[0] == -40 * std::sqrt(0.19),
               boost::test_tools::tolerance(1e-5));

    const WarmingPlate plate;
    data = make_data(Scheme::adaptive(1e-6), 3, 0, method);
    data.final_time = 1000;
    Stepper stepper = make_stepper(*plate.problem, data);
    stepper.stop_at(plate.mean, 0.01);
    const Outcome warm = run(stepper, *plate.problem);
    data = make_data(Scheme::radau_iia(3), 100);
    data.final_time = warm.report.final_time;
    BOOST_TEST(plate.mean * warm.u == 0.01,
               boost::test_tools::tolerance(1e-10));
    BOOST_TEST(distance({warm.u}, {run(*plate.problem, data).u}) < 1e-6);

    // It starts on the level, and leaves it for good.
    Vector u = warm.u;
    stepper.set_interval(warm.report.final_time, 1, 3);
    BOOST_TEST(!stepper.solve(u).stopped);
  }
}

BOOST_AUTO_TEST_CASE(a_request_ends_the_run_at_a_checked_step)
{
  for (const Scheme &scheme :
       {Scheme::crank_nicolson(), Scheme::newmark(), Scheme::adaptive(1e-5)})
    for (const bool from_output : {false, true})
    {
      const WarmingPlate plate(3);
      Problem &problem = *plate.problem;
      add_allen_cahn(problem, 1);
      const Data data = make_data(scheme, 200);
      const Outcome whole = run(problem, data);
      Stepper stepper = make_stepper(problem, data);
      stepper.nonlinear_term = [&, term = stepper.nonlinear_term](
                                 const double t, const Vector &u, Vector &n)
      {
        if (!from_output && t > 0.5 && t < 0.51)
          std::thread([&] { stepper.request_stop(); }).join();
        term(t, u, n);
      };
      stepper.add_probe(plate.mean,
                        [&](const double t, double /*value*/)
                        {
                          if (from_output && t > 0.499)
                            stepper.request_stop();
                        });
      const Outcome outcome = run(stepper, problem, scheme.is_second_order());
      BOOST_TEST_INFO_SCOPE(scheme.name() << ", " << from_output);
      const std::size_t n = outcome.steps.size();
      BOOST_TEST((from_output ? n == 100 : n > 50 && n < 103));
      BOOST_TEST((outcome.report.stopped &&
                  outcome.report.final_time == static_cast<double>(n) * 0.005));
      BOOST_TEST(distance({outcome.u}, {whole.steps.at(n - 1)}) < 1e-9);
    }
}

BOOST_AUTO_TEST_CASE(a_request_before_a_solve_ends_that_one_alone)
{
  const auto problem = make_general_problem({});
  for (const Scheme &scheme :
       {Scheme::bdf(2), Scheme::hht(-0.1), Scheme::adaptive(1e-4)})
  {
    Stepper stepper = make_stepper(*problem, make_data(scheme, 10));
    stepper.request_stop();
    const Outcome outcome = run(stepper, *problem, scheme.is_second_order());
    BOOST_TEST((outcome.report.stopped && outcome.report.final_time == 0 &&
                outcome.steps.empty()));
    BOOST_TEST(distance({outcome.u, outcome.v}, {problem->u0, problem->v0}) ==
               0);
    stepper.resume(stepper.restart_data());
    BOOST_TEST(run(stepper, *problem, scheme.is_second_order()).steps.size() ==
               10U);
  }
}

BOOST_AUTO_TEST_CASE(gradient_takes_a_request_and_refuses_other_stops)
{
  const WarmingPlate plate(3);
  Stepper stepper = make_stepper(*plate.problem, make_data({}, 50, 10));
  stepper.add_probe(plate.mean, [](double /*t*/, double /*value*/) {});
  ParaDiag::Objective<Vector> objective;
  objective.probe_derivative =
    [&](unsigned int /*probe*/, unsigned int /*step*/)
  {
    stepper.request_stop();
    return 1;
  };
  Vector u = plate.problem->u0;
  const ParaDiag::Gradient<Vector> gradient = stepper.gradient(u, objective);
  BOOST_TEST((gradient.report.stopped && gradient.initial_state.size() == 0));
  stepper.stop_at(plate.mean, std::nan(""));
  check_contains(message_of([&] { stepper.gradient(u, objective); }),
                 "stop_at()");
  check_contains(message_of([&] { stepper.solve(u); }), "finite");
  stepper.clear_probes();
  BOOST_TEST(!stepper.solve(u).stopped);
}

BOOST_AUTO_TEST_SUITE_END()
