// Started by mpirun, with the grid as arguments: -- <time ranks>

#define BOOST_TEST_MODULE ranks
#include "support/stepper.h"

#include "linalg/transposes.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/distributed/shared_tria.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/block_sparsity_pattern.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/la_parallel_block_vector.h>
#include <deal.II/lac/la_parallel_vector.h>
#include <deal.II/lac/petsc_sparse_matrix.h>
#include <deal.II/lac/petsc_vector.h>
#include <deal.II/lac/trilinos_block_sparse_matrix.h>
#include <deal.II/lac/trilinos_parallel_block_vector.h>
#include <deal.II/lac/trilinos_sparse_matrix.h>
#include <deal.II/lac/trilinos_vector.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <paradiag/matrix_equation.h>
#include <paradiag/parareal.h>

#include <Teuchos_ParameterList.hpp>
#include <set>

#ifdef __GLIBC__
#include <malloc.h>
#endif

using namespace Tests;
namespace Ranks = dealii::Utilities::MPI;

namespace
{
  struct Session
  {
    boost::unit_test::master_test_suite_t &suite =
      boost::unit_test::framework::master_test_suite();
    const Ranks::MPI_InitFinalize mpi{suite.argc, suite.argv, 1};
  };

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
        else if constexpr (std::is_same_v<
                             MatrixType,
                             dealii::TrilinosWrappers::SparseMatrix>)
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

