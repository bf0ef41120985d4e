#include "run/closed_form/reduced_equation.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The ratio of neighbouring real samples, and how far those reach beyond
    /// the rates of the modes.
    constexpr double sample_ratio = 2.5;
    constexpr double sample_reach = 4;

    /// The most samples for all pending vectors together.
    constexpr std::size_t most_sample_modes = 4096;

    /// The rates that a mode of a self-adjoint pencil may have.
    std::vector<Complex>
    real_samples(const std::vector<Complex> &ritz_values,
                 const double shortest,
                 const double duration)
    {
      std::vector<Complex> samples;
      double slowest = infinity;
      for (const Complex rate : ritz_values)
      {
        slowest = std::min(slowest, rate.real());
        if (rate.real() < 0 && rate.real() > -700 / duration)
          samples.push_back(rate - 0.5 / duration);
      }
      // Faster modes follow the defect at once.
      const double fastest = 100 / shortest;
      double rate = std::clamp(slowest / sample_reach, 0.1 / duration, fastest);
      for (; rate <= fastest; rate *= sample_ratio)
        samples.emplace_back(rate);
      return samples;
    }

    /// What a basis lacks of any other pencil may oscillate without decay,
    /// however damped the mode that stands for it.
    std::vector<Complex>
    undamped_samples(const std::vector<Complex> &ritz_values,
                     const double duration,
                     const std::size_t most)
    {
      std::vector<Complex> all;
      for (const Complex rate : ritz_values)
        if (std::isfinite(std::abs(rate)) &&
            rate.imag() >= -1e-8 * std::abs(rate))
          all.emplace_back(std::clamp(rate.real(), -30 / duration, 0.),
                           std::abs(rate) * (1 + 1e-7) + 0.5 / duration);
      std::sort(all.begin(), all.end(),
                [](const Complex a, const Complex b)
                { return a.imag() < b.imag(); });
      std::vector<Complex> samples{{0, 0.5 / duration}};
      for (std::size_t j = 0; j < all.size(); j += 1 + all.size() / most)
        samples.push_back(all[j]);
      return samples;
    }
  } // namespace

  ReducedEquation::ReducedEquation(const Arnoldi &krylov,
                                   const std::vector<Drive> &drives,
                                   const double disturbance)
    : krylov(krylov)
    , drives(drives)
  {
    Matrix h(krylov.projection());
    Matrix g(krylov.space.active(krylov.g()));
    const std::size_t m = h.n_rows();
    const auto disturb = [&](const View x, const std::uint64_t seed)
    {
      add(disturbance * max_norm(x) / std::sqrt(static_cast<double>(m)),
          random_matrix(m, x.n_columns, seed), x);
    };
    disturb(h, 31);
    for (std::size_t j = 0; j < g.n_columns(); ++j)
      disturb(g.columns(j, 1), 32 + j);

    if (krylov.op.is_self_adjoint())
    {
      const Eigensystem<double> real = symmetric_eigensystem(h);
      modes = {{real.values.begin(), real.values.end()},
               to_complex(real.vectors)};
      weights = to_complex(inner_product(real.vectors, g));
    }
    else
    {
      modes = eigensystem(h);
      weights = left_divide(modes.vectors, to_complex(g));
    }
  }

  ModalResponse
  ReducedEquation::response(const ModalResponse::Misfits misfits) const
  {
    return {drives, modes.values, krylov.op.sigma, weights, misfits};
  }

  Matrix
  ReducedEquation::coordinates(const Block<const Complex> amplitudes) const
  {
    return real_part(complex_product('N', modes.vectors, 'N', amplitudes));
  }

  std::vector<Complex>
  growing_rates(const ShiftInvert &op)
  {
    constexpr std::size_t n_steps = 14;
    std::optional<ReducedSpace> home;
    Arnoldi krylov(
      home, op,
      op.apply(random_vectors(op.grid.space, op.pencil.local_size(), 1, 34)),
      n_steps + 1);
    krylov.grow_to(n_steps);
    const Eigensystem<Complex> ritz = eigensystem(krylov.projection());
    const ComplexMatrix residuals = krylov.ritz_residuals(ritz.vectors);
    std::vector<Complex> rates;
    for (std::size_t j = 0; j < ritz.values.size(); ++j)
    {
      // Modes that do not grow have their theta in the disc between 0 and 1.
      // Only a self-adjoint pencil has no Ritz value outside of its spectrum.
      const Complex theta = ritz.values[j];
      const double doubt = op.is_self_adjoint() || residuals.n_rows() == 0 ?
                             0 :
                             std::abs(residuals(0, j));
      if (std::abs(theta - 0.5) - 0.5 > doubt + 1e-7 && std::abs(theta) > 1e-6)
        rates.push_back(op.eigenvalue(theta));
    }
    return rates;
  }

  // With R for the pending rows of H, and z_j, w_j and y_j for the vector, the
  // weights and the amplitude of mode j, E(theta) is the sum of R z_j (y_j -
  // u_j) / (theta - theta_j), where u_j is the response of a mode with theta to
  // the weights w_j.
  BasisError::BasisError(const ReducedEquation &equation,
                         const double shortest,
                         const double duration,
                         const std::vector<Complex> &growing)
    : defects(equation.krylov.ritz_residuals(equation.modes.vectors))
  {
    const ShiftInvert &op = equation.krylov.op;
    const std::vector<Complex> &thetas = equation.thetas();
    const std::size_t n_pending = defects.n_rows();
    std::vector<Complex> ritz_values;
    ritz_values.reserve(thetas.size());
    for (const Complex theta : thetas)
      ritz_values.push_back(op.eigenvalue(theta));
    if (n_pending > 0)
      rates = op.is_self_adjoint() ?
                real_samples(ritz_values, shortest, duration) :
                undamped_samples(ritz_values, duration,
                                 most_sample_modes / n_pending);

    for (const Complex rate : growing)
      if (n_pending > 0)
        rates.push_back(rate - 0.7 / duration);

    const std::size_t count = rates.size();
    cauchy = ComplexMatrix(count, thetas.size());
    std::vector<Complex> sample_thetas(count * n_pending);
    for (std::size_t s = 0; s < count; ++s)
    {
      largest.emplace_back(n_pending, 2);
      const Complex theta = 1. / (1. + op.sigma * rates[s]);
      for (std::size_t j = 0; j < thetas.size(); ++j)
        cauchy(s, j) = 1. / (theta - thetas[j]);
      for (std::size_t k = 0; k < n_pending; ++k)
        sample_thetas[k * count + s] = theta;
    }
    ComplexMatrix weights(count * n_pending, equation.weights.n_columns());
    for (std::size_t k = 0; k < n_pending; ++k)
    {
      const ComplexMatrix part = spread(k, equation.weights);
      for (std::size_t j = 0; j < part.n_columns(); ++j)
        std::copy_n(part.column(j), count, weights.column(j) + k * count);
    }
    sample_response.emplace(equation.drives, sample_thetas, op.sigma, weights);
  }

  ComplexMatrix
  BasisError::spread(const std::size_t k, const Block<const Complex> x) const
  {
    ComplexMatrix weighted(x);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        weighted(i, j) = times(defects(k, i), x(i, j));
    return complex_product('N', cauchy, 'N', weighted);
  }

  Matrix
  BasisError::at(const std::vector<double> &times,
                 const Block<const Complex> amplitudes)
  {
    const std::size_t count = rates.size();
    const std::size_t n_pending = defects.n_rows();
    ComplexMatrix errors = sample_response->at(times);
    for (std::size_t k = 0; k < n_pending; ++k)
      add(-1, as_reals(spread(k, amplitudes).view()),
          as_reals(errors.rows(k * count, count)));

    Matrix sizes(n_pending, times.size());
    Matrix error(n_pending, 2);
    for (std::size_t s = 0; s < count; ++s)
    {
      double record = squared_norm(largest[s]);
      for (std::size_t j = 0; j < times.size(); ++j)
      {
        double squares = 0;
        for (std::size_t k = 0; k < n_pending; ++k)
        {
          const Complex e = errors(k * count + s, j);
          error(k, 0) = e.real();
          error(k, 1) = e.imag();
          const double square =
            std::isnan(std::norm(e)) ? infinity : std::norm(e);
          squares += square;
          sizes(k, j) = std::max(sizes(k, j), std::sqrt(square));
        }
        if (squares > record && std::isfinite(squares))
        {
          record = squares;
          copy(error, largest[s]);
        }
      }
    }
    return sizes;
  }
} // namespace ParaDiag::internal
