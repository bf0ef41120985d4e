// Whole runs with laws, against the same terms as callbacks, and their misuse.

#include "support/meshed.h"
#include "support/system.h"

#include <deal.II/fe/fe_raviart_thomas.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/lac/block_sparse_matrix.h>
#include <deal.II/lac/block_sparsity_pattern.h>
#include <deal.II/lac/block_vector.h>

BOOST_AUTO_TEST_SUITE(law_runs)

using namespace Tests;

namespace
{
  /// A square whose laws are taken at the nodes, so that a callback with lumped
  /// masses has the same integrals.
  struct NodalLaws : Meshed<2>
  {
    explicit NodalLaws(const unsigned int n_cells = 8)
      : Meshed<2>(n_cells)
      , h(1. / n_cells)
    {
    }

    Stepper
    stepper(const Data &data) const
    {
      Stepper result(data);
      result.reinit(mass, laplace);
      Vector load(u0.size());
      mass.vmult(load, u0);
      result.add_source(load,
                        [](const double t) { return 10 * std::sin(9 * t); });
      return result;
    }

    /// The weight of node @p i along one axis.
    double
    length(const std::size_t i, const unsigned int axis) const
    {
      return std::abs(points[i][axis] - 0.5) > 0.5 - h / 2 ? h / 2 : h;
    }

    const double h;
    const Vector u0 = interpolate(
      [](const dealii::Point<2> &p) {
        return std::exp(-4 * p.distance_square({0.2, 0.6}));
      });
    const dealii::QTrapezoid<2> nodes{};
  };

  const auto cubic = [](const double u, const auto &at)
  { return (1 + at.time) * u * u * u; };
} // namespace

BOOST_FIXTURE_TEST_CASE(every_method_and_scheme_takes_laws_beside_a_callback,
                        NodalLaws)
{
  const auto add_reaction =
    [&](const double t, const Vector &u, Vector &n, const double share)
  {
    for (std::size_t i = 0; i < u.size(); ++i)
      n[i] += share * length(i, 0) * length(i, 1) *
              cubic(u[i], ParaDiag::CellPoint<2>{points[i], t});
  };
  for (const Scheme &scheme :
       {Scheme::crank_nicolson(), Scheme::bdf(3), Scheme::dirk3(),
        Scheme::hht(-0.1), Scheme::caputo(0.6), Scheme::adaptive(1e-7)})
  {
    Stepper plain = stepper(make_data(scheme, 40, 0, Method::sequential));
    plain.nonlinear_term = [&](const double t, const Vector &u, Vector &n)
    { add_reaction(t, u, n, 2); };
    const Steps expected = run_from(plain, u0, scheme.is_second_order()).steps;
    for (const Method method :
         {Method::automatic, Method::projection, Method::interpolation})
    {
      Stepper with_law = stepper(make_data(scheme, 40, 0, method));
      with_law.add_reaction(dofs, nodes, cubic);
      with_law.nonlinear_term = [&](const double t, const Vector &u, Vector &n)
      { add_reaction(t, u, n, 1); };
      BOOST_TEST(
        distance(run_from(with_law, u0, scheme.is_second_order()).steps,
                 expected) < 1e-6,
        scheme.name() << ' ' << to_string(method));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_law_on_few_rows_is_solved_in_the_basis)
{
  // A wall that radiates, with a stiff contact at one node, which opens and
  // closes.
  const NodalLaws square(64);
  const auto outflow = [](const double u, const auto &at)
  {
    return (std::abs(at.point[1] - 0.5) < 1e-3 ? 1e4 * std::max(u - 0.5, 0.) :
                                                 0) +
           (1 + at.point[1]) * u * u * u * u;
  };
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::bdf(2), Scheme::radau_iia(2)})
  {
    const auto make_stepper = [&](const Method method)
    {
      Stepper stepper = square.stepper(make_data(scheme, 512, 0, method));
      stepper.boundary_values = [](const double t, BoundaryMap &g)
      { g[0] = 0.2 + t / 5; };
      return stepper;
    };
    Stepper plain = make_stepper(Method::sequential);
    SparseMatrix jacobian(square.pattern);
    const auto term = [&](const std::size_t i, const double u)
    {
      return square.points[i][0] == 0 ?
               square.length(i, 1) *
                 outflow(u, ParaDiag::CellPoint<2>{square.points[i]}) :
               0;
    };
    plain.nonlinear_term = [&](double /*t*/, const Vector &u, Vector &n)
    {
      for (std::size_t i = 0; i < u.size(); ++i)
        n[i] = term(i, u[i]);
    };
    plain.set_jacobian(jacobian,
                       [&](double /*t*/, const Vector &u)
                       {
                         for (std::size_t i = 0; i < u.size(); ++i)
                           jacobian.diag_element(i) =
                             (term(i, u[i] + 1e-7) - term(i, u[i])) / 1e-7;
                       });
    const Outcome expected = run_from(plain, square.u0);

    Stepper stepper = make_stepper(Method::projection);
    stepper.add_boundary_reaction(square.dofs, dealii::QTrapezoid<1>(), outflow,
                                  {0});
    const Outcome outcome = run_from(stepper, square.u0);
    BOOST_TEST_INFO_SCOPE(scheme.name() << '\n'
                                        << outcome.report << expected.report);
    BOOST_TEST(distance(outcome.steps, expected.steps) < 1e-6);
    BOOST_TEST(outcome.report.n_windows == 1U);
    BOOST_TEST(outcome.report.n_solves < expected.report.n_solves);
  }
}

