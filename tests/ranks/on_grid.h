#ifndef PARADIAG_TESTS_ON_GRID_H
#define PARADIAG_TESTS_ON_GRID_H

#include "support/stepper.h"

#include <deal.II/lac/block_sparsity_pattern.h>
#include <deal.II/lac/block_vector_base.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/la_parallel_vector.h>
#include <deal.II/lac/trilinos_sparse_matrix.h>
#include <deal.II/lac/trilinos_vector.h>

#include <paradiag/matrix_equation.h>

namespace Tests
{
  namespace Ranks = dealii::Utilities::MPI;

  /// The grid of ranks that the command line asks for.
  struct OnGrid
  {
    const ParaDiag::ProcessGrid grid{
      MPI_COMM_WORLD,
      static_cast<unsigned int>(
        std::stoul(boost::unit_test::framework::master_test_suite().argv[1]))};
    MPI_Comm time = grid.time_communicator();
    MPI_Comm space = grid.space_communicator();
    const bool is_last = Ranks::this_mpi_process(MPI_COMM_WORLD) + 1 ==
                         Ranks::n_mpi_processes(MPI_COMM_WORLD);
  };

  /// A serial problem with its rows dealt out to the space ranks.
  template <typename MatrixType, typename VectorType>
  class Distributed
  {
  public:
    using Stepper = ParaDiag::TimeStepper<VectorType>;

    /// The first @p n_empty ranks get no rows, if there are others.
    Distributed(const Problem &problem,
                const OnGrid &ranks,
                const unsigned int n_empty = 0)
      : problem(problem)
      , ranks(ranks)
      , owned(problem.size())
    {
      const unsigned int size = Ranks::n_mpi_processes(ranks.space);
      const unsigned int skipped = std::min(n_empty, size - 1);
      const unsigned int rank = Ranks::this_mpi_process(ranks.space);
      std::vector<Index> sizes{problem.size()};
      if (has_blocks)
        sizes = {problem.size() / 3, problem.size() - problem.size() / 3};
      Index start = 0;
      for (const Index n : sizes)
      {
        dealii::IndexSet &block = blocks.emplace_back(n);
        if (rank >= skipped)
          block.add_range(n * (rank - skipped) / (size - skipped),
                          n * (rank - skipped + 1) / (size - skipped));
        block.compress();
        owned.add_indices(block, std::exchange(start, start + n));
      }
      owned.compress();

      auto pattern = [&]
      {
        if constexpr (has_blocks)
          return dealii::BlockDynamicSparsityPattern(sizes, sizes);
        else
          return dealii::DynamicSparsityPattern(problem.size());
      }();
      for (const auto &entry : problem.pattern)
        if (owned.is_element(entry.row()))
          pattern.add(entry.row(), entry.column());
      for (const auto &[target, source] :
           {std::pair(&mass, &problem.mass),
            std::pair(&stiffness, &problem.stiffness),
            std::pair(&damping, &problem.damping),
            std::pair(&jacobian, &problem.nonlinearity.matrix)})
      {
        if (source->empty())
          continue;
        if constexpr (has_blocks)
          target->reinit(blocks, pattern, ranks.space);
        else if constexpr (ParaDiag::internal::is_epetra<MatrixType>)
        {
          // Clang and GCC mangle the name of the direct way differently.
          dealii::TrilinosWrappers::SparsityPattern graph;
          graph.reinit(owned, owned, pattern, ranks.space);
          target->reinit(graph);
        }
        else
          target->reinit(owned, owned, pattern, ranks.space);
        fill(*source, *target);
      }
    }

    void
    fill(const SparseMatrix &whole, MatrixType &part) const
    {
      for (const auto &entry : whole)
        if (owned.is_element(entry.row()))
          part.set(entry.row(), entry.column(), entry.value());
      part.compress(dealii::VectorOperation::insert);
    }

    VectorType
    scatter(const Vector &whole) const
    {
      VectorType part;
      if constexpr (has_blocks)
        part = VectorType(blocks, ranks.space);
      else
        part.reinit(owned, ranks.space);
      for (const Index i : owned)
        part[i] = whole[i];
      part.compress(dealii::VectorOperation::insert);
      return part;
    }

    Vector
    gather(const VectorType &part) const
    {
      std::vector<double> whole(problem.size());
      for (const Index i : owned)
        whole[i] = part[i];
      Ranks::sum(whole, ranks.space, whole);
      return Vector(whole.begin(), whole.end());
    }

