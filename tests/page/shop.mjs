// A small shop, and its visitors: products of Zipf-like popularity, and pages that cannot be cached.
import { once } from 'node:events'
import { Agent, createServer, request } from 'node:http'

const PRODUCTS = 4000
const PRODUCT_BYTES = 24 << 10
const APP_DELAY_MS = 10
const HERD = 12
const UNCACHEABLE = [
  { path: '/cart', share: 0.05, headers: { 'cache-control': 'private' } },
  { path: '/search', share: 0.03, headers: {} },
  { path: '/welcome', share: 0.02, headers: { 'cache-control': 'max-age=60', 'set-cookie': 'visitor=1' } },
  { path: '/order', share: 0.01, headers: {}, method: 'POST' },
  { path: '/stock', share: 0.005, headers: { 'cache-control': 'no-store' } },
  { path: '/banner', share: 0.003, headers: { 'cache-control': 'max-age=60', vary: '*' } }
]
const agent = new Agent({ keepAlive: true, maxSockets: 64 })
let offers = 0
let seed = 1

export async function startShop () {
  const product = Buffer.alloc(PRODUCT_BYTES, 'x')
  const server = createServer(({ url }, response) => {
    const page = UNCACHEABLE.find(({ path }) => path === url)
    const answer = () => response.writeHead(200, page?.headers ?? { 'cache-control': 'max-age=3600' }).end(product)
    setTimeout(answer, APP_DELAY_MS)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `127.0.0.1:${server.address().port}`
}

/** Sends `count` requests at once, and a herd for a new offer, which makes followers. */
export function visit (address, count) {
  const herd = Array(HERD).fill({ path: `/offers/${offers++}` })
  return Promise.all([...herd, ...Array.from({ length: count }, choosePage)].map(page => ask(address, page)))
}

function choosePage () {
  let left = random()
  const page = UNCACHEABLE.find(({ share }) => (left -= share) < 0)
  return page ?? { path: `/products/${Math.floor(PRODUCTS ** random())}` }
}

// Seeded, so that every run meets every reason.
function random () {
  seed = seed * 48271 % 0x7fffffff
  return seed / 0x7fffffff
}

async function ask (address, { path, method }) {
  const [response] = await once(request(`http://${address}${path}`, { method, agent }).end(), 'response')
  await once(response.resume(), 'end')
}
