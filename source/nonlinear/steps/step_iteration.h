#pragma once

#include "base/linalg/dense.h"
#include "nonlinear/jacobian/line_search.h"
#include "nonlinear/steps/anderson.h"
#include "nonlinear/steps/simplified_newton.h"

#include <cmath>

namespace ParaDiag::internal
{
  /// Newton's iteration on one time step. It solves M y E1^T + A y E2^T + N W^T
  /// = rhs, where y has a column for each stage, N is the nonlinear term at
  /// those, and the small matrices E1, E2 and W are the scheme's weights.
  /// Storage adds a term like N, with weights of its own. The window's X is y +
  /// offset.
  class SimplifiedNewton::Step
  {
  public:
    Step(SimplifiedNewton &steps,
         StepTerm &term,
         const Window &window,
         const Judge &judge,
         StepDefects &defects,
         const std::size_t first_column,
         const ConstView rhs,
         const ConstView offset)
      : y(rhs.n_rows, rhs.n_columns)
      , n(steps.weights.n_parts() * rhs.n_rows, rhs.n_columns)
      , steps(steps)
      , term(term)
      , window(window)
      , judge(judge)
      , defects(defects)
      , first_column(first_column)
      , rhs(rhs)
      , offset(offset)
    {
    }

    /// @p last is the state before the step, which has this @p storage.
    std::optional<Failure>
    solve(const ConstView last, const ConstView storage)
    {
      const auto start_from_last = [&]
      {
        copy(repeated(last, s), y);
        add(-1, repeated(offset, offset.n_columns * s),
            y.columns(0, offset.n_columns * s));
        keep_relations(last);
      };
      const auto from_last = [&](const Attempt attempt)
      {
        start_from_last();
        contraction.forget();
        if (n_iterations > 0)
          renew();
        const bool is_solved =
          (attempt != Attempt::damped || jacobian.current) && iterate(attempt);
        if (is_solved)
          steps.prefers_damping = attempt == Attempt::damped;
        return is_solved;
      };
      start_from_last();
      // A Jacobian that is only slow is renewed later, nearer to the solution.
      if (jacobian.is_stale(term, first_column + s - 1) &&
          (!jacobian.current ||
           term.is_too_stiff(*jacobian.current, first_column + s - 1)))
        renew();
      if (steps.n_differences > 0)
      {
        add(1, steps.increments.next(steps.n_differences), y);
        keep_relations(last);
        n = steps.terms.next(steps.n_differences);
        guessed_terms = Matrix(forces());
        add(1, repeated(storage, s), steps.weights.stored(n));
        update_residual();
        jacobian.solve(r);
        add(1, r, y);
        if (iterate(Attempt::from_guess))
          return {};
      }
      const bool damps_first = steps.prefers_damping;
      if (from_last(damps_first ? Attempt::damped : Attempt::accelerated) ||
          from_last(damps_first ? Attempt::accelerated : Attempt::damped))
        return {};

      // The Jacobian may be wrong, or needed after all.
      jacobian.is_ignored = !jacobian.is_ignored;
      const bool had_jacobian = jacobian.current != nullptr;
      if (from_last(Attempt::accelerated) || from_last(Attempt::damped))
        return {};
      return Failure{had_jacobian || jacobian.current ?
                       Failure::Cause::step_unsolved :
                       Failure::Cause::step_unsolved_without_jacobian,
                     n_iterations, relative_residual,
                     term.time(first_column + s - 1)};
    }

    bool
    polishes() const
    {
      return steps.always_polishes || judge.wants_every_digit();
    }

