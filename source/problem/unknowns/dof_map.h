#pragma once

#include "problem/unknowns/raw_matrices.h"
#include "space/pencils/matrix_family.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /**
   * The user's *full* vectors u in terms of the *free* unknowns x that the
   * methods see and the boundary values g:
   *
   *     u = C x + C_g g + offset.
   *
   * With the scales D of the free unknowns, C stands for C D and C^T for D^-1
   * C^T. The pencil is (C^T M C, C^T A C). Functions that take vectors are
   * collective.
   */
  class DofMap
  {
  public:
    /// @p boundary holds the ascending indices that the boundary_values
    /// callback gives on this rank. @p raw must outlive the map. The @p
    /// earlier analysis is for MatrixFamily.
    DofMap(const RawMatrices &raw,
           std::vector<Index> boundary,
           const Settings &settings,
           const MatrixFamily::Analyzed &earlier,
           const Grid &grid);

    /// The identity map of a user's pencil, which has no constraints.
    DofMap(const Pencil &pencil, const Grid &grid);

    /// The map for @p operators that are condensed with the constraints of @p
    /// raw.
    DofMap(const RawMatrices &raw, RawOperators operators, const Grid &grid);

    /// The identity map of the free unknowns of the @p original, with the
    /// transposes of its matrices. Without matrices its pencil must be
    /// symmetric.
    DofMap(const DofMap &original, const Grid &grid);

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

    /// x += C^T f
    void
    add_restricted(ConstView f, View x) const;

    /// x = C^T f
    void
    write_restricted(const ConstView f, const View x) const
    {
      restriction.apply(f, x);
    }

    /// C^T M u, and the like.
    Matrix
    restricted(Term term, ConstView u) const;

    bool
    has_damping() const
    {
      return boundary_terms.size() > damping_term;
    }

    /// The entries of @p u that are free unknowns.
    Matrix
    free_part(ConstView u) const;

    /// The entries of @p u that are boundary values.
    Matrix
    boundary_part(ConstView u) const;

    /// The size of the full @p u, in the scales if there are any.
    Magnitude
    magnitude(ConstView u) const;

    /// C x
    Matrix
    prolonged(ConstView x) const;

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

    /// C^T M C_g and the like, by Term.
    std::vector<SparseMatrix> boundary_terms;

    /// A matrix of RawMatrices::varying.
    struct Varying
    {
      const std::function<double(double)> &coefficient;

      /// C^T A_j C and C^T A_j C_g.
      SparseMatrix on_free, on_boundary;

      /// Whether it is proven semi-definite, once that has been asked.
      mutable std::optional<bool> is_semidefinite{};
    };
    std::vector<Varying> varying;

    /// C^T A_j u
    Matrix
    restricted_varying(std::size_t j, ConstView u) const;

    /// The transpose of restricted(), for a matrix of RawMatrices::all(). Zero
    /// without matrices.
    Matrix
    restricted_transposed(std::size_t matrix, ConstView x) const;

    /// Whether there are matrices, from which no row has been eliminated.
    bool
    sees_all_entries() const;

    /// The transposes of C^T and of free_part(), as matrices.
    SparseMatrix
    test_functions() const
    {
      return restriction.transposed();
    }

    SparseMatrix
    free_part_transposed() const
    {
      return selection(free_rows, -1);
    }

    /// C^T matrix C, for a user's matrix that is like A. Empty if it is not
    /// finite.
    std::optional<SparseMatrix>
    condensed(RawMatrix matrix, const char *name, const Grid &grid) const;

    /// Throws if a free unknown has no entry in any matrix.
    void
    check_rows() const;

    /// C and C_g
    SparseMatrix prolongation, boundary_map;

    /// C^T M C and the like, by Term; null without matrices.
    std::shared_ptr<const MatrixFamily> family;

    /// What the matrices were found to be, for Report::matrices.
    std::string finding;

    bool
    has_users_pencil() const
    {
      return users_pencil != nullptr;
    }

    const Pencil &
    pencil() const
    {
      return own_pencil ? *own_pencil : *users_pencil;
    }

  private:
    /// Sorts the local rows into free, boundary and constrained ones.
    void
    classify(const RawMatrices &raw);

    /// Makes C, C^T and C_g, and returns the transpose of C^T.
    SparseMatrix
    make_maps(const RawMatrices &raw);

    const SparseMatrix &
    restriction_of(const std::size_t term) const
    {
      return restrictions[term] ? *restrictions[term] : restriction;
    }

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

    SparseMatrix restriction;

    /// The user's matrices; null for operators or a pencil.
    const RawMatrices *given = nullptr;

    /// The first free row that is empty in all matrices.
    std::optional<std::size_t> empty_row;

    /// C^T without the placeholder rows, for each matrix of RawMatrices::all()
    /// that has any.
    std::vector<std::optional<SparseMatrix>> restrictions;

    std::unique_ptr<Pencil> own_pencil;
    const Pencil *const users_pencil = nullptr;
  };
} // namespace ParaDiag::internal
