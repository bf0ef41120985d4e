#pragma once

// What the user is told of a failure.

#include "run/control/solver_choice.h"

namespace ParaDiag::internal
{
  /// For Report::reason: why `automatic` has left the @p choice after this @p
  /// proposal.
  std::string
  reason_to_leave(const SolverChoice &choice, const Proposal &proposal);

  /// Throws the NoConvergence for a @p window that no solver is left for.
  [[noreturn]] void
  refuse(const SolverChoice &choice,
         const Window &window,
         const Proposal &proposal,
         const Verdict &verdict,
         double tolerance);

  /// The same for the rejected @p candidate of a solver of this @p name.
  [[noreturn]] void
  refuse(const std::string &name,
         const char *remedy,
         const Candidate &candidate,
         const Verdict &verdict,
         double tolerance);
} // namespace ParaDiag::internal
