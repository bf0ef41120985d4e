#include "verification/amplification.h"

#include "backends/small_pencil.h"
#include "linalg/dense.h"
#include "linalg/fourier.h"
#include "window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The samples as uncoupled modes. A complex one takes two rows.
    struct Modes
    {
      explicit Modes(const Spectrum &spectrum)
      {
        for (const Complex theta : spectrum.samples)
          starts.push_back(starts.back() + (theta.imag() == 0 ? 1 : 2));
        Matrix mass(starts.back(), starts.back());
        for (std::size_t mode = 0; mode < spectrum.samples.size(); ++mode)
        {
          const std::size_t i = starts[mode];
          const std::size_t j = starts[mode + 1] - 1;
          mass(i, j) = -spectrum.samples[mode].imag();
          mass(j, i) = spectrum.samples[mode].imag();
          mass(i, i) = mass(j, j) = spectrum.samples[mode].real();
        }
        pencil = preconditioned_pencil(std::move(mass), spectrum.sigma);
      }

      double
      largest(const double *state) const
      {
        double result = 0;
        for (std::size_t mode = 0; mode + 1 < starts.size(); ++mode)
        {
          const double *const x = state + starts[mode];
          const double size = starts[mode + 1] - starts[mode] == 1 ?
                                std::abs(x[0]) :
                                std::hypot(x[0], x[1]);
          result = std::isnan(size) ? infinity : std::max(result, size);
        }
        return result;
      }

      std::vector<std::size_t> starts{0};
      std::unique_ptr<Pencil> pencil;
    };

    std::vector<double>
    impulse_response(const Modes &modes,
                     const WindowEquation &equation,
                     const std::size_t row,
                     const std::size_t n_steps)
    {
      const std::size_t s = equation.n_stages();
      const std::size_t chunk = equation.has_long_memory ? n_steps : 4096;
      std::vector<double> response;
      Matrix previous;
      while (response.size() < n_steps)
      {
        Matrix x(modes.starts.back(),
                 s * std::min(chunk, n_steps - response.size()));
        if (response.empty())
          for (std::size_t mode = 0; mode + 1 < modes.starts.size(); ++mode)
            x(modes.starts[mode], row) = 1;
        else
          add_history(*modes.pencil, equation, -1,
                      states_of(previous.view(), s), x);
        advance(*modes.pencil, equation, x);
        for (std::size_t k = s - 1; k < x.n_columns(); k += s)
          response.push_back(modes.largest(x.column(k)));
        previous = std::move(x);
      }
      return response;
    }
  } // namespace

  Amplification::Amplification(const WindowEquation &equation,
                               const Spectrum &spectrum,
                               const std::size_t n_steps)
  {
    const Modes modes(spectrum);
    for (std::size_t row = 0; row < equation.n_stages(); ++row)
      responses.push_back(impulse_response(modes, equation, row,
                                           std::max<std::size_t>(n_steps, 16)));
  }

  double
  Amplification::peak(const std::size_t first, const std::size_t end) const
  {
    double result = 0;
    for (const std::vector<double> &response : responses)
      result = std::max(
        result, max_norm(as_column(response.data() + first,
                                   std::min(end, response.size()) - first)));
    return result;
  }

  double
  Amplification::worst_error(const ConstView defects) const
  {
    const std::size_t s = responses.size();
    Matrix errors(1, defects.n_columns / s);
    for (std::size_t row = 0; row < s; ++row)
      add_convolution(1, responses[row], 0, every(defects, s, row), errors);
    return max_norm(as_column(errors.column(0), errors.n_columns()));
  }

  double
  Amplification::worst_error_anywhere(const std::size_t n_steps) const
  {
    double sum = 0;
    for (const std::vector<double> &response : responses)
      sum += dot(response.data(), response.data(), n_steps);
    return std::sqrt(sum);
  }

  double
  Amplification::later_growth(const std::size_t n_steps,
                              const std::size_t n_later_steps) const
  {
    // The first lags are those of the stiff modes, which hide a slow one that
    // grows.
    const double transient =
      peak(0, n_steps + n_later_steps) / peak(0, n_steps);
    return std::max(transient, growth(n_later_steps));
  }

  double
  Amplification::growth(const std::size_t n_steps) const
  {
    const std::size_t quarter = responses[0].size() / 4;
    const double early = peak(2 * quarter, 3 * quarter);
    const double late = peak(3 * quarter, 4 * quarter);
    if (!std::isfinite(late))
      return infinity;
    const double ratio = late / (early + std::numeric_limits<double>::min());
    return std::pow(ratio, static_cast<double>(n_steps) /
                             static_cast<double>(quarter));
  }
} // namespace ParaDiag::internal
