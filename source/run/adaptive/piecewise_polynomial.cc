#include "run/adaptive/piecewise_polynomial.h"

#include <boost/math/tools/rational.hpp>

#include <cmath>

namespace ParaDiag::internal
{
  PiecewisePolynomial::Coefficients
  PiecewisePolynomial::Piece::derivative(const std::size_t component,
                                         const unsigned int order) const
  {
    Coefficients c =
      component < components.size() ? components[component] : Coefficients{};
    for (unsigned int pass = 0; pass < order; ++pass)
      for (std::size_t k = 0; k <= degree; ++k)
        c[k] = k < degree ?
                 static_cast<double>(k + 1) * c[k + 1] / (end - start) :
                 0;
    return c;
  }

  double
  PiecewisePolynomial::Piece::value(const std::size_t component,
                                    const double s,
                                    const unsigned int order) const
  {
    return boost::math::tools::evaluate_polynomial(
      derivative(component, order).data(), s, degree + 1);
  }

  const PiecewisePolynomial::Piece &
  PiecewisePolynomial::piece_at(const double t) const
  {
    return *std::partition_point(pieces.begin(), pieces.end() - 1,
                                 [t](const Piece &piece)
                                 { return piece.end < t; });
  }

  Matrix
  PiecewisePolynomial::operator()(const double t,
                                  const unsigned int order) const
  {
    const Piece &piece = piece_at(t);
    Matrix values(width, 1);
    for (std::size_t j = 0; j < width; ++j)
      values(j, 0) =
        piece.value(j, (t - piece.start) / (piece.end - piece.start), order);
    return values;
  }

  double
  PiecewisePolynomial::jump_before(const std::size_t i,
                                   const unsigned int order) const
  {
    double size = 0;
    for (std::size_t j = 0; j < width && i > 0; ++j)
      size = std::hypot(size, pieces[i].value(j, 0, order) -
                                pieces[i - 1].value(j, 1, order));
    return size;
  }
} // namespace ParaDiag::internal
