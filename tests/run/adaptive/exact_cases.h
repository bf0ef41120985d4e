#pragma once

// Small equations with exact solutions, each of a kind that can mislead a
// choice of steps.

#include "support/system.h"

#include <complex>

namespace Tests::Exact
{
  using Complex = std::complex<double>;
  using dealii::numbers::PI;
  using Function = std::function<double(double)>;

  /// How the sources reach the library, and whether it has to take steps.
  enum class Route
  {
    source,
    callback,
    source_by_steps,
    nonlinear_term
  };
  inline constexpr std::array all_routes{Route::source, Route::callback,
                                         Route::source_by_steps,
                                         Route::nonlinear_term};

  struct Case
  {
    System system;
    std::function<Vector(double)> solution;
    double final_time = 1;
    bool is_second_order = false;

    /// For @p n_times equal times.
    Data
    data(const double accuracy, const unsigned int n_times = 20) const
    {
      Data result =
        make_data(is_second_order ? Scheme::adaptive_second_order(accuracy) :
                                    Scheme::adaptive(accuracy),
                  n_times);
      result.final_time = final_time;
      return result;
    }

    /// The same with its state and its time multiplied by these factors.
    Case
    scaled(const double size, const double time) const
    {
      Case result = *this;
      System &own = result.system;
      result.final_time *= time;
      own.mass *= is_second_order ? time * time : time;
      own.u0 *= size;
      own.v0 *= size / time;
      for (Problem::Source &source : own.sources)
        source.amplitude = [=, given = source.amplitude](const double t)
        { return size * given(t / time); };
      if (own.term)
        own.term = [=, given = own.term](const double t, Vector u, Vector &n,
                                         FullMatrix *const jacobian)
        {
          Vector term(n.size());
          given(t / time, u /= size, term, jacobian);
          n.add(size, term);
        };
      result.solution = [=, given = solution](const double t)
      {
        Vector u = given(t / time);
        return u *= size;
      };
      return result;
    }
  };

  struct Result
  {
    ParaDiag::Report report;

    /// The true error, in the measure of the promise.
    double error;
  };

  inline Result
  solve(const Case &exact, Data data, const Route route = Route::source)
  {
    System system = exact.system;
    const auto add_loads = [&](const double factor, const double t, Vector &f)
    {
      for (const Problem::Source &source : exact.system.sources)
        f.add(factor * source.amplitude(t), source.load);
    };
    if (route == Route::callback || route == Route::nonlinear_term)
      system.sources.clear();
    if (route == Route::source_by_steps)
      data.method = Method::sequential;
    if (route == Route::nonlinear_term)
    {
      system.gives_jacobian = system.gives_jacobian || !system.term;
      system.term = [&](const double t, const Vector &u, Vector &n,
                        FullMatrix *const jacobian)
      {
        if (exact.system.term)
          exact.system.term(t, u, n, jacobian);
        add_loads(-1, t, n);
      };
    }
    const Outcome outcome =
      run(system, data,
          [&](Stepper &stepper)
          {
            if (route == Route::callback)
              stepper.right_hand_side = [&](const double t, Vector &f)
              { add_loads(1, t, f); };
          });

    std::vector<double> times = data.times;
    for (unsigned int k = 1; k <= data.n_steps && data.times.empty(); ++k)
      times.push_back(data.final_time * k / data.n_steps);
    BOOST_TEST_REQUIRE(outcome.steps.size() == times.size());
    double error = 0;
    for (std::size_t k = 0; k < times.size(); ++k)
      error = std::max(
        error, (exact.solution(times[k]) -= outcome.steps[k]).linfty_norm());

    double largest = system.u0.linfty_norm();
    double change = 0;
    for (unsigned int k = 1; k <= 1009; ++k)
      times.push_back(data.final_time * std::pow(k / 1009., 1.1));
    for (const double t : times)
    {
      Vector u = exact.solution(t);
      largest = std::max(largest, u.linfty_norm());
      change = std::max(change, (u -= system.u0).linfty_norm());
    }
    return {outcome.report, error / std::min(largest, change)};
  }

  /// Checks that the run is within its accuracy, and has no note.
  inline ParaDiag::Report
  check(const Case &exact, const Data &data, const Route route = Route::source)
  {
    const Result result = solve(exact, data, route);
    BOOST_TEST_INFO_SCOPE("route " << static_cast<int>(route) << '\n'
                                   << result.report);
    BOOST_TEST(result.error <= data.scheme.accuracy());
    BOOST_TEST(result.report.notes.empty());
    return result.report;
  }

