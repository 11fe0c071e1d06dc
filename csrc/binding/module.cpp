// The Python module. It is built once for each instruction set, under the name TM_MODULE.
#if defined(__linux__)
#include <sys/mman.h>
#endif

#include "binding/tensors.h"
#include "core/parallel.h"

using namespace tmorph;

namespace {

// The instruction sets that this CPU and its operating system can run, the best first.
std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2")) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
      names.push_back("avx512");
    names.push_back("avx2");
  }
#endif
  names.push_back("baseline");
  return names;
}

// Asks for huge pages behind memory that is yet to be touched, as NumPy does. It is only a hint.
void advise_huge_pages([[maybe_unused]] std::uintptr_t address, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t kHugePage = 2 << 20;
  const std::uintptr_t first = (address + kHugePage - 1) & -kHugePage, last = (address + bytes) & -kHugePage;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

}  // namespace

#define TM_DEFINE_MODULE(name) NB_MODULE(name, m)
TM_DEFINE_MODULE(TM_MODULE) {
  nanobind::set_leak_warnings(false);  // Python keeps windows in a cache, which may outlive this module at exit
  m.def("instruction_sets", instruction_sets);
  m.def("advise_huge_pages", advise_huge_pages);
  m.def("use_threads", [](std::uintptr_t parallel_for, std::uintptr_t get_num_threads) {
    thread_pool.parallel_for = reinterpret_cast<decltype(thread_pool.parallel_for)>(parallel_for);
    thread_pool.get_num_threads = reinterpret_cast<decltype(thread_pool.get_num_threads)>(get_num_threads);
  });
  binding::bind_windows(m);
  binding::bind_adaptive(m);
  binding::bind_connected(m);
  binding::bind_cascade(m);
}
