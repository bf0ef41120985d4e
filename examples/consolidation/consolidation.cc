// Terzaghi's consolidation of a layer of clay that drains at its top, read over
// six decades of time. The program names an accuracy and the times that it
// wants to see, and no steps.

#include "common/command_line.h"
#include "common/stepper.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/numerics/matrix_tools.h>

#include <cstdio>
#include <iostream>

namespace
{
  using namespace Examples;

  /// The share of the final settlement at time @p t, by Terzaghi's series.
  double
  settlement_by_series(const double t)
  {
    double share = 1;
    double term = 1;
    for (unsigned int m = 0; term > 1e-18; ++m)
    {
      const double rate = std::pow(dealii::numbers::PI * (m + 0.5), 2);
      share -= term = 2 / rate * std::exp(-rate * t);
    }
    return share;
  }

  void
  consolidate(const Stepper::AdditionalData &data)
  {
    dealii::Triangulation<1> layer;
    dealii::GridGenerator::subdivided_hyper_cube(layer, 2000);
    dealii::DoFHandler<1> dof_handler(layer);
    dof_handler.distribute_dofs(dealii::FE_Q<1>(2));
    const unsigned int n = dof_handler.n_dofs();
    dealii::AffineConstraints<double> drained;
    dealii::DoFTools::make_zero_boundary_constraints(dof_handler, 0, drained);
    drained.close();

    dealii::SparsityPattern pattern(n, n,
                                    dof_handler.max_couplings_between_dofs());
    dealii::DoFTools::make_sparsity_pattern(dof_handler, pattern);
    pattern.compress();
    SparseMatrix storage(pattern);
    SparseMatrix flow(pattern);
    dealii::MatrixCreator::create_mass_matrix(dof_handler, dealii::QGauss<1>(3),
                                              storage);
    dealii::MatrixCreator::create_laplace_matrix(dof_handler,
                                                 dealii::QGauss<1>(3), flow);

    // At first the pore water carries the whole load.
    Vector pressure(n);
    pressure = 1;
    Vector mean(n);
    storage.vmult(mean, pressure);

    Stepper stepper(data);
    stepper.reinit(storage, flow, drained);
    double error = 0;
    std::puts("time       settlement   by the series");
    stepper.add_probe(
      mean,
      [&](const double t, const double mean_pressure)
      {
        const double exact = settlement_by_series(t - data.initial_time);
        std::printf("%-10.3g %-12.8f %.8f\n", t, 1 - mean_pressure, exact);
        error = std::max(error, std::abs(1 - mean_pressure - exact));
      });
    std::cout << '\n'
              << stepper.solve(pressure) << "\nlargest difference " << error
              << '\n';

    constexpr double error_of_mesh = 1e-7;
    if (data.scheme.accuracy() > 0 &&
        !(error <= data.scheme.accuracy() + error_of_mesh))
      throw std::runtime_error(
        "The settlement differs from the series by more than the accuracy.");
  }
} // namespace

int
main(int argc, char **argv)
{
  Stepper::AdditionalData data;
  data.scheme = ParaDiag::Scheme::adaptive(1e-6);
  data.times = {1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1};

  dealii::ParameterHandler prm;
  prm.enter_subsection("Time stepping");
  data.add_parameters(prm);
  prm.leave_subsection();
  return run_example(
    argc, argv,
    "Consolidation over six decades of time, against its series solution.", prm,
    [&] { consolidate(data); });
}
