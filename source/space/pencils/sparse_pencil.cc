#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
    template <typename Number>
    Factors<Number>
    factorized(const MatrixFamily &family,
               const MatrixWeights<Number> &mix,
               const Number a,
               const Number b)
    {
      if (Factors<Number> factors = family.factorize(mix))
        return factors;
      if (b == 0.)
        throw InvalidInput("The mass matrix is singular. Give every unknown a "
                           "mass, or use an implicit scheme.");
      throw InvalidInput(family.singularity("a M + b A", "M and A", a, b));
    }
  } // namespace

  SparsePencil::SparsePencil(std::shared_ptr<const MatrixFamily> matrices,
                             MatrixWeights<double> mass_mix,
                             MatrixWeights<double> stiffness_mix)
    : family(std::move(matrices))
    , mass(std::move(mass_mix))
    , stiffness(std::move(stiffness_mix))
    , known(family->properties(mass, stiffness))
  {
  }

  void
  SparsePencil::apply_mass(const ConstView x, const View y) const
  {
    family->apply(mass, x, y);
  }

  void
  SparsePencil::apply_stiffness(const ConstView x, const View y) const
  {
    family->apply(stiffness, x, y);
  }

  Factors<double>
  SparsePencil::factorize(const double a, const double b) const
  {
    return factorized(*family, mixed(a, mass, b, stiffness), a, b);
  }

  Factors<Complex>
  SparsePencil::factorize(const Complex a, const Complex b) const
  {
    if (family->is_iterative())
      return nullptr;
    return factorized(*family, mixed(a, mass, b, stiffness), a, b);
  }

  std::vector<double>
  SparsePencil::row_magnitudes(const double a, const double b) const
  {
    return family->row_magnitudes(mixed(a, mass, b, stiffness));
  }
} // namespace ParaDiag::internal
