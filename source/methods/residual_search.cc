// Galerkin projection onto a space that grows by the main directions of the
// preconditioned residual.

#include "backends/small_pencil.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "methods/projection.h"
#include "window/stepping.h"

#include <cmath>

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// Relative to the strongest: the weakest direction of the residual that is
    /// followed.
    constexpr double weak_direction = 0.3;

    /// The lowest accuracy of an iterative solve for a new direction.
    constexpr double roughest = 0.03;

    /// The most directions that are followed at once in a small space.
    constexpr std::size_t block_size = 8;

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
        : Search(verifier, window, load, high_shift)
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
        for (unsigned int n_idle = 0;; ++n_extensions)
        {
          solve_projected();
          const Matrix sketch = residual_sketch();
          const double estimate = std::sqrt(squared_norm(sketch));
          n_idle = estimate < best / 2 || estimate > near_rounding * start ?
                     0 :
                     n_idle + 1;
          best = n_idle == 0 ? estimate : best;

          choose_courses(sketch);

          Matrix shapes = residual_times(courses);
          const double residual_norm =
            std::sqrt(lhs.grid.space.sum(squared_norm(shapes)));
          const bool is_tested =
            estimate <= goal || n_idle > patience || n_extensions == 0;
          // As in inexact Krylov methods, the first directions make most of X
          // and need all the digits that are yet to be gained. The last need
          // few.
          const double to_gain = std::min(
            goal / estimate, verifier.tolerance * load_norm / residual_norm);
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
              excess = verdict(false).excess;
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
        return {{},
                LowRank{space.release(), std::move(y)},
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
      /// The Galerkin equations, in the eigenvectors if there are orthogonal
      /// ones.
      void
      solve_projected()
      {
        const std::size_t m = dimension();
        const ConstView stiffness = space.terms[1].projection;
        if (!space.symmetric || m == 0)
        {
          y = product(projected_load, load.factors.right);
          advance(SmallPencil(identity(m), Matrix(stiffness)), lhs.equation, y);
          return;
        }
        const Eigensystem<double> modes = symmetric_eigensystem(stiffness);
        Matrix diagonal = identity(m);
        scale_rows(modes.values, diagonal);
        y = product(inner_product(modes.vectors, projected_load),
                    load.factors.right);
        advance(SmallPencil(identity(m), std::move(diagonal)), lhs.equation, y);
        y = product(modes.vectors, y);
      }

      /// What multiplies each matrix times W in the window equation.
      Matrix
      weighted(const std::size_t term) const
      {
        return (term == 0 ? lhs.equation.mass : lhs.equation.stiffness)
          .applied_to(y);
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
        const std::size_t width = omega.n_columns;
        Matrix coordinates(y.n_rows(), width * weights.size());
        for (std::size_t term = 0; term < weights.size(); ++term)
          multiply(weights[term], omega,
                   coordinates.columns(term * width, width));
        const Matrix sums =
          product(space.vectors().columns(0, y.n_rows()), coordinates);
        Matrix result =
          product(load.factors.left, product(load.factors.right, omega));
        Matrix image(result.n_rows(), width);
        for (std::size_t term = 0; term < weights.size() && y.n_rows() > 0;
             ++term)
        {
          space.terms[term].apply(sums.columns(term * width, width), image);
          add(-1, image, result);
        }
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
        const Matrix directions = dominant_directions(scaled, weak_direction);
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
