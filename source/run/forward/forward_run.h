#pragma once

#include "problem/second_order/damping.h"
#include "problem/second_order/velocity.h"
#include "run/forward/continuation.h"
#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// Full vectors; the velocity has no column in a first-order run.
  struct State
  {
    Matrix u, v;
  };

  /// What serves a stepper from solve to solve, as long as its unknowns stay.
  struct Discretization
  {
    template <typename... Arguments>
    explicit Discretization(const Grid &grid, Arguments &&...arguments)
      : dofs(std::forward<Arguments>(arguments)..., grid)
      , workspace(dofs.pencil(), grid)
    {
      if (dofs.family)
        workspace.fields.emplace(dofs.family->members());
    }

    /// The SolverCache of every pencil.
    std::vector<SolverCache *>
    caches();

    /// Resets their counts, and adds those to the @p report of a run of @p
    /// n_steps that has succeeded.
    void
    begin_run();

    void
    end_run(std::size_t n_steps, Report &report);

    const DofMap dofs;
    Workspace workspace;
    std::optional<DampedWorkspace> damped;
    ViscousPencils viscous;
    FunctionLoads function_loads;

    /// The longest run for which a constant A has not looked negated.
    double checked_duration = 0;

    /// The same for the transposed matrices, once a gradient has needed them.
    std::unique_ptr<Discretization> adjoint;
  };

  /// What a stepper remembers of its solves, whatever its unknowns are.
  struct Past
  {
    std::optional<Ending> ending;

    /// The steps of short solves since the FeedbackWatch last read the costly
    /// inputs.
    std::size_t n_unwatched_steps = FeedbackWatch::overdue;
  };

  /// What a run goes on from, in the middle of its steps.
  struct Checkpoint
  {
    History history;

    /// The velocity at the start of the present leg.
    Matrix leg_velocity;
  };

  /// Is shown the windows of a run as they are accepted.
  class Recorder
  {
  public:
    virtual ~Recorder() = default;

    /// The window that follows the @p history, with the boundary values of all
    /// its stages. The @p solution may be aliased.
    virtual void
    record(Solution &solution,
           ConstView boundary_values,
           std::size_t n_stages,
           const History &history,
           const Matrix &leg_velocity) = 0;
  };

  /// Takes all steps from the @p initial state to the @p last, which may be the
  /// same object, window by window. Continues the @p past if it can, and adds
  /// to it. With a @p recorder no feedback is allowed, and the histories refer
  /// to @p initial.
  Report
  run(const Settings &settings,
      const Problem &problem,
      Discretization &discretization,
      const State &initial,
      State &last,
      Past &past,
      PhaseClock &clock,
      Recorder *recorder = nullptr);

  /// Takes the windows of such a run again, without output, from a @p
  /// checkpoint up to the one with the step @p last. Adds its counts and its
  /// error to the @p report.
  void
  repeat_run(const Settings &settings,
             Problem problem,
             Discretization &discretization,
             const State &initial,
             const Checkpoint &checkpoint,
             std::size_t last,
             PhaseClock &clock,
             Recorder &recorder,
             Report &report);

  /// Adds the counts of a finished run to @p report, and frees the
  /// factorisations that it has not used.
  void
  close_account(const Grid &grid, SolverCache &solvers, Report &report);
} // namespace ParaDiag::internal
