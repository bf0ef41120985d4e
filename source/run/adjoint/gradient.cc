#include "run/adjoint/gradient.h"

#include "base/parallel/memory_limit.h"
#include "base/settings/message.h"
#include "run/adjoint/adjoint_run.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The share of memory_limit for the Trajectory. The solvers of the two
    /// directions each get half of the rest.
    constexpr double trajectory_share = 0.25;

    /// In tolerances: how far two runs that each keep the promise can seem
    /// apart.
    constexpr double largest_difference = 1000;

    /// The derivatives of a second-order equation rest on differences of steps,
    /// which cost digits. So its tolerance is lowered by this factor.
    constexpr double second_order_share = 0.01;

    void
    check_differentiable(const Settings &settings,
                         const Problem &problem,
                         const CondensedSystem &dofs,
                         const Grid &grid)
    {
      require(!problem.nonlinear.exists() && !problem.storage.exists(),
              "gradient() is for linear problems, and this stepper has a "
              "nonlinear_term, a storage_term or a law. If that is linear in "
              "u, give it to add_stiffness(), or add it to M.");
      require(
        settings.scheme.accuracy() == 0,
        "gradient() needs given steps, and the scheme ", settings.scheme.name(),
        " chooses its own. Use radau_iia or newmark, with n_steps or times.");
      require(settings.scheme.family() != Scheme::Family::caputo,
              "gradient() does not take the Caputo scheme ",
              settings.scheme.name(), ". Use differences of solve().");
      require(!problem.should_stop &&
                std::none_of(problem.probes.begin(), problem.probes.end(),
                             [](const Problem::Probe &probe)
                             { return probe.level; }),
              "gradient() needs a given end, and this stepper has should_stop "
              "or stop_at(). Find the end by solve(), remove the stop, and "
              "call set_interval().");
      require(grid.all(dofs.family || dofs.pencil().properties().symmetric),
              "gradient() needs the transposes of M and A, which a Pencil or "
              "Operators cannot give. Declare them symmetric if they are, or "
              "pass matrices.");
    }

    Settings
    for_adjoint(Settings settings, const ExtraTerms &extra)
    {
      // The adjoint takes the unequal steps of a segment only all at once.
      if (settings.method == Method::diagonalization)
        settings.method = Method::automatic;
      // See TransposedRule::needs_single_steps.
      if (extra.exist() && settings.scheme.is_second_order())
        settings.method = Method::sequential;
      return settings;
    }

    /// Adds the windows and the error of the @p adjoint to the forward @p
    /// report.
    void
    include(const Report &adjoint, Report &report)
    {
      Judge::include(adjoint, true, report);
      report.n_windows += adjoint.n_windows;
      include_counts(adjoint, report);
      if (adjoint.method != report.method && adjoint.n_windows > 0)
        report.notes.push_back(
          text("The adjoint was solved by Method::", to_string(adjoint.method),
               adjoint.reason.empty() ? "" : ": ", adjoint.reason, '.'));
      for (const std::string &note : adjoint.notes)
        report.notes.push_back("In the adjoint, which runs backwards: " + note);
    }
  } // namespace

  Report
  run_with_adjoint(const SolveCall &call,
                   const RawObjective &objective,
                   State &state,
                   RawGradient &gradient)
  {
    const Settings &settings = call.settings;
    Discretization &kept = call.kept;
    const Grid &grid = kept.workspace.grid;
    require(!call.past.resumed,
            "gradient() cannot differentiate by the data of resume(). Take the "
            "whole run in one call, after resume({}).");
    check_differentiable(settings, call.problem, kept.dofs, grid);
    const auto memory = static_cast<double>(memory_limit(settings, grid));
    Settings shared = settings;
    if (settings.scheme.is_second_order())
      shared.tolerance = tightened(settings.tolerance, second_order_share);
    shared.memory_limit =
      static_cast<std::size_t>(std::ceil((1 - trajectory_share) / 2 * memory));

    const SolveCall forward_call{shared,    call.problem, kept,
                                 call.past, call.clock,   call.monitor};
    const State initial = std::move(state);
    Report report;
    Trajectory trajectory(
      kept.dofs, grid, initial, trajectory_share * memory,
      largest_difference * std::max(settings.tolerance, 1e-10),
      [&](const History &checkpoint, const std::size_t last)
      {
        Judge::include(
          repeat_run(forward_call, initial, checkpoint, last, trajectory),
          false, report);
      });
    report = run(forward_call, initial, state, &trajectory);

    const auto solve_adjoint = [&]
    {
      const Monitor::Scope scope(call.monitor, Monitor::Interruptions::allowed);
      if (!grid.all(kept.adjoint != nullptr))
        kept.adjoint = std::make_unique<Discretization>(
          grid, kept.workspace.solvers.counts, kept.dofs);
      const RunContext forward(call);
      EarlierSolves none;
      kept.adjoint->begin_run();
      include(AdjointRun({for_adjoint(shared, forward.extra), Problem(),
                          *kept.adjoint, none, call.clock, call.monitor},
                         forward, trajectory, objective, memory)
                .take_steps(gradient),
              report);
      kept.adjoint->end_run(settings.n_steps);
    };
    if (report.stopped || grid.caught<Interruption>(solve_adjoint))
    {
      report.stopped = true;
      report.notes.emplace_back(
        "The run was stopped on request, so there are no derivatives.");
    }
    if (trajectory.n_repeated_steps > 0)
      report.notes.push_back(text(
        "The steps did not fit into memory_limit, so ",
        trajectory.n_repeated_steps, " were taken again from checkpoints."));
    return report;
  }
} // namespace ParaDiag::internal
