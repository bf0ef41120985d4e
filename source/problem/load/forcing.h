#pragma once

#include "base/parallel/pool.h"
#include "problem/load/functions.h"
#include "problem/unknowns/condensed_system.h"
#include "time/schemes/time_grid.h"

namespace ParaDiag::internal
{
  /// The user's loads and boundary values as functions of the step, checked as
  /// they are read.
  class Forcing
  {
  public:
    /// The @p earlier_times are those of the states that resume() has given.
    Forcing(const Settings &settings,
            const Problem &problem,
            const CondensedSystem &dofs,
            const Grid &grid,
            FunctionLoads &kept,
            std::vector<double> earlier_times);

    double
    time(StageTime at) const;

    /// The time at the end of a @p step.
    double
    time(const std::size_t step) const
    {
      return time(StageTime{step});
    }

    /// The time of the state so many steps @p back from this @p step, which may
    /// be before the run.
    double
    time_before(const std::size_t step, const std::size_t back) const
    {
      return back <= step ? time(step - back) :
                            earlier_times[earlier_times.size() - (back - step)];
    }

    /// Whether there is a callback or a Function for f.
    bool
    has_loads() const
    {
      return problem.make_loader || !functions.empty();
    }

    /// Whether boundary values may be evaluated at once, which a Function with
    /// its one time forbids.
    bool
    is_boundary_concurrent() const
    {
      return is_concurrent && problem.boundary_functions.empty();
    }

    const Settings &settings;
    const Problem &problem;
    const CondensedSystem &dofs;
    const Grid &grid;
    const std::vector<double> earlier_times;

    /// Whether different times may be evaluated at once.
    const bool is_concurrent = settings.concurrent_callbacks &&
                               problem.allows_threads && grid.space.size() == 1;

    /// Whether there are boundary values, on any rank.
    const bool has_boundary = problem.has_boundary();

    /// The restricted vectors of the sources.
    const Matrix source_patterns;

    /// One number for each source.
    void
    amplitudes(StageTime at, View values) const;

    /// The restricted loads of the callback and the Functions, a column for
    /// each time, and zero for a missing one.
    void
    loads(const std::vector<std::optional<StageTime>> &stage_times,
          View f) const;

    /// The loads() with the sources, at the ends of the @p steps.
    Matrix
    total_loads(const std::vector<std::size_t> &steps) const;

    void
    boundary(StageTime at, View g) const;

    /// What loads() and boundary() last gave for the end of the run; no column
    /// before that.
    mutable Matrix final_load, final_boundary;

  private:
    /// Writes the restricted vector of the right_hand_side callback.
    void
    read_callback(StageTime at, View f) const;

    const BoundaryData boundary_data{problem};
    std::vector<std::shared_ptr<FunctionLoad>> functions;

    mutable Pool<Problem::Loader> loaders;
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
