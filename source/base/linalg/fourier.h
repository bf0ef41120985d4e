#pragma once

#include "base/linalg/matrix.h"

#include <functional>

struct fftw_plan_s;

namespace ParaDiag::internal
{
  /**
   * Real Fourier transforms along the rows of a block. Rows are strided in
   * memory, so a few at a time are copied to a tile that fits the cache.
   */
  class RowTransform
  {
  public:
    /// One thread's buffers for the transforms of a few rows at a time.
    class Tile
    {
    public:
      explicit Tile(const RowTransform &transform);

      /// Transforms the rows of @p x, with column k times weights[k] if given,
      /// and padded with zeros.
      void
      forward(ConstView x, const double *weights = nullptr);

      /// Adds entries offset, offset + 1, ... of the unnormalised inverse,
      /// times @p weights if given, to @p y.
      void
      add_backward(View y,
                   std::size_t offset = 0,
                   const double *weights = nullptr);

      /// The spectra as columns, one for each row of the block.
      Block<Complex>
      spectra() const;

    private:
      friend class RowTransform;

      const RowTransform &transform;
      const std::shared_ptr<double> signal;
      const std::shared_ptr<Complex> spectrum;
    };

    explicit RowTransform(std::size_t length);

    std::size_t
    n_bins() const
    {
      return length / 2 + 1;
    }

    /// Calls body(tile, first row, count) for all of @p n_rows rows, on
    /// threads.
    void
    for_tiles(
      std::size_t n_rows,
      const std::function<void(Tile &, std::size_t, std::size_t)> &body) const;

    /// The transform of one sequence, padded with zeros.
    std::vector<Complex>
    of(const std::vector<double> &sequence) const;

  private:
    const std::size_t length;
    const std::size_t tile_rows;
    /// The distance between the spectra of a tile; signals are twice as far
    /// apart.
    const std::size_t pitch;
    std::shared_ptr<fftw_plan_s> forward_plan, backward_plan;
  };

  /**
   * y(:, k) += factor * sum_j kernel[k + offset - j] x(:, j), over the j for
   * which the kernel has an entry. Chooses between sums, GEMM and FFT.
   */
  void
  add_convolution(double factor,
                  const std::vector<double> &kernel,
                  std::size_t offset,
                  ConstView x,
                  View y);
} // namespace ParaDiag::internal
