#ifndef PARADIAG_INTERNAL_MESH_TERMS_H
#define PARADIAG_INTERNAL_MESH_TERMS_H

// Not part of the interface: what Functions and laws share. Both walk a mesh
// once, and have to notice if it changes.

#include <paradiag/exceptions.h>
#include <paradiag/internal/system.h>

#include <deal.II/dofs/dof_accessor.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/grid/tria.h>
#include <deal.II/hp/fe_values.h>
#include <deal.II/hp/mapping_collection.h>
#include <deal.II/hp/q_collection.h>

#include <cstring>
#include <map>
#include <set>
#include <string>
#include <type_traits>

namespace ParaDiag::internal
{
  using DofIndices = std::vector<dealii::types::global_dof_index>;

  /// A FunctionTerm or a LawTerm that watches its DoFHandler.
  template <typename Term, int dim, int spacedim>
  class OnMesh : public Term
  {
  public:
    bool
    is_current() const override
    {
      return !has_changed && dof_handler.has_active_dofs() &&
             digest == digest_of_mesh();
    }

  protected:
    /// Throws unless the finite element has @p n_components, and then names
    /// the @p remedy.
    OnMesh(const dealii::DoFHandler<dim, spacedim> &dof_handler,
           const unsigned int n_components,
           const char *remedy)
      : dof_handler(dof_handler)
    {
      const std::string noun = is_function ? "Function" : "law";
      if (!dof_handler.has_active_dofs())
        throw InvalidInput("The DoFHandler has no unknowns. Call "
                           "distribute_dofs() before adding a " +
                           noun + '.');
      if (const unsigned int wanted =
            dof_handler.get_fe_collection().n_components();
          wanted != n_components)
        throw InvalidInput("The " + noun + " has " +
                           std::to_string(n_components) +
                           " components and the finite element " +
                           std::to_string(wanted) + ". " + remedy);
      this->n_dofs = dof_handler.n_dofs();
      digest = digest_of_mesh();
      watch = dof_handler.get_triangulation().signals.any_change.connect(
        [this] { has_changed = true; });
    }

  private:
    static constexpr bool is_function = std::is_same_v<Term, FunctionTerm>;

