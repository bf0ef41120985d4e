#include "nonlinear/solvers/augmented_load.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  void
  AugmentedLoad::set_term(LowRank term)
  {
    if (term.left.n_rows() < lhs.pencil.local_size())
      term.left = below(term.left, lhs.pencil.local_size());
    added = std::move(term);
  }

  Matrix
  AugmentedLoad::dense() const
  {
    if (!whole)
      whole = Solution{original.load.dense(), {}};
    Matrix f = whole->dense.clone();
    const std::size_t first =
      lhs.grid.mine(original.n_steps).first * lhs.equation.n_stages();
    multiply(added.left, added.right.columns(first, f.n_columns()), f, 1, 1);
    return f;
  }

  Factored
  AugmentedLoad::factored(const Compression &compression) const
  {
    if (compression.tolerance < tolerance)
    {
      Factored result = original.load.factored(compression);
      if (std::holds_alternative<RankTooHigh>(result))
        return result;
      factors = std::get<FactoredLoad>(std::move(result));
      tolerance = compression.tolerance;
    }
    return FactoredLoad{low_rank_sum(factors->factors, added.left, added.right),
                        factors->dropped.clone()};
  }

  Matrix
  AugmentedLoad::sketch(const ConstView omega) const
  {
    Matrix sum = whole ?
                   times(lhs.grid, *whole, lhs.equation.n_stages(), omega) :
                   product(factors->factors, omega);
    if (!whole)
      add(1, factors->dropped, sum.columns(0, factors->dropped.n_columns()));
    return sum;
  }

  Matrix
  AugmentedLoad::projected(const ConstView basis) const
  {
    return product(inner_product(lhs.grid.space, basis, factors->factors.left),
                   factors->factors.right);
  }
} // namespace ParaDiag::internal
