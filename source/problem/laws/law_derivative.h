#pragma once

#include "problem/laws/law_tables.h"

namespace ParaDiag::internal
{
  /**
   * The derivative of a law at the quadrature points of a Patch, by differences
   * in each of its arguments. The law's Jacobian is integrate() of this times
   * interpolate().
   */
  class LawDerivative
  {
  public:
    /// At the time @p t and the state @p by_slots. @p sizes are the largest
    /// magnitudes of its components on the whole mesh.
    LawDerivative(const LawTerm &law,
                  const Patch &patch,
                  double t,
                  const double *by_slots,
                  const double *sizes);

    /// The Jacobian on the patch's slots.
    SparseRows
    matrix() const;

  private:
    /// The derivative of one result by one argument, at all points.
    struct Entry
    {
      std::size_t result, argument;
      std::vector<double> values;
    };

    /// Adds the #entries for an @p argument, whose @p slopes are laid out like
    /// the law's results.
    void
    include(std::size_t argument, const std::vector<double> &slopes);

    /// The cell matrices: for each trial function, an array by cells.
    std::vector<double>
    cell_matrices() const;

    const LawForm &form;
    const Patch &patch;

    /// Those that are not zero throughout.
    std::vector<Entry> entries;
  };
} // namespace ParaDiag::internal
