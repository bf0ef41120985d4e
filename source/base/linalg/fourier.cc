#include "base/linalg/fourier.h"

#include "base/linalg/dense.h"
#include "base/linalg/fortran.h"
#include "base/parallel/threads.h"

#include <fftw3.h>

#include <mutex>
#include <new>

namespace ParaDiag::internal
{
  namespace
  {
    /// Only the execution of a plan is thread-safe in FFTW.
    std::mutex planner_mutex;

    /// The alignment of fftw_malloc, which itself is not promised to be
    /// thread-safe.
    constexpr std::align_val_t simd_alignment{64};

    template <typename Number>
    std::shared_ptr<Number>
    allocate_aligned(const std::size_t n)
    {
      return {static_cast<Number *>(
                ::operator new(n * sizeof(Number), simd_alignment)),
              [](void *memory) { ::operator delete(memory, simd_alignment); }};
    }

    /// Owns the plan that @p make returns.
    std::shared_ptr<fftw_plan_s>
    planned(const std::function<fftw_plan()> &make)
    {
      std::unique_lock lock(planner_mutex);
      fftw_plan plan = make();
      lock.unlock();
      if (plan == nullptr)
        throw std::runtime_error("FFTW could not plan a transform.");
      return {plan, [](fftw_plan used)
              {
                const std::lock_guard again(planner_mutex);
                fftw_destroy_plan(used);
              }};
    }

    fftw_complex *
    as_fftw(Complex *x)
    {
      return reinterpret_cast<fftw_complex *>(x);
    }

    /// The next length of the form 2^k or 3 * 2^k.
    std::size_t
    fast_length(const std::size_t n)
    {
      std::size_t length = 4;
      while (length < n)
        length *= 2;
      return length / 4 * 3 >= n ? length / 4 * 3 : length;
    }

    void
    convolve_by_sums(const double factor,
                     const std::vector<double> &kernel,
                     const std::size_t offset,
                     const ConstView x,
                     const View y)
    {
      for (std::size_t lag = 0; lag < kernel.size(); ++lag)
      {
        const std::size_t first = lag > offset ? lag - offset : 0;
        const std::size_t source = first + offset - lag;
        if (first >= y.n_columns || source >= x.n_columns)
          continue;
        const std::size_t count =
          std::min(y.n_columns - first, x.n_columns - source);
        add(factor * kernel[lag], x.columns(source, count),
            y.columns(first, count));
      }
    }

    void
    convolve_by_gemm(const double factor,
                     const std::vector<double> &kernel,
                     const std::size_t offset,
                     const ConstView x,
                     const View y)
    {
      Matrix toeplitz(x.n_columns, y.n_columns);
      for (std::size_t k = 0; k < y.n_columns; ++k)
        for (std::size_t j = 0; j < x.n_columns && j <= k + offset; ++j)
          if (k + offset - j < kernel.size())
            toeplitz(j, k) = kernel[k + offset - j];
      multiply(x, toeplitz, y, factor, 1);
    }

    void
    convolve_by_fft(const double factor,
                    const std::vector<double> &kernel,
                    const std::size_t offset,
                    const ConstView x,
                    const View y)
    {
      // Only the lags that connect x with y count, and wrap-around may spoil
      // the entries that are not wanted.
      const std::size_t first_lag = std::min(
        kernel.size(), offset >= x.n_columns ? offset + 1 - x.n_columns : 0);
      const std::size_t end_lag = std::min(kernel.size(), offset + y.n_columns);
      const std::size_t length = fast_length(x.n_columns + y.n_columns);
      const RowTransform transform(length);
      std::vector<Complex> symbol =
        transform.of({kernel.data() + first_lag, kernel.data() + end_lag});
      for (Complex &value : symbol)
        value *= factor / static_cast<double>(length);

      transform.for_tiles(
        y.n_rows,
        [&](RowTransform::Tile &tile, const std::size_t first,
            const std::size_t count)
        {
          tile.forward(x.rows(first, count));
          const Block<Complex> spectra = tile.spectra();
          for (std::size_t row = 0; row < count; ++row)
            for (std::size_t bin = 0; bin < symbol.size(); ++bin)
              spectra(bin, row) *= symbol[bin];
          tile.add_backward(y.rows(first, count), offset - first_lag);
        });
    }
  } // namespace

  RowTransform::Tile::Tile(const RowTransform &transform)
    : transform(transform)
    , signal(
        allocate_aligned<double>(2 * transform.pitch * transform.tile_rows))
    , spectrum(allocate_aligned<Complex>(transform.pitch * transform.tile_rows))
  {
  }

