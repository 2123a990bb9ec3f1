// Starts servers on free loopback ports, and ends them when this process ends.
import { spawn } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'

const START_LIMIT_MS = 120_000
const LOG_LIMIT = 16_384
const ANY_PORT = '127.0.0.1:0'
const children = []

export const scratch = mkdtempSync(join(tmpdir(), 'ringcache-'))

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  rmSync(scratch, { recursive: true, force: true })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

/** Resolves to the first loopback address that the server logs after the word "listening". */
export function startServer (command, args, variables = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(RINGCACHE|KUBERNETES|OTEL)_/.test(name))
  const child = spawn(command, args, { cwd: scratch, env: { ...Object.fromEntries(inherited), ...variables } })
  children.push(child)
  return new Promise((resolve, reject) => {
    let log = ''
    const fail = cause => reject(new Error(`${command} ${args.join(' ')}: ${cause}\n${log}`))
    const read = chunk => {
      log = (log + chunk).slice(-LOG_LIMIT)
      const found = /listening.*?(127\.0\.0\.1:\d+)\D/i.exec(stripVTControlCharacters(log))
      if (found) resolve(found[1])
    }
    child.stdout.on('data', read)
    child.stderr.on('data', read)
    child.on('error', fail).on('close', status => fail(`ended with status ${status}`))
    setTimeout(fail, START_LIMIT_MS, 'did not start listening').unref()
  })
}

export function startSidecar (upstream, ...flags) {
  return startServer(process.env.RINGCACHE, ['--upstream', upstream, '--listen', ANY_PORT, '--admin-listen', ANY_PORT, ...flags])
}
