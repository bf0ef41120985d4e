#pragma once

#include "time/schemes/symbol.h"

#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
  /// Overwrites the right-hand side @p x of a window of unequal steps with its
  /// solution. The @p modes are a diagonal pencil, so that a new step size
  /// costs nothing.
  void
  advance_modes(const Pencil &modes, const WindowEquation &equation, View x);
} // namespace ParaDiag::internal
