// The heat equation on a distributed, locally refined mesh, on a grid of time
// ranks x space ranks.

#include "common/command_line.h"
#include "common/console.h"

#include <paradiag/time_stepper.h>

#include <deal.II/base/conditional_ostream.h>
#include <deal.II/base/function.h>
#include <deal.II/base/quadrature_lib.h>
#include <deal.II/distributed/tria.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/sparsity_tools.h>
#include <deal.II/lac/trilinos_solver.h>
#include <deal.II/lac/trilinos_sparse_matrix.h>
#include <deal.II/lac/trilinos_sparsity_pattern.h>
#include <deal.II/lac/trilinos_vector.h>
#include <deal.II/numerics/data_out.h>
#include <deal.II/numerics/vector_tools_boundary.h>

#include <filesystem>
#include <fstream>
#include <iostream>

namespace
{
  namespace Ranks = dealii::Utilities::MPI;
  using Vector = dealii::TrilinosWrappers::MPI::Vector;
  using Stepper = ParaDiag::TimeStepper<Vector>;
  using BoundaryMap = std::map<dealii::types::global_dof_index, double>;
  using BoundaryFunction = std::function<void(double, BoundaryMap &)>;

  struct Parameters
  {
    unsigned int n_time_ranks = 1;
    unsigned int refinements = 7;
    std::string directory = "output-heat-mpi";
    bool compare = true;
    Stepper::AdditionalData time_stepping;
  };

  double
  power(const double t)
  {
    return std::sin(20 * t) > 0.1 ? 200. : 0.;
  }

  class HeatProblem
  {
  public:
    explicit HeatProblem(const Parameters &parameters)
      : parameters(parameters)
      , grid(MPI_COMM_WORLD, parameters.n_time_ranks)
      , space(grid.space_communicator())
      , triangulation(space)
    {
      make_mesh();
      set_up();
      assemble();
    }

    void
    run()
    {
      Stepper stepper(parameters.time_stepping, grid.time_communicator());
      stepper.reinit(mass, stiffness, hanging_nodes);
      stepper.add_source(heater, power);

      BoundaryMap wall;
      const dealii::ScalarFunctionFromFunctionObject<2> profile(
        [](const dealii::Point<2> &p)
        { return p[0] == 0 ? 2 * p[1] * (1 - p[1]) : 0; });
      dealii::VectorTools::interpolate_boundary_values(dofs, 0, profile, wall);
      stepper.boundary_values = [&](const double t, BoundaryMap &g)
      {
        for (const auto &[index, value] : wall)
          g[index] = std::sin(9 * t) * value;
      };
      if (!parameters.directory.empty())
      {
        std::filesystem::create_directories(parameters.directory);
        stepper.output_step =
          [&](const double t, const Vector &u, const unsigned int step)
        { write(t, u, step); };
      }

      const Examples::Console console(stepper);
      Vector u(dofs.locally_owned_dofs(), space);
      const ParaDiag::Report report = stepper.solve(u);
      finish(report, u.l2_norm());
      if (parameters.compare && !report.stopped)
        compare(u, stepper.boundary_values);
    }

  private:
    void
    make_mesh()
    {
      dealii::GridGenerator::hyper_cube(triangulation);
      triangulation.refine_global(parameters.refinements);
      for (const auto &cell : triangulation.active_cell_iterators())
        if (cell->is_locally_owned() && cell->center()[0] < 0.25)
          cell->set_refine_flag();
      triangulation.execute_coarsening_and_refinement();
    }

