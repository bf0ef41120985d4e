#pragma once

#include <array>

namespace ParaDiag::internal
{
  /// The share of its error that one iteration of a simplified Newton method
  /// leaves, as far as earlier iterations and steps tell. It lets a step take
  /// its last correction unchecked, and forecasts what a new Jacobian would
  /// save.
  class Contraction
  {
  public:
    /// One if nothing is known.
    double
    rate() const
    {
      return estimate;
    }

    /// Whether rate() may stand in for a measurement. It may not soon after an
    /// iteration has made things worse, nor in a step whose guess was far worse
    /// than those before, since the term may have changed.
    bool
    is_trusted() const;

    /// What is not measured again is trusted less with every step.
    void
    begin_step();

    /// The guess of this step has left a @p residual of this size, and has been
    /// far off in the @p missed_share of the term's entries.
    void
    note_guess(double residual, double missed_share);

    /// An iteration has left this @p share of the residual.
    void
    measure(double share);

    /// The same iteration has left this @p share by another measure.
    void
    raise(double share);

    /// The next iteration has a new Jacobian.
    void
    note_renewal();

    /// Earlier iterations have misled.
    void
    forget();

    /// Whether this step has contracted much less than earlier ones, or has
    /// suddenly needed iterations, as it does where the term jumps.
    bool
    has_jumped() const;

    /// The iterations that a new Jacobian would save on an error that is @p
    /// excess times too large, if it did as well as the last new one.
    double
    gain_by_renewal(double excess) const;

  private:
    double estimate = 1;

    /// The worst measurement in the last step that had one, and in this step.
    double expected = 1, worst = 0;

    /// The measurements in the step before, and in this one.
    unsigned int n_measured_before = 0, n_measured = 0;

    /// The steps that have to pass before the rate is trusted again.
    unsigned int n_suspect_steps = 0;

    /// What note_guess() was told in the last few steps, and whether this
    /// step's guess stands out by either.
    std::array<double, 4> recent_residuals{}, recent_misses{};
    bool is_guess_poor = false, has_term_jumped = false;

    /// What the first iteration after the last renewal has left, and whether
    /// that is yet to come.
    double when_new = 0;
    bool is_new = false;
  };
} // namespace ParaDiag::internal
