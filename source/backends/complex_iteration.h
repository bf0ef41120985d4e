#pragma once

#include "direct/direct_solver.h"
#include "linalg/belos.h"

namespace ParaDiag::internal
{
  /**
   * A solver for M + @p ratio A, for a pencil that has none for complex
   * factors. It is GCR, in complex arithmetic that Belos may lack,
   * preconditioned by an approximate inverse of the real M + |ratio| A.
   */
  Factors<Complex>
  make_complex_iteration(const Pencil &pencil,
                         const Communicator &space,
                         Complex ratio,
                         LinearMap preconditioner);
} // namespace ParaDiag::internal
