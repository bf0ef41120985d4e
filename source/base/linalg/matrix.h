#pragma once

#include <paradiag/pencil.h>

#include <algorithm>
#include <limits>
#include <utility>

namespace ParaDiag::internal
{
  using Complex = std::complex<double>;
  using View = Block<double>;
  using ConstView = Block<const double>;

  constexpr double epsilon = std::numeric_limits<double>::epsilon();
  constexpr double infinity = std::numeric_limits<double>::infinity();
  constexpr double pi = 3.141592653589793238462643383279502884;

  /// Frees the entries of a matrix, which are mapped, on the heap or shared.
  struct Release
  {
    std::size_t mapped_bytes = 0;

    /// If set, the memory is this pointer's to free.
    std::shared_ptr<void> owner{};

    void
    operator()(void *memory) const;
  };

  enum class Pages
  {
    /// Zeroed memory, from the heap if that is cheaper.
    any,
    /// Memory that need not be zeroed, for what is about to be overwritten.
    recycled,
    /// Takes no memory until it is written, and gives it back when freed.
    on_demand
  };

  std::unique_ptr<void, Release>
  allocate(std::size_t bytes, Pages pages);

  /// A dense matrix, stored by columns, that starts as zero unless it is
  /// recycled. Copies are explicit.
  template <typename Number>
  class BasicMatrix
  {
  public:
    BasicMatrix() = default;

    BasicMatrix(const std::size_t n_rows,
                const std::size_t n_columns,
                const Pages pages = Pages::any)
      : entries(allocate(n_rows * n_columns * sizeof(Number), pages))
      , height(n_rows)
      , width(n_columns)
    {
    }

    explicit BasicMatrix(const Block<const Number> source)
      : BasicMatrix(source.n_rows, source.n_columns, Pages::recycled)
    {
      for (std::size_t j = 0; j < width; ++j)
        std::copy_n(source.column(j), height, column(j));
    }

    BasicMatrix(BasicMatrix &&other) noexcept
    {
      *this = std::move(other);
    }

    BasicMatrix &
    operator=(BasicMatrix &&other) noexcept
    {
      entries = std::move(other.entries);
      height = std::exchange(other.height, 0);
      width = std::exchange(other.width, 0);
      return *this;
    }

    BasicMatrix
    clone() const
    {
      return BasicMatrix(view());
    }

    /// The first @p n columns on the same memory, which lives as long as either
    /// does.
    BasicMatrix
    alias(const std::size_t n)
    {
      if (!entries.get_deleter().owner)
      {
        const std::shared_ptr<void> owner(std::move(entries));
        entries = {owner.get(), Release{0, owner}};
      }
      BasicMatrix result;
      result.entries = {entries.get(), entries.get_deleter()};
      result.height = height;
      result.width = n;
      return result;
    }

    std::size_t
    n_rows() const
    {
      return height;
    }
    std::size_t
    n_columns() const
    {
      return width;
    }

    Block<Number>
    view()
    {
      return {static_cast<Number *>(entries.get()), height, width, height};
    }
    Block<const Number>
    view() const
    {
      return {static_cast<Number *>(entries.get()), height, width, height};
    }
    operator Block<Number>()
    {
      return view();
    }
    operator Block<const Number>() const
    {
      return view();
    }

    Number &
    operator()(const std::size_t i, const std::size_t j)
    {
      return view()(i, j);
    }
    Number
    operator()(const std::size_t i, const std::size_t j) const
    {
      return view()(i, j);
    }
    Number *
    column(const std::size_t j)
    {
      return view().column(j);
    }
    const Number *
    column(const std::size_t j) const
    {
      return view().column(j);
    }

    Block<Number>
    columns(const std::size_t first, const std::size_t count)
    {
      return view().columns(first, count);
    }
    Block<const Number>
    columns(const std::size_t first, const std::size_t count) const
    {
      return view().columns(first, count);
    }
    Block<Number>
    rows(const std::size_t first, const std::size_t count)
    {
      return view().rows(first, count);
    }
    Block<const Number>
    rows(const std::size_t first, const std::size_t count) const
    {
      return view().rows(first, count);
    }

  private:
    std::unique_ptr<void, Release> entries;
    std::size_t height = 0;
    std::size_t width = 0;
  };

  using Matrix = BasicMatrix<double>;
  using ComplexMatrix = BasicMatrix<Complex>;

  /// The matrix left * right. The rows of @p left are space, the columns of @p
  /// right time.
  struct LowRank
  {
    Matrix left;
    Matrix right;

    std::size_t
    rank() const
    {
      return left.n_columns();
    }
  };

  /// A solver for one matrix, real or complex.
  template <typename Number>
  using Factors = std::unique_ptr<Factorization<Number>>;

  /// The Factorization that solves by calling @p function, which may own the
  /// factors.
  template <typename Number, typename Function>
  Factors<Number>
  solver_from(Function function)
  {
    struct Solver : Factorization<Number>
    {
      explicit Solver(Function given)
        : function(std::move(given))
      {
      }

      void
      solve(const Block<Number> x) const override
      {
        function(x);
      }

      mutable Function function;
    };
    return std::make_unique<Solver>(std::move(function));
  }

  /// A vector as a block of one column.
  template <typename Number>
  Block<Number>
  as_column(Number *data, const std::size_t size)
  {
    return {data, size, 1, size};
  }

  template <typename Container>
  auto
  as_column(Container &entries)
  {
    return as_column(entries.data(), entries.size());
  }

  /// A block as real numbers: a complex one has twice the rows.
  template <typename Number>
  View
  as_reals(const Block<Number> x)
  {
    constexpr std::size_t width = std::is_same_v<Number, double> ? 1 : 2;
    return {reinterpret_cast<double *>(x.data), width * x.n_rows, x.n_columns,
            width * x.stride};
  }

  /// Columns first, first + period, ... of @p x.
  template <typename Number>
  Block<Number>
  every(const Block<Number> x,
        const std::size_t period,
        const std::size_t first)
  {
    if (x.n_columns == 0)
      return x;
    return {x.column(first), x.n_rows, x.n_columns / period, x.stride * period};
  }

  /// The product without std::complex's care for infinities, which keeps loops
  /// from being vectorised.
  template <typename Number>
  inline Number
  times(const Number a, const Number b)
  {
    if constexpr (std::is_same_v<Number, double>)
      return a * b;
    else
      return {a.real() * b.real() - a.imag() * b.imag(),
              a.real() * b.imag() + a.imag() * b.real()};
  }
} // namespace ParaDiag::internal
