// Galerkin projection onto a space that grows by the main directions of the
// preconditioned residual.

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"
#include "linear/krylov/reduced_window.h"
#include "linear/projection/basis_extension.h"
#include "space/pencils/small_pencil.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The weakest direction of the residual that is followed, relative to the
    /// strongest.
    constexpr double weak_direction = 0.15;

    /// The lowest accuracy of an iterative solve for a new direction.
    constexpr double roughest = 0.03;

    /// The most directions that are followed at once in a small space.
    constexpr std::size_t block_size = 16;

    /// Below this share of the load, a residual that has not halved in so many
    /// extensions is rounding.
    constexpr double near_rounding = 1e-9;
    constexpr double penalty_noise = 100 * epsilon;
    constexpr unsigned int patience = 6;

    /// Adds what is new in @p x to W.
    void
    extend(ReducedSpace &space, Matrix x)
    {
      constexpr double negligible = 1e-10;
      space.absorb_scaled(std::move(x), negligible);
      space.activate(identity(space.n_pending()));
    }

    /// A space that projects M, A and the varying matrices, in this order.
    ReducedSpace &
    galerkin_space(ProjectedWindow &task, const Solution *const guess)
    {
      const bool has_seed = guess != nullptr && guess->factors;
      if ((has_seed || task.reuses) && task.space && task.space->sketch)
        return *task.space;
      // A Krylov space is orthonormal for M too, but has projected nothing.
      const Matrix krylov = task.reuses ? task.space->shared_basis() : Matrix();
      const ShiftInvert &op = task.estimator.op;
      const Pencil &pencil = task.pencil;
      std::vector<ProjectedMatrix> matrices;
      matrices.push_back({[&pencil](const ConstView x, const View y)
                          { pencil.apply_mass(x, y); },
                          true});
      matrices.push_back({[&pencil](const ConstView x, const View y)
                          { pencil.apply_stiffness(x, y); },
                          pencil.properties().symmetric});
      if (task.varying != nullptr)
        for (const ProjectedMatrix &matrix : task.varying->matrices)
          matrices.push_back({matrix.apply, matrix.is_symmetric});

      ReducedSpace &space = task.space.emplace(
        op.grid.space, pencil.local_size(), task.capacity, matrices[0].apply);
      space.project(std::move(matrices),
                    row_weights(op.pencil, op.grid, 1, op.sigma));
      space.adopt(krylov);
      if (has_seed)
        extend(space, guess->factors->left.clone());
      return space;
    }

    /// Galerkin projection onto a basis that grows by the main directions of
    /// the preconditioned residual. Inexact solves will do for that.
    class ResidualExtension : public BasisExtension
    {
    public:
      ResidualExtension(ProjectedWindow &task,
                        const Solution *const guess,
                        const double accuracy)
        : task(task)
        , accuracy(accuracy)
        , space(galerkin_space(task, guess))
        , load_sketch((*space.sketch)(task.load.left))
        , projected_load(space.inner(task.load.left))
      {
        load_size =
          std::sqrt(squared_norm(product(load_sketch, task.load.right)));
        rank = task.load.rank();
        can_lower_rest = true;
      }

      double
      solve() override
      {
        earlier = std::exchange(y, solve_projected());
        weights.clear();
        sketch = product(load_sketch, task.load.right);
        for (const ProjectedMatrix &matrix : space.matrices)
        {
          weights.push_back(weighted(weights.size()));
          multiply(matrix.sketch, weights.back(), sketch, -1, 1);
        }
        space_factors = {};
        are_defects = false;

        const double size = std::sqrt(squared_norm(sketch));
        // A penalty leaves its last digits in the slow modes of the projection.
        const double rounding =
          std::max(near_rounding, penalty_noise * task.estimator.op.sigma *
                                    max_norm(mean_stiffness()));
        n_idle =
          size < best / 2 || size > rounding * load_size ? 0 : n_idle + 1;
        best = n_idle == 0 ? size : best;
        is_exhausted = is_exhausted || n_idle > patience;
        return size;
      }

      double
      residual_norm() override
      {
        find_space_factors();
        return space_factors_norm *
               relative(std::sqrt(squared_norm(sketch)),
                        std::sqrt(squared_norm(product(sketch, time_factors))));
      }

      WindowResidual
      measure(const double shortfall) override
      {
        WindowResidual residual{
          &task.estimator,
          {},
          task.step_norms(y, [](const ConstView x) { return Matrix(x); }),
          task.load_norm};
        if (task.checks_by_sketch)
        {
          choose_time_factors();
          residual.defects = sizes_of({}, sketched_defects(time_factors),
                                      transposed(time_factors));
          residual.defects.residual_norm =
            relative(std::sqrt(squared_norm(sketch)), load_size) *
            frobenius_norm(lhs.grid.space, task.load);
          return residual;
        }
        find_space_factors();
        task.estimator.op.solve(space_factors,
                                std::fmin(to_gain(shortfall), rough));
        are_defects = true;
        residual.defects = task.estimator.measure(
          space_factors, transposed(time_factors), task.window.probed);
        residual.defects.residual_norm = space_factors_norm;
        return residual;
      }

      void
      complete(WindowResidual &residual) override
      {
        const Phase phase(lhs.clock, &Report::Times::verification);
        Matrix omega = random_sketch(time_factors.n_rows(), 2, 4);
        multiply(time_factors, inner_product(time_factors, omega), omega, -1,
                 1);
        if (task.checks_by_sketch)
          add_unplaced({}, sketched_defects(omega), residual.defects);
        else
          task.estimator.add_sketch(residual.defects, residual_times(omega));
        if (task.varying == nullptr ||
            task.varying->share != VaryingTerm::Share::mean ||
            space.dimension() == 0)
          return;
        const Matrix change =
          difference(padded(earlier, y.n_rows(), y.n_columns()), y);
        residual.last_change = relative(max_norm(change), max_norm(y));
      }

      unsigned int
      grow(const double shortfall) override
      {
        task.checks_by_sketch = false;
        find_space_factors();
        if (!are_defects)
          precondition(std::fmin(to_gain(shortfall), roughest));
        const std::size_t before = space.dimension();
        extend(space, std::move(space_factors));
        is_exhausted = space.dimension() == before;
        projected_load =
          stacked(projected_load, space.inner(task.load.left, before));
        return 1;
      }

      Matrix
      release(const bool compresses) override
      {
        if (compresses && space.dimension() > 0)
          compress();
        return std::move(y);
      }

    private:
      /// W^T A W, with the varying matrices at their mean coefficients.
      Matrix
      mean_stiffness() const
      {
        const std::vector<ProjectedMatrix> &matrices = space.matrices;
        Matrix sum = matrices[1].projection.clone();
        for (std::size_t j = 2; j < matrices.size(); ++j)
          add(mean_of(task.varying->coefficients.rows(j - 2, 1))(0, 0),
              matrices[j].projection, sum);
        return sum;
      }

      /// The Y for which X = W Y solves the Galerkin equations.
      Matrix
      solve_projected() const
      {
        const std::size_t m = space.dimension();
        if (m == 0)
          return {0, task.load.right.n_columns()};
        if (task.varying != nullptr &&
            task.varying->share == VaryingTerm::Share::mean)
        {
          Matrix result = product(projected_load, task.load.right);
          task.varying->solve_projected(space, mean_stiffness(), result);
          return result;
        }
        const auto pencil_of = [m](Matrix projection) {
          return std::make_unique<SmallPencil>(identity(m),
                                               std::move(projection));
        };
        return ReducedWindow(lhs.equation, mean_stiffness(),
                             space.is_symmetric(), pencil_of, projected_load,
                             task.load.right)
          .release();
      }

      /// The accuracy of a solve for new directions. As in inexact Krylov
      /// methods, the first make most of X and need all the digits that are yet
      /// to be gained. The last need few.
      double
      to_gain(const double shortfall) const
      {
        return std::fmin(1 / shortfall,
                         accuracy * task.load_norm / space_factors_norm);
      }

      /// Drops the directions of the space that add little to the residual.
      void
      compress()
      {
        constexpr double harmless = 0.003;
        const SingularValues parts = svd(y);
        const double allowed = harmless * harmless * squared_norm(sketch);
        Matrix dropped(load_sketch.n_rows(), y.n_columns());
        std::size_t n_kept = parts.values.size();
        for (; n_kept > 0; --n_kept)
        {
          const ConstView direction = parts.left.columns(n_kept - 1, 1);
          for (std::size_t term = 0; term < weights.size(); ++term)
            multiply(product(space.matrices[term].sketch, direction),
                     inner_product(direction, weights[term]), dropped, 1, 1);
          if (squared_norm(dropped) > allowed)
            break;
        }
        space.restrict_to(parts.left.columns(0, n_kept));
        y = inner_product(parts.left.columns(0, n_kept), y);
      }

      /// What multiplies each matrix times W in the window equation.
      Matrix
      weighted(const std::size_t term) const
      {
        if (term < 2)
          return (term == 0 ? lhs.equation.mass : lhs.equation.stiffness)
            .applied_to(y);
        Matrix weighted = y.clone();
        scale_columns(task.varying->coefficients.rows(term - 2, 1), weighted);
        return task.varying->weights.applied_to(weighted);
      }

      /// R omega, from the matrices themselves.
      Matrix
      residual_times(const ConstView omega) const
      {
        std::vector<Matrix> coordinates;
        for (const Matrix &weight : weights)
          coordinates.push_back(product(weight, omega));
        Matrix result = product(task.load, omega);
        space.subtract_images(coordinates, result);
        return result;
      }

      /// D K^-1 R omega, from what the space has kept.
      Matrix
      sketched_defects(const ConstView omega)
      {
        const Phase phase(lhs.clock, &Report::Times::verification);
        if (load_defects.n_rows() == 0)
        {
          const Matrix patterns =
            solved(task.estimator.op, task.load.left.clone());
          load_defects = space.sketch_defects(task.estimator.op)(patterns);
        }
        Matrix result = product(load_defects, product(task.load.right, omega));
        for (std::size_t term = 0; term < weights.size(); ++term)
          multiply(space.matrices[term].defects, product(weights[term], omega),
                   result, -1, 1);
        return result;
      }

      /// Finds the #time_factors and #space_factors of the last solve(), once.
      void
      find_space_factors()
      {
        if (space_factors.n_columns() > 0)
          return;
        choose_time_factors();
        space_factors = residual_times(time_factors);
        space_factors_norm = global_norm(lhs.grid.space, space_factors);
      }

      void
      choose_time_factors()
      {
        const double size = max_norm(sketch);
        if (!std::isfinite(size))
          break_down("A projected problem has overflowed. Use a "
                     "direct backend or Method::sequential.");
        if (size < std::numeric_limits<double>::min())
        {
          time_factors = padded(identity(1), sketch.n_columns(), 1);
          return;
        }
        const Matrix unit = scaled(1 / size, sketch);
        const Matrix directions = dominant_directions(unit, weak_direction);
        time_factors = inner_product(
          unit, directions.columns(
                  0, std::min(directions.n_columns(),
                              std::max(block_size, space.dimension() / 4))));
        for (std::size_t j = 0; j < time_factors.n_columns(); ++j)
          assign(1 / std::sqrt(squared_norm(time_factors.columns(j, 1))),
                 time_factors.columns(j, 1), time_factors.columns(j, 1));
      }

      void
      precondition(const double solve_accuracy)
      {
        if (task.wants_high_pole(transposed(time_factors)))
        {
          const Range mine = lhs.grid.mine(space_factors.n_columns());
          task.high_pole().solve(space_factors.columns(mine.first, mine.count),
                                 solve_accuracy);
          share_steps(lhs.grid, space_factors, 1);
        }
        else
          task.estimator.op.solve(space_factors, solve_accuracy);
      }

      ProjectedWindow &task;
      const WindowOperator &lhs = task.estimator.lhs;
      const double accuracy;
      ReducedSpace &space;

      /// S and W^T times the load's patterns.
      const Matrix load_sketch;
      Matrix projected_load;

      /// D K^-1 times them, once that is needed.
      Matrix load_defects;

      /// X = W y, the y of the space before, and weighted() for each matrix.
      Matrix y, earlier;
      std::vector<Matrix> weights;

      /// S R, and the orthonormal functions of time that hold most of it.
      Matrix sketch, time_factors;

      /// R times the time factors, or K^-1 times that, and the norm of the
      /// former.
      Matrix space_factors;
      bool are_defects = false;
      double space_factors_norm = 0;

      /// The smallest residual, and the extensions since it was last halved.
      double best = infinity;
      unsigned int n_idle = 0;
    };
  } // namespace

  std::unique_ptr<BasisExtension>
  extend_by_residuals(ProjectedWindow &task,
                      const Solution *const guess,
                      const double accuracy)
  {
    return std::make_unique<ResidualExtension>(task, guess, accuracy);
  }
} // namespace ParaDiag::internal
