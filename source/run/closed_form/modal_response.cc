#include "run/closed_form/modal_response.h"

#include "base/linalg/decompositions.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// How far rounding may move a multiple eigenvalue theta = 0, and what
    /// stands for an exact zero.
    constexpr double split_zero = 1e-6;
    constexpr double least_theta = 1e-60;

    /// The recurrence for the integrals below is stable upwards beyond this
    /// |z|. Downwards it forgets its start within so many terms.
    constexpr double large_exponent = 4;
    constexpr std::size_t n_lead_terms = 32;

    /// The sum of c_k s^k times the integral of exp(z (1 - x)) x^k from 0 to 1,
    /// for k up to the @p degree. The @p decay is exp(z), or zero to leave that
    /// term out.
    Complex
    convolution(const Complex *const c,
                const std::size_t degree,
                const double s,
                const Complex z,
                const Complex decay)
    {
      Complex sum = 0;
      if (decay == 0. || std::norm(z) > large_exponent * large_exponent)
      {
        const Complex inverse = 1. / z;
        Complex integral = times(decay - 1., inverse);
        double power = 1;
        for (std::size_t k = 0; k <= degree; ++k, power *= s)
        {
          sum += power * times(c[k], integral);
          integral = times(static_cast<double>(k + 1) * integral - 1., inverse);
        }
        return sum;
      }
      Complex integral = 0;
      for (std::size_t k = degree + n_lead_terms; k-- > 0;)
      {
        integral = (times(z, integral) + 1.) * (1 / static_cast<double>(k + 1));
        if (k <= degree)
          sum = s * sum + times(c[k], integral);
      }
      return sum;
    }
  } // namespace

  ModalResponse::ModalResponse(const std::vector<Drive> &drives,
                               const std::vector<Complex> &thetas,
                               const double sigma,
                               const Block<const Complex> weights,
                               const Misfits misfits)
    : misfits(misfits)
  {
    std::vector<Complex> inverses;
    for (const Complex theta : thetas)
    {
      const double size = std::abs(theta);
      inverses.push_back(1. / (size > least_theta ? theta : least_theta));
      rates.push_back((inverses.back() - 1.) / sigma);
      is_algebraic.push_back(size < split_zero && theta.real() < -1e-3 * size);
    }
    std::size_t first = 0;
    for (const Drive &drive : drives)
    {
      const std::size_t width = drive.amplitudes->width;
      Part &part = parts.emplace_back(
        Part{drive, ComplexMatrix(weights.columns(first, width))});
      first += width;
      for (std::size_t k = 0; k < width; ++k)
        for (std::size_t j = 0; j < rates.size(); ++j)
          part.weights(j, k) *= inverses[j];
      part.values.resize(rates.size());
      enter_piece(part);
    }
  }

  void
  ModalResponse::enter_piece(Part &part) const
  {
    using Piece = PiecewisePolynomial::Piece;
    const std::vector<Piece> &pieces = part.drive.amplitudes->pieces;
    const Piece &piece = pieces[part.piece];
    const unsigned int order = part.drive.order;
    const auto misfit =
      [&](const Piece &own, const std::size_t k, const unsigned int derivative)
    {
      return misfits == Misfits::added && derivative == 0 &&
                 k < own.misfits.size() ?
               own.misfits[k] :
               0;
    };

    ComplexMatrix coefficients(piece.degree + 1, part.weights.n_columns());
    for (std::size_t k = 0; k < coefficients.n_columns(); ++k)
    {
      std::copy_n(piece.derivative(k, order).begin(), piece.degree + 1,
                  coefficients.column(k));
      coefficients(0, k) += misfit(piece, k, order);

      std::array<double, 2> jumps{};
      for (unsigned int d = 0; d < order; ++d)
      {
        jumps[d] = piece.value(k, 0, d) + misfit(piece, k, d);
        if (part.piece > 0)
          jumps[d] -= pieces[part.piece - 1].value(k, 1, d) +
                      misfit(pieces[part.piece - 1], k, d);
      }
      for (std::size_t j = 0; j < rates.size() && order > 0; ++j)
        part.values[j] +=
          times(part.weights(j, k),
                order == 1 ? jumps[0] : jumps[1] - rates[j] * jumps[0]);
    }
    part.polynomials = complex_product('N', coefficients, 'T', part.weights);
  }

  Complex
  ModalResponse::value(const Part &part,
                       const std::size_t mode,
                       const double t) const
  {
    const PiecewisePolynomial::Piece &piece =
      part.drive.amplitudes->pieces[part.piece];
    const double elapsed = t - piece.start;
    const Complex z = -elapsed * rates[mode];
    constexpr double underflow = -700;
    const Complex decay =
      is_algebraic[mode] || z.real() < underflow ? 0 : std::exp(z);
    return times(decay, part.values[mode]) +
           elapsed * convolution(part.polynomials.column(mode), piece.degree,
                                 elapsed / (piece.end - piece.start), z, decay);
  }

  ComplexMatrix
  ModalResponse::at(const std::vector<double> &times)
  {
    ComplexMatrix y(rates.size(), times.size());
    for (Part &part : parts)
      for (std::size_t k = 0; k < times.size(); ++k)
      {
        const auto &pieces = part.drive.amplitudes->pieces;
        while (times[k] > pieces[part.piece].end &&
               part.piece + 1 < pieces.size())
        {
          for (std::size_t j = 0; j < rates.size(); ++j)
            part.values[j] = value(part, j, pieces[part.piece].end);
          ++part.piece;
          enter_piece(part);
        }
        for (std::size_t j = 0; j < rates.size(); ++j)
          y(j, k) += value(part, j, times[k]);
      }
    return y;
  }
} // namespace ParaDiag::internal
