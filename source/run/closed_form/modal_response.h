#pragma once

#include "run/adaptive/piecewise_polynomial.h"

namespace ParaDiag::internal
{
  /// A right-hand side: the derivative of this #order of some #amplitudes,
  /// which are zero before the run, so that their jumps give impulses.
  struct Drive
  {
    const PiecewisePolynomial *amplitudes = nullptr;
    unsigned int order = 0;
  };

  /**
   * The closed solution, from rest, of the scalar equations
   *
   *     theta_j y_j' + (1 - theta_j) / sigma y_j = sum_k w_jk s_k(t),
   *
   * where the s_k are the components of all drives, in order. They are the
   * modes of M y' + A y = f for the eigenvalues theta of (M + sigma A)^-1 M.
   */
  class ModalResponse
  {
  public:
    /// Whether the amplitudes are raised by their misfits.
    enum class Misfits
    {
      ignored,
      added
    };

    ModalResponse(const std::vector<Drive> &drives,
                  const std::vector<Complex> &thetas,
                  double sigma,
                  Block<const Complex> weights,
                  Misfits misfits = Misfits::ignored);

    /// The y at the @p times, as columns. Times ascend, from call to call too.
    ComplexMatrix
    at(const std::vector<double> &times);

  private:
    /// The response to one drive, at the start of its present piece.
    struct Part
    {
      Drive drive;
      ComplexMatrix weights;
      std::size_t piece = 0;
      std::vector<Complex> values{};

      /// The right-hand side over theta in that piece: a column of
      /// coefficients for each mode.
      ComplexMatrix polynomials{};
    };

    /// Adds the impulses with which the present piece begins, and takes its
    /// polynomials.
    void
    enter_piece(Part &part) const;

    /// The response of a @p mode at the time @p t of the present piece.
    Complex
    value(const Part &part, std::size_t mode, double t) const;

    const Misfits misfits;

    /// (1 - theta) / (sigma theta)
    std::vector<Complex> rates;

    /// Whether a mode is one without mass, to which rounding has given a rate
    /// that would make it grow.
    std::vector<bool> is_algebraic;

    std::vector<Part> parts;
  };
} // namespace ParaDiag::internal
