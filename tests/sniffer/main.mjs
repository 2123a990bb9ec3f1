// Runs the groups of checks that the arguments name, or all of them.
import assert from 'node:assert/strict'
import { startCouchDb } from './couchdb.mjs'
import { checkDelay } from './delay.mjs'
import { checkFlags } from './flags.mjs'
import { checkHealth } from './health.mjs'
import { tidily } from './processes.mjs'
import { checkRecovery } from './recovery.mjs'
import { startRedis } from './redis.mjs'
import { checkTemplates } from './templates.mjs'
import { checkLayers, startLayers } from './two-layers.mjs'

const CHECK_LIMIT_MS = 90_000
const GROUPS = {
  flags: checkFlags,
  templates: checkTemplates,
  recovery: checkRecovery,
  health: checkHealth,
  delay: checkDelay,
  layers: checkLayers
}
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS)
for (const name of names) assert(name in GROUPS, `the groups are ${Object.keys(GROUPS).join(', ')}`)
let passed = 0
let failed = 0

const checker = name => async (sentence, body) => {
  const overdue = new Promise((resolve, reject) => setTimeout(reject, CHECK_LIMIT_MS, new Error('it did not finish')))
  try {
    await tidily(() => Promise.race([overdue, body()]))
    passed++
    console.log(`ok   ${name}: ${sentence}`)
  } catch (error) {
    failed++
    console.log(`FAIL ${name}: ${sentence}\n${error.stack}`)
  }
}

const servers = { couch: await startCouchDb(), redis: await startRedis() }
// Started first, so that the other checks fill the 30 s that a new fleet takes to settle.
if (names.includes('layers')) servers.layers = await startLayers(servers)
for (const name of names) await GROUPS[name](checker(name), servers)
await servers.couch.kill()
console.log(`${passed} passed, ${failed} failed`)
process.exit(failed === 0 ? 0 : 1)