BOOST_FIXTURE_TEST_CASE(material_ids_select_cells, NodalLaws)
{
  for (const auto &cell : mesh.active_cell_iterators())
    cell->set_material_id(cell->active_cell_index() % 3);
  Stepper everywhere = stepper(make_data({}, 5));
  everywhere.add_reaction(dofs, quadrature,
                          [](const double u, const auto &at)
                          { return at.material_id == 1 ? cubic(u, at) : 0; });
  Stepper selected = stepper(make_data({}, 5));
  selected.add_reaction(dofs, quadrature, cubic, {1, 9});
  const Outcome outcome = run_from(selected, u0);
  BOOST_TEST(distance(outcome.steps, run_from(everywhere, u0).steps) < 1e-9);
  BOOST_TEST(outcome.report.notes.size() == 1U);
  BOOST_TEST(has_note(outcome.report, "material id 9"));
}

BOOST_AUTO_TEST_CASE(threads_give_the_same_bits_each_time)
{
  const NodalLaws square(48);
  const auto solve = [&]
  {
    Stepper stepper = square.stepper(make_data({}, 32, 0, Method::projection));
    stepper.add_flux(square.dofs, square.quadrature,
                     [](const double u, const auto &grad_u, const auto & /*at*/)
                     { return u * u * grad_u; });
    return run_from(stepper, square.u0).steps;
  };
  BOOST_TEST(distance(solve(), solve()) == 0);
}

BOOST_FIXTURE_TEST_CASE(block_vectors_and_operators_take_laws, NodalLaws)
{
  const Data data = make_data({}, 20);
  Stepper plain(data);
  plain.reinit(mass, zero);
  plain.add_reaction(dofs, quadrature, cubic);
  const Vector expected = run_from(plain, u0).u;

  const std::vector<Index> sizes{30, u0.size() - 30};
  dealii::BlockDynamicSparsityPattern couplings(sizes, sizes);
  dealii::DoFTools::make_sparsity_pattern(dofs, couplings);
  dealii::BlockSparsityPattern blocks;
  blocks.copy_from(couplings);
  dealii::BlockSparseMatrix<double> block_mass(blocks);
  for (const auto &entry : mass)
    block_mass.set(entry.row(), entry.column(), entry.value());
  ParaDiag::TimeStepper<dealii::BlockVector<double>> by_blocks({data});
  by_blocks.reinit(block_mass, dealii::BlockSparseMatrix<double>(blocks));
  by_blocks.add_reaction(dofs, quadrature, cubic);
  dealii::BlockVector<double> u(sizes);
  by_blocks.solve(u = u0);
  BOOST_TEST(distance({Vector(u.begin(), u.end())}, {expected}) < 1e-12);

  ParaDiag::Operators<Vector> operators;
  operators.mass = [&](Vector &y, const Vector &x) { mass.vmult(y, x); };
  operators.stiffness = [](Vector &y, const Vector & /*x*/) { y = 0; };
  plain.reinit(operators, u0);
  BOOST_TEST(distance({run_from(plain, u0).u}, {expected}) < 1e-6);
}

