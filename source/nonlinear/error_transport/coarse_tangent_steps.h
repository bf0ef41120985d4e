#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /// Takes the perturbation over many steps at once. A symmetric pencil of
  /// first order has nothing that oscillates, so that will do while nothing
  /// grows fast.
  class Strides
  {
  public:
    explicit Strides(Passage &passage);

    /// The steps of a stride.
    std::size_t
    length() const
    {
      return n_steps_each;
    }

    /// Takes the steps [first, end) of the window, if one stride can.
    bool
    take(std::size_t first, std::size_t end);

  private:
    enum class Outcome
    {
      resolved,
      /// The perturbation grows too fast for a stride.
      too_long,
      /// N' is so far from J that the explicit part overshoots, or has to undo
      /// the implicit one.
      stale
    };

    /// Whether strides pay in this window.
    bool
    pays();

    /// Whether the matrix of a stride is symmetric and regular. Factorises it.
    bool
    is_usable();

    std::size_t
    middle_of(std::size_t first, std::size_t end) const;

    /// A linearly implicit step over the steps [first, end), which is taken if
    /// it resolves the perturbation.
    Outcome
    stride(std::size_t first, std::size_t end);

    Passage &passage;
    NonlinearRun &run = passage.run;
    const WindowOperator &lhs = run.lhs;
    Tangent &tangent = passage.tangent;
    Perturbation &perturbation = *passage.carried.perturbation;
    const std::size_t s = lhs.equation.n_stages();
    const double dt = run.rules.step_size;

    /// A stride solves with M + sigma (A + J).
    const double sigma;
    const WindowEquation equation{Symbol(std::vector{1.}),
                                  Symbol(std::vector{sigma})};
    FrozenJacobian jacobian = tangent.solvers_jacobian(equation);

    std::size_t n_steps_each;
    bool is_possible, may_renew = true;
  };
} // namespace ParaDiag::internal
