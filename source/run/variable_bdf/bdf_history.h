#pragma once

#include "base/linalg/matrix.h"

#include <deque>

namespace ParaDiag::internal
{
  /// The last few values of a vector at unequal times, and the backward
  /// differentiation formulas that they give.
  class BdfHistory
  {
  public:
    static constexpr std::size_t highest_order = 5;

    /// The formula y = past + sigma y' for the value y at a new time. Its
    /// leading coefficient is fixed: sigma depends on the size of this step
    /// alone, so that one factorisation serves while the older ones differ.
    struct Formula
    {
      double sigma = 0;

      /// The local error of a smooth y, over its distance from the guess whose
      /// degree is the order.
      double error_constant = 0;

      ConstView
      past() const
      {
        return sums.columns(0, 1);
      }

      /// The polynomial of this @p degree through the last values, at that
      /// time.
      ConstView
      guess(const std::size_t degree) const
      {
        return sums.columns(1 + degree - lowest_degree, 1);
      }

      std::size_t lowest_degree = 0;
      Matrix sums{};
    };

    /// The size of a step of this @p order over its sigma.
    static double
    step_per_sigma(std::size_t order);

    explicit BdfHistory(const std::size_t n_rows)
      : values(n_rows, capacity)
    {
    }

    void
    clear()
    {
      times.clear();
    }

    void
    push(double t, ConstView y);

    std::size_t
    size() const
    {
      return times.size();
    }

    /// The time so many values @p back from the last.
    double
    time(const std::size_t back = 0) const
    {
      return times[back];
    }

    ConstView
    last() const
    {
      return values.columns(newest, 1);
    }

    /// The formula of this @p order for the time @p t, with guesses of the
    /// degrees from @p lowest to @p highest, which is below size().
    Formula
    formula(double t,
            std::size_t order,
            std::size_t lowest,
            std::size_t highest) const;

    /// The polynomial of this @p degree through the last values, at @p t.
    Matrix
    interpolate(double t, std::size_t degree) const;

  private:
    /// Two more than the order, for the error of the next higher one.
    static constexpr std::size_t capacity = highest_order + 2;

    std::size_t
    column_of(const std::size_t back) const
    {
      return (newest + capacity - back) % capacity;
    }

    /// Writes the weights of interpolate() for the columns of #values.
    void
    write_lagrange_weights(double t, std::size_t degree, double *weights) const;

    std::deque<double> times;
    Matrix values;
    std::size_t newest = 0;
  };
} // namespace ParaDiag::internal
