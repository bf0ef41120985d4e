#pragma once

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

    /// What is not measured again is trusted less with every step.
    void
    begin_step();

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

    /// What the first iteration after the last renewal has left, and whether
    /// that is yet to come.
    double when_new = 0;
    bool is_new = false;
  };
} // namespace ParaDiag::internal
