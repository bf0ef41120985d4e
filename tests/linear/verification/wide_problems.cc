// Seeded problems that are far from normal, oscillate or are saddle points,
// with offsets, constraints and wild units. The oracle is the plain loop in
// natural units.

#include "support/random.h"
#include "support/stepper.h"
#include "support/tally.h"

#include <numeric>
#include <set>

BOOST_AUTO_TEST_SUITE(wide_problems)

using namespace Tests;

namespace
{
  enum class Kind
  {
    symmetric,
    drifting,
    triangular,
    hidden_chain,
    oscillating,
    wave,
    stokes,
    consolidation
  };
  constexpr unsigned int n_kinds = 8;

  /// Two or three fields of equal size, in natural units.
  struct System
  {
    System(Random &random, const Kind kind)
      : random(random)
      , width(2 + random.below(random.below(8) == 0 ? 50 : 24))
      , n((is_saddle_point(kind) || kind == Kind::wave ? 2 :
                                                         2 + random.below(2)) *
          width)
      , mass(n, n)
      , stiffness(n, n)
    {
      switch (kind)
      {
        case Kind::symmetric:
        case Kind::drifting:
          add_graph(0, n, kind == Kind::drifting ? 20 : 0);
          break;
        case Kind::triangular:
          add_chain(0, n);
          break;
        case Kind::hidden_chain:
          add_graph(0, n - std::min(width, 7U), 0);
          add_chain(n - std::min(width, 7U), n);
          break;
        case Kind::oscillating:
          add_oscillators();
          break;
        case Kind::wave:
          add_graph(width, n, 0);
          for (unsigned int i = 0; i < width; ++i)
          {
            for (unsigned int j = 0; j < width; ++j)
              std::swap(stiffness(width + i, j),
                        stiffness(width + i, width + j));
            mass(i, i) = 1;
            stiffness(i, width + i) = -1;
          }
          break;
        case Kind::stokes:
        case Kind::consolidation:
          add_saddle_point(kind);
      }
    }

    static bool
    is_saddle_point(const Kind kind)
    {
      return kind == Kind::stokes || kind == Kind::consolidation;
    }

    /// A ring with a few chords.
    void
    add_graph(const unsigned int first,
              const unsigned int end,
              const double skew)
    {
      const unsigned int size = end - first;
      const double scale = 30 * random.magnitude(2);
      for (unsigned int edge = 0; edge < size + size / 4; ++edge)
      {
        const unsigned int i = first + edge % size;
        const unsigned int j =
          first + (edge < size ? (edge + 1) % size : random.below(size));
        const double volume = random.magnitude(0.5);
        const double conductance = scale * random.magnitude(1);
        const double drift = skew * random.between(-1, 1);
        for (const auto &[row, column, sign] :
             {std::tuple(i, j, 1), std::tuple(j, i, -1)})
        {
          mass(row, row) += 2 * volume;
          mass(row, column) += volume;
          stiffness(row, row) += conductance;
          stiffness(row, column) += sign * drift - conductance;
        }
      }
    }

    /// Each unknown drives the next, so that errors grow by up to 1e10 before
    /// they decay.
    void
    add_chain(const unsigned int first, const unsigned int end)
    {
      const double gain =
        end - first > 8 ? random.between(5, 25) : random.between(10, 150);
      for (unsigned int i = first; i < end; ++i)
      {
        mass(i, i) = 1;
        stiffness(i, i) = random.between(1, 8);
        if (i > 0)
          stiffness(i, i - 1) = -gain;
      }
      chain = first;
    }

    void
    add_oscillators()
    {
      const double highest = 100 * random.magnitude(1.5);
      for (unsigned int i = 0; i < n; ++i)
        mass(i, i) = 1;
      for (unsigned int i = 0; i < n / 2; ++i)
      {
        const unsigned int j = n / 2 + i;
        const double frequency = std::pow(highest, random.between(0, 1));
        stiffness(i, i) = stiffness(j, j) = 0.01 * frequency;
        stiffness(i, j) = -frequency;
        stiffness(j, i) = frequency;
        if (i > 0)
          stiffness(i, i - 1) = random.between(-3, 3);
      }
    }

