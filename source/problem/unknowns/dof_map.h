#pragma once

#include "problem/unknowns/raw_matrices.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /**
   * The user's *full* vectors u in terms of the *free* unknowns x that the
   * methods see and the boundary values g:
   *
   *     u = C x + C_g g + offset.
   *
   * With the scales D of the free unknowns, C stands for C D and C^T for
   * D^-1 C^T. Functions that take vectors are collective.
   */
  class DofMap
  {
  public:
    std::size_t
    n_full() const
    {
      return full_rows.local_size();
    }
    std::size_t
    n_free() const
    {
      return free_rows.size();
    }
    std::size_t
    n_boundary() const
    {
      return boundary_positions.size();
    }
    bool
    is_all_constrained() const
    {
      return prolongation.column_partition().global_size() == 0;
    }
    const Partition &
    rows() const
    {
      return full_rows;
    }
    const std::vector<Index> &
    boundary_indices() const
    {
      return given_indices;
    }

    /// The entries of @p u that are free unknowns.
    Matrix
    free_part(ConstView u) const;

    /// The entries of @p u that are boundary values.
    Matrix
    boundary_part(ConstView u) const;

    /// The size of the full @p u, in the scales if there are any.
    Norms
    magnitude(ConstView u) const;

    /// C x + C_g g + offset
    Matrix
    full_state(ConstView x, ConstView g) const;

    /// u += C_g g + offset_weight * offset
    void
    add_lift(ConstView g, View u, double offset_weight = 1) const;

    /// Checks what the callback gave for @p time, and picks the values that
    /// apply to this rank's rows.
    void
    read_boundary_values(const BoundaryValues &values,
                         double time,
                         double *g) const;

    /// The transpose of free_part(), as a matrix.
    SparseMatrix
    free_part_transposed() const
    {
      return selection(free_rows, -1);
    }

    /// C, C^T and C_g
    SparseMatrix prolongation, restriction, boundary_map;

  protected:
    /// The identity map of so many local rows.
    DofMap(const Communicator &space, std::size_t n_rows);

    /// Sorts the local rows into free, boundary and constrained ones.
    DofMap(const RawMatrices &raw, std::vector<Index> boundary);

    /// Takes note of the rows that have been eliminated from the matrices, and
    /// throws if a constraint gives one a value.
    void
    set_eliminated(std::vector<bool> is_cut_off);

    /// Makes C, C^T and C_g, and returns the transpose of C^T.
    SparseMatrix
    make_maps(const RawMatrices &raw);

    /// The full x n matrix whose column j has one entry, in local row rows[j]:
    /// its scale to this power.
    SparseMatrix
    selection(const std::vector<std::size_t> &rows, int scale_power = 0) const;

    /// The full x full matrix that gives every entry from the unconstrained
    /// ones.
    SparseMatrix
    distribution(const RawMatrices &raw) const;

    const Partition full_rows;
    const std::vector<Index> given_indices;
    std::vector<std::size_t> free_rows;

    std::vector<bool> is_eliminated;

    /// Where the components of g stand among the given indices.
    std::vector<std::size_t> boundary_positions;

    /// Given indices that constraints fix instead, if that is so for all of
    /// them.
    std::vector<std::pair<std::size_t, double>> overruled;

    /// The scale of each full row, if there are any.
    Matrix scales;

    /// The non-zero entries of the offset.
    std::vector<std::pair<std::size_t, double>> offset;
  };
} // namespace ParaDiag::internal
