#pragma once

#include "support/problem.h"

#include <cstdlib>
#include <random>

namespace Tests
{
  /// The distributions of the standard library differ between implementations;
  /// the engine does not.
  class Random
  {
  public:
    explicit Random(const unsigned int seed)
      : engine(seed)
    {
    }

    double
    between(const double a, const double b)
    {
      return a + (b - a) * static_cast<double>(engine()) * 0x1p-32;
    }
    unsigned int
    below(const std::size_t n)
    {
      return engine() % n;
    }
    double
    magnitude(const double decades)
    {
      return std::pow(10., between(-decades, decades));
    }

    Vector
    vector(const unsigned int n, const double scale)
    {
      Vector x(n);
      std::generate(x.begin(), x.end(), [&] { return between(-scale, scale); });
      return x;
    }

  private:
    std::mt19937 engine;
  };

  /// The number in the environment @p variable, if it is set.
  inline unsigned int
  from_environment(const char *variable, const unsigned int usual)
  {
    const char *const requested = std::getenv(variable);
    return requested != nullptr ? std::stoul(requested) : usual;
  }
} // namespace Tests
