// Has a real Prometheus scrape a sidecar under load, and asks it what the dashboard and the alerts would.
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { SLOTS, eventually, sendLoad, status, text } from './load.mjs'
import {
  ALERTS, savePolicy, startApp, startController, startFleetServer, startPrometheus, startSidecar, startSniffer
} from './servers.mjs'

const RUN_LIMIT_MS = 300_000
setTimeout(() => assert.fail('the suite did not finish'), RUN_LIMIT_MS)

let passed = 0
let failed = 0
async function check (sentence, body) {
  try {
    await body()
    passed++
    console.log(`ok   ${sentence}`)
  } catch (error) {
    failed++
    console.log(`FAIL ${sentence}\n${error.stack}`)
  }
}

const stopFleetServer = startFleetServer()
const app = await startApp()
const sidecar = await startSidecar(app, savePolicy(1, { slotCount: SLOTS }))
const controller = await startController()
const sniffer = await startSniffer(app)
const prometheus = await startPrometheus(sidecar, controller, sniffer)
const query = async query => (await prometheus('query', { query })).result

await eventually(async () => assert((await status(sidecar)).fleet.connected))

// A rate needs a scrape on each side of the load, and some series appear only on first use.
for (const generation of [2, 3]) {
  await sendLoad(app, sidecar, generation)
  await eventually(async () => assert.equal((await query(`ringcache_policy_generation == ${generation}`)).length, 1))
}
savePolicy(4, { capacity: 'plenty' })
await eventually(async () => assert.equal((await query('ringcache_reload_failing == 1')).length, 1))
await eventually(async () => assert.equal((await query('up == 1')).length, 3))
await eventually(async () => assert.equal((await query('rate(ringcache_sniffer_changes_total[5m])')).length, 1))

for (const [name, { admin }] of Object.entries({ sidecar, controller, sniffer })) {
  await check(`promtool accepts the ${name}'s metrics`, async () => {
    const input = await text(admin, '/metrics')
    assert.match(input, /^ringcache_/m)
    const lint = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8', timeout: RUN_LIMIT_MS })
    assert.equal(lint.status, 0, lint.stdout + lint.stderr)
  })
}

await check("the controller's metrics keep their names", async () => {
  const names = [
    'admissions_total', 'admission_duration_seconds_bucket', 'reconciles_total', 'reconcile_duration_seconds_bucket',
    'writes_total', 'certificate_errors_total', 'leader'
  ]
  for (const name of names) assert.notDeepEqual(await query(`ringcache_controller_${name}`), [], name)
})

const dashboard = JSON.parse(readFileSync('charts/ringcache/files/dashboard.json'))
const filled = (expression, namespace = 'shop', pod = 'web-0') =>
  expression.replaceAll('$__rate_interval', '5m').replaceAll('$namespace', namespace).replaceAll('$pod', pod)

await check("the dashboard's variables offer the sidecar's namespace and pod", async () => {
  const offered = {}
  for (const variable of dashboard.templating.list.filter(({ type }) => type === 'query')) {
    const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(variable.query)
    offered[variable.name] = await prometheus(`label/${label}/values`, { 'match[]': filled(series) })
  }
  assert.deepEqual(offered, { namespace: ['shop'], pod: ['web-0'] })
})

const hasMemoryLimit = (await status(sidecar)).memoryLimit !== null
for (const { title, targets } of dashboard.panels.filter(({ type }) => type !== 'row')) {
  for (const { expr, legendFormat, refId } of targets) {
    if (expr.includes('ringcache_memory_limit_bytes') && !hasMemoryLimit) {
      await check(`"${title}" ${refId} is valid, and empty as this machine sets no memory limit`, async () => {
        assert.deepEqual(await query(filled(expr)), [])
      })
      continue
    }
    const isOfSniffers = expr.includes('ringcache_sniffer_')
    await check(`"${title}" ${refId} has data${isOfSniffers ? '' : ', for the chosen pod alone'}`, async () => {
      const series = await query(filled(expr))
      assert(series.some(({ value }) => Number.isFinite(Number(value[1]))), `${expr} gives ${JSON.stringify(series)}`)
      for (const [, label] of legendFormat.matchAll(/{{(\w+)}}/g)) assert(series[0].metric[label], `no ${label}`)
      if (isOfSniffers) return
      assert.deepEqual(await query(filled(expr, 'other')), [])
      assert.deepEqual(await query(filled(expr, 'shop', 'other')), [])
    })
  }
}

await check('every series that an alert reads exists', async () => {
  const selectors = readFileSync(ALERTS, 'utf8').match(/ringcache_\w+({.*?})?/g)
  for (const selector of selectors) assert.notDeepEqual(await query(selector), [], selector)
})

const raisedAre = names => eventually(async () => {
  const raised = new Set((await prometheus('alerts')).alerts.map(({ labels }) => labels.alertname))
  assert.deepEqual(raised, new Set(names.map(name => `Ringcache${name}`)))
})
const faults = ['ReloadFailing', 'CertificateExpiring', 'ControllerDown', 'SnifferUnhealthy']

await check('a bad config, a certificate for one day, no leader and a broken feed raise their alerts alone', () => {
  return raisedAre(faults)
})

await check("the loss of the fleet's server raises its alert", () => {
  stopFleetServer()
  return raisedAre([...faults, 'FleetUnreachable'])
})

console.log(`${passed} passed, ${failed} failed`)
process.exit(failed === 0 ? 0 : 1)
