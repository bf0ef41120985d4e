#include "time/window/stepping.h"

#include "base/linalg/dense.h"
#include "base/settings/monitor.h"

namespace ParaDiag::internal
{
  Stepping::Stepping(SolverCache &cache,
                     const WindowEquation &equation,
                     const double accuracy)
    : Stepping(cache.pencil,
               equation,
               [stages = std::make_shared<StageSolver>(
                  step_solver(cache, equation, accuracy))](const View x,
                                                           ConstView /*offset*/)
               { stages->solve(x); })
  {
    is_direct = !cache.iterative;
  }

  Stepping::Stepping(const Pencil &pencil,
                     const WindowEquation &equation,
                     StepSolver solve_step)
    : pencil(pencil)
    , equation(equation)
    , solve_step(std::move(solve_step))
    , combination(pencil.local_size(), 1)
    , image(pencil.local_size(), 1)
  {
  }

  StageSolver
  step_solver(SolverCache &cache,
              const WindowEquation &equation,
              const double accuracy)
  {
    StageSolver stages(cache, to_complex(equation.mass.leading()),
                       to_complex(equation.stiffness.leading()),
                       Retention::keep);
    stages.solve_in_sequence(cache, accuracy);
    return stages;
  }

  void
  Stepping::subtract_recent_states(const Symbol &symbol,
                                   void (Pencil::*const apply)(ConstView, View)
                                     const,
                                   const View x,
                                   const std::size_t step)
  {
    const std::size_t s = symbol.n_stages();
    const std::size_t n_lags = std::min(step, symbol.n_lags());
    const auto state = [&](const std::size_t lag)
    { return x.columns((step - lag) * s + s - 1, 1); };
    const auto subtract =
      [&](const double weight, const std::size_t equation_index)
    {
      double *const target = x.column(step * s + equation_index);
      const double *const source = image.column(0);
      for (std::size_t row = 0; row < x.n_rows; ++row)
        target[row] -= weight * source[row];
    };

    if (s == 1 && n_lags > 1)
    {
      assign(symbol.past(0, 1), state(1), combination);
      for (std::size_t lag = 2; lag <= n_lags; ++lag)
        add(symbol.past(0, lag), state(lag), combination);
      (pencil.*apply)(combination, image);
      subtract(1, 0);
      return;
    }
    for (std::size_t lag = 1; lag <= n_lags; ++lag)
      for (std::size_t i = 0, n_applied = 0; i < s; ++i)
        if (symbol.past(i, lag) != 0)
        {
          if (n_applied++ == 0)
            (pencil.*apply)(state(lag), image);
          subtract(symbol.past(i, lag), i);
        }
  }

  // Each time rank takes its steps, and hands on the states that later
  // ones need.
  void
  Stepping::advance(const Grid &grid, const View x, const std::size_t n_steps)
  {
    const Communicator &time = grid.time;
    const Range mine = grid.mine(n_steps);
    for (unsigned int turn = 0; turn < time.size(); ++turn)
    {
      if (turn == time.rank())
        advance(x);
      if (turn + 1 == time.size())
        break;

      const Range steps = share_of(n_steps, turn, time.size());
      Matrix states(x.n_rows, std::min(steps.count, equation.n_lags()));
      if (turn == time.rank())
        copy(states_of(x, equation.n_stages())
               .columns(steps.count - states.n_columns(), states.n_columns()),
             states);
      time.broadcast(states, turn);
      if (turn < time.rank())
        add_history(pencil, equation, -1, states, x, mine.first - steps.end());
    }
  }

  void
  Stepping::advance_by_sums(const View x, const View accelerations)
  {
    Matrix change(x.n_rows, 1);
    Matrix state(x.n_rows, 1);
    Matrix acceleration(x.n_rows, 1);
    for (std::size_t step = 0; step < x.n_columns; ++step)
    {
      Monitor::poll();
      const View target = x.columns(step, 1);
      add(1, change, state);
      const auto subtract_prediction =
        [&](const Symbol &symbol, const auto apply)
      {
        const Symbol::Differences &c = *symbol.differences();
        if (c[0] == 0 && c[1] == 0 && c[3] == 0)
          return;
        for (std::size_t i = 0; i < x.n_rows; ++i)
          combination(i, 0) = c[0] * state(i, 0) + c[1] * change(i, 0) -
                              c[3] * acceleration(i, 0);
        (pencil.*apply)(combination, image);
        add(-1, image, target);
      };
      subtract_prediction(equation.mass, &Pencil::apply_mass);
      subtract_prediction(equation.stiffness, &Pencil::apply_stiffness);
      solve_step(target, state);
      if (accelerations.n_columns > 0)
        copy(target, accelerations.columns(step, 1));
      for (std::size_t i = 0; i < x.n_rows; ++i)
      {
        change(i, 0) += acceleration(i, 0) = target(i, 0);
        target(i, 0) = state(i, 0) += target(i, 0);
      }
    }
  }

