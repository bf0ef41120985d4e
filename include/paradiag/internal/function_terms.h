#ifndef PARADIAG_INTERNAL_FUNCTION_TERMS_H
#define PARADIAG_INTERNAL_FUNCTION_TERMS_H

// Not part of the interface: one walk over a mesh, which keeps what is needed
// to turn a Function into loads or boundary values at any time.

#include <paradiag/exceptions.h>
#include <paradiag/internal/system.h>

#include <deal.II/base/function.h>
#include <deal.II/dofs/dof_accessor.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/fe/component_mask.h>
#include <deal.II/grid/tria.h>
#include <deal.II/hp/fe_values.h>
#include <deal.II/hp/mapping_collection.h>
#include <deal.II/hp/q_collection.h>
#include <deal.II/lac/vector.h>
#include <deal.II/numerics/vector_tools_boundary.h>

#include <cstring>
#include <map>
#include <set>
#include <string>

namespace ParaDiag::internal
{
  /// A deal.II Function at fixed points of a mesh. Its values are ordered by
  /// point, and within a point by component.
  template <int dim, int spacedim>
  class SampledFunction : public FunctionTerm
  {
  public:
    using Point = dealii::Point<spacedim>;

    SampledFunction(const dealii::DoFHandler<dim, spacedim> &dof_handler,
                    dealii::Function<spacedim> &function)
      : dof_handler(dof_handler)
      , function(function)
      , n_components(function.n_components)
    {
      if (!dof_handler.has_active_dofs())
        throw InvalidInput("The DoFHandler has no unknowns. Call "
                           "distribute_dofs() before adding a Function.");
      if (const unsigned int wanted =
            dof_handler.get_fe_collection().n_components();
          wanted != n_components)
        throw InvalidInput("The Function has " + std::to_string(n_components) +
                           " components and the finite element " +
                           std::to_string(wanted) + ". Give it as many.");
      n_dofs = dof_handler.n_dofs();
      digest = digest_of_mesh();
      watch = dof_handler.get_triangulation().signals.any_change.connect(
        [this] { has_changed = true; });
    }

    bool
    is_current() const override
    {
      return !has_changed && dof_handler.has_active_dofs() &&
             digest == digest_of_mesh();
    }

    void
    set_time(const double t) override
    {
      function.set_time(t);
    }

    std::size_t
    n_chunks() const override
    {
      return chunks.size();
    }

    std::pair<std::size_t, std::size_t>
    evaluate(const std::size_t index, double *const values) override
    {
      Chunk &chunk = chunks[index];
      const std::pair range(index * chunk_size * n_components,
                            chunk.points.size() * n_components);
      double *next = values + range.first;
      if (n_components == 1)
      {
        chunk.scalars.resize(chunk.points.size());
        function.value_list(chunk.points, chunk.scalars);
        std::copy(chunk.scalars.begin(), chunk.scalars.end(), next);
        return range;
      }
      chunk.vectors.resize(chunk.points.size(),
                           dealii::Vector<double>(n_components));
      function.vector_value_list(chunk.points, chunk.vectors);
      for (const dealii::Vector<double> &vector : chunk.vectors)
        next = std::copy(vector.begin(), vector.end(), next);
      return range;
    }

    /// Adds a @p point at which to evaluate. The caller must add a row of the
    /// targets for each component.
    void
    add_point(const Point &point)
    {
      if (chunks.empty() || chunks.back().points.size() == chunk_size)
        chunks.emplace_back().points.reserve(chunk_size);
      chunks.back().points.push_back(point);
    }

    /// Adds the integrals of the function times the shape functions of a cell
    /// or a face.
    void
    add_integrals(const dealii::FEValuesBase<dim, spacedim> &values,
                  const std::vector<dealii::types::global_dof_index> &indices)
    {
      for (const unsigned int q : values.quadrature_point_indices())
      {
        add_point(values.quadrature_point(q));
        for (unsigned int component = 0; component < n_components; ++component)
        {
          for (const unsigned int i : values.dof_indices())
            if (const double shape =
                  values.shape_value_component(i, q, component);
                shape != 0)
              targets.add(indices[i], shape * values.JxW(q));
          targets.end_row();
        }
      }
    }

