#pragma once

#include "time/schemes/kinematics.h"

#include <optional>
#include <string>
#include <vector>

namespace ParaDiag::internal
{
  /// Estimates what the last digits of the displacements do to probed
  /// accelerations, which Newmark's updates take from them. The trapezoidal
  /// rule never forgets such an error, and lets it grow with the steps.
  class AccelerationRounding
  {
  public:
    /// Takes the next steps, in which the probes have read these @p
    /// accelerations, as rows. Their displacements were sums of terms of these
    /// @p sizes.
    void
    read(const Kinematics &kinematics,
         ConstView accelerations,
         const std::vector<double> &sizes);

    /// The entry of Report::notes, if the error may be more than a run with
    /// this @p tolerance aims at.
    std::optional<std::string>
    note(double tolerance) const;

  private:
    /// The steps of the present size so far. The estimate covers each size by
    /// itself, since the response depends on it.
    double step_size = 0;
    std::size_t n_steps = 0;

    /// The motion that an error of one in the first of those displacements has
    /// left, and the sum of the squares of its accelerations.
    Matrix response;
    double squares = 0;

    /// For each probe: the largest of its terms, of its accelerations and of
    /// their errors.
    struct Extremes
    {
      double size = 0, acceleration = 0, error = 0;
    };
    std::vector<Extremes> probes;
  };
} // namespace ParaDiag::internal
