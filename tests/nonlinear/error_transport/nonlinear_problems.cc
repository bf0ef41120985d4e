// Seeded nonlinear problems and varying matrices, in wild units, by the stepper
// and by Parareal. The oracle is full Newton at every step, in natural units.

#include "support/random.h"
#include "support/system.h"
#include "support/tally.h"

#include <paradiag/parareal.h>

#include <numeric>

BOOST_AUTO_TEST_SUITE(nonlinear_problems)

using namespace Tests;

namespace
{
  enum class Kind
  {
    bistable,
    driven,
    seeded,
    kinked,
    oscillating,
    varying,
    switched,
    vibrating
  };
  constexpr unsigned int n_kinds = 8;

  /// The terms of the two fields at one place, and their derivatives by each.
  struct Local
  {
    std::array<double, 2> values;
    std::array<std::array<double, 2>, 2> slopes;
  };
  using Reaction = std::function<Local(double x, double y)>;

  /// Two fields on a chain, which react at each place.
  struct Scenario
  {
    explicit Scenario(const unsigned int seed)
      : random(seed)
      , kind(static_cast<Kind>(seed % n_kinds))
      , width(1 + random.below(6))
      , system(2 * width)
    {
      for (const unsigned int first : {0U, width})
      {
        add_chain(system.stiffness, first, width, 3 * random.magnitude(1.5));
        if (kind != Kind::seeded && random.below(2) == 0)
          add_chain(system.mass, first, width, -1. / 6);
      }
      system.u0 = random.vector(2 * width, 1);
      system.v0 = random.vector(2 * width, 1);
      system.gives_jacobian = random.below(2) == 0;
      if (kind != Kind::seeded && random.below(2) == 0)
        system.sources.push_back({random.vector(2 * width, 3),
                                  [w = random.between(0, 20)](const double t) {
                                    return std::sin(w * t + 1) > 0 ? 1 : -t;
                                  }});
      if (kind == Kind::varying || kind == Kind::switched)
        add_varying();
      else
        react(choose_reaction());

      const std::array schemes{
        Scheme::backward_euler(), Scheme::backward_euler(),
        Scheme::crank_nicolson(), Scheme::bdf(2),
        Scheme::radau_iia(2),     Scheme::caputo(0.9)};
      data = make_data(kind == Kind::vibrating ?
                         Scheme::newmark() :
                         schemes[random.below(schemes.size())],
                       4 * (25 + random.below(75)));
      data.tolerance = 1e-8 * random.magnitude(1);
    }

    Reaction
    choose_reaction()
    {
      const double r = random.between(2, 35);
      const double k = 100 * random.magnitude(1.5);
      switch (kind)
      {
        case Kind::bistable:
          system.u0 *= std::pow(10, random.between(-4, 0));
          return [=](const double x, const double y) -> Local
          {
            return {{r * (x * x - 1) * x + y, y - x},
                    {{{r * (3 * x * x - 1), 1}, {-1, 1}}}};
          };
        case Kind::driven:
          return [=](double /*x*/, const double y) -> Local
          {
            return {{-r * y, r * y * std::abs(y)},
                    {{{0, -r}, {0, 2 * r * std::abs(y)}}}};
          };
        case Kind::seeded:
          for (unsigned int i = width; i < 2 * width; ++i)
            system.u0[i] =
              i == width ? std::exp(-r * random.between(0.5, 1.1)) : 0;
          return [=](const double x, const double y) -> Local
          {
            return {{std::sin(x) - y, r * y * (y - 1)},
                    {{{std::cos(x), -1}, {0, r * (2 * y - 1)}}}};
          };
        case Kind::kinked:
          return [=, soft = 1e-3 * random.magnitude(2)](const double x,
                                                        const double y) -> Local
          {
            const double size = soft + std::abs(y);
            return {{k * std::max(x, 0.), 2 * y / size - x},
                    {{{x > 0 ? k : 0, 0}, {-1, 2 * soft / (size * size)}}}};
          };
        case Kind::oscillating:
          system.u0 *= std::exp(-r * random.between(0, 0.5));
          return [=, w = random.between(5, 40)](const double x,
                                                const double y) -> Local
          {
            const double gain = r * (x * x + y * y - 1) / 2;
            return {{gain * x - w * y, gain * y + w * x},
                    {{{gain + r * x * x, r * x * y - w},
                      {r * x * y + w, gain + r * y * y}}}};
          };
        default:
          return [=](const double x, const double y) -> Local
          {
            const double contact = y > x ? 10 * k : 0;
            return {
              {r * r * std::sin(x) + contact * (x - y), contact * (y - x)},
              {{{r * r * std::cos(x) + contact, -contact},
                {-contact, contact}}}};
          };
      }
    }

