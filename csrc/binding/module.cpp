// The Python module. It is built once for each instruction set, under the name TM_MODULE.
#if defined(__linux__)
#include <sys/mman.h>
#endif

#include "binding/tensors.h"
#include "core/parallel.h"

using namespace tmorph;

namespace {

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
  m.def("advise_huge_pages", advise_huge_pages);
  m.def("use_threads", [](std::uintptr_t parallel_for, std::uintptr_t get_num_threads) {
    thread_pool.parallel_for = reinterpret_cast<decltype(thread_pool.parallel_for)>(parallel_for);
    thread_pool.get_num_threads = reinterpret_cast<decltype(thread_pool.get_num_threads)>(get_num_threads);
  });
  binding::bind_tensors(m);
  binding::bind_windows(m);
  binding::bind_adaptive(m);
  binding::bind_connected(m);
  binding::bind_masks(m);
  binding::bind_labels(m);
  binding::bind_cascade(m);
}
