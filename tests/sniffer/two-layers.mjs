// A worked example: two layers of cache, kept fresh by one sniffer.
//
//   clients -> cooked (cooked.yaml) -> API -> raw, two pods (raw.yaml) -> CouchDB <- writes that pass no cache
//
// Run it alone with `tests/sniffer/run layers`.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { measureDelay } from './delay.mjs'
import { listen, until } from './processes.mjs'
import { startRelay } from './relay.mjs'
import { startPod, startSniffer } from './ringcache.mjs'

/** The inner layer comes first. */
const TEMPLATES = ['raw=url:http://couchdb:5984/{db}/{id}', 'cooked=tag:doc-{id}']

function config (name, { port }) {
  return readFileSync(new URL(name, import.meta.url), 'utf8').replace(/redis:\/\/\S+/, `redis://127.0.0.1:${port}`)
}

/** GET /POD/ID reads a document through that raw pod. A Service would choose one at random. */
function startApi (rawPods) {
  return listen(createServer(async (request, response) => {
    const [, pod, id] = request.url.split('/')
    const { value } = await rawPods[pod].read(`/shop/${id}`)
    response.writeHead(200, { 'cache-control': 'max-age=3600', 'cache-tag': `doc-${id}` })
    response.end(JSON.stringify({ value }))
  }))
}

export async function startLayers ({ couch, redis }) {
  const shop = await couch.createDatabase({ name: 'shop' })
  // The second raw pod reaches Redis through a relay, so that it can be held back.
  const relay = await startRelay(redis.port)
  const raw = await Promise.all([redis, relay].map(server => startPod(couch.port, config('raw.yaml', server))))
  const cooked = await startPod(await startApi(raw), config('cooked.yaml', redis))
  const sniffer = await startSniffer(redis, [shop], TEMPLATES, '--canary')
  await sniffer.untilHealthy()
  return { shop, relay, raw, cooked, sniffer }
}

export async function checkLayers (check, { redis, layers: { shop, relay, raw, cooked, sniffer } }) {
  /** Clients that never pause, so that a cooked entry is refilled as soon as it is invalidated. */
  async function whileClientsRead (id, body) {
    let isDone = false
    const client = pod => until('the check ends', async () => {
      assert.equal((await cooked.read(`/${pod}/${id}`)).status, 200)
      return isDone
    }, { limitMs: 60_000, pauseMs: 0 })
    await Promise.all([client(0), client(1), body().finally(() => { isDone = true })])
  }

  async function change (id, value) {
    await shop.write(id, value)
    for (const pod of [0, 1]) await cooked.untilServed(`/${pod}/${id}`, value)
    for (const pod of [0, 1]) await cooked.hold(`/${pod}/${id}`, value)
  }

  await check('the sniffer learns that it knows every raw pod', async () => {
    // For a fleet's first 30 s, pods may be yet to connect. The first checkpoint is saved when that doubt is over.
    const isSaved = () => redis.call('EXISTS', 'ringcache:{raw}:checkpoints')
    await until('there is a checkpoint', isSaved, { limitMs: 45_000, pauseMs: 250 })
    await sniffer.untilHealthy()
  })

  await check('a change passes through both layers', () =>
    measureDelay(cooked, '/0/price', value => shop.write('price', value)))

  await check('cooked ends up with each new value while clients keep reading', async () => {
    await change('stock', 0)
    await whileClientsRead('stock', async () => {
      for (let value = 1; value <= 30; value++) await change('stock', value)
    })
  })

  await check('what cooked took from a raw pod that was held back goes when that pod catches up', async () => {
    await change('title', 'old')
    await whileClientsRead('title', async () => {
      relay.freeze()
      await shop.write('title', 'new')
      // Cooked is invalidated without waiting for that pod, and so takes the old title from it again.
      await cooked.untilServed('/0/title', 'new')
      await cooked.hold('/1/title', 'old')
      await until('the pod knows that it is cut off', async () => !(await raw[1].fleet()).connected)
      relay.release()
      const released = performance.now()
      await cooked.untilServed('/1/title', 'new')
      console.log(`     the new title was served ${Math.round(performance.now() - released)} ms after the release`)
    }).finally(relay.release)
    for (const pod of [0, 1]) await cooked.hold(`/${pod}/title`, 'new')
  })
}
