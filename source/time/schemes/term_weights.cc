#include "time/schemes/term_weights.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  std::size_t
  TermWeights::n_lags() const
  {
    return std::max(force.n_lags(), storage != nullptr ? storage->n_lags() : 0);
  }

  bool
  TermWeights::uses(const std::size_t stage) const
  {
    return n_lags() > 0 || max_norm(force.leading().columns(stage, 1)) > 0;
  }

  void
  TermWeights::add_own(const double factor,
                       const ConstView terms,
                       const View y) const
  {
    for (std::size_t part = 0; part < n_parts(); ++part)
      if (const ConstView block = of_part(part).leading(); block.n_rows == 1)
        add(factor * block(0, 0), rows_of(part, terms), y);
      else
        multiply(rows_of(part, terms), transposed(block), y, factor, 1);
  }

  void
  TermWeights::add_past(const double factor,
                        const std::size_t lag,
                        const ConstView terms,
                        const View y) const
  {
    for (std::size_t part = 0; part < n_parts(); ++part)
      for (std::size_t stage = 0; stage < y.n_columns; ++stage)
        if (const double weight = of_part(part).past(stage, lag); weight != 0)
          add(factor * weight, rows_of(part, terms), y.columns(stage, 1));
  }

  LowRank
  TermWeights::applied_to(const double factor,
                          Matrix terms,
                          const ConstView time_factors) const
  {
    Matrix right = scaled(factor, force.applied_to(time_factors));
    if (storage == nullptr)
      return {std::move(terms), std::move(right)};
    return {side_by_side(rows_of(0, terms), stored(terms)),
            stacked(right, scaled(factor, storage->applied_to(time_factors)))};
  }
} // namespace ParaDiag::internal
