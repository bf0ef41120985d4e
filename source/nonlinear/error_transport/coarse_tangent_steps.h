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
    explicit Strides(Passage &passage)
      : passage(passage)
    {
    }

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

    /// Factorises if strides pay, and returns their length.
    std::size_t
    prepare();

    std::size_t
    middle_of(std::size_t first, std::size_t end) const;

    /// Factorises the Jacobian where the tangent is, for the
    /// strides alone.
    bool
    renew();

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

    /// The solver for M + sigma (A + J), if there are strides, and its pencil.
    std::shared_ptr<Linearization> pencil;
    std::optional<ShiftedSolver> solver;
    double sigma = 0;

    /// For Passage::has_switched().
    std::size_t taken_until = 0;
    bool may_renew = true;
    const std::size_t n_steps_each = prepare();
  };
} // namespace ParaDiag::internal
