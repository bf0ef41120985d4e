#pragma once

#include "time/schemes/symbol.h"

namespace ParaDiag::internal
{
  /// No window of Method::diagonalization (Section 1 of the paper) is longer.
  constexpr std::size_t longest_diagonalization = 64;

  /// How many of the first @p n_steps of an @p equation have eigenvectors in
  /// time that are well enough conditioned; at least one.
  std::size_t
  n_diagonalizable_steps(const WindowEquation &equation, std::size_t n_steps);
} // namespace ParaDiag::internal
