#ifndef PARADIAG_EXAMPLES_INTERVAL_H
#define PARADIAG_EXAMPLES_INTERVAL_H

#include "common/model.h"

#include <memory>

namespace Examples
{
  /// The identity and second differences on @p n inner points of the unit
  /// interval, with u0 = v0 = @p initial.
  std::unique_ptr<Model>
  interval(unsigned int n, const std::function<double(double)> &initial);

  /// The heat problem of Kressner, Massei and Zhu: a hat of height 100 swings
  /// from end to end.
  std::unique_ptr<Model>
  swinging_source(unsigned int n);
} // namespace Examples

#endif
