// Ten bits a key and seven probes pass about 1% of absent keys.
const BITS_PER_KEY = 10;
const PROBES = 7;

function probe(hash: number, number: number, bits: number): number {
  const step = Math.imul(hash ^ (hash >>> 15), 0x9e3779b1);
  // Scaling is much cheaper than a remainder.
  return (((hash + Math.imul(number, step)) >>> 0) * 2 ** -32 * bits) >>> 0;
}

export function buildBloom(hashes: readonly number[]): Uint8Array {
  const filter = new Uint8Array(Math.max(8, Math.ceil((hashes.length * BITS_PER_KEY) / 8)));
  for (const hash of hashes) {
    for (let number = 0; number < PROBES; number++) {
      const bit = probe(hash, number, filter.length * 8);
      filter[bit >>> 3] = (filter[bit >>> 3] as number) | (1 << (bit & 7));
    }
  }
  return filter;
}

export function mayContain(filter: Uint8Array, hash: number): boolean {
  for (let number = 0; number < PROBES; number++) {
    const bit = probe(hash, number, filter.length * 8);
    if (((filter[bit >>> 3] as number) & (1 << (bit & 7))) === 0) return false;
  }
  return true;
}
