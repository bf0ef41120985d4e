#ifndef PARADIAG_TESTS_MISFIT_H
#define PARADIAG_TESTS_MISFIT_H

#include <paradiag/gradient.h>

#include <cmath>

namespace Tests
{
  /// Half the squared distance of probes and states from made-up data. It
  /// listens to a stepper, which must not outlive it.
  template <typename VectorType>
  class Misfit
  {
  public:
    Misfit(ParaDiag::TimeStepper<VectorType> &stepper,
           const std::vector<VectorType> &probes,
           const VectorType &target,
           const double state_weight)
      : residuals(probes.size())
    {
      for (std::size_t j = 0; j < probes.size(); ++j)
        stepper.add_probe(probes[j],
                          [this, j](const double t, const double reading)
                          {
                            residuals[j].push_back(
                              reading -
                              std::cos(7 * t + static_cast<double>(j)));
                            value += std::pow(residuals[j].back(), 2) / 2;
                          });
      objective.probe_derivative =
        [this](const unsigned int probe, const unsigned int step)
      { return residuals.at(probe).at(step - 1); };
      if (state_weight == 0)
        return;
      const auto difference = [target](const double t, VectorType u)
      {
        u.add(-t, target);
        return u;
      };
      stepper.output_step =
        [=](const double t, const VectorType &u, unsigned int /*step*/)
      { value += state_weight * difference(t, u).norm_sqr() / 2; };
      objective.state_derivative =
        [=](const double t, const VectorType &u, unsigned int /*step*/,
            VectorType &result) { result.add(state_weight, difference(t, u)); };
    }

    Misfit(const Misfit &) = delete;
    Misfit &
    operator=(const Misfit &) = delete;

    double value = 0;
    ParaDiag::Objective<VectorType> objective;

  private:
    std::vector<std::vector<double>> residuals;
  };

  /// What the @p pairs make of a @p change of their matrix.
  template <typename VectorType, typename MatrixType>
  double
  applied(const std::vector<std::pair<VectorType, VectorType>> &pairs,
          const MatrixType &change)
  {
    double sum = 0;
    for (const auto &[left, right] : pairs)
    {
      VectorType image = right;
      change.vmult(image, right);
      sum += left * image;
    }
    return sum;
  }

  /// What a @p series makes of a @p change of its function.
  inline double
  summed(const std::vector<std::pair<double, double>> &series,
         const std::function<double(double)> &change)
  {
    double sum = 0;
    for (const auto &[t, derivative] : series)
      sum += derivative * change(t);
    return sum;
  }
} // namespace Tests

#endif