    void
    react(const Reaction &reaction)
    {
      system.term = [reaction, width = width](double /*t*/, const Vector &u,
                                              Vector &n,
                                              FullMatrix *const jacobian)
      {
        for (unsigned int i = 0; i < width; ++i)
        {
          const Local local = reaction(u[i], u[width + i]);
          for (unsigned int row = 0; row < 2; ++row)
          {
            n[row * width + i] += local.values[row];
            for (unsigned int column = 0; column < 2 && jacobian != nullptr;
                 ++column)
              (*jacobian)(row * width + i, column * width + i) +=
                local.slopes[row][column];
          }
        }
      };
    }

    void
    add_varying()
    {
      for (unsigned int count = 1 + random.below(2); count > 0; --count)
      {
        FullMatrix matrix(2 * width);
        const bool may_grow = random.below(3) == 0;
        if (may_grow || random.below(2) == 0)
          matrix(width, width) = 1;
        else
          add_chain(matrix, 0, 2 * width, 1);
        if (!may_grow && random.below(3) == 0)
          matrix(0, width) += 0.5;
        const double high =
          may_grow ? 20 :
                     100 * random.magnitude(kind == Kind::switched ? 4 : 1.5);
        const double low = may_grow ? -20 : 0;
        system.varying.push_back(
          {matrix, [=, w = random.between(2, 12), phase = random.between(0, 6),
                    kind = kind](const double t)
           {
             const double wave = std::sin(w * t + phase);
             return low + (high - low) * (kind == Kind::switched ?
                                            (wave > 0 ? 1 : 0) :
                                            (1 + wave) / 2);
           }});
      }
    }

    /// For each field a power of two between 1e-9 and 1e9, or one.
    Vector
    field_scales()
    {
      const bool is_wild = random.below(2) == 0;
      Vector scales(2 * width);
      for (unsigned int i = 0; i < 2 * width; ++i)
        scales[i] =
          i % width > 0 ? scales[i - 1] :
          is_wild ? std::ldexp(1., static_cast<int>(random.below(61)) - 30) :
                    1;
      return scales;
    }

    Random random;
    const Kind kind;
    const unsigned int width;
    System system;
    Data data;
  };

  Steps
  in_units(Steps steps, const Vector &units)
  {
    for (Vector &u : steps)
      u.scale(units);
    return steps;
  }

  /// The ends of slices of the oracle's steps, with the constant matrices as
  /// the coarse propagator.
  Outcome
  run_parareal(const Scenario &scenario,
               const System &scaled,
               const Vector &units,
               const unsigned int n_slices)
  {
    Data data = make_data({}, n_slices);
    data.tolerance = scenario.data.tolerance;
    data.matrices = Matrices::raw;
    const auto problem = make_problem(scaled.mass, scaled.stiffness);
    ParaDiag::Parareal<> solver(data);
    solver.reinit(problem->mass, problem->stiffness);
    solver.fine_propagator = [&](const double t0, const double t1, Vector &u)
    {
      System slice = scenario.system;
      std::transform(u.begin(), u.end(), units.begin(), slice.u0.begin(),
                     std::divides());
      Data fine = scenario.data;
      fine.initial_time = t0;
      fine.final_time = t1;
      fine.n_steps /= n_slices;
      try
      {
        u = in_units({newton_loop(slice, fine).back()}, units).back();
      }
      catch (const std::exception &)
      {
        std::fill(u.begin(), u.end(), std::nan(""));
      }
    };
    Outcome outcome{{}, scaled.u0, {}, {}};
    solver.output_step =
      [&](double /*t*/, const Vector &u, unsigned int /*slice*/)
    { outcome.steps.push_back(u); };
    outcome.report = solver.solve(outcome.u);
    return outcome;
  }

