#pragma once

// Laws that use all their arguments, and their integrals by FEValues.

#include "support/random.h"

#include <paradiag/time_stepper.h>

#include <deal.II/fe/fe_values.h>

namespace Tests
{
  /// Reactions and a flux with @p n components and seeded coefficients, which
  /// couple every argument to every result.
  template <int n, int spacedim>
  class RandomLaws
  {
  public:
    using Value = dealii::Tensor<1, n>;
    using Gradient = dealii::Tensor<1, n, dealii::Tensor<1, spacedim>>;

    explicit RandomLaws(const unsigned int seed)
      : weights(Random(seed).vector(16, 1))
    {
    }

    Value
    reaction(const Value &u,
             const Gradient &gradient,
             const ParaDiag::CellPoint<spacedim> &at) const
    {
      double sum = at.time + at.material_id;
      unsigned int k = 0;
      for (int d = 0; d < spacedim; ++d)
        sum += weights[k++] * at.point[d];
      for (int c = 0; c < n; ++c)
      {
        sum += weights[k++] * u[c];
        for (int d = 0; d < spacedim; ++d)
          sum += weights[k++] * gradient[c][d] / 8;
      }
      Value result;
      for (int c = 0; c < n; ++c)
        result[c] = std::sin(sum + c) + u[c] * std::abs(u[c]);
      return result;
    }

    Gradient
    flux(const Value &u,
         const Gradient &gradient,
         const ParaDiag::CellPoint<spacedim> &at) const
    {
      const Value rates = reaction(u, gradient, at);
      Gradient result;
      for (int c = 0; c < n; ++c)
        for (int d = 0; d < spacedim; ++d)
          result[c][d] =
            (1 + u[c] * u[c]) * gradient[c][d] + weights[c + d] * rates[c];
      return result;
    }

    Value
    outflow(const Value &u,
            const Gradient &gradient,
            const ParaDiag::FacePoint<spacedim> &at) const
    {
      return (1. + at.boundary_id + at.normal * at.point) *
             reaction(u, gradient, at);
    }

    /// Each kind of law, with its gradient and without.
    template <typename Stepper, int dim>
    void
    add_to(Stepper &stepper,
           const dealii::hp::MappingCollection<dim, spacedim> &mapping,
           const dealii::DoFHandler<dim, spacedim> &dofs,
           const dealii::hp::QCollection<dim> &quadrature,
           const dealii::hp::QCollection<dim - 1> &face_quadrature) const
    {
      using Place = ParaDiag::CellPoint<spacedim>;
      using Wall = ParaDiag::FacePoint<spacedim>;
      stepper.template add_reaction<n>(
        mapping, dofs, quadrature,
        [this](const Value &u, const Gradient &g, const Place &at)
        { return reaction(u, g, at); });
      stepper.template add_reaction<n>(mapping, dofs, quadrature,
                                       [this](const Value &u, const Place &at)
                                       { return reaction(u, {}, at); });
      stepper.template add_flux<n>(
        mapping, dofs, quadrature,
        [this](const Value &u, const Gradient &g, const Place &at)
        { return flux(u, g, at); });
      stepper.template add_flux<n>(mapping, dofs, quadrature,
                                   [this](const Value &u, const Place &at)
                                   { return flux(u, {}, at); });
      stepper.template add_boundary_reaction<n>(
        mapping, dofs, face_quadrature,
        [this](const Value &u, const Gradient &g, const Wall &at)
        { return outflow(u, g, at); },
        {1});
      stepper.template add_boundary_reaction<n>(
        mapping, dofs, face_quadrature,
        [this](const Value &u, const Wall &at) { return outflow(u, {}, at); });
    }

    /// Their integrals on this rank's cells.
    template <int dim>
    Vector
    assemble(const dealii::hp::MappingCollection<dim, spacedim> &mapping,
             const dealii::DoFHandler<dim, spacedim> &dofs,
             const dealii::hp::QCollection<dim> &quadrature,
             const dealii::hp::QCollection<dim - 1> &face_quadrature,
             const double t,
             const Vector &u) const
    {
      const dealii::UpdateFlags flags =
        dealii::update_values | dealii::update_gradients |
        dealii::update_quadrature_points | dealii::update_JxW_values;
      dealii::hp::FEValues<dim, spacedim> in_cell(
        mapping, dofs.get_fe_collection(), quadrature, flags);
      dealii::hp::FEFaceValues<dim, spacedim> on_face(
        mapping, dofs.get_fe_collection(), face_quadrature,
        flags | dealii::update_normal_vectors);
      Vector sum(u.size());
      for (const auto &cell : dofs.active_cell_iterators())
      {
        if (!cell->is_locally_owned())
          continue;
        std::vector<Index> indices(cell->get_fe().n_dofs_per_cell());
        cell->get_dof_indices(indices);
        ParaDiag::FacePoint<spacedim> at;
        at.time = t;
        at.material_id = cell->material_id();
        in_cell.reinit(cell);
        integrate(in_cell.get_present_fe_values(), indices, u, sum,
                  [&](const auto &values, const unsigned int q,
                      const Value &value, const Gradient &g)
                  {
                    at.point = values.quadrature_point(q);
                    Gradient current = flux(value, g, at);
                    for (int c = 0; c < n; ++c)
                      current[c] += flux(value, {}, at)[c];
                    return std::pair(reaction(value, g, at) +
                                       reaction(value, {}, at),
                                     current);
                  });
        for (const unsigned int face : cell->face_indices())
          if (cell->at_boundary(face))
          {
            at.boundary_id = cell->face(face)->boundary_id();
            on_face.reinit(cell, face);
            integrate(on_face.get_present_fe_values(), indices, u, sum,
                      [&](const auto &values, const unsigned int q,
                          const Value &value, const Gradient &g)
                      {
                        at.point = values.quadrature_point(q);
                        at.normal = values.normal_vector(q);
                        return std::pair(outflow(value, {}, at) +
                                           (at.boundary_id == 1 ?
                                              outflow(value, g, at) :
                                              Value()),
                                         Gradient());
                      });
          }
      }
      return sum;
    }

  private:
    /// The @p integrand gives what multiplies the test functions and their
    /// gradients.
    template <typename Values, typename Integrand>
    static void
    integrate(const Values &values,
              const std::vector<Index> &indices,
              const Vector &u,
              Vector &sum,
              const Integrand &integrand)
    {
      for (const unsigned int q : values.quadrature_point_indices())
      {
        Value value;
        Gradient gradient;
        for (const unsigned int i : values.dof_indices())
          for (int c = 0; c < n; ++c)
          {
            value[c] += u[indices[i]] * values.shape_value_component(i, q, c);
            gradient[c] += u[indices[i]] * values.shape_grad_component(i, q, c);
          }
        const auto [rate, current] = integrand(values, q, value, gradient);
        for (const unsigned int i : values.dof_indices())
          for (int c = 0; c < n; ++c)
            sum[indices[i]] +=
              values.JxW(q) *
              (rate[c] * values.shape_value_component(i, q, c) +
               current[c] * values.shape_grad_component(i, q, c));
      }
    }

    const Vector weights;
  };
} // namespace Tests
