// Other ways in which deal.II programs take the steps of the first row.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <cstdio>

namespace Benchmark
{
  void
  rivals(const Options &options)
  {
    const Case problem = heat(2, options.level(8), options.steps(4096));
    Trace of_run(problem.data.n_steps);
    const double run_seconds =
      median_of(options, [&]
                { return time_stepper(problem, of_run.callback()).seconds; });
    std::printf("| rival, run once | time (s) | over paradiag's %.3g s | "
                "|\n|---|--:|--:|---|\n",
                run_seconds);
    for (const auto &rival :
         {std::pair("CG with SSOR", LinearSolver::Kind::cg_with_ssor),
          std::pair("SparseDirectUMFPACK",
                    LinearSolver::Kind::sparse_direct_umfpack)})
    {
      if (!options.selects(rival.first))
        continue;
      Trace trace(problem.data.n_steps);
      const double seconds = seconds_of(
        [&] {
          plain_loop(problem.model(), problem.data, trace.callback(),
                     rival.second);
        });
      std::printf("| %s | %.3g | %.3g | difference %.0e |\n", rival.first,
                  seconds, seconds / run_seconds, trace.distance(of_run));
      std::fflush(stdout);
    }
  }
} // namespace Benchmark
