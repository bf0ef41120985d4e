#pragma once

#include "space/direct/direct_solver.h"

namespace ParaDiag::internal
{
  /// Powers of two for the rows and columns of a matrix, which bring the sums
  /// of their magnitudes near one. Pivoting then sees no units.
  struct Equilibration
  {
    /// Collective over the ranks of the @p pattern.
    Equilibration(const Pattern &pattern, const Values<double> &magnitudes);

    /// Solves with a matrix K in place, by the @p factors of diag(rows) K
    /// diag(columns).
    template <typename Number>
    void
    solve(const Factorization<Number> &factors, const Block<Number> x) const
    {
      const auto scale = [&](const std::vector<double> &weights)
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
          for (std::size_t i = 0; i < x.n_rows; ++i)
            x(i, j) *= weights[i];
      };
      scale(rows);
      factors.solve(x);
      scale(columns);
    }

    std::vector<double> rows, columns;

    /// The product of its row's and its column's factor, for each entry.
    Values<double> entries;

    /// Whether the matrix is not symmetric, and its unknowns differ vastly.
    bool has_mixed_units = false;
  };

  /// Whether some diagonal entry is so much smaller than some other entry that
  /// scaling may matter. Collective.
  bool
  is_badly_scaled(const Pattern &pattern, const Values<double> &magnitudes);
} // namespace ParaDiag::internal
