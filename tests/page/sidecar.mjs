// A sidecar that can be reconfigured, stopped, and started again on the same admin port.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { stripVTControlCharacters } from 'node:util'
import { scratch } from '../conformance/processes.mjs'

const PROCESS_LIMIT_MS = 300_000
const configFile = join(scratch, 'ringcache.json')

export function configure (settings) {
  writeFileSync(`${configFile}.new`, JSON.stringify(settings))
  renameSync(`${configFile}.new`, configFile)
}

export async function startSidecar (upstream, adminAt = '127.0.0.1:0') {
  const flags = ['--upstream', upstream, '--listen', '127.0.0.1:0', '--admin-listen', adminAt, '--config', configFile]
  const child = spawn(process.env.RINGCACHE, flags, { env: {}, timeout: PROCESS_LIMIT_MS, killSignal: 'SIGKILL' })
  process.on('exit', () => child.kill('SIGKILL'))
  const ended = once(child, 'close')
  const line = await new Promise((resolve, reject) => {
    let last
    const read = text => (last = stripVTControlCharacters(text)).includes('listening') && resolve(last)
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', read)
    ended.then(([status]) => reject(new Error(`ringcache ended with status ${status}: ${last}`)), reject)
  })
  const [address, admin] = ['http', 'admin'].map(name => new RegExp(`\\b${name}="?([^\\s"]+)`).exec(line)[1])
  return {
    address,
    admin,
    signal: name => child.kill(name),
    status: async () => (await fetch(`http://${admin}/status`)).json(),
    stop: () => child.kill('SIGKILL') && ended
  }
}
