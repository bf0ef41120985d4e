// A small deal.II program with its time loop, and the same with paradiag.
// doc/first-port.md walks through it.

#include <paradiag/time_stepper.h>

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/base/timer.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/precondition.h>
#include <deal.II/lac/solver_cg.h>
#include <deal.II/numerics/matrix_tools.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <iostream>

namespace
{
  using namespace dealii;

  /// A spot whose power swells and fades.
  class Lamp : public Function<2>
  {
  public:
    double
    value(const Point<2> &p, unsigned int /*component*/) const override
    {
      return p.distance({0.3, 0.6}) < 0.2 ?
               20 * (1 - std::cos(9 * get_time())) :
               0;
    }
  };

  /// The rim warms up, faster on the right.
  class Rim : public Function<2>
  {
  public:
    double
    value(const Point<2> &p, unsigned int /*component*/) const override
    {
      return p[0] * get_time();
    }
  };

  class Plate
  {
  public:
    Plate()
    {
      GridGenerator::hyper_cube(triangulation);
      triangulation.refine_global(6);
      dof_handler.distribute_dofs(fe);
      DynamicSparsityPattern entries(dof_handler.n_dofs());
      DoFTools::make_sparsity_pattern(dof_handler, entries);
      pattern.copy_from(entries);
      mass.reinit(pattern);
      laplace.reinit(pattern);
      MatrixCreator::create_mass_matrix(dof_handler, quadrature, mass);
      MatrixCreator::create_laplace_matrix(dof_handler, quadrature, laplace);
    }

    /// The mean temperature after each step, by the loop or by its port.
    Vector<double>
    mean_temperatures(const bool is_ported)
    {
      u.reinit(dof_handler.n_dofs());
      means.reinit(n_steps);
      const Timer timer;
      if (is_ported)
        port();
      else
        loop();
      std::cout << (is_ported ? "port: " : "loop: ") << timer.wall_time()
                << " s\n";
      return means;
    }

  private:
    void
    loop()
    {
      SparseMatrix<double> matrix(pattern);
      Vector<double> rhs(u.size());
      for (unsigned int step = 1; step <= n_steps; ++step)
      {
        lamp.set_time(step * dt);
        VectorTools::create_right_hand_side(dof_handler, quadrature, lamp, rhs);
        rhs *= dt;
        mass.vmult_add(rhs, u);
        matrix.copy_from(mass).add(dt, laplace);

        rim.set_time(step * dt);
        std::map<types::global_dof_index, double> g;
        VectorTools::interpolate_boundary_values(dof_handler, 0, rim, g);
        MatrixTools::apply_boundary_values(g, matrix, u, rhs);

        SolverControl control(1000, 1e-10 * rhs.l2_norm());
        SolverCG<>(control).solve(matrix, u, rhs, PreconditionIdentity());
        record(u, step);
      }
    }

    void
    port()
    {
      ParaDiag::TimeStepper<>::AdditionalData data;
      data.final_time = n_steps * dt;
      data.n_steps = n_steps;
      data.scheme = ParaDiag::Scheme::backward_euler();

      ParaDiag::TimeStepper<> stepper(data);
      stepper.reinit(mass, laplace);
      stepper.add_source(dof_handler, quadrature, lamp);
      stepper.add_boundary_values(dof_handler, 0, rim);
      stepper.output_step = [&](double, const auto &x, auto step)
      { record(x, step); };
      std::cout << stepper.solve(u);
    }

    void
    record(const Vector<double> &x, const unsigned int step)
    {
      means[step - 1] = x.mean_value();
    }

    static constexpr unsigned int n_steps = 1000;
    static constexpr double dt = 1e-3;

    Triangulation<2> triangulation;
    const FE_Q<2> fe{1};
    const QGauss<2> quadrature{2};
    DoFHandler<2> dof_handler{triangulation};
    SparsityPattern pattern;
    SparseMatrix<double> mass, laplace;
    Vector<double> u, means;
    Lamp lamp;
    Rim rim;
  };
} // namespace

int
main()
{
  try
  {
    Plate plate;
    const Vector<double> expected = plate.mean_temperatures(false);
    Vector<double> gap = plate.mean_temperatures(true);
    gap -= expected;
    const double difference = gap.linfty_norm() / expected.linfty_norm();
    std::cout << "relative difference: " << difference << '\n';
    return difference < 1e-6 ? 0 : 1;
  }
  catch (const std::exception &error)
  {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
