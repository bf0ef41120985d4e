#include "common/command_line.h"

#include <deal.II/base/mpi.h>

#include <boost/algorithm/string/predicate.hpp>
#include <boost/algorithm/string/replace.hpp>
#include <boost/algorithm/string/trim.hpp>

#include <fstream>
#include <iostream>
#include <sstream>

namespace Examples
{
  namespace
  {
    /// Names and values are ASCII, so other characters can only be spaces or
    /// stand in comments.
    std::string
    from_utf16(const std::string &bytes, const bool big_endian)
    {
      std::string text;
      for (std::size_t i = 0; i + 1 < bytes.size(); i += 2)
      {
        const unsigned int unit =
          256U * static_cast<unsigned char>(bytes[big_endian ? i : i + 1]) +
          static_cast<unsigned char>(bytes[big_endian ? i + 1 : i]);
        if (unit == 0xfeff || unit == 0xa0)
          text += ' ';
        else
          text += unit < 0x80 ? static_cast<char>(unit) : '?';
      }
      return text;
    }

    /// The file with plain line ends, whichever editor saved it.
    std::string
    read_text(const std::string &path)
    {
      std::ifstream file(path, std::ios::binary);
      std::ostringstream content;
      if (!(content << file.rdbuf()))
        throw std::runtime_error("The parameter file '" + path +
                                 "' cannot be read, or is empty. See --help.");
      std::string text = content.str();
      if (const bool big_endian =
            boost::starts_with(text, "\xfe\xff") || text[0] == '\0';
          big_endian || text[1] == '\0' || boost::starts_with(text, "\xff\xfe"))
        text = from_utf16(text, big_endian);
      boost::replace_all(text, "\xef\xbb\xbf", "");
      boost::replace_all(text, "\xc2\xa0", " ");
      boost::replace_all(text, "\r\n", "\n");
      boost::replace_all(text, "\r", "\n");
      return text;
    }

    /// "Section/Name=value" as the lines of a parameter file.
    std::string
    as_file(const std::string &setting)
    {
      const std::size_t slash = setting.rfind('/', setting.find('='));
      if (slash == std::string::npos)
        return "set " + setting + '\n';
      return "subsection " + setting.substr(0, slash) + "\nset " +
             setting.substr(slash + 1) + "\nend\n";
    }

    /// deal.II stores a value that has a brace, for MultipleParameterLoop, but
    /// neither checks it nor passes it on, so the default would stay in force.
    void
    refuse_braces(const dealii::ParameterHandler &prm, const std::string &input)
    {
      std::stringstream entries;
      prm.print_parameters(entries, dealii::ParameterHandler::ShortPRM);
      std::string entry;
      while (std::getline(entries, entry))
        if (entry.find('{') != std::string::npos)
          throw std::runtime_error("In <" + input + ">, '" +
                                   boost::trim_copy(entry) +
                                   "' would be ignored. Leave out the braces.");
    }

    bool
    is_first_rank()
    {
      return !dealii::Utilities::MPI::job_supports_mpi() ||
             dealii::Utilities::MPI::this_mpi_process(MPI_COMM_WORLD) == 0;
    }
  } // namespace

  int
  run_example(const int argc,
              char **const argv,
              const std::string &description,
              dealii::ParameterHandler &prm,
              const std::function<void()> &run)
  {
    std::ostringstream message;
    try
    {
      for (const std::string &argument :
           std::vector<std::string>(argv + 1, argv + argc))
      {
        if (argument == "--help" || argument == "-h")
        {
          if (is_first_rank())
          {
            std::cout << description << "\n\nUsage: " << argv[0]
                      << " [FILE.prm ...] [\"Section/Name=value\" ...]\n\n";
            prm.print_parameters(
              std::cout, dealii::ParameterHandler::PRM |
                           dealii::ParameterHandler::KeepDeclarationOrder);
          }
          return 0;
        }
        const bool is_setting =
          argument.find('=') != std::string::npos && !std::ifstream(argument);
        std::istringstream input(is_setting ? as_file(argument) :
                                              read_text(argument));
        prm.parse_input(input, argument);
        refuse_braces(prm, argument);
      }
      run();
      return 0;
    }
    catch (const dealii::ExceptionBase &error)
    {
      error.print_info(message);
    }
    catch (const std::exception &error)
    {
      message << error.what();
    }
    if (is_first_rank())
      std::cerr << "Error: " << message.str() << std::endl;
    return 1;
  }
} // namespace Examples
