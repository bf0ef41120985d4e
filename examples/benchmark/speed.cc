// The default settings against the plain loop.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <cstdio>
#include <iostream>

namespace Benchmark
{
  namespace
  {
    void
    compare(const Options &options,
            const std::string &name,
            const std::function<Case()> &make)
    {
      if (!options.selects(name))
        return;
      const Case problem = make();
      Trace of_loop(problem.data.n_steps);
      Trace of_stepper(problem.data.n_steps);
      std::vector<double> loop_seconds;
      std::vector<double> stepper_seconds;
      Timing last;
      // Taking turns, both see the same changes in the machine's load.
      const double speed_up = median_of(
        options,
        [&]
        {
          loop_seconds.push_back(seconds_of(
            [&] {
              plain_loop(problem.model(), problem.data, of_loop.callback());
            }));
          last = time_stepper(problem, of_stepper.callback());
          stepper_seconds.push_back(last.seconds);
          return loop_seconds.back() / last.seconds;
        });

      const double difference = of_stepper.distance(of_loop);
      std::printf(
        "| %s | %u | %u | %.3g | %.3g | %.3g | %s | %zu | %.0e |\n",
        name.c_str(), static_cast<unsigned int>(problem.model().mass.m()),
        problem.data.n_steps, median(loop_seconds), median(stepper_seconds),
        speed_up, to_string(last.report.method).c_str(), last.report.basis_size,
        difference);
      if (options.print_reports)
        std::cout << last.report;
      std::cout.flush();
      if (!(difference <= 100 * problem.data.tolerance))
        throw std::runtime_error("The answers of '" + name + "' differ.");
    }
  } // namespace

  void
  speed(const Options &options)
  {
    using ParaDiag::Scheme;
    const unsigned int level = options.level(8);
    const unsigned int many = options.steps(4096);
    const unsigned int few = options.steps(1024);
    std::puts(
      "| problem | n | steps | loop (s) | paradiag (s) | speed-up | method | "
      "basis | difference |\n|---|--:|--:|--:|--:|--:|---|--:|--:|");
    compare(options, "2D heat", [&] { return heat(2, level, many); });
    compare(options, "Crank-Nicolson",
            [&] { return heat(2, level, many, Scheme::crank_nicolson()); });
    compare(options, "dirk3",
            [&] { return heat(2, level, many, Scheme::dirk3()); });
    compare(options, "loads in a callback",
            [&] { return heat_with_callback(level, many); });
    compare(options, "3D heat", [&] { return heat(3, options.level(5), few); });
    compare(options, "recirculating wind",
            [&] { return wind(level, options.steps(2048)); });
    compare(options, "moving source",
            [&] { return moving_source(level, many); });
    compare(options, "Caputo",
            [&]
            { return heat(2, options.level(6), many, Scheme::caputo(0.5)); });
    compare(options, "random forcing", [&] { return noise(level, few); });
    compare(options, "broadband wave",
            [&] { return broadband_wave(level, few); });
    compare(options, "16 steps", [&] { return heat(2, level, 16); });
  }
} // namespace Benchmark
