#include "run/context/restart.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "problem/load/explicit_term.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    void
    check_counts(const RawRestartData &data, const Settings &settings)
    {
      const Scheme &scheme = settings.scheme;
      const bool has_acceleration =
        scheme.is_second_order() &&
        make_rules(settings, 1, 0).velocity->carries_acceleration;
      std::size_t n_states =
        std::min<std::size_t>(n_earlier_states(settings), data.step);
      // A memory that has been kept without resume() is older than the numbers.
      if (scheme.family() == Scheme::Family::caputo)
        n_states = std::max(n_states, data.vectors.size());
      // Newmark's scheme has a VelocityStep::start_defect() in some
      // problems.
      if (scheme.is_second_order() && !has_acceleration)
        n_states = std::min<std::size_t>(data.vectors.size(), 1);
      const std::size_t n_vectors =
        has_acceleration && data.step > 0 ? 1 : n_states;
      require(
        data.vectors.size() == n_vectors && data.times.size() == n_states + 1,
        "The data of resume() do not fit the scheme ", scheme.name(),
        ": after step ", data.step, " their vectors and times must number ",
        n_vectors, " and ", n_states + 1, ", and not ", data.vectors.size(),
        " and ", data.times.size(),
        ". Pass all that restart_data() gave under the same scheme, or "
        "call resume({}) to start afresh.");
      require(data.step <=
                std::numeric_limits<unsigned int>::max() - settings.n_steps,
              "The data of resume() have the step ", data.step,
              ", from which the run's steps cannot be numbered. Lower it.");
    }

    void
    check_restart_times(const std::vector<double> &times,
                        const Settings &settings)
    {
      const double first_size = time_of(settings, {1}) - settings.initial_time;
      // A loop's own sum of its steps may be further off.
      constexpr double margin = 1e3;
      require(are_alike(times.back(), settings.initial_time,
                        margin * first_size, settings.initial_time),
              "The data of resume() end at the time ", exact_text(times.back()),
              ", and the run begins at ", exact_text(settings.initial_time),
              ". Call set_interval() or set_times() from that time.");
      for (std::size_t j = 1; j < times.size(); ++j)
      {
        const double size = times[j] - times[j - 1];
        require(size > 0 && std::isfinite(size),
                "The times of resume() must "
                "increase, and times[",
                j, "] is ", times[j], " after ", times[j - 1],
                ". Pass them as restart_data() gave them.");
        require(settings.scheme.family() != Scheme::Family::caputo ||
                  are_alike(size, first_size, first_size,
                            std::abs(times[0]) + std::abs(times.back())),
                "The scheme ", settings.scheme.name(),
                " needs equal steps. Those of resume() have the size ", size,
                ", and those of the run ", first_size, ". Keep the step size.");
      }
    }

    /// Hands @p take every state of the @p memory, from the initial one on.
    void
    for_states(const LongMemory &memory,
               const DofMap &dofs,
               const Grid &grid,
               const std::function<void(ConstView)> &take)
    {
      take(*memory.origin);
      const Matrix origin = dofs.free_part(*memory.origin);
      const Range mine = grid.mine(dofs.n_free());
      for (const auto &window : memory.windows)
        for (std::size_t k = 0; k < window->boundary_values.n_columns(); ++k)
        {
          Matrix x(dofs.n_free(), 1);
          if (const std::optional<LowRank> &factors = window->factors)
            multiply(factors->left, factors->right.columns(k, 1), x);
          else
          {
            copy(window->by_rows.columns(k, 1), x.rows(mine.first, mine.count));
            grid.time.sum(x);
          }
          add(1, origin, x);
          take(dofs.full_state(x, window->boundary_values.columns(k, 1)));
        }
    }
  } // namespace

  bool
  are_alike(const double a, const double b, const double size, const double t)
  {
    constexpr double same = 1e-9;
    return std::abs(a - b) <= same * size + 8 * epsilon * std::abs(t);
  }

  std::size_t
  n_earlier_states(const Settings &settings)
  {
    const Scheme::Family family = settings.scheme.family();
    if (family == Scheme::Family::caputo)
      return std::numeric_limits<std::size_t>::max();
    return family == Scheme::Family::bdf || settings.explicit_nonlinear_term ?
             ExplicitTerm::n_states(settings) - 1 :
             0;
  }

  std::optional<Restart>
  checked_restart(const RawRestartData &data,
                  const Settings &settings,
                  const Partition &rows,
                  const Grid &grid)
  {
    if (data.step == 0 && data.times.empty() && data.vectors.empty())
      return std::nullopt;
    Restart restart{data.step, data.times,
                    Matrix(rows.local_size(), data.vectors.size())};
    grid.together(
      [&]
      {
        check_counts(data, settings);
        check_restart_times(data.times, settings);
        for (std::size_t j = 0; j < data.vectors.size(); ++j)
        {
          const std::vector<double> &vector = data.vectors[j];
          require(vector.size() == rows.local_size(), "Vector ", j,
                  " of resume() has size ", vector.size(),
                  " where the matrices have ", rows.local_size(),
                  " rows. After remeshing, transfer it as you do u.");
          check_vector(vector.data(), vector.size(), rows,
                       text("Vector ", j, " of resume()"));
          std::copy(vector.begin(), vector.end(), restart.vectors.column(j));
        }
      });
    synchronize(grid, restart.vectors, "the vectors of resume()");
    restart.times.back() = settings.initial_time;
    return restart;
  }

  std::vector<double>
  earlier_step_sizes(const RunContext &run, const double step_size)
  {
    std::vector<double> sizes = run.forcing.earlier_times;
    for (std::size_t j = 0; j < sizes.size(); ++j)
    {
      const double end = run.past.resumed->times[j + 1];
      const double size = end - sizes[j];
      sizes[j] = are_alike(size, step_size, step_size, end) ? step_size : size;
    }
    return sizes;
  }

  RawRestartData
  restart_data_of(const EarlierSolves &past, const Discretization *const kept)
  {
    require(
      past.last.has_value(),
      "restart_data() was called before any solve() has returned. Call it "
      "afterwards.");
    RawRestartData data{past.last->step, past.last->times, {}};
    const auto append = [&](const ConstView u)
    { data.vectors.emplace_back(u.data, u.data + u.n_rows); };
    for (std::size_t j = 0; j < past.last->vectors.n_columns(); ++j)
      append(past.last->vectors.columns(j, 1));
    if (!past.final_memory)
      return data;

    const FinalMemory &last = *past.final_memory;
    require(last.memory.origin && kept != nullptr,
            "restart_data() was called after the matrices have changed, and "
            "the memory of the Caputo derivative has gone with them. Call it "
            "before reinit().");
    const Grid &grid = kept->workspace.grid;
    grid.together([&] { for_states(last.memory, kept->dofs, grid, append); });
    data.vectors.pop_back();
    data.times.clear();
    for (std::size_t back = last.memory.n_steps + 1; back-- > 0;)
      data.times.push_back(last.time -
                           static_cast<double>(back) * last.step_size);
    return data;
  }
} // namespace ParaDiag::internal
