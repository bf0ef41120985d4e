#pragma once

#include "time/schemes/kinematics.h"
#include "time/schemes/term_weights.h"
#include "time/schemes/time_grid.h"

#include <optional>

namespace ParaDiag::internal
{
  /// A scheme at one step size, as the weights in time of each term of the
  /// equation. Stage i of step k lies at t_{k-1} + nodes[i] dt.
  struct StepRule
  {
    /// The time of a @p column, if the first are the ends of @p n_earlier steps
    /// and the rest are the stages of the steps from @p first_step on.
    StageTime
    time_of_column(const std::size_t first_step,
                   const std::size_t column,
                   const std::size_t n_earlier = 0) const
    {
      if (column < n_earlier)
        return {first_step - n_earlier + column};
      return {first_step + (column - n_earlier) / nodes.size(),
              nodes[(column - n_earlier) % nodes.size()]};
    }

    TermWeights
    term_weights() const
    {
      return TermWeights(terms, storage ? &*storage : nullptr);
    }

    /// The weights of the unknowns.
    WindowEquation equation;

    /// The weights of prescribed values.
    WindowEquation boundary;

    /// The weights of f.
    Symbol load;

    std::vector<double> nodes{1.};

    /// The weights of a damping matrix, on unknowns and prescribed values
    /// alike.
    Symbol damping{};

    /// The weights of N and of what varies in A: those of A u without its
    /// damping.
    Symbol terms = load;

    /// Whether B1 acts on u - u(t0), as the Caputo derivative does.
    bool subtracts_initial_state = false;

    /// The weights of S, if the equation has it.
    std::optional<Symbol> storage{};
  };

  /// One of the equations of a step of Newmark's scheme, in the form M w_1 + A
  /// w_2 + C w_3 = weighted loads. Each w combines the old displacement, its
  /// change, the old and the new velocity, and the old acceleration.
  struct NewmarkEquation
  {
    enum End : std::size_t
    {
      old_u,
      change,
      old_v,
      new_v,
      old_a
    };
    using Weights = std::array<double, 5>;

    static NewmarkEquation
    combination(double a,
                const NewmarkEquation &first,
                double b,
                const NewmarkEquation &second);

    Weights mass{}, stiffness{}, damping{};

    /// The weights of f at the old and the new time, on the right-hand side.
    std::array<double, 2> load{};

    /// Those of the ExtraTerms, on the left-hand side.
    std::array<double, 2> terms{};
  };

  /// The two equations by which Newmark's scheme updates the displacement u and
  /// the velocity v. Windows hold u alone; these start them, and recover v.
  struct VelocityRule : Kinematics
  {
    NewmarkEquation displacement, velocity;

    /// The differential equation at the old time.
    NewmarkEquation balance;

    /// Whether the scheme balances the forces between two steps, as
    /// generalised-alpha does. Its acceleration is then part of its state, the
    /// #displacement is its whole step, and the Kinematics give the velocity.
    bool carries_acceleration = false;
  };

  /// The weights of a scheme at one step size: those of its usual steps, and
  /// those of the first few if it cannot start by itself.
  struct SchemeRules
  {
    StepRule main;

    /// That of unequal steps is their mean.
    double step_size = 0;

    /// Whether the step ends with an update that is explicit in A, so that M
    /// has to be regular.
    bool solves_with_mass = false;

    /// Whether the scheme damps a mode the more, the stiffer it is, or not at
    /// all.
    bool damps_stiff_modes = false;

    /// Whether every step contracts, however a semi-definite A changes.
    /// Backward Euler does, and BDF2 in equal steps.
    bool is_contractive = false;

    /// The first steps, for which the main rule has too little history.
    unsigned int n_start_steps = 0;

    /// How to take them, unless #velocity does.
    std::optional<StepRule> start;

    std::optional<VelocityRule> velocity;
  };

  /// Whether the equation has a storage term S.
  enum class Storage
  {
    absent,
    present
  };

  /// A long memory also reaches @p n_earlier_steps of earlier runs.
  SchemeRules
  make_rules(const Settings &settings,
             double step_size,
             std::size_t n_earlier_steps,
             Storage storage = Storage::absent);

  /**
   * The rules of a theta, BDF or Runge-Kutta scheme for one window of steps of
   * these @p sizes. The first @p n_earlier are before the window, as many as
   * the scheme looks back over.
   */
  SchemeRules
  make_unequal_rules(const Settings &settings,
                     const std::vector<double> &sizes,
                     std::size_t n_earlier,
                     Storage storage);

  StepRule
  runge_kutta_rule(const ButcherTableau &tableau,
                   double step_size,
                   Storage storage = Storage::absent);

} // namespace ParaDiag::internal
