#pragma once

#include "problem/unknowns/dof_map.h"
#include "space/pencils/matrix_family.h"

namespace ParaDiag::internal
{
  /// The user's matrices with the constraints eliminated. If u = C x gives all
  /// unknowns from the free ones, these are C^T M C, C^T A C and the like, and
  /// their couplings to the boundary values. Functions that take vectors are
  /// collective.
  class CondensedSystem : public DofMap
  {
  public:
    /// Gives the #reference_capacity, from the maps of a system that is being
    /// made.
    using CapacityFinder =
      std::function<std::optional<SparseMatrix>(const CondensedSystem &)>;

    /// @p boundary holds the ascending indices that the boundary_values
    /// callback gives on this rank. @p raw must outlive this. The @p
    /// earlier analysis is for MatrixFamily.
    CondensedSystem(const RawMatrices &raw,
                    std::vector<Index> boundary,
                    const Settings &settings,
                    const MatrixFamily::Analyzed &earlier,
                    const CapacityFinder &find_capacity,
                    const Grid &grid);

    /// The identity map of a user's pencil, which has no constraints.
    CondensedSystem(const Pencil &pencil, const Grid &grid);

    /// The map for @p operators that are condensed with the constraints of @p
    /// raw.
    CondensedSystem(const RawMatrices &raw,
                    RawOperators operators,
                    const Grid &grid);

    /// The identity map of the free unknowns of the @p original, with the
    /// transposes of its matrices. Without matrices its pencil must be
    /// symmetric.
    CondensedSystem(const CondensedSystem &original, const Grid &grid);

    /// C^T M u, and the like.
    Matrix
    restricted(Term term, ConstView u) const;

    bool
    has_damping() const
    {
      return boundary_terms.size() > damping_term;
    }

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

    /// C^T matrix C, for a user's matrix that is condensed or raw @p like M or
    /// A. Empty if it is not finite.
    std::optional<SparseMatrix>
    condensed(RawMatrix matrix,
              Term like,
              const char *name,
              const Grid &grid) const;

    /// The #family with a storage term's @p capacity in place of the
    /// #reference_capacity, and with @p share times a @p derivative added to A.
    /// Either may be missing. It shares the analysis of @p similar if that
    /// suits.
    std::shared_ptr<const MatrixFamily>
    linearized(const std::optional<SparseMatrix> &capacity,
               const std::optional<SparseMatrix> &derivative,
               double share,
               const MatrixFamily &similar) const;

    bool
    has_matrices() const
    {
      return given != nullptr;
    }

    /// Throws if a free unknown has no entry in any matrix.
    void
    check_rows() const;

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

    /// C^T M C_g and the like, by Term.
    std::vector<SparseMatrix> boundary_terms;

    /// A matrix A_j with a coefficient in time, on the free unknowns.
    struct Varying
    {
      const std::function<double(double)> &coefficient;

      /// C^T A_j C and C^T A_j C_g.
      SparseMatrix on_free, on_boundary;

      /// Whether it is proven semi-definite, once that has been asked.
      mutable std::optional<bool> is_semidefinite{};
    };

    std::vector<Varying> varying;

    /// C^T M C and the like, by Term; null without matrices.
    std::shared_ptr<const MatrixFamily> family;

    /// dS/du at the start of the run. The M of the #family holds it too, and so
    /// tells the sizes and the pattern of a step's matrix even if the user's is
    /// zero.
    std::optional<SparseMatrix> reference_capacity;

    /// What the matrices were found to be, for Report::matrices.
    std::string finding;

  private:
    const SparseMatrix &
    restriction_of(const std::size_t term) const
    {
      return restrictions[term] ? *restrictions[term] : restriction;
    }

    /// The user's matrices; null for operators or a pencil.
    const RawMatrices *given = nullptr;

    /// C^T M C without the #reference_capacity, if there is that.
    SparseMatrix users_mass;

    /// The first free row that is empty in all matrices.
    std::optional<std::size_t> empty_row;

    /// C^T without the placeholder rows, for each matrix of RawMatrices::all()
    /// that has any.
    std::vector<std::optional<SparseMatrix>> restrictions;

    std::unique_ptr<Pencil> own_pencil;
    const Pencil *const users_pencil = nullptr;
  };
} // namespace ParaDiag::internal
