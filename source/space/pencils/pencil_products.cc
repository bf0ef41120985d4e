#include "space/pencils/pencil_products.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  Matrix
  apply_combination(const Pencil &pencil,
                    const double a,
                    const Complex b,
                    const ConstView x)
  {
    Matrix y(x.n_rows, x.n_columns);
    if (a != 0)
      pencil.apply_mass(x, y);
    if (a != 1)
      assign(a, y, y);
    if (b == 0.)
      return y;
    Matrix image(x.n_rows, x.n_columns);
    pencil.apply_stiffness(x, image);
    add(b.real(), image, y);
    if (b.imag() != 0)
    {
      add(b.imag(), image.columns(0, 1), y.columns(1, 1));
      add(-b.imag(), image.columns(1, 1), y.columns(0, 1));
    }
    return y;
  }

  void
  subtract_images(const Pencil &pencil, const ConstView sums, const View y)
  {
    Matrix image(y.n_rows, y.n_columns);
    pencil.apply_mass(sums.columns(0, y.n_columns), image);
    add(-1, image, y);
    pencil.apply_stiffness(sums.columns(y.n_columns, y.n_columns), image);
    add(-1, image, y);
  }
} // namespace ParaDiag::internal
