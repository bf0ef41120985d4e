#pragma once

#include "linalg/sparse_matrix.h"
#include "parallel/grid.h"

#include <string>

namespace ParaDiag::internal
{
  /// The places of the matrices in a list of them.
  enum Term : std::size_t
  {
    mass_term,
    stiffness_term,
    damping_term
  };

  /// The user's matrices and constraints, checked, and the same on all time
  /// ranks.
  struct RawMatrices
  {
    RawMatrices(RawSystem system, const Grid &grid);

    /// For operators: the constraints alone.
    RawMatrices(const Ranges &owned,
                std::vector<Constraint> lines,
                const Grid &grid);

    /// Checks a further matrix, which messages call the @p name matrix.
    SparseMatrix
    read(RawMatrix matrix, const char *name, const Grid &grid) const;

    /// Changes nothing if it throws.
    void
    set_damping(RawMatrix damping, const Grid &grid);

    /// Null for the local rows that have none.
    std::vector<const Constraint *>
    constraints_by_row() const;

    Partition rows;

    /// By Term; the last may be missing.
    std::vector<SparseMatrix> matrices;

    /// A(t) is the stiffness matrix plus these.
    struct Varying
    {
      SparseMatrix matrix;
      std::function<double(double)> coefficient;
    };
    std::vector<Varying> varying;

    /// #matrices, and then those that vary.
    std::vector<const SparseMatrix *>
    all() const;

    /// Those of this rank's rows, in the numbering of #rows.
    std::vector<Constraint> constraints;

    /// May have no columns.
    Matrix near_null_space;
  };

  /**
   * Makes @p x exactly that of the first time rank, after checking that it was
   * so up to rounding. The time ranks must take the same decisions.
   */
  void
  synchronize(const Grid &grid, View x, const std::string &name);
} // namespace ParaDiag::internal
