// Runs tasks on torch's threads, through two C functions that Python looks up and hands over.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <span>
#include <utility>

#include "core/array.h"

namespace tmorph {

struct ThreadPool {
  using Body = void (*)(i64 begin, i64 end, void* context);
  std::int32_t (*parallel_for)(i64 begin, i64 end, i64 grain, Body body, void* context) = nullptr;
  std::int32_t (*get_num_threads)(std::uint32_t* count) = nullptr;
};

inline ThreadPool thread_pool;

inline thread_local bool is_one_of_many = false;  // a kernel that a task calls stays on the task's thread

inline i64 thread_count() {
  std::uint32_t count = 1;
  if (!is_one_of_many && thread_pool.get_num_threads) thread_pool.get_num_threads(&count);
  return count;
}

// A thread's view of the tasks. It takes those of its own share first, which keeps a part of an image
// in one core's cache from call to call, and then helps with the other shares.
class Tasks {
 public:
  struct alignas(64) Share {
    std::atomic<i64> next;
    i64 end;
  };

  Tasks(std::span<Share> shares, i64 own) : shares_(shares), current_(own), untried_(std::ssize(shares)) {}

  bool next(i64& task) {
    for (; untried_ > 0; --untried_, current_ = (current_ + 1) % std::ssize(shares_)) {
      Share& share = shares_[current_];
      if ((task = share.next.fetch_add(1, std::memory_order_relaxed)) < share.end) return true;
    }
    return false;
  }

 private:
  std::span<Share> shares_;
  i64 current_, untried_;
};

// Keeps a worker from being compiled into both of its callers.
template <class Worker>
__attribute__((noinline)) void run_once(Worker& worker, Tasks& tasks) {
  worker(tasks);
}

// Runs the tasks numbered below `count` by calling `worker(tasks)` once on each thread. A worker allocates
// its scratch memory and then takes tasks until none is left. The first exception is thrown again in the caller.
template <class Worker>
void in_parallel(i64 count, Worker&& worker) {
  if (count <= 0) return;
  const i64 threads = count == 1 ? 1 : std::min(count, thread_count());
  if (threads == 1) {
    Tasks::Share all{0, count};
    Tasks tasks({&all, 1}, 0);
    return run_once(worker, tasks);
  }
  struct Shared {
    Worker& worker;
    std::vector<Tasks::Share> shares;
    std::atomic<bool> failed{false};
    std::exception_ptr error{};
  } shared{worker, std::vector<Tasks::Share>(threads)};
  for (i64 i = 0; i < threads; ++i)
    shared.shares[i].next = count * i / threads, shared.shares[i].end = count * (i + 1) / threads;
  const ThreadPool::Body body = [](i64 first, i64, void* context) {
    Shared& s = *static_cast<Shared*>(context);
    const bool outer = std::exchange(is_one_of_many, true);
    try {
      Tasks tasks(s.shares, first);
      run_once(s.worker, tasks);
    } catch (...) {
      for (Tasks::Share& share : s.shares) share.next = share.end;
      if (!s.failed.exchange(true)) s.error = std::current_exception();
    }
    is_one_of_many = outer;
  };
  if (thread_pool.parallel_for(0, threads, 1, body, &shared) != 0)
    throw std::runtime_error("torch_parallel_for failed");
  if (shared.error) std::rethrow_exception(shared.error);
}

}  // namespace tmorph
