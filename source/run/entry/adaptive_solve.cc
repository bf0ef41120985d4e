#include "run/entry/adaptive_solve.h"

#include "run/closed_form/closed_solution.h"
#include "run/context/matrix_checks.h"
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

    void
    solve_on_time_rank(const AdaptiveRun &run,
                       AdaptiveOutput &output,
                       Report &report)
    {
      const Monitor::Scope scope(run.monitor, Monitor::Interruptions::allowed);
      const ResolvedInputs inputs(run);
      report.reason = need_for_steps(run, inputs);
      if (report.reason.empty())
        report.reason =
          solve_in_closed_form(run, inputs, output, report) ?
            "the projected equation has a closed solution" :
            "no small space gave a closed solution to the accuracy";
      if (!output.is_done())
        solve_by_bdf(run, inputs, output, report);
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
    std::exception_ptr interruption;
    with_warning(warning,
                 [&]
                 {
                   interruption = grid.caught<Interruption>(
                     [&] { solve_on_time_rank(run, output, report); });
                 });
    grid.together([&] { run.monitor.rethrow_failure(); });
    if (interruption)
      grid.together([&] { output.interrupt(); });
    output.complete(report);
    report.n_windows = 1;
    if (run.settings.method != Method::automatic)
    {
      report.method = run.settings.method;
      report.reason.clear();
    }

    // The last digits of a load, and so the steps, may differ between the time
    // ranks.
    const unsigned int last_rank = grid.time.size() - 1;
    broadcast_matrix(grid.time, output.last_state, last_rank);
    report.final_time = output.last_time;
    grid.time.broadcast(as_column(&report.final_time, 1), last_rank);
    add_matrix_notes(run, warning, report);
    add_function_notes(run.problem, grid, report);
    call.past.final_memory.reset();
    call.past.last = {
      static_cast<unsigned int>(run.first_number + output.n_delivered),
      {report.final_time},
      {}};
    if (!interruption)
      call.kept.end_run(output.n_delivered);
    state = {Matrix(output.last_state.columns(0, 1)),
             Matrix(output.last_state.columns(1, run.order - 1))};
    return report;
  }
} // namespace ParaDiag::internal
