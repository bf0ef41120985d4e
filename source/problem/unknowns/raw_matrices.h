#pragma once

#include "base/linalg/sparse_matrix.h"
#include "base/parallel/grid.h"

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

    /// Takes the constraints alone, as operators have no matrices.
    RawMatrices(const Ranges &owned,
                std::vector<Constraint> lines,
                const Grid &grid);

    /// Checks a further matrix, which messages call the @p name matrix.
    SparseMatrix
    read(RawMatrix matrix, const char *name, const Grid &grid) const;

    /// Sets the damping matrix, or throws and changes nothing.
    void
    set_damping(RawMatrix damping, const Grid &grid);

    /// The constraint of each local row, or null.
    std::vector<const Constraint *>
    constraints_by_row() const;

    Partition rows;

    /// The matrices by Term; the damping may be missing.
    std::vector<SparseMatrix> matrices;

    /// A term coefficient(t) * matrix of A(t), from add_stiffness().
    struct Varying
    {
      SparseMatrix matrix;
      std::function<double(double)> coefficient;
    };
    std::vector<Varying> varying;

    /// #matrices, and then those that vary.
    std::vector<const SparseMatrix *>
    all() const;

    /// The constraints of this rank's rows, in the numbering of #rows.
    std::vector<Constraint> constraints;

    /// The modes of set_near_null_space(), if any, as columns.
    Matrix near_null_space;

    /// The sizes of set_scales(), if there are any, as a column.
    Matrix scales;
  };

  /**
   * Makes @p x exactly that of the first time rank, after checking that it was
   * so up to rounding. The time ranks must take the same decisions.
   */
  void
  synchronize(const Grid &grid, View x, const std::string &name);
} // namespace ParaDiag::internal
