#pragma once

#include <boost/core/noncopyable.hpp>
#include <paradiag/pencil.h>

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
    std::unique_ptr<Factorization<Number>>
    factorize(const std::vector<Number> &values, const Make &make)
    {
      std::unique_ptr<Instance> instance = *idle ? std::move(*idle) : make();
      if (!instance->factorize(values))
        return nullptr;
      return std::make_unique<Loan>(idle, std::move(instance));
    }

    void
    keep(std::unique_ptr<Instance> instance)
    {
      *idle = std::move(instance);
    }

  private:
    using Slot = std::unique_ptr<Instance>;

    /// An instance in use. It may outlive the pool, if the user replaces a
    /// pencil before the stepper lets go of it.
    class Loan
      : public Factorization<Number>
      , boost::noncopyable
    {
    public:
      Loan(const std::shared_ptr<Slot> &home,
           std::unique_ptr<Instance> instance)
        : home(home)
        , instance(std::move(instance))
      {
      }
      ~Loan() override
      {
        if (const std::shared_ptr<Slot> slot = home.lock())
          *slot = std::move(instance);
      }

      void
      solve(const Block<Number> x) const override
      {
        instance->solve(x);
      }

    private:
      const std::weak_ptr<Slot> home;
      std::unique_ptr<Instance> instance;
    };

    const std::shared_ptr<Slot> idle = std::make_shared<Slot>();
  };

  template <template <typename> class Instance>
  using InstancePools = std::tuple<
    InstancePool<double, Instance<double>>,
    InstancePool<std::complex<double>, Instance<std::complex<double>>>>;
} // namespace ParaDiag::internal
