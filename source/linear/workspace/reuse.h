#pragma once

#include "linear/workspace/cost_model.h"

namespace ParaDiag::internal
{
  /// Decides whether the basis of a projection is kept for the next call of
  /// solve(). After a basis that has not paid, it waits ever longer before it
  /// keeps another.
  class Reuse
  {
  public:
    explicit Reuse(const CostModel &costs)
      : costs(costs)
    {
    }

    /// Takes note of a run of @p n_steps that has ended.
    void
    count(const std::size_t n_steps)
    {
      n_waited += n_last_steps = n_steps;
    }

    /// The steps of earlier runs that may pay for a basis for runs of @p
    /// n_solves plain solves each.
    std::size_t
    credit(std::size_t n_solves) const;

    /// Whether to keep a new space of this @p dimension. If only the credit has
    /// paid for it, it stands for @p n_solves plain ones in each run; otherwise
    /// that is 0.
    bool
    keeps_new(std::size_t dimension, std::size_t n_solves);

    /// Whether to go on with a space that a run has grown from the dimension @p
    /// before to @p after. @p n_solves is that of keeps_new().
    bool
    keeps_grown(std::size_t before, std::size_t after, std::size_t n_solves);

    /// Takes note of a space that has failed.
    void
    back_off();

    /// The runs that have started from the present space.
    std::size_t n_reuses = 0;

  private:
    /// The solves that a run in a space of this @p dimension costs, if it adds
    /// nothing.
    double
    running_cost(std::size_t dimension) const;

    /// The solves that it costs to grow a space from the dimension @p before to
    /// @p after.
    double
    growing_cost(std::size_t before, std::size_t after) const;

    CostModel costs;

    /// The steps since the last back_off(), those to wait for, and those of the
    /// last run.
    std::size_t n_waited = 0, n_to_wait = 0, n_last_steps = 0;

    /// In solves: what the space has cost when it was new, what it has saved in
    /// all, and what it may yet lose.
    double first_cost = 0, gain = 0, slack = 0;
    double most_slack = 0;

    /// The dimension of the space when it was new, and the last runs in a row
    /// that it has hardly helped.
    std::size_t first_dimension = 0, n_futile = 0;
  };
} // namespace ParaDiag::internal
