// Laws and storage on a distributed mesh.

#include "ranks/on_grid.h"
#include "support/law_oracle.h"
#include "support/meshed.h"

#include <deal.II/distributed/shared_tria.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/mapping_q.h>

using namespace Tests;

namespace
{
  /// A ring with hanging nodes that the space ranks share, with M = I and A =
  /// 0.
  struct SharedRing : OnGrid
  {
    using Shared = dealii::parallel::shared::Triangulation<2>;

    void
    set_up(const dealii::FiniteElement<2> &element,
           const unsigned int refinements)
    {
      dealii::GridGenerator::hyper_shell(mesh, {}, 0.5, 1, 7, true);
      mesh.refine_global(refinements);
      for (const auto &cell : mesh.active_cell_iterators())
        if (cell->center()[0] > 0.8)
          cell->set_refine_flag();
      mesh.execute_coarsening_and_refinement();
      dofs.distribute_dofs(element);
      dealii::DoFTools::make_hanging_node_constraints(dofs, constraints);
      constraints.close();
      for (auto *const matrix : {&unit, &zero})
      {
        dealii::DynamicSparsityPattern diagonal(dofs.n_dofs());
        for (const Index i : dofs.locally_owned_dofs())
          diagonal.add(i, i);
        matrix->reinit(dofs.locally_owned_dofs(), diagonal, space);
      }
      for (const Index i : dofs.locally_owned_dofs())
        unit.set(i, i, 1);
      unit.compress(dealii::VectorOperation::insert);
      u0 = Random(5).vector(dofs.n_dofs(), 0.1);
      constraints.distribute(u0);
    }

    ParaDiag::TimeStepper<TrilinosVector>
    make_stepper(Data data) const
    {
      data.matrices = Matrices::raw;
      ParaDiag::TimeStepper<TrilinosVector> stepper({data}, time);
      stepper.reinit(unit, zero, constraints);
      return stepper;
    }

    Vector
    solve(ParaDiag::TimeStepper<TrilinosVector> &stepper) const
    {
      TrilinosVector u(dofs.locally_owned_dofs(), space);
      write_own(u0, u);
      stepper.solve(u);
      return Vector(u);
    }

    void
    write_own(const Vector &whole, TrilinosVector &part) const
    {
      for (const Index i : dofs.locally_owned_dofs())
        part[i] = whole[i];
      part.compress(dealii::VectorOperation::insert);
    }

    Shared mesh{space, Shared::none, false, Shared::partition_zorder};
    dealii::DoFHandler<2> dofs{mesh};
    dealii::AffineConstraints<double> constraints;
    dealii::TrilinosWrappers::SparseMatrix unit, zero;
    Vector u0;
  };
} // namespace

BOOST_FIXTURE_TEST_SUITE(laws, SharedRing)

BOOST_AUTO_TEST_CASE(integrals_are_those_of_fe_values)
{
  set_up(dealii::FESystem<2>(dealii::FE_Q<2>(2), 1, dealii::FE_Q<2>(1), 1), 1);
  const dealii::hp::MappingCollection<2> mapping(dealii::MappingQ<2>(2));
  const dealii::hp::QCollection<2> quadrature(dealii::QGauss<2>(3));
  const dealii::hp::QCollection<1> face_quadrature(dealii::QGauss<1>(3));
  const RandomLaws<2, 2> laws(11);
  const auto assemble =
    [&](const double t, const TrilinosVector &u, TrilinosVector &n)
  {
    Vector sum =
      laws.assemble(mapping, dofs, quadrature, face_quadrature, t, Vector(u));
    Ranks::sum(sum, space, sum);
    write_own(sum, n);
  };
  for (const bool is_explicit : {true, false})
  {
    Data data = make_data({}, is_explicit ? 1 : 8, 0, Method::projection);
    data.final_time = 0.1;
    data.explicit_nonlinear_term = is_explicit;
    auto by_laws = make_stepper(data);
    laws.add_to(by_laws, mapping, dofs, quadrature, face_quadrature);
    data.method = Method::sequential;
    auto by_loop = make_stepper(data);
    by_loop.nonlinear_term = assemble;
    BOOST_TEST(distance({solve(by_laws)}, {solve(by_loop)}) <
               (is_explicit ? 1e-13 : 1e-6));
  }
}

BOOST_AUTO_TEST_CASE(windows_agree_with_steps_and_failures_reach_all_ranks)
{
  set_up(dealii::FE_Q<2>(1), 4);
  bool fails = false;
  for (const bool has_storage : {false, true})
  {
    const auto last_state = [&](const Method method)
    {
      auto stepper = make_stepper(make_data(Scheme::bdf(2), 32, 0, method));
      // One point on each of few faces, some of which a rank may not have at
      // all.
      stepper.add_boundary_reaction(
        dofs, dealii::QGauss<1>(1),
        [&](const double u, const auto &at)
        {
          if (fails && at.time > 0.5 && at.point[1] > 0.49)
            throw std::domain_error("beyond the table");
          return 100 * (std::exp(u) - at.time);
        },
        {0});
      if (has_storage)
        stepper.add_storage(dofs, dealii::QGauss<2>(2),
                            [](const double u, const auto & /*at*/)
                            { return 1e3 * std::sinh(u); });
      return solve(stepper);
    };
    BOOST_TEST(distance({last_state(Method::projection)},
                        {last_state(Method::sequential)}) < 1e-6);
    fails = true;
    check_contains(
      message_of<std::exception>([&] { last_state(Method::projection); }),
      "beyond the table");
    fails = false;
  }
}

BOOST_AUTO_TEST_SUITE_END()