    /// Goes on until the update of each unknown is rounding for that unknown,
    /// or none gains any more. Norms do not see a seed that is far smaller than
    /// the others, and may outgrow them.
    void
    polish()
    {
      defect = {};
      Matrix sizes(y.n_rows(), s);
      Matrix update = solved(jacobian, r.clone());
      for (std::size_t stage = 0; stage < s; ++stage)
      {
        const Matrix x = column_of_x(stage);
        for (std::size_t i = 0; i < x.n_rows(); ++i)
          sizes(i, stage) = magnitude(i, x(i, 0)) + std::abs(update(i, stage)) +
                            std::numeric_limits<double>::min();
      }
      const std::size_t size = y.n_rows() * s;
      const Matrix origin = y.clone();
      Matrix moved(y.n_rows(), s);
      Anderson anderson(space, acceleration_depth);
      std::array<Matrix, 3> best;
      double fewest_missing = infinity;
      for (unsigned int count = 0, n_idle = 0;
           count < most_polishing && n_idle < 3;
           ++count, update = solved(jacobian, r.clone()))
      {
        // The digits that are missing, in all unknowns together.
        double missing = 0;
        for (std::size_t i = 0; i < size; ++i)
          missing += std::log10(std::max(
            std::abs(update.column(0)[i] /= sizes.column(0)[i]) / (4 * epsilon),
            1.));
        missing = space.sum(missing);
        n_idle = missing < fewest_missing - 0.1 ? 0 : n_idle + 1;
        if (count == 0 || missing < fewest_missing)
        {
          fewest_missing = missing;
          best = {y.clone(), n.clone(), r.clone()};
        }
        if (missing == 0 || !std::isfinite(missing))
          break;
        anderson.step(moved, std::move(update));
        for (std::size_t i = 0; i < size; ++i)
          y.column(0)[i] =
            origin.column(0)[i] + sizes.column(0)[i] * moved.column(0)[i];
        evaluate();
      }
      y = std::move(best[0]);
      n = std::move(best[1]);
      r = std::move(best[2]);
    }

    /// The stages, their terms and their residual.
    Matrix y, n, r;

    /// The solve with that residual, if it is known.
    Matrix defect;
    unsigned int n_iterations = 0;
    double relative_residual = infinity;

  private:
    static constexpr std::size_t acceleration_depth = 8;

    /// Iterations from a guess, from the last state, and for the last digits.
    static constexpr unsigned int short_patience = 12;
    static constexpr unsigned int long_patience = 80;
    static constexpr unsigned int most_polishing = 40;

    /// A residual that grows by more than this asks for half the step.
    static constexpr double overshoot = 10;
    static constexpr unsigned int most_halvings = 30;

    /// A last correction is taken unchecked only at a contraction below the
    /// first of these, and none is trusted to be below the second.
    static constexpr double highest_trusted_rate = 0.5;
    static constexpr double lowest_trusted_rate = 0.01;

    /// The ways to iterate on a step.
    enum class Attempt
    {
      /// From the extrapolation, with at most one new Jacobian.
      from_guess,
      /// With Anderson's method, and a new Jacobian whenever it is slow.
      accelerated,
      /// Newton's method itself, with a line search.
      damped
    };

    /// What the rounding of a state is relative to, in a @p row that has this
    /// @p change.
    double
    magnitude(const std::size_t row, const double change) const
    {
      return (window.start.n_columns > 0 ? std::abs(window.start(row, 0)) : 0) +
             std::abs(change);
    }

    ConstView
    forces() const
    {
      return steps.weights.rows_of(0, n);
    }

    Matrix
    column_of_x(const std::size_t stage) const
    {
      Matrix x(y.columns(stage, 1));
      add(1, offset, x.columns(0, offset.n_columns));
      return x;
    }

    /// Makes a guess satisfy the equations that only relate stages to each
    /// other and to the @p last state. A stiff Jacobian would keep the
    /// iteration from correcting them, and extrapolation would let their
    /// rounding grow.
    void
    keep_relations(const ConstView last)
    {
      const Symbol &relation = steps.equation.stiffness;
      for (std::size_t i = 0; i < s && s > 1; ++i)
        if (const double own = relation.leading()(i, i);
            own != 0 && steps.weights.force.leaves_out(i))
        {
          Matrix excess = outer_product(y, relation.leading().rows(i, 1));
          add(relation.past(i, 1), last, excess);
          add(-1 / own, excess, y.columns(i, 1));
        }
    }

    /// The update with new Jacobians.
    Matrix
    solved_anew()
    {
      Matrix x(y.n_rows(), 0);
      for (std::size_t stage = 0; stage < s; ++stage)
        x = side_by_side(x, column_of_x(stage));
      if (Matrix update = r.clone();
          s > 1 && jacobian.solve_by_stages(term, first_column, x, update))
        return update;
      renew();
      return solved(jacobian, r.clone());
    }

