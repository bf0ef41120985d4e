#include "linear/projection/galerkin_window.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "linear/krylov/reduced_window.h"
#include "linear/solver/iterated_steps.h"
#include "space/pencils/small_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// What a Variation adds to its mean, projected onto a space.
    class ProjectedVariation : public StepTerm
    {
    public:
      ProjectedVariation(const ReducedSpace &space,
                         const ConstView mean,
                         const ConstView coefficients)
        : space(space)
        , mean(mean)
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
        Matrix stiffness(mean);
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
      const ConstView mean, coefficients;
    };

    /// For one symmetric varying matrix and one stage: in vectors that make
    /// both it and the constant matrix of a step diagonal, every step is a
    /// division. Empty unless that constant matrix is definite.
    std::optional<Matrix>
    in_joint_modes(const ReducedSpace &space,
                   const WindowEquation &equation,
                   const ConstView mean,
                   const ConstView departures,
                   const Symbol &weights,
                   const ConstView patterns,
                   const ConstView time_factors)
    {
      const auto congruent =
        [&](const std::size_t term, const ConstView vectors)
      {
        return inner_product(
          vectors,
          product(term == 1 ? mean : space.matrices[term].projection.view(),
                  vectors));
      };
      Eigensystem<double> modes = symmetric_eigensystem(mean);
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

      std::size_t step = 0;
      const auto solve_step = [&](const View x, const ConstView offset)
      {
        const double leading = weights.leading()(0, 0) * departures(0, step);
        for (std::size_t i = 0; i < x.n_rows; ++i)
        {
          double known = offset.n_columns > 0 ? leading * offset(i, 0) : 0;
          for (std::size_t lag = 1; lag <= std::min(step, weights.n_lags());
               ++lag)
            known += weights.past(0, lag) * departures(0, step - lag) *
                     y(i, step - lag);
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
  mean_stiffness(const ProjectedWindow &task)
  {
    const std::vector<ProjectedMatrix> &matrices = task.space->matrices;
    Matrix sum = matrices[1].projection.clone();
    for (std::size_t j = 2; j < matrices.size(); ++j)
      add(mean_of(task.variation->coefficients.rows(j - 2, 1))(0, 0),
          matrices[j].projection, sum);
    return sum;
  }

  Matrix
  solve_galerkin_window(const ProjectedWindow &task,
                        const ConstView patterns,
                        const double tolerance)
  {
    const ReducedSpace &space = *task.space;
    const WindowEquation &equation = task.estimator.lhs.equation;
    const Variation *const variation = task.variation;
    const std::size_t m = space.dimension();

    if (m == 0)
      return {0, task.load.right.n_columns()};
    const auto pencil_of = [m](Matrix projection) {
      return std::make_unique<SmallPencil>(identity(m), std::move(projection));
    };
    const Matrix stiffness = mean_stiffness(task);
    const bool is_symmetric = std::all_of(
      space.matrices.begin(), space.matrices.end(),
      [](const ProjectedMatrix &matrix) { return matrix.is_symmetric; });
    if (variation == nullptr || variation->share != Variation::Share::mean)
      return ReducedWindow(equation, stiffness, is_symmetric, pencil_of,
                           patterns, task.load.right)
        .release();

    Matrix departures(variation->coefficients);
    add(-1, repeated(mean_of(departures), departures.n_columns()), departures);
    if (variation->matrices.size() == 1 && equation.n_stages() == 1 &&
        is_symmetric)
      if (std::optional<Matrix> y =
            in_joint_modes(space, equation, stiffness, departures,
                           variation->weights, patterns, task.load.right))
        return std::move(*y);

    constexpr double share = 0.005;
    const Window &window = task.window;
    Matrix y = product(patterns, task.load.right);
    const auto pencil = pencil_of(stiffness.clone());
    SolverCache solvers(*pencil);
    ProjectedVariation term(space, stiffness, departures);
    IteratedSteps steps(solvers, equation, variation->weights,
                        accumulation(equation, task.estimator.n_run_steps),
                        static_cast<double>(m) / 4);
    if (std::holds_alternative<Failure>(steps.advance(
          term, {window.load, window.n_steps}, Judge(share * tolerance), y)))
      break_down("A projected step has no solution. Use Method::sequential.");
    return y;
  }
} // namespace ParaDiag::internal
