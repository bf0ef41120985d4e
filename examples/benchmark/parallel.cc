// From one core to two, by threads and by time ranks, and what that suggests
// for clusters.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <deal.II/base/mpi.h>

#include <cstdio>
#include <thread>

namespace Benchmark
{
  namespace
  {
    using ParaDiag::Method;
    namespace Ranks = dealii::Utilities::MPI;

    Case
    test_case(const Options &options, const Method method)
    {
      Case problem = heat(2, options.level(7), options.steps(256));
      problem.data.method = method;
      return problem;
    }

    /// Seconds for one run on one core, for one on two, and for two independent
    /// ones side by side.
    struct Trials
    {
      std::vector<double> alone, shared, side_by_side;

      void
      print(const Method method) const
      {
        const double one = median(alone);
        std::printf("| %s | %.3g | %.3g | %.0f%% | %.0f%% |",
                    to_string(method).c_str(), one, median(shared),
                    50 * one / median(shared),
                    100 * one / median(side_by_side));
      }
    };

    /// T(P) = serial + the rank's frequencies + spread / P + exchanges, from
    /// the phases of runs on one rank, with clusters and without.
    struct ClusterModel
    {
      ClusterModel(const Case &problem,
                   const Timing &run,
                   const Timing &unshared)
        : n_rows(problem.model().mass.m())
      {
        const ParaDiag::Report::Times &time = run.report.time;
        const Method method = run.report.method;
        const double n_steps = problem.data.n_steps;
        const bool iterates =
          method == Method::gmres || method == Method::stationary;
        frequencies_per_step =
          method == Method::interpolation ? run.report.n_iterations / 2. : 0.5;
        in_cluster = time.frequencies / (frequencies_per_step * n_steps + 1);
        frequency = unshared.report.time.frequencies /
                    (frequencies_per_step * n_steps + 1);
        // Of the verification, the probe of the spectrum is serial: about 20
        // solves of one column.
        const double probe = time.verification * 60 / (60 + n_steps);
        spread_per_step =
          (time.transforms + time.forcing + time.output + time.verification -
           probe + (iterates ? time.krylov : 0)) /
          n_steps;
        serial = run.seconds - time.frequencies - spread_per_step * n_steps;
        n_transposes = 7 * (iterates ? run.report.n_iterations + 1 : 1);
      }

      double
      seconds(const double n_steps, const double n_ranks) const
      {
        // Assumed, not measured.
        constexpr double latency = 2e-6;
        constexpr double bytes_per_second = 1e9;
        const double transpose =
          n_ranks > 1 ? latency * n_ranks + sizeof(double) * n_rows * n_steps /
                                              n_ranks / bytes_per_second :
                        0;
        const double share =
          std::ceil((frequencies_per_step * n_steps + 1) / n_ranks);
        return serial +
               std::min(share * frequency, frequency + share * in_cluster) +
               spread_per_step * n_steps / n_ranks + n_transposes * transpose;
      }

      double n_rows;
      double frequencies_per_step = 0;
      double frequency = 0;
      double in_cluster = 0;
      double spread_per_step = 0;
      double serial = 0;
      double n_transposes = 0;
    };

    void
    print_forecast(const Options &options,
                   const std::map<Method, ClusterModel> &models)
    {
      Case problem = test_case(options, Method::projection);
      problem.data.n_steps *= 16;
      const double n_steps = problem.data.n_steps;
      const auto run_loop = [&]
      { plain_loop(problem.model(), problem.data, ignore_step); };
      const double loop =
        median_of(options, [&] { return seconds_of(run_loop); });
      const double projection = median_of(
        options, [&] { return time_stepper(problem, ignore_step).seconds; });
      std::printf("\nModel for %.0f steps. Measured on one core: the plain "
                  "loop takes %.3g s and projection %.3g s.\n\n",
                  n_steps, loop, projection);
      std::puts("| method | serial (s) | frequency (ms) | in a cluster (ms) | "
                "spread (ms a step) | "
                "ranks to tie | 16 | 64 | 256 | 1024 | 4096 "
                "|\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
      for (const auto &[method, model] : models)
      {
        unsigned int tie = 1;
        while (tie <= 4096 && model.seconds(n_steps, tie) > loop)
          ++tie;
        std::printf("| %s | %.2g | %.3g | %.3g | %.2g | %s |",
                    to_string(method).c_str(), model.serial,
                    1e3 * model.frequency, 1e3 * model.in_cluster,
                    1e3 * model.spread_per_step,
                    tie > 4096 ? "never" : std::to_string(tie).c_str());
        for (const double n_ranks : {16, 64, 256, 1024, 4096})
          std::printf(" %.3g |", loop / model.seconds(n_steps, n_ranks));
        std::puts("");
      }
    }
  } // namespace

