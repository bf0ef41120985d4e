#pragma once

#include "run/adaptive/resolved_inputs.h"
#include "run/closed_form/modal_response.h"

namespace ParaDiag::internal
{
  /// The equation for the change of the free unknowns, as M x' + A x = B s(t)
  /// from rest. In a second-order run x has the velocities below it, times the
  /// #time_unit. Functions that take vectors are collective in space.
  class DrivenEquation : boost::noncopyable
  {
  public:
    /// All @p inputs must have their patterns.
    DrivenEquation(const AdaptiveRun &run, const ResolvedInputs &inputs);

    /// The derivatives of this @p order of the amplitudes of the
    /// #boundary_patterns, with a column for each of the @p times.
    Matrix
    boundary_amplitudes(const std::vector<double> &times,
                        unsigned int order) const;

    /// The full change of the state and, in a second-order run, the velocity,
    /// for the solution @p x at the time @p t.
    Matrix
    changes(ConstView x, double t) const;

    /// Ascending times between the user's, at which the state may be far
    /// larger.
    std::vector<double>
    peak_times() const;

    /// Ascending times at which to look for a crossing: the ends of @p n_equal
    /// steps, more in each piece of an input, and ever denser ones towards the
    /// start and each jump.
    std::vector<double>
    scan_times(std::size_t n_equal) const;

    /// The time from the start or the last jump to the time @p t.
    double
    time_since_jump(double t) const;

    /// s and B
    std::vector<Drive> drives;
    Matrix patterns;

    /// The patterns of the boundary values, as full vectors.
    const Matrix boundary_patterns;

    /// The shortest time from the start or a jump to one of the user's times.
    const double shortest_time;

    /// Between that and the run, geometrically. As a power of two it lets a
    /// later solve find its factorisation.
    const double time_unit;

  private:
    /// Adds a drive that stands on the left-hand side, unless its @p forces are
    /// zero.
    void
    subtract(const PiecewisePolynomial &amplitudes,
             unsigned int order,
             ConstView forces);

    const AdaptiveRun &run;
    const ResolvedInputs &inputs;

    /// The function one.
    PiecewisePolynomial constant;
  };

  /// A pole suits times of so many times its shift.
  constexpr double time_per_shift = 7;
} // namespace ParaDiag::internal
