// deal.II's distributed meshes, matrices and vectors.

#include "ranks/on_grid.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/distributed/shared_tria.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/la_parallel_block_vector.h>
#include <deal.II/lac/petsc_sparse_matrix.h>
#include <deal.II/lac/petsc_vector.h>
#include <deal.II/lac/trilinos_block_sparse_matrix.h>
#include <deal.II/lac/trilinos_parallel_block_vector.h>
#include <deal.II/numerics/vector_tools_rhs.h>

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(adapters, OnGrid)

BOOST_AUTO_TEST_CASE(functions_on_a_distributed_mesh)
{
  using Shared = dealii::parallel::shared::Triangulation<2>;
  Shared triangulation(space, Shared::none, true, Shared::partition_zorder);
  dealii::GridGenerator::hyper_cube(triangulation, 0, 1, true);
  triangulation.refine_global(3);
  dealii::DoFHandler<2> dofs(triangulation);
  dofs.distribute_dofs(dealii::FE_Q<2>(1));
  const dealii::IndexSet &owned = dofs.locally_owned_dofs();
  dealii::TrilinosWrappers::SparseMatrix unit(owned, space, 1);
  for (const Index i : owned)
    unit.set(i, i, 1);
  unit.compress(dealii::VectorOperation::insert);

  struct Ripple : dealii::Function<2>
  {
    double
    value(const dealii::Point<2> &p, unsigned int /*component*/) const override
    {
      return is_spoilt ? std::nan("") : std::sin(4 * get_time() * p[0] + p[1]);
    }

    bool is_spoilt = false;
  } ripple;

  // With M = A = I, a step of the loop divides by 1 + dt.
  constexpr unsigned int n_steps = 12;
  Vector reference(dofs.n_dofs());
  for (unsigned int step = 1; step <= n_steps; ++step)
  {
    ripple.set_time(1. * step / n_steps);
    Vector f(dofs.n_dofs());
    dealii::VectorTools::create_right_hand_side(dofs, dealii::QGauss<2>(2),
                                                ripple, f);
    Ranks::sum(f, space, f);
    reference.sadd(n_steps / (n_steps + 1.), 1 / (n_steps + 1.), f);
  }
  BoundaryMap wall;
  dealii::VectorTools::interpolate_boundary_values(dofs, 1, ripple, wall);

  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      ParaDiag::TimeStepper<TrilinosVector> stepper(
        {make_data({}, n_steps, 0, method)}, time);
      stepper.reinit(unit, unit);
      stepper.add_source(dofs, dealii::QGauss<2>(2), ripple);
      stepper.add_boundary_values(dofs, 1, ripple);
      TrilinosVector u(owned, space);
      ripple.is_spoilt = is_last;
      check_contains(message_of([&] { stepper.solve(u); }), "NaN");
      ripple.is_spoilt = false;
      stepper.solve(u);
      double error = 0;
      for (const Index i : owned)
        error = std::max(
          error, std::abs(u[i] - (wall.count(i) > 0 ? wall[i] : reference[i])));
      BOOST_TEST(error < 1e-8);
    }
}

BOOST_AUTO_TEST_CASE(notes_on_boundaries_that_only_some_ranks_see)
{
  using Shared = dealii::parallel::shared::Triangulation<2>;
  Shared triangulation(space, Shared::none, true, Shared::partition_zorder);
  dealii::GridGenerator::hyper_cube(triangulation, 0, 1, true);
  triangulation.refine_global(3);
  dealii::DoFHandler<2> dofs(triangulation);
  dofs.distribute_dofs(dealii::FE_Q<2>(1));
  const dealii::IndexSet &owned = dofs.locally_owned_dofs();
  dealii::TrilinosWrappers::SparseMatrix unit(owned, space, 1);
  for (const Index i : owned)
    unit.set(i, i, 1);
  unit.compress(dealii::VectorOperation::insert);

  // The first rank has no face at the top, and the last none at the bottom.
  constexpr dealii::types::boundary_id bottom = 2;
  constexpr dealii::types::boundary_id top = 3;
  dealii::Functions::ConstantFunction<2> one(1.);
  ParaDiag::TimeStepper<TrilinosVector> stepper({make_data({}, 4)}, time);
  stepper.reinit(unit, unit);
  stepper.add_boundary_values(dofs, top, one);
  stepper.add_boundary_source(dofs, dealii::QGauss<1>(2), one, {bottom});
  TrilinosVector u(owned, space);
  BOOST_TEST(stepper.solve(u).notes.empty());

  std::set<dealii::types::boundary_id> ids{bottom};
  if (Ranks::this_mpi_process(space) == 0)
    ids.insert(7);
  stepper.add_boundary_source(dofs, dealii::QGauss<1>(2), one, ids);
  const std::vector<std::string> notes = stepper.solve(u).notes;
  BOOST_TEST(notes.size() == 1U);
  for (const std::string &note : notes)
    check_contains(note, "boundary id 7");
}