  void
  Stepping::follow(const ConstView load,
                   const std::size_t n_steps,
                   const std::function<void(ConstView)> &observe)
  {
    // Longer than any stencil, and independent of this rank's rows.
    constexpr std::size_t chunk_length = 64;
    const std::size_t s = equation.n_stages();
    const std::size_t chunk = equation.has_long_memory ? n_steps : chunk_length;
    Matrix previous;
    for (std::size_t first = 0; first < n_steps; first += chunk)
    {
      Matrix x(load.n_rows, s * std::min(chunk, n_steps - first));
      const std::size_t n_loaded = std::min(load.n_columns, x.n_columns());
      if (first == 0)
        copy(load.columns(0, n_loaded), x.columns(0, n_loaded));
      else
        add_history(pencil, equation, -1, states_of(previous.view(), s), x);
      advance(x);
      observe(states_of(x.view(), s));
      previous = std::move(x);
    }
  }

  bool
  Stepping::may_reuse_load() const
  {
    const Symbol &a = equation.stiffness;
    return is_direct && equation.n_stages() == 1 && equation.n_lags() == 1 &&
           a.n_lags() == 1 && equation.mass.n_lags() == 1 &&
           !equation.has_unequal_steps() && a.past(0, 1) != 0 &&
           std::abs(a.past(0, 1)) <= std::abs(a.leading()(0, 0));
  }

  void
  Stepping::advance_by_last_load(const View x)
  {
    const double ratio =
      equation.stiffness.past(0, 1) / equation.stiffness.leading()(0, 0);
    const double weight =
      equation.mass.past(0, 1) - ratio * equation.mass.leading()(0, 0);
    double *const last_load = combination.column(0);
    for (std::size_t step = 0; step < x.n_columns; ++step)
    {
      double *const load = x.column(step);
      if (step > 0)
      {
        pencil.apply_mass(x.columns(step - 1, 1), image);
        for (std::size_t i = 0; i < x.n_rows; ++i)
          load[i] -= weight * image(i, 0) + ratio * last_load[i];
      }
      std::copy_n(load, x.n_rows, last_load);
      solve_step(x.columns(step, 1), {});
    }
  }

  void
  Stepping::advance(const View x)
  {
    if (equation.mass.differences())
    {
      advance_by_sums(x);
      return;
    }
    if (may_reuse_load())
    {
      advance_by_last_load(x);
      return;
    }
    const std::size_t s = equation.n_stages();
    const std::size_t n_steps = x.n_columns / s;
    if (equation.has_long_memory && n_steps > 8)
    {
      // Halving turns the quadratic cost of the memory into convolutions.
      const View early = x.columns(0, n_steps / 2 * s);
      const View late =
        x.columns(early.n_columns, x.n_columns - early.n_columns);
      advance(early);
      add_history(pencil, equation, -1, states_of(early, s), late);
      advance(late);
      return;
    }
    for (std::size_t step = 0; step < n_steps; ++step)
    {
      Monitor::poll();
      subtract_recent_states(equation.mass, &Pencil::apply_mass, x, step);
      subtract_recent_states(equation.stiffness, &Pencil::apply_stiffness, x,
                             step);
      solve_step(x.columns(step * s, s), {});
    }
  }

  void
  advance(const Pencil &pencil, const WindowEquation &equation, const View x)
  {
    if (x.n_rows == 0)
      return;
    SolverCache cache(pencil);
    Stepping(cache, equation).advance(x);
  }

  void
  add_history(const Pencil &pencil,
              const WindowEquation &equation,
              const double factor,
              const ConstView states,
              const View y,
              const std::size_t gap)
  {
    const auto add_part = [&](const Symbol &symbol, const auto apply)
    {
      if (symbol.n_lags() <= gap)
        return;
      const View reached = y.columns(
        0, std::min(y.n_columns, (symbol.n_lags() - gap) * symbol.n_stages()));
      Matrix sum(y.n_rows, reached.n_columns);
      Matrix image(y.n_rows, reached.n_columns);
      symbol.add_history(1, states, sum, gap);
      (pencil.*apply)(sum, image);
      add(factor, image, reached);
    };
    add_part(equation.mass, &Pencil::apply_mass);
    add_part(equation.stiffness, &Pencil::apply_stiffness);
  }
} // namespace ParaDiag::internal
