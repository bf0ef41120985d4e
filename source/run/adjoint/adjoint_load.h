#pragma once

#include "run/adjoint/trajectory.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  /// Reads the derivatives of the user's objective J by probes and states,
  /// checks them, and turns them into derivatives by the free unknowns. All
  /// time ranks read them, and take those of the first.
  class ObjectiveReader
  {
  public:
    ObjectiveReader(const RawObjective &objective,
                    const RunContext &forward,
                    Trajectory &trajectory);

    /// The derivatives by the values of the probes, in the @p n_steps that go
    /// backwards from the @p last. Every space rank has them all.
    Matrix
    by_probes(std::size_t last, std::size_t n_steps) const;

    /// The weights of the probes on the free unknowns, times @p values like
    /// those.
    Matrix
    from_probes(ConstView values) const;

    /// Hands @p take the derivatives by the delivered states among those steps,
    /// unless they are zero, for as long as it returns true.
    void
    read_states(
      std::size_t last,
      std::size_t n_steps,
      const std::function<bool(std::size_t step, ConstView)> &take) const;

  private:
    const RawObjective &objective;
    const RunContext &forward;
    const CondensedSystem &dofs = forward.dofs;
    const Grid &grid = forward.grid;
    Trajectory &trajectory;
    const std::size_t n_probes;

    /// The transposes of the probes and of the prolongation, as far as they are
    /// needed.
    SparseMatrix probes, restriction;
  };

  /// The right-hand side of an adjoint window, whose steps go backwards and
  /// start from zero.
  class AdjointLoad : public Load
  {
  public:
    /// The steps from the @p last down have these @p sizes, and their load in
    /// one @p stage. Later steps have @p from_later_steps derivatives by some
    /// states.
    AdjointLoad(const WindowOperator &lhs,
                const ObjectiveReader &objective,
                std::size_t last,
                std::vector<double> sizes,
                std::size_t stage,
                const std::map<std::size_t, Matrix> &from_later_steps);

    /// Adds derivatives by the states: the @p patterns times a row of @p
    /// weights for each step, in forward order.
    void
    add_term(ConstView patterns, ConstView weights);

    Matrix
    dense() const override;

    Factored
    factored(const Compression &compression) const override;

  private:
    std::size_t
    column_of(const std::size_t step) const
    {
      return (last - step) * s + stage;
    }

    const WindowOperator &lhs;
    const ObjectiveReader &objective;
    const std::size_t last;
    const std::vector<double> sizes;
    const std::size_t stage;
    const std::size_t s = lhs.equation.n_stages();
    const std::size_t n_columns = sizes.size() * s;

    /// What has been handed on, and the time factors of the probes.
    LowRank known;
    Matrix by_probes;
  };
} // namespace ParaDiag::internal
