#pragma once

#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// The right-hand side of a window, which is read only once, plus a term of
  /// low rank that an outer iteration replaces.
  class AugmentedLoad : public Load
  {
  public:
    AugmentedLoad(const WindowOperator &lhs, const Window &original)
      : lhs(lhs)
      , original(original)
    {
    }

    /// Replaces the term by @p term, which goes to the last rows if it has
    /// fewer.
    void
    set_term(LowRank term);

    Matrix
    dense() const override;
    Factored
    factored(const Compression &compression) const override;

    void
    keep_factors(const Norms error) const override
    {
      original.load.keep_factors(error);
    }

    /// The original F * @p omega, for a random omega, after dense() or
    /// factored().
    Matrix
    sketch(ConstView omega) const;

    /// @p basis^T times the original F, after factored().
    Matrix
    projected(ConstView basis) const;

    /// The original window with this load in place of its ExtraTerms.
    Window
    window(const std::size_t n_later_steps) const
    {
      return {*this,          original.n_steps, n_later_steps,
              original.peaks, original.start,   original.earlier_change};
    }

  private:
    const WindowOperator &lhs;
    const Window &original;
    LowRank added;

    mutable std::optional<Solution> whole;
    mutable std::optional<FactoredLoad> factors;
    mutable double tolerance = infinity;
  };
} // namespace ParaDiag::internal
