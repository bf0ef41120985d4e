#include "problem/laws/law_tables.h"

#include "base/settings/message.h"

#include "base/linalg/dense.h"

#include <cmath>
#include <list>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// Their arguments and results stay in the first cache or the second.
    constexpr std::size_t points_per_patch = 1024;

    /// The tables that a new cell is compared with. Faces of all sides and
    /// orientations need so many; a table that is not found costs only memory.
    constexpr std::size_t most_open_groups = 64;

    /// The rounding that the mapping leaves in the derivatives on the reference
    /// cell, and in the Jacobians of an affine cell.
    constexpr double shape_rounding = 1e-12;
    constexpr double transform_rounding = 2e-13;

    /// The operations that a law is taken to cost at a point.
    constexpr double operations_of_law = 80;

    /// Whether @p count numbers, @p stride apart, are the same up to a relative
    /// @p rounding.
    bool
    agree(const double *a,
          const double *b,
          const std::size_t count,
          const std::size_t stride,
          const double rounding)
    {
      double size = 0;
      double gap = 0;
      for (std::size_t k = 0; k < count * stride; k += stride)
      {
        size = std::max(size, std::abs(a[k]));
        gap = std::max(gap, std::abs(a[k] - b[k]));
      }
      return gap <= rounding * size;
    }

    /// The cells so far that have the shape functions of a first one, and are
    /// not yet part of a Patch.
    class CellGroup
    {
    public:
      CellGroup(const LawForm &form, const CellQuadrature &first)
        : form(form)
        , components(first.components)
        , all_shapes(first.shapes)
      {
        // Most shape functions of a cell vanish on a face.
        const std::size_t n = components.size();
        const std::size_t n_parts = form.n_shape_parts();
        ShapeTable table{first.weights.size(),
                         std::vector<std::size_t>(form.n_components + 1),
                         {}};
        const auto shapes_of = [&](const std::size_t i)
        {
          return ConstView{&all_shapes[i * n_parts], n_parts, table.n_points,
                           n * n_parts};
        };
        const double negligible = epsilon * max_norm(as_column(all_shapes));
        for (std::size_t i = 0; i < n; ++i)
          if (max_norm(shapes_of(i)) > negligible)
          {
            kept.push_back(i);
            ++table.component_starts[components[i] + 1];
          }
        std::partial_sum(table.component_starts.begin(),
                         table.component_starts.end(),
                         table.component_starts.begin());
        for (std::size_t q = 0; q < table.n_points; ++q)
          for (const std::size_t i : kept)
            std::copy_n(shapes_of(i).column(q), n_parts,
                        std::back_inserter(table.entries));
        shapes = std::make_shared<const ShapeTable>(std::move(table));
      }

      bool
      suits(const CellQuadrature &cell) const
      {
        return cell.components == components &&
               cell.shapes.size() == all_shapes.size() &&
               agree(all_shapes.data(), cell.shapes.data(), all_shapes.size(),
                     1, shape_rounding);
      }

      void
      add(const CellQuadrature &cell, LawTables &tables)
      {
        for (const std::size_t i : kept)
          unknowns.push_back(cell.unknowns[i]);
        const auto append =
          [](const std::vector<double> &more, std::vector<double> &list)
        { list.insert(list.end(), more.begin(), more.end()); };
        append(cell.transforms, pending.transforms);
        append(cell.weights, pending.weights);
        append(cell.points, pending.points);
        append(cell.normals, pending.normals);
        pending.material_ids.resize(pending.weights.size(), cell.material_id);
        pending.boundary_ids.resize(pending.normals.size() / form.dim,
                                    cell.boundary_id);
        if (++n_cells % width == 0 &&
            pending.weights.size() >= points_per_patch)
          flush(tables);
      }

      /// Makes a Patch of the pending cells.
      void
      flush(LawTables &tables)
      {
        if (n_cells > 0 && !kept.empty())
          tables.patches.push_back(make_patch(tables.unknowns));
        n_cells = 0;
        unknowns.clear();
        pending = {};
      }

    private:
      static constexpr std::size_t width = PointBatch::width;

      /// The first of @p n_parts equal parts of each cell's share of the @p
      /// list, in packs.
      template <typename T>
      std::vector<T>
      packed(const std::vector<T> &list, const std::size_t n_parts = 1) const
      {
        const std::size_t stride = list.size() / n_cells;
        const std::size_t count = stride / n_parts;
        std::vector<T> result;
        result.reserve((n_cells + width - 1) / width * width * count);
        for (std::size_t first = 0; first < n_cells; first += width)
          for (std::size_t k = 0; k < count; ++k)
            for (std::size_t cell = first; cell < first + width; ++cell)
              result.push_back(list[std::min(cell, n_cells - 1) * stride + k]);
        return result;
      }

      bool
      are_cells_affine() const
      {
        const std::size_t size = form.dim * form.dim;
        const std::size_t per_cell = size * shapes->n_points;
        for (std::size_t k = 0; k < pending.transforms.size(); k += size)
          for (std::size_t d = 0; d < form.dim; ++d)
            if (!agree(&pending.transforms[k - k % per_cell + d],
                       &pending.transforms[k + d], form.dim, form.dim,
                       transform_rounding))
              return false;
        return true;
      }

      /// Appends the patch's unknowns to @p all.
      Patch
      make_patch(std::vector<Index> &all) const
      {
        std::vector<Index> distinct = unknowns;
        std::sort(distinct.begin(), distinct.end());
        distinct.erase(std::unique(distinct.begin(), distinct.end()),
                       distinct.end());
        std::vector<std::uint32_t> slots;
        slots.reserve(unknowns.size());
        for (const Index i : unknowns)
          slots.push_back(
            std::lower_bound(distinct.begin(), distinct.end(), i) -
            distinct.begin());

        const std::size_t n_points = shapes->n_points;
        const bool is_affine = are_cells_affine();
        Patch patch{shapes,
                    (n_cells + width - 1) / width,
                    all.size(),
                    distinct.size(),
                    packed(slots),
                    is_affine,
                    packed(pending.transforms, is_affine ? n_points : 1),
                    packed(pending.weights),
                    packed(pending.points),
                    packed(pending.normals),
                    packed(pending.material_ids),
                    packed(pending.boundary_ids)};
        for (std::size_t cell = n_cells; cell % width > 0; ++cell)
          for (std::size_t q = 0; q < n_points; ++q)
            patch
              .weights[(cell / width * n_points + q) * width + cell % width] =
              0;
        all.insert(all.end(), distinct.begin(), distinct.end());
        return patch;
      }

      const LawForm form;

      /// Those of the first cell, and its unknowns whose shape functions are
      /// not zero.
      const std::vector<unsigned int> components;
      const std::vector<double> all_shapes;
      std::vector<std::size_t> kept;
      std::shared_ptr<const ShapeTable> shapes;

      /// The pending cells, one after the other.
      std::size_t n_cells = 0;
      std::vector<Index> unknowns;
      Patch pending;
    };
  } // namespace

  std::shared_ptr<const LawTables>
  tabulate(const LawForm &form,
           const std::function<
             void(const std::function<void(const CellQuadrature &)> &)> &walk)
  {
    const auto tables = std::make_shared<LawTables>();
    tables->form = form;
    // The group that was last used comes first.
    std::list<CellGroup> groups;
    walk(
      [&](const CellQuadrature &cell)
      {
        require(!cell.weights.empty(),
                "The quadrature of a law has no points. Give one such as "
                "QGauss<dim>(degree + 1).");
        const auto match = std::find_if(groups.begin(), groups.end(),
                                        [&](const CellGroup &group)
                                        { return group.suits(cell); });
        if (match != groups.end())
          groups.splice(groups.begin(), groups, match);
        else
          groups.emplace_front(form, cell);
        groups.front().add(cell, *tables);
        if (groups.size() > most_open_groups)
        {
          groups.back().flush(*tables);
          groups.pop_back();
        }
      });
    for (CellGroup &group : groups)
      group.flush(*tables);
    return tables;
  }

  std::size_t
  LawTables::bytes() const
  {
    const auto of = [](const auto &...lists)
    { return (... + (lists.size() * sizeof(lists[0]))); };
    std::size_t sum = of(patches, unknowns);
    for (const Patch &patch : patches)
      sum += of(patch.slots, patch.transforms, patch.weights, patch.points,
                patch.normals, patch.material_ids, patch.boundary_ids) +
             of(patch.shapes->entries) / patch.shapes.use_count();
    return sum;
  }

  double
  LawTables::n_operations() const
  {
    const std::size_t n_parts =
      (form.n_arguments() + form.n_results()) / form.n_components;
    double sum = 0;
    for (const Patch &patch : patches)
      sum += static_cast<double>(patch.weights.size()) *
             (static_cast<double>(2 * n_parts * patch.shapes->n_unknowns()) +
              operations_of_law);
    return sum;
  }
} // namespace ParaDiag::internal
