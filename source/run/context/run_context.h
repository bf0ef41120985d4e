#pragma once

#include "run/context/discretization.h"

namespace ParaDiag::internal
{
  /// The user's vectors u and v, with all unknowns. In a first-order run v has
  /// no column.
  struct State
  {
    Matrix u, v;
  };

  /// The end of a Caputo run with all its steps, for the next solve to
  /// continue.
  struct FinalMemory
  {
    /// Empty once the matrices or the boundary indices have changed.
    LongMemory memory;
    Matrix u;
    double time = 0;
    double step_size = 0;
  };

  /// RestartData, with full vectors as columns.
  struct Restart
  {
    unsigned int step = 0;
    std::vector<double> times;
    Matrix vectors;
  };

  /// What a stepper remembers of its earlier solves, even when its unknowns
  /// change.
  struct EarlierSolves
  {
    std::optional<FinalMemory> final_memory;

    /// What the present solve goes on from, and what the last has left. The
    /// states of a Caputo run are in the #final_memory instead.
    std::optional<Restart> resumed, last;

    /// The steps of short solves since the FeedbackWatch last read the costly
    /// inputs. The first solve reads them.
    std::size_t n_unwatched_steps = std::numeric_limits<int>::max();
  };

  /// The settings, the user's functions and the stepper's state in one call of
  /// solve() or gradient().
  struct SolveCall
  {
    const Settings &settings;
    const Problem &problem;
    Discretization &kept;
    EarlierSolves &past;
    PhaseClock &clock;
    Monitor &monitor;
  };

  /// The arguments of one call of solve() or gradient(), with the user's
  /// functions made ready to be evaluated on the free unknowns. Making one is
  /// collective.
  struct RunContext
    : SolveCall
    , boost::noncopyable
  {
    explicit RunContext(const SolveCall &call)
      : SolveCall(call)
    {
    }

    /// The left-hand side of windows of this @p equation.
    WindowOperator
    lhs_of(const WindowEquation &equation) const
    {
      return {kept.workspace.solvers, grid, equation, clock};
    }

    const CondensedSystem &dofs = kept.dofs;
    const Grid &grid = kept.workspace.grid;
    const double duration = settings.final_time - settings.initial_time;
    const Forcing forcing{settings,
                          problem,
                          dofs,
                          grid,
                          kept.function_loads,
                          past.resumed && !settings.scheme.is_second_order() ?
                            std::vector(past.resumed->times.begin(),
                                        past.resumed->times.end() - 1) :
                            std::vector<double>()};
    const ExtraTerms extra{forcing, *kept.workspace.solvers.counts,
                           settings.explicit_nonlinear_term ?
                             ExtraTerms::Nonlinearity::left_out :
                             ExtraTerms::Nonlinearity::included};

    /// The number of the step that the run starts from.
    const unsigned int first_number = past.resumed ? past.resumed->step : 0;

    /// Whether the solvers have to iterate on ExtraTerms.
    const bool has_terms = extra.exist() && !dofs.is_all_constrained();
    const Storage storage =
      extra.storage.exists() ? Storage::present : Storage::absent;
  };
} // namespace ParaDiag::internal
