#pragma once

#include "linear/workspace/workspace.h"

namespace ParaDiag::internal
{
  /**
   * Limits what Newton's iteration on whole windows may spend in a run of
   * Method::automatic. It counts the calls of the nonlinear term and the work
   * of the CostModel, and sets both against what plain steps would have taken.
   * All ranks get the same answers, and all functions are collective.
   */
  class IterationBudget
  {
  public:
    /// In windows, @p n_callers threads call the callbacks of the @p terms at
    /// once. A window that fails wastes its loads too, if the run @p
    /// reads_loads.
    IterationBudget(const SolverContext &context,
                    TermWork terms,
                    double n_callers,
                    bool reads_loads);

    /// Whether plain steps have to show what they take before a window is
    /// tried. Laws cost so little that a try can be set against the least that
    /// steps take.
    bool
    counts_steps_first() const
    {
      return terms.n_callbacks > 0 || terms.law_operations == 0;
    }

    /// Takes note that a window of any kind starts.
    void
    start();

    /// It has been @p n_steps plain steps.
    void
    record_steps(std::size_t n_steps);

    /// It has been iterated, and accepted. Returns whether it has paid.
    bool
    record_window(std::size_t n_steps);

    /// It has been iterated, and rejected.
    void
    record_failure(std::size_t n_steps);

    /// Whether the run can afford to try a window of @p n_steps.
    bool
    allows_try(std::size_t n_steps) const;

    /// Whether the present one may take @p n_rounds more like its last.
    bool
    allows_rounds(std::size_t n_steps, double n_rounds);

    /// Whether it may go on within a round.
    bool
    allows_more(std::size_t n_steps) const;

  private:
    /// Calls of the callbacks for N and S, and all work including those.
    struct Effort
    {
      Effort
      operator+(const Effort b) const
      {
        return {calls + b.calls, work + b.work};
      }
      Effort
      operator-(const Effort b) const
      {
        return {calls - b.calls, work - b.work};
      }
      friend Effort
      operator*(const double factor, const Effort a)
      {
        return {factor * a.calls, factor * a.work};
      }

      double calls = 0, work = 0;
    };

    /// So many evaluations of the terms, whose callbacks are shared by @p
    /// n_threads.
    Effort
    of_evaluations(double count, double n_threads) const;

    /// All that has been counted on this rank.
    Effort
    counted() const;

    /// What has been counted since @p before on the busiest rank, whose calls
    /// are shared by @p n_threads.
    Effort
    since(Effort before, double n_threads) const;

    /// What plain steps would take for the next @p n_steps, rather too low than
    /// too high.
    Effort
    plain(std::size_t n_steps) const;

    /// The same for the whole run.
    Effort
    whole_run() const;

    /// The work of reading the loads of @p n_steps.
    double
    load_work(std::size_t n_steps) const;

    /// Whether the run may take so much @p more than plain steps would.
    bool
    may_add(Effort more) const;

    /// Whether a window of @p n_steps may fail after it has @p spent so much,
    /// if all failures may waste this @p share of the run's work.
    bool
    may_lose(std::size_t n_steps, Effort spent, double share) const;

    const WorkCounts &counts;
    const CostModel &costs;
    const Grid &grid;
    const TermWork terms;
    const double n_stages, n_callers;
    const bool reads_loads;
    const std::size_t n_run_steps;

    /// The counts at the start of the window, and at that of its last round.
    Effort started, round_started;

    /// The steps so far, what they would have taken as plain steps, and what
    /// they have taken beyond that.
    std::size_t n_done = 0;
    Effort plain_so_far, excess;

    /// The work of the windows that have failed, and the share of the run's
    /// work to which the present one may raise that.
    double wasted = 0, risk = 0;

    /// What each of the last plain steps has taken, and the steps up to them.
    Effort measured;
    std::size_t n_measured = 0;
  };
} // namespace ParaDiag::internal
