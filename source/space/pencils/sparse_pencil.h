#pragma once

#include "space/pencils/matrix_family.h"

namespace ParaDiag::internal
{
  /// a * first + b * second
  template <typename Number>
  MatrixWeights<Number>
  mixed(const Number a,
        const MatrixWeights<double> &first,
        const Number b,
        const MatrixWeights<double> &second)
  {
    MatrixWeights<Number> sum(std::max(first.size(), second.size()));
    for (std::size_t i = 0; i < sum.size(); ++i)
      sum[i] = a * (i < first.size() ? first[i] : 0) +
               b * (i < second.size() ? second[i] : 0);
    return sum;
  }

  /// A Pencil whose M and A are linear combinations of some sparse matrices; by
  /// default the first two of them.
  class SparsePencil : public Pencil
  {
  public:
    explicit SparsePencil(std::shared_ptr<const MatrixFamily> matrices,
                          MatrixWeights<double> mass_mix = {1},
                          MatrixWeights<double> stiffness_mix = {0, 1});

    std::size_t
    local_size() const override
    {
      return family->local_size();
    }

    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;
    Factors<double>
    factorize(double a, double b) const override;
    Factors<Complex>
    factorize(Complex a, Complex b) const override;

    Properties
    properties() const override
    {
      return known;
    }

    std::vector<double>
    row_magnitudes(double a, double b) const override;

  private:
    const std::shared_ptr<const MatrixFamily> family;
    const MatrixWeights<double> mass, stiffness;
    const Properties known;
  };
} // namespace ParaDiag::internal
