#include "nonlinear/steps/simplified_newton.h"

#include "base/linalg/decompositions.h"
#include "nonlinear/steps/step_iteration.h"

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t most_differences = 9;

    /// The relative residual of an iterative solver in one iteration.
    constexpr double solver_accuracy = 1e-4;

    /// The steps of a window that keep their defects, in memory that no budget
    /// counts.
    constexpr std::size_t most_known_defects = 32;
  } // namespace

  SimplifiedNewton::SimplifiedNewton(SolverCache &plain,
                                     const WindowEquation &equation,
                                     const TermWeights weights,
                                     const double accumulation,
                                     const double renewal_cost)
    : jacobian(plain, equation, solver_accuracy, renewal_cost)
    , plain(plain)
    , equation(equation)
    , weights(weights)
    , accumulation(accumulation)
    , row_weights(internal::row_weights(plain.pencil,
                                        {{}, plain.space},
                                        max_norm(equation.mass.leading()),
                                        max_norm(equation.stiffness.leading())))
  {
    const std::optional<Matrix> inertia = inverse(equation.mass.leading());
    inverse_mass_weights =
      inertia ? inertia->clone() : identity(equation.n_stages());
    if (!plain.pencil.properties().definite_mass || !inertia ||
        weights.storage != nullptr)
      return;
    // From M itself, since a Pencil need not know its magnitudes.
    const std::size_t n = plain.pencil.local_size();
    constexpr std::size_t n_samples = 8;
    Matrix images(n, n_samples);
    plain.pencil.apply_mass(random_vectors(plain.space, n, n_samples, 11),
                            images);
    compliances.assign(std::max<std::size_t>(n, 1), 0);
    for (std::size_t i = 0; i < n; ++i)
      compliances[i] = std::sqrt(squared_norm(*inertia) * n_samples /
                                 squared_norm(images.rows(i, 1)));
  }

  std::variant<StepDefects, Failure>
  SimplifiedNewton::advance(StepTerm &term,
                            const Window &window,
                            const Judge &judge,
                            const View x)
  {
    const std::size_t s = equation.n_stages();
    if (std::exchange(n_later_steps, window.n_later_steps) !=
        window.n_steps + window.n_later_steps)
      n_differences = 0;
    StepDefects defects{{}, window.peaks};
    defects.accumulation = accumulation;
    std::optional<Failure> failure;
    residuals = Matrix(x.n_rows, x.n_columns, Pages::recycled);
    is_abrupt.clear();
    known_defects.clear();
    jacobians.clear();
    Matrix last(x.n_rows, 1);
    // The terms of the last states, the latest first.
    std::vector<Matrix> lagged;
    Matrix storage((weights.n_parts() - 1) * x.n_rows, 1);
    std::size_t column = 0;
    const auto solve_step = [&](const View rhs, const ConstView offset)
    {
      if (failure)
        return;
      for (std::size_t lag = 1; lag <= lagged.size(); ++lag)
        weights.add_past(-1, lag, lagged[lag - 1], rhs);

      Step step(*this, term, window, judge, defects, column, rhs, offset);
      contraction.begin_step();
      if ((failure = step.solve(last, storage)))
        return;
      is_abrupt.push_back(contraction.has_jumped());

      if (jacobians.empty() || jacobians.back().jacobian != jacobian.current)
        jacobians.push_back({column / s, jacobian.current});
      if (jacobians.size() > most_jacobians)
        jacobians.erase(jacobians.begin());
      const unsigned int n_iterations = step.n_iterations;
      // The terms of a state that has died away may underflow.
      if (std::isfinite(step.relative_residual))
        defects.residual = std::max(defects.residual, step.relative_residual);
      if (step.polishes())
        step.polish();
      copy(step.r, residuals.columns(column, s));
      if (known_defects.size() < most_known_defects)
        known_defects.push_back(std::move(step.defect));
      copy(step.y, rhs);
      column += s;

      add(1, repeated(offset, offset.n_columns * s),
          step.y.columns(0, offset.n_columns * s));
      const Matrix before =
        std::exchange(last, Matrix(step.y.columns(s - 1, 1)));
      add(-1, repeated(before, s), step.y);
      const std::size_t count = std::min(most_differences, n_differences + 2);
      increments.push(step.y, n_differences > 0 ? count : 1);
      if (weights.n_lags() > 0)
        lagged.emplace(lagged.begin(), step.n.columns(s - 1, 1));
      lagged.resize(std::min(lagged.size(), weights.n_lags()));
      const View stored = weights.stored(step.n);
      const Matrix stored_before =
        std::exchange(storage, Matrix(stored.columns(s - 1, 1)));
      add(-1, repeated(stored_before, s), stored);
      terms.push(step.n, n_differences > 0 ? count : 1);
      // The two parts of the terms have different units, so the stages decide
      // for them.
      n_differences = std::min(most_differences - 1,
                               (weights.storage != nullptr ? increments : terms)
                                 .best_count(plain.space));

      most_iterations = std::max(most_iterations, n_iterations);
      jacobian.count_step(n_iterations);
    };
    Stepping(plain.pencil, equation, solve_step).advance(x);
    if (failure)
      return *failure;
    defects.peaks.include(peaks_with(plain.space, window, last));
    return defects;
  }
} // namespace ParaDiag::internal
