// Scheme::adaptive() on seeded problems of every kind that is known to be hard,
// over ten decades of size and of time.

#include "run/adaptive/exact_cases.h"
#include "support/random.h"
#include "support/tally.h"

BOOST_AUTO_TEST_SUITE(accuracy_sweep)

using namespace Tests;
using namespace Tests::Exact;

namespace
{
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
  class MixedModes
  {
  public:
    explicit MixedModes(const unsigned int seed)
      : random(seed)
      , kind(static_cast<Kind>(random.below(n_kinds)))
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
    }

    /// It refers to this object.
    Case
    exact() const
    {
      return {system, [this](const double t) { return mixed(modes_at(t)); }, 1,
              kind == Kind::vibrating};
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
    System system;
    FullMatrix mirror;
    Vector start, speed, load;
    std::vector<double> rates;
    Drive drive;
  };

  Table
  drawn_table(Random &random, const unsigned int n_knots)
  {
    const unsigned int style = random.below(3);
    Table table;
    for (unsigned int k = 0; k < n_knots; ++k)
    {
      // Jumps, a saw that fits the times, or a measured curve.
      const double start = k == 0 || style == 1 ?
                             1. * k / n_knots :
                             (k + random.between(-0.4, 0.4)) / n_knots;
      table.rows.push_back({start, style == 1 ? 0 : random.between(-0.5, 1),
                            style == 1 ? 1. * n_knots : 0});
      if (Table::Row &before = table.rows[k > 0 ? k - 1 : 0];
          style == 2 && k > 0)
        before.slope =
          (table.rows[k].value - before.value) / (start - before.start);
    }
    return table;
  }

  /// Steps have to follow every period, so they get fewer.
  Case
  drawn_case(Random &random, const Route route, const MixedModes &modes)
  {
    const bool is_closed = route == Route::source || route == Route::callback;
    const auto logarithmic = [&](const double low, const double high)
    { return low * std::pow(high / low, random.between(0, 1)); };
    const double place = random.between(0.05, 0.9);
    const double share = random.between(0, 1);
    switch (random.below(16))
    {
      case 0:
      {
        const double rate = logarithmic(20, 1e4);
        const double seed = logarithmic(1e-9, 0.1);
        const double onset = random.below(2) * place / 2;
        Case exact = logistic(rate, seed, onset, share < 0.5);
        exact.system.gives_jacobian = rate > 1000 || random.below(2) == 0;
        return exact;
      }
      case 1:
        return pulse(place, logarithmic(route == Route::source ||
                                            route == Route::source_by_steps ?
                                          1. / 16384 :
                                          1. / 2048,
                                        0.05));
      case 2:
        return aliased(10 * std::round(logarithmic(1, is_closed ? 200 : 20)));
      case 3:
        return rotation(logarithmic(10, is_closed ? 1e5 : 300));
      case 4:
        return resonance(logarithmic(10, is_closed ? 3000 : 500),
                         std::pow(1e-3, share));
      case 5:
        return switched_loss(logarithmic(1, 1e4), place);
      case 6:
        return relay(random.between(2, 20), share < 0.5);
      case 7:
        return two_slopes(place, logarithmic(0.05, 20));
      case 8:
        return massless_point(logarithmic(0.1, 1000));
      case 9:
        return electrode(random.between(2, 5));
      case 10:
        return tabulated(
          share < 0.3 ? 0 : std::pow(1000, share),
          drawn_table(random, 10 * static_cast<unsigned int>(
                                     logarithmic(1, is_closed ? 50 : 10))));
      case 11:
        return single_precision(random.between(1, 7));
      default:
        return modes.exact();
    }
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_error_is_within_the_accuracy_or_has_a_note)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  Tally tally;
  std::vector<double> shares;
  unsigned int n_notes = 0;
  for (unsigned int seed = first;
       seed < first + from_environment("PARADIAG_TEST_SEEDS", 60); ++seed)
    BOOST_TEST_CONTEXT("seed " << seed)
    {
      Random random(~seed);
      const Route route = all_routes[random.below(all_routes.size())];
      const MixedModes modes(seed);
      const double size = random.magnitude(5);
      const double time = random.magnitude(5);
      const Case exact = drawn_case(random, route, modes).scaled(size, time);
      const double accuracy = 1e-5 * random.magnitude(2);
      Data data =
        exact.data(accuracy, random.below(2) == 0 ? 10 : 1 + random.below(40));
      if (random.below(3) == 0)
        for (unsigned int k = data.n_steps; k-- > 0;)
          data.times.push_back(data.final_time *
                               std::pow(1e-5, 1. * k / data.n_steps));

      const Result result = solve(exact, data, route);
      tally.add(result.report, result.error);
      BOOST_TEST_INFO("route " << static_cast<int>(route) << '\n'
                               << result.report);
      if (has_note(result.report, "not to be trusted"))
        ++n_notes;
      else
      {
        shares.push_back(result.error / accuracy);
        BOOST_TEST(shares.back() <= 1);
      }
    }
  tally.print();
  print_spread("Without a note, the true error over the accuracy", shares);
  BOOST_TEST(n_notes <= 2 + shares.size() / 50);
}

BOOST_AUTO_TEST_SUITE_END()
