#include "problem/forcing.h"

#include "linalg/dense.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    restricted_sources(const Problem &problem,
                       const DofMap &dofs,
                       const Grid &grid)
    {
      Matrix full(dofs.n_full(), problem.sources.size());
      grid.together(
        [&]
        {
          for (std::size_t j = 0; j < problem.sources.size(); ++j)
          {
            const Problem::Source &source = problem.sources[j];
            check_vector(source.load.data(), source.load.size(), dofs.rows(),
                         text("The load vector of source ", j));
            require(static_cast<bool>(source.amplitude), "Source ", j,
                    " has an empty function of time. Give it one.");
            std::copy(source.load.begin(), source.load.end(), full.column(j));
          }
        });
      synchronize(grid, full, "their sources");
      Matrix patterns(dofs.n_free(), full.n_columns());
      dofs.restrict(full, patterns);
      return patterns;
    }
  } // namespace

  void
  check_vector(const double *x,
               const std::size_t size,
               const Partition &rows,
               const std::string &name)
  {
    require(size == rows.local_size(), name, " has size ", size,
            " where the matrices have ", rows.local_size(),
            " rows. Give it their size; after remeshing, call reinit() and "
            "clear_sources().");
    const std::size_t i = first_non_finite(x, size);
    require(i == size, name, " has a NaN or an infinite entry in row ",
            rows.first() + i, ". Check how it is computed.");
  }

  std::vector<Index>
  boundary_indices(const Settings &settings, const Problem &problem)
  {
    BoundaryValues values;
    if (problem.boundary_values)
      problem.boundary_values(settings.final_time, values);
    std::vector<Index> indices;
    for (const auto &pair : values)
      indices.push_back(pair.first);
    return indices;
  }

  Forcing::Forcing(const Settings &settings,
                   const Problem &problem,
                   const DofMap &dofs,
                   const Grid &grid)
    : has_boundary(problem.boundary_values)
    , source_patterns(restricted_sources(problem, dofs, grid))
    , settings(settings)
    , problem(problem)
    , dofs(dofs)
    , grid(grid)
  {
  }

  double
  Forcing::step_size() const
  {
    return (settings.final_time - settings.initial_time) / settings.n_steps;
  }

  double
  Forcing::time(const std::size_t step, const double node) const
  {
    if (step == settings.n_steps && node == 1)
      return settings.final_time;
    return settings.initial_time +
           (static_cast<double>(step) + (node - 1)) * step_size();
  }

  void
  Forcing::amplitudes(const std::size_t step,
                      const double node,
                      const View values) const
  {
    const double t = time(step, node);
    for (std::size_t j = 0; j < problem.sources.size(); ++j)
    {
      values(j, 0) = problem.sources[j].amplitude(t);
      require(std::isfinite(values(j, 0)), "The function of source ", j,
              " gives a NaN or an infinite value at step ", step, ", t = ", t,
              ". Check that function.");
    }
  }

  void
  Forcing::callback(const std::size_t step,
                    const double node,
                    const View f) const
  {
    Problem::Entries full{};
    grid.space.together(
      [&]
      {
        const double t = time(step, node);
        full = problem.right_hand_side(t);
        if (full.size != dofs.n_full() ||
            first_non_finite(full.data, full.size) < full.size)
          check_vector(full.data, full.size, dofs.rows(),
                       text("At step ", step, ", t = ", t,
                            ", the vector of right_hand_side"));
      });
    dofs.restrict(as_column(full.data, full.size), f);
  }

  void
  Forcing::total_load(const std::size_t step, const View f) const
  {
    set_zero(f);
    if (has_callback())
      callback(step, 1, f);
    Matrix values(problem.sources.size(), 1);
    grid.space.together([&] { amplitudes(step, 1, values); });
    multiply(source_patterns, values, f, 1, 1);
  }

  void
  Forcing::boundary(const std::size_t step,
                    const double node,
                    const View g) const
  {
    if (has_boundary)
      grid.space.together(
        [&]
        {
          BoundaryValues values;
          problem.boundary_values(time(step, node), values);
          try
          {
            dofs.read_boundary_values(values, time(step, node), g.data);
          }
          catch (const InvalidInput &error)
          {
            throw InvalidInput(text("At step ", step, ": ", error.what()));
          }
        });
  }
} // namespace ParaDiag::internal
