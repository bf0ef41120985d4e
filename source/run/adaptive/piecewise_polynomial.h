#pragma once

#include "base/linalg/matrix.h"

#include <array>

namespace ParaDiag::internal
{
  /// A function of time with several components, which is a polynomial on each
  /// of its pieces.
  struct PiecewisePolynomial
  {
    static constexpr std::size_t highest_degree = 12;

    /// The coefficients of 1, s, s^2 and so on, where s goes from 0 to 1 in a
    /// piece.
    using Coefficients = std::array<double, highest_degree + 1>;

    /// The polynomials for the times in (start, end].
    struct Piece
    {
      /// The derivative of this @p order by time.
      Coefficients
      derivative(std::size_t component, unsigned int order) const;

      /// The same at the fraction @p s of the piece.
      double
      value(std::size_t component, double s, unsigned int order = 0) const;

      double start = 0, end = 0;
      std::size_t degree = 0;

      /// Missing components are zero.
      std::vector<Coefficients> components{};

      /// By how much the approximated function lies above each, on average.
      std::vector<double> misfits{};

      /// The first and the last time at which that function has been read. A
      /// jump may lie between these and the ends.
      double first_reading = start, last_reading = end;
    };

    const Piece &
    piece_at(double t) const;

    /// The components at the time @p t, or their derivatives of this @p order,
    /// as a column.
    Matrix
    operator()(double t, unsigned int order = 0) const;

    /// The Euclidean norm of the jump with which piece @p i, or its derivative
    /// of this @p order, begins.
    double
    jump_before(std::size_t i, unsigned int order = 0) const;

    /// Adjoining, in order.
    std::vector<Piece> pieces;

    /// The number of components, and the furthest that they get from their
    /// first values.
    std::size_t width = 0;
    double range = 0;
  };
} // namespace ParaDiag::internal
