// Processes that a check can end and start again, and waiting for what they do.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { stripVTControlCharacters } from 'node:util'
import { scratch } from '../conformance/processes.mjs'

const LOG_LIMIT = 16_384
const running = new Set()

// Before the scratch directory is removed, as they write to it.
process.prependListener('exit', () => running.forEach(child => child.kill('SIGKILL')))

/** No variable of ours gets through, so none can change a setting or name a proxy. */
export function launch (command, args, variables = {}) {
  const child = spawn(command, args, { cwd: scratch, env: { PATH: process.env.PATH, HOME: scratch, ...variables } })
  running.add(child)
  let log = ''
  const keep = chunk => { log = (log + chunk).slice(-LOG_LIMIT) }
  for (const output of [child.stdout, child.stderr]) output.on('data', keep)
  const ended = once(child, 'close').then(([status]) => status).finally(() => running.delete(child))
  const kill = () => {
    child.kill('SIGKILL')
    return ended
  }
  return { hasEnded: () => !running.has(child), kill, log: () => stripVTControlCharacters(log) }
}

/** Polls until `probe` gives something true, and resolves to that. `what` may be a function that gives the text. */
export async function until (what, probe, { limitMs = 20_000, pauseMs = 20 } = {}) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(pauseMs)) {
    const found = await probe()
    if (found) return found
  }
  throw new Error(`not within ${limitMs} ms: ${typeof what === 'function' ? what() : what}`)
}

export async function listen (server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address().port
}

/** For a server that has to come back at the same address. */
export async function freePort () {
  const server = createServer()
  const port = await listen(server)
  await once(server.close(), 'close')
  return port
}

export function directoryOf (files) {
  const directory = mkdtempSync(join(scratch, 'files-'))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text)
  return directory
}

/** Ends whatever `body` has started, but for CouchDB, which all checks share. */
export async function tidily (body) {
  const before = new Set(running)
  try {
    await body()
  } finally {
    for (const child of running) {
      if (!before.has(child) && child.spawnfile !== process.env.COUCHDB) child.kill('SIGKILL')
    }
  }
}
