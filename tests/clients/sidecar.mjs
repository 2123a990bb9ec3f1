// Starts the binary with a new certificate, and runs command-line clients.
import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { stripVTControlCharacters } from 'node:util'
import { scratch } from '../conformance/processes.mjs'

const PROCESS_LIMIT_MS = 300_000
const keyFile = join(scratch, 'key.pem')
export const certificateFile = join(scratch, 'certificate.pem')

execFileSync('openssl', [
  'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1', '-subj', '/CN=localhost',
  '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1', '-keyout', keyFile, '-out', certificateFile
], { stdio: 'pipe' })
export const certificate = readFileSync(certificateFile)

const children = []
process.on('exit', () => children.forEach(child => child.kill('SIGKILL')))

// No variable gets through, so none can change a setting or name a proxy.
const bounded = { env: { PATH: process.env.PATH }, timeout: PROCESS_LIMIT_MS, killSignal: 'SIGKILL' }

export function startSidecar (upstream, { secure, host = '127.0.0.1' }) {
  const child = spawn(process.env.RINGCACHE, [
    '--upstream', upstream, '--listen', `${host}:0`, '--admin-listen', '127.0.0.1:0',
    '--tls-listen', `${host}:0`, '--tls-cert', certificateFile, '--tls-key', keyFile
  ], bounded)
  children.push(child)
  const ended = once(child, 'close')
  return new Promise((resolve, reject) => {
    let last
    const read = line => {
      last = stripVTControlCharacters(line)
      if (last.includes('panicked')) throw new Error(last)
      if (!last.includes('listening')) return
      const field = name => new RegExp(`\\b${name}(?:=|":")([^\\s"]+)`).exec(last)[1]
      const scheme = secure ? 'https' : 'http'
      resolve({ child, ended, address: field(scheme), url: `${scheme}://${field(scheme)}`, admin: field('admin') })
    }
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', read)
    ended.then(([status]) => reject(new Error(`ringcache ended with status ${status}: ${last}`)), reject)
  })
}

/** Resolves whatever the exit status, with one character of `output` for each byte. */
export function run (command, args) {
  return new Promise(resolve => {
    children.push(execFile(command, args, { ...bounded, encoding: 'latin1', maxBuffer: 64 << 20 }, (error, output, errors) => {
      resolve({ exit: error ? error.code ?? error.signal : 0, output, errors })
    }))
  })
}
