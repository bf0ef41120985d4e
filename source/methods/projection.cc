// All steps of a window in one Krylov space, on one real factorisation: the
// first remark of Kressner, Massei and Zhu, for forcing of low rank. The space
// grows in the directions in which the residual is largest.

#include "krylov/reduced_window.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "methods/methods.h"
#include "parallel/threads.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr double finest_compression = 16 * epsilon;

    /// In tolerances: the residual in the basis at which the true test first
    /// pays.
    constexpr double first_test = 30;

    /// The excess that leaves room for rounding and compression, and the one
    /// that the next test aims at, so that it will pass.
    constexpr double good_excess = 0.8;
    constexpr double aimed_excess = 0.6;

    /// A larger excess says little about how far there is to go.
    constexpr double largest_correction = 1e4;

    /// Relative to the load, a residual that no further vector can lower.
    constexpr double exhaustion = 0.01 * epsilon;

    /// Above this shortfall a quarter more vectors cannot overshoot, and below
    /// it a twelfth more hardly does.
    constexpr double far_from_goal = 300;

    /// Relative to the strongest: the weakest direction of the residual that is
    /// followed, far from the goal and near it.
    constexpr double weak_direction = 0.01;
    constexpr double strong_direction = 0.3;

    /// The rank up to which a true test costs no more than a vector.
    constexpr std::size_t cheap_test = 4;

    /// The dimension from which a residual that has not halved doubles the
    /// basis.
    constexpr std::size_t before_stagnation = 32;

    /// The vectors that smooth modes need before ringing ones stand out.
    constexpr std::size_t before_ringing = 24;

    /// Of the sum.
    double
    frobenius_norm(const Communicator &space,
                   const LowRank &first,
                   const LowRank &second)
    {
      const LowRank a{side_by_side(first.left, second.left),
                      stacked(first.right, second.right)};
      Matrix gram = inner_product(a.left, a.left);
      space.sum(gram);
      const Matrix time_gram = outer_product(a.right, a.right);
      return std::sqrt(std::abs(
        dot(gram.column(0), time_gram.column(0), a.rank() * a.rank())));
    }

    double
    choose_sigma(const Setup &setup)
    {
      if (setup.settings.projection_shift > 0)
        return 1 / setup.settings.projection_shift;
      // With the shift of a step, each step needs one vector for each pattern.
      if (const double rate = setup.lhs.equation.rates(0).front();
          setup.plan.is_last_resort && rate > 0 && std::isfinite(rate))
        return 1 / rate;
      // Convection keeps modes alive for longer than diffusion does.
      return natural_sigma(setup.lhs.equation, setup.plan.window_length) *
             (setup.lhs.pencil.properties().symmetric ? 1 : 2);
    }

    /// The shift of the pole for modes that ring, if the scheme has such.
    std::optional<double>
    choose_high_shift(const WindowEquation &equation, const std::size_t n_steps)
    {

      const double shift = ringing_shift(equation, n_steps);
      if (equation.n_lags() == 1 && std::isfinite(shift) &&
          shift > 4 * equation.rates(0).front())
        return shift;
      return std::nullopt;
    }

    /// The growth of one space for one window.
    class Search
    {
    public:
      Search(const Verifier &verifier,
             const Window &window,
             const FactoredLoad &load,
             const std::size_t capacity,
             const std::optional<double> high_shift)
        : verifier(verifier)
        , lhs(estimator.lhs)
        , window(window)
        , load(load)
        , load_norm(frobenius_norm(lhs.grid.space,
                                   load.factors,
                                   start_terms(lhs, window)))
        , krylov(estimator.op,
                 preconditioned(estimator.op, load.factors.left),
                 capacity)
        , reduced(krylov, lhs.equation, load.factors.right)
        , high_shift(high_shift)
      {
        if (window.guess != nullptr && window.guess->factors)
          krylov.extend(window.guess->factors->left.clone());
      }

      /// Grows the space until the residual in it is small enough. False if
      /// that was stopped.
      bool
      converge(const Supervisor &supervisor)
      {
        // The true test has the size of the mesh. It calibrates a free one.
        const double start = reduced.load_norm();
        double goal = first_test * verifier.tolerance * start;
        for (;;)
        {
          leak = reduced.solve();
          const double estimate = std::sqrt(squared_norm(leak));
          const bool exhausted =
            estimate <= exhaustion * start || krylov.n_pending() == 0;
          if (krylov.is_full())
            return false;
          // What is left of the load of a steady state may need no vector at
          // all.
          const bool is_first = krylov.dimension() == 0 && rank <= cheap_test;
          if (estimate <= goal || exhausted || is_first)
          {

            course = survey();
            defects = estimator.measure(
              krylov.vectors().columns(krylov.dimension(), krylov.n_pending()),
              leak);
            const double excess =
              verifier.judge(window, defects, course, load_norm).excess;
            if (excess <= good_excess || exhausted)
              return true;
            goal = is_first ? std::max(goal, aimed_excess * estimate / excess) :
                              aimed_excess * estimate /
                                std::min(excess, largest_correction);
          }
          if (supervisor.is_worthwhile &&
              !supervisor.is_worthwhile(krylov.dimension(), load.factors.rank(),
                                        estimate, goal))
            return false;

          grow(estimate / goal, !(estimate < start / 2));
        }
      }

      /// With what the Krylov relations leave out: rounding and, if asked, the
      /// compression.
      Verdict
      verdict(const bool with_dropped)
      {
        const Phase phase(lhs.clock, &Report::Times::verification);
        if (rounding.n_columns() == 0)
          rounding = rounding_sketch();
        Defects all{defects.by_column.clone(), {}, defects.residual_norm};
        estimator.add_sketch(all, rounding.clone());
        if (with_dropped && load.dropped.n_columns() > 0)
          estimator.add_sketch(all, load.dropped.clone());
        return verifier.judge(window, all, course, load_norm);
      }

      Solution
      accept(const Verdict &verdict)
      {
        const Counts counts{n_extensions, dimension(), 0, rank};
        return {{},
                LowRank{krylov.release(), reduced.release()},
                verdict.accuracy,
                verdict.extent,
                counts};
      }

      std::size_t
      dimension() const
      {
        return krylov.dimension();
      }

    private:
      static Matrix
      preconditioned(const ShiftInvert &op, const ConstView x)
      {
        Matrix result(x);
        op.solve(result);
        return result;
      }

      /// Takes block steps from the main directions of the residual, more of
      /// them the further the goal.
      void
      grow(const double shortfall, const bool stagnates)
      {
        if (!std::isfinite(
              shortfall)) // a transient instability of the projected pencil
          leak = identity(krylov.n_pending());
        const std::size_t before = krylov.dimension();
        const std::size_t wanted = stagnates && before >= before_stagnation ?
                                     before :
                                   shortfall > far_from_goal ? before / 4 :
                                                               before / 12;
        const Matrix directions = dominant_directions(
          leak,
          std::clamp(strong_direction / std::fmin(shortfall, far_from_goal),
                     weak_direction, strong_direction));
        const bool at_high_pole =
          std::isfinite(shortfall) && before >= before_ringing &&
          residual_alternates() &&
          extend_at_high_pole(product(
            krylov.vectors().columns(before, krylov.n_pending()), directions)) >
            0;
        // The squares of a residual can overflow before its norm does.
        if (!at_high_pole)
          krylov.activate(directions.n_columns() > 0 ?
                            directions.clone() :
                            identity(krylov.n_pending()));
        ++n_extensions;
        for (std::size_t last = krylov.dimension() - before;
             last > 0 && krylov.dimension() + last <= before + wanted;
             ++n_extensions)
          last = at_high_pole ? extend_at_high_pole(krylov.vectors().columns(
                                  krylov.dimension() - last, last)) :
                                krylov.continue_from_last(last);
      }

      /// Crank-Nicolson lets stiff modes ring, changing sign at every step. K's
      /// pole hardly sees those.
      bool
      residual_alternates() const
      {
        const std::size_t step = leak.n_rows() * lhs.equation.n_stages();
        const std::size_t size = leak.n_rows() * leak.n_columns();

        return high_shift && size > step &&
               dot(leak.column(0), leak.column(0) + step, size - step) <
                 -0.5 * squared_norm(leak);
      }

      std::size_t
      extend_at_high_pole(const ConstView block)
      {
        if (!high_pole)
        {
          const Phase phase(lhs.clock, &Report::Times::factorization);
          high_pole = lhs.solvers.get(*high_shift, 1);
        }
        Matrix image(block.n_rows, block.n_columns);
        const Range mine = lhs.grid.mine(block.n_columns);
        estimator.op.apply_pole(*high_pole, *high_shift,
                                block.columns(mine.first, mine.count),
                                image.columns(mine.first, mine.count));
        lhs.grid.time.sum(image);
        return krylov.extend(std::move(image));
      }

      /// Scaled so that the largest change is exact. The others need only their
      /// order of magnitude.
      Course
      survey()
      {
        const ConstView y = reduced.amplitudes();
        const std::size_t s = lhs.equation.n_stages();
        Profile result(2, y.n_columns);
        std::size_t largest = s - 1;
        for (std::size_t j = 0; j < y.n_columns; ++j)
        {
          result(0, j) = result(1, j) =
            std::sqrt(squared_norm(y.columns(j, 1)));
          if (j % s == s - 1 && result(0, j) > result(0, largest))
            largest = j;
        }
        const double coordinates =
          result(0, largest) + std::numeric_limits<double>::min();
        const Matrix change =
          product(basis(), reduced.coordinates(y.columns(largest, 1)));
        const Magnitude size = magnitude_of(lhs.grid.space, change);
        scale_rows({size.l2 / coordinates, size.max / coordinates}, result);
        return {std::move(result), extent_with(lhs.grid.space, window, change)};
      }

      ConstView
      basis() const
      {
        return krylov.vectors().columns(0, krylov.dimension());
      }

      /// (R - K N leak) times a few random vectors, from M and A themselves.
      Matrix
      rounding_sketch()
      {
        const ConstView y = reduced.amplitudes();
        constexpr std::size_t width = 2;
        Matrix omega = random_matrix(y.n_columns, width, 4);
        assign(1 / std::sqrt(static_cast<double>(width)), omega, omega);
        Matrix coordinates = padded(
          side_by_side(reduced.mass_sketch(omega),
                       reduced.coordinates(product(
                         y, lhs.equation.stiffness.transposed_times(omega)))),
          krylov.vectors().n_columns, 2 * width);
        const View pending =
          coordinates.rows(krylov.dimension(), krylov.n_pending());
        multiply(leak, omega, pending.columns(0, width));
        multiply(leak, omega, pending.columns(width, width),
                 estimator.op.sigma);
        const Matrix sums = product(krylov.vectors(), coordinates);

        Matrix sketch =
          product(load.factors.left, product(load.factors.right, omega));
        Matrix image(sketch.n_rows(), width);
        lhs.pencil.apply_mass(sums.columns(0, width), image);
        add(-1, image, sketch);
        lhs.pencil.apply_stiffness(sums.columns(width, width), image);
        add(-1, image, sketch);
        return sketch;
      }

      const Verifier &verifier;
      const ErrorEstimator &estimator = verifier.estimator;
      const WindowOperator &lhs;
      const Window &window;
      const FactoredLoad &load;
      const double load_norm;
      KrylovSpace krylov;
      const std::size_t rank = krylov.n_pending();
      ReducedWindow reduced;
      const std::optional<double> high_shift;
      unsigned int n_extensions = 0;

      /// The coordinates in N of the defects.
      Matrix leak;
      Matrix rounding;
      Course course;
      Defects defects;
      std::optional<ShiftedSolver> high_pole;
    };

    class Projection : public WindowSolver
    {
    public:
      Projection(Setup setup, const Supervisor &supervisor)
        : setup(std::move(setup))
        , supervisor(supervisor)
      {
      }

      Outcome
      solve(const Window &window) override
      {
        for (;;)
        {
          // Comes first, since forcing of high rank then costs no
          // factorisation.
          const Factored factored = compress(window);
          const auto *const load = std::get_if<FactoredLoad>(&factored);
          if (load == nullptr)
            return RankTooHigh();

          const Verifier &verifier = factorize();
          const Phase phase(lhs.clock, &Report::Times::krylov);
          Search search(verifier, window, *load, setup.plan.basis_capacity,
                        high_shift);
          if (!search.converge(supervisor))
            return BasisTooLarge{search.dimension()};
          const Verdict verdict = search.verdict(true);
          const bool compression_matters =
            !verdict.passed() && load->dropped.n_columns() > 0 &&
            compression_tolerance > finest_compression &&
            search.verdict(false).excess < std::max(1., verdict.excess / 2);
          if (compression_matters)
            compression_tolerance = std::max(
              finest_compression,
              compression_tolerance / (compression_margin * verdict.excess));
          else if (verdict.passed() || verdict.tolerable)
            return search.accept(verdict);
          else
            return Unverified{search.accept(verdict),
                              "Shorten the windows, or use Method::gmres or "
                              "Method::sequential."};
        }
      }

    private:
      /// Compression aims this far below what it may lose.
      static constexpr double compression_margin = 10;

      /// The least that a pattern of the forcing needs.
      static constexpr std::size_t vectors_per_pattern = 3;

      Factored
      compress(const Window &window) const
      {
        std::vector<double> weights = lhs.pencil.row_magnitudes(1, sigma);
        require(
          lhs.grid.all(weights.size() == lhs.pencil.local_size()),
          "Pencil::row_magnitudes must return one value for each local row.");
        for (double &weight : weights)
          weight = weight > 0 ? 1 / weight : 1;

        // A basis that can span the whole space takes forcing of any rank.
        std::size_t max_rank = supervisor.max_rank;
        if (static_cast<double>(setup.plan.basis_capacity) <
            lhs.grid.space.sum(static_cast<double>(weights.size())))
          max_rank =
            std::min(max_rank, setup.plan.basis_capacity / vectors_per_pattern);
        return window.load.factored(window.guess,
                                    {std::move(weights), compression_tolerance,
                                     max_rank, supervisor.reject_noise});
      }

      const Verifier &
      factorize()
      {
        if (!std::exchange(is_factorized, true) && high_shift &&
            lhs.solvers.thread_safe && available_threads() > 1)
        {
          // A second thread has time for the second pole, needed or not.
          const Phase phase(lhs.clock, &Report::Times::factorization);
          const auto prefetch = [&](const std::size_t i)
          {
            try
            {
              lhs.solvers.get(1, i == 0 ? sigma : 1 / *high_shift);
            }
            catch (const InvalidInput &)
            {
              // Comes again where the solver is needed.
            }
          };
          parallel_for(2, prefetch);
        }
        return setup.verifier(sigma);
      }

      const Setup setup;
      const Supervisor &supervisor;
      const WindowOperator &lhs = setup.lhs;
      const double sigma = choose_sigma(setup);
      const std::optional<double> high_shift =
        setup.plan.is_last_resort ?
          std::nullopt :
          choose_high_shift(lhs.equation, setup.plan.window_length);
      bool is_factorized = false;

      /// Lowered if what the compression drops turns out to matter.
      double compression_tolerance =
        std::max(finest_compression,
                 setup.settings.tolerance / compression_margin);
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_projection(const Setup &setup, const Supervisor &supervisor)
  {
    return std::make_unique<Projection>(setup, supervisor);
  }
} // namespace ParaDiag::internal
