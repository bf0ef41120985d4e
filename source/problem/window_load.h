#ifndef PARADIAG_PROBLEM_WINDOW_LOAD_H
#define PARADIAG_PROBLEM_WINDOW_LOAD_H

#include "problem/forcing.h"
#include "problem/history.h"
#include "schemes/rules.h"

namespace ParaDiag::internal
{
  /**
   * The right-hand side of the next @p n_steps steps: the loads, minus the
   * terms of the boundary values and of the states before the window.
   */
  class WindowLoad : public Load
  {
  public:
    WindowLoad(const Context &context,
               const StepRule &rule,
               const DofMap &dofs,
               const Forcing &forcing,
               const History &history,
               std::size_t n_steps);

    Matrix
    dense() const override;
    std::optional<FactoredLoad>
    factored(const Compression &compression) const override;

    /// The boundary values at the end of each step.
    ConstView
    boundary_values() const
    {
      return states_of(boundary.columns(n_boundary_lags, n_steps * s), s);
    }

  private:
    /**
     * A function of time is sampled at the ends of some steps before the
     * window, the *lags*, and then at all stages in it. This is one such
     * column.
     */
    struct Sample
    {
      std::size_t step;
      double node;
    };

    using Signal = std::function<void(std::size_t column, Sample, View)>;

    Sample
    sample(std::size_t column, std::size_t n_lags) const;

    /// All samples of a small signal, shared out among the time ranks.
    Matrix
    sample_all(std::size_t n_rows,
               std::size_t n_lags,
               const Signal &signal) const;

    /// samples * B^T
    Matrix
    weighted(const Symbol &symbol, ConstView samples) const;

    /// Whether the load weights look at f in the given column of its samples.
    bool
    needs_load(std::size_t column) const;

    void
    add_state_terms();
    void
    add_callback(View f) const;

    /// The term of a long memory, by steps.
    Matrix
    memory_term() const;

    const Context &context;
    const StepRule &rule;
    const DofMap &dofs;
    const Forcing &forcing;
    const History &history;
    const std::size_t s;
    const std::size_t first_step;
    const std::size_t n_steps;
    const std::size_t n_load_lags;
    const std::size_t n_boundary_lags;

    /// All terms that come in factors.
    LowRank known;

    /// The samples of g.
    Matrix boundary;
  };
} // namespace ParaDiag::internal

#endif
