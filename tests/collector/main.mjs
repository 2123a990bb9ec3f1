// The app holds its answer; a herd asks; the app answers; one more client asks. The collector must tell the same story.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { authority, identity } from './certificate.mjs'
import { start, startCollector, until } from './collector.mjs'

const FOLLOWERS = 20
const ANY_PORT = '127.0.0.1:0'
const RUN_LIMIT_MS = 120_000
const PROTOCOLS = { grpc: 'grpc', http: 'http/protobuf' }

/** Resolves to the `traceparent` that the app got, once the sidecar has exited. */
async function sendHerd (variables) {
  const app = createServer()
  await once(app.listen(0, '127.0.0.1'), 'listening')
  const flags = ['--upstream', `127.0.0.1:${app.address().port}`, '--listen', ANY_PORT, '--admin-listen', ANY_PORT]
  const sidecar = await start(process.env.RINGCACHE, flags, variables, /listening.* http=(\S+).*\n/)
  const admin = / admin=(\S+)/.exec(sidecar.log())[1]
  const status = async () => (await fetch(`http://${admin}/status`)).json()
  const get = async () => assert.equal(await (await fetch(`http://${sidecar.address}/a?token=secret`)).text(), 'body')

  const held = once(app, 'request')
  const herd = Array.from({ length: FOLLOWERS + 1 }, get)
  const [request, response] = await held
  await until('the followers', async () => (await status()).followers === FOLLOWERS)
  response.setHeader('cache-control', 'max-age=3600').end('body')
  await Promise.all(herd)
  await until('the entry', async () => (await status()).fetches === 0)
  await get()
  await sidecar.stop()
  return request.headers.traceparent
}

function checkSpans (spans, traceparent) {
  const served = outcome =>
    spans.filter(span => span.kind === 'Server' && span.attributes['ringcache.outcome'] === `Str(${outcome})`)
  const [leaders, followers, hits] = ['leader', 'follower', 'hit'].map(served)
  const fetches = spans.filter(span => span.kind === 'Client')
  const counts = [leaders, followers, hits, fetches, spans].map(all => all.length)
  assert.deepEqual(counts, [1, FOLLOWERS, 1, 1, FOLLOWERS + 3])

  const [[leader], [fetch]] = [leaders, fetches]
  assert.deepEqual([fetch.trace, fetch.parent], [leader.trace, leader.id])
  assert.equal(traceparent, `00-${fetch.trace}-${fetch.id}-01`)
  assert.equal(fetch.attributes['ringcache.followers'], `Int(${FOLLOWERS})`)
  for (const follower of followers) assert.deepEqual(follower.links, [[fetch.trace, fetch.id]])
  for (const span of [leader, ...followers, ...hits]) {
    assert.equal(span.attributes['http.response.status_code'], 'Int(200)')
    assert.equal(span.attributes['url.query'], 'Str(token=REDACTED)')
    assert.equal(span.resource['service.name'], 'Str(shop)')
  }
}

async function check (name, protocol, secure) {
  const collector = await startCollector(name, protocol, secure ? identity : undefined)
  const traceparent = await sendHerd({
    OTEL_SERVICE_NAME: 'shop',
    OTEL_EXPORTER_OTLP_ENDPOINT: `${secure ? 'https' : 'http'}://${collector.address}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: PROTOCOLS[protocol],
    ...secure && { OTEL_EXPORTER_OTLP_CERTIFICATE: authority.cert_file, OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip' }
  })
  await collector.stop()
  checkSpans(collector.spans(), traceparent)
}

setTimeout(() => { throw new Error('the checks did not finish') }, RUN_LIMIT_MS)
let failed = 0
for (const protocol of Object.keys(PROTOCOLS)) {
  for (const secure of [false, true]) {
    const name = secure ? `${protocol} with TLS and gzip` : protocol
    try {
      await check(name, protocol, secure)
      console.log(`ok   ${name}`)
    } catch (error) {
      failed++
      console.log(`FAIL ${name}\n${error.stack}`)
    }
  }
}
process.exit(failed === 0 ? 0 : 1)
