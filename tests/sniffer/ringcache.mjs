// Starts sniffers and pods, and reads through pods.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { get } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { directoryOf, launch, until } from './processes.mjs'

export const ANY_PORT = '127.0.0.1:0'

async function start (args) {
  const child = launch(process.env.RINGCACHE, [...args, '--admin-listen', ANY_PORT])
  const line = await until(() => `ringcache listens\n${child.log()}`, () => /listening.*\n/.exec(child.log())?.[0])
  const address = name => new RegExp(`\\b${name}=(\\S+)`).exec(line)[1]
  return { ...child, address, admin: path => fetch(`http://${address('admin')}${path}`) }
}

export async function startSniffer (redis, databases, templates, ...flags) {
  const sniffer = await start([
    'sniff', '--fleet-url', redis.url, ...flags,
    ...databases.flatMap(({ url }) => ['--database', url]),
    ...templates.flatMap(template => ['--invalidate', template])
  ])
  const health = async () => {
    const response = await sniffer.admin('/healthz')
    return `${response.status} ${await response.text()}`
  }
  const untilHealth = pattern => {
    let last
    const what = () => `/healthz matches ${pattern}; it says ${last}\n${sniffer.log()}`
    return until(what, async () => pattern.test(last = await health()) && last)
  }
  const metrics = async () => (await sniffer.admin('/metrics')).text()
  return { ...sniffer, health, untilHealth, untilHealthy: () => untilHealth(/^200 ok/), metrics }
}

/** Resolves once it follows its fleet's log. */
export async function startPod (appPort, config) {
  const file = join(directoryOf({ 'config.yaml': config }), 'config.yaml')
  const pod = await start(['--upstream', `127.0.0.1:${appPort}`, '--listen', ANY_PORT, '--config', file])
  const fleet = async () => (await (await pod.admin('/status')).json()).fleet
  await until(() => `the pod joins its fleet\n${pod.log()}`, async () => (await fleet())?.connected)

  /** The path is sent as it is spelled, and the Host is the one that clients in a cluster would send. */
  async function read (path, host = 'couchdb:5984') {
    const options = { host: '127.0.0.1', port: pod.address('http').split(':')[1], path, headers: { host } }
    const [response] = await once(get({ ...options, signal: AbortSignal.timeout(10_000) }), 'response')
    const isHit = /ringcache; hit/.test(response.headers['cache-status'])
    return { status: response.statusCode, isHit, value: (await json(response)).value }
  }

  return {
    ...pod,
    fleet,
    read,
    /** Makes sure that the pod holds the value, or else seeing the next one would prove nothing. */
    async hold (path, value) {
      const answer = await until(`${path} is a hit`, () => read(path).then(answer => answer.isHit && answer))
      assert.equal(answer.value, value, path)
    },
    untilServed: (path, value, options) =>
      until(`${path} gives ${value}`, async () => (await read(path)).value === value, { pauseMs: 1, ...options })
  }
}

/** Keeps every answer for an hour, so that only an invalidation can refresh it. */
export function startPodIn (fleet, redis, appPort) {
  return startPod(appPort, JSON.stringify({ fleet: { url: redis.url, name: fleet }, rules: [{ forceTTL: '1h' }] }))
}

/** Also waits for the pod to carry out a first start's "everything", which would hide a missing invalidation. */
export async function startSnifferFor (pod, ...args) {
  const sniffer = await startSniffer(...args)
  await sniffer.untilHealthy()
  await until('the pod has been emptied', async () => (await pod.fleet()).received > 0)
  return sniffer
}
