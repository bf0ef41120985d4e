#pragma once

#include "base/linalg/matrix.h"

namespace ParaDiag::internal
{
  /**
   * For solvers that keep the analysis and the factors in one object: an
   * instance whose factors have served is kept for the next shift, which then
   * needs no analysis. Instance has `bool factorize(values)` and `solve(x)`.
   */
  template <typename Number, typename Instance>
  class InstancePool
  {
  public:
    /// The factors; null if the matrix is singular. @p make returns a new,
    /// analysed instance.
    template <typename Make>
    Factors<Number>
    factorize(const std::vector<Number> &values, const Make &make)
    {
      std::unique_ptr<Instance> instance = *idle ? std::move(*idle) : make();
      if (!instance->factorize(values))
        return nullptr;

      // The factors may outlive the pool, if the user replaces a pencil before
      // the stepper lets go of it.
      const auto give_back = [home = std::weak_ptr(idle)](Instance *const used)
      {
        Slot owner(used);
        if (const std::shared_ptr<Slot> slot = home.lock())
          *slot = std::move(owner);
      };
      const std::shared_ptr<Instance> loan(instance.release(), give_back);
      return solver_from<Number>([loan](const Block<Number> x)
                                 { loan->solve(x); });
    }

    void
    keep(std::unique_ptr<Instance> instance)
    {
      *idle = std::move(instance);
    }

  private:
    using Slot = std::unique_ptr<Instance>;

    const std::shared_ptr<Slot> idle = std::make_shared<Slot>();
  };

  template <template <typename> class Instance>
  using InstancePools = std::tuple<
    InstancePool<double, Instance<double>>,
    InstancePool<std::complex<double>, Instance<std::complex<double>>>>;
} // namespace ParaDiag::internal
