#include "linear/verification/amplification.h"

#include "base/linalg/dense.h"
#include "base/linalg/fourier.h"
#include "space/pencils/small_pencil.h"
#include "time/window/modal_stepping.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Sampled eigenvalues as a small block-diagonal pencil, whose steps show
    /// how errors grow. A complex one takes two rows.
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

    /// The responses of the modes to a defect in each equation of a step.
    std::vector<std::vector<double>>
    modal_responses(const WindowEquation &equation,
                    const Spectrum &spectrum,
                    const std::size_t n_steps,
                    std::vector<double> &slopes)
    {
      const Modes modes(spectrum);
      SolverCache solvers(*modes.pencil);
      Stepping stepping(solvers, equation);
      std::vector<std::vector<double>> responses(equation.n_stages());
      for (std::size_t row = 0; row < responses.size(); ++row)
      {
        Matrix load(modes.starts.back(), responses.size());
        for (std::size_t mode = 0; mode + 1 < modes.starts.size(); ++mode)
          load(modes.starts[mode], row) = 1;
        Matrix last(load.n_rows(), 1);
        const auto observe = [&](const ConstView states)
        {
          for (std::size_t k = 0; k < states.n_columns; ++k)
          {
            responses[row].push_back(modes.largest(states.column(k)));
            if (!equation.is_second_order)
              continue;
            add(-1, states.columns(k, 1), last);
            slopes.push_back(modes.largest(last.column(0)));
            copy(states.columns(k, 1), last);
          }
        };
        stepping.follow(load, n_steps, observe);
      }
      return responses;
    }

    /// The joint length, by lag, of the responses to the columns of @p loads.
    std::vector<double>
    carried_response(SolverCache &solvers,
                     const WindowEquation &equation,
                     const ConstView loads,
                     const std::size_t n_steps,
                     const std::function<double(ConstView)> &squared_length)
    {
      const std::size_t s = equation.n_stages();
      const Matrix signs = random_matrix(loads.n_columns, s, 8);
      Stepping stepping(solvers, equation);
      std::vector<double> response(n_steps);
      for (std::size_t j = 0; j < loads.n_columns; ++j)
      {
        std::size_t lag = 0;
        stepping.follow(product(loads.columns(j, 1), signs.rows(j, 1)), n_steps,
                        [&](const ConstView states)
                        {
                          for (std::size_t k = 0; k < states.n_columns; ++k)
                            response[lag++] +=
                              squared_length(states.columns(k, 1));
                        });
      }
      for (double &size : response)
        size = std::isnan(size) ? infinity : std::sqrt(std::abs(size));
      return response;
    }

    std::vector<double>
    projected_response(const WindowEquation &equation,
                       const Spectrum::ProjectedOperator &projection,
                       const double sigma,
                       const std::size_t n_steps)
    {
      const std::unique_ptr<Pencil> pencil =
        preconditioned_pencil(projection.t.clone(), sigma);
      SolverCache solvers(*pencil);
      Matrix image(projection.t.n_rows(), 1);
      return carried_response(solvers, equation, projection.defects, n_steps,
                              [&](const ConstView y)
                              {
                                multiply(projection.gram, y, image);
                                return dot(y.data, image.column(0), y.n_rows);
                              });
    }

    /// The largest of the @p responses at the lags [first, end).
    double
    peak(const std::vector<std::vector<double>> &responses,
         const std::size_t first,
         const std::size_t end)
    {
      double result = 0;
      for (const std::vector<double> &response : responses)
        result = std::max(
          result, max_norm(as_column(response.data() + first,
                                     std::min(end, response.size()) - first)));
      return result;
    }

    double
    late_rate(const std::vector<std::vector<double>> &responses)
    {
      const std::size_t quarter = responses[0].size() / 4;
      const double early = peak(responses, 2 * quarter, 3 * quarter);
      const double late = peak(responses, 3 * quarter, 4 * quarter);
      if (!std::isfinite(late))
        return infinity;
      constexpr double tiny = std::numeric_limits<double>::min();
      return (std::log(late + tiny) - std::log(early + tiny)) /
             static_cast<double>(quarter);
    }

    WindowEquation
    with_typical_steps(WindowEquation equation)
    {
      equation.mass = equation.mass.with_steps({});
      equation.stiffness = equation.stiffness.with_steps({});
      return equation;
    }

    /// Fewer lags show no trend.
    constexpr std::size_t fewest_lags = 16;

    /// Random defects differ by about this much from each other.
    constexpr double scatter = 5;
  } // namespace

  Amplification::Amplification(const WindowEquation &given,
                               const Spectrum &spectrum,
                               const std::size_t n_steps)
    : equation(with_typical_steps(given))
    , modal(modal_responses(equation,
                            spectrum,
                            std::max(n_steps, fewest_lags),
                            slopes))
    , responses(modal)
    , rate(late_rate(modal))
  {
    if (given.has_unequal_steps())
    {
      unequal = given;
      modes = Modes(spectrum).pencil;
    }
    if (spectrum.is_normal)
      return;
    const std::size_t n_lags = modal[0].size();
    const auto projected = [&](const std::size_t i)
    {
      return projected_response(equation, spectrum.projections[i],
                                spectrum.sigma, n_lags);
    };
    include(projected(0));

    // A projection may invent growth, or show only its beginning. Then a
    // smaller one disagrees.
    const double highest = peak(responses, 0, n_lags);
    if (spectrum.projections.size() == 1 ||
        (std::isfinite(highest) && highest <= scatter * peak(modal, 0, n_lags)))
      return;
    const double ratio = highest / peak({projected(1)}, 0, n_lags);
    certain = ratio < scatter && ratio > 1 / scatter;
  }

  void
  Amplification::measure(const WindowOperator &lhs,
                         const ShiftInvert &op,
                         const Spectrum &spectrum)
  {
    const std::size_t n_lags = modal[0].size();
    const std::vector<double> carried = carried_response(
      lhs.solvers, equation, op.multiply(spectrum.defects), n_lags,
      [&](const ConstView x) { return lhs.grid.space.sum(squared_norm(x)); });
    // Eigenvalues that promise more than happens were none.
    const bool modes_hold =
      peak(modal, 0, n_lags) <= scatter * scatter * peak({carried}, 0, n_lags);
    if (!modes_hold)
      rate = std::min(rate, late_rate({carried}));
    responses = modes_hold ? modal : std::vector(modal.size(), carried);
    include(carried);
    certain = is_measured = true;
  }

  void
  Amplification::include(const std::vector<double> &carried)
  {
    for (std::vector<double> &response : responses)
      for (std::size_t lag = 0; lag < response.size(); ++lag)
        response[lag] = std::max(response[lag], carried[lag]);
  }

  double
  Amplification::error_in_modes(const ConstView defects) const
  {
    const std::size_t s = responses.size();
    const std::size_t n_steps = defects.n_columns / s;
    // The worst defects keep their sign for a mode that decays, and change it
    // for one that rings.
    double worst = 0;
    for (const double turn : {1., -1.})
    {
      Matrix errors(modes->local_size(), n_steps);
      for (std::size_t row = 0; row < s; ++row)
      {
        Matrix load(1, defects.n_columns);
        for (std::size_t k = 0; k < n_steps; ++k)
          load(0, k * s + row) =
            (k % 2 == 0 ? 1 : turn) * defects(0, k * s + row);
        const Matrix x =
          step_modes(*unequal, *modes, ones(errors.n_rows(), 1), load);
        for (std::size_t k = 0; k < n_steps; ++k)
          for (std::size_t i = 0; i < x.n_rows(); ++i)
            errors(i, k) += std::abs(x(i, k * s + s - 1));
      }
      worst = std::max(worst, relative(max_norm(errors), 1));
    }
    // What the norm adds to the modes is taken from typical steps.
    return worst * peak(responses, 0, n_steps) / peak(modal, 0, n_steps);
  }

  double
  Amplification::worst_error(const ConstView defects) const
  {
    if (unequal)
      return error_in_modes(defects);
    const std::size_t s = responses.size();
    Matrix errors(1, defects.n_columns / s);
    for (std::size_t row = 0; row < s; ++row)
      add_convolution(1, responses[row], 0, every(defects, s, row), errors);
    return max_norm(as_column(errors.column(0), errors.n_columns()));
  }

  double
  Amplification::worst_error_of_sums(const ConstView sums) const
  {
    Matrix errors(1, sums.n_columns);
    add_convolution(1, slopes, 0, sums, errors);
    return max_norm(as_column(errors.column(0), errors.n_columns()));
  }

  double
  Amplification::worst_error_anywhere(const std::size_t n_steps) const
  {
    double sum = 0;
    for (const std::vector<double> &response : responses)
      sum += dot(response.data(), response.data(), n_steps);
    if (!unequal)
      return std::sqrt(sum);

    // The slow modes suffer most from defects that are as large as their steps.
    const std::size_t s = responses.size();
    Matrix defects(1, n_steps * s);
    for (std::size_t j = 0; j < n_steps * s; ++j)
      defects(0, j) = 1 / unequal->mass.of_step(j / s).norm();
    return std::max(std::sqrt(sum),
                    error_in_modes(defects) / std::sqrt(squared_norm(defects)));
  }

  double
  Amplification::later_growth(const std::size_t n_steps,
                              const std::size_t n_later_steps) const
  {
    // The first lags are those of the stiff modes, which hide a slow one that
    // grows.
    const double transient =
      peak(responses, 0, n_steps + n_later_steps) / peak(responses, 0, n_steps);
    return std::max(transient, growth(n_later_steps));
  }

  double
  Amplification::growth(const std::size_t n_steps) const
  {
    return n_steps == 0 ? 1 : std::exp(rate * static_cast<double>(n_steps));
  }
} // namespace ParaDiag::internal
