/**
 * 52 bits from the bytes of a series' labels, and never 0. It only counts series: two that shared a hash
 * would count as one, and keep their own samples. Stored files depend on it.
 */
export function hashOf(bytes: DataView, start: number, end: number): number {
  let low = 0x9747b28c ^ (end - start);
  let high = 0x165667b1;
  const wordsEnd = end - ((end - start) & 3);
  let tail = 0;
  for (let at = wordsEnd; at < end; at++) tail = (tail << 8) | bytes.getUint8(at);
  for (let at = start; at < end; at += 4) {
    const word = at < wordsEnd ? bytes.getInt32(at, true) : tail;
    low = Math.imul(low ^ word, 0xcc9e2d51);
    low = (low << 15) | (low >>> 17);
    high = Math.imul(((high << 13) | (high >>> 19)) + low, 0x1b873593) ^ word;
  }
  return (mixed(high) >>> 12) * 2 ** 32 + (mixed(low ^ mixed(high + 1)) >>> 0) + 1;
}

function mixed(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
