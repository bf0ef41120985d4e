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

  /// The solver for a matrix K, from the factors of its Equilibration R K C.
  template <typename Number>
  class EquilibratedSolver : public Factorization<Number>
  {
  public:
    /// y += K x
    using Product = std::function<void(Block<const Number> x, Block<Number> y)>;

    EquilibratedSolver(Product add_product,
                       Factors<Number> factors,
                       std::shared_ptr<const Equilibration> scaling)
      : add_product(std::move(add_product))
      , factors(std::move(factors))
      , scaling(std::move(scaling))
    {
    }

    void
    solve(const Block<Number> x) const override
    {
      if (!scaling->has_mixed_units)
      {
        solve_once(x);
        return;
      }
      // One round of refinement makes a solve stable entry by entry, where
      // equilibration has not found the true units.
      BasicMatrix<Number> excess(x);
      solve_once(x);
      for_entries(excess, [](Number &entry, auto /*i*/, auto /*j*/)
                  { entry = -entry; });
      add_product(x, excess);
      solve_once(excess);
      for_entries(x, [&](Number &entry, auto i, auto j)
                  { entry -= excess(i, j); });
    }

  private:
    template <typename Body>
    static void
    for_entries(const Block<Number> x, const Body &body)
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          body(x(i, j), i, j);
    }

    void
    solve_once(const Block<Number> x) const
    {
      for_entries(x, [&](Number &entry, auto i, auto /*j*/)
                  { entry *= scaling->rows[i]; });
      factors->solve(x);
      for_entries(x, [&](Number &entry, auto i, auto /*j*/)
                  { entry *= scaling->columns[i]; });
    }

    const Product add_product;
    const Factors<Number> factors;
    const std::shared_ptr<const Equilibration> scaling;
  };
} // namespace ParaDiag::internal
