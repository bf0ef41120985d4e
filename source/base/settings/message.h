#pragma once

#include <paradiag/exceptions.h>

#include <array>
#include <charconv>
#include <limits>
#include <locale>
#include <sstream>
#include <string>

namespace ParaDiag::internal
{
  /// The arguments, printed one after the other.
  template <typename... Parts>
  std::string
  text(const Parts &...parts)
  {
    std::ostringstream out;
    out.imbue(std::locale::classic());
    (out << ... << parts);
    return out.str();
  }

  /// The shortest text that gives @p x back when it is read.
  inline std::string
  exact_text(const double x)
  {
    std::array<char, 32> digits{};
    return {digits.data(),
            std::to_chars(digits.data(), digits.data() + digits.size(), x).ptr};
  }

  /// Throws InvalidInput with the message @p parts unless @p condition holds.
  template <typename... Parts>
  void
  require(const bool condition, const Parts &...parts)
  {
    if (!condition)
      throw InvalidInput(text(parts...));
  }

  /// Throws NoConvergence with the message @p parts. In a window's solver the
  /// controller catches that, and tries another way.
  template <typename... Parts>
  [[noreturn]] void
  break_down(const Parts &...parts)
  {
    throw NoConvergence(text(parts...), 0,
                        std::numeric_limits<double>::infinity());
  }

  /// @p n for a library that counts in int.
  inline int
  to_int(const std::size_t n)
  {
    require(n <= static_cast<std::size_t>(std::numeric_limits<int>::max()),
            "One rank would hold ", n,
            " rows, steps or matrix entries, more than 2^31. Use more ranks or "
            "shorter windows.");
    return static_cast<int>(n);
  }
} // namespace ParaDiag::internal