  void
  threads(const Options &options)
  {
    std::puts("| method | 1 thread (s) | 2 threads (s) | efficiency | ceiling "
              "|\n|---|--:|--:|--:|--:|");
    for (const Method method : {Method::interpolation, Method::low_rank_update})
    {
      const Case problem = test_case(options, method);
      const auto run = [&]
      { return time_stepper(problem, ignore_step).seconds; };
      Trials trials;
      for (unsigned int repetition = 0; repetition < options.n_repetitions;
           ++repetition)
      {
        const ThreadLimit one(1);
        trials.alone.push_back(run());
        trials.side_by_side.push_back(seconds_of(
          [&]
          {
            std::thread other(run);
            run();
            other.join();
          }));
        const ThreadLimit two(2);
        trials.shared.push_back(run());
      }
      trials.print(method);
      std::puts("");
    }
  }

  void
  ranks(const Options &options)
  {
    if (Ranks::n_mpi_processes(MPI_COMM_WORLD) != 2)
      throw std::invalid_argument(
        "Start the section 'ranks' with mpirun -np 2.");
    const ThreadLimit one(1);
    const bool is_first = Ranks::this_mpi_process(MPI_COMM_WORLD) == 0;
    const auto slowest = [](const double seconds)
    { return Ranks::max(seconds, MPI_COMM_WORLD); };
    if (is_first)
      std::puts("| method | 1 rank (s) | 2 ranks (s) | efficiency | ceiling | "
                "model for 2 (s) | peak on 1 (MB) | on each of 2 (MB) "
                "|\n|---|--:|--:|--:|--:|--:|--:|--:|");

    std::map<Method, ClusterModel> models;
    for (const Method method : {Method::interpolation, Method::low_rank_update,
                                Method::gmres, Method::stationary})
    {
      if (!options.selects(to_string(method)))
        continue;
      const Case problem = test_case(options, method);
      Trials trials;
      Timing alone;
      PeakMemory of_one{};
      PeakMemory of_two{};
      for (unsigned int repetition = 0; repetition < options.n_repetitions;
           ++repetition)
      {
        if (is_first)
          of_one =
            peak_memory([&] { alone = time_stepper(problem, ignore_step); });
        wait_asleep();
        trials.alone.push_back(slowest(alone.seconds));
        // Like the other two, this starts without pages left over in the heap.
        peak_memory(
          [&]
          {
            trials.side_by_side.push_back(
              slowest(time_stepper(problem, ignore_step).seconds));
          });
        of_two = peak_memory(
          [&]
          {
            trials.shared.push_back(slowest(
              time_stepper(problem, ignore_step, MPI_COMM_WORLD).seconds));
          });
      }
      if (!is_first)
      {
        wait_asleep();
        continue;
      }
      Case unshared = test_case(options, method);
      unshared.data.cluster_frequencies = false;
      const bool has_clusters =
        method == Method::interpolation || method == Method::low_rank_update;
      const ClusterModel &model =
        models
          .emplace(method, ClusterModel(problem, alone,
                                        has_clusters ?
                                          time_stepper(unshared, ignore_step) :
                                          alone))
          .first->second;
      wait_asleep();
      trials.print(method);
      std::printf(" %.3g | %.0f | %.0f |\n",
                  model.seconds(problem.data.n_steps, 2), of_one.growth / 1e6,
                  of_two.growth / 1e6);
      std::fflush(stdout);
    }
    if (is_first)
      print_forecast(options, models);
    wait_asleep();
  }
} // namespace Benchmark