    void
    renew()
    {
      jacobian.renew(term, first_column + s - 1, column_of_x(s - 1));
      jacobian.factorize();
      contraction.note_renewal();
    }

    /// The size of @p x with its rows times the @p weights.
    Norms
    size_of(const ConstView x, const std::vector<double> &weights) const
    {
      Norms size;
      for (std::size_t j = 0; j < x.n_columns; ++j)
      {
        const double *const column = x.column(j);
        double squares = 0;
        double largest = 0;
#pragma omp simd reduction(+ : squares) reduction(max : largest)
        for (std::size_t i = 0; i < x.n_rows; ++i)
        {
          const double entry = std::abs(weights[i] * column[i]);
          squares += entry * entry;
          largest = entry > largest ? entry : largest;
        }
        size = {size.l2 + squares, std::max(size.max, largest)};
      }
      const double length = std::sqrt(space.sum(size.l2));
      return std::isfinite(length) ? Norms{length, space.max(size.max)} :
                                     Norms{infinity, infinity};
    }

    /// x * block^T, subtracted from the residual.
    void
    subtract(const ConstView x, const ConstView block)
    {
      if (s == 1)
        add(-block(0, 0), x, r);
      else
        multiply(x, transposed(block), r, -1, 1);
    }

    void
    update_residual()
    {
      r = Matrix(rhs);
      Matrix image(y.n_rows(), s);
      steps.plain.pencil.apply_mass(y, image);
      subtract(image, steps.equation.mass.leading());
      steps.plain.pencil.apply_stiffness(y, image);
      subtract(image, steps.equation.stiffness.leading());
      steps.weights.add_own(-1, n, r);
    }

    /// The share of the terms' entries that are far larger than both their @p
    /// guess and their last value. Norms would not see that happen to a small
    /// field.
    double
    missed_share(const ConstView guess) const
    {
      constexpr double far = 16;
      const ConstView last = steps.terms.last();
      double count = 0;
      for (std::size_t j = 0; j < s; ++j)
        for (std::size_t i = 0; i < guess.n_rows; ++i)
          count += last(i, j) != 0 && std::abs(n(i, j)) >
                                        far * std::max(std::abs(guess(i, j)),
                                                       std::abs(last(i, j))) ?
                     1 :
                     0;
      return relative(space.sum(count),
                      space.sum(static_cast<double>(guess.n_rows * s)));
    }

    void
    evaluate()
    {
      for (std::size_t stage = 0; stage < s; ++stage)
        if (steps.weights.uses(stage))
          term.evaluate(first_column + stage, column_of_x(stage),
                        n.columns(stage, 1));
      update_residual();
      ++n_iterations;
    }

    /// The most that these @p terms add to the residual.
    double
    weighted_size(const ConstView terms) const
    {
      double sum = 0;
      for (std::size_t part = 0; part < steps.weights.n_parts(); ++part)
        sum +=
          steps.weights.of_part(part).norm() *
          size_of(steps.weights.rows_of(part, terms), steps.row_weights).l2;
      return sum;
    }

    /// The size of the terms before they cancel, from what the last digits of
    /// the state move them by. No Jacobian enters, which might be wrong.
    double
    uncancelled_terms()
    {
      constexpr double nudge = 16 * epsilon;
      const Matrix signs = random_vectors(space, y.n_rows(), 1, 12);
      Matrix x = column_of_x(s - 1);
      for (std::size_t i = 0; i < x.n_rows(); ++i)
        x(i, 0) += nudge * signs(i, 0) * magnitude(i, x(i, 0));
      Matrix change(n.n_rows(), 1);
      term.evaluate(first_column + s - 1, x, change);
      add(-1, n.columns(s - 1, 1), change);
      const double size = weighted_size(change) / nudge;
      return std::isfinite(size) ? size : 0;
    }