      Ranks::sum(deliveries, ranks.time, deliveries);
      BOOST_TEST(deliveries == std::vector<unsigned int>(data.n_steps, 1),
                 boost::test_tools::per_element());
      BOOST_TEST(distance(steps, serial.steps) < 1e-6);
      BOOST_TEST(distance({gather(u), gather(v)}, {serial.u, serial.v}) < 1e-6);
      if (data.method != Method::automatic && backend != Backend::amg &&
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
} // namespace

BOOST_TEST_GLOBAL_FIXTURE(Session);

BOOST_FIXTURE_TEST_SUITE(ranks, OnGrid)

BOOST_AUTO_TEST_CASE(every_method_scheme_and_backend_matches_the_serial_run)
{
  const auto problem = make_general_problem({2, 3, 1});
  const OnTrilinos distributed(*problem, *this);
  for (const Scheme &scheme :
       {Scheme::bdf(3), Scheme::radau_iia(2), Scheme::newmark(0.25, 0.5)})
    distributed.check_every_method(make_data(scheme, 20, 11),
                                   {Backend::amesos2, Backend::mumps});
  distributed.check_every_method(make_data(Scheme::caputo(0.5), 25, 11));
}

BOOST_AUTO_TEST_CASE(unsymmetric_and_periodic)
{
  Mesh mesh;
  mesh.wind = 10;
  mesh.periodic_in_x = true;
  const auto problem = make_general_problem(mesh);
  OnTrilinos(*problem, *this)
    .check_every_method(
      make_data(Scheme::crank_nicolson(), 13),
      {Backend::amesos2, Backend::mumps, Backend::suitesparse});
}

BOOST_AUTO_TEST_CASE(damping_velocities_and_probes_match_the_loop)
{
  const auto problem = make_general_problem({2, 2, 1});
  problem->boundary_function = nullptr;
  add_damping(*problem, 10);
  Data data = make_data(Scheme::newmark(), 21, 11);
  Steps velocities;
  const Steps states = plain_loop(*problem, data, &velocities);
  Vector expected(data.n_steps);
  std::transform(states.begin(), states.end(), expected.begin(),
                 [&](const Vector &u) { return u * problem->v0; });
  for (const unsigned int n_empty : {0, 1})
    for (const Method method : all_methods)
      BOOST_TEST_CONTEXT(to_string(method))
      {
        const OnTrilinos distributed(*problem, *this, n_empty);
        data.method = method;
        data.concurrent_callbacks = true;
        auto stepper = distributed.make_stepper(data);
        std::vector<double> seen;
        stepper.add_probe(distributed.scatter(problem->v0),
                          [&](double /*t*/, const double value)
                          { seen.push_back(value); });
        unsigned int n_delivered = 0;
        stepper.output_motion = [&](double /*t*/, const TrilinosVector &u,
                                    const TrilinosVector &v,
                                    const unsigned int step)
        {
          ++n_delivered;
          BOOST_TEST(distance({distributed.gather(u), distributed.gather(v)},
                              {states[step - 1], velocities[step - 1]}) < 1e-6);
        };
        TrilinosVector u = distributed.scatter(problem->u0);
        TrilinosVector v = distributed.scatter(problem->v0);
        stepper.solve(u, v);
        BOOST_TEST(Ranks::sum(n_delivered, time) == data.n_steps);
        BOOST_TEST(distance({Vector(seen.begin(), seen.end())}, {expected}) <
                   1e-6);

        stepper.add_probe(u,
                          [&](const double t, double /*value*/)
                          {
                            if (is_last && t > 0.8)
                              throw std::domain_error("out of fuel");
                          });
        stepper.output_motion = nullptr;
        check_contains(message_of<std::exception>([&] { stepper.solve(u, v); }),
                       "out of fuel");
      }
}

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
  TrilinosVector reference(owned, space);
  for (unsigned int step = 1; step <= n_steps; ++step)
  {
    ripple.set_time(1. * step / n_steps);
    TrilinosVector f(owned, space);
    dealii::VectorTools::create_right_hand_side(dofs, dealii::QGauss<2>(2),
                                                ripple, f);
    f.compress(dealii::VectorOperation::add);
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

BOOST_AUTO_TEST_CASE(automatic_projects_on_a_grid)
{
  const auto problem = make_general_problem({2, 2});
  OnTrilinos(*problem, *this)
    .check(make_data(Scheme::crank_nicolson(), 301), Backend::automatic);
}

BOOST_AUTO_TEST_CASE(more_ranks_than_frequencies_and_a_rank_without_rows)
{
  const auto problem = make_general_problem({2, 2, 1});
  const OnTrilinos distributed(*problem, *this, 1);
  for (const unsigned int n_steps : {1, 5})
    distributed.check_every_method(make_data(Scheme::crank_nicolson(), n_steps),
                                   {Backend::amesos2, Backend::mumps});

  const auto one_free_unknown = make_general_problem({2, 1});
  OnTrilinos(*one_free_unknown, *this)
    .check_every_method(make_data(Scheme::backward_euler(), 4));
}

BOOST_AUTO_TEST_CASE(factors_that_were_never_used_leave_no_trace)
{
  using Complex = std::complex<double>;
  const auto problem = make_problem({2, 3});
  const auto pencil = OnTrilinos(*problem, *this).make_pencil(Backend::amesos2);
  pencil->factorize(1., 1.);
  pencil->factorize(Complex(1, 1), Complex(1));

  // A annihilates constants, so (a M + A) x = M 1 has the solution 1 / a.
  const std::size_t n = pencil->local_size();
  const std::vector<double> one(n, 1);
  std::vector<double> load(n);
  pencil->apply_mass({one.data(), n, 1, n}, {load.data(), n, 1, n});
  std::vector<Complex> x(load.begin(), load.end());
  const Complex a(2, -3);
  pencil->factorize(a, Complex(1))->solve({x.data(), n, 1, n});
  for (const Complex entry : x)
    BOOST_TEST(std::abs(entry * a - 1.) < 1e-10);
}

#if defined(AMESOS2_DISTRIBUTES) && defined(__GLIBC__)
BOOST_AUTO_TEST_CASE(amesos2_distributes_its_factors)
{
  const auto problem = make_problem({3, 4});
  const OnTrilinos distributed(*problem, *this);
  if (Ranks::n_mpi_processes(space) == 1)
    return;
  const auto held = []
  { return static_cast<double>(mallinfo2().uordblks + mallinfo2().hblkhd); };
  const auto pencil = distributed.make_pencil(Backend::amesos2);
  const double before = held();
  const auto factors = pencil->factorize(1., 1.);
  const double bytes = held() - before;
  BOOST_TEST(Ranks::min(bytes, space) > 0.25 * Ranks::max(bytes, space));
}
#endif

#ifdef DEAL_II_WITH_PETSC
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

BOOST_AUTO_TEST_CASE(nonlinear_terms_and_varying_matrices)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_allen_cahn(*problem, 10);
  const OnTrilinos distributed(*problem, *this);
  distributed.check_every_method(make_data(Scheme::crank_nicolson(), 9));
  for (const Scheme &scheme :
       {Scheme::newmark(), Scheme::bdf(2), Scheme::dirk3()})
    OnTrilinos(*problem, *this, 1)
      .check(make_data(scheme, 21, 0, Method::projection), Backend::automatic);

  set_nonlinearity(
    *problem, problem->stiffness,
    [](const double t, const double u) { return t * u; },
    [](const double t, double /*u*/) { return t; });
  const Data data =
    make_data(Scheme::crank_nicolson(), 21, 0, Method::projection);
  auto stepper = distributed.make_stepper(data);
  stepper.nonlinear_term =
    [&](const double t, const TrilinosVector & /*u*/, TrilinosVector & /*n*/)
  {
    if (is_last && t > 0.8)
      throw std::domain_error("out of fuel");
  };
  TrilinosVector u = distributed.scatter(problem->u0);
  check_contains(message_of<std::exception>([&] { stepper.solve(u); }),
                 "out of fuel");
  stepper.nonlinear_term = nullptr;
  stepper.clear_jacobian();
  stepper.add_stiffness(distributed.stiffness,
                        [](const double t) { return t; });
  stepper.solve(u);
  BOOST_TEST(distance({distributed.gather(u)},
                      {plain_loop(*problem, data).back()}) < 1e-6);
}

BOOST_AUTO_TEST_CASE(parareal_shares_its_slices)
{
  const auto problem = make_general_problem({2, 2});
  const OnTrilinos distributed(*problem, *this);
  constexpr unsigned int n_slices = 7;
  for (const Method method : {Method::projection, Method::interpolation})
  {
    ParaDiag::Parareal<TrilinosVector> solver(
      {make_data(Scheme::dirk3(), n_slices, 0, method)}, time);
    solver.reinit(distributed.mass, distributed.stiffness);
    std::set<double> starts;
    solver.fine_propagator =
      [&](const double t0, const double t1, TrilinosVector &u)
    {
      starts.insert(t0);
      Data data = make_data({}, 4);
      data.initial_time = t0;
      data.final_time = t1;
      const Vector initial = std::exchange(problem->u0, distributed.gather(u));
      u = distributed.scatter(plain_loop(*problem, data).back());
      problem->u0 = initial;
    };
    TrilinosVector u = distributed.scatter(problem->u0);
    solver.solve(u);
    BOOST_TEST(
      distance({distributed.gather(u)},
               {plain_loop(*problem, make_data({}, 4 * n_slices)).back()}) <
      1e-6);
    BOOST_TEST(Ranks::sum(starts.size(), time) == n_slices);
  }
}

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

bool
has_multigrid(boost::unit_test::test_unit_id /*test*/)
{
  return is_available(Backend::amg);
}

BOOST_AUTO_TEST_CASE(multigrid_with_every_method,
                     *boost::unit_test::precondition(has_multigrid))
{
  Mesh mesh{2, 4, 1};
  const auto problem = make_general_problem(mesh);
  OnTrilinos(*problem, *this)
    .check_every_method(make_data(Scheme::crank_nicolson(), 4), {Backend::amg});
  OnTrilinos(*problem, *this, 1)
    .check(make_data(Scheme::bdf(2), 300), Backend::amg);
  add_damping(*problem, 0);
  OnTrilinos(*problem, *this)
    .check(make_data(Scheme::newmark(), 8), Backend::amg);

  mesh.wind = 30;
  const auto windy = make_general_problem(mesh);
  for (const Method method : {Method::projection, Method::sequential})
    OnTrilinos(*windy, *this).check(make_data({}, 20, 0, method), Backend::amg);
}

BOOST_AUTO_TEST_CASE(multigrid_takes_modes_and_parameters,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_general_problem({2, 4, 0, 1, 2});
  const OnTrilinos distributed(*problem, *this);
  // The two components of a node are neighbours.
  Steps motions(3, Vector(problem->size()));
  for (Index i = 0; i < problem->size(); ++i)
  {
    motions[i % 2][i] = 1;
    motions[2][i] = i % 2 == 0 ? -problem->points[i][1] : problem->points[i][0];
  }
  Data data = make_data({}, 4);
  data.backend = Backend::amg;
  const auto parameters = std::make_shared<Teuchos::ParameterList>();
  parameters->set("smoother: type", "RELAXATION");
  data.amg_parameters = parameters;
  const auto solve = [&]
  {
    auto stepper = distributed.make_stepper(data);
    stepper.set_near_null_space({distributed.scatter(motions[0]),
                                 distributed.scatter(motions[1]),
                                 distributed.scatter(motions[2])});
    TrilinosVector u = distributed.scatter(problem->u0);
    stepper.solve(u);
    return distributed.gather(u);
  };
  BOOST_TEST(distance({solve()}, {plain_loop(*problem, data).back()}) < 1e-6);
  parameters->set("no such parameter", 1);
  check_contains(message_of(solve), "no such parameter");
}

BOOST_AUTO_TEST_CASE(automatic_takes_multigrid_where_factors_do_not_fit,
                     *boost::unit_test::precondition(has_multigrid))
{
  const auto problem = make_general_problem({3, 4});
  problem->boundary_function = nullptr;
  const OnTrilinos distributed(*problem, *this);
  Data data = make_data({}, 2);
  const Vector reference = plain_loop(*problem, data).back();
  const double bytes =
    Ranks::max(static_cast<double>(distributed.make_pencil(Backend::automatic)
                                     ->properties()
                                     .factorization_bytes),
               MPI_COMM_WORLD);
  for (const double share : {1.5, 20.})
  {
    data.memory_limit = static_cast<std::size_t>(share * bytes);
    TrilinosVector u = distributed.scatter(problem->u0);
    const ParaDiag::Report report = distributed.make_stepper(data).solve(u);
    BOOST_TEST(distance({distributed.gather(u)}, {reference}) < 1e-6);
    BOOST_TEST(report.notes.size() == (share < 2 ? 1 : 0));
    for (const std::string &note : report.notes)
      check_contains(note, "Backend::amg");
  }
}

BOOST_AUTO_TEST_CASE(time_ranks_share_the_forcing_of_serial_matrices)
{
  const auto problem = make_general_problem({});
  for (const Method method : all_methods)
  {
    const Data data = make_data(Scheme::backward_euler(), 48, 0, method);
    Stepper stepper(data, time);
    stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
    connect(stepper, *problem);
    std::set<double> times;
    stepper.right_hand_side = [&](const double t, Vector &f)
    {
      times.insert(t);
      problem->right_hand_side(t, f);
    };
    BOOST_TEST(distance({run(stepper, *problem).u},
                        {plain_loop(*problem, data).back()}) < 1e-6);
    BOOST_TEST(times.size() == 48 / Ranks::n_mpi_processes(time));
  }
}

BOOST_AUTO_TEST_CASE(
  a_pencil_of_matrices_has_complex_factors_whatever_the_memory_limit)
{
  const auto problem = make_problem({});
  ParaDiag::SolverSettings settings;
  settings.memory_limit = 1;
  BOOST_TEST(!ParaDiag::make_pencil(problem->mass, problem->stiffness, settings)
                ->properties()
                .iterative);
}

BOOST_AUTO_TEST_CASE(time_ranks_share_clusters_and_transpose_in_rounds)
{
  const auto problem = make_general_problem({3, 4});
  const Data data =
    make_data(Scheme::backward_euler(), 47, 0, Method::interpolation);
  Stepper stepper(data, time);
  stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
  connect(stepper, *problem);
  const Outcome outcome = run(stepper, *problem);
  Data plain = data;
  plain.method = Method::sequential;
  BOOST_TEST(distance({outcome.u}, {run(*problem, plain).u}) < 1e-6);
  BOOST_TEST((outcome.report.n_factorizations < 40 ||
              !is_available(Backend::suitesparse)));
}

BOOST_AUTO_TEST_CASE(an_error_on_one_rank_reaches_all)
{
  const auto problem = make_general_problem({2, 2});
  const OnTrilinos distributed(*problem, *this);
  const auto fail = [&](const double t)
  {
    if (is_last && t > 0.8 && t < 1)
      throw std::domain_error("out of fuel");
  };
  for (const Method method : all_methods)
  {
    const Data data = make_data(Scheme::backward_euler(), 12, 0, method);
    TrilinosVector u = distributed.scatter(problem->u0);
    auto stepper = distributed.make_stepper(data);
    const auto message = [&]
    { return message_of<std::exception>([&] { stepper.solve(u); }); };

    stepper.output_step = [&](const double t, const TrilinosVector & /*u*/,
                              unsigned int /*step*/) { fail(t); };
    check_contains(message(), "out of fuel");
    stepper.output_step = nullptr;

    const auto sound_load =
      std::exchange(stepper.right_hand_side,
                    [&](const double t, TrilinosVector & /*f*/) { fail(t); });
    check_contains(message(), "out of fuel");
    stepper.right_hand_side = [&](const double t, TrilinosVector &f)
    {
      if (is_last && t > 0.8)
        *f.begin() = std::nan("");
    };
    check_contains(message_of([&] { stepper.solve(u); }), "NaN");
    stepper.right_hand_side = sound_load;

    const auto sound_boundary = stepper.boundary_values;
    stepper.boundary_values = [&](const double t, BoundaryMap &g)
    {
      fail(t);
      sound_boundary(t, g);
    };
    check_contains(message(), "out of fuel");
    stepper.boundary_values = sound_boundary;

    for (const unsigned int n_steps : {0, 13})
    {
      stepper.set_interval(0, 1, is_last ? n_steps : 12);
      check_contains(message_of([&] { stepper.solve(u); }),
                     n_steps == 0 ? "n_steps" : "differ between ranks");
    }
    stepper.set_interval(0, 1, 12);
    BOOST_TEST(distance({distributed.gather(u)}, {problem->u0}) == 0);
    stepper.solve(u);
    BOOST_TEST(distance({distributed.gather(u)},
                        {plain_loop(*problem, data).back()}) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_factorization_that_fails_at_one_frequency)
{
  // With alpha = 1, the first time rank alone meets the singular A.
  const auto problem = make_general_problem({2, 2});
  problem->boundary_function = nullptr;
  const OnTrilinos distributed(*problem, *this);
  for (const Backend backend : {Backend::amesos2, Backend::mumps})
    if (is_available(backend))
    {
      Data data = make_data(Scheme::backward_euler(), 12, 0, Method::gmres);
      data.alpha = 1;
      data.backend = backend;
      TrilinosVector u = distributed.scatter(problem->u0);
      check_contains(
        message_of([&] { distributed.make_stepper(data).solve(u); }),
        "singular");
    }
}

BOOST_AUTO_TEST_CASE(grids_and_data_that_do_not_fit)
{
  check_contains(message_of([] { ParaDiag::ProcessGrid(MPI_COMM_WORLD, 7); }),
                 "divisor");

  const auto problem = make_general_problem({2, 2});
  Stepper stepper({}, MPI_COMM_WORLD);
  stepper.reinit(problem->mass, problem->stiffness);
  problem->u0 *= is_last ? 2 : 1;
  check_contains(message_of([&] { run(stepper, *problem); }),
                 "initial vectors");
  problem->mass *= is_last ? 2 : 1;
  check_contains(
    message_of([&] { stepper.reinit(problem->mass, problem->stiffness); }),
    "matrices");
}

// Needs 9 GB, so it runs only when asked for by name.
BOOST_AUTO_TEST_CASE(messages_of_more_than_two_to_the_31_bytes,
                     *boost::unit_test::disabled())
{
  using namespace ParaDiag::internal;
  const Grid ranks{Communicator(MPI_COMM_WORLD), {}};
  constexpr std::size_t n_rows = (std::size_t{1} << 29U) + 64;
  Matrix x(n_rows, ranks.mine(1).count);
  if (x.n_columns() > 0)
    x(n_rows / 2 - 1, 0) = x(n_rows - 1, 0) = 42;
  x = to_rows(ranks, std::move(x), 1, 1);
  BOOST_TEST(x.n_rows() * sizeof(double) > std::size_t{1} << 31U);
  BOOST_TEST(x(x.n_rows() - 1, 0) == 42);
}

BOOST_AUTO_TEST_SUITE_END()
