#pragma once

#include "window/window.h"

namespace ParaDiag::internal
{
  /// A load, which is read only once, plus #terms that may change.
  class AmendedLoad : public Load
  {
  public:
    AmendedLoad(const WindowOperator &lhs, const Window &original)
      : lhs(lhs)
      , original(original)
    {
    }

    /// Adds @p term, to the last rows if it has fewer.
    void
    add_term(const LowRank &term);

    /// Forgets all terms but the first @p count.
    void
    keep_terms(const std::size_t count)
    {
      terms.resize(count);
    }

    Matrix
    dense() const override;
    Factored
    factored(const Compression &compression) const override;

    /// F * @p omega with the first @p n_terms, for a random omega, after
    /// dense() or factored().
    Matrix
    sketch(ConstView omega, std::size_t n_terms) const;

    /// The original window with this load, and without the steps that follow.
    Window
    window() const
    {
      return {*this,           original.n_steps, 0,
              original.extent, original.start,   original.earlier_change};
    }

  private:
    const WindowOperator &lhs;
    const Window &original;
    std::vector<LowRank> terms;

    mutable std::optional<Solution> whole;
    mutable std::optional<FactoredLoad> factors;
    mutable double tolerance = infinity;
  };
} // namespace ParaDiag::internal
