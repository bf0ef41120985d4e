#include "problem/load/explicit_term.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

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

  ExplicitTerm::ExplicitTerm(const ExtraTerms &extra,
                             std::vector<double> given_times)
    : extra(extra)
    , given_times(std::move(given_times))
  {
  }

  double
  ExplicitTerm::time(const std::size_t step, const std::size_t back) const
  {
    return back <= step ? extra.forcing.time(step - back) :
                          given_times[given_times.size() - (back - step)];
  }

  LowRank
  ExplicitTerm::load(const History &history)
  {
    const std::size_t step = history.n_steps();
    const std::size_t count =
      std::min(n_states(settings), step + given_times.size() + 1);
    const std::size_t n_new =
      terms.empty() ? count : std::min(count, step - last_step);
    for (std::size_t back = n_new; back-- > 0;)
    {
      Matrix n(extra.dofs.n_free(), 1, Pages::recycled);
      const double t = time(step, back);
      extra.evaluate_nonlinear({step, 1, t}, history.full_state(back), n);
      if (!std::isfinite(extra.forcing.grid.space.max(max_norm(n))))
        break_down(
          "nonlinear_term gives a NaN or an infinite value for the "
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
    {
      double weight = -1;
      for (std::size_t k = 0; k < count; ++k)
        if (k != j)
          weight *= (target - time(step, k)) / (time(step, j) - time(step, k));
      add(weight, terms[j], sum.left);
    }
    return sum;
  }
} // namespace ParaDiag::internal
