#include "window/stepping.h"

#include "linalg/dense.h"

namespace ParaDiag::internal
{
  Stepping::Stepping(SolverCache &cache, const WindowEquation &equation)
    : pencil(cache.pencil)
    , equation(equation)
    , stages(cache,
             to_complex(equation.mass.leading()),
             to_complex(equation.stiffness.leading()),
             Retention::keep)
    , combination(pencil.local_size(), 1)
    , image(pencil.local_size(), 1)
  {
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

  void
  Stepping::advance(const View x)
  {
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
      subtract_recent_states(equation.mass, &Pencil::apply_mass, x, step);
      subtract_recent_states(equation.stiffness, &Pencil::apply_stiffness, x,
                             step);
      stages.solve(x.columns(step * s, s));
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
