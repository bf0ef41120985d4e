#pragma once

#include "base/linalg/belos.h"
#include "space/direct/direct_solver.h"

#include <paradiag/settings.h>

#include <optional>

namespace ParaDiag::internal
{
  /// Algebraic multigrid for the matrices on a pattern, which must outlive it.
  class Multigrid
  {
  public:
    /// Multigrid that has been set up for one matrix K, as two functions: y = K
    /// x, and one cycle that approximates y = K^-1 x. Both take contiguous
    /// blocks.
    struct Hierarchy
    {
      LinearMap matrix, cycle;
    };

    virtual ~Multigrid() = default;

    virtual Hierarchy
    make(const Values<double> &values, bool symmetric) const = 0;

    /// The estimated memory of one hierarchy and its solver on this rank.
    std::size_t bytes = 0;
  };

  /// Without columns, the @p modes are the constant. @p parameters may be null.
  /// The @p selection, if any, puts the unknowns in their places among all of
  /// the user's, to which the parameters refer.
  std::unique_ptr<const Multigrid>
  make_muelu(const Pattern &entries,
             Matrix modes,
             const std::optional<SparseMatrix> &selection,
             std::shared_ptr<const Teuchos::ParameterList> parameters);
} // namespace ParaDiag::internal
