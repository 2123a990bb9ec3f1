// Follows one open page through a sidecar's life: idle, loaded, misconfigured, draining, stopped and restarted.
import assert from 'node:assert/strict'
import { request } from 'node:http'
import { setTimeout as pause } from 'node:timers/promises'
import { openPage } from './browser.mjs'
import { startShop, visit } from './shop.mjs'
import { configure, startSidecar } from './sidecar.mjs'

const WAIT_LIMIT_MS = 20_000
const MARKUP = '<img src=x onerror=alert(1)>'
const SETTINGS = { capacity: '4Mi', slotCount: 1000 }

configure(SETTINGS)
const shop = await startShop()
let sidecar = await startSidecar(shop)
const origin = `http://${sidecar.admin}`
const { browser, page, requested, errors } = await openPage(`${origin}/`)

const text = selector => page.locator(selector).textContent()
const texts = selector => page.locator(selector).allTextContents()
const number = async selector => parseFloat((await text(selector)).replaceAll(',', ''))
const shapes = plot => page.locator(`${plot} polyline`).evaluateAll(all => all.map(shape => (
  { points: shape.points.length, height: shape.getBBox().height }
)))
const shows = (selector, pattern) => eventually(async () => assert.match(await text(selector), pattern))
const near = (shown, exact) => assert.ok(Math.abs(shown - exact) <= 0.051, `${shown} is not ${exact}`)
const unquoted = prose => prose.replaceAll('`', '')

async function eventually (body) {
  const deadline = Date.now() + WAIT_LIMIT_MS
  while (Date.now() < deadline) {
    try { return await body() } catch { await pause(100) }
  }
  return body()
}

// Each check starts where the last one ended, so the first failure ends the run.
async function check (sentence, body) {
  await body().catch(async error => {
    console.log(`FAIL ${sentence}\n${error.stack}\n${errors.join('\n')}`)
    await browser.close()
    process.exit(1)
  })
  console.log(`ok   ${sentence}`)
}

await check('an idle sidecar shows no ratio, reason, curve or notice', async () => {
  assert.equal(await text('#served'), '–')
  assert.ok(await page.isVisible('#no-reasons'))
  assert.match(await text('#curve-plot'), /Needs more cacheable requests/)
  assert.equal(await text('#notices'), '')
  assert.doesNotMatch(await page.innerText('body'), /NaN|undefined|null|Infinity/)
})

await check('under load, the plots draw every series and keep growing', async () => {
  for (let round = 0; round < 20; round++) await visit(sidecar.address, 100)
  for (const [plot, series] of [['#requests-plot', 4], ['#memory-plot', 3], ['#entries-plot', 2]]) {
    const before = await shapes(plot)
    await eventually(async () => {
      const after = await shapes(plot)
      assert.equal(after.length, series)
      assert.ok(after[0].points > before[0]?.points || before.length === 0, `${plot} stands still`)
      assert.ok(after[0].height > 1, `${plot} is flat`)
    })
  }
})

await check('the headline figures are those of /status', () => eventually(async () => {
  const { requests: { hit, follower, leader, bypass }, usedBytes, entries } = await sidecar.status()
  assert.ok(Math.min(hit, follower, leader, bypass) > 0)
  assert.equal(await number('#spared'), hit + follower)
  assert.equal(await number('#entries'), entries)
  near(await number('#served'), 100 * (hit + follower) / (hit + follower + leader + bypass))
  near(await number('#used'), usedBytes / 2 ** 20)
  assert.match(await text('#used-note'), /^of 4 MiB capacity/)
}))

