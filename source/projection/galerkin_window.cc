#include "projection/galerkin_window.h"

#include "backends/small_pencil.h"
#include "krylov/reduced_window.h"
#include "linalg/dense.h"
#include "methods/iterated_steps.h"

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// A Variation, projected onto a space.
    class ProjectedVariation : public StepTerm
    {
    public:
      ProjectedVariation(const ReducedSpace &space,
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
          multiply(space.matrices[2 + j].projection, x, n,
                   coefficients(j, column), j == 0 ? 0 : 1);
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
        Matrix stiffness = space.matrices[1].projection.clone();
        for (std::size_t j = 0; j < coefficients.n_rows; ++j)
          add(coefficients(j, column), space.matrices[2 + j].projection,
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
      const ReducedSpace &space;
      const ConstView coefficients;
    };

    /// For one symmetric varying matrix and one stage: in vectors that make
    /// both it and the constant matrix of a step diagonal, every step is a
    /// division. Empty unless that constant matrix is definite.
    std::optional<Matrix>
    in_joint_modes(const ReducedSpace &space,
                   const WindowEquation &equation,
                   const Variation &variation,
                   const ConstView patterns,
                   const ConstView time_factors)
    {
      const auto congruent =
        [&](const std::size_t term, const ConstView vectors)
      {
        return inner_product(vectors,
                             product(space.matrices[term].projection, vectors));
      };
      Eigensystem<double> modes =
        symmetric_eigensystem(space.matrices[1].projection);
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

      Matrix y = product(inner_product(vectors, patterns), time_factors);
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
  solve_galerkin_window(const ProjectedWindow &task,
                        const ConstView patterns,
                        const double tolerance)
  {
    const ReducedSpace &space = *task.space;
    const WindowEquation &equation = task.estimator.lhs.equation;
    const Variation *const variation = task.variation;
    const std::size_t m = space.dimension();
    const ProjectedMatrix &stiffness = space.matrices[1];
    if (m == 0)
      return {0, task.load.right.n_columns()};
    const auto pencil_of = [m](Matrix projection) {
      return std::make_unique<SmallPencil>(identity(m), std::move(projection));
    };
    if (variation == nullptr)
      return ReducedWindow(equation, stiffness.projection,
                           stiffness.is_symmetric, pencil_of, patterns,
                           task.load.right)
        .release();
    if (variation->matrices.size() == 1 && equation.n_stages() == 1 &&
        stiffness.is_symmetric && variation->matrices[0].is_symmetric)
      if (std::optional<Matrix> y = in_joint_modes(space, equation, *variation,
                                                   patterns, task.load.right))
        return std::move(*y);

    constexpr double share = 0.005;
    const Window &window = task.window;
    Matrix y = product(patterns, task.load.right);
    const auto pencil = pencil_of(stiffness.projection.clone());
    SolverCache solvers(*pencil);
    ProjectedVariation term(space, variation->coefficients);
    IteratedSteps steps(solvers, equation, variation->weights,
                        accumulation(equation, task.estimator.n_run_steps),
                        static_cast<double>(m) / 4);
    if (std::holds_alternative<Failure>(steps.advance(
          term, {window.load, window.n_steps}, Judge(share * tolerance), y)))
      throw NoConvergence(
        "A projected step has no solution. Use Method::sequential.", 0,
        infinity);
    return y;
  }
} // namespace ParaDiag::internal
