// Runs the suite in both modes at once, and holds the results to the list of deviations.
import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import deviations from './deviations.mjs'
import { pageIsCurrent, updatePage } from './page.mjs'
import { scratch, startServer, startSidecar } from './processes.mjs'
import { cases, passes, pathOf, score, scored, withDependencies } from './suite.mjs'

const MODES = {
  defaults: {},
  permissive: { heuristicFreshness: true, setCookie: 'Share', staleIfError: '1h' }
}
const RETRIES = 2
const RETRY_LIMIT_MS = 180_000

const beside = file => fileURLToPath(new URL(file, import.meta.url))
const isListed = (test, mode) => deviations.some(({ ids, only }) => ids.includes(test.id) && (only ?? mode) === mode)
const asExpected = (test, mode, results) => passes(test, results) !== isListed(test, mode)

async function attempt (address, tests) {
  const args = ['--no-warnings', beside('client.mjs'), address, ...tests.map(test => test.id)]
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 600_000 })
  return JSON.parse(stdout)
}

async function run (mode) {
  const variables = { npm_config_protocol: 'http', npm_config_port: '0', npm_config_pidfile: `${mode}.pid` }
  const app = await startServer(process.execPath, ['--require', beside('loopback.cjs'), pathOf('server/server.mjs')], variables)
  const config = join(scratch, `${mode}.json`)
  writeFileSync(config, JSON.stringify(MODES[mode]))
  const address = await startSidecar(app, '--config', config)
  const results = await attempt(address, cases)

  // Some cases rest on lifetimes of 2 or 3 s, which a busy machine can overrun.
  const deadline = Date.now() + RETRY_LIMIT_MS
  for (const test of scored) {
    for (let left = RETRIES; left > 0 && !asExpected(test, mode, results) && Date.now() < deadline; left--) {
      console.log(`${mode}: retrying ${test.id} alone after ${results[test.id]}`)
      const doubtful = withDependencies(test).filter(other => other === test || results[other.id] !== true)
      Object.assign(results, await attempt(address, doubtful))
    }
  }
  return { mode, results }
}

function describe (test, results) {
  if (passes(test, results)) return 'it passes, so take it out of deviations.mjs'
  const failed = withDependencies(test).filter(({ id }) => results[id] !== true)
  return failed.map(({ id }) => `${id}: ${results[id]}`).join('; ')
}

const runs = await Promise.all(Object.keys(MODES).map(run))
const failures = deviations
  .flatMap(({ ids }) => ids)
  .filter(id => !scored.some(test => test.id === id))
  .map(id => `deviations.mjs lists ${id}, which is not a required or optimal case`)
let passed = 0
for (const { mode, results } of runs) {
  console.log(`${mode}: required ${score('required', results)}, optimal ${score('optimal', results)}`)
  passed += scored.filter(test => passes(test, results) && !isListed(test, mode)).length
  for (const test of scored.filter(test => !asExpected(test, mode, results))) {
    failures.push(`${mode}: ${test.name}\n     ${test.id}: ${describe(test, results)}`)
  }
}
if (process.env.RESULTS) writeFileSync(process.env.RESULTS, JSON.stringify(runs, null, 2))
if (failures.length === 0) {
  if (process.argv.includes('--update')) updatePage(runs)
  if (!pageIsCurrent(runs)) failures.push('docs/conformance.md is out of date: run tests/conformance/run --update')
}
for (const failure of failures) console.log(`FAIL ${failure}`)
console.log(`${passed} passed, ${failures.length} failed`)
process.exit(failures.length === 0 ? 0 : 1)
