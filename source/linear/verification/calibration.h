#pragma once

#include "linear/verification/error_estimator.h"
#include "linear/workspace/workspace.h"

namespace ParaDiag::internal
{
  /// What the errors of a run are to be estimated for.
  struct Outlook
  {
    /// The steps of the whole run.
    std::size_t n_steps = 0;

    /// The most steps over which the growth of an error is followed.
    std::size_t n_followed_steps = 0;

    /// Whether a growth that the probe leaves open may be measured, which costs
    /// several plain runs.
    bool may_measure_growth = false;

    /// Units that a comparison with plain steps has shown, or uniform ones.
    Units units{};

    /// If steps of another size follow: by how much errors may grow in those.
    std::function<double()> later_growth{};
  };

  /// An ErrorEstimator with the factorisation and the probe that it rests on.
  class Calibration : boost::noncopyable
  {
  public:
    /// Factorises M + @p sigma A. Throws NoConvergence if no error can be
    /// estimated.
    Calibration(Workspace &workspace,
                const WindowOperator &lhs,
                const Outlook &outlook,
                double sigma);

    const ErrorEstimator &
    estimator() const
    {
      return *made;
    }

    /// From now on errors are measured with this Units::magnification.
    void
    magnify(std::vector<double> factors)
    {
      op->units.magnification = std::move(factors);
    }

  private:
    std::optional<ShiftInvert> op;
    std::optional<ErrorEstimator> made;
  };
} // namespace ParaDiag::internal
