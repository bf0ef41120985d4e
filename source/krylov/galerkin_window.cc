#include "krylov/galerkin_window.h"

#include "backends/small_pencil.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A Variation, projected onto a space.
    class ProjectedVariation : public Force
    {
    public:
      ProjectedVariation(const GalerkinSpace &space,
                         const ConstView coefficients)
        : space(space)
        , coefficients(coefficients)
      {
      }

      void
      evaluate(const std::size_t column,
               const ConstView x,
               const View n) override
      {
        for (std::size_t j = 0; j < coefficients.n_rows; ++j)
          multiply(space.terms[2 + j].projection, x, n, coefficients(j, column),
                   j == 0 ? 0 : 1);
      }

      std::shared_ptr<SolverCache>
      linearize(const std::size_t column, const ConstView x) override
      {
        struct Owner
        {
          Owner(Matrix mass, Matrix stiffness)
            : pencil(std::move(mass), std::move(stiffness))
          {
          }

          SmallPencil pencil;
          SolverCache solvers{pencil};
        };
        Matrix stiffness = space.terms[1].projection.clone();
        for (std::size_t j = 0; j < coefficients.n_rows; ++j)
          add(coefficients(j, column), space.terms[2 + j].projection,
              stiffness);
        const auto owner =
          std::make_shared<Owner>(identity(x.n_rows), std::move(stiffness));
        return {owner, &owner->solvers};
      }

      double
      time(const std::size_t column) const override
      {
        return static_cast<double>(column);
      }

    private:
      const GalerkinSpace &space;
      const ConstView coefficients;
    };

    Matrix
    load_in(const ConstView vectors, const LowRank &load)
    {
      return product(inner_product(vectors, load.left), load.right);
    }

    Matrix
    in_modes(const Eigensystem<double> &modes,
             const WindowEquation &equation,
             const LowRank &load)
    {
      const std::size_t m = modes.values.size();
      Matrix diagonal = identity(m);
      scale_rows(modes.values, diagonal);
      Matrix y = load_in(modes.vectors, load);
      advance(SmallPencil(identity(m), std::move(diagonal)), equation, y);
      return product(modes.vectors, y);
    }

    /// For one symmetric varying matrix and one stage: in vectors that make
    /// both it and the constant matrix of a step diagonal, every step is a
    /// division. Empty unless that constant matrix is definite.
    std::optional<Matrix>
    in_joint_modes(const GalerkinSpace &space,
                   const WindowEquation &equation,
                   const Variation &variation,
                   const LowRank &load)
    {
      const auto congruent =
        [&](const std::size_t term, const ConstView vectors)
      {
        return inner_product(vectors,
                             product(space.terms[term].projection, vectors));
      };
      Eigensystem<double> modes =
        symmetric_eigensystem(space.terms[1].projection);
      for (std::size_t j = 0; j < space.dimension(); ++j)
      {
        const double entry =
          equation.mass.leading()(0, 0) +
          equation.stiffness.leading()(0, 0) * modes.values[j];
        if (!(entry > 0))
          return std::nullopt;
        assign(1 / std::sqrt(entry), modes.vectors.columns(j, 1),
               modes.vectors.columns(j, 1));
      }
      const Eigensystem<double> varying =
        symmetric_eigensystem(congruent(2, modes.vectors));
      const Matrix vectors = product(modes.vectors, varying.vectors);

      Matrix y = load_in(vectors, load);
      const Symbol &weights = variation.weights;
      std::size_t step = 0;
      const auto solve_step = [&](const View x, const ConstView offset)
      {
        const double leading =
          weights.leading()(0, 0) * variation.coefficients(0, step);
        for (std::size_t i = 0; i < x.n_rows; ++i)
        {
          double known = offset.n_columns > 0 ? leading * offset(i, 0) : 0;
          for (std::size_t lag = 1; lag <= std::min(step, weights.n_lags());
               ++lag)
            known += weights.past(0, lag) *
                     variation.coefficients(0, step - lag) * y(i, step - lag);
          x(i, 0) = (x(i, 0) - varying.values[i] * known) /
                    (1 + leading * varying.values[i]);
        }
        ++step;
      };
      const SmallPencil pencil(congruent(0, vectors), congruent(1, vectors));
      Stepping(pencil, equation, solve_step).advance(y);
      return product(vectors, y);
    }
  } // namespace

  Matrix
  solve_galerkin_window(const GalerkinSpace &space,
                        const WindowEquation &equation,
                        const Window &window,
                        const LowRank &load,
                        const NewtonSteps::Goal goal)
  {
    const std::size_t m = space.dimension();
    const Variation *const variation = window.variation;
    if (m == 0)
      return {0, load.right.n_columns()};
    if (space.symmetric && variation == nullptr)
      return in_modes(symmetric_eigensystem(space.terms[1].projection),
                      equation, load);
    if (space.symmetric && variation->terms.size() == 1 &&
        equation.n_stages() == 1)
      if (std::optional<Matrix> y =
            in_joint_modes(space, equation, *variation, load))
        return std::move(*y);

    Matrix y = product(load.left, load.right);
    const SmallPencil pencil(identity(m), space.terms[1].projection.clone());
    if (variation == nullptr)
      advance(pencil, equation, y);
    else
    {
      SolverCache solvers(pencil);
      ProjectedVariation force(space, variation->coefficients);
      NewtonSteps(solvers, equation, variation->weights, goal)
        .advance(force, {window.load, window.n_steps}, y);
    }
    return y;
  }
} // namespace ParaDiag::internal
