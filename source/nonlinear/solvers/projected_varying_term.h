#pragma once

#include "linear/projection/projection.h"
#include "nonlinear/jacobian/step_term.h"

namespace ParaDiag::internal
{
  /// The varying matrices, less their mean, projected onto a basis W: the term
  /// sum_j (a_j - mean a_j) W^T A_j W y in the Galerkin equations of a window.
  class ProjectedVaryingTerm : private StepTerm
  {
  public:
    /// @p mean is W^T A W at the mean coefficients.
    ProjectedVaryingTerm(const VaryingTerm &varying,
                         const ReducedSpace &space,
                         ConstView mean);

    /// Solves the @p equation in place if the term is one symmetric matrix and
    /// the scheme has one stage. In vectors that make both it and the constant
    /// matrix of a step diagonal, every step is a division. False unless that
    /// constant matrix is definite.
    bool
    solve_in_modes(const WindowEquation &equation, View x) const;

    /// Solves it in place by Newton steps, well within the @p tolerance of a
    /// run of @p n_run_steps.
    void
    solve_by_steps(const WindowEquation &equation,
                   const Window &window,
                   std::size_t n_run_steps,
                   double tolerance,
                   View y);

  private:
    void
    evaluate(std::size_t column, ConstView x, View n) override;

    std::shared_ptr<Jacobian>
    linearize(std::size_t column, ConstView x) override;

    double
    time(const std::size_t column) const override
    {
      return static_cast<double>(column);
    }

    const ReducedSpace &space;
    const Symbol &weights;
    const ConstView mean;
    const Matrix departures;
  };
} // namespace ParaDiag::internal
