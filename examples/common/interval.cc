#include "common/interval.h"

#include <deal.II/lac/dynamic_sparsity_pattern.h>

namespace Examples
{
  std::unique_ptr<Model>
  interval(const unsigned int n, const std::function<double(double)> &initial)
  {
    dealii::DynamicSparsityPattern pattern(n);
    for (unsigned int i = 1; i < n; ++i)
      pattern.add(i, i - 1);
    pattern.symmetrize();
    auto model = std::make_unique<Model>();
    model->pattern.copy_from(pattern);
    model->mass.reinit(model->pattern);
    model->stiffness.reinit(model->pattern);
    model->constraints.close();
    model->u0.reinit(n);
    for (auto &entry : model->stiffness)
      entry.value() =
        (entry.row() == entry.column() ? 2 : -1) * (n + 1.) * (n + 1.);
    for (unsigned int i = 0; i < n; ++i)
    {
      model->mass.set(i, i, 1);
      model->u0[i] = initial((i + 1.) / (n + 1));
    }
    model->v0 = model->u0;
    return model;
  }

  std::unique_ptr<Model>
  swinging_source(const unsigned int n)
  {
    auto model = interval(n, [](const double x) { return 4 * x * (1 - x); });
    model->right_hand_side = [n](const double t, Vector &f)
    {
      const double centre = 0.5 + 0.45 * std::sin(2 * dealii::numbers::PI * t);
      for (unsigned int i = 0; i < n; ++i)
        f[i] =
          100 * std::max(0., 1 - std::abs(centre - (i + 1.) / (n + 1)) / 0.05);
    };
    return model;
  }
} // namespace Examples
