#pragma once

// Products of a tall block with a few columns. GEMM first repacks the tall
// block, which for so few columns takes longer than the arithmetic.

#include "base/linalg/matrix.h"

namespace ParaDiag::internal
{
  constexpr std::size_t thin_width = 16;

  /// Whether these kernels beat GEMM for @p x.
  bool
  is_thin(ConstView x);

  /// c = factor * a * b + keep * c, for a thin c.
  void
  thin_product(double factor, ConstView a, ConstView b, double keep, View c);

  /// c += a^T * b, for a thin b.
  void
  add_thin_inner_product(ConstView a, ConstView b, View c);
} // namespace ParaDiag::internal
