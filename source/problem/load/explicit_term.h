#pragma once

#include "problem/load/extra_terms.h"

#include <deque>

namespace ParaDiag::internal
{
  /// The nonlinear term of a semi-implicit scheme, which is a load: the
  /// polynomial through its values at the last few states.
  class ExplicitTerm
  {
  public:
    /// The states that the scheme of these @p settings takes N from.
    static std::size_t
    n_states(const Settings &settings);

    explicit ExplicitTerm(const ExtraTerms &extra)
      : extra(extra)
    {
    }

    /// What it adds to the load of the one step after the @p history.
    /// Collective.
    LowRank
    load(const History &history);

  private:
    const ExtraTerms &extra;
    const Settings &settings = extra.forcing.settings;

    /// N at the #last_step and those before it.
    std::deque<Matrix> terms;
    std::size_t last_step = 0;
  };
} // namespace ParaDiag::internal
