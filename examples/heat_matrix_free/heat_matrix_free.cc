// The heat equation in a cube, with Q2 elements and no matrix, on any number of
// ranks. Two modes decay, and a source feeds one of them.

#include "common/command_line.h"
#include "common/console.h"

#include <paradiag/time_stepper.h>

#include <deal.II/base/function.h>
#include <deal.II/distributed/tria.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/la_parallel_vector.h>
#include <deal.II/lac/precondition.h>
#include <deal.II/matrix_free/operators.h>
#include <deal.II/numerics/vector_tools.h>

#include <iostream>

namespace
{
  using Vector = dealii::LinearAlgebra::distributed::Vector<double>;
  using Stepper = ParaDiag::TimeStepper<Vector>;
  using Mass = dealii::MatrixFreeOperators::MassOperator<3, 2>;
  using Laplace = dealii::MatrixFreeOperators::LaplaceOperator<3, 2>;
  constexpr double pi = dealii::numbers::PI;

#if DEAL_II_VERSION_GTE(9, 7, 0)
  using Observable = dealii::EnableObserverPointer;
#else
  using Observable = dealii::Subscriptor;
#endif

  /// Chebyshev's iteration for a M + b A. A multigrid cycle would stand here
  /// too.
  class Smoother : public Observable
  {
  public:
    Smoother(const Mass &mass,
             const Laplace &laplace,
             const double a,
             const double b)
      : mass(mass)
      , laplace(laplace)
      , a(a)
      , b(b)
    {
      const Vector &of_laplace =
        laplace.get_matrix_diagonal_inverse()->get_vector();
      Vector inverse = mass.get_matrix_diagonal_inverse()->get_vector();
      for (unsigned int i = 0; i < inverse.locally_owned_size(); ++i)
        inverse.local_element(i) =
          1 / (a / inverse.local_element(i) + b / of_laplace.local_element(i));
      scratch.reinit(inverse);

      decltype(chebyshev)::AdditionalData data(4, 30);
      data.preconditioner = std::make_shared<dealii::DiagonalMatrix<Vector>>();
      data.preconditioner->reinit(inverse);
      chebyshev.initialize(*this, data);
    }

    dealii::types::global_dof_index
    m() const
    {
      return mass.m();
    }

    double
    el(const unsigned int row, const unsigned int column) const
    {
      return a * mass.el(row, column) + b * laplace.el(row, column);
    }

    void
    vmult(Vector &y, const Vector &x) const
    {
      mass.vmult(y, x);
      laplace.vmult(scratch, x);
      y.sadd(a, b, scratch);
    }

    dealii::PreconditionChebyshev<Smoother, Vector> chebyshev;

  private:
    const Mass &mass;
    const Laplace &laplace;
    const double a, b;
    mutable Vector scratch;
  };

  /// A combination of the first two eigenfunctions.
  dealii::ScalarFunctionFromFunctionObject<3>
  modes(const double first, const double second)
  {
    return dealii::ScalarFunctionFromFunctionObject<3>{
      [=](const dealii::Point<3> &p)
      {
        return (first * std::sin(pi * p[0]) +
                second * std::sin(2 * pi * p[0])) *
               std::sin(pi * p[1]) * std::sin(pi * p[2]);
      }};
  }

  void
  run(const unsigned int refinements, const Stepper::AdditionalData &data)
  {
    dealii::parallel::distributed::Triangulation<3> triangulation(
      MPI_COMM_WORLD);
    dealii::GridGenerator::hyper_cube(triangulation);
    triangulation.refine_global(refinements);
    dealii::DoFHandler<3> dofs(triangulation);
    dofs.distribute_dofs(dealii::FE_Q<3>(2));
    const auto relevant = dealii::DoFTools::extract_locally_relevant_dofs(dofs);
#if DEAL_II_VERSION_GTE(9, 6, 0)
    dealii::AffineConstraints<double> walls(dofs.locally_owned_dofs(),
                                            relevant);
#else
    dealii::AffineConstraints<double> walls(relevant);
#endif

    dealii::DoFTools::make_zero_boundary_constraints(dofs, walls);
    walls.close();

    const auto cells = std::make_shared<dealii::MatrixFree<3>>();
    cells->reinit(dealii::MappingQ<3>(1), dofs, walls, dealii::QGauss<1>(3),
                  dealii::MatrixFree<3>::AdditionalData());
    Mass mass;
    mass.initialize(cells);
    mass.compute_diagonal();
    Laplace laplace;
    laplace.initialize(cells);
    laplace.compute_diagonal();

    Vector u;
    cells->initialize_dof_vector(u);
    Vector load = u;
    dealii::VectorTools::interpolate(dofs, modes(1, 0), u);
    mass.vmult(load, u);
    dealii::VectorTools::interpolate(dofs, modes(1, 1), u);

    ParaDiag::Operators<Vector> operators;
    operators.mass = [&](Vector &y, const Vector &x) { mass.vmult(y, x); };
    operators.stiffness = [&](Vector &y, const Vector &x)
    { laplace.vmult(y, x); };
    operators.symmetric = true;
    operators.preconditioner = [&](const double a, const double b)
    {
      const auto smoother = std::make_shared<Smoother>(mass, laplace, a, b);
      return [smoother](Vector &y, const Vector &x)
      { smoother->chebyshev.vmult(y, x); };
    };
    Stepper stepper(data);
    stepper.reinit(operators, u, walls);
    stepper.add_source(load, [](const double t) { return 100 * t; });
    const Examples::Console console(stepper);
    const ParaDiag::Report report = stepper.solve(u);

    const double rate = 3 * pi * pi;
    const double t = report.final_time;
    const double offset = 100 / (rate * rate);
    Vector error = load;
    dealii::VectorTools::interpolate(
      dofs,
      modes((1 + offset) * std::exp(-rate * t) + offset * (rate * t - 1),
            std::exp(-2 * rate * t)),
      error);
    error -= u;
    const double distance = error.linfty_norm() / u.linfty_norm();
    if (dealii::Utilities::MPI::this_mpi_process(MPI_COMM_WORLD) == 0)
      std::cout << dofs.n_dofs() << " unknowns\n\n"
                << report << "\ndistance from the exact solution " << distance
                << '\n';
    if (!(distance < 1e-3))
      throw std::runtime_error(
        "That is too far. Refine the mesh or the steps.");
  }
} // namespace

int
main(int argc, char **argv)
{
  const dealii::Utilities::MPI::MPI_InitFinalize mpi(argc, argv, 1);
  unsigned int refinements = 4;
  Stepper::AdditionalData data;
  data.final_time = 0.1;
  data.n_steps = 1024;
  data.scheme = ParaDiag::Scheme::bdf(2);

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.enter_subsection("Time stepping");
  data.add_parameters(prm);
  prm.leave_subsection();
  return Examples::run_example(
    argc, argv,
    "The heat equation in 3D without matrices. Start it with mpirun.", prm,
    [&] { run(refinements, data); });
}
