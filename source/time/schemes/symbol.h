#pragma once

#include "base/linalg/matrix.h"

#include <array>
#include <memory>
#include <optional>

namespace ParaDiag::internal
{
  /// A matrix of a scheme's weights in time, which is lower triangular and
  /// block Toeplitz. A step has s columns, its stages, of which the last is the
  /// step's *state*. The s equations of a step involve its own stages and the
  /// states of earlier steps.
  class Symbol
  {
  public:
    /// The zero matrix.
    Symbol()
      : Symbol(1, 0)
    {
    }
    Symbol(std::size_t n_stages, std::size_t n_lags);

    /// The symbol of one stage, from the first column of B.
    explicit Symbol(const std::vector<double> &first_column);

    /// The sum of c[j] (1 - z)^j, which is applied by differences.
    /// Its weights by lag would cancel to within epsilon / dt^2.
    using Differences = std::array<double, 4>;
    static Symbol
    from_differences(const Differences &c);

    const std::optional<Differences> &
    differences() const
    {
      return by_differences;
    }

    /**
     * This symbol, in a window of unequal steps that each have their own
     * weights. It is then no Toeplitz matrix. Products and combination() use
     * the @p steps; all else describes a typical one.
     */
    Symbol
    with_steps(std::vector<Symbol> steps) const;

    bool
    is_unequal() const
    {
      return own_steps != nullptr;
    }

    /// A symbol of unequal steps, without those before this @p step.
    Symbol
    from_step(std::size_t step) const;

    /// The weights of the equations of a @p step.
    const Symbol &
    of_step(const std::size_t step) const
    {
      return own_steps ? (*own_steps)[step] : *this;
    }

    std::size_t
    n_stages() const
    {
      return kernels.size();
    }
    std::size_t
    n_lags() const
    {
      return kernels[0].size() - 1;
    }

    /// The diagonal block.
    View
    leading()
    {
      return {block.data(), n_stages(), n_stages(), n_stages()};
    }
    ConstView
    leading() const
    {
      return {block.data(), n_stages(), n_stages(), n_stages()};
    }

    /// The weight in @p equation of the state @p lag >= 1 steps back.
    double &
    past(const std::size_t equation, const std::size_t lag)
    {
      return kernels[equation][lag];
    }
    double
    past(const std::size_t equation, const std::size_t lag) const
    {
      return lag <= n_lags() ? kernels[equation][lag] : 0;
    }

    /// Whether all weights of an @p equation are zero. If these are the weights
    /// of the terms, it only relates stages to each other.
    bool
    leaves_out(std::size_t equation) const;

    /// The largest sum of the magnitudes of an equation's weights.
    double
    norm() const;

    /// The weight that each equation gives a constant, as a row.
    Matrix
    row_sums() const;

    /// The generating function: the sum of z^lag times the block of that lag.
    ComplexMatrix
    at(Complex z) const;

    /// y += factor * x * B^T
    void
    add_product(double factor, ConstView x, View y) const;

    /// x * B^T
    Matrix
    applied_to(ConstView x) const;

    /// B^T * x, for @p x whose rows are time.
    Matrix
    transposed_times(ConstView x) const;

    /// Adds to @p y the terms of earlier @p states, the last of which lies @p
    /// gap + 1 steps before y.
    void
    add_history(double factor,
                ConstView states,
                View y,
                std::size_t gap = 0) const;

    /// a * first + b * second
    static Symbol
    combination(double a, const Symbol &first, double b, const Symbol &second);

  private:
    std::vector<double> block;
    std::optional<Differences> by_differences;
    std::shared_ptr<const std::vector<Symbol>> own_steps;

    /// For each equation the weights by lag; that of lag 0 is zero.
    std::vector<std::vector<double>> kernels;
  };

  /// The states of the steps in @p x.
  template <typename Number>
  Block<Number>
  states_of(const Block<Number> x, const std::size_t n_stages)
  {
    return every(x, n_stages, n_stages - 1);
  }

  /// The matrices B1 and B2 in a window's equation M X B1^T + A X B2^T = F,
  /// which hold the scheme's weights. X has a column for each stage of each
  /// step.
  struct WindowEquation
  {
    Symbol mass;      ///< B1
    Symbol stiffness; ///< B2

    /// Whether B1 stands for a second derivative.
    bool is_second_order = false;

    /// Whether a step looks back to the start of the run.
    bool has_long_memory = false;

    std::size_t
    n_stages() const
    {
      return mass.n_stages();
    }
    std::size_t
    n_lags() const
    {
      return std::max(mass.n_lags(), stiffness.n_lags());
    }

    /// Projection takes such an equation in one whole window, and
    /// diagonalisation its first steps.
    bool
    has_unequal_steps() const
    {
      return mass.is_unequal();
    }

    /// The magnitudes of the lambda that make B1(z) + lambda B2(z) singular,
    /// ascending.
    std::vector<double>
    rates(double z) const;
  };
} // namespace ParaDiag::internal