  void
  check(const std::function<Outcome()> &solve,
        const Steps &reference,
        const Vector &u0,
        const double bound,
        double noise,
        Tally &tally)
  {
    try
    {
      const Outcome outcome = solve();
      const double error = promised_distance(outcome.steps, reference, u0);
      // The last digit of the largest state counts in every field.
      if (outcome.report.limited_by_rounding)
        noise = std::max(noise, std::numeric_limits<double>::epsilon() *
                                  std::sqrt(outcome.report.n_steps) * error /
                                  distance(outcome.steps, reference));
      const bool is_reported = has_note(outcome.report, "not to be trusted") &&
                               std::min(error, 1.) <= 10 * outcome.report.error;
      BOOST_TEST_INFO(outcome.report << "error " << error << ", noise "
                                     << noise);
      BOOST_TEST((error <= bound + 30 * noise || is_reported));

      tally.add(outcome.report, error > 30 * noise ? error : 0);
    }
    catch (const ParaDiag::NoConvergence &error)
    {
      tally.add_refusal(error.what());
    }
  }
} // namespace

BOOST_AUTO_TEST_CASE(no_method_is_silently_wrong)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  const unsigned int n_seeds = from_environment("PARADIAG_TEST_SEEDS", 96);
  std::vector<unsigned int> seeds(n_seeds);
  std::iota(seeds.begin(), seeds.end(), first);
  // A small field that the basis misses; switches that hide growth; a start
  // step; errors that cancel, or show too late; last corrections that do not
  // contract.
  if (n_seeds < 300)
    seeds.insert(seeds.end(), {340, 1046, 1614, 1449, 2298, 2522, 6898, 2423,
                               3134, 4198, 5223, 1939, 2388, 4382, 4659, 6531});
  Tally tally;
  for (const unsigned int seed : seeds)
  {
    Scenario scenario(seed);
    Data data = scenario.data;
    const bool by_parareal = data.scheme.family() == Scheme::Family::theta &&
                             scenario.random.below(3) == 0;
    const unsigned int n_slices = 4 * (1 + scenario.random.below(6));
    if (by_parareal)
      scenario.data.n_steps = data.n_steps -= data.n_steps % n_slices;
    const Vector units = scenario.field_scales();
    const System scaled =
      scenario.system.scaled(units, scenario.field_scales());

    Steps reference;
    double noise = 0;
    try
    {
      reference = in_units(newton_loop(scenario.system, data), units);
      Vector other(units.size());
      other = 1.7;
      Vector back = units;
      noise = promised_distance(
        in_units(newton_loop(scenario.system.scaled(other, other), data),
                 back /= 1.7),
        reference, scaled.u0);
    }
    catch (const std::exception &)
    {
      ++tally.events["skipped, since the oracle fails"];
      continue;
    }

    const std::vector<Method> methods = methods_for(data.scheme);
    for (const Method method :
         {Method::automatic,
          methods[1 + scenario.random.below(methods.size() - 1)]})
      BOOST_TEST_CONTEXT("seed " << seed << ", " << data.scheme.name() << ", "
                                 << to_string(method) << ", Jacobian "
                                 << scaled.gives_jacobian)
      {
        data.method = method;
        check([&] { return run(scaled, data); }, reference, scaled.u0,
              100 * data.tolerance, noise, tally);
      }
    if (!by_parareal)
      continue;
    Steps ends;
    for (unsigned int slice = 1; slice <= n_slices; ++slice)
      ends.push_back(reference[slice * data.n_steps / n_slices - 1]);
    ++tally.events["by Parareal"];
    BOOST_TEST_CONTEXT("seed " << seed << ", Parareal")
    {
      check([&] { return run_parareal(scenario, scaled, units, n_slices); },
            ends, scaled.u0, 100 * data.tolerance, noise, tally);
    }
  }
  tally.print();
  BOOST_TEST(tally.n_runs >= n_seeds);
  BOOST_TEST(tally.n_refused <= tally.n_runs / 20);
}

BOOST_AUTO_TEST_SUITE_END()
