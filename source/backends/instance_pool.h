#ifndef PARADIAG_BACKENDS_INSTANCE_POOL_H
#define PARADIAG_BACKENDS_INSTANCE_POOL_H

#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
  /**
   * For solvers that keep the analysis and the factors in one object: an
   * instance whose factors have served is kept for the next shift, which then
   * needs no analysis. Instance has `bool factorize(a, b)` and `solve(x)`.
   */
  template <typename Number, typename Instance>
  class InstancePool
  {
  public:
    /// Null if the matrix is singular. @p make returns a new, analysed
    /// instance.
    template <typename Make>
    std::unique_ptr<Factorization<Number>>
    factorize(const Number a, const Number b, const Make &make)
    {
      std::unique_ptr<Instance> instance = *idle ? std::move(*idle) : make();
      if (!instance->factorize(a, b))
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

    /// May outlive the pool, if the user replaces a pencil before the stepper
    /// lets go of it.
    class Loan : public Factorization<Number>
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
      Loan(const Loan &) = delete;
      Loan &
      operator=(const Loan &) = delete;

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
} // namespace ParaDiag::internal

#endif
