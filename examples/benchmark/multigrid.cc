// Backend::amg on 3D heat: against a loop with multigrid, and from one space
// rank to two.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/la_parallel_vector.h>
#include <deal.II/lac/trilinos_sparse_matrix.h>

#include <cstdio>

namespace Benchmark
{
#ifdef EXAMPLES_WITH_AMG
  namespace
  {
    Case
    heat_on_multigrid(const Options &options, const unsigned int level)
    {
      Case problem = heat(3, options.level(level), options.steps(1024));
      problem.data.backend = ParaDiag::Backend::amg;
      return problem;
    }

    /// The loop takes @p n_loop_steps, and its steps are charged for the rest.
    void
    compare_with_multigrid(const Options &options,
                           const std::string &name,
                           const unsigned int level,
                           const unsigned int n_loop_steps)
    {
      if (!options.selects(name))
        return;
      const Case problem = heat_on_multigrid(options, level);
      ParaDiag::Settings part = problem.data;
      part.n_steps = std::min(part.n_steps, n_loop_steps);
      part.final_time *=
        static_cast<double>(part.n_steps) / problem.data.n_steps;

      Trace of_stepper(part.n_steps);
      const StepCallback record = of_stepper.callback();
      Timing timing;
      const PeakMemory memory = peak_memory(
        [&]
        {
          timing = time_stepper(
            problem,
            [&](const double t, const Vector &u, const unsigned int step)
            {
              if (step <= part.n_steps)
                record(t, u, step);
            });
        });
      if (options.print_reports)
        std::cout << timing.report << "Memory grew by " << memory.growth / 1e6
                  << " MB." << std::endl;

      Trace of_loop(part.n_steps);
      using Clock = std::chrono::steady_clock;
      Clock::time_point first;
      const double seconds = seconds_of(
        [&]
        {
          plain_loop(
            problem.model(), part,
            [&, trace = of_loop.callback()](const double t, const Vector &u,
                                            const unsigned int step)
            {
              first = step == 1 ? Clock::now() : first;
              trace(t, u, step);
            },
            LinearSolver::Kind::cg_with_amg);
        });
      const double each =
        std::chrono::duration<double>(Clock::now() - first).count() /
        (part.n_steps - 1);
      const double loop =
        seconds + each * (problem.data.n_steps - part.n_steps);

      const double difference = of_stepper.distance(of_loop);
      std::printf(
        "| %s | %u | %u | %.3g | %.3g | %.3g | %zu | %.0f | %.0e |\n",
        name.c_str(), static_cast<unsigned int>(problem.model().mass.m()),
        problem.data.n_steps, loop, timing.seconds, loop / timing.seconds,
        timing.report.basis_size, memory.total / 1e6, difference);
      std::fflush(stdout);
      if (!(difference <= 100 * problem.data.tolerance))
        throw std::runtime_error("The answers of '" + name + "' differ.");
    }

    /// The seconds and the growth of memory with the rows dealt out to @p
    /// ranks.
    std::pair<double, double>
    on_space_ranks(const Case &problem, MPI_Comm ranks)
    {
      using Part = dealii::LinearAlgebra::distributed::Vector<double>;
      const Model &model = problem.model();
      const dealii::IndexSet owned =
        dealii::Utilities::MPI::create_evenly_distributed_partitioning(
          ranks, model.mass.m());
      dealii::TrilinosWrappers::SparseMatrix mass;
      dealii::TrilinosWrappers::SparseMatrix stiffness;
      mass.reinit(owned, owned, model.mass, ranks, 0.);
      stiffness.reinit(owned, owned, model.stiffness, ranks, 0.);
      const auto part_of = [&](const Vector &whole)
      {
        Part part(owned, ranks);
        for (const auto i : owned)
          part[i] = whole[i];
        return part;
      };
      const auto run = [&]
      {
        ParaDiag::TimeStepper<Part> stepper({problem.data});
        stepper.reinit(mass, stiffness, model.constraints);
        for (const Model::Source &source : model.sources)
          stepper.add_source(part_of(source.load), source.amplitude);
        stepper.output_step = [](double /*t*/, const Part & /*u*/,
                                 unsigned int /*step*/) {};
        Part u = part_of(model.u0);
        stepper.solve(u);
      };
      double seconds = 0;
      const double growth =
        peak_memory([&] { seconds = seconds_of(run); }).growth;
      return {dealii::Utilities::MPI::max(seconds, ranks),
              dealii::Utilities::MPI::max(growth, ranks)};
    }

    void
    compare_space_ranks(const Options &options)
    {
      const ThreadLimit one(1);
      const Case problem = heat_on_multigrid(options, 6);
      const bool is_first =
        dealii::Utilities::MPI::this_mpi_process(MPI_COMM_WORLD) == 0;
      if (is_first)
        std::puts("| 1 rank (s) | 2 ranks (s) | efficiency | peak on 1 (MB) | "
                  "on each of 2 (MB) |\n|--:|--:|--:|--:|--:|");
      for (unsigned int repetition = 0; repetition < options.n_repetitions;
           ++repetition)
      {
        const auto alone =
          is_first ? on_space_ranks(problem, MPI_COMM_SELF) : std::pair(0., 0.);
        wait_asleep();
        const auto shared = on_space_ranks(problem, MPI_COMM_WORLD);
        if (is_first)
          std::printf("| %.3g | %.3g | %.0f%% | %.0f | %.0f |\n", alone.first,
                      shared.first, 50 * alone.first / shared.first,
                      alone.second / 1e6, shared.second / 1e6);
      }
    }
  } // namespace

  void
  multigrid(const Options &options)
  {
    if (dealii::Utilities::MPI::n_mpi_processes(MPI_COMM_WORLD) == 2)
    {
      compare_space_ranks(options);
      return;
    }
    std::puts(
      "| problem | n | steps | loop (s) | paradiag (s) | speed-up | basis | "
      "peak (MB) | difference |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    compare_with_multigrid(options, "3D heat, whole loop", 6, 1024);
    compare_with_multigrid(options, "3D heat, loop timed on 32 steps", 7, 32);
  }
#else
  void
  multigrid(const Options & /*options*/)
  {
    throw std::invalid_argument(
      "The section 'multigrid' needs a deal.II with Trilinos' Epetra.");
  }
#endif
} // namespace Benchmark
