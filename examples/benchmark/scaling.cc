// Time and memory as the job grows, and what less output saves.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <cstdio>

namespace Benchmark
{
  namespace
  {
    using ParaDiag::Method;

    double
    seconds(const Options &options, const Case &problem)
    {
      return median_of(options, [&]
                       { return time_stepper(problem, ignore_step).seconds; });
    }

    void
    first_row(const Options &options)
    {
      Case problem = heat(2, options.level(8), options.steps(4096));
      const double base = seconds(options, problem);
      std::printf("| 2D heat, n = %u, %u steps | time over the first row's | "
                  "note |\n|---|--:|---|\n",
                  static_cast<unsigned int>(problem.model().mass.m()),
                  problem.data.n_steps);

      problem.data.output_interval = 256;
      std::printf("| every 256th step delivered | %.2f | |\n",
                  seconds(options, problem) / base);

      problem.data.output_interval = 1;
      problem.data.n_steps *= 10;
      double longer = 0;
      const PeakMemory memory =
        peak_memory([&] { longer = seconds(options, problem); });
      std::printf(
        "| ten times the steps | %.2f | the process peaks at %.0f MB |\n",
        longer / base, memory.total / 1e6);

      const double coarse =
        seconds(options, heat(2, options.level(7), options.steps(4096)));
      const double fine =
        seconds(options, heat(2, options.level(9), options.steps(4096)));
      std::printf(
        "| a quarter of the unknowns | %.2f | |\n| four times the unknowns | "
        "%.2f | %.1f times the row above, for 15.8 times its unknowns |\n\n",
        coarse / base, fine / base, fine / coarse);
    }

    void
    every_method(const Options &options)
    {
      std::puts("| method | time for 10x the steps | for 15x the unknowns | "
                "peak over memory_limit | windows |\n|---|--:|--:|--:|--:|");
      const unsigned int n_steps = options.steps(128);
      Case base = heat(2, options.level(5), n_steps);
      Case longer = heat(2, options.level(5), 10 * n_steps);
      Case finer = heat(2, options.level(7), n_steps);
      Case limited = heat_with_callback(options.level(6), 8 * n_steps);
      limited.data.memory_limit = 80000000;

      const auto loop = [&](const Case &problem)
      {
        return median_of(
          options,
          [&]
          {
            return seconds_of(
              [&] { plain_loop(problem.model(), problem.data, ignore_step); });
          });
      };
      std::printf("| plain loop | %.1f | %.1f | | |\n",
                  loop(longer) / loop(base), loop(finer) / loop(base));
      for (const Method method :
           {Method::sequential, Method::projection, Method::interpolation,
            Method::low_rank_update, Method::gmres, Method::stationary})
      {
        base.data.method = longer.data.method = finer.data.method =
          limited.data.method = method;
        const double unit = seconds(options, base);
        Timing timing;
        const PeakMemory memory =
          peak_memory([&] { timing = time_stepper(limited, ignore_step); });
        std::printf(
          "| %s | %.1f | %.1f | %.2f | %u |\n", to_string(method).c_str(),
          seconds(options, longer) / unit, seconds(options, finer) / unit,
          memory.growth / static_cast<double>(limited.data.memory_limit),
          timing.report.n_windows);
        std::fflush(stdout);
      }
    }
  } // namespace

  void
  scaling(const Options &options)
  {
    first_row(options);
    every_method(options);
  }
} // namespace Benchmark
