// With a linear coarse propagator G, Parareal's update of the state after slice
// k is F(U_k) + y_k, where y_k = G (y_(k-1) + the jump before slice k).

#include "driver/parareal.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "policy/policy.h"
#include "settings/message.h"
#include "window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: what the jumps may add up to.
    constexpr double jump_goal = 10;

    /// The coarse propagator of all slices, as one window.
    class CoarseWindow
    {
    public:
      CoarseWindow(const Settings &settings,
                   Discretization &kept,
                   PhaseClock &clock)
        : dofs(kept.dofs)
        , n_slices(settings.n_steps)
        , rule(make_rules(settings,
                          (settings.final_time - settings.initial_time) /
                            settings.n_steps,
                          0)
                 .main)
        , lhs{kept.workspace.solvers, kept.workspace.grid, rule.equation, clock}
      {
        dofs.check_rows();
        if (!dofs.is_all_constrained())
          policy.emplace(kept.workspace, lhs, settings,
                         RunShape{n_slices, 0, n_slices});
      }

      /// Adds to the full @p ends of this time rank's slices what becomes of
      /// the @p jumps at the starts of these and the earlier ones. The slices
      /// before @p first have none.
      void
      add_response(const ConstView jumps,
                   const std::size_t first,
                   const View ends)
      {
        if (!policy)
          return;
        const std::size_t s = rule.equation.n_stages();
        const Matrix free = dofs.free_part(jumps);
        Matrix f(dofs.n_free(), jumps.n_columns * s);
        for (std::size_t k = 0; k < jumps.n_columns; ++k)
          add_history(lhs.pencil, rule.equation, -1, free.columns(k, 1),
                      f.columns(k * s, s));
        const GivenLoad load(lhs.grid, std::move(f), n_slices, s);
        std::variant<Solution, Replanned> outcome = Replanned();
        while (std::holds_alternative<Replanned>(outcome))
          outcome = policy->solve({load, n_slices});
        Matrix x = expanded(lhs.grid, std::get<Solution>(outcome), s);
        const Range mine = lhs.grid.mine(n_slices);
        set_zero(x.columns(
          0, (std::clamp(first, mine.first, mine.end()) - mine.first) * s));
        dofs.prolongation.add_to(1, states_of(x.view(), s), ends);
      }

      Report
      report() const
      {
        return policy ? policy->report() : Report();
      }

    private:
      const DofMap &dofs;
      const std::size_t n_slices;
      const StepRule rule;
      const WindowOperator lhs;
      std::optional<Policy> policy;
    };

    /// For each of this time rank's slices the column of the one before it, and
    /// @p first for the first of all.
    Matrix
    shifted(const Grid &grid,
            const ConstView x,
            const ConstView first,
            const std::size_t n_slices)
    {
      Matrix rows = to_rows(grid, Matrix(x), n_slices, 1);
      const Range mine = grid.mine(x.n_rows);
      rows = side_by_side(first.rows(mine.first, mine.count),
                          rows.columns(0, n_slices - 1));
      return to_steps(grid, std::move(rows), x.n_rows, 1);
    }

    /// The sum of all @p jumps, relative to the scale of the promise.
    double
    relative_jumps(const Grid &grid,
                   const ConstView jumps,
                   const ConstView ends,
                   const ConstView initial,
                   const std::size_t n_slices,
                   const double goal)
    {
      Magnitude sum;
      Extent extent{magnitude_of(grid.space, initial), {}};
      for (std::size_t k = 0; k < jumps.n_columns; ++k)
      {
        const Magnitude size = magnitude_of(grid.space, jumps.columns(k, 1));
        sum = {sum.l2 + size.l2, sum.max + size.max};
        // No jump shows whether the last end is right, so it sets no scale.
        if (grid.mine(n_slices).first + k + 1 == n_slices)
          continue;
        Matrix change(ends.columns(k, 1));
        extent.state.include(magnitude_of(grid.space, change));
        add(-1, initial, change);
        extent.change.include(magnitude_of(grid.space, change));
      }
      for (Magnitude *size : {&extent.state, &extent.change})
        *size = {grid.time.max(size->l2), grid.time.max(size->max)};
      return Scale(extent,
                   goal)({grid.time.sum(sum.l2), grid.time.sum(sum.max)});
    }
  } // namespace

  void
  check_coarse_scheme(const Settings &settings)
  {
    using Family = Scheme::Family;
    const Scheme &scheme = settings.scheme;
    require(scheme.family() == Family::theta ||
              scheme.family() == Family::runge_kutta ||
              (scheme.family() == Family::bdf && scheme.parameters()[0] == 1),
            "Parareal needs a one-step scheme for a first-order equation, and ",
            scheme.name(),
            " is none. Use backward_euler, which is usually the best.");
  }

  Report
  run_parareal(const Settings &settings,
               const Problem &problem,
               const Engine::Propagator &fine,
               Discretization &discretization,
               const View u,
               PhaseClock &clock)
  {
    const Grid &grid = discretization.workspace.grid;
    const std::size_t n_slices = settings.n_steps;
    const Range mine = grid.mine(n_slices);
    const auto time = [&](const std::size_t k)
    {
      return k == n_slices ?
               settings.final_time :
               settings.initial_time +
                 static_cast<double>(k) *
                   ((settings.final_time - settings.initial_time) /
                    settings.n_steps);
    };
    discretization.workspace.solvers.begin_run();
    CoarseWindow coarse(settings, discretization, clock);

    // The first guess keeps the constrained part of u, and lets the rest decay.
    const Matrix zero(u.n_rows, 1);
    Matrix rest(u);
    add(-1, discretization.dofs.prolonged(discretization.dofs.free_part(u)),
        rest);
    Matrix ends(repeated(rest, mine.count));
    coarse.add_response(shifted(grid, repeated(zero, mine.count), u, n_slices),
                        0, ends);

    Matrix reached(u.n_rows, mine.count);
    std::size_t n_evaluations = 0;
    unsigned int n_iterations = 0;
    double error = infinity;
    for (;;)
    {
      // The slices before n_iterations are exact.
      bool has_failed = false;
      const Matrix starts = shifted(grid, ends, u, n_slices);
      grid.together(
        [&]
        {
          const Phase phase(clock, &Report::Times::stepping);
          for (std::size_t k = std::max<std::size_t>(mine.first, n_iterations);
               k < mine.end(); ++k, ++n_evaluations)
          {
            const View state = reached.columns(k - mine.first, 1);
            copy(starts.columns(k - mine.first, 1), state);
            grid.space.together([&]
                                { fine(time(k), time(k + 1), state.data); });
            if (std::isfinite(grid.space.max(max_norm(state))))
              continue;
            if (k == n_iterations)
              throw NoConvergence(
                text("fine_propagator gives a NaN or an infinite value between "
                     "t = ",
                     time(k), " and ", time(k + 1),
                     ", from the exact state. Check that function."),
                n_iterations, infinity);
            // Its start was a poor guess, which later iterations replace.
            copy(starts.columns(k - mine.first, 1), state);
            has_failed = true;
          }
        });

      Matrix jumps = reached.clone();
      add(-1, ends, jumps);
      const Matrix handed_on = shifted(grid, jumps, zero, n_slices);
      if (++n_iterations == n_slices)
        error = 0;
      else
        error = grid.all(!has_failed) ?
                  relative_jumps(grid, handed_on, reached, u, n_slices,
                                 jump_goal * settings.tolerance) :
                  infinity;
      if (error <= jump_goal * settings.tolerance)
        break;
      if (n_iterations >= settings.max_iterations)
        throw NoConvergence(
          text("Parareal did not converge: after ", n_iterations,
               " iterations the jumps between the slices add up to ", error,
               ". Raise max_iterations, or make the matrices more like the "
               "fine propagator."),
          n_iterations, error);
      copy(reached, ends);
      coarse.add_response(handed_on, n_iterations, ends);
    }

    grid.together(
      [&]
      {
        const Phase phase(clock, &Report::Times::output);
        for (std::size_t k = mine.first + 1;
             k <= mine.end() && problem.output_step; ++k)
          if (k % settings.output_interval == 0 || k == n_slices)
            grid.space.together(
              [&]
              {
                problem.output_step(time(k), reached.column(k - 1 - mine.first),
                                    static_cast<unsigned int>(k));
              });
      });
    copy(states_at(grid, reached.view(), 1, n_slices, {n_slices - 1, 1}), u);

    Report report = coarse.report();
    close_account(grid, discretization.workspace.solvers, report);
    report.matrices = discretization.dofs.finding;
    report.n_iterations = n_iterations;
    report.error = error;
    report.n_evaluations = static_cast<std::size_t>(
      grid.time.sum(static_cast<double>(n_evaluations)));
    report.notes.push_back(text("Parareal gains only with many more time ranks "
                                "than iterations. This run had ",
                                grid.time.size(), " for ", n_iterations, '.'));
    report.time = clock.times();
    return report;
  }
} // namespace ParaDiag::internal