  Block<Complex>
  RowTransform::Tile::spectra() const
  {
    return {spectrum.get(), transform.n_bins(), transform.tile_rows,
            transform.pitch};
  }

  void
  RowTransform::Tile::forward(const ConstView x, const double *weights)
  {
    const View signals{signal.get(), transform.length, x.n_rows,
                       2 * transform.pitch};
    for (std::size_t k = 0; k < x.n_columns; ++k)
    {
      const double weight = weights != nullptr ? weights[k] : 1;
      for (std::size_t row = 0; row < x.n_rows; ++row)
        signals(k, row) = weight * x(row, k);
    }
    for (std::size_t row = 0; row < x.n_rows; ++row)
    {
      std::fill(signals.column(row) + x.n_columns,
                signals.column(row) + transform.length, 0.);
      fftw_execute_dft_r2c(transform.forward_plan.get(), signals.column(row),
                           as_fftw(spectra().column(row)));
    }
  }

  void
  RowTransform::Tile::add_backward(const View y,
                                   const std::size_t offset,
                                   const double *weights)
  {
    const View signals{signal.get(), transform.length, y.n_rows,
                       2 * transform.pitch};
    for (std::size_t row = 0; row < y.n_rows; ++row)
      fftw_execute_dft_c2r(transform.backward_plan.get(),
                           as_fftw(spectra().column(row)), signals.column(row));
    for (std::size_t k = 0; k < y.n_columns; ++k)
    {
      const double weight = weights != nullptr ? weights[k] : 1;
      for (std::size_t row = 0; row < y.n_rows; ++row)
        y(row, k) += weight * signals(offset + k, row);
    }
  }

  // An odd number of cache lines between rows keeps them aligned for FFTW and
  // out of each other's cache sets.
  RowTransform::RowTransform(const std::size_t length)
    : length(length)
    , tile_rows(length <= 2048 ? 16 : 8)
    , pitch(((n_bins() + 3) / 4 | 1U) * 4)
  {
    const Tile tile(*this);
    double *const signal = tile.signal.get();
    fftw_complex *const spectrum = as_fftw(tile.spectrum.get());
    const int n = to_int(length);
    forward_plan = planned(
      [&] { return fftw_plan_dft_r2c_1d(n, signal, spectrum, FFTW_ESTIMATE); });
    backward_plan = planned(
      [&] { return fftw_plan_dft_c2r_1d(n, spectrum, signal, FFTW_ESTIMATE); });
  }

  void
  RowTransform::for_tiles(
    const std::size_t n_rows,
    const std::function<void(Tile &, std::size_t, std::size_t)> &body) const
  {
    const std::size_t n_tiles = (n_rows + tile_rows - 1) / tile_rows;
    const std::size_t n_pieces =
      n_rows * length < (1 << 15) ? 1 : 4 * available_threads();
    for_pieces(n_tiles, n_tiles / n_pieces + 1,
               [&](const std::size_t first, const std::size_t count)
               {
                 Tile tile(*this);
                 for (std::size_t row = first * tile_rows;
                      row < (first + count) * tile_rows; row += tile_rows)
                   body(tile, row, std::min(tile_rows, n_rows - row));
               });
  }

  std::vector<Complex>
  RowTransform::of(const std::vector<double> &sequence) const
  {
    Tile tile(*this);
    tile.forward({sequence.data(), 1, sequence.size(), 1});
    return {tile.spectra().data, tile.spectra().data + n_bins()};
  }

  void
  add_convolution(const double factor,
                  const std::vector<double> &kernel,
                  const std::size_t offset,
                  const ConstView x,
                  const View y)
  {
    if (x.n_columns == 0 || y.n_columns == 0 || y.n_rows == 0 ||
        offset + 1 >= kernel.size() + x.n_columns)
      return;
    const std::size_t shorter = std::min(x.n_columns, y.n_columns);
    // Up to these lengths the direct ways take fewer sweeps than transforms.
    constexpr std::size_t short_kernel = 16;
    constexpr std::size_t short_signal = 256;
    if (kernel.size() <= short_kernel)
      convolve_by_sums(factor, kernel, offset, x, y);
    else if (shorter <= std::min(short_signal, 4 * y.n_rows))
      convolve_by_gemm(factor, kernel, offset, x, y);
    else
      convolve_by_fft(factor, kernel, offset, x, y);
  }
} // namespace ParaDiag::internal
