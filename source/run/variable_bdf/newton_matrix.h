#pragma once

#include "run/adaptive/adaptive_run.h"
#include "space/pencils/sparse_pencil.h"

#include <list>

namespace ParaDiag::internal
{
  /// Solves with M + sigma (A + J), or with M + sigma C + sigma^2 (A + J), for
  /// steps whose sigma keeps changing. It factorises for sigmas that are powers
  /// of two apart, and keeps each until its Jacobian has wasted what a new one
  /// costs. Any other sigma takes two solves. All functions are collective in
  /// space.
  class NewtonMatrix
  {
  public:
    NewtonMatrix(const AdaptiveRun &run, double largest_sigma);

    /// The largest sigma up to this @p limit that has factors of its own.
    double
    sigma_below(double limit) const;

    /// Takes factors for this @p sigma. New ones have their Jacobian from the
    /// time @p t and the full state @p u. False if they are singular.
    bool
    select(double sigma, double t, ConstView u);

    /// The same with new factors in any case.
    bool
    renew(double wanted, double t, ConstView u);

    /// Whether renew() could do better than the last select().
    bool
    is_stale() const;

    /// Whether the last select() has kept the factors of the one before.
    bool
    is_unchanged() const
    {
      return !has_changed;
    }

    void
    solve(View x);

    /// Adds to @p stored what the free changes @p x make of S.
    void
    add_storage(ConstView x, View stored) const;

    /// How far the last digit of S, which has these @p values, moves each entry
    /// of the full state.
    Matrix
    storage_rounding(Matrix values) const;

    /// Takes note of @p n iterations that new factors might have saved.
    void
    count_wasted_iterations(unsigned int n);

    /// The largest entry of a @p residual, over its row of the matrix without
    /// J. A Jacobian that has become too stiff hides it from the updates.
    double
    defect(ConstView residual) const;

    /// Whether the pencil may have modes that oscillate, as far as the
    /// Jacobians so far tell.
    bool may_oscillate;

    /// Set if the last factors were singular.
    std::exception_ptr singularity;

  private:
    /// The factors of M' + ratio (A + J), where M' has gained the damping
    /// matrix.
    struct Entry
    {
      double sigma = 0;
      std::optional<SparsePencil> pencil{};
      std::optional<SolverCache> cache{};
      ShiftedSolver solver{};
      std::vector<double> row_weights{};

      /// With storage: the dS/du that M' has gained, and one over the rows of
      /// the whole matrix.
      std::optional<SparseMatrix> capacity{};
      std::vector<double> compliances{};

      /// In the units of the CostModel.
      double waste = 0;
    };

    /// The matrix for a sigma is mass_weight() (M' + ratio() (A + J)).
    double
    mass_weight(double sigma) const;
    double
    ratio(double sigma) const;

    const AdaptiveRun &run;
    const double largest_sigma;
    const bool has_derivative = run.extra.has_jacobian();
    const std::size_t capacity;

    /// The one in use comes first.
    std::list<Entry> entries;
    std::shared_ptr<const MatrixFamily> last_family = run.dofs.family;

    double wanted_sigma = 0;
    bool is_new = false, has_changed = false;
  };
} // namespace ParaDiag::internal
