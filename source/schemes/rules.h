#pragma once

#include <paradiag/settings.h>

#include "schemes/symbol.h"

#include <optional>

namespace ParaDiag::internal
{
  /// A scheme at one step size, as data. Stage i of step k lies at t_{k-1} +
  /// nodes[i] dt.
  struct StepRule
  {
    /// The weights of the unknowns.
    WindowEquation equation;

    /// The weights of prescribed values.
    WindowEquation boundary;

    /// The weights of f.
    Symbol load;

    std::vector<double> nodes{1.};

    /// Whether B1 acts on u - u(t0), as the Caputo derivative does.
    bool subtracts_initial_state = false;
  };

  /**
   * The two equations that tie (u, v) at both ends of a step of a second-order
   * scheme. Windows hold u alone; these start them, and recover v at the end.
   */
  struct VelocityRule
  {
    enum Column : std::size_t
    {
      old_u,
      old_v,
      new_u,
      new_v
    };

    Matrix mass{2, 4};
    Matrix stiffness{2, 4};

    /// The weights of f at the old and the new time.
    Matrix load{2, 2};
  };

  struct SchemeRules
  {
    StepRule main;

    /// Whether the step is explicit in A, so that M has to be regular.
    bool solves_with_mass = false;

    /// The first steps, for which the main rule has too little history.
    unsigned int n_start_steps = 0;

    /// How to take them, unless #velocity does.
    std::optional<StepRule> start;

    std::optional<VelocityRule> velocity;
  };

  SchemeRules
  make_rules(const Settings &settings, double step_size);

  StepRule
  runge_kutta_rule(const ButcherTableau &tableau, double step_size);
} // namespace ParaDiag::internal