    void
    add_saddle_point(const Kind kind)
    {
      add_graph(0, width, 0);
      if (kind == Kind::consolidation)
      {
        add_graph(width, n, 0);
        mass = 0;
      }
      for (unsigned int i = 0; i < width; ++i)
      {
        stiffness(i, i) += 10;
        // Every other multiplier of Stokes's is relaxed, so that something can
        // move.
        if (kind == Kind::stokes && i % 2 == 1)
          stiffness(width + i, width + i) = 1;
        for (const auto &[j, entry] :
             {std::pair(i, 2.),
              std::pair((i + 1) % width, random.between(-1, 1))})
        {
          stiffness(j, width + i) = -entry;
          (kind == Kind::stokes ? stiffness : mass)(width + i, j) = entry;
        }
      }
    }

    Random &random;
    const unsigned int width, n;
    FullMatrix mass, stiffness;
    std::optional<unsigned int> chain;
  };

  /// Everything but the units.
  struct Scenario
  {
    explicit Scenario(const unsigned int seed)
      : random(seed)
      , kind(static_cast<Kind>(seed % n_kinds))
      , system(random, kind)
      , u0(random.vector(system.n, 1))
      , v0(random.vector(system.n, 1))
    {
      const unsigned int n = system.n;
      const bool is_algebraic = System::is_saddle_point(kind);
      std::vector schemes{Scheme::backward_euler(), Scheme::bdf(2),
                          Scheme::backward_euler(), Scheme::radau_iia(2)};
      if (!is_algebraic)
        schemes.insert(
          schemes.end(),
          {Scheme::crank_nicolson(), Scheme::theta(0.6), Scheme::caputo(0.7)});
      if (kind == Kind::symmetric)
        schemes.insert(
          schemes.end(),
          {Scheme::newmark(), Scheme::newmark(0.35, 0.6), Scheme::leap_frog()});
      data = make_data(schemes[random.below(schemes.size())],
                       130 + random.below(200));
      data.steps_per_window =
        random.below(3) == 0 ? data.n_steps / (2 + random.below(2)) + 1 : 0;
      data.tolerance = 1e-8 * random.magnitude(1);
      data.matrices = Matrices::raw;

      // What feeds a chain is tiny, so that all of the solution is not an
      // amplified error.
      const bool is_graded = system.chain && random.below(2) == 0;
      for (unsigned int i = system.chain.value_or(0); is_graded && i + 1 < n;
           ++i)
        u0[i] = i == *system.chain ? 1e-10 : 0;
      for (unsigned int count = is_graded ? 0 : random.below(3); count > 0;
           --count)
        sources.push_back({random.vector(n, 10),
                           [w = random.between(0, 40)](const double t)
                           { return std::sin(w * t + 1) > 0 ? 1 : -t; }});
      in_callback = random.below(3) == 0;

      if (!is_graded && random.below(3) == 0)
      {
        offset = 1e3 * random.magnitude(2.5);
        Vector level(n);
        level = offset;
        Vector load(n);
        system.stiffness.vmult(load, level);
        u0 += level;
        sources.push_back({load, [](double /*t*/) { return 1; }});
      }

      // Within the first field, since weights would otherwise carry units.
      if (!is_algebraic && system.width >= 6 && random.below(3) == 0)
      {
        const unsigned int tied = 3 + random.below(system.width - 3);
        const double weight = random.between(0, 1);
        constraints.add_line(tied);
        constraints.add_entries(tied, {{1, weight}, {2, 1 - weight}});
        constraints.set_inhomogeneity(
          tied, data.scheme.is_second_order() ? 0 : random.below(2));
      }
      constraints.close();
      constraints.distribute(u0);
      constraints.distribute(v0);
      has_boundary = !is_algebraic && !is_graded &&
                     !data.scheme.is_second_order() && random.below(3) == 0;
    }

    /// With unknown i multiplied by units[i], and its equation by weights[i].
    std::unique_ptr<Problem>
    problem(const Vector &units, const Vector &weights) const
    {
      const auto scaled = [](Vector x, const Vector &factors)
      {
        x.scale(factors);
        return x;
      };
      FullMatrix mass = system.mass;
      FullMatrix stiffness = system.stiffness;
      for (FullMatrix *matrix : {&mass, &stiffness})
        for (unsigned int i = 0; i < system.n; ++i)
          for (unsigned int j = 0; j < system.n; ++j)
            (*matrix)(i, j) *= weights[i] / units[j];
      auto result = make_problem(mass, stiffness, constraints);
      for (const auto &line : constraints.get_lines())
        result->constraints.set_inhomogeneity(line.index,
                                              line.inhomogeneity * units[0]);
      result->u0 = scaled(u0, units);
      result->v0 = scaled(v0, units);
      for (const Problem::Source &source : sources)
        result->sources.push_back(
          {scaled(source.load, weights), source.amplitude});
      if (in_callback)
        result->right_hand_side = [terms = std::exchange(result->sources, {})](
                                    const double t, Vector &f)
        {
          for (const Problem::Source &term : terms)
            f.add(term.amplitude(t), term.load);
        };
      if (has_boundary)
      {
        result->boundary = {0};
        result->boundary_function = [unit = units[0], offset = offset](
                                      const double t, const Point & /*p*/)
        { return unit * (offset + std::sin(9 * t)); };
      }
      return result;
    }

