#pragma once

#include "nonlinear/solvers/remainder.h"
#include "nonlinear/solvers/window_sketch.h"

namespace ParaDiag::internal
{
  /**
   * The Remainder of laws that touch few rows, such as those on a boundary.
   * Only these rows of the states are formed, so that Newton's method can take
   * every step in the Galerkin space of the last linear solve. However strong
   * the laws are, the iteration on the window then only has to extend that
   * space, and needs no Jacobian of the size of the mesh.
   */
  class ProjectedLaws
    : public Remainder
    , private StepTerm
  {
  public:
    /// Whether the terms of a @p run are such laws, and Method::projection
    /// makes such a space. Collective.
    static bool
    suit(const NonlinearRun &run);

    ProjectedLaws(const NonlinearRun &run,
                  const Window &window,
                  const AugmentedLoad &load,
                  const WindowSketch &in_time);

    bool
    solves_for_terms() const override
    {
      return true;
    }

    bool
    improve(Solution &x, double accuracy) override;

    bool
    sample(const Solution *x,
           const Linearization &linearization,
           double accuracy) override;

    LowRank
    next_load() override;

    Matrix
    estimated_sketch() const override;

    Matrix
    true_sketch(const Solution &x, double loss) override;

  private:
    void
    evaluate(std::size_t column, ConstView y, View n) override;

    std::shared_ptr<Jacobian>
    linearize(std::size_t column, ConstView y) override;

    double
    time(std::size_t column) const override;

    /// The states on the slots of some @p columns, whose coordinates in the
    /// #trial basis are @p y.
    Matrix
    states(const std::vector<std::size_t> &columns, ConstView y) const;

    /// The integrals of the laws on the slots, for those states.
    Matrix
    integrals(const std::vector<std::size_t> &columns, ConstView y) const;

    const NonlinearRun &run;
    const Window &window;
    const AugmentedLoad &load;
    const ConstView weights;
    const WindowTerms &terms = *window.terms;
    const Grid &grid = run.lhs.grid;
    const LawSum &laws = *run.extra.nonlinear.laws;

    /// On the slots: the state before the window, and what gives the part of
    /// the boundary values.
    const Matrix origin = laws.to_slots.product(terms.origin());
    const SparseMatrix lift = laws.to_slots.times(run.extra.dofs.boundary_map);
    const SparseMatrix tests_to_slots = laws.from_slots.transposed();

    /// The basis on the slots, as trial and as test functions, and the
    /// projection of A.
    Matrix trial, test, stiffness;

    /// The last sample: its integrals in factors, and times the #weights.
    LowRank factors;
    Matrix sums;
  };
} // namespace ParaDiag::internal
