#include "run/variable_bdf/local_tolerance.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The tolerance in accuracies, where errors may decay and where they are
    /// summed.
    constexpr double decaying_share = 0.04;
    constexpr double summed_share = 3e-4;

    /// The tolerance is lowered while the global error is above this share of
    /// the accuracy, down to the most.
    constexpr double comfortable_error = 0.2;
    constexpr double most_caution = 0.05;

    /// The part of an entry that a step may get wrong, and the share of the
    /// state's size below which an entry is not followed.
    constexpr double entry_share = 0.05;
    constexpr double least_entry = 1e-12;

    /// What rounding leaves in the differences that estimate a local error.
    constexpr double difference_noise = 128 * epsilon;

    /// The most that an unknown without mass may be left off between outputs.
    constexpr double loosest_algebraic = 1e-4;

    double
    median_stiffness(const AdaptiveRun &run)
    {
      std::vector<double> ratios =
        reciprocals(run.dofs.pencil().row_magnitudes(1, 0));
      const std::vector<double> rows = run.dofs.pencil().row_magnitudes(0, 1);
      std::transform(rows.begin(), rows.end(), ratios.begin(), ratios.begin(),
                     std::multiplies());
      const auto middle =
        ratios.begin() + static_cast<std::ptrdiff_t>(ratios.size() / 2);
      std::nth_element(ratios.begin(), middle, ratios.end());
      return run.grid.space.max(ratios.empty() ? 0 : *middle);
    }

    /// On the full vector, what is not zero for the free unknowns whose row in
    /// the matrix of this @p derivative is.
    Matrix
    empty_rows(const AdaptiveRun &run, const unsigned int lowest_derivative)
    {
      const Matrix x = run.dofs.prolongation.product(
        random_vectors(run.grid.space, run.dofs.n_free(), 1, 33));
      Matrix is_empty = ones(run.dofs.n_free(), 1);
      for (unsigned int derivative = lowest_derivative; derivative <= run.order;
           ++derivative)
      {
        Matrix image = run.force(derivative, x);
        if (run.dofs.reference_capacity)
          run.dofs.reference_capacity->add_to(1, run.dofs.free_part(x), image);
        for (std::size_t i = 0; i < image.n_rows(); ++i)
          is_empty(i, 0) *= image(i, 0) == 0 ? 1 : 0;
      }
      return run.dofs.prolongation.product(is_empty);
    }
  } // namespace

  LocalTolerance::LocalTolerance(const AdaptiveRun &run,
                                 const double tightening,
                                 const double boundary_range)
    : peaks{run.dofs.magnitude(run.initial.u), {}}
    , run(run)
    , tightening(tightening)
    , boundary_range(boundary_range)
    , error_weights(run.order * run.dofs.n_full())
    , update_weights(error_weights.size())
    , stiffness(median_stiffness(run))
  {
    for (unsigned int block = 0; block < run.order; ++block)
    {
      const Matrix is_empty = empty_rows(run, block + 1);
      has_algebraic_unknowns =
        has_algebraic_unknowns || run.grid.space.max(max_norm(is_empty)) > 0;
      for (std::size_t i = 0; i < is_empty.n_rows(); ++i)
      {
        inverse_units.push_back(
          run.scales.n_columns > 0 ? 1 / run.scales(i, 0) : 1);
        size_weights.push_back(is_empty(i, 0) == 0 ? inverse_units.back() : 0);
      }
    }
  }

  void
  LocalTolerance::note_storage(const ConstView y)
  {
    if (!has_algebraic_unknowns || !run.extra.storage.exists())
      return;
    const Matrix stored = run.dofs.prolongation.product(run.stored(y));
    for (std::size_t i = 0; i < stored.n_rows(); ++i)
      if (stored(i, 0) != 0)
        size_weights[i] = inverse_units[i];
  }

  void
  LocalTolerance::fit(const Step &step, const ConstView y)
  {
    note_storage(y);
    const std::size_t n = run.dofs.n_full();
    fitted_peaks = peaks;
    run.note_state(y.rows(0, n), fitted_peaks);

    // The first steps have changed little of what the first output will have.
    const double start = run.settings.initial_time;
    const double horizon =
      std::min(run.forcing.time(1) - start, run.callback_resolution);
    const double change = std::max(
      fitted_peaks.change.max * std::max(1., horizon / (step.time - start)),
      hinted_change);
    const bool is_from_zero = peaks.state.max == peaks.change.max;
    scales[0] =
      is_from_zero ? change : std::min(change, fitted_peaks.state.max);

    // This only spares a second pass.
    const double used = relative(step.carried_error, run.accuracy * scales[0]);
    const double caution =
      std::clamp(std::pow(comfortable_error / used, 2), most_caution, 1.);
    relative_tolerance =
      std::max(tightening * caution * run.accuracy *
                 (step.are_errors_summed ? summed_share : decaying_share),
               difference_noise);
    if (run.order == 2)
    {
      fitted_speed = std::max(
        peak_speed,
        run.grid.space.max(max_norm(size_weights.data() + n, y.rows(n, n))));
      scales[1] = std::max(fitted_speed, scales[0] / run.duration);
    }

    const double loosening =
      step.is_delivered ?
        1 :
        std::clamp(run.callback_resolution / step.sigma, 1.,
                   std::max(1., loosest_algebraic / relative_tolerance));
    const double share = entry_share * std::min(tightening, 1.);
    // A constrained velocity is a difference of states.
    const double speed_noise =
      run.order == 1 || run.grid.space.all(run.dofs.n_free() == n) ?
        0 :
        difference_noise * std::max(fitted_peaks.change.max, boundary_range) /
          step.sigma;
    const double tolerance = relative_tolerance * scales[0];
    // The rounding of A x reaches every entry, and a long step adds it up.
    const double floor = least_entry * std::sqrt(tightening) * scales[0] +
                         difference_noise * std::pow(step.sigma, run.order) *
                           stiffness * fitted_peaks.change.max / 8;
    // Where no step can be shorter, it has to cross a switch with any error.
    const double forgiven = 1e3 * step.graininess * step.graininess;
    const double noise = difference_noise * fitted_peaks.state.max / 8;
    const bool favours_small_entries =
      step.are_errors_summed && run.order == 1 && run.extra.is_nonlinear() &&
      scales[0] > 0;
    constexpr double least_part = 0.003;
    constexpr double least = 1e-290;
    const double *const origin = run.origin.column(0);
    for (std::size_t i = 0; i < n; ++i)
    {
      const double now = y.data[i];
      const double before = step.before.data[i];
      const double state =
        inverse_units[i] *
        std::max(std::abs(origin[i] + now), std::abs(origin[i] + before));
      const double moved =
        inverse_units[i] * std::max(std::abs(now), std::abs(before));
      // At a start every entry moves from nothing, but none from a seed.
      const double entry =
        !step.is_start ? std::min(state, moved) :
        inverse_units[i] * std::abs(origin[i] + before) > floor ? state :
                                                                  infinity;
      // In a system of reactions the small entries set the pace of the large.
      const double part =
        favours_small_entries ?
          std::clamp(std::sqrt(state / scales[0]), least_part, 1.) :
          1;
      const double rounding = step.rounding.n_columns > 0 ?
                                difference_noise / epsilon * inverse_units[i] *
                                  std::abs(step.rounding.data[i]) :
                                0;
      const double own =
        rounding +
        std::min(std::max(part * tolerance, noise), share * entry + floor) +
        difference_noise * std::max(state / 8, moved) +
        forgiven * inverse_units[i] * std::abs(now - before) + least;
      error_weights[i] = size_weights[i] / own;
      update_weights[i] =
        size_weights[i] > 0 ?
          error_weights[i] :
          inverse_units[i] /
            (loosening * std::max(tolerance, noise) + rounding + least);
    }
    for (std::size_t i = n; i < error_weights.size(); ++i)
      update_weights[i] = error_weights[i] =
        size_weights[i] / (std::max({relative_tolerance * scales[1],
                                     speed_noise, noise / run.duration}) +
                           forgiven * inverse_units[i] *
                             std::abs(y.data[i] - step.before.data[i]) +
                           least);
  }

  void
  LocalTolerance::accept()
  {
    peaks = fitted_peaks;
    peak_speed = fitted_speed;
  }

  void
  LocalTolerance::take_as_hint()
  {
    constexpr double caution = 0.01;
    hinted_change = std::max(hinted_change, caution * fitted_peaks.change.max);
  }

  double
  LocalTolerance::error_norm(const ConstView error) const
  {
    return run.grid.space.max(
      max_norm(error_weights.data(), error.rows(0, error_weights.size())));
  }

  double
  LocalTolerance::update_norm(const ConstView update) const
  {
    return run.grid.space.max(
      max_norm(update_weights.data(), update.rows(0, update_weights.size())));
  }

  double
  LocalTolerance::size_of(const ConstView error) const
  {
    const std::size_t n = run.dofs.n_full();
    double largest = max_norm(size_weights.data(), error.rows(0, n));
    if (run.order == 2)
      largest = std::max(largest,
                         relative(scales[0], scales[1]) *
                           max_norm(size_weights.data() + n, error.rows(n, n)));
    return run.grid.space.max(largest);
  }
} // namespace ParaDiag::internal
