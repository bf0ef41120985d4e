#include "nonlinear/solvers/projected_varying_term.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "nonlinear/steps/projected_steps.h"

namespace ParaDiag::internal
{
  ProjectedVaryingTerm::ProjectedVaryingTerm(const VaryingTerm &varying,
                                             const ReducedSpace &space,
                                             const ConstView mean)
    : space(space)
    , weights(varying.weights)
    , mean(mean)
    , departures(difference(varying.coefficients,
                            repeated(mean_of(varying.coefficients),
                                     varying.coefficients.n_columns)))
  {
  }

  void
  ProjectedVaryingTerm::evaluate(const std::size_t column,
                                 const ConstView x,
                                 const View n)
  {
    for (std::size_t j = 0; j < departures.n_rows(); ++j)
      multiply(space.matrices[2 + j].projection, x, n, departures(j, column),
               j == 0 ? 0 : 1);
  }

  std::shared_ptr<Jacobian>
  ProjectedVaryingTerm::linearize(const std::size_t column, ConstView /*x*/)
  {
    Matrix departure(mean.n_rows, mean.n_columns);
    for (std::size_t j = 0; j < departures.n_rows(); ++j)
      add(departures(j, column), space.matrices[2 + j].projection, departure);
    return std::make_shared<SmallJacobian>(mean, std::move(departure));
  }

  bool
  ProjectedVaryingTerm::solve_in_modes(const WindowEquation &equation,
                                       const View x) const
  {
    if (departures.n_rows() > 1 || equation.n_stages() > 1 ||
        !space.is_symmetric())
      return false;
    const auto congruent = [](const ConstView matrix, const ConstView vectors)
    { return inner_product(vectors, product(matrix, vectors)); };
    Eigensystem<double> modes = symmetric_eigensystem(mean);
    for (std::size_t j = 0; j < space.dimension(); ++j)
    {
      const double entry = equation.mass.leading()(0, 0) +
                           equation.stiffness.leading()(0, 0) * modes.values[j];
      if (!(entry > 0))
        return false;
      assign(1 / std::sqrt(entry), modes.vectors.columns(j, 1),
             modes.vectors.columns(j, 1));
    }
    const Eigensystem<double> varying = symmetric_eigensystem(
      congruent(space.matrices[2].projection, modes.vectors));
    const Matrix vectors = product(modes.vectors, varying.vectors);

    Matrix y = inner_product(vectors, x);
    std::size_t step = 0;
    const auto solve_step = [&](const View f, const ConstView offset)
    {
      const double leading = weights.leading()(0, 0) * departures(0, step);
      for (std::size_t i = 0; i < f.n_rows; ++i)
      {
        double known = offset.n_columns > 0 ? leading * offset(i, 0) : 0;
        for (std::size_t lag = 1; lag <= std::min(step, weights.n_lags());
             ++lag)
          known +=
            weights.past(0, lag) * departures(0, step - lag) * y(i, step - lag);
        f(i, 0) = (f(i, 0) - varying.values[i] * known) /
                  (1 + leading * varying.values[i]);
      }
      ++step;
    };
    const SmallPencil pencil(inner_product(vectors, vectors),
                             congruent(mean, vectors));
    Stepping(pencil, equation, solve_step).advance(y);
    multiply(vectors, y, x);
    return true;
  }

  void
  ProjectedVaryingTerm::solve_by_steps(const WindowEquation &equation,
                                       const Window &window,
                                       const std::size_t n_run_steps,
                                       const double tolerance,
                                       const View y)
  {
    constexpr double share = 0.005;
    if (!take_projected_steps(*this, mean, equation, TermWeights(weights),
                              window, n_run_steps, share * tolerance, y))
      break_down("A projected step has no solution. Use Method::sequential.");
  }
} // namespace ParaDiag::internal
