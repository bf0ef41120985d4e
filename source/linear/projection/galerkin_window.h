#pragma once

#include "linear/projection/basis_extension.h"

namespace ParaDiag::internal
{
  /// W^T A W, with the varying matrices at their mean coefficients.
  Matrix
  mean_stiffness(const ProjectedWindow &task);

  /// The Y for which X = W Y solves the Galerkin equations of a @p task whose
  /// load has the projected @p patterns. Steps that have to iterate stay well
  /// within the @p tolerance.
  Matrix
  solve_galerkin_window(const ProjectedWindow &task,
                        ConstView patterns,
                        double tolerance);
} // namespace ParaDiag::internal
