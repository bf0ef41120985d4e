#pragma once

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /**
   * Finds unknowns without mass that keep an error of their initial value, as
   * the pressure of Stokes' equations does under Crank-Nicolson. Their equation
   * at the start cannot tell, since it may not even contain them. So this looks
   * at the steps: such an unknown is rougher between neighbouring stages than
   * between every second state.
   */
  class RingingWatch
  {
  public:
    /// @p rule is the main one of the run. Collective.
    RingingWatch(const RunContext &run, const StepRule &rule);

    /// Takes the next @p window. Collective.
    void
    read(const SolvedWindow &window);

    /// The entry of Report::notes, if any. Collective.
    std::optional<std::string>
    note() const;

  private:
    /// Whether the scheme carries such an error on for many steps.
    bool
    is_undamped() const;

    /// A random sum of those unknowns at one stage.
    struct Reading
    {
      double time, value;
    };

    /// How far the reading @p at lies from the line through two others.
    double
    roughness(std::size_t before, std::size_t at, std::size_t after) const;

    const RunContext &run;
    const StepRule &rule;

    /// The weights of that sum; no column if there is nothing to look for.
    Matrix weights;
    std::vector<Reading> readings;
  };
} // namespace ParaDiag::internal
