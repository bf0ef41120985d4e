#pragma once

#include "base/linalg/sparse_matrix.h"
#include "base/parallel/grid.h"

#include <map>

namespace ParaDiag::internal
{
  /// Integrates a user's deal.II Function to the load vector at any time.
  class FunctionLoad
  {
  public:
    /// Collective.
    FunctionLoad(std::shared_ptr<FunctionTerm> function, const Partition &rows);

    /// Adds the load at each of the @p times to its column of the full @p f.
    /// False if all were zero.
    bool
    add_to(const std::vector<double> &times, View f);

  private:
    const std::shared_ptr<FunctionTerm> term;
    const SparseMatrix integrals;
    Matrix values;
  };

  /// The loads that a stepper has made, which are worth keeping from solve to
  /// solve.
  using FunctionLoads =
    std::map<const FunctionTerm *, std::shared_ptr<FunctionLoad>>;

  /// Throws unless the Functions and laws of @p problem fit the @p rows and
  /// their meshes. Not collective.
  void
  check_functions(const Problem &problem, const Partition &rows);

  /// Adds to the @p report the notes on Functions and laws of @p problem that
  /// have no effect, or may miss the time. Collective, and the same on all
  /// ranks.
  void
  add_function_notes(const Problem &problem, const Grid &grid, Report &report);

  /// All of the user's boundary values at a time, from Functions and from the
  /// callback. Not collective.
  class BoundaryData
  {
  public:
    explicit BoundaryData(const Problem &problem);

    BoundaryValues
    operator()(double t) const;

  private:
    const Problem &problem;

    /// The indices of the Functions.
    BoundaryValues pattern;

    /// For each Function, pairs of one of its values and a place in the
    /// pattern.
    std::vector<std::vector<std::pair<std::size_t, std::size_t>>> places;
  };
} // namespace ParaDiag::internal
