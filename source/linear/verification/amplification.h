#pragma once

#include "linear/krylov/spectrum.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// The scheme's impulse response: how much of an error that enters in one
  /// step is left in the state so many steps later. It decays for heat, rises
  /// linearly for waves, and exponentially for growing solutions.
  ///
  /// It is the worst over sampled eigenvalues of the pencil. Unless that is
  /// normal, random errors are also carried through the scheme, in a small
  /// Krylov space or, by measure(), in the whole space.
  class Amplification
  {
  public:
    /// A @p given equation with unequal steps needs a self-adjoint pencil, and
    /// has one window of @p n_steps.
    Amplification(const WindowEquation &given,
                  const Spectrum &spectrum,
                  std::size_t n_steps);

    /// Carries the random defects through plain steps, which settles a response
    /// that is uncertain.
    void
    measure(const WindowOperator &lhs,
            const ShiftInvert &op,
            const Spectrum &spectrum);

    /// False if the probe was too small to show how far errors grow.
    bool
    is_certain() const
    {
      return certain;
    }

    /// Whether measure() has been called.
    bool is_measured = false;

    /// The largest error in a window whose columns have defects of the sizes in
    /// the row @p defects.
    double
    worst_error(ConstView defects) const;

    /// The largest error from the running sums of the defects, by summation by
    /// parts. It needs a normal pencil and one stage.
    double
    worst_error_of_sums(ConstView sums) const;

    /// The largest error that defects of Frobenius norm 1 can cause.
    double
    worst_error_anywhere(std::size_t n_steps) const;

    /// By how much the errors of a window may still grow in @p n_later_steps.
    double
    later_growth(std::size_t n_steps, std::size_t n_later_steps) const;

    /// The factor by which the slowest mode changes in @p n_steps.
    double
    growth(std::size_t n_steps) const;

  private:
    /// Raises the responses to @p carried.
    void
    include(const std::vector<double> &carried);

    /// worst_error() in the window of unequal steps, which has no one response:
    /// the modes take the steps.
    double
    error_in_modes(ConstView defects) const;

    /// The equation with typical steps throughout, which the responses are for.
    WindowEquation equation;

    /// The given one, if its steps are unequal, and the sampled modes.
    std::optional<WindowEquation> unequal;
    std::shared_ptr<const Pencil> modes;

    /// The changes of the modal response from lag to lag.
    std::vector<double> slopes;

    /// For each equation of a step, by lag: from the eigenvalues, and in all.
    std::vector<std::vector<double>> modal, responses;

    /// The logarithm of the growth in a step, late in the run.
    double rate = 0;
    bool certain = true;
  };
} // namespace ParaDiag::internal
