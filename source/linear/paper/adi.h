#pragma once

// ADI for the correction equation: Section 2.1 of Kressner, Massei and Zhu.

#include "linear/paper/pole_sequence.h"
#include "linear/paper/time_pencil.h"

namespace ParaDiag::internal
{
  /**
   * The alternating direction implicit iteration for a window whose load is
   * U V^T. Its residual keeps that form: a pair of shifts (q, p) multiplies U
   * by (A - p M) (A + q M)^-1, and V by (B1 - q B2) (B1 + p B2)^-1.
   */
  class FactoredAdi
  {
  public:
    /// The @p load is in the first columns of a window of @p n_steps.
    FactoredAdi(const WindowOperator &lhs, std::size_t n_steps, ConstView load);

    /// Takes a step for each of the @p pairs, which must be finite.
    void
    iterate(const std::vector<ShiftPair> &pairs, Retention retention);

    /// The sum of all steps.
    LowRank
    solution() const;

    std::size_t
    rank() const
    {
      return terms.size() * u.n_columns();
    }

    /// The factors of the residual.
    Matrix u, v;

  private:
    const WindowOperator &lhs;
    const TimePencil time_pencil;
    std::vector<LowRank> terms;
  };
} // namespace ParaDiag::internal