    /// Whether the judge takes an @p update and a @p residual of these lengths
    /// for rounding.
    bool
    is_rounding(const double update, const double residual, double terms)
    {
      const double state = std::max(defects.peaks.state.l2,
                                    global_norm(space, column_of_x(s - 1)));
      // A penalty turns the last digit of the state into a large residual.
      if (Judge::is_rounding(update, state, 0, terms) &&
          !Judge::is_rounding(update, state, residual, terms))
        terms += uncancelled_terms();
      if (!Judge::is_rounding(update, state, residual, terms))
        return false;
      // In a steady state the terms cancel, and are rounding themselves.
      relative_residual =
        std::min(relative_residual, relative(residual, terms + state));
      return true;
    }

    /// The window's defects, if every step had one like this.
    StepDefects
    with(const Norms defect) const
    {
      StepDefects trial = defects;
      trial.largest.include(defect);
      return trial;
    }

    /// Whether the judge passes a @p defect like this in every step. If so, it
    /// is recorded.
    bool
    passes(const Norms defect)
    {
      StepDefects trial = with(defect);
      // The peak norms cost a pass over the state, so they are raised only when
      // they have to be.
      if (!judge.assess(trial).meets_goal())
      {
        trial.peaks.include(peaks_with(space, window, column_of_x(s - 1)));
        if (!judge.assess(trial).meets_goal())
          return false;
      }
      defects = trial;
      return true;
    }

    /// Whether the iterate may take an @p update of this size, and be the
    /// solution without another evaluation. If so, what that leaves is
    /// recorded.
    bool
    is_last_correction(const Norms update)
    {
      // The rate is only a forecast, so a short run relies on it less.
      const double rate = std::max(
        {contraction.rate(), lowest_trusted_rate, 2 / steps.accumulation});
      const double left = rate / (1 - rate);
      return rate < highest_trusted_rate && contraction.is_trusted() &&
             !polishes() &&
             judge.is_small(rate * relative_residual / judge.relaxation()) &&
             judge.is_harmless(update, defects.peaks) &&
             passes({left * update.l2, left * update.max});
    }

    /// Lets the terms and the residual follow the stages, which have been
    /// corrected by this @p change.
    void
    follow_correction(const ConstView change)
    {
      for (std::size_t stage = 0; stage < s; ++stage)
        if (steps.weights.uses(stage))
          jacobian.add_product(1, change.columns(stage, 1),
                               n.columns(stage, 1));
      assign(contraction.rate(), r, r);
      relative_residual *= contraction.rate();
    }

    /// Whether a new Jacobian would pay, in this step and the last ones, after
    /// an @p update of this size.
    bool
    does_renewal_pay(const Norms update) const
    {
      const double excess = judge.assess(with(update)).excess;
      return jacobian.has_wasted_its_cost(
        std::isfinite(excess) ? contraction.gain_by_renewal(excess) : 0);
    }

    /// The residual times a @p direction, with the equations combined so that
    /// each has the storage of one stage.
    double
    slope_along(const ConstView direction) const
    {
      const Matrix separate = outer_product(r, steps.inverse_mass_weights);
      return space.sum(dot(direction.data, separate.column(0), r.n_rows() * s));
    }

    /// search_line() from the @p previous iterate, which had this @p slope.
    void
    shorten_update(const ConstView previous, const double slope)
    {
      const Matrix direction = difference(y, previous);
      search_line(slope, slope_along(direction),
                  [&](const double share)
                  {
                    copy(previous, y);
                    add(share, direction, y);
                    evaluate();
                    return slope_along(direction);
                  });
    }

