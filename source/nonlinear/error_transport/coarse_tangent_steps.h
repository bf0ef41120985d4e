#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /// Advances the estimated error of a nonlinear run over many time steps at
  /// once, by a linearly implicit step of the tangent equation. That will do
  /// for a symmetric pencil of first order, while nothing grows fast.
  class CoarseTangentSteps
  {
  public:
    explicit CoarseTangentSteps(WindowErrorState &error_state);

    /// The steps of a coarse step.
    std::size_t
    length() const
    {
      return n_steps_each;
    }

    /// Takes the steps [first, end) of the window, if one coarse step can.
    bool
    take(std::size_t first, std::size_t end);

  private:
    enum class Outcome
    {
      resolved,
      /// The perturbation grows too fast for a coarse step.
      too_long,
      /// N' is so far from J that the explicit part overshoots, or has to undo
      /// the implicit one.
      stale
    };

    /// Whether coarse steps pay in this window.
    bool
    pays();

    /// Whether the matrix of a coarse step is symmetric and regular. Factorises
    /// it.
    bool
    is_usable();

    const Pencil &
    linearized_pencil() const
    {
      return jacobian.current ? jacobian.current->solvers().pencil : lhs.pencil;
    }

    std::size_t
    middle_of(std::size_t first, std::size_t end) const;

    /// A linearly implicit step over the steps [first, end), which is taken if
    /// it resolves the perturbation.
    Outcome
    coarse_step(std::size_t first, std::size_t end);

    WindowErrorState &error_state;
    NonlinearRun &run = error_state.run;
    const WindowOperator &lhs = run.lhs;
    TangentModel &tangent = error_state.tangent;
    Perturbation &perturbation = *error_state.carried.perturbation;
    const std::size_t s = lhs.equation.n_stages();
    const double dt = run.rules.step_size;

    /// A coarse step solves with M + sigma (A + J).
    const double sigma;
    const WindowEquation equation{Symbol(std::vector{1.}),
                                  Symbol(std::vector{sigma})};
    FrozenJacobian jacobian = tangent.solvers_jacobian(equation);

    std::size_t n_steps_each;
    bool is_possible, may_renew = true;
  };
} // namespace ParaDiag::internal