    /// For each field a power of two between 1e-12 and 1e14, or one.
    Vector
    field_scales()
    {
      Vector scales(system.n);
      const bool is_wild = random.below(3) > 0;
      for (unsigned int i = 0; i < system.n; ++i)
        scales[i] =
          i % system.width > 0 ? scales[i - 1] :
          is_wild ? std::ldexp(1., static_cast<int>(random.below(87)) - 40) :
                    1;
      return scales;
    }

    Random random;
    const Kind kind;
    const System system;
    Data data;
    Vector u0, v0;
    std::vector<Problem::Source> sources;
    dealii::AffineConstraints<double> constraints;
    double offset = 0;
    bool in_callback = false;
    bool has_boundary = false;
  };

  /// The loop in units of @p unit throughout, converted to the @p units.
  Steps
  oracle(const Scenario &scenario, const double unit, const Vector &units)
  {
    Vector uniform(units.size());
    uniform = unit;
    Vector weights = uniform;
    weights *= unit;
    Steps steps =
      plain_loop(*scenario.problem(uniform, weights), scenario.data);
    for (Vector &u : steps)
      (u /= unit).scale(units);
    return steps;
  }

  constexpr const char *projected = "projected";

  void
  check(const Problem &problem,
        const Data &data,
        const Steps &reference,
        const double noise,
        Tally &tally)
  {
    try
    {
      const Outcome outcome = run(problem, data);
      const ParaDiag::Report &report = outcome.report;
      const double error =
        promised_distance(outcome.steps, reference, problem.u0);
      BOOST_TEST_INFO(report);
      BOOST_TEST(error <= 100 * data.tolerance + 30 * noise);
      tally.add(
        report,
        error > 30 * noise && report.method != Method::sequential ? error : 0);
      tally.events[projected] += report.method == Method::projection ? 1 : 0;
    }
    catch (const std::exception &error)
    {
      const std::string message = error.what();
      BOOST_TEST(
        (data.method != Method::automatic && data.method != Method::sequential),
        message);
      tally.add_refusal(message);
    }
  }
} // namespace

BOOST_AUTO_TEST_CASE(no_method_is_silently_wrong)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  const unsigned int n_seeds = from_environment("PARADIAG_TEST_SEEDS", 240);
  std::vector<unsigned int> seeds(n_seeds);
  std::iota(seeds.begin(), seeds.end(), first);
  // Pivots that equilibration does not find, a projected problem that
  // overflows, and a long memory that grows.
  if (first == 0 && n_seeds < 1000)
    seeds.insert(seeds.end(), {10897, 11583, 19874});
  Tally tally;
  for (const unsigned int seed : seeds)
  {
    Scenario scenario(seed);
    const Vector units = scenario.field_scales();
    // Every other symmetric problem stays so.
    Vector weights = scenario.field_scales();
    if (scenario.kind == Kind::symmetric && scenario.random.below(2) == 0)
      std::transform(units.begin(), units.end(), weights.begin(),
                     [](const double unit) { return 1 / unit; });
    const auto problem = scenario.problem(units, weights);
    const Steps reference = oracle(scenario, 1, units);
    const double noise =
      promised_distance(oracle(scenario, 1.7, units), reference, problem->u0);

    Data data = scenario.data;
    const std::vector<Method> methods = methods_for(data.scheme);
    // These problems are so small that `automatic` only steps.
    for (const Method method :
         std::set{Method::automatic, Method::projection,
                  methods[1 + scenario.random.below(methods.size() - 1)]})
      BOOST_TEST_CONTEXT("seed " << seed << ", " << data.scheme.name() << ", "
                                 << to_string(method)
                                 << ", n = " << problem->size())
      {
        BOOST_TEST_MESSAGE("seed " << seed << ' ' << data.scheme.name()
                                   << " n = " << problem->size());
        data.method = method;
        check(*problem, data, reference, noise, tally);
      }
  }

  tally.print();
  BOOST_TEST(tally.n_refused <= tally.n_runs / 50);
  BOOST_TEST(tally.events[projected] >= n_seeds / 4);
}

BOOST_AUTO_TEST_SUITE_END()
