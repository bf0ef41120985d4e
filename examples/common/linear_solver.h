#ifndef PARADIAG_EXAMPLES_LINEAR_SOLVER_H
#define PARADIAG_EXAMPLES_LINEAR_SOLVER_H

#include "common/model.h"

#include <memory>

namespace Examples
{
  /// Solves with a M + b (A + addition) under the constraints and boundary
  /// values of a model, as a plain loop does.
  class LinearSolver
  {
  public:
    enum class Kind
    {
      /// CHOLMOD, or UMFPACK without refinement for a model that is not
      /// symmetric.
      fastest,
      sparse_direct_umfpack,
      /// To a relative residual of 1e-8, from the last solution.
      cg_with_ssor,
      /// The same with `TrilinosWrappers::PreconditionAMG`.
      cg_with_amg
    };

    /// CHOLMOD takes the analysis of a @p sibling.
    LinearSolver(const Model &model,
                 double a,
                 double b,
                 Kind kind,
                 unsigned int n_solves,
                 const SparseMatrix *addition = nullptr,
                 const LinearSolver *sibling = nullptr);

    /// With the boundary values of time @p t. Overwrites @p rhs.
    void
    solve(double t, Vector &rhs, Vector &x) const;

    /// What Kind::fastest is for @p model in this build.
    static std::string
    name_of_fastest(const Model &model);

    class Inverse
    {
    public:
      virtual ~Inverse() = default;
      virtual void
      solve(Vector &rhs, Vector &x) = 0;
    };

  private:
    /// An entry in a column of a boundary value.
    struct Coupling
    {
      std::size_t row, boundary_value;
      double weight;
    };

    BoundaryMap
    boundary_values(double t) const;

    const Model &model;
    SparseMatrix matrix;
    std::vector<Coupling> couplings;
    std::unique_ptr<Inverse> inverse;
  };

  std::unique_ptr<LinearSolver::Inverse>
  make_suitesparse_inverse(const SparseMatrix &matrix,
                           bool symmetric,
                           unsigned int n_solves,
                           const LinearSolver::Inverse *sibling);
} // namespace Examples

#endif
