#include "time/schemes/symbol.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/fourier.h"
#include "base/parallel/threads.h"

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
                     const auto before = [&](const std::size_t lag)
                     { return k >= lag ? x.column(k - lag) : zero.column(0); };
                     const double *const old = before(1);
                     const double *const older = before(2);
                     const double *const oldest = before(c[3] != 0 ? 3 : 2);
                     for (std::size_t i = 0; i < x.n_rows; ++i)
                     {
                       const double change = x(i, k) - old[i];
                       const double old_change = old[i] - older[i];
                       const double second = change - old_change;
                       y(i, k) +=
                         factor *
                         (c[0] * x(i, k) + c[1] * change + c[2] * second +
                          c[3] *
                            (second - (old_change - (older[i] - oldest[i]))));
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
    std::vector by_lag{c[0] + c[1] + c[2] + c[3], -c[1] - 2 * c[2] - 3 * c[3],
                       c[2] + 3 * c[3]};
    if (c[3] != 0)
      by_lag.push_back(-c[3]);
    Symbol symbol(by_lag);
    symbol.by_differences = c;
    return symbol;
  }

  Symbol
  Symbol::with_steps(std::vector<Symbol> steps) const
  {
    Symbol result = *this;
    result.own_steps =
      steps.empty() ?
        nullptr :
        std::make_shared<const std::vector<Symbol>>(std::move(steps));
    return result;
  }

  Symbol
  Symbol::from_step(const std::size_t step) const
  {
    return with_steps({own_steps->begin() + static_cast<std::ptrdiff_t>(step),
                       own_steps->end()});
  }

  bool
  Symbol::leaves_out(const std::size_t equation) const
  {
    const std::vector<double> &kernel = kernels[equation];
    return max_norm(leading().rows(equation, 1)) == 0 &&
           max_norm(as_column(kernel.data() + 1, n_lags())) == 0;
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

  Matrix
  Symbol::row_sums() const
  {
    const ComplexMatrix weights = at(1);
    Matrix sums(1, n_stages());
    for (std::size_t i = 0; i < n_stages(); ++i)
      for (std::size_t j = 0; j < n_stages(); ++j)
        sums(0, i) += weights(i, j).real();
    return sums;
  }

  ComplexMatrix
  Symbol::at(const Complex z) const
  {
    ComplexMatrix value = to_complex(leading());
    if (const auto &c = by_differences)
    {
      value(0, 0) = 0;
      for (std::size_t j = c->size(); j-- > 0;)
        value(0, 0) = (*c)[j] + (1. - z) * value(0, 0);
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
    if (own_steps)
    {
      for (std::size_t k = 0; k < x.n_columns / s; ++k)
        for (std::size_t i = 0; i < s; ++i)
        {
          const auto add_column = [&](const double weight, const std::size_t j)
          {
            for (std::size_t row = 0; row < x.n_rows; ++row)
              y(row, k * s + i) += factor * weight * x(row, j);
          };
          for (std::size_t j = 0; j < s; ++j)
            add_column(of_step(k).leading()(i, j), k * s + j);
          for (std::size_t lag = 1; lag <= std::min(k, n_lags()); ++lag)
            add_column(of_step(k).past(i, lag), (k - lag) * s + s - 1);
        }
      return;
    }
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
            y(k * s + j, column) += of_step(k).leading()(i, j) * value;
          for (std::size_t lag = 1; lag <= std::min(k, n_lags()); ++lag)
            y((k - lag) * s + s - 1, column) +=
              of_step(k).kernels[i][lag] * value;
        }
    return y;
  }

  void
  Symbol::add_history(const double factor,
                      const ConstView states,
                      const View y,
                      const std::size_t gap) const
  {
    const std::size_t s = n_stages();
    if (own_steps)
      for (std::size_t k = 0; k < std::min(n_lags(), y.n_columns / s); ++k)
        of_step(k).add_history(factor, states, y.columns(k * s, s), gap + k);
    else
      for (std::size_t i = 0; i < s; ++i)
        add_convolution(factor, kernels[i], states.n_columns + gap, states,
                        every(y, s, i));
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
    const auto sum_of = [&](const Symbol &x, const Symbol &y)
    {
      Symbol sum(x.n_stages(), std::max(x.n_lags(), y.n_lags()));
      add(a, x.leading(), sum.leading());
      add(b, y.leading(), sum.leading());
      for (std::size_t i = 0; i < sum.n_stages(); ++i)
        for (std::size_t lag = 1; lag <= sum.n_lags(); ++lag)
          sum.past(i, lag) = a * x.past(i, lag) + b * y.past(i, lag);
      return sum;
    };
    std::vector<Symbol> steps;
    if (const auto &own = first.own_steps ? first.own_steps : second.own_steps)
      for (std::size_t k = 0; k < own->size(); ++k)
        steps.push_back(sum_of(first.of_step(k), second.of_step(k)));
    return sum_of(first, second).with_steps(std::move(steps));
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
