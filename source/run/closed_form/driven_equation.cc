#include "run/closed_form/driven_equation.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    double
    shortest_time_of(const AdaptiveRun &run, const ResolvedInputs &inputs)
    {
      double shortest = run.forcing.time(1) - run.settings.initial_time;
      for (const double jump : inputs.jumps)
      {
        std::size_t step = stage_time_at(run.settings, jump).step;
        step += run.forcing.time(step) <= jump ? 1 : 0;
        if (step <= run.settings.n_steps)
          shortest = std::min(shortest, run.forcing.time(step) - jump);
      }
      return shortest;
    }

    double
    time_unit_of(const double shortest, const double duration)
    {
      // Still shorter times are left to poles of their own.
      constexpr double least_share = 1e-6;
      const double mean =
        duration * std::sqrt(std::max(shortest / duration, least_share));
      return std::exp2(std::round(std::log2(mean / time_per_shift)));
    }
  } // namespace

  DrivenEquation::DrivenEquation(const AdaptiveRun &run,
                                 const ResolvedInputs &inputs)
    : patterns(run.dofs.n_free(), 0)
    , boundary_patterns(inputs.boundary ? run.dofs.boundary_map.product(
                                            *inputs.boundary->patterns) :
                                          Matrix(run.dofs.n_full(), 0))
    , shortest_time(shortest_time_of(run, inputs))
    , time_unit(time_unit_of(shortest_time, run.duration))
    , run(run)
    , inputs(inputs)
  {
    constant.pieces.push_back(
      {run.settings.initial_time, run.settings.final_time, 0, {{1}}});
    constant.width = 1;
    subtract(constant, 0, run.force(0, run.origin));
    for (const SeparatedInput &load : inputs.loads)
      subtract(load.amplitudes, 0, scaled(-1, *load.patterns));

    // The initial state jumps onto its constraints, and the velocity from zero
    // to its value.
    const Matrix correction = difference(run.origin, run.initial.u);
    for (unsigned int order = 1; order <= run.order; ++order)
      subtract(constant, order, run.force(order, correction));
    if (run.order == 2)
      subtract(constant, 1, scaled(-1, run.force(2, run.initial.v)));
    for (unsigned int order = 0; order <= run.order && inputs.boundary; ++order)
      subtract(inputs.boundary->amplitudes, order,
               run.force(order, boundary_patterns));
    if (run.order == 2)
      patterns = below(patterns, 2 * patterns.n_rows());
  }

  void
  DrivenEquation::subtract(const PiecewisePolynomial &amplitudes,
                           const unsigned int order,
                           const ConstView forces)
  {
    if (run.grid.space.max(max_norm(forces)) == 0)
      return;
    drives.push_back({&amplitudes, order});
    patterns = side_by_side(patterns, scaled(-1, forces));
  }

  Matrix
  DrivenEquation::boundary_amplitudes(const std::vector<double> &times,
                                      const unsigned int order) const
  {
    Matrix values(boundary_patterns.n_columns(), times.size());
    for (std::size_t j = 0; j < times.size() && inputs.boundary; ++j)
      copy(inputs.boundary->amplitudes(times[j], order), values.columns(j, 1));
    return values;
  }

  Matrix
  DrivenEquation::changes(const ConstView x, const double t) const
  {
    const std::size_t n = run.dofs.n_free();
    Matrix full(run.dofs.n_full(), run.order, Pages::recycled);
    for (unsigned int order = 0; order < run.order; ++order)
    {
      run.dofs.prolongation.apply(x.rows(order * n, n), full.columns(order, 1),
                                  order == 0 ? 1 : 1 / time_unit);
      if (inputs.boundary)
        multiply(boundary_patterns, boundary_amplitudes({t}, order),
                 full.columns(order, 1), 1, 1);
    }
    return full;
  }

  std::vector<double>
  DrivenEquation::peak_times() const
  {
    // They are uneven, so that no period fits them.
    constexpr std::size_t count = 16;
    std::vector<double> times;
    for (std::size_t j = 1; j <= count; ++j)
      times.push_back(
        run.settings.initial_time +
        run.duration *
          std::pow(static_cast<double>(j) / (count + 0.3), pi / 2));
    for (const PiecewisePolynomial *const function : inputs.functions())
      for (std::size_t i = 0; i < function->pieces.size();
           i += 1 + function->pieces.size() / (4 * count))
        times.push_back(function->pieces[i].end);
    std::sort(times.begin(), times.end());
    return times;
  }

  std::vector<double>
  DrivenEquation::scan_times(const std::size_t n_equal) const
  {
    constexpr int n_near_jump = 48;
    const Settings &settings = run.settings;
    const double spacing = run.duration / static_cast<double>(n_equal);
    std::vector<double> times{settings.final_time};
    for (std::size_t k = 1; k < n_equal; ++k)
      times.push_back(settings.initial_time + static_cast<double>(k) * spacing);
    std::vector<double> jumps = inputs.jumps;
    jumps.push_back(settings.initial_time);
    for (const double jump : jumps)
      for (int k = 0; k < n_near_jump; ++k)
        times.push_back(std::min(jump + 4 * spacing * std::exp2(-k / 2.),
                                 settings.final_time));
    for (const PiecewisePolynomial *const function : inputs.functions())
      for (const PiecewisePolynomial::Piece &piece : function->pieces)
        for (const double place : {0., 0.25, 0.5, 0.75})
          times.push_back(piece.end - place * (piece.end - piece.start));
    std::sort(times.begin(), times.end());
    times.erase(times.begin(), std::upper_bound(times.begin(), times.end(),
                                                settings.initial_time));
    return times;
  }

  double
  DrivenEquation::time_since_jump(const double t) const
  {
    const auto next =
      std::lower_bound(inputs.jumps.begin(), inputs.jumps.end(), t);
    return t - (next == inputs.jumps.begin() ? run.settings.initial_time :
                                               *std::prev(next));
  }
} // namespace ParaDiag::internal
