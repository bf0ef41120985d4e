// Scheme::adaptive() against exact solutions.

#include "support/random.h"
#include "support/system.h"
#include "support/tally.h"

BOOST_AUTO_TEST_SUITE(accuracy)

using namespace Tests;

namespace
{
  using Complex = std::complex<double>;

  /// A level that changes at some times, plus a sine.
  struct Drive
  {
    double
    operator()(const double t) const
    {
      return levels[std::upper_bound(switches.begin(), switches.end(), t) -
                    switches.begin()] +
             swing * std::sin(frequency * t);
    }

    /// The solution of y' + rate y = drive, from y(0) = 0.
    Complex
    response(const Complex rate, const double t) const
    {
      Complex y =
        swing *
        (rate * std::sin(frequency * t) -
         frequency * (std::cos(frequency * t) - std::exp(-rate * t))) /
        (rate * rate + frequency * frequency);
      for (std::size_t j = 0; j < levels.size(); ++j)
        if (const double since = t - (j > 0 ? switches[j - 1] : 0); since >= 0)
          y += (levels[j] - (j > 0 ? levels[j - 1] : 0)) *
               (1. - std::exp(-rate * since)) / rate;
      return y;
    }

    std::vector<double> switches, levels{0};
    double swing = 0, frequency = 1;
  };

  enum class Kind
  {
    stiff,
    oscillating,
    algebraic,
    logistic,
    vibrating
  };
  constexpr unsigned int n_kinds = 5;

  /// Modes with known solutions, mixed by a reflection.
  class Scenario
  {
  public:
    explicit Scenario(const unsigned int seed)
      : random(seed)
      , kind(static_cast<Kind>(seed % n_kinds))
      , n(2 * (1 + random.below(4)))
      , system(n)
      , mirror(identity_matrix(n))
      , start(random.vector(n, 1))
      , speed(random.vector(n, 3))
      , load(random.vector(n, 5))
    {
      for (unsigned int count = random.below(5); count > 0; --count)
      {
        drive.switches.push_back(random.below(4) == 0 ?
                                   0.1 * (1 + random.below(9)) + 1e-15 :
                                   random.between(0, 1));
        drive.levels.push_back(random.between(-1, 1));
      }
      std::sort(drive.switches.begin(), drive.switches.end());
      drive.swing = random.below(2) * random.between(0, 1);
      drive.frequency = random.between(1, 40);

      const Vector normal = random.vector(n, 1);
      FullMatrix outer(n);
      outer.outer_product(normal, normal);
      if (kind != Kind::algebraic)
        mirror.add(-2 / normal.norm_sqr(), outer);
      make_modes();
      system.u0 = mixed(start);
      system.v0 = mixed(speed);

      const double accuracy =
        (kind == Kind::vibrating ? 1e-3 : 1e-6) *
        random.magnitude(kind == Kind::vibrating ? 1 : 2.5);
      data = make_data(kind == Kind::vibrating ?
                         Scheme::adaptive_second_order(accuracy) :
                         Scheme::adaptive(accuracy),
                       random.below(2) == 0 ? 10 : 1 + random.below(40));
      if (random.below(3) == 0)
        for (unsigned int k = data.n_steps; k-- > 0;)
          data.times.push_back(std::pow(1e-5, 1. * k / data.n_steps));
    }

    Steps
    exact() const
    {
      Steps steps;
      for (unsigned int k = 1; k <= data.n_steps; ++k)
        steps.push_back(mixed(modes_at(
          data.times.empty() ? 1. * k / data.n_steps : data.times[k - 1])));
      return steps;
    }

    /// The scale of the promise, which is that of the whole run.
    double
    scale() const
    {
      double largest = system.u0.linfty_norm();
      double change = 0;
      for (unsigned int k = 1; k <= 1000; ++k)
      {
        Vector u = mixed(modes_at(k / 1000.));
        largest = std::max(largest, u.linfty_norm());
        change = std::max(change, (u -= system.u0).linfty_norm());
      }
      return std::min(largest, change);
    }

  private:
    Vector
    mixed(const Vector &x) const
    {
      Vector y(n);
      mirror.vmult(y, x);
      return y;
    }

    FullMatrix
    mixed(const FullMatrix &matrix) const
    {
      FullMatrix result(n);
      result.triple_product(matrix, mirror, mirror);
      return result;
    }

