#ifndef PARADIAG_INTERNAL_LAWS_H
#define PARADIAG_INTERNAL_LAWS_H

// Not part of the interface: turns a law and a mesh into a LawTerm.

#include <paradiag/internal/law_term.h>
#include <paradiag/internal/mesh_terms.h>
#include <paradiag/quadrature_point.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  /// Overwrites all but the unknowns and the ids of @p cell. Its unknowns are
  /// the shape functions of the @p values in this @p order.
  template <int dim, int spacedim>
  void
  read_quadrature(const dealii::FEValuesBase<dim, spacedim> &values,
                  const LawForm &form,
                  const std::vector<unsigned int> &order,
                  CellQuadrature &cell)
  {
    const bool has_derivatives = form.n_shape_parts() > 1;
    const bool has_normals =
      values.get_update_flags() & dealii::update_normal_vectors;
    for (auto *list :
         {&cell.shapes, &cell.transforms, &cell.points, &cell.normals})
      list->clear();
    cell.weights = values.get_JxW_values();
    for (const unsigned int q : values.quadrature_point_indices())
    {
      for (int a = 0; a < spacedim; ++a)
      {
        cell.points.push_back(values.quadrature_point(q)[a]);
        if (has_normals)
          cell.normals.push_back(values.normal_vector(q)[a]);
      }
      dealii::DerivativeForm<1, spacedim, dim> to_reference;
      if (has_derivatives)
      {
        to_reference = values.jacobian(q).transpose();
        const auto covariant = values.jacobian(q).covariant_form();
        for (int a = 0; a < spacedim; ++a)
          for (int d = 0; d < spacedim; ++d)
            cell.transforms.push_back(d < dim ? covariant[a][d] : 0);
      }
      for (const unsigned int i : order)
      {
        cell.shapes.push_back(values.shape_value(i, q));
        for (int d = 0; has_derivatives && d < spacedim; ++d)
          cell.shapes.push_back(
            d < dim ? to_reference[d] * values.shape_grad(i, q) : 0);
      }
    }
    if (!std::isfinite(
          std::accumulate(cell.shapes.begin(), cell.shapes.end(), 0.)))
      throw InvalidInput("Laws need the shape functions at the quadrature "
                         "points, and those of " +
                         values.get_fe().get_name() +
                         " are not finite there. Check the mesh for flat "
                         "cells, or assemble the term in a callback.");
  }

  /// Fills the tables of the @p term from the Cells or BoundaryFaces of the @p
  /// region.
  template <typename Region>
  void
  tabulate_on(const Region &region, const LawForm &form, LawTerm &term)
  {
    const auto &elements = region.dof_handler.get_fe_collection();
    std::vector<std::vector<unsigned int>> orders(elements.size());
    for (unsigned int e = 0; e < elements.size(); ++e)
    {
      if (!elements[e].is_primitive())
        throw InvalidInput(
          "Laws need a primitive element, and " + elements[e].get_name() +
          " is none. Assemble the term in nonlinear_term or storage_term.");
      for (unsigned int c = 0; c < form.n_components; ++c)
        for (unsigned int i = 0; i < elements[e].n_dofs_per_cell(); ++i)
          if (elements[e].system_to_component_index(i).first == c)
            orders[e].push_back(i);
    }

    dealii::UpdateFlags flags = dealii::update_values;
    if (form.n_shape_parts() > 1)
      flags |= dealii::update_gradients | dealii::update_jacobians;
    if (Region::are_faces)
      flags |= dealii::update_normal_vectors;
    CellQuadrature cell;
    term.tables = tabulate(
      form,
      [&](const auto &add)
      {
        region.walk(flags, term,
                    [&](const auto &place, const auto &values,
                        const DofIndices &indices,
                        const unsigned int boundary_id)
                    {
                      const unsigned int e = place->active_fe_index();
                      cell.unknowns.clear();
                      cell.components.clear();
                      for (const unsigned int i : orders[e])
                      {
                        cell.unknowns.push_back(indices[i]);
                        cell.components.push_back(
                          elements[e].system_to_component_index(i).first);
                      }
                      cell.material_id = place->material_id();
                      cell.boundary_id = boundary_id;
                      read_quadrature(values, form, orders[e], cell);
                      add(cell);
                    });
      });
  }

  /// What the result of a law multiplies.
  enum class TestFunction
  {
    value,
    gradient
  };

  /// A copy of a @p Law with @p n components, on Cells or BoundaryFaces.
  template <typename Law,
            TestFunction test,
            int n,
            template <int, int>
            typename Region,
            int dim,
            int spacedim>
  class PointwiseLaw : public OnMesh<LawTerm, dim, spacedim>
  {
    static constexpr bool on_faces = Region<dim, spacedim>::are_faces;
    using Place =
      std::conditional_t<on_faces, FacePoint<spacedim>, CellPoint<spacedim>>;
    using Slope = dealii::Tensor<1, spacedim>;

    /// Programs that are written for any number of components may take tensors
    /// of one.
    static constexpr bool is_scalar = std::conjunction_v<
      std::bool_constant<n == 1>,
      std::disjunction<std::is_invocable<const Law &, double, Place>,
                       std::is_invocable<const Law &, double, Slope, Place>>>;
    using Value = std::conditional_t<is_scalar, double, dealii::Tensor<1, n>>;
    using Gradient =
      std::conditional_t<is_scalar, Slope, dealii::Tensor<1, n, Slope>>;

  public:
    static constexpr LawForm form{
      spacedim, n, std::is_invocable_v<const Law &, Value, Gradient, Place>,
      test == TestFunction::gradient};
    static_assert(
      form.reads_gradient || std::is_invocable_v<const Law &, Value, Place>,
      "A law is called as law(u, at) or law(u, grad_u, at), and must not be "
      "mutable. With n components, "
      "call add_reaction<n>() or the like: u is then a Tensor<1, n>.");

    PointwiseLaw(const Region<dim, spacedim> &region, Law law)
      : OnMesh<LawTerm, dim, spacedim>(
          region.dof_handler,
          n,
          "Name the element's number in the call, as in add_reaction<3>(), and "
          "take a Tensor<1, 3>.")
      , law(std::move(law))
    {
      tabulate_on(region, form, *this);
    }

    void
    apply(const PointBatch &given,
          const double *__restrict arguments,
          double *__restrict results) const override
    {
      // A copy, which the compiler knows that no result overwrites.
      const PointBatch batch = given;
      for (std::size_t pack = 0; pack < batch.n_packs; ++pack)
        for (std::size_t lane = 0; lane < width; ++lane)
          apply_at(place_of(batch, pack, lane),
                   arguments + pack * form.n_arguments() * width + lane,
                   results + pack * form.n_results() * width + lane);
    }

  private:
    static constexpr std::size_t width = PointBatch::width;

    template <typename Quantity>
    static DEAL_II_ALWAYS_INLINE decltype(auto)
    component(Quantity &quantity, [[maybe_unused]] const int c)
    {
      if constexpr (is_scalar)
        return (quantity);
      else
        return quantity[c];
    }

    static DEAL_II_ALWAYS_INLINE Place
    place_of(const PointBatch &batch,
             const std::size_t pack,
             const std::size_t lane)
    {
      Place at;
      at.time = batch.time;
      at.material_id = batch.material_ids[pack * width + lane];
      for (int d = 0; d < spacedim; ++d)
        at.point[d] = batch.points[(pack * spacedim + d) * width + lane];
      if constexpr (on_faces)
      {
        at.boundary_id = batch.boundary_ids[pack * width + lane];
        for (int d = 0; d < spacedim; ++d)
          at.normal[d] = batch.normals[(pack * spacedim + d) * width + lane];
      }
      return at;
    }

    DEAL_II_ALWAYS_INLINE void
    apply_at(const Place &at, const double *arguments, double *results) const
    {
      constexpr std::size_t n_each = form.n_arguments() / n;
      Value u{};
      [[maybe_unused]] Gradient gradient;
      for (int c = 0; c < n; ++c)
      {
        component(u, c) = arguments[c * n_each * width];
        for (int d = 0; form.reads_gradient && d < spacedim; ++d)
          component(gradient, c)[d] = arguments[(c * n_each + 1 + d) * width];
      }
      if constexpr (form.reads_gradient)
        write(law(std::as_const(u), std::as_const(gradient), at), results);
      else
        write(law(std::as_const(u), at), results);
    }

    /// Tensors of other sizes would be read in part, or beyond their ends.
    template <typename Result>
    static DEAL_II_ALWAYS_INLINE void
    write(const Result &result, double *results)
    {
      static_assert(
        std::is_constructible_v<
          std::conditional_t<form.is_flux, Gradient, Value>, Result> ||
          (form.is_flux && n == spacedim &&
           std::is_convertible_v<Result, dealii::Tensor<2, spacedim>>),
        "A flux returns the type of grad_u, and any other law the type of u.");
      for (int c = 0; c < n; ++c)
        if constexpr (form.is_flux)
          for (int d = 0; d < spacedim; ++d)
            results[(c * spacedim + d) * width] = component(result, c)[d];
        else
          results[c * width] = component(result, c);
    }

    const Law law;
  };

  template <TestFunction test,
            int n,
            template <int, int>
            typename Region,
            int dim,
            int spacedim,
            typename Law>
  auto
  make_law(const Region<dim, spacedim> &region, Law law)
  {
    return std::make_shared<
      const PointwiseLaw<Law, test, n, Region, dim, spacedim>>(region,
                                                               std::move(law));
  }
} // namespace ParaDiag::internal

#endif
