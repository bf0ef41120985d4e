#include "run/forward/sign_check.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  std::string
  sign_warning(const Settings &settings,
               const ExtraTerms &extra,
               const WindowOperator &lhs)
  {
    const DofMap &dofs = extra.dofs;
    if (dofs.is_all_constrained())
      return {};
    const Communicator &space = lhs.grid.space;
    const Matrix x = random_vectors(space, dofs.n_free(), 1, 21);
    Matrix images(x.n_rows(), 2);
    lhs.pencil.apply_mass(x, images.columns(0, 1));
    lhs.pencil.apply_stiffness(x, images.columns(1, 1));
    for (const DofMap::Varying &part : dofs.varying)
    {
      double coefficient = 0;
      space.together([&]
                     { coefficient = part.coefficient(settings.final_time); });
      part.on_free.add_to(coefficient, x, images.columns(1, 1));
    }

    // Each row votes, so that units do not matter. A x and M x have opposite
    // signs in most rows of a negated Laplace matrix, and in every second one
    // under convection or rotation.
    double n_against = 0;
    double n_with = 0;
    const double duration = settings.final_time - settings.initial_time;
    // Growth by e^20 leaves half the digits.
    constexpr double hopeless = 20;
    const double fast = lhs.equation.is_second_order ?
                          std::pow(hopeless / duration, 2) :
                          hopeless / duration;
    for (std::size_t i = 0; i < x.n_rows(); ++i)
      if (const double rate = images(i, 1) / images(i, 0); std::isfinite(rate))
        ++(rate < -fast ? n_against : n_with);
    if (!lhs.grid.all(space.sum(n_against) > 2 * space.sum(n_with)))
      return {};
    return "The stiffness matrix seems to have the wrong sign. A stands on the "
           "left-hand side, as in M u' + A u = f, "
           "so it is deal.II's Laplace matrix and not its negative.";
  }
} // namespace ParaDiag::internal
