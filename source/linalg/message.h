#ifndef PARADIAG_LINALG_MESSAGE_H
#define PARADIAG_LINALG_MESSAGE_H

#include <paradiag/exceptions.h>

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

  /// Throws InvalidInput with the message @p parts unless @p condition holds.
  template <typename... Parts>
  void
  require(const bool condition, const Parts &...parts)
  {
    if (!condition)
      throw InvalidInput(text(parts...));
  }
} // namespace ParaDiag::internal

#endif
