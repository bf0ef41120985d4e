#include "linear/workspace/reuse.h"

#include <algorithm>

namespace ParaDiag::internal
{
  namespace
  {
    /// A basis for short runs is laid out for no more steps than these.
    constexpr std::size_t most_credit = 1024;

    /// The solves that it may lose while it learns their loads.
    constexpr double max_solves_lost_on_new_basis = 192;

    /// What a basis for long runs may lose, in its own cost. The first change
    /// of a coefficient doubles it.
    constexpr double risk = 3;

    /// Each wait is this much longer than the last, than a run, and than the
    /// shortest.
    constexpr std::size_t wait_growth = 8;
    constexpr std::size_t shortest_wait = 128;

    /// A basis grows by about so many vectors at a time.
    constexpr std::size_t usual_block = 4;
  } // namespace

  double
  Reuse::running_cost(const std::size_t dimension) const
  {
    // The check, the passes over the basis, and what does not fall with the
    // mesh.
    constexpr double fixed_operations = 4.5e7;
    return 2 + 2.5 * static_cast<double>(dimension) * costs.vector_sweep +
           costs.dense(fixed_operations) +
           costs.projected_problem(dimension, 0, true);
  }

  double
  Reuse::growing_cost(const std::size_t before, const std::size_t after) const
  {
    // Each vector takes a second solve for the estimates.
    return static_cast<double>(after - before) *
           (2 + costs.orthogonalization((before + after) / 2, usual_block) /
                  usual_block);
  }

  std::size_t
  Reuse::credit(const std::size_t n_solves) const
  {
    constexpr std::size_t usual_dimension = 60;
    return n_waited >= n_to_wait &&
               static_cast<double>(n_solves) > running_cost(usual_dimension) ?
             std::min(n_waited, most_credit) :
             0;
  }

  bool
  Reuse::keeps_new(const std::size_t dimension, const std::size_t n_solves)
  {
    first_cost = growing_cost(0, dimension) + running_cost(dimension);
    gain = n_solves > 0 ? static_cast<double>(n_solves) - first_cost : 0;
    slack = most_slack =
      n_solves > 0 ? max_solves_lost_on_new_basis : risk * first_cost;
    n_reuses = n_futile = 0;
    first_dimension = dimension;
    return n_waited >= n_to_wait;
  }

  bool
  Reuse::keeps_grown(const std::size_t before,
                     const std::size_t after,
                     const std::size_t n_solves)
  {
    const double worth =
      n_solves > 0 ? static_cast<double>(n_solves) : first_cost;
    const double saved =
      worth - running_cost(after) - growing_cost(before, after);
    gain += saved;
    slack =
      std::min(slack + saved, std::clamp(gain, most_slack, 4 * most_slack));
    ++n_reuses;
    // Runs that each add most of a new space have nothing in common.
    n_futile = 3 * (after - before) > 2 * first_dimension ? n_futile + 1 : 0;
    if (n_futile == 2)
      slack = -1;
    if (slack < 0 && gain < 0)
      back_off();
    return slack >= 0;
  }

  void
  Reuse::back_off()
  {
    n_to_wait =
      wait_growth * std::max({n_to_wait, n_last_steps, shortest_wait});
    n_waited = 0;
  }
} // namespace ParaDiag::internal
