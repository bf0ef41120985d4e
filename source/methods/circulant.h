#pragma once

#include "linalg/fourier.h"
#include "window/window.h"

namespace ParaDiag::internal
{
  /**
   * Algorithm 1 of Kressner, Massei and Zhu: the window equation with B1 and B2
   * made alpha-circulant, so that a scaled Fourier transform decouples the
   * steps. The data are real, so only one frequency of each conjugate pair is
   * solved.
   */
  class Circulant
  {
  public:
    /// The corner weight has the sign of @p alpha and the magnitude
    /// |alpha|^power.
    Circulant(const WindowOperator &lhs,
              std::size_t period,
              double alpha,
              Retention retention,
              unsigned int power = 1);

    /// The solution for a right-hand side of @p n_steps <= period steps, padded
    /// with zeros. Both are by steps.
    Matrix
    solve(ConstView f, std::size_t n_steps) const;

  private:
    /// The bin of the transform that frequency @p index has.
    std::size_t
    bin(const std::size_t index) const
    {
      return negative ? 2 * index + 1 : index;
    }

    ComplexMatrix
    forward(ConstView f, Range frequencies) const;
    void
    solve_frequencies(ComplexMatrix &spectrum, Range frequencies) const;
    void
    add_backward(const ComplexMatrix &spectrum,
                 Range frequencies,
                 View x) const;

    /// factor * radius^(sign * k) for the steps k.
    std::vector<double>
    scaling(double factor, double sign, std::size_t n_steps) const;

    const WindowOperator &lhs;
    const Retention retention;
    const std::size_t period;

    /// A negative weight is the odd frequencies of a positive one in twice the
    /// period.
    const bool negative;
    const std::size_t length;
    const double log_radius;
    const RowTransform transform;
  };
} // namespace ParaDiag::internal