    /// A hash of the numbering, the ids and the vertices, whose
    /// changes the triangulation does not signal.
    std::uint64_t
    digest_of_mesh() const
    {
      std::uint64_t sum = dof_handler.n_dofs();
      const auto mix = [&sum](const std::uint64_t x)
      { sum = (sum ^ x) * 0x100000001b3ULL + (sum >> 32U); };
      DofIndices indices;
      for (const auto &cell : dof_handler.active_cell_iterators())
        if (cell->is_locally_owned())
        {
          indices.resize(cell->get_fe().n_dofs_per_cell());
          cell->get_dof_indices(indices);
          std::for_each(indices.begin(), indices.end(), mix);
          if (!is_function)
            mix(cell->material_id());
          for (const auto &face : cell->face_iterators())
            if (face->at_boundary())
              mix(face->boundary_id());
        }
      for (const auto &vertex : dof_handler.get_triangulation().get_vertices())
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

  /// The cells of this rank that have some material ids, or any if none is
  /// given, with a quadrature on each.
  template <int dim, int spacedim>
  struct Cells
  {
    static constexpr bool are_faces = false;

    /// Calls `visit(cell, values, indices, boundary id)` for each, with
    /// FEValues that have the points, the weights and these further @p flags.
    /// The @p term gets notes on the ids that have no effect.
    template <typename Visit>
    void
    walk(const dealii::UpdateFlags flags,
         MeshTerm &term,
         const Visit &visit) const
    {
      dealii::hp::FEValues<dim, spacedim> values(
        mappings, dof_handler.get_fe_collection(), quadratures,
        flags | dealii::update_quadrature_points | dealii::update_JxW_values);
      DofIndices indices;
      std::set<dealii::types::material_id> found;
      for (const auto &cell : dof_handler.active_cell_iterators())
        if (cell->is_locally_owned() &&
            (ids.empty() || ids.count(cell->material_id()) > 0))
        {
          found.insert(cell->material_id());
          indices.resize(cell->get_fe().n_dofs_per_cell());
          cell->get_dof_indices(indices);
          values.reinit(cell);
          visit(cell, values.get_present_fe_values(), indices,
                dealii::numbers::internal_face_boundary_id);
        }
      for (const dealii::types::material_id id : ids)
        term.notes
          ["A law was given the material id " + std::to_string(id) +
           ", which no cell has, so it does nothing there. Check the id."] =
          found.count(id) == 0;
    }

    template <typename Mapping, typename Quadrature>
    Cells(const Mapping &mapping,
          const dealii::DoFHandler<dim, spacedim> &dof_handler,
          const Quadrature &quadrature,
          std::set<dealii::types::material_id> ids = {})
      : mappings(mapping)
      , dof_handler(dof_handler)
      , quadratures(quadrature)
      , ids(std::move(ids))
    {
    }

    const dealii::hp::MappingCollection<dim, spacedim> mappings;
    const dealii::DoFHandler<dim, spacedim> &dof_handler;
    const dealii::hp::QCollection<dim> quadratures;
    const std::set<dealii::types::material_id> ids;
  };

  /// The faces of this rank's cells that have some boundary ids, or with any if
  /// none is given.
  template <int dim, int spacedim>
  struct BoundaryFaces
  {
    static constexpr bool are_faces = true;

    /// Like Cells::walk().
    template <typename Visit>
    void
    walk(const dealii::UpdateFlags flags,
         MeshTerm &term,
         const Visit &visit) const
    {
      dealii::hp::FEFaceValues<dim, spacedim> values(
        mappings, dof_handler.get_fe_collection(), quadratures,
        flags | dealii::update_quadrature_points | dealii::update_JxW_values);
      DofIndices indices;
      std::map<dealii::types::boundary_id, bool> has_unknowns;
      for (const auto &cell : dof_handler.active_cell_iterators())
        for (const unsigned int face : cell->face_indices())
          if (cell->is_locally_owned() && cell->at_boundary(face) &&
              (ids.empty() || ids.count(cell->face(face)->boundary_id()) > 0))
          {
            const dealii::types::boundary_id id =
              cell->face(face)->boundary_id();
            indices.resize(cell->get_fe().n_dofs_per_cell());
            cell->get_dof_indices(indices);
            values.reinit(cell, face);
            visit(cell, values.get_present_fe_values(), indices, id);
            has_unknowns[id] |= !indices.empty();
          }
      for (const dealii::types::boundary_id id : ids)
      {
        const bool has_faces = has_unknowns.count(id) > 0;
        term.notes[absent_id_note(call, id)] = !has_faces;
        if (has_faces)
          term.notes[no_unknowns_note(call, id) +
                     ", so it does nothing there. Check the id and the element "
                     "of those cells."] = !has_unknowns[id];
      }
    }

    /// The notes name the @p call of the user's.
    template <typename Mapping, typename Quadrature>
    BoundaryFaces(const char *call,
                  const Mapping &mapping,
                  const dealii::DoFHandler<dim, spacedim> &dof_handler,
                  const Quadrature &quadrature,
                  const std::set<dealii::types::boundary_id> &ids)
      : call(call)
      , mappings(mapping)
      , dof_handler(dof_handler)
      , quadratures(quadrature)
      , ids(ids)
    {
    }

    const char *const call;
    const dealii::hp::MappingCollection<dim, spacedim> mappings;
    const dealii::DoFHandler<dim, spacedim> &dof_handler;
    const dealii::hp::QCollection<dim - 1> quadratures;
    const std::set<dealii::types::boundary_id> &ids;
  };
} // namespace ParaDiag::internal

#endif
