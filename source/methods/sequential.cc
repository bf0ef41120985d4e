#include "methods/methods.h"

#include "linalg/dense.h"
#include "parallel/threads.h"
#include "settings/message.h"
#include "window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {

    class Sequential : public WindowSolver
    {
    public:
      Sequential(const WindowOperator &lhs, const double accuracy)
        : lhs(lhs)
        , accuracy(accuracy)
      {
        if (!can_overlap())
          factorize();
      }

      Outcome
      solve(const Window &window) override
      {
        Solution solution{{}, {}, {}, window.extent};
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
        const LowRank terms = start_terms(lhs, window);
        Matrix load = residual.clone();
        multiply(terms.left, product(terms.right, omega), load, 1, 1);
        const double load_norm = magnitude_of(lhs.grid.space, load).l2;

        {
          const Phase steps(lhs.clock, &Report::Times::stepping);
          stepping->advance(lhs.grid, x, window.n_steps);
        }

        Matrix image(x.n_rows(), omega.n_columns());
        const Matrix sums =
          times(lhs.grid, solution, s,
                side_by_side(lhs.equation.mass.transposed_times(omega),
                             lhs.equation.stiffness.transposed_times(omega)));
        lhs.pencil.apply_mass(sums.columns(0, omega.n_columns()), image);
        add(-1, image, residual);
        lhs.pencil.apply_stiffness(
          sums.columns(omega.n_columns(), omega.n_columns()), image);
        add(-1, image, residual);
        const Magnitude size = magnitude_of(lhs.grid.space, residual);
        if (!std::isfinite(size.max))
          throw NoConvergence(
            text("The solution overflowed, ", window.n_later_steps,
                 " steps before the end or earlier. If the scheme is unstable "
                 "for this step size, take more steps."),
            0, infinity);
        solution.accuracy.residual =
          load_norm > 0 && std::isfinite(load_norm) ? size.l2 / load_norm : 0;
        return solution;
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

  std::unique_ptr<WindowSolver>
  make_sequential(const WindowOperator &lhs, const double accuracy)
  {
    const Phase phase(lhs.clock, &Report::Times::factorization);
    return std::make_unique<Sequential>(lhs, accuracy);
  }
} // namespace ParaDiag::internal
