// A Krylov space that grows in the directions in which the residual is largest.

#include "base/linalg/dense.h"
#include "linear/krylov/arnoldi.h"
#include "linear/krylov/reduced_window.h"
#include "linear/projection/basis_extension.h"
#include "space/pencils/small_pencil.h"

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

    /// The weakest direction of the residual that is followed, relative to the
    /// strongest: far from the goal and near it.
    constexpr double faint_direction = 0.01;
    constexpr double strong_direction = 0.3;

    /// Projection onto a block Krylov space of T = (M + sigma A)^-1 M, whose
    /// Arnoldi relation gives the residual for free but needs exact solves.
    class ShiftInvertExtension : public BasisExtension
    {
    public:
      explicit ShiftInvertExtension(ProjectedWindow &task)
        : task(task)
        , krylov(task.space,
                 op,
                 solved(op, task.load.left.clone()),
                 task.capacity)
      {
        rank = std::min(space.n_pending(), task.load.rank());
        load_size =
          std::sqrt(squared_norm(product(krylov.g(), task.load.right)));
      }

      double
      solve() override
      {
        reduced.emplace(
          lhs.equation, krylov.projection(), op.is_self_adjoint(),
          [&](Matrix t)
          { return preconditioned_pencil(std::move(t), op.sigma); },
          space.active(krylov.g()), task.load.right);
        residual_coordinates =
          product(space.pending(krylov.g()), task.load.right);
        coupling.add_product(-1, reduced->observe(space.pending(krylov.h())),
                             residual_coordinates);
        const double size = std::sqrt(squared_norm(residual_coordinates));
        is_exhausted = size <= exhaustion * load_size || space.n_pending() == 0;

        return size;
      }

      double
      residual_norm() override
      {
        return task.estimator
          .measure(space.pending_vectors(), residual_coordinates)
          .residual_norm;
      }

      WindowResidual
      measure(double /*shortfall*/) override
      {
        StepNorms norms =
          task.step_norms(reduced->amplitudes(), [&](const ConstView y)
                          { return reduced->coordinates(y); });
        return {&task.estimator,
                task.estimator.measure(space.pending_vectors(),
                                       residual_coordinates,
                                       task.window.probed),
                std::move(norms), task.load_norm};
      }

      /// Adds what rounding leaves, R - K N residual_coordinates, from M and A
      /// themselves.
      void
      complete(WindowResidual &residual) override
      {
        const Phase phase(lhs.clock, &Report::Times::verification);
        const ConstView y = reduced->amplitudes();
        constexpr std::size_t width = 2;
        const Matrix omega = random_sketch(y.n_columns, width, 4);
        Matrix coordinates = padded(
          side_by_side(reduced->mass_sketch(omega),
                       reduced->coordinates(product(
                         y, lhs.equation.stiffness.transposed_times(omega)))),
          space.vectors().n_columns, 2 * width);
        const View pending =
          coordinates.rows(space.dimension(), space.n_pending());
        multiply(residual_coordinates, omega, pending.columns(0, width));
        multiply(residual_coordinates, omega, pending.columns(width, width),
                 op.sigma);

        Matrix sketch = product(task.load, omega);
        subtract_images(lhs.pencil, product(space.vectors(), coordinates),
                        sketch);
        task.estimator.add_sketch(residual.defects, std::move(sketch));
      }

      /// Takes block steps from the main directions of the residual, more of
      /// them the further the goal.
      unsigned int
      grow(const double shortfall) override
      {
        // The projected pencil may be unstable for a while.
        if (!std::isfinite(shortfall))
          residual_coordinates = identity(space.n_pending());
        const std::size_t before = space.dimension();
        const std::size_t wanted =
          before / (shortfall > far_from_goal ? (task.high_shift ? 8 : 4) : 12);
        // There are none if the squares of the residual overflow.
        const Matrix directions = dominant_directions(
          residual_coordinates,
          std::clamp(strong_direction / std::fmin(shortfall, far_from_goal),
                     faint_direction, strong_direction));
        const bool at_high_pole =
          std::isfinite(shortfall) &&
          task.wants_high_pole(residual_coordinates) &&
          extend_at_high_pole(product(space.pending_vectors(), directions)) > 0;
        if (!at_high_pole)
          krylov.activate(directions);
        unsigned int n_blocks = 1;
        for (std::size_t last = space.dimension() - before;
             last > 0 && space.dimension() + last <= before + wanted;
             ++n_blocks)
          last = at_high_pole ? extend_at_high_pole(space.basis().columns(
                                  space.dimension() - last, last)) :
                                krylov.continue_from_last(last);
        return n_blocks;
      }

      Matrix
      release(bool /*compresses*/) override
      {
        return reduced->release();
      }

    private:
      std::size_t
      extend_at_high_pole(const ConstView block)
      {
        Matrix image(block.n_rows, block.n_columns);
        const Range mine = lhs.grid.mine(block.n_columns);
        op.apply_pole(task.high_pole(), *task.high_shift,
                      block.columns(mine.first, mine.count),
                      image.columns(mine.first, mine.count));
        lhs.grid.time.sum(image);
        return krylov.extend(std::move(image));
      }

      ProjectedWindow &task;
      const WindowOperator &lhs = task.estimator.lhs;
      const ShiftInvert &op = task.estimator.op;
      const Symbol coupling = op.coupling(lhs.equation);
      Arnoldi krylov;
      const ReducedSpace &space = krylov.space;
      std::optional<ReducedWindow> reduced;

      /// The coordinates in N of the defects K^-1 R.
      Matrix residual_coordinates;
    };
  } // namespace

  std::unique_ptr<BasisExtension>
  extend_by_shift_invert(ProjectedWindow &task)
  {
    return std::make_unique<ShiftInvertExtension>(task);
  }
} // namespace ParaDiag::internal
