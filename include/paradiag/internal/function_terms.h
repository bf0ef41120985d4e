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
#include <deal.II/fe/fe_system.h>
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
#include <typeinfo>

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
      type_name = typeid(function).name();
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
      /// The number of points in the chunks before this one.
      std::size_t first = 0;
      std::vector<Point> points;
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
    std::size_t n_points = 0;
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

  /// The note for a @p call whose boundary @p id is not in the mesh.
  inline std::string
  absent_id_note(const std::string &call, const dealii::types::boundary_id id)
  {
    return call + "() was given the boundary id " + std::to_string(id) +
           ", which no face has, so it does nothing there. Check the id "
           "against "
           "Triangulation::get_boundary_ids().";
  }

  /// The start of the note for a @p call that finds no unknowns on its faces.
  inline std::string
  no_unknowns_note(const std::string &call, const dealii::types::boundary_id id)
  {
    return call + "() finds no unknowns on the faces with boundary id " +
           std::to_string(id);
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
    std::map<dealii::types::boundary_id, std::size_t> n_weights;
    for (const auto &cell : dof_handler.active_cell_iterators())
      for (const unsigned int face : cell->face_indices())
        if (cell->is_locally_owned() && cell->at_boundary(face) &&
            (ids.empty() || ids.count(cell->face(face)->boundary_id()) > 0))
        {
          indices.resize(cell->get_fe().n_dofs_per_cell());
          cell->get_dof_indices(indices);
          values.reinit(cell, face);
          const std::size_t before = term->targets.values.size();
          term->add_integrals(values.get_present_fe_values(), indices);
          n_weights[cell->face(face)->boundary_id()] +=
            term->targets.values.size() - before;
        }
    const std::string call = "add_boundary_source";
    for (const dealii::types::boundary_id id : ids)
    {
      const bool has_faces = n_weights.count(id) > 0;
      term->notes[absent_id_note(call, id)] = !has_faces;
      if (has_faces)
        term->notes[no_unknowns_note(call, id) +
                    ", so it does nothing there. Check the id and the element "
                    "of those cells."] = n_weights[id] == 0;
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
