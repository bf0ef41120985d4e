// The integrals of laws against an FEValues loop, and their Jacobians.

#include "support/law_oracle.h"
#include "support/meshed.h"

#include "base/linalg/simd.h"

#include <deal.II/fe/fe_dgp_nonparametric.h>
#include <deal.II/fe/fe_dgq.h>
#include <deal.II/fe/fe_nothing.h>
#include <deal.II/fe/fe_simplex_p.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/mapping_cartesian.h>
#include <deal.II/fe/mapping_fe.h>
#include <deal.II/fe/mapping_q.h>
#include <deal.II/grid/grid_tools.h>

BOOST_AUTO_TEST_SUITE(law_integrals)

using namespace Tests;

namespace
{
  /// Gives some cells other materials, and refines the first if the mesh @p
  /// is_hanging.
  template <int dim, int spacedim>
  void
  vary(dealii::Triangulation<dim, spacedim> &mesh, const bool is_hanging)
  {
    if (is_hanging)
    {
      mesh.begin_active()->set_refine_flag();
      mesh.execute_coarsening_and_refinement();
    }
    for (const auto &cell : mesh.active_cell_iterators())
      cell->set_material_id(cell->active_cell_index() % 3);
  }

  /// With M = I and A = 0, an explicit step subtracts N from the state, and an
  /// implicit one needs its Jacobian.
  template <int n, int dim, int spacedim>
  void
  check_integrals(dealii::Triangulation<dim, spacedim> &mesh,
                  const dealii::hp::FECollection<dim, spacedim> &elements,
                  const dealii::Mapping<dim, spacedim> &one_mapping,
                  const dealii::Quadrature<dim> &one_quadrature,
                  const dealii::Quadrature<dim - 1> &one_face_quadrature)
  {
    BOOST_TEST_INFO_SCOPE(elements[0].get_name());
    const dealii::hp::MappingCollection<dim, spacedim> mapping(one_mapping);
    const dealii::hp::QCollection<dim> quadrature(one_quadrature);
    const dealii::hp::QCollection<dim - 1> face_quadrature(one_face_quadrature);
    dealii::DoFHandler<dim, spacedim> dofs(mesh);
    for (const auto &cell : dofs.active_cell_iterators())
      if (elements.size() > 1)
        cell->set_active_fe_index(cell->active_cell_index() % elements.size());
    dofs.distribute_dofs(elements);
    dealii::AffineConstraints<double> constraints;
    dealii::DoFTools::make_hanging_node_constraints(dofs, constraints);
    if (!constraints.is_constrained(0))
    {
      constraints.add_line(0);
      constraints.set_inhomogeneity(0, 0.3);
    }
    constraints.close();
    dealii::SparsityPattern diagonal(dofs.n_dofs(), 1);
    diagonal.compress();
    SparseMatrix unit(diagonal);
    unit = dealii::IdentityMatrix(dofs.n_dofs());

    const RandomLaws<n, spacedim> laws(dofs.n_dofs());
    Vector u0 = Random(7).vector(dofs.n_dofs(), 0.1);
    constraints.distribute(u0);
    const auto step = [&](const bool by_laws, const bool is_explicit)
    {
      Data data = make_data({}, 1);
      data.initial_time = 0.25;
      data.final_time = 0.75;
      data.matrices = Matrices::raw;
      data.explicit_nonlinear_term = is_explicit;
      data.tolerance = 1e-11;
      Stepper stepper(data);
      stepper.reinit(unit, SparseMatrix(diagonal), constraints);
      if (by_laws)
        laws.add_to(stepper, mapping, dofs, quadrature, face_quadrature);
      else
        stepper.nonlinear_term = [&](const double t, const Vector &u,
                                     Vector &term) {
          term =
            laws.assemble(mapping, dofs, quadrature, face_quadrature, t, u);
        };
      return run_from(stepper, u0);
    };
    const Steps expected = step(false, true).steps;
    for (const std::size_t n_lanes : {2, 4, 8})
    {
      ParaDiag::internal::lane_limit = n_lanes;
      BOOST_TEST(distance(step(true, true).steps, expected) < 1e-12);
    }

    // The state after an implicit step solves its equation, as FEValues has
    // that.
    const Vector u = step(true, false).u;
    Vector residual =
      laws.assemble(mapping, dofs, quadrature, face_quadrature, 0.75, u);
    const double size = residual.linfty_norm();
    residual.add(2, u, -2, u0);
    constraints.condense(residual);
    BOOST_TEST(residual.linfty_norm() < 1e-8 * size);
  }

  template <int n, int dim, int spacedim>
  void
  check_on_cubes(dealii::Triangulation<dim, spacedim> &mesh,
                 const dealii::FiniteElement<dim, spacedim> &element,
                 const unsigned int mapping_degree)
  {
    check_integrals<n>(mesh, dealii::hp::FECollection<dim, spacedim>(element),
                       dealii::MappingQ<dim, spacedim>(mapping_degree),
                       dealii::QGauss<dim>(element.degree + 1),
                       dealii::QGauss<dim - 1>(element.degree + 1));
  }
} // namespace

