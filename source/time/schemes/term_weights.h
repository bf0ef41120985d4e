#pragma once

#include "time/schemes/symbol.h"

namespace ParaDiag::internal
{
  /**
   * The weights in time of the nonlinear terms. A vector of *terms* has one
   * part or two: the forces, which are N and the varying matrices, and below
   * them the storage S, if there is any.
   */
  class TermWeights
  {
  public:
    explicit TermWeights(const Symbol &force, const Symbol *storage = nullptr)
      : force(force)
      , storage(storage)
    {
    }

    std::size_t
    n_parts() const
    {
      return storage != nullptr ? 2 : 1;
    }

    const Symbol &
    of_part(const std::size_t part) const
    {
      return part == 0 ? force : *storage;
    }

    /// The rows of a @p part of the @p terms.
    template <typename Terms>
    auto
    rows_of(const std::size_t part, Terms &terms) const
    {
      const std::size_t n = ConstView(terms).n_rows / n_parts();
      return terms.rows(part * n, n);
    }

    /// The last part, or no rows if there is no storage.
    template <typename Terms>
    auto
    stored(Terms &terms) const
    {
      const std::size_t n = ConstView(terms).n_rows / n_parts();
      return terms.rows(n * (n_parts() - 1), n * (n_parts() - 1));
    }

    std::size_t
    n_lags() const;

    /// Whether any equation needs the terms of this @p stage.
    bool
    uses(std::size_t stage) const;

    /// Adds to the equations @p y of a step the @p terms of its stages, times a
    /// @p factor.
    void
    add_own(double factor, ConstView terms, View y) const;

    /// The same for those of the state @p lag steps before.
    void
    add_past(double factor, std::size_t lag, ConstView terms, View y) const;

    /// What @p terms with these @p time_factors add to the equations of a
    /// window, times a @p factor.
    LowRank
    applied_to(double factor, Matrix terms, ConstView time_factors) const;

    const Symbol &force;
    const Symbol *const storage;
  };
} // namespace ParaDiag::internal
