#pragma once

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// Throws InvalidInput if the scheme of these @p rules is explicit and M is
  /// singular. Collective.
  void
  check_mass(const RunContext &run, const SchemeRules &rules);

  /// A sentence on the sign of A if it looks negated, or nothing. It does if a
  /// rough vector would grow beyond all measure during the run. Collective.
  std::string
  sign_warning(const RunContext &run);

  /// Runs @p work, and adds that @p warning to a NoConvergence that it throws.
  void
  with_warning(const std::string &warning, const std::function<void()> &work);

  /// Adds to the @p report the notes on that @p warning and on the back end.
  void
  add_matrix_notes(const RunContext &run,
                   const std::string &warning,
                   Report &report);
} // namespace ParaDiag::internal
