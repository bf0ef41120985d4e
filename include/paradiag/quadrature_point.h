#ifndef PARADIAG_QUADRATURE_POINT_H
#define PARADIAG_QUADRATURE_POINT_H

#include <deal.II/base/point.h>
#include <deal.II/base/tensor.h>
#include <deal.II/base/types.h>

namespace ParaDiag
{
  /// Where and when a law is evaluated in a cell: its last argument.
  template <int spacedim>
  struct CellPoint
  {
    /// The quadrature point, in real coordinates.
    dealii::Point<spacedim> point;

    /// The time of the step or stage.
    double time = 0;

    /// That of the cell.

    dealii::types::material_id material_id = 0;
  };

  /// The same on the boundary. The material is that of the face's cell.
  template <int spacedim>
  struct FacePoint : CellPoint<spacedim>
  {
    /// That of the face.
    dealii::types::boundary_id boundary_id = 0;

    /// It has length one, and points outwards.
    dealii::Tensor<1, spacedim> normal;
  };
} // namespace ParaDiag

#endif
