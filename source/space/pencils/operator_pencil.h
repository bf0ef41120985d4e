#pragma once

#include "base/linalg/belos.h"
#include "space/direct/direct_solver.h"

namespace ParaDiag::internal
{
  /// A Pencil of the user's matrix-free operators on the free unknowns, whose
  /// shifted systems are solved by CG or GMRES.
  class OperatorPencil : public Pencil
  {
  public:
    /// Throws if the operators are not what they are declared to be.
    OperatorPencil(RawOperators given,
                   const Partition &all_rows,
                   std::vector<std::size_t> rows);

    std::size_t
    local_size() const override
    {
      return free_rows.size();
    }

    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;

    using Pencil::factorize;
    Factors<double>
    factorize(double a, double b) const override;

    Properties
    properties() const override
    {
      return known;
    }

    std::vector<double>
    row_magnitudes(double a, double b) const override;

  private:
    void
    apply(const RawOperators::Map &map, ConstView x, View y) const;

    const RawOperators operators;
    const Partition all_rows;
    const std::vector<std::size_t> free_rows;
    Properties known;

    /// The magnitudes of the rows of M and of A, from their products with
    /// random vectors.
    Matrix magnitudes;
  };
} // namespace ParaDiag::internal
