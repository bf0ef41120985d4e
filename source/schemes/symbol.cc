#include "schemes/symbol.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/fourier.h"
#include "parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    void
    add_by_differences(const double factor,
                       const Symbol::Differences c,
                       const ConstView x,
                       const View y)
    {
      const Matrix zero(x.n_rows, 1);
      constexpr std::size_t entries_per_task = 1 << 17;
      for_pieces(x.n_columns, 1 + entries_per_task / (x.n_rows + 1),
                 [&](const std::size_t first, const std::size_t count)
                 {
                   for (std::size_t k = first; k < first + count; ++k)
                   {
                     const double *const old =
                       k > 0 ? x.column(k - 1) : zero.column(0);
                     const double *const older =
                       k > 1 ? x.column(k - 2) : zero.column(0);
                     for (std::size_t i = 0; i < x.n_rows; ++i)
                     {
                       const double change = x(i, k) - old[i];
                       y(i, k) +=
                         factor * (c[0] * x(i, k) + c[1] * change +
                                   c[2] * (change - (old[i] - older[i])));
                     }
                   }
                 });
    }
  } // namespace

  Symbol::Symbol(const std::size_t n_stages, const std::size_t n_lags)
    : block(n_stages * n_stages)
    , kernels(n_stages, std::vector<double>(n_lags + 1))
  {
  }

  Symbol::Symbol(const std::vector<double> &first_column)
    : block{first_column.at(0)}
    , kernels{first_column}
  {
    kernels[0][0] = 0;
  }

  Symbol
  Symbol::from_differences(const Differences &c)
  {
    Symbol symbol(std::vector{c[0] + c[1] + c[2], -c[1] - 2 * c[2], c[2]});
    symbol.by_differences = c;
    return symbol;
  }

  double
  Symbol::norm() const
  {
    double largest = 0;
    for (std::size_t i = 0; i < n_stages(); ++i)
    {
      double sum = 0;
      for (std::size_t j = 0; j < n_stages(); ++j)
        sum += std::abs(leading()(i, j));
      for (const double weight : kernels[i])
        sum += std::abs(weight);
      largest = std::max(largest, sum);
    }
    return largest;
  }

  ComplexMatrix
  Symbol::at(const Complex z) const
  {
    ComplexMatrix value = to_complex(leading());
    if (const auto &c = by_differences)
    {
      value(0, 0) = (*c)[0] + (1. - z) * ((*c)[1] + (1. - z) * (*c)[2]);
      return value;
    }
    for (std::size_t i = 0; i < n_stages(); ++i)
    {
      Complex sum = 0;
      for (std::size_t lag = n_lags(); lag > 0; --lag)
        sum = (sum + kernels[i][lag]) * z;
      value(i, n_stages() - 1) += sum;
    }
    return value;
  }

  void
  Symbol::add_product(const double factor,
                      const ConstView x,
                      const View y) const
  {
    if (by_differences)
    {
      add_by_differences(factor, *by_differences, x, y);
      return;
    }
    const std::size_t s = n_stages();
    for (std::size_t i = 0; i < s; ++i)
    {
      for (std::size_t j = 0; j < s; ++j)
        add(factor * leading()(i, j), every(x, s, j), every(y, s, i));
      add_convolution(factor, kernels[i], 0, states_of(x, s), every(y, s, i));
    }
  }

  Matrix
  Symbol::applied_to(const ConstView x) const
  {
    Matrix y(x.n_rows, x.n_columns);
    add_product(1, x, y);
    return y;
  }

  Matrix
  Symbol::transposed_times(const ConstView x) const
  {
    const std::size_t s = n_stages();
    const std::size_t n_steps = x.n_rows / s;
    Matrix y(x.n_rows, x.n_columns);
    for (std::size_t column = 0; column < x.n_columns; ++column)
      for (std::size_t k = 0; k < n_steps; ++k)
        for (std::size_t i = 0; i < s; ++i)
        {
          const double value = x(k * s + i, column);
          for (std::size_t j = 0; j < s; ++j)
            y(k * s + j, column) += leading()(i, j) * value;
          for (std::size_t lag = 1; lag <= std::min(k, n_lags()); ++lag)
            y((k - lag) * s + s - 1, column) += kernels[i][lag] * value;
        }
    return y;
  }

  void
  Symbol::add_history(const double factor,
                      const ConstView states,
                      const View y,
                      const std::size_t gap) const
  {
    for (std::size_t i = 0; i < n_stages(); ++i)
      add_convolution(factor, kernels[i], states.n_columns + gap, states,
                      every(y, n_stages(), i));
  }

  Symbol
  Symbol::combination(const double a,
                      const Symbol &first,
                      const double b,
                      const Symbol &second)
  {
    if (first.by_differences && second.by_differences)
    {
      Differences c{};
      for (std::size_t j = 0; j < c.size(); ++j)
        c[j] = a * (*first.by_differences)[j] + b * (*second.by_differences)[j];
      return from_differences(c);
    }
    Symbol sum(first.n_stages(), std::max(first.n_lags(), second.n_lags()));
    add(a, first.leading(), sum.leading());
    add(b, second.leading(), sum.leading());
    for (std::size_t i = 0; i < sum.n_stages(); ++i)
      for (std::size_t lag = 1; lag <= sum.n_lags(); ++lag)
        sum.past(i, lag) = a * first.past(i, lag) + b * second.past(i, lag);
    return sum;
  }

  std::vector<double>
  WindowEquation::rates(const double z) const
  {
    const GeneralizedSchur form = qz(mass.at(z), stiffness.at(z));
    std::vector<double> result;
    for (std::size_t i = 0; i < n_stages(); ++i)
      result.push_back(form.second(i, i) == 0. ?
                         infinity :
                         std::abs(form.first(i, i) / form.second(i, i)));
    std::sort(result.begin(), result.end());
    return result;
  }
} // namespace ParaDiag::internal
