#include "nonlinear/amended_load.h"

#include "linalg/dense.h"

#include <numeric>

namespace ParaDiag::internal
{
  void
  AmendedLoad::add_term(const LowRank &term)
  {
    const std::size_t n_missing = lhs.pencil.local_size() - term.left.n_rows();
    terms.push_back(
      {stacked(Matrix(n_missing, term.rank()), term.left), term.right.clone()});
  }

  Matrix
  AmendedLoad::dense() const
  {
    if (!whole)
      whole = Solution{original.load.dense(), {}};
    Matrix f = whole->dense.clone();
    const std::size_t first =
      lhs.grid.mine(original.n_steps).first * lhs.equation.n_stages();
    for (const LowRank &term : terms)
      multiply(term.left, term.right.columns(first, f.n_columns()), f, 1, 1);
    return f;
  }

  Factored
  AmendedLoad::factored(const Compression &compression) const
  {
    if (compression.tolerance < tolerance)
    {
      Factored result = original.load.factored(compression);
      if (std::holds_alternative<RankTooHigh>(result))
        return result;
      factors = std::get<FactoredLoad>(std::move(result));
      tolerance = compression.tolerance;
    }
    std::size_t rank = factors->factors.rank();
    const std::size_t total =
      std::accumulate(terms.begin(), terms.end(), rank,
                      [](const std::size_t sum, const LowRank &term)
                      { return sum + term.rank(); });
    const LowRank &known = factors->factors;
    LowRank sum{padded(known.left, known.left.n_rows(), total),
                padded(known.right, total, known.right.n_columns())};
    for (const LowRank &term : terms)
    {
      copy(term.left, sum.left.columns(rank, term.rank()));
      copy(term.right, sum.right.rows(rank, term.rank()));
      rank += term.rank();
    }
    return FactoredLoad{std::move(sum), factors->dropped.clone()};
  }

  Matrix
  AmendedLoad::sketch(const ConstView omega, const std::size_t n_terms) const
  {
    Matrix sum =
      whole ?
        times(lhs.grid, *whole, lhs.equation.n_stages(), omega) :
        product(factors->factors.left, product(factors->factors.right, omega));
    if (!whole)
      add(1, factors->dropped, sum.columns(0, factors->dropped.n_columns()));
    for (std::size_t j = 0; j < n_terms; ++j)
      multiply(terms[j].left, product(terms[j].right, omega), sum, 1, 1);
    return sum;
  }
} // namespace ParaDiag::internal