#ifdef DEAL_II_WITH_PETSC
BOOST_AUTO_TEST_CASE(empty_rows_of_a_petsc_matrix_are_not_searched)
{
  // Its end(row) walks over all empty rows that follow.
  struct Counted : dealii::PETScWrappers::SparseMatrix
  {
    using dealii::PETScWrappers::SparseMatrix::SparseMatrix;

    const_iterator
    end(const size_type row) const
    {
      ++n_searches;
      return dealii::PETScWrappers::SparseMatrix::end(row);
    }

    dealii::IndexSet
    locally_owned_range_indices() const
    {
      return dealii::complete_index_set(m());
    }

    mutable unsigned int n_searches = 0;
  } matrix(100, 100, 1);
  matrix.set(3, 4, 5.);
  matrix.set(60, 7, 8.);
  matrix.compress(dealii::VectorOperation::insert);
  const auto rows = ParaDiag::internal::read_matrix(matrix).rows;
  BOOST_TEST(matrix.n_searches <= 2U);
  BOOST_TEST(rows.n_rows() == 100U);
  BOOST_TEST((rows.starts[4] == 1 && rows.starts[60] == 1));
  BOOST_TEST((rows.columns == std::vector<std::int64_t>{4, 7}));
  BOOST_TEST((rows.values == std::vector{5., 8.}));
}

BOOST_AUTO_TEST_CASE(petsc_matrices_and_vectors)
{
  const auto problem = make_general_problem({2, 2, 1});
  for (const unsigned int n_empty : {0, 1})
    Distributed<dealii::PETScWrappers::MPI::SparseMatrix,
                dealii::PETScWrappers::MPI::Vector>(*problem, *this, n_empty)
      .check_every_method(make_data(Scheme::crank_nicolson(), 7));
  Distributed<dealii::PETScWrappers::MPI::SparseMatrix, NativeVector>(*problem,
                                                                      *this)
    .check(make_data({}, 7), Backend::automatic);
}
#endif

BOOST_AUTO_TEST_CASE(native_vectors_and_blocks)
{
  namespace Trilinos = dealii::TrilinosWrappers;
  const auto problem = make_general_problem({2, 2, 1});
  const Data data = make_data(Scheme::newmark(), 7);
  Distributed<Trilinos::SparseMatrix, NativeVector>(*problem, *this, 1)
    .check(data, Backend::automatic);
  Distributed<Trilinos::BlockSparseMatrix,
              dealii::LinearAlgebra::distributed::BlockVector<double>>(*problem,
                                                                       *this)
    .check(data, Backend::automatic);
  const Distributed<Trilinos::BlockSparseMatrix, Trilinos::MPI::BlockVector>
    blocks(*problem, *this);
  blocks.check_every_method(data);

  // Messages name the user's row, whatever the library calls it.
  Vector spoilt = problem->u0;
  spoilt[problem->size() / 3] = std::nan("");
  auto u = blocks.scatter(spoilt);
  check_contains(message_of([&] { blocks.make_stepper({}).solve(u); }),
                 "row " + std::to_string(problem->size() / 3) + '.');
}

BOOST_AUTO_TEST_SUITE_END()
