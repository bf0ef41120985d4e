#pragma once

#include "support/stepper.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/numerics/matrix_tools.h>

namespace Tests
{
  /// Q1 elements on the unit cube, whose sides have their own boundary ids.
  template <int dim>
  struct Meshed
  {
    explicit Meshed(const unsigned int n_cells)
    {
      dealii::GridGenerator::subdivided_hyper_cube(mesh, n_cells, 0, 1, true);
      dofs.distribute_dofs(dealii::FE_Q<dim>(1));
      dealii::DynamicSparsityPattern couplings(dofs.n_dofs());
      dealii::DoFTools::make_sparsity_pattern(dofs, couplings);
      pattern.copy_from(couplings);
      for (SparseMatrix *const matrix : {&mass, &laplace, &zero})
        matrix->reinit(pattern);
      dealii::MatrixCreator::create_mass_matrix(dofs, quadrature, mass);
      dealii::MatrixCreator::create_laplace_matrix(dofs, quadrature, laplace);
      points.resize(dofs.n_dofs());
      dealii::DoFTools::map_dofs_to_support_points(
        dealii::get_default_linear_mapping(mesh), dofs, points);
    }

    Vector
    interpolate(
      const std::function<double(const dealii::Point<dim> &)> &field) const
    {
      Vector u(points.size());
      std::transform(points.begin(), points.end(), u.begin(), field);
      return u;
    }

    dealii::Triangulation<dim> mesh;
    dealii::DoFHandler<dim> dofs{mesh};
    const dealii::QGauss<dim> quadrature{2};
    const dealii::QGauss<dim - 1> face_quadrature{2};
    dealii::SparsityPattern pattern;
    SparseMatrix mass, laplace, zero;
    std::vector<dealii::Point<dim>> points;
  };

  /// Solves from @p u, and from rest if the equation @p is_second_order, and
  /// collects the steps.
  inline Outcome
  run_from(Stepper &stepper,
           const Vector &u,
           const bool is_second_order = false)
  {
    Outcome outcome{{}, u, Vector(u.size()), {}};
    stepper.output_step =
      [&](double /*t*/, const Vector &step, unsigned int /*number*/)
    { outcome.steps.push_back(step); };
    outcome.report = is_second_order ? stepper.solve(outcome.u, outcome.v) :
                                       stepper.solve(outcome.u);
    stepper.output_step = nullptr;
    return outcome;
  }
} // namespace Tests
