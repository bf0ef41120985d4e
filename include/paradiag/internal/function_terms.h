#ifndef PARADIAG_INTERNAL_FUNCTION_TERMS_H
#define PARADIAG_INTERNAL_FUNCTION_TERMS_H

// Not part of the interface: one walk over a mesh, which keeps what is needed
// to turn a Function into loads or boundary values at any time.

#include <paradiag/internal/mesh_terms.h>

#include <deal.II/base/function.h>
#include <deal.II/fe/component_mask.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/lac/vector.h>
#include <deal.II/numerics/vector_tools_boundary.h>

#include <typeinfo>

namespace ParaDiag::internal
{
  /// A deal.II Function at fixed points of a mesh. Its values are ordered by
  /// point, and within a point by component.
  template <int dim, int spacedim>
  class SampledFunction : public OnMesh<FunctionTerm, dim, spacedim>
  {
  public:
    using Point = dealii::Point<spacedim>;

    SampledFunction(const dealii::DoFHandler<dim, spacedim> &dof_handler,
                    dealii::Function<spacedim> &function)
      : OnMesh<FunctionTerm, dim, spacedim>(dof_handler,
                                            function.n_components,
                                            "Give it as many.")
      , function(function)
      , n_components(function.n_components)
    {
      this->type_name = typeid(function).name();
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
      const std::pair range(chunk.first * n_components,
                            chunk.points.size() * n_components);
      double *next = values + range.first;
      // A Function may leave out what is zero, since VectorTools hands it
      // zeros.
      if (n_components == 1)
      {
        std::vector<double> scalars(chunk.points.size());
        function.value_list(chunk.points, scalars);
        std::copy(scalars.begin(), scalars.end(), next);
        return range;
      }
      // The vectors are zeroed as they are read, and dropped by an exception.
      auto vectors = std::exchange(chunk.vectors, {});
      vectors.resize(chunk.points.size(), dealii::Vector<double>(n_components));
      function.vector_value_list(chunk.points, vectors);
      for (dealii::Vector<double> &vector : vectors)
        for (double &value : vector)
          *next++ = std::exchange(value, 0);
      chunk.vectors = std::move(vectors);
      return range;
    }

    /// Adds a @p point at which to evaluate. The caller must add a row of the
    /// targets for each component.
    void
    add_point(const Point &point)
    {
      if (n_points == 0 || (n_points - 1) % chunk_size == 0)
      {
        chunks.emplace_back().first = n_points;
        chunks.back().points.reserve(chunk_size);
      }
      chunks.back().points.push_back(point);
      ++n_points;
    }

