#pragma once

#include "problem/laws/law_tables.h"

namespace ParaDiag::internal
{
  /// Is given the derivatives of a law by one argument, laid out like its
  /// results.
  using TakeSlopes = std::function<void(std::size_t argument,
                                        const std::vector<double> &slopes)>;

  /// Differentiates a @p law at the points of a @p patch, by differences in
  /// each of its arguments. The other parameters are those of LawDerivative.
  void
  differentiate(const LawTerm &law,
                const Patch &patch,
                double t,
                const double *by_slots,
                const double *sizes,
                const TakeSlopes &take);
} // namespace ParaDiag::internal
