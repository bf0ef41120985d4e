// With a linear coarse propagator G, Parareal's update of the state after slice
// k is F(U_k) + y_k, where y_k = G (y_(k-1) + the jump before slice k).

#include "run/forward/parareal.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"
#include "run/control/failure_messages.h"
#include "run/control/single_window.h"
#include "space/pencils/pencil_products.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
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

    /// The @p jumps before this time rank's slices, as the defects of a run
    /// with these @p ends.
    StepDefects
    defects_of(const Grid &grid,
               const ConstView jumps,
               const ConstView ends,
               const ConstView initial,
               const std::size_t n_slices)
    {
      Norms sum;
      PeakNorms peaks{norms_of(grid.space, initial), {}};
      for (std::size_t k = 0; k < jumps.n_columns; ++k)
      {
        const Norms size = norms_of(grid.space, jumps.columns(k, 1));
        sum = {sum.l2 + size.l2, sum.max + size.max};
        // No jump shows whether the last end is right, so it sets no scale.
        if (grid.mine(n_slices).first + k + 1 == n_slices)
          continue;
        Matrix change(ends.columns(k, 1));
        peaks.state.include(norms_of(grid.space, change));
        add(-1, initial, change);
        peaks.change.include(norms_of(grid.space, change));
      }
      return {
        {grid.time.sum(sum.l2), grid.time.sum(sum.max)},
        {max_over(grid.time, peaks.state), max_over(grid.time, peaks.change)}};
    }

    /// The Parareal iteration of Lions, Maday and Turinici. The user's fine
    /// propagator F takes each time rank's slices, and the coarse one G takes
    /// all slices as one linear window.
    class PararealIteration
    {
    public:
      PararealIteration(const SolveCall &call, const Engine::Propagator &fine)
        : call(call)
        , fine(fine)
      {
        dofs.check_rows();
      }

      /// The full end states of this time rank's slices, from the initial @p u.
      /// There is no other solver to retreat to, so this throws if the judge
      /// does not accept them.
      Matrix
      solve(const ConstView u, Report &report)
      {
        // The first guess keeps the constrained part of u, and lets the rest
        // decay.
        const Matrix zero(u.n_rows, 1);
        const Matrix rest =
          difference(u, dofs.prolongation.product(dofs.free_part(u)));
        Matrix ends(repeated(rest, mine.count));
        add_coarse_response(
          shifted(grid, repeated(zero, mine.count), u, n_slices), 0, ends);

        Matrix reached(u.n_rows, mine.count);
        for (unsigned int n_exact = 0;;)
        {
          const Matrix starts = shifted(grid, ends, u, n_slices);
          const std::size_t first_failed = propagate(starts, n_exact, reached);
          if (first_failed == n_exact)
            throw NoConvergence(
              text(
                "fine_propagator gives a NaN or an infinite value between t = ",
                time_of(settings, {n_exact}), " and ",
                time_of(settings, {n_exact + 1}),
                ", from the exact state. Check that function."),
              n_exact, infinity);

          const Matrix incoming_jumps =
            shifted(grid, difference(reached, ends), zero, n_slices);
          StepDefects defects =
            defects_of(grid, incoming_jumps, reached, u, n_slices);
          if (++n_exact == n_slices)
            defects.largest = {};
          else if (first_failed < n_slices ||
                   has_rising_seed(starts, ends, reached))
            defects.largest = {infinity, infinity};
          Verdict verdict = judge.assess(defects);
          if (verdict.meets_goal() || n_exact >= settings.max_iterations)
          {
            verdict.residual = verdict.error;
            Candidate candidate{{std::move(reached), {}, {}, {n_exact}},
                                defects,
                                !verdict.meets_goal()};
            if (!verdict.meets_goal())
              refuse("Parareal",
                     "Make the matrices more like the fine propagator.",
                     candidate, verdict, settings.tolerance);
            judge.carry(verdict, candidate);
            report = judge.complete_report(coarse.report);
            report.n_iterations = n_exact;
            return std::move(candidate.solution.dense);
          }
          copy(reached, ends);
          add_coarse_response(incoming_jumps, n_exact, ends);
        }
      }

    private:
      /// Adds to the full @p ends of this time rank's slices what G makes of
      /// the @p jumps at the starts of these and the earlier ones. The slices
      /// before @p first have none.
      void
      add_coarse_response(const ConstView jumps,
                          const std::size_t first,
                          const View ends)
      {
        if (dofs.is_all_constrained())
          return;
        const std::size_t s = rule.equation.n_stages();
        const Matrix free = dofs.free_part(jumps);
        Matrix f(dofs.n_free(), jumps.n_columns * s);
        for (std::size_t k = 0; k < jumps.n_columns; ++k)
          add_history(lhs.pencil, rule.equation, -1, free.columns(k, 1),
                      f.columns(k * s, s));
        Matrix x = coarse.solve(std::move(f));
        set_zero(x.columns(
          0, (std::clamp(first, mine.first, mine.end()) - mine.first) * s));
        dofs.prolongation.add_to(1, states_of(x.view(), s), ends);
      }

      /**
       * Whether some unknown grows in a slice, and further than the guess at
       * the slice's end has it. The jumps of such a seed are as small as it is,
       * and say nothing of what it will become. One that is rounding beside its
       * neighbours does not count.
       */
      bool
      has_rising_seed(const ConstView starts,
                      const ConstView ends,
                      const ConstView reached) const
      {
        if (dofs.is_all_constrained())
          return false;
        constexpr double notable = 1e-3;
        constexpr double rounding = 1e-12;
        const Pencil &pencil = dofs.pencil();
        const std::vector<double> weights = row_weights(pencil, grid, 1, slice);
        const Matrix signs = random_vectors(grid.space, dofs.n_free(), 1, 23);
        bool is_rising = false;
        for (std::size_t k = 0; k < mine.count && mine.first + k + 1 < n_slices;
             ++k)
        {
          const Matrix before = dofs.free_part(starts.columns(k, 1));
          const Matrix guess = dofs.free_part(ends.columns(k, 1));
          const Matrix after = dofs.free_part(reached.columns(k, 1));
          Matrix both = side_by_side(after, after);
          scale_rows({signs.column(0), signs.column(0) + signs.n_rows()}, both);
          assign(slice, both.columns(1, 1), both.columns(1, 1));
          Matrix neighbours(after.n_rows(), 1);
          subtract_images(pencil, both, neighbours);
          for (std::size_t i = 0; i < after.n_rows(); ++i)
          {
            const double size = std::abs(after(i, 0));
            is_rising =
              is_rising ||
              (size > std::abs(before(i, 0)) &&
               size > (1 + notable) * std::abs(guess(i, 0)) &&
               size > rounding * weights[i] * std::abs(neighbours(i, 0)));
          }
        }
        return !grid.all(!is_rising);
      }

      /// Takes the slices from @p first on from their @p starts to what they
      /// have @p reached. Returns the first that is not finite, or their
      /// number. Such a slice stays at its start, a poor guess that later
      /// iterations replace.
      std::size_t
      propagate(const ConstView starts,
                const std::size_t first,
                const View reached)
      {
        const Phase phase(call.clock, &Report::Times::stepping);
        std::size_t first_failed = n_slices;
        grid.together(
          [&]
          {
            for (std::size_t k = std::max(mine.first, first);
                 k < mine.end() && first_failed != first;
                 ++k, ++lhs.solvers.counts->n_evaluations)
            {
              const View state = reached.columns(k - mine.first, 1);
              copy(starts.columns(k - mine.first, 1), state);
              grid.space.together(
                [&] {
                  fine(time_of(settings, {k}), time_of(settings, {k + 1}),
                       state.data);
                });
              if (is_finite(grid.space, state))
                continue;
              copy(starts.columns(k - mine.first, 1), state);
              first_failed = std::min(first_failed, k);
            }
          });
        return static_cast<std::size_t>(
          grid.time.min(static_cast<double>(first_failed)));
      }

      const SolveCall &call;
      const Engine::Propagator &fine;
      const Settings &settings = call.settings;
      const CondensedSystem &dofs = call.kept.dofs;
      const Grid &grid = call.kept.workspace.grid;
      const std::size_t n_slices = settings.n_steps;
      const Range mine = grid.mine(n_slices);
      const double slice =
        (settings.final_time - settings.initial_time) / settings.n_steps;
      const StepRule rule = make_rules(settings, slice, 0).main;
      const WindowOperator lhs{call.kept.workspace.solvers, grid, rule.equation,
                               call.clock};
      SingleWindow coarse{call.kept.workspace, lhs, settings, n_slices};
      Judge judge{settings.tolerance};
    };
  } // namespace

  void
  check_coarse_scheme(const Settings &settings)
  {
    using Family = Scheme::Family;
    const Scheme &scheme = settings.scheme;
    require(
      settings.method != Method::diagonalization,
      "Parareal takes its coarse steps in turn, so Method::diagonalization has "
      "nothing to do. Use Method::automatic.");
    require(scheme.accuracy() == 0,
            "Parareal takes one coarse step for each slice, and ",
            scheme.name(), " would subdivide it. Use backward_euler.");
    require(scheme.family() == Family::theta ||
              scheme.family() == Family::runge_kutta ||
              (scheme.family() == Family::bdf && scheme.parameters()[0] == 1),
            "Parareal needs a one-step scheme for a first-order equation, and ",
            scheme.name(),
            " is none. Use backward_euler, which is usually the best.");
  }

  Report
  run_parareal(const SolveCall &call,
               const Engine::Propagator &fine,
               const View u)
  {
    const Settings &settings = call.settings;
    const Problem &problem = call.problem;
    const Grid &grid = call.kept.workspace.grid;
    const std::size_t n_slices = settings.n_steps;
    const Range mine = grid.mine(n_slices);
    require(TimeGrid(settings).is_uniform(),
            "Parareal needs slices of equal length, and the times are unequal. "
            "Give n_steps, and take unequal steps inside fine_propagator.");
    call.kept.begin_run();
    Report report;
    const Matrix reached = PararealIteration(call, fine).solve(u, report);

    grid.together(
      [&]
      {
        const Phase phase(call.clock, &Report::Times::output);
        for (std::size_t k = mine.first + 1;
             k <= mine.end() && problem.output_step; ++k)
          if (k % settings.output_interval == 0 || k == n_slices)
            grid.space.together(
              [&]
              {
                problem.output_step(time_of(settings, {k}),
                                    reached.column(k - 1 - mine.first),
                                    static_cast<unsigned int>(k));
              });
      });
    copy(states_at(grid, reached.view(), 1, n_slices, {n_slices - 1, 1}), u);

    call.kept.end_run(0);
    report.n_steps = n_slices;
    report.notes.push_back(text("Parareal gains only with many more time ranks "
                                "than iterations. This run had ",
                                grid.time.size(), " for ", report.n_iterations,
                                '.'));
    return report;
  }
} // namespace ParaDiag::internal
