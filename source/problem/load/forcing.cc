#include "problem/load/forcing.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    restricted_sources(const Problem &problem,
                       const CondensedSystem &dofs,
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
      dofs.restriction.add_to(1, full, patterns);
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
    if (i < size)
      throw InvalidInput(text(name, " has a NaN or an infinite entry in row ",
                              rows.label(i), ". Check how it is computed."));
  }

  std::vector<Index>
  boundary_indices(const Settings &settings, const Problem &problem)
  {
    const BoundaryValues values = BoundaryData(problem)(settings.final_time);
    std::vector<Index> indices;
    for (const auto &pair : values)
      indices.push_back(pair.first);
    return indices;
  }

  Forcing::Forcing(const Settings &settings,
                   const Problem &problem,
                   const CondensedSystem &dofs,
                   const Grid &grid,
                   FunctionLoads &kept,
                   std::vector<double> earlier_times)
    : settings(settings)
    , problem(problem)
    , dofs(dofs)
    , grid(grid)
    , earlier_times(std::move(earlier_times))
    , source_patterns(restricted_sources(problem, dofs, grid))
  {
    FunctionLoads used;
    for (const std::shared_ptr<FunctionTerm> &term : problem.source_functions)
    {
      const bool is_kept = grid.space.all(kept.count(term.get()) > 0);
      functions.push_back(
        used[term.get()] = is_kept ?
                             kept[term.get()] :
                             std::make_shared<FunctionLoad>(term, dofs.rows()));
    }
    kept = std::move(used);
  }

  double
  Forcing::time(const StageTime at) const
  {
    return time_of(settings, at);
  }

  void
  Forcing::amplitudes(const StageTime at, const View values) const
  {
    Monitor::poll();
    const double t = time(at);
    for (std::size_t j = 0; j < problem.sources.size(); ++j)
    {
      values(j, 0) = problem.sources[j].amplitude(t);
      require(std::isfinite(values(j, 0)), "The function of source ", j,
              " gives a NaN or an infinite value at step ", at.step,
              ", t = ", t, ". Check that function.");
    }
  }

  void
  Forcing::read_callback(const StageTime at, const View f) const
  {
    Monitor::poll();
    loaders.use(problem.make_loader,
                [&](const Problem::Loader &loader)
                {
                  Problem::Entries full{};
                  grid.space.together(
                    [&]
                    {
                      const double t = time(at);
                      full = loader(t);
                      if (full.size != dofs.n_full() ||
                          first_non_finite(full.data, full.size) < full.size)
                        check_vector(full.data, full.size, dofs.rows(),
                                     text("At step ", at.step, ", t = ", t,
                                          ", the vector of right_hand_side"));
                    });
                  dofs.restriction.apply(as_column(full.data, full.size), f);
                });
  }

  void
  Forcing::loads(const std::vector<std::optional<StageTime>> &stage_times,
                 const View f) const
  {
    const auto call = [&](const std::size_t j)
    {
      if (stage_times[j] && problem.make_loader)
        read_callback(*stage_times[j], f.columns(j, 1));
      else
        set_zero(f.columns(j, 1));
    };
    parallel_for(stage_times.size(), call,
                 is_concurrent || !problem.make_loader);

    // In runs of neighbouring columns, which bounds the full vectors too.
    constexpr std::size_t longest_run = 8;
    for (std::size_t first = 0;
         first < stage_times.size() && !functions.empty();)
    {
      Monitor::poll();
      std::vector<double> times;
      for (std::size_t j = first; j < stage_times.size() && stage_times[j] &&
                                  times.size() < longest_run;
           ++j)
        times.push_back(time(*stage_times[j]));
      Matrix full(dofs.n_full(), times.size());
      bool has_load = false;
      for (const std::shared_ptr<FunctionLoad> &function : functions)
        has_load = function->add_to(times, full) || has_load;
      if (has_load)
        dofs.restriction.add_to(1, full, f.columns(first, times.size()));
      first += std::max<std::size_t>(times.size(), 1);
    }
    for (std::size_t j = 0; j < stage_times.size(); ++j)
      if (stage_times[j] && stage_times[j]->step == settings.n_steps &&
          stage_times[j]->node == 1)
        final_load = Matrix(f.columns(j, 1));
  }

  Matrix
  Forcing::total_loads(const std::vector<std::size_t> &steps) const
  {
    Matrix f(dofs.n_free(), steps.size());
    Matrix values(problem.sources.size(), steps.size());
    std::vector<std::optional<StageTime>> stage_times;
    grid.space.together(
      [&]
      {
        for (std::size_t j = 0; j < steps.size(); ++j)
        {
          stage_times.emplace_back(StageTime{steps[j]});
          amplitudes({steps[j]}, values.columns(j, 1));
        }
      });
    if (has_loads())
      loads(stage_times, f);
    multiply(source_patterns, values, f, 1, 1);
    return f;
  }

  void
  Forcing::boundary(const StageTime at, const View g) const
  {
    Monitor::poll();
    if (has_boundary)
      grid.space.together(
        [&]
        {
          const BoundaryValues values = boundary_data(time(at));
          try
          {
            dofs.read_boundary_values(values, time(at), g.data);
          }
          catch (const InvalidInput &error)
          {
            throw InvalidInput(text("At step ", at.step, ": ", error.what()));
          }
        });
    if (at.step == settings.n_steps && at.node == 1 &&
        !is_boundary_concurrent())
      final_boundary = Matrix(g);
  }
} // namespace ParaDiag::internal