  private:
    static constexpr std::size_t chunk_size = 2048;

    struct Chunk
    {
      std::vector<Point> points;
      std::vector<double> scalars;
      std::vector<dealii::Vector<double>> vectors;
    };

    /// A hash of the numbering, the boundary ids and the vertices, whose
    /// changes the triangulation does not signal.
    std::uint64_t
    digest_of_mesh() const
    {
      std::uint64_t sum = dof_handler.n_dofs();
      const auto mix = [&sum](const std::uint64_t x)
      { sum = (sum ^ x) * 0x100000001b3ULL + (sum >> 32U); };
      std::vector<dealii::types::global_dof_index> indices;
      for (const auto &cell : dof_handler.active_cell_iterators())
        if (cell->is_locally_owned())
        {
          indices.resize(cell->get_fe().n_dofs_per_cell());
          cell->get_dof_indices(indices);
          std::for_each(indices.begin(), indices.end(), mix);
          for (const auto &face : cell->face_iterators())
            if (face->at_boundary())
              mix(face->boundary_id());
        }
      for (const Point &vertex : dof_handler.get_triangulation().get_vertices())
        for (int d = 0; d < spacedim; ++d)
        {
          const double coordinate = vertex[d];
          std::uint64_t bits = 0;
          std::memcpy(&bits, &coordinate, sizeof(bits));
          mix(bits);
        }
      return sum;
    }

    const dealii::DoFHandler<dim, spacedim> &dof_handler;
    dealii::Function<spacedim> &function;
    const unsigned int n_components;
    std::vector<Chunk> chunks;
    std::uint64_t digest = 0;
    bool has_changed = false;
    boost::signals2::scoped_connection watch;
  };

  /// The mappings that VectorTools takes if it is given none.
  template <int dim, int spacedim>
  dealii::hp::MappingCollection<dim, spacedim>
  linear_mappings(const dealii::DoFHandler<dim, spacedim> &dof_handler)
  {
    dealii::hp::MappingCollection<dim, spacedim> mappings;
    if (dof_handler.has_active_dofs())
      for (unsigned int i = 0; i < dof_handler.get_fe_collection().size(); ++i)
      {
        const auto shape = dof_handler.get_fe(i).reference_cell();
#if DEAL_II_VERSION_GTE(9, 8, 0)
        mappings.push_back(
          shape.template get_default_linear_mapping<spacedim>());
#else
        mappings.push_back(
          shape.template get_default_linear_mapping<dim, spacedim>());
#endif
      }
    return mappings;
  }

  inline dealii::UpdateFlags
  flags_for_loads()
  {
    return dealii::update_values | dealii::update_quadrature_points |
           dealii::update_JxW_values;
  }

  template <int dim, int spacedim>
  std::shared_ptr<FunctionTerm>
  cell_integrals(const dealii::hp::MappingCollection<dim, spacedim> &mappings,
                 const dealii::DoFHandler<dim, spacedim> &dof_handler,
                 const dealii::hp::QCollection<dim> &quadratures,
                 dealii::Function<spacedim> &function)
  {
    const auto term =
      std::make_shared<SampledFunction<dim, spacedim>>(dof_handler, function);
    dealii::hp::FEValues<dim, spacedim> values(mappings,
                                               dof_handler.get_fe_collection(),
                                               quadratures, flags_for_loads());
    std::vector<dealii::types::global_dof_index> indices;
    for (const auto &cell : dof_handler.active_cell_iterators())
      if (cell->is_locally_owned())
      {
        indices.resize(cell->get_fe().n_dofs_per_cell());
        cell->get_dof_indices(indices);
        values.reinit(cell);
        term->add_integrals(values.get_present_fe_values(), indices);
      }
    return term;
  }

