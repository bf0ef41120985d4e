#include "run/entry/adaptive_solve.h"

#include "run/closed_form/closed_solution.h"
#include "run/forward/matrix_checks.h"
#include "run/variable_bdf/bdf_passes.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Why the equation has no closed solution, or nothing.
    std::string
    need_for_steps(const AdaptiveRun &run, const ResolvedInputs &inputs)
    {
      if (run.extra.exist())
        return "a nonlinear term or a varying matrix needs steps";
      if (run.settings.method == Method::sequential ||
          run.dofs.is_all_constrained())
        return "there is nothing to project";
      if (!inputs.are_separated())
        return "the loads or boundary values have too many patterns in space";
      if (run.order == 2 && !run.dofs.family)
        return "a second-order equation without matrices needs steps";
      return {};
    }

    Report
    solve_on_time_rank(const AdaptiveRun &run, AdaptiveOutput &output)
    {
      const ResolvedInputs inputs(run);
      std::string reason = need_for_steps(run, inputs);
      std::optional<Report> report;
      if (reason.empty())
      {
        report = solve_in_closed_form(run, inputs, output);
        reason = report ?
                   "the projected equation has a closed solution" :
                   "no small space gave a closed solution to the accuracy";
      }
      if (!report)
        report = solve_by_bdf(run, inputs, output);
      if (run.settings.method == Method::automatic)
        report->reason = reason;
      else
        report->method = run.settings.method;
      report->n_windows = 1;
      return *report;
    }
  } // namespace

  Report
  run_adaptively(const SolveCall &call, const ConstView scales, State &state)
  {
    call.kept.begin_run();
    const AdaptiveRun run(call, state, scales);
    const Grid &grid = run.grid;
    AdaptiveOutput output(run);
    const std::string warning = sign_warning(run);
    Report report;
    with_warning(
      warning, [&]
      { grid.together([&] { report = solve_on_time_rank(run, output); }); });

    // The last digits of a load, and so the steps, may differ between the time
    // ranks.
    broadcast_matrix(grid.time, output.last_state, grid.time.size() - 1);
    report.error = grid.time.max(report.error);
    if (report.error > run.accuracy)
      report.notes.push_back(text(
        "The accuracy was not reached, so from t = ",
        grid.time.min(output.first_doubtful_time),
        " on the result is not to be trusted beyond Report::error. Rounding, "
        "chaos or a solution that is not smooth may be the cause."));
    for (std::string &note : matrix_notes(run, warning))
      report.notes.push_back(std::move(note));
    for (std::string &note : function_notes(run.problem, grid.space))
      report.notes.push_back(std::move(note));
    call.past.final_memory.reset();
    call.kept.end_run(call.settings.n_steps);
    state = {Matrix(output.last_state.columns(0, 1)),
             Matrix(output.last_state.columns(1, run.order - 1))};
    return report;
  }
} // namespace ParaDiag::internal
