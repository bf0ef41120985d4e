#include "run/control/iteration_budget.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The least that a plain step takes for each stage: one call and one
    /// solve, and what transporting its error adds.
    constexpr double least_calls = 1.15;
    constexpr double least_own_work = 3;

    /// The calls and the work that windows may take beyond plain steps, as
    /// shares of what those take for the whole run.
    constexpr double extra_calls = 0.22;
    constexpr double extra_work = 0.15;

    /// A window that takes this many times the work of plain steps has not
    /// paid.
    constexpr double dearest_window = 1.25;

    /// As shares of the whole run's work: what failures may waste before a try
    /// has to show a good trend, with such a trend, and with few rounds to go.
    constexpr double blind_risk = 0.02;
    constexpr double usual_risk = 0.04;
    constexpr double final_risk = 0.09;
    constexpr double few_rounds = 4;

    /// A try takes at least so many calls before it shows anything.
    constexpr double calls_of_try = 16;

    /// Each round samples the term more finely, and costs so much more than the
    /// one before.
    constexpr double round_growth = 0.1;
  } // namespace

  IterationBudget::IterationBudget(const SolverContext &context,
                                   const TermWork terms,
                                   const double n_callers,
                                   const bool reads_loads)
    : counts(*context.lhs.solvers.counts)
    , costs(context.workspace.costs)
    , grid(context.lhs.grid)
    , terms(terms)
    , n_stages(static_cast<double>(context.lhs.equation.n_stages()))
    , n_callers(n_callers)
    , reads_loads(reads_loads)
    , n_run_steps(context.run.n_steps)
  {
  }

  IterationBudget::Effort
  IterationBudget::of_evaluations(const double count,
                                  const double n_threads) const
  {
    const double calls = count * terms.n_callbacks;
    return {calls / n_threads, count * costs.evaluation(terms) -
                                 CostModel::call * (calls - calls / n_threads)};
  }

  IterationBudget::Effort
  IterationBudget::counted() const
  {
    return {static_cast<double>(counts.n_evaluations * terms.n_callbacks),
            costs.work(counts, terms)};
  }

  IterationBudget::Effort
  IterationBudget::since(const Effort before, const double n_threads) const
  {
    const Effort own = counted() - before;
    const double calls = own.calls / n_threads;
    return {grid.max(calls),
            grid.max(own.work - CostModel::call * (own.calls - calls))};
  }

  IterationBudget::Effort
  IterationBudget::plain(const std::size_t n_steps) const
  {
    // Steps get cheaper as transients die away, so what was measured counts
    // ever less.
    const double trust =
      static_cast<double>(n_measured) / static_cast<double>(n_done + n_steps);
    const auto total = [&](const double lowest, const double last)
    {
      return static_cast<double>(n_steps) *
             std::min(last, lowest + trust * (last - lowest));
    };
    const Effort least =
      n_stages * (of_evaluations(least_calls, 1) + Effort{0, least_own_work});
    if (n_measured == 0)
      return static_cast<double>(n_steps) * least;
    return {total(least.calls, measured.calls),
            total(least.work, measured.work)};
  }

  IterationBudget::Effort
  IterationBudget::whole_run() const
  {
    return plain_so_far + plain(n_run_steps - std::min(n_done, n_run_steps));
  }

  double
  IterationBudget::load_work(const std::size_t n_steps) const
  {
    return reads_loads ?
             CostModel::call * n_stages * static_cast<double>(n_steps) :
             0;
  }

  bool
  IterationBudget::may_add(const Effort more) const
  {
    const Effort whole = whole_run();
    return excess.calls + more.calls <= extra_calls * whole.calls &&
           excess.work + more.work <= extra_work * whole.work;
  }

  bool
  IterationBudget::may_lose(const std::size_t n_steps,
                            Effort spent,
                            const double share) const
  {
    spent.work += load_work(n_steps);
    return may_add(spent) &&
           wasted + spent.work <=
             share * (whole_run().work + load_work(n_run_steps));
  }

  void
  IterationBudget::start()
  {
    started = round_started = counted();
    risk = usual_risk;
  }

  void
  IterationBudget::record_steps(const std::size_t n_steps)
  {
    const Effort spent = since(started, 1);
    measured = 1 / static_cast<double>(n_steps) * spent;
    plain_so_far = plain_so_far + spent;
    n_measured = n_done += n_steps;
  }

  bool
  IterationBudget::record_window(const std::size_t n_steps)
  {
    const Effort spent = since(started, n_callers);
    const Effort rival = plain(n_steps);
    plain_so_far = plain_so_far + rival;
    excess = excess + spent - rival;
    n_done += n_steps;

    return spent.work <= dearest_window * rival.work;
  }

  void
  IterationBudget::record_failure(const std::size_t n_steps)
  {
    Effort spent = since(started, n_callers);
    spent.work += load_work(n_steps);
    excess = excess + spent;
    wasted += spent.work;
  }

  bool
  IterationBudget::allows_try(const std::size_t n_steps) const
  {
    return wasted <= blind_risk * whole_run().work &&
           may_lose(n_steps,
                    of_evaluations(calls_of_try, n_callers) +
                      Effort{0, costs.jacobian(terms)},
                    usual_risk);
  }

  bool
  IterationBudget::allows_more(const std::size_t n_steps) const
  {
    return may_lose(n_steps, since(started, n_callers), risk);
  }

  bool
  IterationBudget::allows_rounds(const std::size_t n_steps,
                                 const double n_rounds)
  {
    const Effort round =
      since(std::exchange(round_started, counted()), n_callers);
    const Effort spent = since(started, n_callers);

    // The first trends are too gloomy, since Anderson's method has yet to act.
    if (may_lose(n_steps, spent, blind_risk))
      return true;
    if (!std::isfinite(n_rounds))
      return false;

    risk = n_rounds > 0 && n_rounds <= few_rounds ? final_risk : usual_risk;
    const double checks =
      n_stages * static_cast<double>(n_steps) / grid.time.size();
    const Effort rest = n_rounds * (1 + round_growth * n_rounds / 2) * round +
                        of_evaluations(checks, n_callers);
    return may_lose(n_steps, spent, risk) &&
           may_add(spent + rest - plain(n_steps));
  }
} // namespace ParaDiag::internal
