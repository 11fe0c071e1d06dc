#include "rank/key_rows.h"

#include "window/key_io.h"

namespace tmorph {

template <class K>
KeyRows<K>::KeyRows(const RankJob& job) {
  visit_keys(job.image.dtype, false, job.window.fill, [&]<class Keys>(Keys keys) {
    if constexpr (std::is_same_v<typename Keys::Key, K>) {
      const KeyIo<Keys> io{keys, job.image, job.values, job.window};
      const Keys reversed(job.image.dtype, true, {});
      read = [io](i64 plane, const Span& span, K* to) { io.reader(plane)(span, to); };
      write = [io](i64 plane, const Span& span, const K* from) {
        io.writer(plane)(span, [from](i64 x) { return from[x]; });
      };
      empty = job.order.from_top() ? keys.neutral : keys.encode(reversed.decode(reversed.neutral));
    }
  });
}

template struct KeyRows<std::int8_t>;
template struct KeyRows<std::int16_t>;
template struct KeyRows<std::int32_t>;
template struct KeyRows<i64>;

}  // namespace tmorph
