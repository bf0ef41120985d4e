#include "run/control/failure_messages.h"

#include "base/settings/message.h"
#include "run/control/method_table.h"

namespace ParaDiag::internal
{
  namespace
  {
    using Cause = Failure::Cause;

    std::string
    message_for(const std::string &name,
                const char *remedy,
                const Window &window,
                const Failure &failure)
    {
      switch (failure.cause)
      {
        case Cause::rank_too_high:
        case Cause::basis_full:
        case Cause::basis_too_costly:
          return text(name, " needs more than the ", failure.count,
                      " basis vectors it has room for, in a window of ",
                      window.n_steps,
                      " steps: the forcing or the solution has too many "
                      "spatial patterns. "
                      "Shorten the windows, raise memory_limit, or use "
                      "Method::automatic.");
        case Cause::step_unsolved:
        case Cause::step_unsolved_without_jacobian:
          return text(
            "No solution was found for the step to t = ", failure.time, ": ",
            std::isfinite(failure.residual) ?
              text("after ", failure.count,
                   " iterations the relative residual is ", failure.residual) :
              "the nonlinear term gives a NaN or an infinite value",
            ". The solution may blow up there, as it does if an explicit term "
            "is unstable, or leave the domain of the term. A term may jump, or "
            "the Jacobian of a callback may be wrong or missing. If not, take "
            "more steps",
            failure.cause == Cause::step_unsolved ?
              "." :
              ", or give a Jacobian by set_jacobian() or "
              "set_storage_jacobian().");
        case Cause::overflow:
          return text("The solution overflowed, ", window.n_later_steps,
                      " steps before the end or earlier. If the scheme is "
                      "unstable for this step size, take more steps.");
        case Cause::exception:
        case Cause::too_slow:
        case Cause::too_varied:
        case Cause::diverged:
          break;
      }
      return text(name, " did not converge. ", remedy);
    }

    /// A sentence on errors that grow notably, or nothing.
    std::string
    growth_warning(const Residual &residual)
    {
      constexpr double notable_growth = 1e3;
      const auto *const of_window = std::get_if<WindowResidual>(&residual);
      const double growth = of_window == nullptr ?
                              1 :
                              of_window->estimator->amplification.growth(
                                of_window->estimator->n_run_steps);
      return growth > notable_growth ?
               text("Perturbations grow by a factor of ", growth,
                    " during the run; if the scheme is unstable, take more "
                    "steps. ") :
               "";
    }
  } // namespace

  std::string
  reason_to_leave(const SolverChoice &choice, const Proposal &proposal)
  {
    const auto *const failure = std::get_if<Failure>(&proposal);
    const Cause cause = failure != nullptr ? failure->cause : Cause::exception;
    if (cause == Cause::rank_too_high)
      return "the forcing has too many spatial patterns for a basis";
    if (choice.is_iteration)
      return cause == Cause::too_slow || cause == Cause::basis_too_costly ?
               "windows were slower than plain steps" :
               "the iteration on windows did not converge";
    if (cause == Cause::basis_full || cause == Cause::basis_too_costly)
      return text("a basis was still far from enough at ", failure->count,
                  " vectors");
    return to_string(choice.method) + " could not verify its answer";
  }

  void
  refuse(const SolverChoice &choice,
         const Window &window,
         const Proposal &proposal,
         const Verdict &verdict,
         const double tolerance)
  {
    const std::string name = "Method::" + to_string(choice.method);
    const char *const remedy = linear_method(choice.method).remedy;
    if (const auto *const failure = std::get_if<Failure>(&proposal))
      throw NoConvergence(message_for(name, remedy, window, *failure),
                          static_cast<unsigned int>(failure->count),
                          failure->residual);
    refuse(name, remedy, std::get<Candidate>(proposal), verdict, tolerance);
  }

  void
  refuse(const std::string &name,
         const char *remedy,
         const Candidate &candidate,
         const Verdict &verdict,
         const double tolerance)
  {
    const unsigned int n_iterations = candidate.solution.counts.n_iterations;
    throw NoConvergence(text(name, " did not converge: after ", n_iterations,
                             " iterations the residual is ", verdict.residual,
                             " and the estimated error ", verdict.error,
                             ", for a tolerance of ", tolerance, ". ",
                             growth_warning(candidate.residual),
                             candidate.is_cut_short ?
                               "Raise max_iterations. If that does not help: " :
                               "",
                             remedy),
                        n_iterations, verdict.residual);
  }
} // namespace ParaDiag::internal
