#include "solvers/rksm.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/threads.h"
#include "solvers/pole_sequence.h"
#include "solvers/reduced_window.h"
#include "solvers/time_pencil.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// One of the two Krylov spaces. Each pole of a batch continues from the
    /// block that it added last.
    class Side
    {
    public:
      Side(SolverCache &solvers,
           const ShiftInvert &op,
           Matrix start,
           const std::size_t capacity)
        : space(op, solved(op, std::move(start)), capacity)
        , solvers(solvers)
      {
        space.activate(identity(space.n_pending()));
        first_block = {0, space.dimension()};
      }

      /// Solves with A + shift M for all @p shifts at once, on the time ranks
      /// and threads.
      void
      prepare(const std::vector<double> &shifts, const Retention retention)
      {
        const Grid &grid = space.op.grid;
        chains.resize(std::max(chains.size(), shifts.size()), first_block);
        images.clear();
        for (std::size_t i = 0; i < shifts.size(); ++i)
          images.emplace_back(space.vectors().n_rows, chains[i].count);

        const Range mine = grid.mine(shifts.size());
        parallel_for(
          mine.count,
          [&](const std::size_t task)
          {
            const std::size_t i = mine.first + task;
            const ConstView block =
              space.vectors().columns(chains[i].first, chains[i].count);
            space.op.apply_pole(std::isinf(shifts[i]) ?
                                  solvers.get(1, 0, retention) :
                                  solvers.get(shifts[i], 1, retention),
                                shifts[i], block, images[i]);
          },
          solvers.thread_safe);
        for (Matrix &image : images)
          grid.time.sum(image);
      }

      /// Adds the block of pole @p i of the batch, and tells whether it held
      /// anything new.
      bool
      extend(const std::size_t i)
      {
        const double size = space.op.grid.space.max(max_norm(images[i]));
        if (!(size > 0 && std::isfinite(size)))
          return false;
        assign(1 / size, images[i], images[i]);
        const std::size_t first = space.dimension();
        const std::size_t count = space.extend(std::move(images[i]));
        if (count > 0)
          chains[i] = {first, count};
        return count > 0;
      }

      ConstView
      basis() const
      {
        return space.vectors().columns(0, space.dimension());
      }

      KrylovSpace space;

    private:
      static Matrix
      solved(const ShiftInvert &op, Matrix x)
      {
        op.solve(x);
        return x;
      }

      SolverCache &solvers;
      Range first_block;
      std::vector<Range> chains;
      std::vector<Matrix> images;
    };

    class Rksm
    {
    public:
      Rksm(const Verifier &verifier,
           const CorrectionEquation &equation,
           const std::size_t capacity)
        : verifier(verifier)
        , context(verifier.context)
        , equation(equation)
        , time_pencil(context.equation, equation.window.n_steps)
        , time_solvers(time_pencil)
        , time_op(time_solvers, alone, verifier.op.sigma)
        , time_factors(padded(identity(equation.load.n_columns()),
                              equation.load.n_columns(),
                              time_pencil.local_size()))
        , in_space(context.workspace.solvers,
                   verifier.op,
                   equation.load.clone(),
                   capacity)
        , in_time(time_solvers,
                  time_op,
                  transposed(product(in_space.space.active(in_space.space.g()),
                                     time_factors)),
                  2 * capacity)
        , reduced(in_space.space, context.equation, time_factors)
      {
      }

      Correction
      solve(const Interval spectrum)
      {
        evaluate();
        PoleSequence poles(context, spectrum, equation.window.n_steps,
                           1 / excess);
        const Retention retention =
          poles.repeats() ? Retention::keep : Retention::discard;
        unsigned int n_iterations = 0;
        while (!finished)
        {
          std::vector<double> space_shifts;
          std::vector<double> time_shifts;
          for (const ShiftPair &pair :
               poles.next(in_space.space, in_time.space))
          {
            space_shifts.push_back(pair.space);
            time_shifts.push_back(pair.time);
          }
          in_space.prepare(space_shifts, retention);
          in_time.prepare(time_shifts, Retention::discard);

          for (std::size_t i = 0; i < space_shifts.size() && !finished;
               ++i, ++n_iterations)
          {
            in_time.extend(i);
            if (!in_space.extend(i))
              follow_residual();
            else if (in_space.space.dimension() >= next_check ||
                     in_space.space.is_full())
              evaluate();
          }
        }
        return {recompress(), in_space.space.dimension(), n_iterations};
      }

    private:
      /// The verdict's excess for the coordinates @p defects in [W N].
      double
      excess_of(const ConstView defects) const
      {
        return verifier
          .judge(equation.window,
                 verifier.measure(in_space.space.vectors(), defects),
                 equation.states, equation.load_norm)
          .excess;
      }

      /// With T_s and T_t the two operators: T_s X + X T_t^T - 2 T_s X T_t^T =
      /// sigma K^-1 F K_t^-T.
      void
      solve_projected()
      {
        const KrylovSpace &space = in_space.space;
        const KrylovSpace &time = in_time.space;
        Matrix load = padded(transposed(time.active(time.g())),
                             space.dimension(), time.dimension());
        assign(time_op.sigma, load, load);
        core = solve_cayley_sylvester(space.active(space.h()),
                                      time.active(time.h()), load);
        defects = reduced.defects(outer_product(core, in_time.basis()));
      }

      void
      evaluate()
      {
        const KrylovSpace &space = in_space.space;
        const double noise = 0.01 * epsilon * reduced.load_norm();
        double in_space_error = 0;
        for (;;)
        {
          solve_projected();
          in_space_error = std::sqrt(squared_norm(space.pending(defects)));
          const double in_time_error =
            std::sqrt(squared_norm(space.active(defects)));
          const bool finite = std::isfinite(in_space_error + in_time_error);
          excess = finite ? excess_of(defects) : infinity;
          // Vectors in time are cheap, so that side never holds up the other.
          if (excess <= goal ||
              in_time_error <= std::max(3 * in_space_error, 1e3 * noise) ||
              !catch_up_in_time())
            break;
        }
        finished = excess <= goal || in_space_error <= noise ||
                   space.n_pending() == 0 || space.is_full();
        next_check = space.dimension() +
                     (space.dimension() < 100 ? 0 : space.dimension() / 8);
      }

      bool
      catch_up_in_time()
      {
        KrylovSpace &time = in_time.space;
        const std::size_t before = time.dimension();
        while (time.dimension() <= before + before / 4 &&
               time.n_pending() > 0 && !time.is_full())
        {
          const Matrix directions =
            dominant_directions(time.pending(time.h()), 1e-3);
          time.activate(directions.n_columns() > 0 ?
                          directions.view() :
                          ConstView(identity(time.n_pending())));
        }
        return time.dimension() > before;
      }

      /// For a pole that has nothing left to add.
      void
      follow_residual()
      {
        evaluate();
        if (finished)
          return;
        KrylovSpace &space = in_space.space;
        space.activate(std::isfinite(excess) ?
                         dominant_directions(space.pending(defects), 0.01) :
                         identity(space.n_pending()));
      }

      /// W Y Z^T at the lowest rank that passes as well.
      LowRank
      recompress() const
      {
        SingularValues parts = svd(core);
        scale_rows(parts.values, parts.right);
        const Matrix in_steps = outer_product(parts.right, in_time.basis());
        const auto suffices = [&](const std::size_t rank)
        {
          return excess_of(reduced.defects(product(parts.left.columns(0, rank),
                                                   in_steps.rows(0, rank)))) <=
                 std::max(excess, (1 + goal) / 2);
        };
        std::size_t rank = parts.values.size();
        for (std::size_t too_low = 0; too_low + 1 < rank;)
        {
          const std::size_t middle = (too_low + rank) / 2;
          (suffices(middle) ? rank : too_low) = middle;
        }
        return {product(in_space.basis(), parts.left.columns(0, rank)),
                Matrix(in_steps.rows(0, rank))};
      }

      /// Leaves room for recompression and for the rounding of the circulant
      /// solve.
      static constexpr double goal = 0.8;

      const Verifier &verifier;
      const Context &context;
      const CorrectionEquation &equation;
      const Grid alone{};
      const TimePencil time_pencil;
      SolverCache time_solvers;
      const ShiftInvert time_op;
      const Matrix time_factors;
      Side in_space, in_time;
      const ReducedWindow reduced;

      Matrix core, defects;
      double excess = infinity;
      bool finished = false;
      std::size_t next_check = 0;
    };
  } // namespace

  Correction
  solve_by_rksm(const Verifier &verifier,
                const CorrectionEquation &equation,
                const Interval spectrum,
                const std::size_t capacity)
  {
    return Rksm(verifier, equation, capacity).solve(spectrum);
  }
} // namespace ParaDiag::internal