  /// u' = rate u (1 - u) from the @p onset on, and if @p is_beside, z' = -z
  /// from 1.
  inline Case
  logistic(const double rate,
           const double seed,
           const double onset = 0,
           const bool is_beside = false)
  {
    System system(2);
    system.u0 = Vector{seed, is_beside ? 1. : 0.};
    system.stiffness(1, 1) = 1;
    system.gives_jacobian = true;
    system.term = [=](const double t, const Vector &u, Vector &n,
                      FullMatrix *const jacobian)
    {
      const double own = t >= onset ? rate : 0;
      n[0] += own * u[0] * (u[0] - 1);
      if (jacobian != nullptr)
        (*jacobian)(0, 0) += own * (2 * u[0] - 1);
    };
    return {system, [=](const double t)
            {
              return Vector{
                seed / (seed +
                        (1 - seed) * std::exp(-rate * std::max(t - onset, 0.))),
                is_beside ? std::exp(-t) : 0.};
            }};
  }

  /// u' + rate u = f from zero, where @p response is the solution.
  inline Case
  driven(const double rate, const Function &f, const Function &response)
  {
    System system(1);
    system.stiffness(0, 0) = rate;
    system.sources = {{Vector{1.}, f}};
    return {system, [=](const double t) { return Vector{response(t)}; }};
  }

  /// A cos^2 of height one.
  inline Function
  bump(const double centre, const double width)
  {
    return [=](const double t)
    {
      return std::abs(t - centre) < width / 2 ?
               std::pow(std::cos(PI * (t - centre) / width), 2) :
               0;
    };
  }

  inline Case
  pulse(const double centre, const double width)
  {
    return driven(
      0, bump(centre, width),
      [=](const double t)
      {
        const double s = std::clamp((t - centre) / width, -0.5, 0.5);
        return width * ((s + 0.5) / 2 + std::sin(2 * PI * s) / (4 * PI));
      });
  }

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

  /// A function that is linear between its knots, and may jump at each.
  struct Table
  {
    struct Row
    {
      double start, value, slope;
    };

    double
    operator()(const double t) const
    {
      const Row &row =
        *(std::partition_point(rows.begin() + 1, rows.end(),
                               [t](const Row &own) { return own.start <= t; }) -
          1);
      return row.value + row.slope * (t - row.start);
    }

    /// The solution of u' + rate u = this, from zero.
    double
    response(const double rate, const double t) const
    {
      double u = 0;
      for (std::size_t j = 0; j < rows.size() && rows[j].start < t; ++j)
      {
        const double length =
          (j + 1 < rows.size() ? std::min(t, rows[j + 1].start) : t) -
          rows[j].start;
        const double filled =
          rate == 0 ? length : -std::expm1(-rate * length) / rate;
        u += (rows[j].value - rate * u) * filled +
             rows[j].slope *
               (rate == 0 ? length * length / 2 : (length - filled) / rate);
      }
      return u;
    }

    std::vector<Row> rows;
  };

  inline Case
  tabulated(const double rate, const Table &table)
  {
    return driven(rate, table,
                  [=](const double t) { return table.response(rate, t); });
  }

  /// u' + u = sin(frequency t), with t in single precision.
  inline Case
  single_precision(const double frequency)
  {
    return driven(
      1,
      [=](const double t)
      { return std::sin(frequency * static_cast<float>(t)); },
      [=](const double t)
      {
        return (std::sin(frequency * t) -
                frequency * (std::cos(frequency * t) - std::exp(-t))) /
               (1 + frequency * frequency);
      });
  }

  /// u'' + u = cos^2(count pi t) from rest.
  inline Case
  aliased(const double count)
  {
    Case exact = driven(
      1, [=](const double t) { return std::pow(std::cos(count * PI * t), 2); },
      [w = 2 * count * PI](const double t)
      {
        return (1 - std::cos(t) +
                (std::cos(w * t) - std::cos(t)) / (1 - w * w)) /
               2;
      });
    exact.is_second_order = true;
    return exact;
  }

  /// A rotation at the frequency @p w, by symmetric M and A.
  inline Case
  rotation(const double w)
  {
    System system(2);
    system.mass(1, 1) = -1;
    system.stiffness(0, 1) = system.stiffness(1, 0) = w;
    system.u0[0] = 1;
    return {system, [=](const double t) {
              return Vector{std::cos(w * t), std::sin(w * t)};
            }};
  }