    void
    set_up()
    {
      dofs.distribute_dofs(fe);
      const dealii::IndexSet &owned = dofs.locally_owned_dofs();
      relevant = dealii::DoFTools::extract_locally_relevant_dofs(dofs);

      // Boundary values stay out of these constraints. Assembly would eliminate
      // their rows and columns, which the stepper needs to move them in time.

#if DEAL_II_VERSION_GTE(9, 6, 0)
      hanging_nodes.reinit(dofs.locally_owned_dofs(), relevant);
#else
      hanging_nodes.reinit(relevant);
#endif

      dealii::DoFTools::make_hanging_node_constraints(dofs, hanging_nodes);
      hanging_nodes.close();

      dealii::DynamicSparsityPattern pattern(relevant);
      dealii::DoFTools::make_sparsity_pattern(dofs, pattern, hanging_nodes,
                                              false);
      dealii::SparsityTools::distribute_sparsity_pattern(pattern, owned, space,
                                                         relevant);
      dealii::TrilinosWrappers::SparsityPattern graph;
      graph.reinit(owned, owned, pattern, space);
      graph.compress();
      mass.reinit(graph);
      stiffness.reinit(graph);
      heater.reinit(owned, space);
    }

    void
    assemble()
    {
      dealii::FEValues<2> values(
        fe, dealii::QGauss<2>(2),
        dealii::update_values | dealii::update_gradients |
          dealii::update_quadrature_points | dealii::update_JxW_values);
      const unsigned int n = fe.n_dofs_per_cell();
      std::vector<dealii::types::global_dof_index> indices(n);
      for (const auto &cell : dofs.active_cell_iterators())
      {
        if (!cell->is_locally_owned())
          continue;
        values.reinit(cell);
        dealii::FullMatrix<double> cell_mass(n, n);
        dealii::FullMatrix<double> cell_stiffness(n, n);
        dealii::Vector<double> cell_heater(n);
        for (const unsigned int q : values.quadrature_point_indices())
          for (const unsigned int i : values.dof_indices())
          {
            const double weighted = values.shape_value(i, q) * values.JxW(q);
            cell_heater[i] +=
              weighted *
              std::exp(-150 *
                       values.quadrature_point(q).distance_square({0.7, 0.3}));
            for (const unsigned int j : values.dof_indices())
            {
              cell_mass(i, j) += weighted * values.shape_value(j, q);
              cell_stiffness(i, j) += values.shape_grad(i, q) *
                                      values.shape_grad(j, q) * values.JxW(q);
            }
          }
        cell->get_dof_indices(indices);
        hanging_nodes.distribute_local_to_global(cell_mass, indices, mass);
        hanging_nodes.distribute_local_to_global(cell_stiffness, indices,
                                                 stiffness);
        hanging_nodes.distribute_local_to_global(cell_heater, indices, heater);
      }
      mass.compress(dealii::VectorOperation::add);
      stiffness.compress(dealii::VectorOperation::add);
      heater.compress(dealii::VectorOperation::add);
    }

    /// The last state of a loop of backward Euler. Each time rank takes all
    /// steps.
    Vector
    plain_loop(const BoundaryFunction &boundary_values) const
    {
      const ParaDiag::Settings &settings = parameters.time_stepping;
      const double dt =
        (settings.final_time - settings.initial_time) / settings.n_steps;
      BoundaryMap g;
      boundary_values(0, g);
      std::vector<dealii::types::global_dof_index> wall;
      for (const auto &pair : g)
        if (dofs.locally_owned_dofs().is_element(pair.first))
          wall.push_back(pair.first);

      dealii::TrilinosWrappers::SparseMatrix matrix;
      matrix.reinit(mass);
      matrix.add(1, mass);
      matrix.add(dt, stiffness);
      // Epetra's wrapper keeps the diagonal entry, and Tpetra's replaces it.
      matrix.clear_rows(wall, 1);
      matrix.compress(dealii::VectorOperation::insert);
      dealii::SolverControl control;
      dealii::TrilinosWrappers::SolverDirect solver(control);
      solver.initialize(matrix);

      Vector u(dofs.locally_owned_dofs(), space);
      Vector rhs = u;
      for (unsigned int k = 1; k <= settings.n_steps; ++k)
      {
        const double t = settings.initial_time + k * dt;
        mass.vmult(rhs, u);
        rhs.add(dt * power(t), heater);
        boundary_values(t, g);
        for (const auto row : wall)
          rhs[row] = matrix.diag_element(row) * g[row];
        rhs.compress(dealii::VectorOperation::insert);
        solver.solve(u, rhs);
      }
      hanging_nodes.distribute(u);
      return u;
    }

