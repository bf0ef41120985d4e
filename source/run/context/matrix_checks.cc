#include "run/context/matrix_checks.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  void
  check_mass(const RunContext &run, const SchemeRules &rules)
  {
    if (!rules.solves_with_mass || run.dofs.is_all_constrained())
      return;
    try
    {
      run.grid.together([&] { run.kept.workspace.solvers.get(1, 0); });
    }
    catch (const InvalidInput &error)
    {
      const std::string scheme = run.settings.scheme.name();
      require(!run.extra.storage.exists(), scheme,
              " ends a step with an explicit update, and so needs a capacity M "
              "+ dS/du that is regular. Use backward_euler, bdf or radau_iia.",
              run.extra.storage.has_jacobian() ?
                "" :
                " Or call set_storage_jacobian().");
      throw InvalidInput(text(scheme,
                              " is explicit, and solves with the mass matrix. ",
                              error.what()));
    }
  }

  std::string
  sign_warning(const RunContext &run)
  {
    const CondensedSystem &dofs = run.dofs;
    double &checked = run.kept.checked_duration;
    if (run.grid.all(run.duration <= 2 * checked) || dofs.is_all_constrained())
      return {};
    const Communicator &space = run.grid.space;
    const Matrix x = random_vectors(space, dofs.n_free(), 1, 21);
    Matrix images(x.n_rows(), 2);
    dofs.pencil().apply_mass(x, images.columns(0, 1));
    dofs.pencil().apply_stiffness(x, images.columns(1, 1));
    for (const CondensedSystem::Varying &part : dofs.varying)
    {
      double coefficient = 0;
      space.together(
        [&] { coefficient = part.coefficient(run.settings.final_time); });
      part.on_free.add_to(coefficient, x, images.columns(1, 1));
    }

    // Each row votes, so that units do not matter. A x and M x have opposite
    // signs in most rows of a negated Laplace matrix, and in every second one
    // under convection or rotation.
    double n_against = 0;
    double n_with = 0;
    // Growth by e^20 leaves half the digits.
    constexpr double hopeless = 20;
    const double fast = run.settings.scheme.is_second_order() ?
                          std::pow(hopeless / run.duration, 2) :
                          hopeless / run.duration;
    for (std::size_t i = 0; i < x.n_rows(); ++i)
      if (const double rate = images(i, 1) / images(i, 0); std::isfinite(rate))
        ++(rate < -fast ? n_against : n_with);
    const bool is_negated =
      run.grid.all(space.sum(n_against) > 2 * space.sum(n_with));
    checked = !is_negated && dofs.varying.empty() ? run.duration : 0;
    if (!is_negated)
      return {};
    return "The stiffness matrix seems to have the wrong sign. A stands on the "
           "left-hand side, as in M u' + A u = f, "
           "so it is deal.II's Laplace matrix and not its negative.";
  }

  void
  with_warning(const std::string &warning, const std::function<void()> &work)
  {
    try
    {
      work();
    }
    catch (const NoConvergence &error)
    {
      if (warning.empty())
        throw;
      throw NoConvergence(text(error.what(), ' ', warning), error.n_iterations,
                          error.last_residual);
    }
  }

  void
  add_matrix_notes(const RunContext &run,
                   const std::string &warning,
                   Report &report)
  {
    if (!warning.empty())
      report.notes.push_back(warning);
    if (run.dofs.family && !run.dofs.family->remark().empty())
      report.notes.push_back(run.dofs.family->remark());
  }
} // namespace ParaDiag::internal
