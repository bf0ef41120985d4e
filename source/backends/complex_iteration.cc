#include "backends/complex_iteration.h"

#include "backends/iterative_solver.h"
#include "linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    class ComplexIteration : public Factorization<Complex>
    {
    public:
      ComplexIteration(const Pencil &pencil,
                       const Communicator &space,
                       const Complex ratio,
                       LinearMap preconditioner)
        : pencil(pencil)
        , space(space)
        , ratio(ratio)
        , preconditioner(std::move(preconditioner))
        , magnitudes(pencil.row_magnitudes(1, std::abs(ratio)))
        , depth(static_cast<std::size_t>(std::clamp(
            4e6 / space.max(static_cast<double>(pencil.local_size())),
            10.,
            200.)))
      {
        for (double &magnitude : magnitudes)
        {
          magnitude = magnitude > 0 ? magnitude : 1;
          weights.push_back(1 / magnitude);
        }
      }

      void
      solve(const Block<Complex> x) const override
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
        {
          Matrix b = split(x.columns(j, 1));
          scale_rows(weights, b);
          const double size = space.max(max_norm(b));
          if (size < std::numeric_limits<double>::min() || !std::isfinite(size))
            continue;
          assign(1 / size, b, b);
          Matrix y = solution_for(b);
          assign(size, y, y);
          join(y, x.columns(j, 1));
        }
      }

    private:
      // A complex vector is its real and its imaginary part, side by side.

      static void
      add_multiple(const Complex factor, const ConstView x, const View y)
      {
        add(factor.real(), x, y);
        add(factor.imag(), x.columns(0, 1), y.columns(1, 1));
        add(-factor.imag(), x.columns(1, 1), y.columns(0, 1));
      }

      Complex
      inner(const ConstView x, const ConstView y) const
      {
        Matrix parts = inner_product(x, y);
        space.sum(parts);
        return {parts(0, 0) + parts(1, 1), parts(0, 1) - parts(1, 0)};
      }

      double
      norm(const ConstView x) const
      {
        return std::sqrt(space.sum(squared_norm(x)));
      }

      /// With weighted rows.
      Matrix
      apply(const ConstView x) const
      {
        Matrix y(x.n_rows, 2);
        Matrix image(x.n_rows, 2);
        pencil.apply_mass(x, y);
        pencil.apply_stiffness(x, image);
        add_multiple(ratio, image, y);
        scale_rows(weights, y);
        return y;
      }

      /// Adds to @p y until its residual @p r is at the @p goal, or the cycle
      /// is over. Returns the number of iterations.
      unsigned int
      cycle(const View r, const View y, const double goal) const
      {
        std::vector<std::pair<Matrix, Matrix>> earlier;
        while (earlier.size() < depth && norm(r) > goal)
        {
          Matrix unweighted(r);
          scale_rows(magnitudes, unweighted);
          Matrix direction(r.n_rows, 2);
          preconditioner(unweighted, direction);
          Matrix image = apply(direction);
          const double before = norm(image);
          for (const auto &[old_direction, old_image] : earlier)
          {
            const Complex part = inner(old_image, image);
            add_multiple(-part, old_image, image);
            add_multiple(-part, old_direction, direction);
          }
          const double length = norm(image);
          if (!(length > std::sqrt(epsilon) * before))
            break;
          assign(1 / length, image, image);
          assign(1 / length, direction, direction);
          const Complex step = inner(image, r);
          add_multiple(step, direction, y);
          add_multiple(-step, image, r);
          earlier.emplace_back(std::move(direction), std::move(image));
        }
        return earlier.size();
      }

      Matrix
      solution_for(const ConstView b) const
      {
        constexpr double goal = 16 * epsilon;
        constexpr double tolerable = 1e-11;
        constexpr unsigned int most_iterations = 10000;
        const double start = norm(b);
        Matrix y(b.n_rows, 2);
        Matrix r(b);
        double residual = 1;
        for (unsigned int n_iterations = 0; residual > 4 * goal;)
        {
          n_iterations += cycle(r, y, goal * start);
          copy(b, r);
          add(-1, apply(y), r);
          const double before = std::exchange(residual, norm(r) / start);
          if (residual <= tolerable && residual > before / 4)
            break;
          if (!(residual < 0.95 * before) || n_iterations >= most_iterations)
            throw stall("GCR, for complex factors,", n_iterations, residual,
                        tolerable);
        }
        return y;
      }

      const Pencil &pencil;
      const Communicator space;
      const Complex ratio;
      const LinearMap preconditioner;
      std::vector<double> magnitudes, weights;

      /// The directions that a cycle keeps.
      const std::size_t depth;
    };
  } // namespace

  Factors<Complex>
  make_complex_iteration(const Pencil &pencil,
                         const Communicator &space,
                         const Complex ratio,
                         LinearMap preconditioner)
  {
    return std::make_unique<ComplexIteration>(pencil, space, ratio,
                                              std::move(preconditioner));
  }
} // namespace ParaDiag::internal