  template <int dim, int spacedim>
  std::shared_ptr<FunctionTerm>
  face_integrals(const dealii::hp::MappingCollection<dim, spacedim> &mappings,
                 const dealii::DoFHandler<dim, spacedim> &dof_handler,
                 const dealii::hp::QCollection<dim - 1> &quadratures,
                 dealii::Function<spacedim> &function,
                 const std::set<dealii::types::boundary_id> &ids)
  {
    const auto term =
      std::make_shared<SampledFunction<dim, spacedim>>(dof_handler, function);
    dealii::hp::FEFaceValues<dim, spacedim> values(
      mappings, dof_handler.get_fe_collection(), quadratures,
      flags_for_loads());
    std::vector<dealii::types::global_dof_index> indices;
    for (const auto &cell : dof_handler.active_cell_iterators())
      for (const unsigned int face : cell->face_indices())
        if (cell->is_locally_owned() && cell->at_boundary(face) &&
            (ids.empty() || ids.count(cell->face(face)->boundary_id()) > 0))
        {
          indices.resize(cell->get_fe().n_dofs_per_cell());
          cell->get_dof_indices(indices);
          values.reinit(cell, face);
          term->add_integrals(values.get_present_fe_values(), indices);
        }
    return term;
  }

  /// A Function that lists the points and components it is asked for, and
  /// answers with the place in that list.
  template <int spacedim>
  class PointRecorder : public dealii::Function<spacedim>
  {
  public:
    explicit PointRecorder(const unsigned int n_components)
      : dealii::Function<spacedim>(n_components)
    {
    }

    double
    value(const dealii::Point<spacedim> &point,
          const unsigned int component) const override
    {
      questions.emplace_back(point, component);
      return static_cast<double>(questions.size() - 1);
    }

    mutable std::vector<std::pair<dealii::Point<spacedim>, unsigned int>>
      questions;
  };

  /// The term of add_boundary_values(). Interpolating a PointRecorder shows
  /// which point gives which unknown its value.
  template <int dim, int spacedim>
  std::shared_ptr<FunctionTerm>
  boundary_interpolation(
    const dealii::hp::MappingCollection<dim, spacedim> &mappings,
    const dealii::DoFHandler<dim, spacedim> &dof_handler,
    const dealii::types::boundary_id id,
    dealii::Function<spacedim> &function,
    const dealii::ComponentMask &mask)
  {
    const auto term =
      std::make_shared<SampledFunction<dim, spacedim>>(dof_handler, function);
    if (!mask.represents_n_components(function.n_components) ||
        mask.n_selected_components(function.n_components) == 0)
      throw InvalidInput("The component mask has another size than the finite "
                         "element has components, or selects none. Make it "
                         "with FiniteElement::component_mask().");
    const auto &elements = dof_handler.get_fe_collection();
    for (unsigned int e = 0; e < elements.size(); ++e)
      for (unsigned int i = 0; i < elements[e].n_dofs_per_cell(); ++i)
        for (unsigned int c = 0;
             c < function.n_components && !elements[e].is_primitive(i); ++c)
          if (mask[c] && elements[e].get_nonzero_components(i)[c])
            throw InvalidInput("Boundary values cannot be interpolated for " +
                               elements[e].get_name() +
                               ". Mask its vector-valued part out, and project "
                               "that in the boundary_values callback.");

    const PointRecorder<spacedim> recorder(function.n_components);
    std::map<dealii::types::global_dof_index, double> answers;
    dealii::VectorTools::interpolate_boundary_values(mappings, dof_handler, id,
                                                     recorder, answers, mask);
    for (const auto &[index, answer] : answers)
    {
      const auto &[point, component] =
        recorder.questions.at(static_cast<std::size_t>(answer));
      term->add_point(point);
      for (unsigned int c = 0; c < function.n_components; ++c)
      {
        if (c == component)
          term->targets.add(index, 1);
        term->targets.end_row();
      }
    }
    return term;
  }
} // namespace ParaDiag::internal

#endif