BOOST_AUTO_TEST_CASE(elements_on_curved_cells_with_hanging_nodes)
{
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::hyper_shell(mesh, {}, 0.5, 1, 7, true);
  mesh.refine_global(1);
  vary(mesh, true);
  for (const unsigned int degree : {1, 2, 3})
    check_on_cubes<1>(mesh, dealii::FE_Q<2>(degree), degree);
  check_on_cubes<1>(mesh, dealii::FE_DGQ<2>(1), 2);
  check_on_cubes<3>(
    mesh, dealii::FESystem<2>(dealii::FE_Q<2>(2), 2, dealii::FE_Q<2>(1), 1), 2);
}

BOOST_AUTO_TEST_CASE(many_cells_that_are_affine_or_distorted)
{
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::subdivided_hyper_rectangle(mesh, {31, 19}, {}, {3, 1},
                                                    true);
  vary(mesh, false);
  check_integrals<1>(mesh, dealii::hp::FECollection<2>(dealii::FE_Q<2>(1)),
                     dealii::MappingCartesian<2>(), dealii::QTrapezoid<2>(),
                     dealii::QGauss<1>(1));
  dealii::GridTools::distort_random(0.2, mesh, false);
  check_on_cubes<1>(mesh, dealii::FE_Q<2>(1), 1);
}

BOOST_AUTO_TEST_CASE(shape_functions_that_differ_from_cell_to_cell)
{
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::subdivided_hyper_cube(mesh, 9, 0, 1, true);
  vary(mesh, false);
  check_on_cubes<1>(mesh, dealii::FE_DGPNonparametric<2>(1), 1);
  check_integrals<1>(
    mesh,
    dealii::hp::FECollection<2>(dealii::FE_Q<2>(2), dealii::FE_Q<2>(1),
                                dealii::FE_Nothing<2>()),
    dealii::MappingQ<2>(1), dealii::QGauss<2>(3), dealii::QGauss<1>(3));
}

BOOST_AUTO_TEST_CASE(simplices)
{
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::subdivided_hyper_cube_with_simplices(mesh, 5);
  vary(mesh, false);
  mesh.begin_active()->face(0)->set_boundary_id(1);
  check_integrals<1>(mesh,
                     dealii::hp::FECollection<2>(dealii::FE_SimplexP<2>(2)),
                     dealii::MappingFE<2>(dealii::FE_SimplexP<2>(1)),
                     dealii::QGaussSimplex<2>(3), dealii::QGaussSimplex<1>(3));
}

BOOST_AUTO_TEST_CASE(lines_bodies_and_surfaces)
{
  dealii::Triangulation<1> line;
  dealii::GridGenerator::subdivided_hyper_cube(line, 11);
  check_on_cubes<1>(line, dealii::FE_Q<1>(3), 1);

  dealii::Triangulation<3> body;
  dealii::GridGenerator::hyper_shell(body, {}, 0.5, 1, 6, true);
  vary(body, true);
  check_on_cubes<1>(body, dealii::FE_Q<3>(1), 2);

  dealii::Triangulation<2, 3> surface;
  dealii::GridGenerator::subdivided_hyper_cube(surface, 4, 0, 1, true);
  dealii::GridTools::transform(
    [](const dealii::Point<3> &p)
    { return dealii::Point<3>(p[0], p[1], p[0] * p[1]); },
    surface);
  check_on_cubes<1>(surface, dealii::FE_Q<2, 3>(2), 1);
}

BOOST_AUTO_TEST_CASE(differences_give_the_jacobian_in_any_units)
{
  // A stiff linear system with a drift is solved at once only by its true
  // Jacobian.
  using Value = dealii::Tensor<1, 2>;
  using Gradient = dealii::Tensor<1, 2, Value>;
  Meshed<2> square(6);
  dealii::DoFHandler<2> dofs(square.mesh);
  dofs.distribute_dofs(dealii::FESystem<2>(dealii::FE_Q<2>(1), 2));
  dealii::SparsityPattern diagonal(dofs.n_dofs(), 1);
  diagonal.compress();
  for (const double unit : {1e-12, 1., 1e9})
  {
    Stepper stepper(make_data({}, 4));
    const SparseMatrix zero(diagonal);
    stepper.reinit(zero, zero);
    stepper.add_storage<2>(dofs, square.quadrature,
                           [](const Value &u, const auto & /*at*/)
                           { return u; });
    stepper.add_flux<2>(
      dofs, square.quadrature,
      [](const Value & /*u*/, const Gradient &g, const auto & /*at*/)
      { return 10. * dealii::Tensor<2, 2>(g); });
    stepper.add_reaction<2>(
      dofs, square.quadrature,
      [=](const Value &u, const Gradient &g, const auto & /*at*/) {
        return Value(
          {40 * (u[1] - unit) + 9 * g[0][1], 5 * g[0][0] - 70 * u[0]});
      });
    const ParaDiag::Report report =
      run_from(stepper, Random(3).vector(dofs.n_dofs(), unit)).report;
    BOOST_TEST(report.n_iterations <= 3U);
    BOOST_TEST(report.n_jacobians == 1U);
  }
}

BOOST_AUTO_TEST_SUITE_END()