  /// A rotation that is driven at its own frequency @p w, beside z' = -z
  /// from 1.
  inline Case
  resonance(const double w, const double force)
  {
    System system(3);
    system.stiffness(1, 0) = -(system.stiffness(0, 1) = w);
    system.stiffness(2, 2) = system.u0[2] = 1;
    system.sources = {
      {Vector{force, 0., 0.}, [=](const double t) { return std::sin(w * t); }}};
    return {system, [=](const double t)
            {
              const Complex turn = std::polar(1., w * t);
              const Complex z = force * (turn * Complex(0, -t / 2) +
                                         (turn - 1. / turn) / (4 * w));
              return Vector{z.real(), z.imag(), std::exp(-t)};
            }};
  }

  /// u' = 1 - k u^2 from zero, where k jumps from zero at the @p onset.
  inline Case
  switched_loss(const double k, const double onset)
  {
    Case exact = driven(
      0, [](double /*t*/) { return 1; },
      [=, limit = 1 / std::sqrt(k)](const double t)
      {
        const double part = std::tanh((t - onset) / limit);
        return t < onset ?
                 t :
                 limit * (onset + limit * part) / (limit + onset * part);
      });
    exact.system.gives_jacobian = true;
    exact.system.term = [=](const double t, const Vector &u, Vector &n,
                            FullMatrix *const jacobian)
    {
      n[0] += t > onset ? k * u[0] * u[0] : 0;
      if (jacobian != nullptr)
        (*jacobian)(0, 0) += t > onset ? 2 * k * u[0] : 0;
    };
    return exact;
  }

  /// x'' = -sign x from 1 at rest, as a system of first order or not.
  inline Case
  relay(const double final_time, const bool is_second_order)
  {
    System system(is_second_order ? 1 : 2);
    system.u0[0] = 1;
    if (!is_second_order)
      system.stiffness(0, 1) = -1;
    system.term =
      [](double /*t*/, const Vector &u, Vector &n, FullMatrix * /*jacobian*/)
    { n[n.size() - 1] += u[0] > 0 ? 1 : -1; };
    return {system,
            [=](const double t)
            {
              const double half_periods = std::round(t / std::sqrt(8.));
              const double s = t - half_periods * std::sqrt(8.);
              const double sign = std::fmod(half_periods, 2) == 0 ? 1 : -1;
              return is_second_order ?
                       Vector{sign * (1 - s * s / 2)} :
                       Vector{sign * (1 - s * s / 2), -sign * s};
            },
            final_time, is_second_order};
  }

  /// u' = 1 below the @p level, and @p slope above.
  inline Case
  two_slopes(const double level, const double slope)
  {
    System system(1);
    system.term =
      [=](double /*t*/, const Vector &u, Vector &n, FullMatrix * /*jacobian*/)
    { n[0] -= u[0] < level ? 1 : slope; };
    return {system, [=](const double t)
            { return Vector{t < level ? t : level + slope * (t - level)}; }};
  }

  /// A mass on a spring that ends in a loaded point without mass, which starts
  /// away from its equilibrium.
  inline Case
  massless_point(const double spring)
  {
    System system(2);
    system.mass(1, 1) = 0;
    system.stiffness(0, 0) = system.stiffness(1, 1) = 2 * spring;
    system.stiffness(0, 1) = system.stiffness(1, 0) = -spring;
    system.sources = {{Vector{0., spring}, [](double /*t*/) { return 1; }}};
    return {system,
            [=](const double t)
            {
              const double u = (1 - std::cos(std::sqrt(1.5 * spring) * t)) / 3;
              return Vector{u, (1 + u) / 2};
            },
            1, true};
  }

  /// An electrode that is discharged by a unit current, from a @p guess at its
  /// potential.
  inline Case
  electrode(const double guess)
  {
    System system(2);
    system.mass(1, 1) = 0;
    system.u0 = Vector{0.9, guess};
    system.gives_jacobian = true;
    system.term =
      [](double /*t*/, const Vector &u, Vector &n, FullMatrix *const jacobian)
    {
      const double drive = 19.5 * (u[1] - 4 + u[0]);
      n[0] += 0.02 * std::sinh(drive);
      n[1] += 0.02 * std::sinh(drive) - 1;
      for (unsigned int k = 0; k < 4 && jacobian != nullptr; ++k)
        (*jacobian)(k / 2, k % 2) += 0.02 * 19.5 * std::cosh(drive);
    };
    return {system, [](const double t) {
              return Vector{0.9 - t, 3.1 + t + std::asinh(50.) / 19.5};
            }};
  }
} // namespace Tests::Exact
