#include "run/forward/continuation.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "run/context/restart.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The memory of a Caputo derivative with these full @p states.
    LongMemory
    memory_of(const RunContext &run, const ConstView states)
    {
      const std::size_t n_steps = states.n_columns - 1;
      const ConstView origin = states.columns(0, 1);
      const Range mine = run.grid.mine(run.dofs.n_free());
      const Matrix free_origin = run.dofs.free_part(origin);
      LongMemory::StoredWindow window{Matrix(mine.count, n_steps),
                                      {},
                                      Matrix(run.dofs.n_boundary(), n_steps)};
      for (std::size_t k = 0; k < n_steps; ++k)
      {
        const ConstView u = states.columns(k + 1, 1);
        copy(difference(run.dofs.free_part(u), free_origin)
               .rows(mine.first, mine.count),
             window.by_rows.columns(k, 1));
        copy(run.dofs.boundary_part(u), window.boundary_values.columns(k, 1));
      }
      return {
        std::make_shared<const Matrix>(origin),
        {std::make_shared<const LongMemory::StoredWindow>(std::move(window))},
        n_steps};
    }
  } // namespace

  LongMemory
  continued_memory(const RunContext &run,
                   const SegmentPlanner &planner,
                   const ConstView u,
                   std::vector<std::string> &notes)
  {
    if (const std::optional<Restart> &resumed = run.past.resumed)
    {
      if (run.forcing.earlier_times.empty())
        return {};
      Matrix states = side_by_side(resumed->vectors, u);
      return planner.typical.main.equation.has_long_memory ?
               memory_of(run, states) :
               LongMemory{std::make_shared<const Matrix>(std::move(states)),
                          {}};
    }
    if (!run.past.final_memory)
      return {};
    const FinalMemory &last = *run.past.final_memory;
    const double step_size = planner.typical.step_size;
    RunShape shape = planner.whole;
    shape.n_earlier_steps = last.memory.n_steps;
    const WindowOperator lhs = run.lhs_of(planner.typical.main.equation);

    // Constraints that are distributed again differ by rounding.
    constexpr double same_state = 1e-13;
    if (!are_alike(run.settings.initial_time, last.time, step_size, last.time))
      return {};

    const char *obstacle = nullptr;
    if (!last.memory.origin)
      obstacle = "the matrices or the boundary indices are new";
    else if (!are_alike(step_size, last.step_size, step_size, 0))
      obstacle = "the step size differs";
    else if (run.grid.max(max_norm(difference(last.u, u))) >
             same_state * run.grid.max(max_norm(last.u)))
      obstacle = "u has been changed";
    else if (!MemoryBudget({run.kept.workspace, lhs, run.settings, shape})
                .grant(run.settings.method)
                .fits)
      obstacle = "memory_limit has no room for it";
    else
      return last.memory;
    notes.push_back(text("The memory of the last solve was not kept, since ",
                         obstacle,
                         ". The Caputo derivative starts afresh at t = ",
                         run.settings.initial_time, '.'));
    return {};
  }

  Restart
  restart_after(const RunContext &run, const History &history)
  {
    const std::size_t n = history.n_steps();
    Restart last{static_cast<unsigned int>(run.first_number + n),
                 {run.forcing.time(n)},
                 Matrix(run.dofs.n_full(), 0)};
    if (run.settings.scheme.family() == Scheme::Family::caputo)
      return last;
    if (const std::optional<Restart> &resumed = run.past.resumed;
        resumed && n == 0)
      return {resumed->step, resumed->times, resumed->vectors.clone()};

    const std::size_t count = std::min(n_earlier_states(run.settings),
                                       n + run.forcing.earlier_times.size());
    for (std::size_t back = 1; back <= count; ++back)
    {
      last.times.insert(last.times.begin(), run.forcing.time_before(n, back));
      last.vectors = side_by_side(history.full_state(back), last.vectors);
    }
    return last;
  }
} // namespace ParaDiag::internal
