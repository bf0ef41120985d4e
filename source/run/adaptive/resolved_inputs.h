#pragma once

#include "run/adaptive/adaptive_run.h"
#include "run/adaptive/piecewise_polynomial.h"

namespace ParaDiag::internal
{
  /// A vector that changes in time, as patterns in space times amplitudes.
  struct SeparatedInput
  {
    PiecewisePolynomial amplitudes;

    /// None if it has too many. The amplitudes are then random combinations of
    /// its entries, which show only when it changes.
    std::optional<Matrix> patterns;
  };

  /// The user's loads, boundary values and coefficients as piecewise
  /// polynomials in time. Making and evaluating them is collective in space.
  class ResolvedInputs
  {
  public:
    explicit ResolvedInputs(const AdaptiveRun &run);

    /// Whether all vectors have their patterns.
    bool
    are_separated() const;

    /// f(t) on the free unknowns.
    Matrix
    load(double t) const;

    /// About what load() lacks at that time, averaged over its piece.
    Matrix
    load_misfit(double t) const;

    /// The boundary values less the initial ones.
    Matrix
    boundary_change(double t) const;

    /// About what boundary_change() lacks.
    Matrix
    boundary_misfit(double t) const;

    /// Their derivative by time, unless they have too many patterns to be
    /// approximated.
    std::optional<Matrix>
    boundary_velocity(double t) const;

    /// About the largest change of the boundary values, if they are
    /// approximated.
    double
    boundary_range() const;

    /// The amplitudes of all inputs.
    std::vector<const PiecewisePolynomial *>
    functions() const;

    /// The sources, and after them the load of the callback and the Functions.
    std::vector<SeparatedInput> loads;
    std::optional<SeparatedInput> boundary;

    /// The last times before jumps, ascending.
    std::vector<double> jumps;

  private:
    using Reader = std::function<Matrix(double t)>;

    PiecewisePolynomial
    resolve_number(const std::string &name,
                   const std::function<double(double)> &read) const;

    /// Rows count by their @p weights. A constant of the size @p offset has
    /// been subtracted.
    SeparatedInput
    resolve_vector(const std::string &name,
                   const Reader &read,
                   const std::vector<double> &weights,
                   double offset) const;

    Matrix
    read_load(double t) const;
    Matrix
    read_boundary_change(double t) const;

    const AdaptiveRun &run;

    /// The memory that each input gets for its patterns, and for its pieces.
    const double bytes;

    std::vector<PiecewisePolynomial> coefficients;
  };
} // namespace ParaDiag::internal
