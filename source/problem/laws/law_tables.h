#pragma once

#include <paradiag/internal/law_term.h>

namespace ParaDiag::internal
{
  /// The shape functions at the quadrature points, which many cells share.
  struct ShapeTable
  {
    std::size_t
    n_unknowns() const
    {
      return component_starts.back();
    }

    std::size_t n_points = 0;

    /// The unknowns of component c are those from entry c to entry c + 1.
    std::vector<std::size_t> component_starts;

    /// As CellQuadrature::shapes.
    std::vector<double> entries;
  };

  /**
   * Cells with one ShapeTable, few enough for the cache. They come in *packs*
   * of PointBatch::width, which the kernels take at once; the last is filled up
   * with copies of weight zero. Each array holds pack after pack, with the
   * cells of a pack as its innermost index.
   *
   * A patch has a *slot* of its own for each of its unknowns, so that threads
   * never add to the same entry.
   */
  struct Patch
  {
    /// The packs of its quadrature points.
    PointBatch
    batch(const double time) const
    {
      return {n_packs * shapes->n_points,
              time,
              points.data(),
              normals.data(),
              material_ids.data(),
              boundary_ids.data()};
    }

    std::shared_ptr<const ShapeTable> shapes;
    std::size_t n_packs = 0;

    /// Its part of LawTables::unknowns.
    std::size_t first_slot = 0, n_slots = 0;

    /// For each unknown of a cell, its slot in the patch.
    std::vector<std::uint32_t> slots;

    /// Whether all points of a cell share one of the #transforms.
    bool is_affine = false;
    std::vector<double> transforms, weights, points, normals;
    std::vector<unsigned int> material_ids, boundary_ids;
  };

  /// All that is needed to integrate a law on this rank's cells.
  struct LawTables
  {
    std::size_t
    bytes() const;

    /// The floating-point operations of one evaluation, with a guess for the
    /// law itself.
    double
    n_operations() const;

    LawForm form;
    std::vector<Patch> patches;

    /// The user's index of each slot.
    std::vector<Index> unknowns;
  };
} // namespace ParaDiag::internal
