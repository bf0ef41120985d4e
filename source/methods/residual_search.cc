// Galerkin projection onto a space that grows by the main directions of the
// preconditioned residual.

#include "krylov/galerkin_window.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "methods/projection.h"

#include <cmath>

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// Relative to the strongest: the weakest direction of the residual that is
    /// followed. A direct solver gains from wide blocks.
    constexpr double weak_direction = 0.15;
    constexpr double strong_direction = 0.3;

    /// The lowest accuracy of an iterative solve for a new direction.
    constexpr double roughest = 0.03;

    /// The most directions that are followed at once in a small space.
    constexpr std::size_t block_size = 16;

    /// Below this share of the load, a residual that has not halved in so many
    /// extensions is rounding.
    constexpr double near_rounding = 1e-9;
    constexpr unsigned int patience = 6;

    class ResidualSearch : public Search
    {
    public:
      ResidualSearch(const Verifier &verifier,
                     const Window &window,
                     const FactoredLoad &load,
                     const std::optional<double> high_shift,
                     GalerkinSpace &space)
        : Search(verifier, window, load, high_shift, window.reduction == 0)
        , space(space)
        , load_sketch(space.sketch(load.factors.left))
        , projected_load(space.project(load.factors.left))
      {
      }

      bool
      converge(const Supervisor &supervisor) override
      {
        const double start =
          std::sqrt(squared_norm(product(load_sketch, load.factors.right)));
        double goal = first_test * verifier.tolerance * start;
        double best = infinity;
        double enough = window.reduction * window.known_residual;
        for (unsigned int n_idle = 0;; ++n_extensions)
        {
          const Matrix earlier = std::move(y);
          solve_projected();
          const Matrix sketch = residual_sketch();
          const double estimate = std::sqrt(squared_norm(sketch));
          n_idle = estimate < best / 2 || estimate > near_rounding * start ?
                     0 :
                     n_idle + 1;
          best = n_idle == 0 ? estimate : best;

          // The last true residual has calibrated the sketch.
          if (window.reduction > 0 && n_extensions > 0 && estimate <= goal)
          {
            shrink(estimate);
            return true;
          }
          choose_courses(sketch);
          Matrix shapes = residual_times(courses);
          const double residual_norm =
            std::sqrt(lhs.grid.space.sum(squared_norm(shapes)));
          const bool is_tested =
            window.reduction == 0 &&
            (estimate <= goal || n_idle > patience || n_extensions == 0);
          if (window.reduction > 0)
          {
            const double whole =
              residual_norm *
              relative(estimate,
                       std::sqrt(squared_norm(product(sketch, courses))));
            if (!std::isfinite(enough))
              enough = window.reduction * whole;
            if (whole <= enough || n_idle > patience)
            {
              shrink(estimate);
              return true;
            }
            goal = estimate * enough / whole;
          }
          // As in inexact Krylov methods, the first directions make most of X
          // and need all the digits that are yet to be gained. The last need
          // few.
          const double to_gain =
            window.reduction > 0 ?
              goal / estimate :
              std::min(goal / estimate,
                       verifier.tolerance * load_norm / residual_norm);
          precondition(shapes, is_tested,
                       std::fmin(to_gain, is_tested ? rough : roughest));

          const auto measure = [&]
          {
            course = survey(
              y, [&](const ConstView x)
              { return product(space.vectors().columns(0, x.n_rows), x); });
            defects = estimator.measure(shapes, transposed(courses));
            defects.residual_norm = residual_norm;
            remainder = {};
          };
          if (is_tested)
          {
            measure();
            double excess =
              verifier.judge(window, defects, course, load_norm).excess;
            if (excess <= good_excess)
              excess = std::max(verdict(false).excess, unsettled(earlier));
            if (excess <= good_excess || n_idle > patience)
              return true;
            if (n_extensions > 0)
              goal =
                aimed_excess * estimate / std::min(excess, largest_correction);
          }
          if (space.is_full() ||
              (supervisor.is_worthwhile &&
               !supervisor.is_worthwhile(dimension(), load.factors.rank(),
                                         estimate, goal)))
            return false;

          const std::size_t before = dimension();
          if (space.extend(shapes.clone()) == 0)
          {
            shapes = residual_times(courses);
            precondition(shapes, true, rough);
            measure();
            return true;
          }
          Matrix rows =
            inner_product(space.vectors().columns(before, dimension() - before),
                          load.factors.left);
          lhs.grid.space.sum(rows);
          projected_load = stacked(projected_load, rows);
        }
      }

      Solution
      accept(const Verdict &verdict) override
      {
        const Counts counts{n_extensions, dimension(), 0, load.factors.rank()};
        // An outer iteration goes on with the space.
        return {{},
                LowRank{window.reduction > 0 ? space.lend() : space.release(),
                        std::move(y)},
                verdict.accuracy,
                verdict.extent,
                counts};
      }

      std::size_t
      dimension() const override
      {
        return space.dimension();
      }

    private:
      void
      solve_projected()
      {
        constexpr double share = 0.005;
        const double n_steps =
          estimator.n_windows(window) * static_cast<double>(window.n_steps);
        y = solve_galerkin_window(
          space, lhs.equation, window,
          {projected_load.clone(), load.factors.right.clone()},
          {share * verifier.tolerance, accumulation(lhs.equation, n_steps),
           static_cast<double>(dimension()) / 4});
      }

      /// Drops the directions of the space that add little to a residual of the
      /// size @p estimate. Most have only corrected an earlier load.
      void
      shrink(const double estimate)
      {
        constexpr std::size_t large = 256;
        constexpr double harmless = 0.003;
        if (dimension() < (window.is_final ? 1 : large))
          return;
        const SingularValues parts = svd(y);
        const double allowed = harmless * estimate;
        Matrix dropped(load_sketch.n_rows(), y.n_columns());
        std::size_t rank = parts.values.size();
        for (; rank > 0; --rank)
        {
          const ConstView direction = parts.left.columns(rank - 1, 1);
          for (std::size_t term = 0; term < weights.size(); ++term)
            multiply(product(space.terms[term].sketch, direction),
                     inner_product(direction, weights[term]), dropped, 1, 1);
          if (squared_norm(dropped) > allowed * allowed)
            break;
        }
        space.restrict_to(parts.left.columns(0, rank));
        y = inner_product(parts.left.columns(0, rank), y);
      }

      /// What multiplies each matrix times W in the window equation.
      Matrix
      weighted(const std::size_t term) const
      {
        if (term < 2)
          return (term == 0 ? lhs.equation.mass : lhs.equation.stiffness)
            .applied_to(y);
        Matrix scaled = y.clone();
        for (std::size_t j = 0; j < y.n_columns(); ++j)
          assign(window.variation->coefficients(term - 2, j), y.columns(j, 1),
                 scaled.columns(j, 1));
        return window.variation->weights.applied_to(scaled);
      }

      /// The estimate knows only the mean of a varying A. The true A shows in
      /// what the last directions have changed since the @p earlier solution,
      /// which is returned as an excess.
      double
      unsettled(const ConstView earlier) const
      {
        if (window.variation == nullptr || dimension() == 0)
          return 0;
        Matrix change = padded(earlier, y.n_rows(), y.n_columns());
        add(-1, y, change);
        constexpr double goal = 20;
        return relative(max_norm(change), max_norm(y)) *
               estimator.n_windows(window) / (goal * verifier.tolerance);
      }

      /// S R
      Matrix
      residual_sketch()
      {
        weights.clear();
        Matrix sketch = product(load_sketch, load.factors.right);
        for (const GalerkinSpace::Term &term : space.terms)
        {
          weights.push_back(weighted(weights.size()));
          multiply(term.sketch, weights.back(), sketch, -1, 1);
        }
        return sketch;
      }

      /// R omega, from the matrices themselves.
      Matrix
      residual_times(const ConstView omega) const
      {
        std::vector<Matrix> coordinates;
        for (const Matrix &weight : weights)
          coordinates.push_back(product(weight, omega));
        Matrix result =
          product(load.factors.left, product(load.factors.right, omega));
        space.subtract_images(coordinates, result);
        return result;
      }

      void
      choose_courses(const ConstView sketch)
      {
        const double size = max_norm(sketch);
        if (!std::isfinite(size))
          throw NoConvergence("A projected problem has overflowed. Use a "
                              "direct backend or Method::sequential.",
                              n_extensions, infinity);
        if (size < std::numeric_limits<double>::min())
        {
          courses = padded(identity(1), sketch.n_columns, 1);
          return;
        }
        Matrix scaled(sketch);
        assign(1 / size, scaled, scaled);
        const Matrix directions = dominant_directions(
          scaled, lhs.solvers.iterative ? strong_direction : weak_direction);
        courses = inner_product(
          scaled, directions.columns(
                    0, std::min(directions.n_columns(),
                                std::max(block_size, dimension() / 4))));
        for (std::size_t j = 0; j < courses.n_columns(); ++j)
          assign(1 / std::sqrt(squared_norm(courses.columns(j, 1))),
                 courses.columns(j, 1), courses.columns(j, 1));
      }

      /// Only K^-1 makes defects of residuals.
      void
      precondition(const View shapes,
                   const bool for_defects,
                   const double accuracy)
      {
        if (!for_defects && alternates(transposed(courses)))
        {
          const Range mine = lhs.grid.mine(shapes.n_columns);
          high_pole().solve(shapes.columns(mine.first, mine.count), accuracy);
          share_steps(lhs.grid, shapes, 1);
        }
        else
          estimator.op.solve(shapes, accuracy);
      }

      Matrix
      remainder_sketch() override
      {
        constexpr std::size_t width = 2;
        Matrix omega = random_matrix(courses.n_rows(), width, 4);
        multiply(courses, inner_product(courses, omega), omega, -1, 1);
        assign(1 / std::sqrt(static_cast<double>(width)), omega, omega);
        return residual_times(omega);
      }

      GalerkinSpace &space;

      /// S and W^T times the load's patterns.
      const Matrix load_sketch;
      Matrix projected_load;

      /// X = W y, and weighted() of that for each matrix.
      Matrix y;
      std::vector<Matrix> weights;

      /// The orthonormal functions of time that hold most of the residual.
      Matrix courses;
    };
  } // namespace

  std::unique_ptr<Search>
  make_residual_search(const Verifier &verifier,
                       const Window &window,
                       const FactoredLoad &load,
                       const std::optional<double> high_shift,
                       GalerkinSpace &space)
  {
    return std::make_unique<ResidualSearch>(verifier, window, load, high_shift,
                                            space);
  }
} // namespace ParaDiag::internal