    void
    make_modes()
    {
      FullMatrix stiffness(n);
      for (unsigned int i = 0; i < n; ++i)
      {
        rates.push_back(kind == Kind::vibrating   ? random.between(1, 30) :
                        kind == Kind::logistic    ? random.between(1, 20) :
                        kind == Kind::oscillating ? 10 * random.magnitude(1.5) :
                                                    100 * random.magnitude(3));
        stiffness(i, i) =
          kind == Kind::vibrating ? rates[i] * rates[i] : rates[i];
        load[i] *= kind == Kind::stiff || kind == Kind::algebraic ?
                     std::sqrt(rates[i]) :
                     1;
      }
      for (unsigned int i = 0; i < n && kind == Kind::oscillating; i += 2)
      {
        stiffness(i + 1, i + 1) = stiffness(i, i) = rates[i] /= 100;
        stiffness(i, i + 1) = -(stiffness(i + 1, i) = rates[i + 1]);
      }
      if (kind == Kind::algebraic)
      {
        // The last unknown follows the first at once.
        system.mass(n - 1, n - 1) = 0;
        stiffness(n - 1, 0) = -rates[n - 1];
        load[n - 1] = 0;
        start[n - 1] = start[0];
      }
      if (kind != Kind::logistic)
      {
        system.stiffness = mixed(stiffness);
        system.sources = {{mixed(load), drive}};
        return;
      }

      // y' = rate (1 + drive / 2) y (1 - y)
      for (double &y : start)
        y = std::pow(10, -2 * (1 + y) - 0.3);
      system.gives_jacobian = random.below(2) == 0;
      system.term = [this](const double t, const Vector &u, Vector &term,
                           FullMatrix *const jacobian)
      {
        Vector y = mixed(u);
        FullMatrix slopes(n);
        for (unsigned int i = 0; i < n; ++i)
        {
          slopes(i, i) = rates[i] * (1 + drive(t) / 2) * (2 * y[i] - 1);
          y[i] *= rates[i] * (1 + drive(t) / 2) * (y[i] - 1);
        }
        term += mixed(y);
        if (jacobian != nullptr)
          jacobian->add(1, mixed(slopes));
      };
    }

    Vector
    modes_at(const double t) const
    {
      Vector y(n);
      for (unsigned int i = 0; i < n; ++i)
        if (kind == Kind::oscillating)
        {
          const unsigned int j = i - i % 2;
          const Complex rate(rates[j], rates[j + 1]);
          const Complex z =
            Complex(start[j], start[j + 1]) * std::exp(-rate * t) +
            Complex(load[j], load[j + 1]) * drive.response(rate, t);
          y[i] = i == j ? z.real() : z.imag();
        }
        else if (kind == Kind::vibrating)
          y[i] = start[i] * std::cos(rates[i] * t) +
                 (speed[i] * std::sin(rates[i] * t) -
                  load[i] * drive.response({0, rates[i]}, t).imag()) /
                   rates[i];
        else if (kind == Kind::logistic)
        {
          double integral =
            drive.swing * (1 - std::cos(drive.frequency * t)) / drive.frequency;
          for (std::size_t j = 1; j < drive.levels.size(); ++j)
            integral += (drive.levels[j] - drive.levels[j - 1]) *
                        std::max(0., t - drive.switches[j - 1]);
          y[i] = 1 / (1 + (1 / start[i] - 1) *
                            std::exp(-rates[i] * (t + integral / 2)));
        }
        else
          y[i] = start[i] * std::exp(-rates[i] * t) +
                 load[i] * drive.response(rates[i], t).real();
      if (kind == Kind::algebraic)
        y[n - 1] = y[0];
      return y;
    }

    Random random;
    const Kind kind;
    const unsigned int n;

  public:
    System system;
    Data data;

  private:
    FullMatrix mirror;
    Vector start, speed, load;
    std::vector<double> rates;
    Drive drive;
  };

  /// y' + y = drive, from rest.
  System
  driven(const std::function<double(double)> &drive)
  {
    System system(1);
    system.stiffness(0, 0) = 1;
    system.sources = {{Vector{1.}, drive}};
    return system;
  }
} // namespace

BOOST_AUTO_TEST_CASE(seeded_problems_are_within_it_or_say_so)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  Tally tally;
  std::vector<double> shares;
  for (unsigned int seed = first;
       seed < first + from_environment("PARADIAG_TEST_SEEDS", 25); ++seed)
    BOOST_TEST_CONTEXT("seed " << seed)
    {
      const Scenario scenario(seed);
      const Outcome outcome = run(scenario.system, scenario.data);
      Steps errors = scenario.exact();
      BOOST_TEST_REQUIRE(outcome.steps.size() == errors.size());
      double error = 0;
      for (std::size_t k = 0; k < errors.size(); ++k)
        error = std::max(error, (errors[k] -= outcome.steps[k]).linfty_norm());
      error /= scenario.scale();
      shares.push_back(error / scenario.data.scheme.accuracy());
      tally.add(outcome.report, error);
      BOOST_TEST_INFO(outcome.report << "error over accuracy "
                                     << shares.back());
      BOOST_TEST(
        (shares.back() <= 1 || has_note(outcome.report, "not to be trusted")));
    }
  tally.print();
  print_spread("The true error over the accuracy", shares);
  BOOST_TEST(std::count_if(shares.begin(), shares.end(),
                           [](const double share)
                           { return share > 1; }) <= shares.size() / 100);
}