    /// Throws unless @p u is the last state of that loop, as closely as is
    /// promised.
    void
    compare(Vector u, const BoundaryFunction &boundary_values) const
    {
      const ParaDiag::Settings &settings = parameters.time_stepping;
      dealii::ConditionalOStream out(
        std::cout, Ranks::this_mpi_process(MPI_COMM_WORLD) == 0);
      if (settings.scheme.name() != "backward_euler" || !settings.times.empty())
      {
        out << Examples::no_plain_loop;
        return;
      }
      const Vector expected = plain_loop(boundary_values);
      u -= expected;
      const double difference = u.linfty_norm() / expected.linfty_norm();
      out << "relative difference from a plain loop " << difference << '\n';
      if (!(difference <= std::max(100 * settings.tolerance, 1e-9)))
        throw std::runtime_error(
          "The two answers differ by more than 100 times the tolerance.");
    }

    /// Called on all space ranks of the one time rank that has the step.
    void
    write(const double t, const Vector &u, const unsigned int step)
    {
      Vector with_ghosts(dofs.locally_owned_dofs(), relevant, space);
      with_ghosts = u;
      dealii::DataOut<2> out;
      out.attach_dof_handler(dofs);
      out.add_data_vector(with_ghosts, "u");
      out.build_patches();
      files.emplace_back(
        t,
        out.write_vtu_with_pvtu_record(
          parameters.directory + '/', "solution", step, space,
          dealii::Utilities::needed_digits(parameters.time_stepping.n_steps)));
    }

    void
    finish(const ParaDiag::Report &report, const double norm) const
    {
      std::vector<std::pair<double, std::string>> all_files;
      for (const auto &of_one_rank :
           Ranks::gather(grid.time_communicator(), files))
        all_files.insert(all_files.end(), of_one_rank.begin(),
                         of_one_rank.end());
      if (Ranks::this_mpi_process(MPI_COMM_WORLD) != 0)
        return;

      std::cout << dofs.n_dofs() << " unknowns on " << parameters.n_time_ranks
                << " x " << Ranks::n_mpi_processes(space)
                << " ranks (time x space)\n\n"
                << report << "\nnorm of the last state " << norm << '\n';
      if (all_files.empty())
        return;
      std::sort(all_files.begin(), all_files.end());
      std::ofstream record(parameters.directory + "/solution.pvd");
      dealii::DataOutBase::write_pvd_record(record, all_files);
      std::cout << "Open " << parameters.directory
                << "/solution.pvd in ParaView.\n";
    }

    const Parameters &parameters;
    const ParaDiag::ProcessGrid grid;
    MPI_Comm space;
    dealii::parallel::distributed::Triangulation<2> triangulation;
    const dealii::FE_Q<2> fe{1};
    dealii::DoFHandler<2> dofs{triangulation};
    dealii::IndexSet relevant;
    dealii::AffineConstraints<double> hanging_nodes;
    dealii::TrilinosWrappers::SparseMatrix mass, stiffness;
    Vector heater;
    std::vector<std::pair<double, std::string>> files;
  };
} // namespace

int
main(int argc, char **argv)
{
  const Ranks::MPI_InitFinalize mpi(argc, argv, 1);
  Parameters parameters;
  parameters.time_stepping.n_steps = 2048;
  parameters.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter(
    "Time ranks", parameters.n_time_ranks,
    "A divisor of the number of ranks; the others share the mesh.",
    dealii::Patterns::Integer(1));
  prm.add_parameter("Global refinements", parameters.refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 16));
  prm.add_parameter(
    "Output directory", parameters.directory,
    "Where the .vtu and .pvd files go; none are written if empty.");
  prm.add_parameter(
    "Compare with plain loop", parameters.compare,
    "Whether to run a plain loop too, and compare the last state.");
  prm.enter_subsection("Time stepping");
  parameters.time_stepping.add_parameters(prm);
  prm.leave_subsection();
  return Examples::run_example(
    argc, argv,
    "The heat equation on time ranks x space ranks. Start it with mpirun.", prm,
    [&] { HeatProblem(parameters).run(); });
}
