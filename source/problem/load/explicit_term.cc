#include "problem/load/explicit_term.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "time/schemes/lagrange.h"

namespace ParaDiag::internal
{
  namespace
  {
    bool
    is_crank_nicolson(const Scheme &scheme)
    {
      return scheme.family() == Scheme::Family::theta &&
             scheme.parameters()[0] == 0.5;
    }
  } // namespace

  std::size_t
  ExplicitTerm::n_states(const Settings &settings)
  {
    const Scheme &scheme = settings.scheme;
    if (scheme.family() == Scheme::Family::bdf)
      return static_cast<std::size_t>(scheme.parameters()[0]);
    return is_crank_nicolson(scheme) ? 2 : 1;
  }

  LowRank
  ExplicitTerm::load(const History &history)
  {
    const std::size_t step = history.n_steps();

    const std::size_t count = std::min(
      n_states(settings), step + extra.forcing.earlier_times.size() + 1);
    std::vector<double> times(count);
    for (std::size_t back = 0; back < count; ++back)
      times[back] = extra.forcing.time_before(step, back);
    const std::size_t n_new =
      terms.empty() ? count : std::min(count, step - last_step);
    for (std::size_t back = n_new; back-- > 0;)
    {
      Matrix n(extra.dofs.n_free(), 1, Pages::recycled);
      const double t = times[back];
      extra.evaluate_nonlinear({t}, history.full_state(back), n);
      if (!is_finite(extra.forcing.grid.space, n))
        break_down(
          extra.nonlinear.name(),
          " gives a NaN or an infinite value for the "
          "state at t = ",
          t,
          ". An explicit term is unstable in long "
          "steps: take more of them, or turn explicit_nonlinear_term off.");
      terms.push_front(std::move(n));
    }
    terms.resize(count);
    last_step = step;

    const double target = extra.forcing.time(
      StageTime{step + 1, is_crank_nicolson(settings.scheme) ? 0.5 : 1});
    LowRank sum{Matrix(extra.dofs.n_free(), 1), ones(1, 1)};
    for (std::size_t j = 0; j < count; ++j)
      add(-lagrange_value(times, j, target), terms[j], sum.left);
    return sum;
  }
} // namespace ParaDiag::internal
