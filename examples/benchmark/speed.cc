// The default settings against the plain loop.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <cstdio>
#include <iostream>

namespace Benchmark
{
  namespace
  {
    Options
    for_loops(Options options)
    {
      options.n_repetitions = options.n_loop_repetitions;
      return options;
    }

    /// Makes the @p callback, if any, add its calls to @p n_calls.
    template <typename... Arguments>
    void
    count_calls(std::function<void(Arguments...)> &callback,
                std::size_t &n_calls)
    {
      if (callback)
        callback = [given = callback, &n_calls](Arguments... arguments)
        {
          ++n_calls;
          given(arguments...);
        };
    }

    void
    compare(const Options &options, const std::string &name, Case problem)
    {
      Trace of_loop(problem.data.n_steps);
      Trace of_stepper(problem.data.n_steps);
      std::size_t n_calls = 0;
      count_calls(problem.model().nonlinear_term, n_calls);
      count_calls(problem.model().right_hand_side, n_calls);
      const auto calls_a_step = [&](const unsigned int n_runs)
      {
        return static_cast<double>(std::exchange(n_calls, 0)) / n_runs /
               problem.data.n_steps;
      };

      const double loop_seconds = median_of(
        for_loops(options),
        [&]
        {
          return seconds_of(
            [&]
            { plain_loop(problem.model(), problem.data, of_loop.callback()); });
        });
      const double loop_calls = calls_a_step(options.n_loop_repetitions);
      Timing last;
      const double seconds =
        median_of(options,
                  [&]
                  {
                    last = time_stepper(problem, of_stepper.callback());
                    return last.seconds;
                  });
      const double calls = calls_a_step(options.n_repetitions);
      const double difference = of_stepper.distance(of_loop);

      // Tells the gain of the window method from that of our triangular solves.
      problem.data.method = ParaDiag::Method::sequential;
      const double sequential = median_of(
        for_loops(options),
        [&] { return time_stepper(problem, of_stepper.callback()).seconds; });

      std::printf("| %s | %u | %u | %.3g | %.3g | %.3g | %.3g | %s | %zu | "
                  "%.0e | %.0f%% |",
                  name.c_str(),
                  static_cast<unsigned int>(problem.model().mass.m()),
                  problem.data.n_steps, loop_seconds, sequential, seconds,
                  loop_seconds / seconds, to_string(last.report.method).c_str(),
                  last.report.basis_size, difference,
                  100 * last.report.time.output / last.seconds);
      if (calls > 0)
        std::printf(" %.2f | %.2f |\n", loop_calls, calls);
      else
        std::puts(" | |");
      if (options.print_reports)
        std::cout << last.report;
      std::cout.flush();
      if (!(difference <= 100 * problem.data.tolerance))
        throw std::runtime_error("The answers of '" + name + "' differ.");
    }

