#include "problem/laws/cell_kernels.h"

#include "base/linalg/simd.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Calls @p body with the @p count of a component's unknowns, as a constant
    /// if it is that of a common element, so that its loops unroll.
    template <typename Body>
    PARADIAG_INLINE void
    with_count(const std::size_t count, const Body &body)
    {
      if (count == 4)
        body(std::integral_constant<std::size_t, 4>());
      else if (count == 8)
        body(std::integral_constant<std::size_t, 8>());
      else
        body(count);
    }

    /// The kernels for registers of @p n_lanes cells, on gradients of @p dim
    /// entries or, if that is zero, on values.
    template <std::size_t n_lanes, std::size_t dim>
    struct CellKernels
    {
      using Lanes = typename Register<n_lanes>::Lanes;
      using Memory = typename Register<n_lanes>::Unaligned;

      /// The registers from one quantity of a pack to the next.
      static constexpr std::size_t stride = PointBatch::width / n_lanes;

      /// Calls body(pack, part, count) for each register of cells, with the
      /// number of unknowns of component @p c.
      template <typename Body>
      static PARADIAG_INLINE void
      for_registers(const Patch &patch, const std::size_t c, const Body &body)
      {
        const std::size_t n_packs = patch.n_packs;
        const std::vector<std::size_t> &starts = patch.shapes->component_starts;
        with_count(starts[c + 1] - starts[c],
                   [=](const auto count)
                   {
                     for (std::size_t pack = 0; pack < n_packs; ++pack)
                       for (std::size_t part = 0; part < stride; ++part)
                         body(pack, part, count);
                   });
      }

      static PARADIAG_INLINE void
      interpolate(const LawForm form,
                  const Patch &patch,
                  const double *by_cells,
                  double *arguments)
      {
        const std::size_t n_points = patch.shapes->n_points;
        const std::size_t n_unknowns = patch.shapes->n_unknowns();
        const std::size_t n_parts = form.n_shape_parts();
        const std::size_t n_transforms = patch.is_affine ? 1 : n_points;
        const double *const shapes = patch.shapes->entries.data();
        const Memory *const transforms =
          reinterpret_cast<const Memory *>(patch.transforms.data());
        for (std::size_t c = 0; c < form.n_components; ++c)
        {
          const std::size_t first = patch.shapes->component_starts[c];

          for_registers(
            patch, c,
            [=](const std::size_t pack, const std::size_t part,
                const auto count)
            {
              const Memory *const u =
                reinterpret_cast<const Memory *>(by_cells) +
                (pack * n_unknowns + first) * stride + part;
              for (std::size_t q = 0; q < n_points; ++q)
              {
                Lanes sums[1 + dim] = {};
                for (std::size_t i = 0; i < count; ++i)
                  for (std::size_t k = 0; k <= dim; ++k)
                    sums[k] +=
                      shapes[(q * n_unknowns + first + i) * n_parts + k] *
                      u[i * stride];
                Memory *const target =
                  reinterpret_cast<Memory *>(arguments) +
                  ((pack * n_points + q) * form.n_components + c) * (1 + dim) *
                    stride +
                  part;
                target[0] = sums[0];
                const std::size_t matrix =
                  (pack * n_transforms + std::min(q, n_transforms - 1)) * dim;
                for (std::size_t a = 1; a <= dim; ++a)
                {
                  Lanes slope{};
                  for (std::size_t d = 1; d <= dim; ++d)
                    slope +=
                      transforms[((matrix + a - 1) * dim + d - 1) * stride +
                                 part] *
                      sums[d];
                  target[a * stride] = slope;
                }
              }
            });
        }
      }

      static PARADIAG_INLINE void
      integrate(const LawForm form,
                const Patch &patch,
                const double *results,
                double *by_cells)
      {
        constexpr std::size_t n_each = std::max<std::size_t>(dim, 1);
        const std::size_t n_points = patch.shapes->n_points;
        const std::size_t n_unknowns = patch.shapes->n_unknowns();
        const std::size_t n_parts = form.n_shape_parts();
        const std::size_t n_transforms = patch.is_affine ? 1 : n_points;
        const double *const shapes =
          patch.shapes->entries.data() + (dim > 0 ? 1 : 0);
        const Memory *const transforms =
          reinterpret_cast<const Memory *>(patch.transforms.data());
        const Memory *const weights =
          reinterpret_cast<const Memory *>(patch.weights.data());
        for (std::size_t c = 0; c < form.n_components; ++c)
        {
          const std::size_t first = patch.shapes->component_starts[c];

          for_registers(
            patch, c,
            [=](const std::size_t pack, const std::size_t part,
                const auto count)
            {
              Memory *const y = reinterpret_cast<Memory *>(by_cells) +
                                (pack * n_unknowns + first) * stride + part;
              for (std::size_t q = 0; q < n_points; ++q)
              {
                const Memory *const source =
                  reinterpret_cast<const Memory *>(results) +
                  ((pack * n_points + q) * form.n_components + c) * n_each *
                    stride +
                  part;
                const std::size_t matrix =
                  (pack * n_transforms + std::min(q, n_transforms - 1)) * dim;
                Lanes factors[n_each] = {};
                for (std::size_t d = 0; d < n_each; ++d)
                {
                  for (std::size_t a = 0; a < n_each; ++a)
                    if constexpr (dim > 0)
                      factors[d] +=
                        transforms[((matrix + a) * dim + d) * stride + part] *
                        source[a * stride];
                    else
                      factors[d] = source[0];
                  factors[d] *= weights[(pack * n_points + q) * stride + part];
                }
                for (std::size_t i = 0; i < count; ++i)
                {
                  Lanes sum{};
                  if (q > 0)
                    sum = y[i * stride];
                  for (std::size_t d = 0; d < n_each; ++d)
                    sum += shapes[(q * n_unknowns + first + i) * n_parts + d] *
                           factors[d];
                  y[i * stride] = sum;
                }
              }
            });
        }
      }
    };

    /// Calls @p body with the CellKernels for this processor and @p dim.
    template <std::size_t most_dim = 3, typename Body>
    void
    with_kernels(const std::size_t dim, const Body &body)
    {
      if (dim == most_dim)
        vectorized([&](const auto set)
                   { body(CellKernels<decltype(set)::n_lanes, most_dim>()); });
      else if constexpr (most_dim > 0)
        with_kernels<most_dim - 1>(dim, body);
    }
  } // namespace

  void
  gather_cells(const Patch &patch,
               const double *const by_slots,
               double *const by_cells)
  {
    for (std::size_t k = 0; k < patch.slots.size(); ++k)
      by_cells[k] = by_slots[patch.slots[k]];
  }

  void
  sum_cells(const Patch &patch,
            const double *const by_cells,
            double *const by_slots)
  {
    std::fill_n(by_slots, patch.n_slots, 0.);
    for (std::size_t k = 0; k < patch.slots.size(); ++k)
      by_slots[patch.slots[k]] += by_cells[k];
  }

  void
  interpolate(const LawForm &form,
              const Patch &patch,
              const double *const by_cells,
              double *const arguments)
  {
    with_kernels(
      form.reads_gradient ? form.dim : 0, [&](const auto kernels)
      { decltype(kernels)::interpolate(form, patch, by_cells, arguments); });
  }

  void
  integrate(const LawForm &form,
            const Patch &patch,
            const double *const results,
            double *const by_cells)
  {
    with_kernels(form.is_flux ? form.dim : 0,
                 [&](const auto kernels) {
                   decltype(kernels)::integrate(form, patch, results, by_cells);
                 });
  }
} // namespace ParaDiag::internal
