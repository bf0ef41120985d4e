#pragma once

#include "base/linalg/matrix.h"

namespace ParaDiag::internal
{
  /// (a M + b A) x. If @p b is complex, so is the vector @p x: its two columns
  /// are its real and its imaginary part.
  Matrix
  apply_combination(const Pencil &pencil, double a, Complex b, ConstView x);

  /// y -= M x_1 + A x_2, where @p sums is [x_1 x_2].
  void
  subtract_images(const Pencil &pencil, ConstView sums, View y);
} // namespace ParaDiag::internal