    bool
    iterate(const Attempt attempt)
    {
      const unsigned int patience =
        attempt == Attempt::from_guess ? short_patience : long_patience;
      const bool is_damped = attempt == Attempt::damped;
      Anderson anderson(space, acceleration_depth);
      Matrix previous;
      double before = infinity;
      Norms last_update{infinity, infinity};
      bool has_renewed = false;
      double slope = 0;
      for (unsigned int iteration = 0, n_halvings = 0; iteration < patience;)
      {
        evaluate();
        const bool is_searched = slope > 0;
        if (is_searched)
          shorten_update(previous, std::exchange(slope, 0));
        const double residual = size_of(r, steps.row_weights).l2;
        const double terms = rhs_size + weighted_size(n);
        relative_residual =
          relative(std::max(residual - storage_rounding, 0.), terms);
        if (guessed_terms.n_columns() > 0)
          contraction.note_guess(
            residual, missed_share(std::exchange(guessed_terms, {})));
        const bool has_rate = std::isfinite(before);
        const double rate = has_rate ? relative(residual, before) : 0.5;
        if (has_rate)
          contraction.measure(rate);
        if (!steps.compliances.empty() && passes(size_of(r, steps.compliances)))
          return true;
        const bool overshoots =
          is_damped && !was_rounding ?
            residual >= before && n_halvings < most_halvings :
            residual > overshoot * before && n_halvings < most_halvings / 3;
        if (!std::isfinite(residual) || (overshoots && !is_searched))
        {
          relative_residual = infinity;
          if (previous.n_columns() == 0 || ++n_halvings > most_halvings)
            return false;
          add(1, previous, y);
          assign(0.5, y, y);
          continue;
        }
        ++iteration;
        n_halvings = 0;

        const bool is_slow = has_rate && rate > slow_contraction;
        const bool is_small = judge.is_small(relative_residual);
        if (!is_small && jacobian.current && !is_damped && !was_rounding &&
            (has_renewed ? is_slow && attempt == Attempt::accelerated :
                           is_slow || does_renewal_pay(last_update)))
        {
          renew();
          has_renewed = true;
          last_update = {infinity, infinity};
          anderson.clear();
        }

        Matrix change = is_damped ? solved_anew() : solved(jacobian, r.clone());
        const Norms update = norms_of(space, change);
        if (std::isfinite(last_update.l2))
          contraction.raise(std::max(relative(update.l2, last_update.l2),
                                     relative(update.max, last_update.max)));
        last_update = update;

        if (!is_damped && is_last_correction(update))
        {
          previous = y.clone();
          Matrix left = scaled(contraction.rate(), change);
          anderson.step(y, std::move(change));
          // Anderson's method may move the iterate by far more than the update.
          const Matrix moved = difference(y, previous);
          if (has_rate && global_norm(space, moved) > 2 * update.l2)
          {
            before = residual;
            continue;
          }
          defect = std::move(left);
          follow_correction(moved);
          return true;
        }
        const double tail = 1 / (1 - std::min(rate, 0.9));
        // Where the step is ill-conditioned, the update stays above rounding.
        was_rounding =
          residual < storage_rounding ||
          (iteration > short_patience && residual < 16 * epsilon * terms) ||
          is_rounding(update.l2, residual, terms);
        if (is_small && passes({tail * update.l2, tail * update.max}))
        {
          defect = std::move(change);
          return true;
        }
        if (is_slow && was_rounding)
        {
          defects.is_rounded = !passes(update) || defects.is_rounded;
          return true;
        }
        previous = y.clone();
        before = residual;
        if (is_damped)
          anderson.clear();
        if (is_damped && !is_small && !was_rounding &&
            steps.weights.storage != nullptr)
          slope = slope_along(change);
        anderson.step(y, std::move(change));
      }
      return false;
    }

    SimplifiedNewton &steps;
    FrozenJacobian &jacobian = steps.jacobian;
    Contraction &contraction = steps.contraction;
    StepTerm &term;
    const Window &window;
    const Judge &judge;

    /// The worst of the window so far.
    StepDefects &defects;
    const std::size_t first_column;
    const ConstView rhs, offset;
    const std::size_t s = rhs.n_columns;
    const Communicator &space = steps.plain.space;
    const double rhs_size = size_of(rhs, steps.row_weights).l2;

    /// What the last digits of S leave in the residual. They may be worth far
    /// more than those of the state.
    const double storage_rounding =
      steps.weights.storage == nullptr ?
        0 :
        2 * epsilon * steps.weights.storage->norm() *
          size_of(term.initial_storage(), steps.row_weights).l2;

    bool was_rounding = false;

    /// The extrapolated terms, until the first true ones are known.
    Matrix guessed_terms;
  };
} // namespace ParaDiag::internal