await check('the top five reasons have their count, meaning and fix, and the rest are a click away', async () => {
  const { reasons } = await sidecar.status()
  const column = place => texts(`tbody td:nth-child(${place})`)
  assert.ok(reasons.length > 5)
  assert.deepEqual(await column(1), reasons.map(row => row.reason))
  assert.deepEqual((await column(2)).map(cell => parseInt(cell.replaceAll(',', ''))), reasons.map(row => row.requests))
  assert.deepEqual(await column(3), reasons.map(row => unquoted(row.meaning)))
  assert.deepEqual(await column(4), reasons.map(row => unquoted(row.fix)))
  assert.equal(await page.locator('tbody tr:visible').count(), 5)
  await page.check('#more input')
  assert.equal(await page.locator('tbody tr:visible').count(), reasons.length)
})

await check("the curve marks today's size, beside the binding limit and the summary", () => eventually(async () => {
  const { curve, summary } = (await sidecar.status()).advice
  const ratios = curve.map(point => `${(point.hitRatio * 100).toFixed(0)}%`)
  assert.deepEqual(await texts('#curve-plot .today'), [ratios[2], 'today'])
  assert.deepEqual(await texts('#curve-plot .value'), ratios.toSpliced(2, 1))
  assert.match(await text('#curve-plot'), /124816capacity, MiB/)
  assert.equal(await text('#limit'), 'Binding limit: capacity.')
  assert.equal(await text('#summary'), unquoted(summary))
}))

await check('it fits a narrow screen, and follows a dark theme', async () => {
  const background = () => page.evaluate(() => window.getComputedStyle(document.body).backgroundColor)
  const light = await background()
  await page.emulateMedia({ colorScheme: 'dark' })
  assert.notEqual(await background(), light)
  await page.setViewportSize({ width: 340, height: 700 })
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 340)
})

await check('markup in a policy name or a config error stays text', async () => {
  configure({ ...SETTINGS, policy: { name: MARKUP, uid: '1', generation: 2 } })
  await eventually(async () => assert.ok((await text('#about')).includes(`policy ${MARKUP}, generation 2`)))
  configure({ [MARKUP]: 1 })
  await shows('#notices', /The config was refused/)
  assert.ok((await text('#notices')).includes(MARKUP))
  assert.equal(await page.locator('img').count(), 0)
  configure(SETTINGS)
  await shows('#notices', /^$/)
})

await check('draining is announced', async () => {
  // Not `fetch`, whose Sec-Fetch fields are a browser's.
  request(`${origin}/drain`, { method: 'POST' }, response => response.resume()).end()
  await shows('#notices', /Draining/)
})

await check('nothing was logged to the console', async () => assert.deepEqual(errors, []))

await check('a sidecar that hangs is announced, and is not taken for a new one when it wakes', async () => {
  sidecar.signal('SIGSTOP')
  await shows('#notices', /does not answer/)
  sidecar.signal('SIGCONT')
  await shows('#notices', /^Draining[^]*connections\.$/)
})

await check('a sidecar that stops is announced, and its last figures stay', async () => {
  const spared = await text('#spared')
  await sidecar.stop()
  await shows('#notices', /does not answer/)
  assert.equal(await text('main.stale #spared'), spared)
})

await check('a restart is announced, and no line crosses the gap', async () => {
  const lines = (await shapes('#entries-plot')).length
  sidecar = await startSidecar(shop, sidecar.admin)
  await shows('#notices', /^The sidecar restarted/)
  assert.equal(await text('#spared'), '0')
  assert.equal((await shapes('#entries-plot')).length, lines + 2)
})

await check('history is dropped after five minutes', async () => {
  await page.evaluate(() => {
    const now = performance.now.bind(performance)
    performance.now = () => now() + 301_000
  })
  await eventually(async () => assert.equal((await shapes('#entries-plot')).length, 2))
  assert.match(await text('#entries-plot'), /604530150seconds ago/)
})

await check('the page asked for nothing but itself and the status, and never threw', async () => {
  assert.deepEqual([...requested], [`${origin}/`, `${origin}/status`])
  assert.deepEqual(errors.filter(error => !error.startsWith('Failed to load resource')), [])
})

await browser.close()
process.exit(0)
