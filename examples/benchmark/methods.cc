// The methods that have to be asked for by name, and Parareal.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <paradiag/parareal.h>

#include <deal.II/base/mpi.h>

#include <cstdio>

namespace Benchmark
{
  namespace
  {
    struct Choice
    {
      ParaDiag::Method method;
      ParaDiag::Correction correction = ParaDiag::Correction::rksm;
    };

    /// Prints a row with the loop's seconds, and each choice's time over that.
    void
    compare_choices(const Options &options,
                    const std::string &name,
                    const std::function<Case()> &make,
                    const std::vector<Choice> &choices)
    {
      if (!options.selects(name))
        return;
      Case problem = make();
      Trace of_loop(n_steps_of(problem.data));
      const double loop = seconds_of(
        [&] { plain_loop(problem.model(), problem.data, of_loop.callback()); });
      std::printf("| %s | %u | %u | %.3g |", name.c_str(),
                  static_cast<unsigned int>(problem.model().mass.m()),
                  n_steps_of(problem.data), loop);
      for (const Choice &choice : choices)
      {
        problem.data.method = choice.method;
        problem.data.correction = choice.correction;
        Trace of_stepper(n_steps_of(problem.data));
        std::printf(" %.2g |",
                    time_stepper(problem, of_stepper.callback()).seconds /
                      loop);
        if (!(of_stepper.distance(of_loop) <= 100 * problem.data.tolerance))
          throw std::runtime_error("The answers of '" + name + "' differ.");
      }
      std::puts("");
      std::fflush(stdout);
    }
  } // namespace

  void
  methods(const Options &options)
  {
    using ParaDiag::Method;
    const std::vector<Choice> of_paper{
      {Method::interpolation},
      {Method::low_rank_update},
      {Method::low_rank_update, ParaDiag::Correction::adi},
      {Method::gmres},
      {Method::stationary}};
    const unsigned int n_steps = options.steps(256);
    std::puts("| time over the loop's | n | steps | loop (s) | interpolation | "
              "low_rank_update | with adi | gmres | stationary "
              "|\n|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    compare_choices(
      options, "2D heat", [&] { return heat(2, options.level(7), n_steps); },
      of_paper);
    compare_choices(
      options, "recirculating wind",
      [&] { return wind(options.level(7), n_steps); }, of_paper);
    compare_choices(
      options, "small Allen-Cahn",
      [&]
      {
        // Longer steps would have several solutions.
        Case problem = allen_cahn(options.level(5), 4 * n_steps);
        problem.data.final_time = n_steps / 256.;
        return problem;
      },
      of_paper);

    const std::vector<Choice> for_distinct_steps{
      {Method::sequential}, {Method::diagonalization}, {Method::automatic}};
    std::puts("\n| time over the loop's | n | steps | loop (s) | sequential | "
              "diagonalization | automatic |\n|---|--:|--:|--:|--:|--:|--:|");
    for (const unsigned int level : {options.level(6), options.level(8)})
    {
      compare_choices(
        options, "geometric heat",
        [&] { return in_geometric_steps(heat(2, level, n_steps / 4)); },
        for_distinct_steps);
      compare_choices(
        options, "geometric wind",
        [&] { return in_geometric_steps(wind(level, n_steps / 4)); },
        for_distinct_steps);
    }
  }

  void
  parareal(const Options &options)
  {
    namespace Ranks = dealii::Utilities::MPI;
    const ThreadLimit one(1);
    const bool is_first = Ranks::this_mpi_process(MPI_COMM_WORLD) == 0;
    Case problem = heat(2, options.level(7), options.steps(4096));
    problem.data.method = ParaDiag::Method::sequential;
    const Model &model = problem.model();
    Stepper fine = make_stepper(model, problem.data);
    Vector expected = model.u0;
    const double serial = seconds_of([&] { fine.solve(expected); });
    if (is_first)
      std::printf("| slices | propagator alone (s) | iterations | on %u ranks "
                  "(s) | speed-up | outside the propagator (s) | model for a "
                  "rank each |\n|--:|--:|--:|--:|--:|--:|--:|\n",
                  Ranks::n_mpi_processes(MPI_COMM_WORLD));

    for (const unsigned int n_slices : {16, 64, 256})
    {
      Stepper::AdditionalData data;
      data.n_steps = n_slices;
      ParaDiag::Parareal<Vector> outer(data, MPI_COMM_WORLD);
      outer.fine_propagator = [&](const double t0, const double t1, Vector &u)
      {
        fine.set_interval(t0, t1, problem.data.n_steps / n_slices);
        fine.solve(u);
      };
      if (n_slices > problem.data.n_steps)
        continue;
      Vector u = model.u0;
      ParaDiag::Report report;
      const double seconds = seconds_of(
        [&]
        {
          outer.reinit(model.mass, model.stiffness, model.constraints);
          report = outer.solve(u);
        });
      u -= expected;
      if (!(u.linfty_norm() <= 100 * data.tolerance * model.u0.linfty_norm()))
        throw std::runtime_error("Parareal differs from its propagator.");

      // With a rank for each slice, the coarse work is taken to stay as it is.
      const double rest = seconds - report.time.stepping;
      const double n_iterations = report.n_iterations;
      if (is_first)
        std::printf("| %u | %.3g | %.0f | %.3g | %.2g | %.2g | %.2g |\n",
                    n_slices, serial, n_iterations, seconds, serial / seconds,
                    rest, serial / (n_iterations * serial / n_slices + rest));
    }
  }
} // namespace Benchmark
