#ifndef PARADIAG_VERIFICATION_VERIFIER_H
#define PARADIAG_VERIFICATION_VERIFIER_H

#include "verification/amplification.h"
#include "window/window.h"

namespace ParaDiag::internal
{
  /// The Magnitude of each column of a window, as the rows l2 and max.
  using Profile = Matrix;

  /// What is known of a residual R, and of the defects K^-1 R.
  struct Defects
  {
    Profile by_column;

    /// Of defects whose steps are not known, over all steps.
    Magnitude unplaced;

    double residual_norm = 0;
  };

  struct Verdict
  {
    /// The paper's Res.
    double residual = infinity;

    /// The estimated error of the run if all its windows were like this one,
    /// relative to its largest state.
    double error = infinity;

    /// The factor by which the worse of the two misses its goal.
    double excess = infinity;

    /// Whether the promise is kept all the same, should the method get no
    /// further.
    bool tolerable = false;

    /// Of the run up to the end of this window.
    Magnitude largest_state;

    bool
    passed() const
    {
      return excess <= 1;
    }
  };

  /**
   * Decides whether a window is right. A small residual does not show that:
   * large rows swamp it, and the scheme may amplify it. So the residual is also
   * turned into defects in the units of the state, by K^-1, and those into an
   * estimate of the error, by the Amplification.
   */
  class Verifier
  {
  public:
    Verifier(const Context &context, double sigma);

    /// The shift of K that suits windows of @p n_steps: between the step and
    /// the window, geometrically.
    static double
    natural_sigma(const WindowEquation &equation, std::size_t n_steps);

    /// Its counterpart, as the shift q of A + q M, for modes that change sign
    /// at every step.
    static double
    ringing_shift(const WindowEquation &equation, std::size_t n_steps);

    /// For the defects vectors * coordinates.
    Defects
    measure(ConstView vectors, ConstView coordinates) const;

    /// Adds a residual of which only a random @p sketch is known.
    void
    add_sketch(Defects &defects, Matrix sketch) const;

    /// Of a window by steps, or of what @p transform makes of copies of its
    /// columns.
    Profile
    profile(ConstView x,
            std::size_t n_steps,
            const std::function<void(View)> &transform = {}) const;

    Verdict
    judge(const Window &window,
          const Defects &defects,
          const Profile &states,
          double load_norm) const;

    /// For a dense @p x with the given residual, both by steps.
    Verdict
    judge(const Window &window,
          ConstView x,
          ConstView residual,
          double load_norm) const;

    /// The Verdict::excess that rounding alone would give a plain loop,
    /// roughly.
    double
    rounding_excess(const Window &window) const;

    /// The Verdict::excess of a window that started from a wrong state as large
    /// as its largest, roughly.
    double
    restart_excess(const Window &window) const;

    /// The factor by which the slowest mode changes in @p n_steps.
    double
    growth(const std::size_t n_steps) const
    {
      return amplification.growth(n_steps);
    }

    /// The Frobenius norm of a window by steps.
    double
    norm(ConstView x) const;

    [[noreturn]] void
    give_up(Method method,
            const Verdict &verdict,
            unsigned int n_iterations,
            const std::string &remedy) const;

    const Context &context;
    const ShiftInvert op;
    const Spectrum spectrum;

  private:
    /// Turns an error in this window into one of the whole run.
    double
    run_factor(const Window &window) const;

    /// The defect that rounding makes in a step, relative to the state.
    double
    rounding_defect() const;

    const Amplification amplification;
  };

  /// The operator for @p sigma, or for a smaller one if that is singular.
  ShiftInvert
  factorize_near(const Context &context, double sigma);
} // namespace ParaDiag::internal

#endif
