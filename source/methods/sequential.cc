#include "methods/methods.h"

#include "linalg/dense.h"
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
      explicit Sequential(const WindowOperator &lhs)
        : lhs(lhs)
        , stepping(lhs.solvers, lhs.equation)
      {
      }

      Outcome
      solve(const Window &window) override
      {
        Solution solution{
          window.load.dense(window.guess), {}, 0, window.largest_state};
        Matrix &x = solution.dense;
        const Phase phase(lhs.clock, &Report::Times::verification);
        const Matrix omega =
          random_matrix(window.n_steps * lhs.equation.n_stages(), 2, 3);
        Matrix residual = sketch(x, omega);
        const double load_norm = magnitude_of(lhs.grid.space, residual).l2;

        take_turns(x, window.n_steps);

        Matrix image(x.n_rows(), omega.n_columns());
        const Matrix sums = sketch(
          x, side_by_side(lhs.equation.mass.transposed_times(omega),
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
        solution.residual =
          load_norm > 0 && std::isfinite(load_norm) ? size.l2 / load_norm : 0;
        return solution;
      }

    private:
      /// x * omega, for a window by steps.
      Matrix
      sketch(const ConstView x, const ConstView omega) const
      {
        const std::size_t s = lhs.equation.n_stages();
        Matrix result =
          product(x, omega.rows(lhs.grid.mine(omega.n_rows / s).first * s,
                                x.n_columns));
        lhs.grid.time.sum(result);
        return result;
      }

      /// Each time rank takes its steps, and hands on the states that later
      /// ones need.
      void
      take_turns(const View x, const std::size_t n_steps)
      {
        const Phase phase(lhs.clock, &Report::Times::stepping);
        const Communicator &time = lhs.grid.time;
        const Range mine = lhs.grid.mine(n_steps);
        for (unsigned int turn = 0; turn < time.size(); ++turn)
        {
          if (turn == time.rank())
            stepping.advance(x);
          if (turn + 1 == time.size())
            break;

          const Range steps = share_of(n_steps, turn, time.size());
          Matrix states(x.n_rows, std::min(steps.count, lhs.equation.n_lags()));
          if (turn == time.rank())
            copy(
              states_of(x, lhs.equation.n_stages())
                .columns(steps.count - states.n_columns(), states.n_columns()),
              states);
          time.broadcast(states, turn);
          if (turn < time.rank())
            add_history(lhs.pencil, lhs.equation, -1, states, x,
                        mine.first - steps.end());
        }
      }

      const WindowOperator &lhs;

      Stepping stepping;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_sequential(const WindowOperator &lhs)
  {
    const Phase phase(lhs.clock, &Report::Times::factorization);
    return std::make_unique<Sequential>(lhs);
  }
} // namespace ParaDiag::internal