    /// A long run of which only sensors and the last state are wanted. The loop
    /// takes its first hundredth.
    void
    compare_probes(const Options &options)
    {
      const Case problem = heat(2, options.level(8), options.steps(100000));
      const Model &model = problem.model();
      constexpr unsigned int n_probes = 8;
      std::vector<Vector> weights(n_probes);
      for (unsigned int j = 0; j < n_probes; ++j)
        weights[j] =
          problem.space->detector_at({0.15 + 0.1 * j, 0.7 - 0.055 * j});

      ParaDiag::Settings part = problem.data;
      part.n_steps /= 100;
      part.final_time *=
        static_cast<double>(part.n_steps) / problem.data.n_steps;
      std::vector<double> expected;
      std::vector<double> seen;
      ParaDiag::Report report;

      const auto run_stepper = [&]
      {
        seen.clear();
        Stepper stepper = make_stepper(model, problem.data);
        for (const Vector &probe : weights)
          stepper.add_probe(probe, [&](double /*t*/, const double value)
                            { seen.push_back(value); });
        report = solve(stepper, model, problem.data.scheme);
      };
      // The loop is charged its steps alone: neither its set-up nor its
      // sensors.
      const auto run_loop = [&]
      {
        expected.clear();
        using Clock = std::chrono::steady_clock;
        Clock::duration stepping{};
        Clock::time_point last;
        plain_loop(model, part,
                   [&](double /*t*/, const Vector &u, const unsigned int step)
                   {
                     stepping +=
                       step > 1 ? Clock::now() - last : Clock::duration();
                     for (const Vector &probe : weights)
                       expected.push_back(probe * u);
                     last = Clock::now();
                   });
        return std::chrono::duration<double>(stepping).count() /
               (part.n_steps - 1) * problem.data.n_steps;
      };

      const double loop_seconds = median_of(for_loops(options), run_loop);
      double seconds = 0;
      const double peak =
        peak_memory(
          [&] {
            seconds =
              median_of(options, [&] { return seconds_of(run_stepper); });
          })
          .total;

      double difference = 0;
      for (std::size_t i = 0; i < expected.size(); ++i)
        difference = std::max(difference, std::abs(seen.at(i) - expected[i]) /
                                            model.u0.linfty_norm());
      std::printf(
        "| eight probes (loop timed on %u steps; peak %.0f MB) | %u | %u | "
        "%.3g | | %.3g | %.3g | %s | %zu | %.0e | | | |\n",
        part.n_steps, peak / 1e6, static_cast<unsigned int>(model.mass.m()),
        problem.data.n_steps, loop_seconds, seconds, loop_seconds / seconds,
        to_string(report.method).c_str(), report.basis_size, difference);
      if (options.print_reports)
        std::cout << report;
      if (!(difference <= 100 * problem.data.tolerance))
        throw std::runtime_error("The probes differ from the loop's.");
    }
  } // namespace

  void
  for_rows(const Options &options,
           const std::function<void(const std::string &, Case)> &action)
  {
    using ParaDiag::Scheme;
    const unsigned int level = options.level(8);
    const unsigned int many = options.steps(4096);
    const unsigned int few = options.steps(1024);
    const auto visit =
      [&](const std::string &name, const std::function<Case()> &make)
    {
      if (options.selects(name))
        action(name, make());
    };
    visit("2D heat", [&] { return heat(2, level, many); });
    visit("Crank-Nicolson",
          [&] { return heat(2, level, many, Scheme::crank_nicolson()); });
    visit("dirk3", [&] { return heat(2, level, many, Scheme::dirk3()); });
    visit("loads in a callback",
          [&] { return heat_with_callback(level, many); });
    visit("load as a Function",
          [&] { return heat_with_function(level, many); });
    visit("3D heat", [&] { return heat(3, options.level(5), few); });
    visit("recirculating wind",
          [&] { return wind(level, options.steps(2048)); });
    visit("moving source", [&] { return moving_source(level, many); });
    visit("Caputo",
          [&] { return heat(2, options.level(6), many, Scheme::caputo(0.5)); });
    visit("random forcing", [&] { return noise(level, few); });
    visit("broadband wave", [&] { return broadband_wave(level, few); });
    visit("16 steps", [&] { return heat(2, level, 16); });
    visit("Allen-Cahn", [&] { return allen_cahn(level, many); });
    visit("u^4 loss", [&] { return radiation(level, many); });
    visit("k(u) diffusion", [&] { return nonlinear_diffusion(level, many); });
    visit("travelling front", [&] { return front(level, many); });
    visit("varying cooling",
          [&] { return cooling(level, options.steps(2048)); });
    visit("assembled conductivity",
          [&] { return assembled_diffusion(options.level(7), few); });
    visit("stirred flow",
          [&] { return stirred_flow(options.level(5), options.steps(512)); });
    visit("narrow beam", [&] { return narrow_beam(options.level(7), few); });
  }

  void
  speed(const Options &options)
  {
    std::puts(
      "| problem | n | steps | loop (s) | sequential (s) | paradiag (s) | "
      "speed-up | method | "
      "basis | difference | forming | loop's calls | our calls "
      "|\n|---|--:|--:|--:|--:|--:|--:|---|--:|--:|--:|--:|--:|");
    for_rows(options, [&](const std::string &name, Case problem)
             { compare(options, name, std::move(problem)); });
    if (options.selects("eight probes"))
      compare_probes(options);
  }
} // namespace Benchmark
