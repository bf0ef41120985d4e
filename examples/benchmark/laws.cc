// Laws at quadrature points, against a Newton loop that assembles with
// FEValues.

#include "benchmark/measure.h"
#include "common/plain_loop.h"
#include "common/steel_plate.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>

#include <cstdio>
#include <iostream>

namespace Benchmark
{
  namespace
  {
    /// Makes the @p callback add its time to @p seconds.
    template <typename... Arguments>
    void
    clock_calls(std::function<void(Arguments...)> &callback, double &seconds)
    {
      callback = [given = callback, &seconds](Arguments... arguments)
      { seconds += seconds_of([&] { given(arguments...); }); };
    }

    void
    compare_laws(const Options &options,
                 const std::string &name,
                 const Steel::Physics &physics)
    {
      if (!options.selects(name))
        return;
      Case plate{Steel::make_plate(options.level(8), physics), {}};
      plate.data.final_time = 600;
      plate.data.n_steps = options.steps(2048);
      plate.data.output_interval = 16;
      Trace of_loop(plate.data.n_steps);
      Trace of_stepper(plate.data.n_steps);
      Timing last;
      const double seconds = median_of(
        options,
        [&] {
          return (last = time_stepper(plate, of_stepper.callback())).seconds;
        });
      if (options.print_reports)
        std::cout << last.report << std::flush;

      double assembly = 0;
      clock_calls(plate.model().nonlinear_term, assembly);
      clock_calls(plate.model().fill_jacobian, assembly);
      const auto deliver =
        [&, record = of_loop.callback()](const double t, const Vector &u,
                                         const unsigned int step)
      {
        if (step % plate.data.output_interval == 0)
          record(t, u, step);
      };
      const double loop_seconds =
        seconds_of([&] { plain_loop(plate.model(), plate.data, deliver); });
      const double difference = of_stepper.distance(of_loop);

      plate.data.method = ParaDiag::Method::sequential;
      const double sequential = time_stepper(plate, ignore_step).seconds;
      std::printf("| %s | %.3g | %.0f%% | %.3g | %.3g | %.3g | %s | %.0e |\n",
                  name.c_str(), loop_seconds, 100 * assembly / loop_seconds,
                  sequential, seconds, loop_seconds / seconds,
                  to_string(last.report.method).c_str(), difference);
      std::cout.flush();
      if (!(difference <= 100 * plate.data.tolerance))
        throw std::runtime_error("The answers of '" + name + "' differ.");
    }

    /// One law on a square with so many cells on each side. Explicit steps
    /// with a diagonal M and no A leave little but its evaluations.
    void
    measure_tables(const Options &options, const unsigned int n_cells)
    {
      dealii::Triangulation<2> mesh;
      dealii::GridGenerator::subdivided_hyper_cube(mesh, n_cells);
      dealii::DoFHandler<2> dofs(mesh);
      dofs.distribute_dofs(dealii::FE_Q<2>(1));
      dealii::SparsityPattern diagonal(dofs.n_dofs(), 1);
      diagonal.compress();
      SparseMatrix unit(diagonal);
      unit = dealii::IdentityMatrix(dofs.n_dofs());
      Stepper::AdditionalData data;
      data.n_steps = options.steps(256);
      data.explicit_nonlinear_term = true;
      Stepper stepper(data);
      stepper.reinit(unit, SparseMatrix(diagonal));

      const auto add_law = [&]
      {
        stepper.add_flux(dofs, dealii::QGauss<2>(2),
                         [](const double u, const dealii::Tensor<1, 2> &grad_u,
                            const auto & /*at*/)
                         { return (1 + u * u) * grad_u; });
      };
      double set_up = 0;
      const double bytes =
        peak_memory([&] { set_up = seconds_of(add_law); }).growth;
      Vector u(dofs.n_dofs());
      std::iota(u.begin(), u.end(), 0);
      u /= dofs.n_dofs();
      const double each = median_of(
        options, [&] { return stepper.solve(u).time.forcing / data.n_steps; });
      std::printf("| %u | %.3g | %.3g | %.3g |\n", mesh.n_active_cells(),
                  bytes / 1e6, set_up, 1e3 * each);
    }
  } // namespace

  void
  laws(const Options &options)
  {
    std::puts("| steel plate | loop (s) | its assembly | sequential (s) | "
              "paradiag (s) | speed-up | method | difference |\n"
              "|---|--:|--:|--:|--:|--:|---|--:|");
    constexpr double emissivity = 0.8;
    compare_laws(options, "radiation alone", {emissivity});
    compare_laws(options, "with k(T) alone", {emissivity, true});
    compare_laws(options, "with a volume source",
                 {emissivity, false, false, true});
    compare_laws(options, "with k(T) and c(T)", {emissivity, true, true});
    if (!options.selects("tables"))
      return;
    std::puts("\n| cells | tables (MB) | add_flux (s) | the load of a step "
              "(ms) |\n|--:|--:|--:|--:|");
    for (const unsigned int n_cells : {320, 1012})
      measure_tables(options, n_cells >> options.shrink);
  }
} // namespace Benchmark