BOOST_FIXTURE_TEST_CASE(a_nan_marks_a_poor_iterate, NodalLaws)
{
  // Newton's first update from 1 leaves the domain of the root.
  Stepper stepper(make_data({}, 1));
  stepper.reinit(mass, laplace);
  stepper.add_reaction(dofs, quadrature,
                       [](const double u, const auto & /*at*/)
                       { return 50 * std::sqrt(u); });
  Vector u(u0.size());
  stepper.solve(u = 1);
  BOOST_TEST(std::abs(u[5] - std::pow(std::sqrt(626.) - 25, 2)) < 1e-6);
  check_contains(message_of<std::exception>([&] { stepper.solve(u = -1); }),
                 "NaN");
  BOOST_TEST(u[5] == -1);
}

BOOST_AUTO_TEST_CASE(an_exception_reaches_the_caller_from_any_thread)
{
  const NodalLaws square(48);
  for (const Method method : {Method::sequential, Method::projection})
  {
    Stepper stepper = square.stepper(make_data({}, 32, 0, method));
    stepper.add_reaction(square.dofs, square.quadrature,
                         [](const double u, const auto &at)
                         {
                           if (at.time > 0.7 && at.point[1] > 0.9)
                             throw std::domain_error("beyond the table");
                           return u;
                         });
    Vector u = square.u0;
    check_contains(message_of<std::domain_error>([&] { stepper.solve(u); }),
                   "beyond the table");
    BOOST_TEST(u == square.u0);
    stepper.clear_laws();
    BOOST_TEST(stepper.solve(u).n_evaluations == 0U);
  }
}

BOOST_FIXTURE_TEST_CASE(misuse_is_named, NodalLaws)
{
  const auto add_on = [&](const dealii::FiniteElement<2> &element)
  {
    dealii::DoFHandler<2> other(mesh);
    other.distribute_dofs(element);
    Stepper victim = stepper(make_data({}, 4));
    return message_of(
      [&]
      {
        victim.add_reaction<2>(
          other, quadrature,
          [](const dealii::Tensor<1, 2> &u, const auto & /*at*/) { return u; });
        run_from(victim, u0);
      });
  };
  check_contains(add_on(dealii::FE_Q<2>(1)),
                 "2 components and the finite element 1");
  check_contains(add_on(dealii::FE_RaviartThomas<2>(0)),
                 "FE_RaviartThomas<2>(0)");
  check_contains(add_on(dealii::FESystem<2>(dealii::FE_Q<2>(1), 2)),
                 "The DoFHandler of a law has 162");

  Data data = make_data({}, 4);
  Stepper noted = stepper(data);
  noted.add_boundary_reaction(dofs, face_quadrature, cubic, {1, 7});
  BOOST_TEST(has_note(run_from(noted, u0).report,
                      "add_boundary_reaction() was given the boundary id 7"));
  Vector u = u0;
  check_contains(message_of([&] { noted.gradient(u, {}); }), "law");

  check_contains(
    message_of([&]
               { noted.add_reaction(dofs, dealii::Quadrature<2>(), cubic); }),
    "has no points");

  data.memory_limit = 20'000;
  Stepper cramped = stepper(data);
  cramped.add_reaction(dofs, dealii::QGauss<2>(6), cubic);
  check_contains(message_of([&] { cramped.solve(u); }),
                 "The tables of the laws take");

  mesh.begin_active()->set_material_id(4);
  check_contains(message_of([&] { noted.solve(u); }), "clear_laws()");
  mesh.begin_active()->set_material_id(0);
  mesh.refine_global();
  check_contains(message_of([&] { noted.solve(u); }), "clear_laws()");
}

BOOST_AUTO_TEST_SUITE_END()
