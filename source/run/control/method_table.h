#pragma once

#include "linear/solver/linear_method.h"

#include <map>

namespace ParaDiag::internal
{
  extern const LinearMethod sequential_method, projection_method,
    interpolation_method, low_rank_update_method, gmres_method,
    stationary_method, diagonalization_method;

  /// The implementation of any Method but `automatic`.
  inline const LinearMethod &
  linear_method(const Method method)
  {
    static const std::map<Method, const LinearMethod *> table{
      {Method::sequential, &sequential_method},
      {Method::projection, &projection_method},
      {Method::interpolation, &interpolation_method},
      {Method::low_rank_update, &low_rank_update_method},
      {Method::gmres, &gmres_method},
      {Method::stationary, &stationary_method},
      {Method::diagonalization, &diagonalization_method}};
    return *table.at(method);
  }
} // namespace ParaDiag::internal
