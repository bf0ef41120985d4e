#pragma once

#include "linear/solver/linear_method.h"

namespace ParaDiag::internal
{
  /// The matrices A_j with coefficients a_j(t) in a window's equation: the term
  /// sum_j A_j X diag(a_j) weights^T on its left-hand side.
  struct VaryingTerm
  {
    /// What the pencil of the SolverSetup holds of this term.
    enum class Share
    {
      /// All of it: the coefficients are constant.
      whole,
      /// Less of semi-definite matrices, so that it overstates every error.
      constant_part,
      mean
    };

    std::vector<ProjectedMatrix> matrices;

    /// A row for each matrix.
    ConstView coefficients;
    const Symbol &weights;
    Share share = Share::mean;

    /// For Share::mean: overwrites the projected right-hand side with the
    /// coordinates of X. The matrix is W^T A W at the mean coefficients.
    std::function<void(const ReducedSpace &, ConstView mean, View y)>
      solve_projected{};
  };

  /// Method::projection: solves all steps of a window as X = W Y in one small
  /// basis W, which is built with one real factorisation. It is for forcing of
  /// low rank, after the remark in Section 2 of Kressner, Massei and Zhu.
  class Projection : public WindowSolver
  {
  public:
    /// The space lives in the @p base workspace, that of the pencil without a
    /// VaryingTerm, if that is given.
    explicit Projection(const SolverSetup &setup, Workspace *base = nullptr);
    ~Projection() override;

    Proposal
    solve(const Window &window, const Request &request) override
    {
      return solve(window, request, nullptr);
    }

    /// A @p varying needs a definite M.
    Proposal
    solve(const Window &window,
          const Request &request,
          const VaryingTerm *varying);

    bool
    recover(const Window &window, const Verdict &verdict) override;

  private:
    /// Solves in the space that was kept with @p kept_sigma or, if that is 0,
    /// in a new one.
    Proposal
    project(const Window &window,
            const Request &request,
            const VaryingTerm *varying,
            double kept_sigma);

    /// Whether the last estimator measures in the user's units, as a space that
    /// others use must.
    bool
    has_plain_units() const;

    /// Leaves the @p load of a window that is given up to the next solver, with
    /// the error that its compression makes.
    void
    keep_load(const Window &window, const FactoredLoad &load) const;

    /// Also finds the Fields::magnification() of the load's fields.
    Factored
    compress(const Window &window,
             const EffortLimit &effort_limit,
             Units &magnification) const;

    const SolverSetup setup;
    const WindowOperator &lhs = setup.lhs;
    Workspace &home;
    const double sigma;

    /// The shift of the pole for modes that ring, or for the short ones of
    /// unequal steps.
    const std::optional<double> high_shift;
    std::optional<Calibration> calibration;

    /// The weights of the rows of a load.
    const std::vector<double> weights =
      row_weights(lhs.pencil, lhs.grid, 1, sigma);

    /// Lowered if what the compression drops turns out to matter.
    double compression_tolerance = 1;

    /// Whether the last solve() has started from the space of an earlier run.
    bool has_reused = false;

    /// Units that a comparison with plain steps has shown, and the steps that
    /// were left at that time.
    Units units;
    std::size_t n_left_at_units = 0;
  };
} // namespace ParaDiag::internal
