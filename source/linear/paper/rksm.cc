// RKSM for the correction equation: Section 2.1 of Kressner, Massei and Zhu.

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "linear/paper/pole_sequence.h"
#include "linear/paper/time_pencil.h"

#include <array>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// One of the two bases of the rational Krylov subspace method (RKSM) for a
    /// matrix equation: the one in space, or the one in time.
    class KrylovSide
    {
    public:
      KrylovSide(const ShiftInvert &op,
                 Matrix start,
                 const std::size_t capacity)
        : krylov(home, op, solved(op, std::move(start)), capacity)

      {
        krylov.activate();
        width = space.dimension();
        chains.fill({0, width});
      }

      /**
       * Adds the block of the pole at this @p shift, which the rank that has
       * its @p solver computes, or an Arnoldi step if that holds nothing new.
       * Each block continues from the last of its @p chain. Solving a batch
       * from one block, all at once, gives nearly dependent vectors and twice
       * the dimension.
       */
      void
      extend(const std::optional<ShiftedSolver> &solver,
             const double shift,
             const std::size_t chain)
      {
        const Grid &grid = krylov.op.grid;
        const ConstView block =
          space.vectors().columns(chains[chain].first, chains[chain].count);
        Matrix image(block.n_rows, block.n_columns);
        if (solver)
          krylov.op.apply_pole(*solver, shift, block, image);
        grid.time.sum(image);

        const std::size_t first = space.dimension();
        if (const double size = grid.space.max(max_norm(image));
            size > 0 && std::isfinite(size))
        {
          assign(1 / size, image, image);
          krylov.extend(std::move(image));
        }
        if (space.dimension() == first)
          krylov.activate(dominant_directions(space.pending(krylov.h()), 1e-3));
        if (space.dimension() > first)
          chains[chain] = {first, std::min(width, space.dimension() - first)};
      }

      /// Whether the space is invariant, or out of room.
      bool
      is_spent() const
      {
        return space.n_pending() == 0 || space.is_full();
      }

      std::optional<ReducedSpace> home;
      Arnoldi krylov;
      const ReducedSpace &space = krylov.space;

    private:
      std::size_t width = 0;
      std::array<Range, 2> chains;
    };

    /// The rational Krylov subspace method for M D B1^T + A D B2^T = G. It
    /// seeks D as W Y Z^T, and extends the bases W in space and Z in time, pole
    /// by pole, until the Galerkin solution Y passes.
    class Rksm
    {
    public:
      explicit Rksm(CorrectionEquation &equation)
        : equation(equation)
      {
      }

      LowRankCorrection
      solve()
      {
        evaluate();
        PoleSequence poles(equation, 1 / excess);

        unsigned int n_iterations = 0;
        while (!finished)
        {
          const std::vector<ShiftPair> pairs =
            poles.next(&in_space.krylov, &in_time.krylov);
          const auto of_time = factorize_poles(
            time_solvers, alone, pairs, &ShiftPair::time, Retention::discard);
          std::vector<std::optional<ShiftedSolver>> of_space;
          for (std::size_t i = 0; i < pairs.size() && !finished;
               ++i, ++n_iterations)
          {
            if (space_lags && of_space.empty())
              of_space = factorize_poles(lhs.solvers, lhs.grid, pairs,
                                         &ShiftPair::space, poles.retention());
            if (space_lags)
              in_space.extend(of_space[i], pairs[i].space, poles.chain_of(i));
            in_time.extend(of_time[i], pairs[i].time, poles.chain_of(i));
            if (size() >= next_check || in_space.is_spent() ||
                in_time.is_spent())
              evaluate();
          }
        }
        const bool is_abandoned =
          !(excess <= goal) && work > equation.work_limit;
        LowRankCorrection result{
          is_abandoned ? LowRank() : recompress(), {}, is_abandoned};
        result.counts = {n_iterations, in_space.space.dimension(),
                         in_time.space.dimension(), result.factors.rank()};
        return result;
      }

    private:
      /// The verdict's excess for the coordinates @p defects in [W N].
      double
      excess_of(const ConstView defects) const
      {
        equation.residual.defects =
          estimator.measure(in_space.space.vectors(), defects);
        return equation.judge.assess(equation.window, equation.residual).excess;
      }

      /// The coordinates in [W N] of the defects of X = W @p y.
      Matrix
      defects_of(const ConstView y) const
      {
        const Arnoldi &krylov = in_space.krylov;
        Matrix result = product(krylov.g(), time_factors);
        krylov.op.coupling(lhs.equation)
          .add_product(-1, product(krylov.h(), y), result);
        lhs.equation.stiffness.add_product(-1 / krylov.op.sigma, y,
                                           result.rows(0, y.n_rows));
        return result;
      }

      /// With T_s and T_t the two operators: T_s X + X T_t^T - 2 T_s X T_t^T =
      /// sigma K^-1 F K_t^-T.
      void
      solve_projected()
      {
        const Matrix load =
          padded(scaled(time_op.sigma,
                        transposed(in_time.space.active(in_time.krylov.g()))),
                 in_space.space.dimension(), in_time.space.dimension());
        core = solve_cayley_sylvester(in_space.krylov.projection(),
                                      in_time.krylov.projection(), load);
        defects = defects_of(outer_product(core, in_time.space.basis()));
      }

      std::size_t
      size() const
      {
        return in_space.space.dimension() + in_time.space.dimension();
      }

      /// The defects in N are the fault of the basis in space, those in W of
      /// the basis in time.
      void
      evaluate()
      {
        const ReducedSpace &space = in_space.space;
        solve_projected();
        // Two complex Schur forms, and the defects at every step.
        const auto m = static_cast<double>(size());
        work += m * m *
                (schur_operations * m +
                 2 * static_cast<double>(time_pencil.local_size()));
        const double space_error =
          std::sqrt(squared_norm(space.pending(defects)));
        const double time_error =
          std::sqrt(squared_norm(space.active(defects)));
        const bool finite = std::isfinite(space_error + time_error);
        excess = finite ? excess_of(defects) : infinity;

        // Vectors in time are cheap, so the mesh gets none that it does not
        // need.
        const double noise =
          0.01 * epsilon * std::sqrt(squared_norm(in_space.krylov.g()));
        const bool time_lags =
          !in_time.is_spent() && !(time_error <= 1e3 * noise);
        const bool space_suffices =
          space_error <= noise ||
          (time_lags && excess * space_error < 0.5 * goal * time_error);
        space_lags = !in_space.is_spent() && !space_suffices;
        finished = excess <= goal || (!space_lags && !time_lags) ||
                   space.is_full() || work > equation.work_limit ||
                   has_stalled();
        next_check = size() + (size() < 100 ? 0 : size() / 16);
      }

      /// Notes the progress, and tells whether rounding has ended it. The bases
      /// would then grow until they are full, at a cubic cost. A plateau before
      /// any useful gain is one of slow convergence, as for waves.
      bool
      has_stalled()
      {
        if (last_progress.size == 0)
          first_excess = excess;
        if (excess < last_progress.excess / 2)
          last_progress = {excess, size()};
        return excess < useful_gain * first_excess &&
               2 * size() > 3 * last_progress.size;
      }

      /// W Y Z^T at the lowest rank that passes as well.
      LowRank
      recompress() const
      {
        SingularValues parts = svd(core);
        scale_rows(parts.values, parts.right);
        const Matrix in_steps =
          outer_product(parts.right, in_time.space.basis());
        const auto suffices = [&](const std::size_t rank)
        {
          return excess_of(defects_of(product(parts.left.columns(0, rank),
                                              in_steps.rows(0, rank)))) <=
                 std::max(excess, (1 + goal) / 2);
        };
        std::size_t rank = parts.values.size();
        for (std::size_t too_low = 0; too_low + 1 < rank;)
        {
          const std::size_t middle = (too_low + rank) / 2;
          (suffices(middle) ? rank : too_low) = middle;
        }
        return {product(in_space.space.basis(), parts.left.columns(0, rank)),
                Matrix(in_steps.rows(0, rank))};
      }

      /// Leaves room for recompression and for the rounding of the circulant
      /// solve.
      static constexpr double goal = 0.8;

      /// In operations at the speed of GEMM, for each cube of the joint
      /// dimension.
      static constexpr double schur_operations = 100;

      CorrectionEquation &equation;
      const ErrorEstimator &estimator = *equation.residual.estimator;
      const WindowOperator &lhs = estimator.lhs;
      const Grid alone{};
      const TimePencil time_pencil{lhs.equation, equation.window.n_steps};
      SolverCache time_solvers{time_pencil};
      const ShiftInvert time_op{time_solvers, alone, estimator.op.sigma};
      const std::size_t rank_of_load = equation.load.n_columns();
      const Matrix time_factors =
        padded(identity(rank_of_load), rank_of_load, time_pencil.local_size());
      KrylovSide in_space{estimator.op, equation.load.clone(),
                          equation.capacity};
      KrylovSide in_time{
        time_op,
        transposed(
          product(in_space.space.active(in_space.krylov.g()), time_factors)),
        std::max<std::size_t>(2 * equation.capacity, 256)};

      Matrix core, defects;
      double excess = infinity, first_excess = infinity;

      /// The excess when it last fell to half, and the size() at that time.
      struct
      {
        double excess = infinity;
        std::size_t size = 0;
      } last_progress;

      double work = 0;
      bool space_lags = true;
      bool finished = false;
      std::size_t next_check = 0;
    };
  } // namespace

  LowRankCorrection
  solve_by_rksm(CorrectionEquation equation)
  {
    return Rksm(equation).solve();
  }
} // namespace ParaDiag::internal
