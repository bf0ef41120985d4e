#include "nonlinear/error_transport/tangent_steps.h"

#include "base/linalg/anderson.h"
#include "base/linalg/dense.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The share of any entry that N' - J may move between two looks at it, and
    /// the most steps between those.
    constexpr double slight = 0.05;
    constexpr std::size_t widest_spacing = 16;

    /// The iterations on a step at which a new Jacobian is taken, from which a
    /// norm decides, and at most.
    constexpr unsigned int renewing_iteration = 4;
    constexpr unsigned int settling_iteration = 7;
    constexpr unsigned int most_iterations = 40;
  } // namespace

  void
  TangentSteps::take(const std::size_t step)
  {
    if (passage.has_switched(std::exchange(taken_until, step + 1), step))
    {
      tangent.move_to(step * s, s, 1);
      renew();
    }
    if (!solver && !prepare())
    {
      // The terms alone may make the pencil regular, or J may make it singular.
      tangent.move_to(step * s, s, 1);
      tangent.pencil.reset();
      if (!renew() && !prepare())
      {
        passage.has_failed = true;
        passage.measure(step + 1);
        return;
      }
    }
    Matrix load(lhs.pencil.local_size(), s);
    subtract_images(
      lhs.pencil,
      side_by_side(perturbation.weighted_states(lhs.equation.mass),
                   perturbation.weighted_states(lhs.equation.stiffness)),
      load);
    if (weights.n_lags() > 0)
      add(-1, perturbation.weighted_terms(weights), load);
    const Matrix residual = tangent.residual(step * s, identity(s));
    // A direct solver takes two columns for little more than one.
    const Matrix both = s == 1 && !lhs.solvers.iterative ?
                          solved(side_by_side(load, residual)) :
                          side_by_side(solved(load), solved(residual));
    Matrix y(both.columns(0, s));
    const ConstView defects = both.columns(s, s);
    const Matrix turned = turned_part(y, defects);
    add(1, residual, load);
    add(1, defects, y);

    ++passage.carried.n_unseen;
    const bool looks =
      (step + 1) % passage.carried.spacing == 0 ||
      step + 1 == passage.window.n_steps ||
      passage.is_abrupt(step, std::min(step + 2, passage.window.n_steps));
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
      passage.look(step * s + s - 1, step + 1);
  }

  bool
  TangentSteps::prepare()
  {
    solver.reset();
    if (!passage.is_regular(
          [&] {
            solver.emplace(step_solver(tangent.solvers(), lhs.equation, rough));
          }))
      solver.reset();
    return solver.has_value();
  }

  bool
  TangentSteps::renew()
  {
    const auto frozen = tangent.pencil;
    if (!tangent.renew())
      return false;
    if (prepare())
      return true;
    tangent.pencil = frozen;
    prepare();
    return false;
  }

  Matrix
  TangentSteps::solved(const ConstView load)
  {
    Matrix y(load);
    solver->solve(y.view());
    return y;
  }

  Matrix
  TangentSteps::correct(const std::size_t step, const ConstView load, Matrix &y)
  {
    tangent.move_to(step * s, s, passage.carried.spacing);
    Matrix rest = tangent.remainder(y, passage.difference_factor());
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
    const bool is_smooth = !passage.is_abrupt(step, step + 1) &&
                           share_in(passage.carried.n_unseen) <= 2 * slight;
    if (!is_smooth)
      passage.carried.spacing = 1;
    else if (share_in(passage.carried.spacing) > slight)
      passage.carried.spacing = (passage.carried.spacing + 1) / 2;
    else if (share_in(2 * passage.carried.spacing) <= slight)
      passage.carried.spacing =
        std::min(2 * passage.carried.spacing, widest_spacing);

    if (!is_smooth && own_weight * share > slight * whole_weight)
      return settle(load, y);
    const double n_steps =
      is_smooth ? static_cast<double>(passage.carried.n_unseen) : 1;
    add(-n_steps * own_weight, response, y);
    assign(n_steps, rest, rest);
    return rest;
  }

  Matrix
  TangentSteps::settle(const ConstView load, Matrix &y)
  {
    std::optional<Matrix> rest = iterate(load, y);
    // In a small field, the perturbation may be far too large to be
    // magnified.
    if (!rest && std::exchange(passage.most_magnification, 1) > 1)
      rest = iterate(load, y);
    if (rest)
      return std::move(*rest);
    // A term may be switched between two stages.
    if (Matrix stages(load); s > 1 && tangent.solve_by_stages(stages))
      y = std::move(stages);
    else
      passage.has_failed = true;
    return {y.n_rows(), s};
  }

  std::optional<Matrix>
  TangentSteps::iterate(const ConstView load, Matrix &y)
  {
    Anderson anderson(lhs.grid.space, most_iterations / 4);
    for (unsigned int count = 1; count <= most_iterations; ++count)
    {
      Matrix rest = tangent.remainder(y, passage.difference_factor());
      Matrix change(load);
      multiply(rest, transposed(weights.leading()), change, -1, 1);
      solver->solve(change.view());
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
      if (count == renewing_iteration && size > slight && renew())
      {
        anderson.clear();
        y = solved(load);
      }
      else
        anderson.step(y, std::move(change));
    }
    y = solved(load);
    return std::nullopt;
  }
} // namespace ParaDiag::internal
