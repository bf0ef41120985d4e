#include "shadow/shadow.h"

#include "linalg/anderson.h"
#include "linalg/dense.h"
#include "shadow/tangent.h"
#include "window/sketch.h"
#include "window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Differences are taken over this many times the perturbation, which may
    /// be a single last digit, but over no more than this share of the
    /// solution.
    constexpr double magnification = 64;
    constexpr double longest_difference = 1e-4;

    /// The share of any entry that N' - J may move between two looks at it, and
    /// the most steps between those.
    constexpr double slight = 0.05;
    constexpr std::size_t widest_spacing = 16;

    /// The iterations on a step at which a new Jacobian is taken, from which a
    /// norm decides, and at most.
    constexpr unsigned int renewing_iteration = 4;
    constexpr unsigned int settling_iteration = 7;
    constexpr unsigned int most_iterations = 40;

    /// The steps of a stride where the solver has no factorisation for one, and
    /// the steps that make one worth computing.
    constexpr double own_stride = 16;
    constexpr std::size_t worth_factorizing = 128;

    /// A stride over the sigma of its matrix. It is a theta step that still
    /// halves the stiffest modes.
    constexpr double stride_reach = 1.5;

    /// How far below zero a stable stride may take a positive vector.
    constexpr double undershoot = 0.02;

    /// The most that an entry may grow in a stride.
    constexpr double stride_growth = 1.5;

    /// For each step of a window, whether its terms change abruptly: as the
    /// solver has found, or by a jump of a coefficient.
    std::vector<bool>
    abrupt_steps(const Window &window, const Trail &trail)
    {
      constexpr double jump = 0.25;
      std::vector<bool> is_abrupt = trail.is_abrupt;
      is_abrupt.resize(window.n_steps);
      const Matrix a = window.terms->coefficients();
      for (std::size_t j = 0; j < a.n_rows(); ++j)
      {
        const double largest = max_norm(a.rows(j, 1));
        for (std::size_t k = 1; k < a.n_columns(); ++k)
          if (std::abs(a(j, k) - a(j, k - 1)) > jump * largest)
            is_abrupt[k * window.n_steps / a.n_columns()] = true;
      }
      return is_abrupt;
    }
  } // namespace

  /**
   * The perturbation on its way through one window. It takes the steps of the
   * scheme with a frozen Jacobian J, and looks at the rest of the derivative as
   * often as that matters. A symmetric pencil of first order has nothing that
   * oscillates, so there it takes long strides while nothing grows fast.
   */
  class Shadow::Passage
  {
  public:
    Passage(Shadow &shadow,
            const Window &window,
            const Candidate &candidate,
            const Scale &scale,
            const double limit)
      : shadow(shadow)
      , window(window)
      , trail(*candidate.trail)
      , scale(scale)
      , limit(limit)
      , tangent(run, window, candidate)
    {
    }

    Growth
    go()
    {
      const std::size_t length = prepare_strides();
      measure(0);
      for (std::size_t step = 0; step < window.n_steps && !shadow.is_lost;)
      {
        const std::size_t end = std::min(step + length, window.n_steps);
        if (stride_solver && is_abrupt(step, end))
          has_switched = has_varying_matrices;
        else if (stride_solver && try_stride(step, end, length))
          step = end;
        for (; step < end && !shadow.is_lost; ++step)
          take_step(step);
      }
      return growth;
    }

  private:
    enum class Outcome
    {
      resolved,
      /// The perturbation grows too fast for a stride.
      too_long,
      /// N' is so far from J that the explicit part overshoots, or has to undo
      /// the implicit one.
      stale
    };

    bool
    is_abrupt(const std::size_t first, const std::size_t end) const
    {
      for (std::size_t step = first; step < end; ++step)
        if (abrupt[step])
          return true;
      return false;
    }

    /// Runs @p work, which factorises. False if the matrix is singular.
    bool
    is_regular(const std::function<void()> &work) const
    {
      const Phase phase(lhs.clock, &Report::Times::factorization);
      return !lhs.grid.caught<InvalidInput>(work);
    }

    /// Returns the steps of a stride.
    std::size_t
    prepare_strides()
    {
      const bool is_same_pencil = shadow.last_pencil.lock() == trail.pencil;
      shadow.last_pencil = trail.pencil;
      if (!is_same_pencil || trail.sigma > 0)
        shadow.spacing = 1;
      const bool pays =
        trail.sigma > 0 || window.n_steps >= worth_factorizing ||
        (is_same_pencil && run.settings.n_steps >= worth_factorizing);
      sigma = trail.sigma > 0 ? trail.sigma : own_stride * dt;
      const auto length =
        static_cast<std::size_t>(stride_reach * sigma / dt + 0.01);
      if (!lhs.grid.all(pays &&
                        tangent.solvers().pencil.properties().symmetric) ||
          run.rules.velocity || lhs.equation.has_long_memory || length < 2 ||
          window.n_steps < 2 ||
          !is_regular([&] { stride_solver = tangent.solvers().get(1, sigma); }))
      {
        stride_solver.reset();
        return window.n_steps;
      }
      stride_pencil = tangent.pencil;
      return length;
    }

    /// stride(), with a new Jacobian if that needs one.
    bool
    try_stride(const std::size_t first,
               const std::size_t end,
               const std::size_t length)
    {
      tangent.move_to(middle_of(first, end), 1, length);
      // A stiff matrix that has been switched off would smear growth out, and
      // nothing would show that.
      if (std::exchange(has_switched, false) && !renew_strides())
      {
        stride_solver.reset();
        return false;
      }
      Outcome outcome = stride(first, end);
      if (outcome == Outcome::stale && may_renew_strides)
      {
        outcome = renew_strides() ? stride(first, end) : outcome;
        may_renew_strides = outcome == Outcome::resolved;
      }
      return outcome == Outcome::resolved;
    }

    std::size_t
    middle_of(const std::size_t first, const std::size_t end) const
    {
      return (first + end) / 2 * s + s - 1;
    }

    /// Factorises the Jacobian where the tangent is, for the
    /// strides alone.
    bool
    renew_strides()
    {
      const auto own_pencil = tangent.pencil;
      const bool is_renewed =
        tangent.renew() &&
        lhs.grid.all(tangent.solvers().pencil.properties().symmetric) &&
        is_regular([&] { stride_solver = tangent.solvers().get(1, sigma); });
      if (is_renewed)
        stride_pencil = tangent.pencil;
      tangent.pencil = own_pencil;
      return is_renewed;
    }

    /// A linearly implicit step over the steps [first, end), which is taken if
    /// it resolves the perturbation.
    Outcome
    stride(const std::size_t first, const std::size_t end)
    {
      const auto own_pencil = std::exchange(tangent.pencil, stride_pencil);
      const ConstView old = perturbation.state();
      const ConstView envelope = perturbation.envelope;

      // What becomes of the perturbation, of its envelope and of the residual.
      // Every stage has a share of that, in the weight that it gives a constant
      // force.
      Matrix parts(old.n_rows, 3);
      lhs.pencil.apply_mass(old, parts.columns(0, 1));
      lhs.pencil.apply_mass(envelope, parts.columns(1, 1));
      add(-sigma, tangent.remainder(old, difference_factor()),
          parts.columns(0, 1));
      const auto n_steps = static_cast<double>(end - first);
      add(sigma / (n_steps * force_weight),
          tangent.residual(first * s, ones((end - first) * s, 1)),
          parts.columns(2, 1));
      stride_solver->solve(parts.view(), rough);
      tangent.pencil = own_pencil;

      const double share = n_steps * dt / sigma;
      const double highest = stride_growth * lhs.grid.max(max_norm(envelope));
      Matrix next(old.n_rows, 1);
      bool is_resolved = true;
      bool is_stale = false;
      for (std::size_t i = 0; i < old.n_rows; ++i)
      {
        const double carried = old(i, 0) + share * (parts(i, 0) - old(i, 0));
        const double spread = parts(i, 1);
        const double gain = relative(
          std::abs(carried), std::max(envelope(i, 0), std::abs(spread)));
        // The implicit part turns the sign of a mode that grows far too fast
        // for it.
        is_resolved = is_resolved && gain <= stride_growth &&
                      std::abs(spread) <= highest &&
                      spread >= -undershoot * envelope(i, 0);
        is_stale = is_stale ||
                   (carried * old(i, 0) < 0 ?
                      gain > stride_growth :
                      std::abs(parts(i, 0)) >
                          std::max({std::abs(old(i, 0)), 2 * std::abs(spread),
                                    envelope(i, 0) / 2}) &&
                        gain <= stride_growth);
        // The explicit part gives 1 + x for exp(x).
        next(i, 0) = carried * (gain > 1 ? std::exp(gain - 1) / gain : 1);
      }
      if (!lhs.grid.all(is_resolved && !is_stale))
        return lhs.grid.all(!is_stale) ? Outcome::too_long : Outcome::stale;
      assign(share, parts.columns(2, 1), parts.columns(2, 1));
      add(1, turned_part(next, parts.columns(2, 1)), next);
      add(1, parts.columns(2, 1), next);
      perturbation.hold(next, tangent.frozen(next));
      shadow.n_unseen = end - first;
      shadow.spacing = 1;
      look(middle_of(first, end), end);
      return Outcome::resolved;
    }

    void
    take_step(const std::size_t step)
    {
      if (!step_solver && !prepare_steps())
      {
        tangent.pencil.reset();
        // Where the terms alone make the pencil regular, the error stays as it
        // is.
        if (!prepare_steps())
          return;
      }
      Matrix load(lhs.pencil.local_size(), s);
      subtract_images(
        lhs.pencil,
        side_by_side(perturbation.weighted_states(lhs.equation.mass),
                     perturbation.weighted_states(lhs.equation.stiffness)),
        load);
      if (weights.n_lags() > 0)
        add(-1, perturbation.weighted_terms(weights), load);
      Matrix y = solved(load);
      const Matrix residual = tangent.residual(step * s, identity(s));
      const Matrix defects = solved(residual);
      const Matrix turned = turned_part(y, defects);
      add(1, residual, load);
      add(1, defects, y);

      ++shadow.n_unseen;
      const bool looks = (step + 1) % shadow.spacing == 0 ||
                         step + 1 == window.n_steps ||
                         is_abrupt(step, std::min(step + 2, window.n_steps));
      Matrix rest;
      if (looks)
        rest = correct(step, load, y);
      add(1, turned, y);
      Matrix state(y.columns(s - 1, 1));
      Matrix term = weights.n_lags() > 0 ? tangent.frozen(state) : Matrix();
      if (looks && weights.n_lags() > 0)
        add(1, rest.columns(s - 1, 1), term);
      perturbation.push(std::move(state), std::move(term));
      if (looks)
        look(step * s + s - 1, step + 1);
    }

    bool
    prepare_steps()
    {
      step_solver.reset();
      if (!is_regular(
            [&]
            {
              step_solver.emplace(
                internal::step_solver(tangent.solvers(), lhs.equation, rough));
            }))
        step_solver.reset();
      return step_solver.has_value();
    }

    Matrix
    solved(const ConstView load)
    {
      Matrix y(load);
      step_solver->solve(y.view());
      return y;
    }

    /// Adds to the stages @p y what N' - J does, and returns that part of their
    /// terms.
    Matrix
    correct(const std::size_t step, const ConstView load, Matrix &y)
    {
      tangent.move_to(step * s, s, shadow.spacing);
      Matrix rest = tangent.remainder(y, difference_factor());
      const double whole_weight = s == 1 ? weights.norm() : 1;
      const Matrix response =
        solved(s == 1 ? rest.clone() : outer_product(rest, weights.leading()));
      const double own_weight = s == 1 ? weights.leading()(0, 0) : 1;
      const double share =
        whole_weight *
        lhs.grid.max(largest_share(response, y, perturbation.envelope));
      const auto share_in = [&](const std::size_t n_steps)
      { return share * accumulation(run.rules.main.equation, n_steps); };

      // It stands for the steps since the last look, unless it has changed too
      // much for that.
      const bool is_smooth =
        !is_abrupt(step, step + 1) && share_in(shadow.n_unseen) <= 2 * slight;
      if (!is_smooth)
        shadow.spacing = 1;
      else if (share_in(shadow.spacing) > slight)
        shadow.spacing = (shadow.spacing + 1) / 2;
      else if (share_in(2 * shadow.spacing) <= slight)
        shadow.spacing = std::min(2 * shadow.spacing, widest_spacing);

      if (!is_smooth && own_weight * share > slight * whole_weight)
        return settle(load, y);
      const double n_steps =
        is_smooth ? static_cast<double>(shadow.n_unseen) : 1;
      add(-n_steps * own_weight, response, y);
      assign(n_steps, rest, rest);
      return rest;
    }

    /// Solves a step in which N' - J matters, from its frozen solution @p y,
    /// and returns that part of its terms.
    Matrix
    settle(const ConstView load, Matrix &y)
    {
      std::optional<Matrix> rest = iterate(load, y);
      // In a small field, the perturbation may be far too large to be
      // magnified.
      if (!rest && std::exchange(most_magnification, 1) > 1)
        rest = iterate(load, y);
      if (rest)
        return std::move(*rest);
      // A term may be switched between two stages.
      if (Matrix stages(load); s > 1 && tangent.solve_by_stages(stages))
        y = std::move(stages);
      else
        has_failed = true;
      return {y.n_rows(), s};
    }

    /// One attempt at that. If it fails, @p y is the frozen solution again.
    std::optional<Matrix>
    iterate(const ConstView load, Matrix &y)
    {
      Anderson anderson(lhs.grid.space, most_iterations / 4);
      for (unsigned int count = 1; count <= most_iterations; ++count)
      {
        Matrix rest = tangent.remainder(y, difference_factor());
        Matrix change(load);
        multiply(rest, transposed(weights.leading()), change, -1, 1);
        step_solver->solve(change.view());
        add(-1, y, change);
        const double size =
          relative(lhs.grid.max(max_norm(change)), lhs.grid.max(max_norm(y)));
        // Entries at the last digit of the state have no derivative to converge
        // to.
        if (lhs.grid.max(largest_share(change, y, perturbation.envelope)) <=
              slight ||
            (count >= settling_iteration && size <= slight))
        {
          add(1, change, y);
          return rest;
        }
        if (const auto frozen = tangent.pencil;
            count == renewing_iteration && size > slight && tangent.renew())
        {
          if (!prepare_steps())
          {
            tangent.pencil = frozen;
            prepare_steps();
          }
          anderson.clear();
          y = solved(load);
        }
        else
          anderson.step(y, std::move(change));
      }
      y = solved(load);
      return std::nullopt;
    }

    /// Adds the rounding of the unseen steps, in which X was about that of this
    /// @p column, and measures the result.
    void
    look(const std::size_t column, const std::size_t n_steps_done)
    {
      const ConstView x = tangent.changes(column, shadow.spacing);
      const double factor =
        epsilon *
        std::sqrt(static_cast<double>(std::exchange(shadow.n_unseen, 0))) *
        random_matrix(1, 1, 18, window.n_later_steps + n_steps_done)(0, 0);
      Matrix rounding(signs.n_rows(), 1, Pages::recycled);
      for (std::size_t i = 0; i < signs.n_rows(); ++i)
        rounding(i, 0) = factor * signs(i, 0) *
                         (std::abs(window.start(i, 0)) + std::abs(x(i, 0)));
      perturbation.displace(rounding);
      measure(n_steps_done);
    }

    void
    measure(const std::size_t n_steps_done)
    {
      error = lhs.grid.max(scale(magnitude_of(
        lhs.grid.space, perturbation.state().rows(0, signs.n_rows()))));
      if (has_failed)
        error = 1;
      shadow.is_lost = error >= 1;
      growth.error = std::max(growth.error, std::min(error, 1.));
      if (error <= limit)
        last_trusted = n_steps_done;
      else if (!growth.trusted_until)
        growth.trusted_until = run.extra.forcing.time(
          window.terms->moment(0).step - 1 + last_trusted);
    }

    double
    difference_factor() const
    {
      return std::min(most_magnification, longest_difference / error);
    }

    /// The sum of the weights that the stages of a step give a constant force.
    double
    sum_of_weights() const
    {
      const ComplexMatrix sums = lhs.equation.stiffness.at(1);
      double sum = 0;
      for (std::size_t i = 0; i < s * s; ++i)
        sum += sums.column(0)[i].real();
      return sum;
    }

    Shadow &shadow;
    NonlinearRun &run = *shadow.run;
    const WindowOperator &lhs = run.lhs;
    Perturbation &perturbation = *shadow.perturbation;
    const Window &window;
    const Trail &trail;
    const Scale &scale;
    const double limit;
    Tangent tangent;
    const std::vector<bool> abrupt = abrupt_steps(window, trail);

    const Symbol &weights = run.rules.main.terms;
    const std::size_t s = lhs.equation.n_stages();
    const double dt = run.rules.step_size;
    const double force_weight = sum_of_weights();
    const Matrix signs = random_vectors(lhs.grid.space,
                                        run.extra.dofs.n_free(),
                                        1,
                                        19 + window.n_later_steps);

    /// For the matrix of a step with the J of the tangent, and for M + sigma A
    /// with that of the solver.
    std::optional<StageSolver> step_solver;
    std::shared_ptr<Linearization> stride_pencil;
    std::optional<ShiftedSolver> stride_solver;
    double sigma = 0;
    bool may_renew_strides = true;

    /// Whether the Jacobian of the strides may be from the other side of a
    /// switch.
    const bool has_varying_matrices = !run.extra.dofs.varying.empty();
    bool has_switched = has_varying_matrices && is_abrupt(0, window.n_steps);

    Growth growth;
    double error = 0;
    double most_magnification = magnification;

    /// Whether the perturbation could not be taken through some step, so that
    /// nothing is known of the error.
    bool has_failed = false;
    std::size_t last_trusted = 0;
  };

  void
  Shadow::move_to(NonlinearRun &next)
  {
    run = &next;
    if (perturbation && next.rules.velocity)
      perturbation->keep_velocity(next.rules.step_size / step_size,
                                  next.rules.velocity->gamma,
                                  next.extra.dofs.has_damping());
    step_size = next.rules.step_size;
  }

  ErrorCarrier::Growth
  Shadow::follow(const Window &window,
                 const Candidate &candidate,
                 const Scale &scale,
                 const double limit)
  {
    // The few start steps of a multistep scheme are solved to their last
    // digits.
    if (is_lost || &window.terms->rule != &run->rules.main)
      return {};
    const Phase phase(run->lhs.clock, &Report::Times::verification);
    if (!perturbation)
    {
      // The last digit of the state, so that even the first stride has
      // something that may grow.
      Matrix digits(window.start);
      assign(epsilon, digits, digits);
      perturbation.emplace(digits, std::max(run->lhs.equation.n_lags(),
                                            run->rules.main.terms.n_lags()));
    }
    return Passage(*this, window, candidate, scale, limit).go();
  }
} // namespace ParaDiag::internal
