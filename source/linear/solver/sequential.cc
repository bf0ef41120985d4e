#include "linear/solver/linear_method.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "time/window/sketch.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: what the residuals of an iterative solver in all steps
    /// add up to.
    constexpr double step_share = 0.1;

    /// Method::sequential: takes a window's steps in turn, as a plain loop
    /// does.
    class Sequential : public WindowSolver
    {
    public:
      explicit Sequential(const SolverSetup &setup)
        : lhs(setup.lhs)
        , accuracy(setup.run.needs_exact_solves ?
                     0 :
                     step_share * setup.settings.tolerance /
                       static_cast<double>(setup.run.n_run_steps))
      {
        const Phase phase(lhs.clock, &Report::Times::factorization);
        if (!can_overlap())
          factorize();
      }

      Proposal
      solve(const Window &window, const Request & /*request*/) override
      {
        Solution solution;
        Matrix &x = solution.dense;
        const auto read_load = [&] { x = window.load.dense(); };
        if (stepping)
          read_load();
        else
        {
          const Phase waiting(lhs.clock, &Report::Times::factorization);
          overlap(read_load, 1, [&](std::size_t /*task*/) { factorize(); });
        }

        const Phase phase(lhs.clock, &Report::Times::verification);
        const std::size_t s = lhs.equation.n_stages();
        const Matrix omega = random_matrix(window.n_steps * s, 2, 3);
        Matrix residual = times(lhs.grid, solution, s, omega);
        Matrix load = product(start_terms(lhs, window), omega);
        add(1, residual, load);
        const double load_norm = global_norm(lhs.grid.space, load);

        {
          const Phase steps(lhs.clock, &Report::Times::stepping);
          stepping->advance(lhs.grid, x, window.n_steps);
        }

        subtract_sketch(lhs, solution, omega, residual);
        const Norms size = norms_of(lhs.grid.space, residual);
        if (!std::isfinite(size.max))
          return Failure{Failure::Cause::overflow};
        // These steps are what the promise compares with, so they have no
        // defect. Only an error of their load has to be set against their size.
        const PeakNorms peaks =
          window.load_error.max == 0 ?
            window.peaks :
            peaks_with(lhs.grid.space, window,
                       states_at(lhs.grid, solution, s, window.n_steps,
                                 {window.n_steps - 1, 1}));
        return Candidate{std::move(solution),
                         StepDefects{{},
                                     peaks,
                                     load_norm > 0 && std::isfinite(load_norm) ?
                                       size.l2 / load_norm :
                                       0}};
      }

    private:
      /// Whether a second thread can factorise while the first loads are read.
      /// A large factorisation has use for all threads itself.
      bool
      can_overlap() const
      {
        constexpr std::size_t small = 64 << 20;
        return lhs.solvers.thread_safe && lhs.grid.time.size() == 1 &&
               available_threads() > 1 &&
               lhs.pencil.properties().factorization_bytes < small;
      }

      void
      factorize()
      {
        stepping.emplace(lhs.solvers, lhs.equation, accuracy);
      }

      const WindowOperator &lhs;

      const double accuracy;
      std::optional<Stepping> stepping;
    };
  } // namespace

  extern const LinearMethod sequential_method{
    make_solver<Sequential>,
    [](const SolverSettings & /*settings*/, const WindowEquation &equation)
    {
      return MemoryNeeds{static_cast<double>(equation.n_stages() + 1),
                         equation.has_long_memory ? 4. : 1.,
                         MemoryNeeds::Frequencies::none, 0, true};
    },
    ""};
} // namespace ParaDiag::internal
