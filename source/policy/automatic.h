#ifndef PARADIAG_POLICY_AUTOMATIC_H
#define PARADIAG_POLICY_AUTOMATIC_H

#include "policy/memory.h"

namespace ParaDiag::internal
{
  /// The solver for the method in the settings, within the budget. It keeps
  /// Report::method up to date.
  std::unique_ptr<WindowSolver>
  make_solver(const Context &context, const MemoryBudget &budget);
} // namespace ParaDiag::internal

#endif
