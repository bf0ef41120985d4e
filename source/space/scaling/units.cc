#include "space/scaling/units.h"

namespace ParaDiag::internal
{
  void
  Units::magnify(const Units &fields)
  {
    if (fields.is_uniform())
      return;
    source = std::max(source, fields.source);
    weights.resize(fields.weights.size(), 1.);
    fields.measure(as_column(weights));
  }

  Units
  units_of_operator(const Grid &grid,
                    const std::size_t n_rows,
                    const std::function<Matrix(ConstView)> &t,
                    Units units)
  {
    constexpr double notable_gain = 16;
    constexpr std::size_t n_samples = 4;
    constexpr unsigned int n_rounds = 8;
    units.weights.resize(n_rows, 1.);
    for (unsigned int round = 0; round < n_rounds; ++round)
    {
      // T damps what is rough, so one sample is not.
      Matrix x = random_vectors(grid.space, n_rows, n_samples, 20 + round);
      add(1, ones(n_rows, 1), x.columns(0, 1));
      units.restore(x);
      x = t(x);
      bool has_changed = false;
      for (std::size_t i = 0; i < n_rows; ++i)
        if (const double size =
              std::sqrt(squared_norm(x.rows(i, 1)) / n_samples);
            std::isfinite(size) &&
            size * units.weights[i] >
              (units.is_uniform() ? notable_gain : std::sqrt(notable_gain)))
        {
          units.weights[i] = 1 / size;
          has_changed = true;
        }
      if (grid.all(!has_changed))
        break;
      units.source = std::max(units.source, Units::Source::operator_gain);
    }
    return units.is_uniform() ? Units() : units;
  }

  Units
  units_of_solution(const Grid &grid, const ConstView x)
  {
    Matrix sizes(x.n_rows, 1);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        sizes(i, 0) = std::max(sizes(i, 0), std::abs(x(i, j)));
    grid.time.max(sizes);

    // The squares of the weights must not underflow.
    constexpr double widest_range = 1e60;
    const double highest = grid.space.max(max_norm(sizes));
    double lowest = highest;
    for (std::size_t i = 0; i < x.n_rows; ++i)
      if (sizes(i, 0) * widest_range > highest)
        lowest = std::min(lowest, sizes(i, 0));
    lowest = grid.space.min(lowest);
    Units units{Units::Source::solution};
    for (std::size_t i = 0; i < x.n_rows; ++i)
      units.weights.push_back(sizes(i, 0) > lowest ? lowest / sizes(i, 0) : 1);
    return units;
  }
} // namespace ParaDiag::internal
