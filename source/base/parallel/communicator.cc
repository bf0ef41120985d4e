#include "base/parallel/communicator.h"

#include "base/settings/message.h"
#include "base/settings/monitor.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    void
    check(const int status)
    {
      if (status == MPI_SUCCESS)
        return;
      std::array<char, MPI_MAX_ERROR_STRING> message{};
      int length = 0;
      MPI_Error_string(status, message.data(), &length);
      throw std::runtime_error(text("MPI failed: ", message.data()));
    }

    /// Owns an MPI object for the length of a call.
    template <typename Handle, int (*release)(Handle *)>
    class Owned : boost::noncopyable
    {
    public:
      explicit Owned(const std::function<int(Handle *)> &create)
      {
        check(create(&handle));
      }
      ~Owned()
      {
        release(&handle);
      }

      Handle
      get() const
      {
        return handle;
      }

    private:
      Handle handle{};
    };

    using OwnedCommunicator = Owned<MPI_Comm, MPI_Comm_free>;
    using OwnedGroup = Owned<MPI_Group, MPI_Group_free>;

    /// The copy of a communicator, which may outlive MPI. An attribute of
    /// MPI_COMM_SELF frees it, since MPI_Finalize begins by deleting those.
    class LastingCopy : boost::noncopyable
    {
    public:
      explicit LastingCopy(MPI_Comm original)
      {
        check(MPI_Comm_dup(original, &handle));
        check(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_deletion, &key,
                                     nullptr));
        check(MPI_Comm_set_attr(MPI_COMM_SELF, key, &handle));
      }
      ~LastingCopy()
      {
        if (handle != MPI_COMM_NULL)
          MPI_Comm_delete_attr(MPI_COMM_SELF, key);
      }

      MPI_Comm
      get() const
      {
        return handle;
      }

    private:
      static int
      on_deletion(MPI_Comm /*self*/, int key, void *handle, void * /*extra*/)
      {
        MPI_Comm_free_keyval(&key);
        return MPI_Comm_free(static_cast<MPI_Comm *>(handle));
      }

      MPI_Comm handle = MPI_COMM_NULL;
      int key = MPI_KEYVAL_INVALID;
    };

    /// The type of @p bytes contiguous bytes, which may exceed 2^31.
    Owned<MPI_Datatype, MPI_Type_free>
    unit_type(const std::size_t bytes)
    {
      return Owned<MPI_Datatype, MPI_Type_free>(
        [bytes](MPI_Datatype *type)
        {
          check(bytes % sizeof(std::uint64_t) == 0 ?
                  MPI_Type_contiguous(to_int(bytes / sizeof(std::uint64_t)),
                                      MPI_UINT64_T, type) :
                  MPI_Type_contiguous(to_int(bytes), MPI_BYTE, type));
          return MPI_Type_commit(type);
        });
    }

    /// Calls body(data, count) on pieces whose length fits an int.
    template <typename Body>
    void
    in_pieces(const Block<double> x, const Body &body)
    {
      constexpr std::size_t piece = 1 << 27;
      const std::size_t n = x.n_rows * x.n_columns;
      for (std::size_t first = 0; first < n; first += piece)
        check(body(x.data + first, to_int(std::min(piece, n - first))));
    }

    /// An exception as it travels between ranks.
    struct RemoteException
    {
      enum class Kind
      {
        invalid_input,
        no_convergence,
        interruption,
        other
      };

      Kind kind = Kind::other;
      unsigned int n_iterations = 0;
      double residual = 0;
      std::array<char, 1024> message{};
    };

    RemoteException
    describe(const std::exception_ptr &exception)
    {
      RemoteException failure;
      std::string message =
        "An exception that is no std::exception was thrown.";
      try
      {
        std::rethrow_exception(exception);
      }
      catch (const InvalidInput &error)
      {
        failure.kind = RemoteException::Kind::invalid_input;
        message = error.what();
      }
      catch (const NoConvergence &error)
      {
        failure = {RemoteException::Kind::no_convergence,
                   error.n_iterations,
                   error.last_residual,
                   {}};
        message = error.what();
      }
      catch (const Interruption &)
      {
        failure.kind = RemoteException::Kind::interruption;
      }
      catch (const std::exception &error)
      {
        message = error.what();
      }
      catch (...)
      {
        failure.kind = RemoteException::Kind::other;
      }
      message.copy(failure.message.data(), failure.message.size() - 1);
      return failure;
    }

    [[noreturn]] void
    raise(const RemoteException &failure)
    {
      if (failure.kind == RemoteException::Kind::interruption)
        throw Interruption();
      const std::string message =
        text("On another rank: ", failure.message.data());
      if (failure.kind == RemoteException::Kind::invalid_input)
        throw InvalidInput(message);
      if (failure.kind == RemoteException::Kind::no_convergence)
        throw NoConvergence(message, failure.n_iterations, failure.residual);
      throw std::runtime_error(message);
    }
  } // namespace

  /// What the copies of a Communicator of several ranks share.
  struct Communicator::State
  {
    explicit State(MPI_Comm original)
      : communicator(original)
    {
    }

    LastingCopy communicator;

    /// The last exception that all ranks know of, so that it is shared only
    /// once.
    std::exception_ptr shared_failure;

    bool is_interruptible = false;
  };

  Communicator::Communicator(MPI_Comm communicator)
  {
    require(
      communicator != MPI_COMM_NULL,
      "The communicator is MPI_COMM_NULL. Pass one that holds this rank.");
    if (communicator == MPI_COMM_SELF || !mpi_is_running())
      return;
    int size = 1;
    int rank = 0;
    check(MPI_Comm_size(communicator, &size));
    check(MPI_Comm_rank(communicator, &rank));
    n_ranks = size;
    my_rank = rank;
    if (size == 1)
      return;
    const CollectiveUse use;
    state = std::make_shared<State>(communicator);
  }

  Communicator
  Communicator::product(const Communicator &time, const Communicator &space)
  {
    if (time.size() == 1 || space.size() == 1)
      return Communicator(time.size() == 1 ? space.handle() : time.handle());

    int world_rank = 0;
    check(MPI_Comm_rank(MPI_COMM_WORLD, &world_rank));
    std::vector<double> ranks(space.size() * time.size());
    const Block<double> table{ranks.data(), space.size(), time.size(),
                              space.size()};
    table(space.rank(), time.rank()) = world_rank;
    space.sum(table);
    time.sum(table);
    const std::vector<int> members(ranks.begin(), ranks.end());

    const OwnedGroup world([](MPI_Group *group)
                           { return MPI_Comm_group(MPI_COMM_WORLD, group); });
    const OwnedGroup grid(
      [&](MPI_Group *group)
      {
        return MPI_Group_incl(world.get(), to_int(members.size()),
                              members.data(), group);
      });
    const OwnedCommunicator all(
      [&](MPI_Comm *result)
      { return MPI_Comm_create_group(MPI_COMM_WORLD, grid.get(), 0, result); });
    return Communicator(all.get());
  }

  Communicator
  Communicator::split(const unsigned int colour) const
  {
    if (!state)
      return {};
    const OwnedCommunicator part(
      [&](MPI_Comm *result)
      { return MPI_Comm_split(handle(), to_int(colour), 0, result); });
    return Communicator(part.get());
  }

  MPI_Comm
  Communicator::handle() const
  {
    return state ? state->communicator.get() : MPI_COMM_SELF;
  }

  unsigned int
  Communicator::ranks_on_node() const
  {
    if (!state)
      return 1;
    handshake();
    const OwnedCommunicator node(
      [&](MPI_Comm *result)
      {
        return MPI_Comm_split_type(handle(), MPI_COMM_TYPE_SHARED, 0,
                                   MPI_INFO_NULL, result);
      });
    int size = 1;
    check(MPI_Comm_size(node.get(), &size));
    return size;
  }

  bool
  Communicator::overlaps(const Communicator &other) const
  {
    if (!state || !other.state)
      return false;
    const OwnedGroup mine([&](MPI_Group *group)
                          { return MPI_Comm_group(handle(), group); });
    const OwnedGroup theirs([&](MPI_Group *group)
                            { return MPI_Comm_group(other.handle(), group); });
    const OwnedGroup both(
      [&](MPI_Group *group)
      { return MPI_Group_intersection(mine.get(), theirs.get(), group); });
    int size = 0;
    check(MPI_Group_size(both.get(), &size));
    return size > 1;
  }

  void
  Communicator::share(const std::exception_ptr &failure) const
  {
    int first_failed = to_int(failure ? my_rank : n_ranks);
    check(MPI_Allreduce(MPI_IN_PLACE, &first_failed, 1, MPI_INT, MPI_MIN,
                        handle()));
    if (first_failed == to_int(n_ranks))
      return;

    RemoteException description =
      failure ? describe(failure) : RemoteException();
    check(MPI_Bcast(&description, sizeof(RemoteException), MPI_BYTE,
                    first_failed, handle()));
    try
    {
      if (failure)
        std::rethrow_exception(failure);
      raise(description);
    }
    catch (...)
    {
      state->shared_failure = std::current_exception();
      throw;
    }
  }

  void
  Communicator::handshake() const
  {
    if (state)
      share(state->is_interruptible ? Monitor::interruption() : nullptr);
  }

  void
  Communicator::allow_interruptions() const
  {
    if (state)
      state->is_interruptible = true;
  }

  void
  Communicator::together(const std::function<void()> &work) const
  {
    if (!state)
    {
      work();
      return;
    }
    const CollectiveUse use;
    try
    {
      work();
    }
    catch (...)
    {
      if (std::current_exception() != state->shared_failure)
        share(std::current_exception());
      throw;
    }
    handshake();
  }

  void
  Communicator::reduce(const Block<double> x, MPI_Op operation) const
  {
    if (!state)
      return;
    handshake();
    in_pieces(x,
              [&](double *data, const int count)
              {
                return MPI_Allreduce(MPI_IN_PLACE, data, count, MPI_DOUBLE,
                                     operation, handle());
              });
  }

  void
  Communicator::sum(const Block<double> x) const
  {
    reduce(x, MPI_SUM);
  }

  void
  Communicator::max(const Block<double> x) const
  {
    reduce(x, MPI_MAX);
  }

  double
  Communicator::sum(double x) const
  {
    sum({&x, 1, 1, 1});
    return x;
  }

  double
  Communicator::max(double x) const
  {
    max({&x, 1, 1, 1});
    return x;
  }

  void
  Communicator::broadcast(const Block<double> x, const unsigned int root) const
  {
    if (!state)
      return;
    handshake();
    in_pieces(
      x, [&](double *data, const int count)
      { return MPI_Bcast(data, count, MPI_DOUBLE, to_int(root), handle()); });
  }

  std::vector<std::int64_t>
  Communicator::offsets(const std::size_t count) const
  {
    std::vector<std::int64_t> result(n_ranks + 1);
    result[my_rank + 1] = static_cast<std::int64_t>(count);
    handshake();
    if (state)
      check(MPI_Allgather(MPI_IN_PLACE, 1, MPI_INT64_T, &result[1], 1,
                          MPI_INT64_T, handle()));
    std::partial_sum(result.begin(), result.end(), result.begin());
    return result;
  }

  void
  Communicator::all_to_all(const void *send,
                           const Layout &sent,
                           void *receive,
                           const Layout &received) const
  {
    if (!state)
    {
      std::copy_n(static_cast<const char *>(send),
                  sent.counts[0] * sent.unit_bytes,
                  static_cast<char *>(receive));
      return;
    }
    /// The counts and the offsets of MPI_Alltoallv, for each rank.
    struct Displacements
    {
      std::vector<int> counts, starts;
    };
    const auto plan = [](const Layout &layout)
    {
      Displacements result;
      std::size_t start = 0;
      for (const std::size_t count : layout.counts)
      {
        // MPI libraries disagree on whether empty units make a message.
        result.counts.push_back(layout.unit_bytes == 0 ? 0 : to_int(count));
        result.starts.push_back(to_int(start));
        start += count;
      }
      return result;
    };
    const Displacements out = plan(sent);
    const Displacements in = plan(received);
    const auto out_type = unit_type(sent.unit_bytes);
    const auto in_type = unit_type(received.unit_bytes);
    handshake();
    check(MPI_Alltoallv(send, out.counts.data(), out.starts.data(),
                        out_type.get(), receive, in.counts.data(),
                        in.starts.data(), in_type.get(), handle()));
  }
} // namespace ParaDiag::internal
