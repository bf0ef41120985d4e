#pragma once

#include "problem/dof_map.h"

namespace ParaDiag::internal
{
  /// The user's loads and boundary values as functions of the step, checked as
  /// they are read.
  class Forcing
  {
  public:
    Forcing(const Settings &settings,
            const Problem &problem,
            const DofMap &dofs,
            const Grid &grid);

    double
    step_size() const;

    /// The time at the fraction @p node of step @p step; step 0 ends at the
    /// initial time.
    double
    time(std::size_t step, double node = 1) const;

    bool
    has_callback() const
    {
      return static_cast<bool>(problem.right_hand_side);
    }

    /// Whether there are boundary values, on any rank.
    const bool has_boundary;

    /// The restricted vectors of the sources.
    const Matrix source_patterns;

    /// One number for each source.
    void
    amplitudes(std::size_t step, double node, View values) const;

    /// The restricted vector of the right_hand_side callback.
    void
    callback(std::size_t step, double node, View f) const;

    /// The sources and the callback together.
    void
    total_load(std::size_t step, View f) const;

    void
    boundary(std::size_t step, double node, View g) const;

  private:
    const Settings &settings;
    const Problem &problem;
    const DofMap &dofs;
    const Grid &grid;
  };

  /// The indices that @p problem prescribes on this rank.
  std::vector<Index>
  boundary_indices(const Settings &settings, const Problem &problem);

  /// Throws unless @p x has the @p rows, and is finite. @p name says what it
  /// is.
  void
  check_vector(const double *x,
               std::size_t size,
               const Partition &rows,
               const std::string &name);
} // namespace ParaDiag::internal
