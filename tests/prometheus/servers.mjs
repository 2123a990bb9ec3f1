// The app, a sidecar as a policy would set it up, its fleet's server, a sniffer, a controller, and a Prometheus.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { renameSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { dirname, join, resolve } from 'node:path'
import { scratch, startServer } from '../conformance/processes.mjs'

export const ALERTS = resolve('charts/ringcache/files/alerts.yaml')
const ANY_PORT = '127.0.0.1:0'
const fleet = { url: `redis://${await freeAddress()}`, name: 'shop', sharedTier: true, timeout: '5s' }

function save (name, object) {
  const file = join(scratch, name)
  writeFileSync(`${file}.new`, JSON.stringify(object))
  renameSync(`${file}.new`, file)
  return file
}

async function listen (server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `127.0.0.1:${server.address().port}`
}

/** For a server whose log names more than one address. */
async function freeAddress () {
  const server = createServer()
  const address = await listen(server)
  await once(server.close(), 'close')
  return address
}

/** The answer to /held waits for `release`. */
export async function startApp () {
  const held = []
  const address = await listen(createServer((request, response) => {
    const page = () => response.writeHead(200, { 'cache-control': 'max-age=600' }).end('x'.repeat(1000))
    if (request.url === '/broken') request.socket.destroy()
    else if (request.url === '/error') response.writeHead(500).end()
    else if (request.url === '/account') response.writeHead(200, { 'cache-control': 'no-store' }).end('mine')
    else if (request.url.startsWith('/held')) held.push(page)
    else page()
  }))
  return { address, held, release: () => held.splice(0).forEach(answer => answer()) }
}

export function savePolicy (generation, settings) {
  return save('config.json', { policy: { name: 'web', uid: 'uid', generation }, capacity: '1Mi', fleet, ...settings })
}

/** Gives a function that ends it. Its clients keep trying until it listens. */
export function startFleetServer () {
  const flags = ['--bind', '127.0.0.1', '--port', new URL(fleet.url).port, '--save', '']
  const server = spawn('redis-server', flags, { cwd: scratch, stdio: 'ignore' })
  const stop = () => server.kill('SIGKILL')
  process.on('exit', stop)
  return stop
}

/** Its database answers only with errors. */
export async function startSniffer (app) {
  const admin = await startServer(process.env.RINGCACHE, [
    'sniff', '--fleet-url', fleet.url, '--database', `http://${app.address}/error`, '--invalidate', 'shop=tag:{id}',
    '--admin-listen', ANY_PORT
  ])
  return { admin }
}

export async function startSidecar (app, config) {
  execFileSync('openssl', [
    'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1',
    '-subj', '/CN=localhost', '-keyout', 'key.pem', '-out', 'certificate.pem'
  ], { cwd: scratch, stdio: 'pipe' })
  const [http, admin] = await Promise.all([freeAddress(), freeAddress()])
  await startServer(process.env.RINGCACHE, [
    '--upstream', app.address, '--listen', http, '--admin-listen', admin, '--config', config,
    '--tls-listen', ANY_PORT, '--tls-cert', 'certificate.pem', '--tls-key', 'key.pem'
  ])
  return { http, admin }
}

/** Its API server refuses everything, so it serves metrics and never leads. */
export async function startController () {
  const api = await listen(createServer((request, response) => response.writeHead(503).end()))
  const KUBECONFIG = save('kubeconfig', {
    clusters: [{ name: 'test', cluster: { server: `http://${api}` } }],
    contexts: [{ name: 'test', context: { cluster: 'test' } }],
    'current-context': 'test'
  })
  const admin = await freeAddress()
  const flags = ['--sidecar-image', 'ringcache', '--webhook-listen', ANY_PORT, '--admin-listen', admin]
  await startServer(join(dirname(process.env.RINGCACHE), 'ringcache-controller'), flags, { KUBECONFIG })
  return { admin }
}

/** Targets get the labels that a PodMonitor would give them. */
export async function startPrometheus (sidecar, controller, sniffer) {
  const targets = [
    { targets: [sidecar.admin], labels: { namespace: 'shop', pod: 'web-0' } },
    { targets: [controller.admin], labels: { namespace: 'ringcache-system', pod: 'ringcache-0' } },
    { targets: [sniffer.admin], labels: { namespace: 'ringcache-system', pod: 'sniffer-0' } }
  ]
  const config = save('prometheus.json', {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [ALERTS],
    scrape_configs: [{ job_name: 'ringcache', static_configs: targets }]
  })
  const address = await freeAddress()
  const flags = ['--config.file', config, '--web.listen-address', address, '--storage.tsdb.path', join(scratch, 'data')]
  await startServer('prometheus', flags)
  return async (path, parameters) => {
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)
    if (!response.ok) throw new Error(await response.text())
    return (await response.json()).data
  }
}
