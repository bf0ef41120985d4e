#pragma once

// The steps from the unknowns of a Patch to its quadrature points, and back.
// Arrays by *cells* have an entry for each of Patch::slots, and those by points
// are laid out like a PointBatch. All outputs are overwritten.

#include "problem/laws/law_tables.h"

namespace ParaDiag::internal
{
  /// The place of a @p quantity at a @p point, in an array by points that has
  /// @p n_quantities.
  inline std::size_t
  place_in_packs(const std::size_t point,
                 const std::size_t quantity,
                 const std::size_t n_quantities)
  {
    constexpr std::size_t width = PointBatch::width;
    return (point / width * n_quantities + quantity) * width + point % width;
  }

  /// From the patch's slots to its cells, and the transpose of that.
  void
  gather_cells(const Patch &patch, const double *by_slots, double *by_cells);
  void
  sum_cells(const Patch &patch, const double *by_cells, double *by_slots);

  /// The arguments of a law at the points.
  void
  interpolate(const LawForm &form,
              const Patch &patch,
              const double *by_cells,
              double *arguments);

  /// The integrals of a law's @p results times the test functions, or their
  /// gradients.
  void
  integrate(const LawForm &form,
            const Patch &patch,
            const double *results,
            double *by_cells);
} // namespace ParaDiag::internal
