#pragma once

#include "nonlinear/linearization.h"
#include "shadow/perturbation.h"
#include "verification/judge.h"

namespace ParaDiag::internal
{
  /**
   * Carries the error of a run with ExtraTerms along it: a perturbation that
   * every residual and rounding enlarge, and that the true terms act on, by
   * differences. So it grows as the error does, in whatever units, and whether
   * or not a Jacobian shows why.
   */
  class Shadow : public ErrorCarrier
  {
  public:
    /// The next windows are those of @p next, which must outlive them.
    void
    move_to(NonlinearRun &next);

    Growth
    follow(const Window &window,
           const Candidate &candidate,
           const Scale &scale,
           double limit) override;

    void
    clear() override
    {
      perturbation.reset();
      is_lost = false;
    }

  private:
    class Passage;

    NonlinearRun *run = nullptr;
    double step_size = 0;
    std::optional<Perturbation> perturbation;

    /// Whether the error has become as large as the solution, so that there is
    /// nothing more to learn.
    bool is_lost = false;

    /// The steps from one look at the true terms to the next, and those since
    /// the last.
    std::size_t spacing = 1, n_unseen = 0;

    /// The pencil of the last window.
    std::weak_ptr<Linearization> last_pencil;
  };
} // namespace ParaDiag::internal
