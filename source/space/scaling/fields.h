#pragma once

#include "base/linalg/sparse_matrix.h"
#include "space/scaling/units.h"

namespace ParaDiag::internal
{
  /// Finds the *fields*, the sets of unknowns that no matrix couples, and
  /// scales small ones up. A basis that they share would otherwise be made for
  /// the largest alone.
  class Fields
  {
  public:
    /// The @p matrices must outlive this.
    explicit Fields(const std::vector<SparseMatrix> &matrices)
      : matrices(matrices)
    {
    }

    /// For each row, the factor that brings its field near the largest, if the
    /// entries of @p sizes say how large they are. Uniform on all ranks if no
    /// field is small. Collective.
    Units
    magnification(ConstView sizes);

  private:
    /// Fills #first_rows.
    void
    find_parts();

    /// For each row, the largest magnitude that the rows of @p sizes have in
    /// its field.
    Matrix
    largest_in_field(ConstView sizes) const;

    const std::vector<SparseMatrix> &matrices;

    /// For each row, the first that this rank's own columns couple it to.
    std::vector<std::size_t> first_rows;

    /// For each such first row, the rows of its part.
    std::vector<std::size_t> n_rows;
  };
} // namespace ParaDiag::internal
