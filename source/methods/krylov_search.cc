// A Krylov space that grows in the directions in which the residual is largest.

#include "krylov/reduced_window.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "methods/projection.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Relative to the load, a residual that no further vector can lower.
    constexpr double exhaustion = 0.01 * epsilon;

    /// Above this shortfall a quarter more vectors cannot overshoot, or an
    /// eighth with two poles to share them. Below it a twelfth more hardly
    /// does.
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

    class KrylovSearch : public Search
    {
    public:
      KrylovSearch(const Verifier &verifier,
                   const Window &window,
                   const FactoredLoad &load,
                   const std::optional<double> high_shift,
                   const std::size_t capacity)
        : Search(verifier, window, load, high_shift)
        , krylov(estimator.op,
                 preconditioned(estimator.op, load.factors.left),
                 capacity)
        , reduced(krylov, lhs.equation, load.factors.right)
      {
      }

      bool
      converge(const Supervisor &supervisor) override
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

            course =
              survey(reduced.amplitudes(),
                     [&](const ConstView y)
                     {
                       return product(krylov.vectors().columns(0, dimension()),
                                      reduced.coordinates(y));
                     });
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

      Solution
      accept(const Verdict &verdict) override
      {
        const Counts counts{n_extensions, dimension(), 0, rank};
        return {{},
                LowRank{krylov.release(), reduced.release()},
                verdict.accuracy,
                verdict.extent,
                counts};
      }

      std::size_t
      dimension() const override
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
        const std::size_t wanted =
          stagnates && before >= before_stagnation ? before :
          shortfall > far_from_goal ? before / (high_shift ? 8 : 4) :
                                      before / 12;
        const Matrix directions = dominant_directions(
          leak,
          std::clamp(strong_direction / std::fmin(shortfall, far_from_goal),
                     weak_direction, strong_direction));
        const bool at_high_pole =
          std::isfinite(shortfall) && before >= before_ringing &&
          alternates(leak) &&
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

      std::size_t
      extend_at_high_pole(const ConstView block)
      {

        Matrix image(block.n_rows, block.n_columns);
        const Range mine = lhs.grid.mine(block.n_columns);
        estimator.op.apply_pole(high_pole(), *high_shift,
                                block.columns(mine.first, mine.count),
                                image.columns(mine.first, mine.count));
        lhs.grid.time.sum(image);
        return krylov.extend(std::move(image));
      }

      /// (R - K N leak) times a few random vectors, from M and A themselves.
      Matrix
      remainder_sketch() override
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

      KrylovSpace krylov;
      const std::size_t rank = krylov.n_pending();
      ReducedWindow reduced;

      /// The coordinates in N of the defects.
      Matrix leak;
    };

  } // namespace

  std::unique_ptr<Search>
  make_krylov_search(const Verifier &verifier,
                     const Window &window,
                     const FactoredLoad &load,
                     const std::optional<double> high_shift,
                     const std::size_t capacity)
  {
    return std::make_unique<KrylovSearch>(verifier, window, load, high_shift,
                                          capacity);
  }
} // namespace ParaDiag::internal