    /// Adds the integrals of the function times the shape functions of a cell
    /// or a face.
    void
    add_integrals(const dealii::FEValuesBase<dim, spacedim> &values,
                  const DofIndices &indices)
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
              this->targets.add(indices[i], shape * values.JxW(q));
          this->targets.end_row();
        }
      }
    }

  private:
    static constexpr std::size_t chunk_size = 2048;

    struct Chunk
    {
      /// The number of points in the chunks before this one.
      std::size_t first = 0;
      std::vector<Point> points;
      std::vector<dealii::Vector<double>> vectors;
    };

    dealii::Function<spacedim> &function;
    const unsigned int n_components;
    std::vector<Chunk> chunks;
    std::size_t n_points = 0;
  };

  /// The term of add_source() or add_boundary_source(), on Cells or
  /// BoundaryFaces.
  template <template <int, int> typename Region, int dim, int spacedim>
  std::shared_ptr<FunctionTerm>
  function_integrals(const Region<dim, spacedim> &region,
                     dealii::Function<spacedim> &function)
  {
    const auto term = std::make_shared<SampledFunction<dim, spacedim>>(
      region.dof_handler, function);
    region.walk(dealii::update_values, *term,
                [&](const auto & /*cell*/, const auto &values,
                    const DofIndices &indices, unsigned int /*boundary_id*/)
                { term->add_integrals(values, indices); });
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

  /// Whether the unknowns that @p component of @p element has on faces, if any,
  /// are values at known points.
  template <int dim, int spacedim>
  bool
  is_nodal_on_faces(const dealii::FiniteElement<dim, spacedim> &element,
                    const unsigned int component)
  {
    if (dynamic_cast<const dealii::FESystem<dim, spacedim> *>(&element))
    {
      const auto [base, own] = element.component_to_base_index(component);
      return is_nodal_on_faces(element.base_element(base), own);
    }
    // In 1D a face is a vertex, which VectorTools takes as the point.
    for (unsigned int face = 0; dim > 1 && face < element.n_unique_faces();
         ++face)
      if (element.n_dofs_per_face(face) > 0 &&
          !element.has_face_support_points(face))
        return false;
    return true;
  }

  /// Throws for what interpolate_boundary_values() checks in Debug builds only.
  template <int dim, int spacedim>
  void
  check_interpolation(const dealii::FiniteElement<dim, spacedim> &element,
                      const dealii::types::boundary_id id,
                      const dealii::ComponentMask &mask)
  {
    if (id == dealii::numbers::internal_face_boundary_id)
      throw InvalidInput("add_boundary_values() was given the id of interior "
                         "faces. Pass the id of a part of the boundary.");
    const unsigned int n_components = element.n_components();
    if (!mask.represents_n_components(n_components) ||
        mask.n_selected_components(n_components) == 0)
      throw InvalidInput("The component mask has another size than the finite "
                         "element has components, or selects none. Make it "
                         "with FiniteElement::component_mask().");
    for (unsigned int c = 0; c < n_components; ++c)
    {
      if (!mask[c])
        continue;
      for (unsigned int i = 0; i < element.n_dofs_per_cell(); ++i)
        if (!element.is_primitive(i) && element.get_nonzero_components(i)[c])
          throw InvalidInput("Boundary values cannot be interpolated for " +
                             element.get_name() +
                             ". Mask its vector-valued part out, and project "
                             "that in the boundary_values callback.");
      if (!is_nodal_on_faces(element, c))
        throw InvalidInput(
          "Boundary values cannot be interpolated for " + element.get_name() +
          ", whose component " + std::to_string(c) +
          " has no support points on faces. Call "
          "VectorTools::project_boundary_values in the boundary_values "
          "callback.");
    }
  }

  /// Whether a face of this rank's cells has the boundary @p id.
  template <int dim, int spacedim>
  bool
  owns_face(const dealii::DoFHandler<dim, spacedim> &dof_handler,
            const dealii::types::boundary_id id)
  {
    for (const auto &cell : dof_handler.active_cell_iterators())
      for (const unsigned int face : cell->face_indices())
        if (cell->is_locally_owned() && cell->face(face)->boundary_id() == id)
          return true;
    return false;
  }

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
    const auto &elements = dof_handler.get_fe_collection();
    for (unsigned int e = 0; e < elements.size(); ++e)
      check_interpolation(elements[e], id, mask);

    const PointRecorder<spacedim> recorder(function.n_components);
    std::map<dealii::types::global_dof_index, double> answers;
    dealii::VectorTools::interpolate_boundary_values(mappings, dof_handler, id,
                                                     recorder, answers, mask);
    std::vector<bool> has_unknowns(function.n_components);
    for (const auto &[index, answer] : answers)
    {
      const auto &[point, component] =
        recorder.questions.at(static_cast<std::size_t>(answer));
      has_unknowns[component] = true;
      term->add_point(point);
      for (unsigned int c = 0; c < function.n_components; ++c)
      {
        if (c == component)
          term->targets.add(index, 1);
        term->targets.end_row();
      }
    }

    const std::string call = "add_boundary_values";
    const bool has_faces = owns_face(dof_handler, id);
    term->notes[absent_id_note(call, id)] = !has_faces;
    for (unsigned int c = 0; has_faces && c < function.n_components; ++c)
      if (mask[c])
        term->notes[no_unknowns_note(call, id) + " for component " +
                    std::to_string(c) +
                    ", so it prescribes nothing for it. Mask it out. A "
                    "discontinuous element takes its boundary values weakly, "
                    "through A and add_boundary_source()."] = !has_unknowns[c];
    return term;
  }
} // namespace ParaDiag::internal

#endif