BOOST_AUTO_TEST_CASE(every_method_and_input_is_delivered_at_the_given_times)
{
  const auto problem = make_general_problem({2, 2, 1});
  // A wall is heated at once, at a time that the equal steps hit from the left.
  problem->boundary_function = [](const double t, const Point &p)
  { return t > 0.375 + 1e-14 ? 1 + p[0] : t; };
  Data fine = make_data(Scheme::radau_iia(3), 640);
  fine.output_interval = 256;
  fine.final_time = 1.25;
  const Steps reference = run(*problem, fine).steps;
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      Data data = make_data(Scheme::adaptive(1e-5), 5, 0, method);
      data.final_time = 1.25;
      data.output_interval = 2;
      Stepper stepper = make_stepper(*problem, data);
      std::vector<double> probed;
      stepper.add_probe(problem->u0, [&](const double t, double /*value*/)
                        { probed.push_back(t); });
      Steps steps;
      stepper.output_step =
        [&](const double t, const Vector &u, const unsigned int step)
      {
        BOOST_TEST(t == 0.25 * step);
        steps.push_back(u);
      };
      Vector u = problem->u0;
      const ParaDiag::Report report = stepper.solve(u);
      BOOST_TEST(distance(steps, reference) < 1e-5);
      BOOST_TEST(probed == (std::vector{0.25, 0.5, 0.75, 1., 1.25}));
      BOOST_TEST(report.n_steps > 5);
      BOOST_TEST(report.error < 1e-5);
    }
}

BOOST_AUTO_TEST_CASE(all_runs_share_one_basis_and_fit_in_little_memory)
{
  const auto problem = make_problem({2, 5});
  problem->u0 =
    problem->interpolate([](const Point &p) { return p[0] < 0.4 ? 1 : 0; });
  problem->sources = {
    {problem->load_of([](const Point &p) { return 30 * p[1] * p[1]; }),
     Drive{{0.123, 0.456}, {0, 1, -1}}}};
  Data data = make_data(Scheme::adaptive(1e-6), 600);
  const Outcome outcome = run(*problem, data);
  BOOST_TEST_INFO_SCOPE(outcome.report);
  BOOST_TEST(outcome.report.n_factorizations == 1);
  BOOST_TEST(outcome.report.n_solves < 300);
  data.memory_limit = 12e6;
  BOOST_TEST(distance(run(*problem, data).steps, outcome.steps) < 2e-6);
}

BOOST_AUTO_TEST_CASE(short_pulses_and_fast_oscillations_are_not_lost)
{
  const Data data = make_data(Scheme::adaptive(1e-6), 1);
  const auto check = [&](const Outcome &outcome, const double exact)
  {
    BOOST_TEST_INFO(outcome.report);
    BOOST_TEST(std::abs(outcome.u[0] / exact - 1) < 3e-6);
  };
  const Drive pulse{{0.7001, 0.7002}, {0, 1, 0}};
  check(run(driven(pulse), data), pulse.response(1, 1).real());
  const double width = 1e-4;
  check(run(driven([&](const double t)
                   { return std::exp(-std::pow((t - 0.71) / width, 2)); }),
            data),
        std::sqrt(dealii::numbers::PI) * width *
          std::exp(width * width / 4 - 0.29));

  const Drive flash{{0.70001, 0.700011}, {0, 1, 0}};
  Data listed = data;
  listed.times = {0.70001, 0.700011, 1};
  check(run(driven(flash), listed), flash.response(1, 1).real());

  System fast(2);
  fast.stiffness(0, 1) = -(fast.stiffness(1, 0) = 3000);
  fast.u0[0] = 1;
  const Outcome outcome = run(fast, make_data(Scheme::adaptive(1e-2), 1));
  BOOST_TEST_INFO_SCOPE(outcome.report);
  BOOST_TEST(std::abs(outcome.u[0] - std::cos(3000)) < 1e-2);
  BOOST_TEST(outcome.report.n_steps < 50000);
}

BOOST_AUTO_TEST_CASE(what_has_no_exact_solution_is_refused)
{
  const Data data = make_data(Scheme::adaptive(1e-6), 10);
  Random random(0);
  check_contains(
    message_of(
      [&] {
        run(driven([&](double /*t*/) { return random.between(0, 1); }), data);
      }),
    "is random");
  double power = 1;
  const auto switch_off = [&](Stepper &stepper)
  {
    stepper.add_probe(Vector{1.}, [&](double /*t*/, const double value)
                      { power = value > 0.3 ? 0 : 1; });
  };
  check_contains(
    message_of(
      [&]
      { run(driven([&](double /*t*/) { return power; }), data, switch_off); }),
    "since output was delivered");
  for (const double accuracy : {1e-14, 0., 1., std::nan("")})
    check_contains(message_of([&] { Scheme::adaptive(accuracy); }),
                   "[1e-12, 0.1]");
}

BOOST_AUTO_TEST_SUITE_END()
