#pragma once

#include "run/adaptive/adaptive_output.h"
#include "run/closed_form/driven_equation.h"
#include "run/closed_form/reduced_equation.h"

namespace ParaDiag::internal
{
  /// Hands the ascending @p times to the @p body a few at a time.
  void
  for_batches(const std::vector<double> &times,
              const std::function<void(const std::vector<double> &)> &body);

  /// The user's probes as functions of the coordinates in a basis. Making one
  /// is collective in space.
  class ReducedProbes
  {
  public:
    ReducedProbes(const AdaptiveRun &run,
                  const DrivenEquation &equation,
                  const AdaptiveOutput &output,
                  ConstView basis);

    /// Their values for the coordinates @p y at these @p times.
    Matrix
    values(ConstView y, const std::vector<double> &times) const;

    /// The first time at which the solution of the @p reduced equation reaches
    /// a threshold. It is looked for at the @p scanned times.
    std::optional<double>
    find_crossing(const ReducedEquation &reduced,
                  std::vector<double> scanned) const;

  private:
    const AdaptiveRun &run;
    const DrivenEquation &equation;
    const AdaptiveOutput &output;
    Matrix of_basis, of_origin;

    /// For the amplitudes of the boundary values, and for their derivatives.
    std::array<Matrix, 2> of_boundary;
  };
} // namespace ParaDiag::internal