    std::unique_ptr<ParaDiag::Pencil>
    make_pencil(const Backend backend) const
    {
      ParaDiag::SolverSettings settings;
      settings.backend = backend;
      return ParaDiag::make_pencil(mass, stiffness, settings);
    }

    Stepper
    make_stepper(const ParaDiag::Settings &settings) const
    {
      Stepper stepper({settings}, ranks.time);
      stepper.reinit(mass, stiffness, problem.constraints);
      if (!problem.damping.empty())
        stepper.set_damping(damping);
      for (const Problem::Source &source : problem.sources)
        stepper.add_source(scatter(source.load), source.amplitude);
      if (problem.right_hand_side)
        stepper.right_hand_side = [this](const double t, VectorType &f)
        {
          Vector whole(problem.size());
          problem.right_hand_side(t, whole);
          f = scatter(whole);
        };
      if (const Problem::Nonlinearity &term = problem.nonlinearity; term.phi)
      {
        stepper.nonlinear_term =
          [&](const double t, const VectorType &u, VectorType &n)
        {
          Vector whole(problem.size());
          term.evaluate(t, gather(u), whole);
          n = scatter(whole);
        };
        stepper.set_jacobian(jacobian,
                             [&](const double t, const VectorType &u)
                             {
                               term.differentiate(t, gather(u), term.scratch);
                               fill(term.scratch, jacobian);
                             });
      }
      stepper.boundary_values = [this](const double t, BoundaryMap &g)
      { g = problem.boundary_values(t); };
      return stepper;
    }

    /// Checks the steps, their distribution and the counts against a serial
    /// run.
    void
    check(Data data, const Backend backend) const
    {
      const Outcome serial = run(problem, data);
      data.backend = backend;
      Stepper stepper = make_stepper(data);
      Steps steps = serial.steps;
      std::vector<unsigned int> deliveries(data.n_steps);
      unsigned int previous = 0;
      stepper.output_step =
        [&](double /*t*/, const VectorType &u, const unsigned int step)
      {
        BOOST_TEST(std::exchange(previous, step) < step);
        steps[step - 1] = gather(u);
        ++deliveries[step - 1];
      };
      VectorType u = scatter(problem.u0);
      VectorType v = scatter(problem.v0);
      const ParaDiag::Report report =
        data.scheme.is_second_order() ? stepper.solve(u, v) : stepper.solve(u);

      // Factors as small as these are gathered.
      if (backend != Backend::automatic || is_available(Backend::suitesparse))
        BOOST_TEST(
          (report.backend ==
           (backend == Backend::automatic ? Backend::suitesparse : backend)));
      Ranks::sum(deliveries, ranks.time, deliveries);
      BOOST_TEST(deliveries == std::vector<unsigned int>(data.n_steps, 1),
                 boost::test_tools::per_element());
      BOOST_TEST(distance(steps, serial.steps) < 1e-6);
      BOOST_TEST(distance({gather(u), gather(v)}, {serial.u, serial.v}) < 1e-6);
      if (data.method != Method::automatic &&
          data.method != Method::diagonalization && backend != Backend::amg &&
          !problem.nonlinearity.phi)
        BOOST_TEST(report.n_iterations == serial.report.n_iterations);
    }

    void
    check_every_method(Data data,
                       const std::vector<Backend> &backends = {
                         Backend::automatic}) const
    {
      for (const Backend backend : backends)
        for (const Method method : methods_for(data.scheme))
          if (is_available(backend))
            BOOST_TEST_CONTEXT(data.scheme.name()
                               << ", " << to_string(method) << ", "
                               << to_string(backend) << ", " << data.n_steps
                               << " steps")
            {
              data.method = method;
              check(data, backend);
            }
    }

    MatrixType mass, stiffness, damping;
    mutable MatrixType jacobian;

  private:
    static constexpr bool has_blocks = dealii::IsBlockVector<VectorType>::value;

    const Problem &problem;
    const OnGrid &ranks;
    dealii::IndexSet owned;
    std::vector<dealii::IndexSet> blocks;
  };

  using TrilinosVector = dealii::TrilinosWrappers::MPI::Vector;
  using NativeVector = dealii::LinearAlgebra::distributed::Vector<double>;
  using OnTrilinos =
    Distributed<dealii::TrilinosWrappers::SparseMatrix, TrilinosVector>;
} // namespace Tests

#endif
