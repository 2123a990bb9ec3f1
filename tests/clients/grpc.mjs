import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { DETAILS, grpc, metadata, OPTIONS, SERVICE, startGrpcApp } from './grpc-app.mjs'
import { certificate, startSidecar } from './sidecar.mjs'

const { OK, CANCELLED, DEADLINE_EXCEEDED, INTERNAL, NOT_FOUND, UNAVAILABLE, UNIMPLEMENTED } = grpc.status
const HELLO = Buffer.from('hello')
const Client = grpc.makeGenericClientConstructor({ ...SERVICE, missing: { ...SERVICE.echo, path: '/test.Echo/missing' } })

// Errors are judged by the status, which `once` would not wait for.
const statusOf = call => new Promise(resolve => call.on('error', () => {}).on('status', resolve))
const cancellationOf = call => call.cancelled || once(call, 'cancelled')

async function assertRelayed (from, to, message) {
  from.write(message)
  assert.deepEqual(await once(to, 'data'), [message])
}

export async function checkGrpc (check, { secure }) {
  let app = await startGrpcApp()
  const sidecar = await startSidecar(app.address, { secure })
  const credentials = secure ? grpc.credentials.createSsl(certificate) : grpc.credentials.createInsecure()
  const client = new Client(sidecar.address, credentials, {
    ...OPTIONS,
    'grpc.enable_http_proxy': 0,
    // A retry could hide a fault.
    'grpc.enable_retries': 0,
    ...secure && { 'grpc.ssl_target_name_override': 'localhost' }
  })

  async function unary (name, ...args) {
    const answer = {}
    const call = client[name](...args, (_, message) => { answer.message = message })
    call.on('metadata', headers => { answer.headers = headers })
    return Object.assign(answer, await statusOf(call))
  }

  async function assertEchoes (sent) {
    const { code, details, message } = await unary('echo', sent)
    assert.equal(code, OK, details)
    assert.ok(message.equals(sent), 'the echo differs')
  }

  async function open (name, ...args) {
    const call = client[name](...args)
    const status = statusOf(call)
    const [served] = await once(app, 'call')
    return { call, status, served }
  }

  await check('empty, small and 8 MiB messages are echoed', async () => {
    for (const message of [Buffer.alloc(0), HELLO, randomBytes(8 << 20)]) await assertEchoes(message)
  })

  await check('300 calls at once each get their own answer', async () => {
    await Promise.all(Array.from({ length: 300 }, () => assertEchoes(randomBytes(2000))))
  })

  await check('metadata comes back in headers and trailers', async () => {
    const answer = await unary('echo', HELLO, metadata([['x-tag', 'one'], ['x-key-bin', DETAILS]]))
    assert.deepEqual([answer.headers.get('x-tag'), answer.metadata.get('x-key-bin')], [['one'], [DETAILS]])
  })

  for (const when of ['after headers', 'in place of headers']) {
    await check(`an error ${when} keeps its status and details`, async () => {
      const { code, details, metadata, headers } = await unary('fail', Buffer.from(when))
      assert.deepEqual([code, details, metadata.get('x-details-bin')], [NOT_FOUND, 'no café: 100%', [DETAILS]])
      assert.equal(headers !== undefined, when === 'after headers')
    })
  }

  await check('an unknown method is UNIMPLEMENTED, even while a large request is being sent', async () => {
    for (const message of [HELLO, randomBytes(4 << 20)]) assert.equal((await unary('missing', message)).code, UNIMPLEMENTED)
  })

  await check('a server stream delivers each message before the next is sent', async () => {
    const { call, status, served } = await open('watch', HELLO)
    for (const size of [1, 100, 100_000]) await assertRelayed(served, call, randomBytes(size))
    served.end()
    assert.equal((await status).code, OK)
  })

  await check('a client stream arrives whole and in order', async () => {
    const parts = Array.from({ length: 100 }, () => randomBytes(20_000))
    const joined = await new Promise((resolve, reject) => {
      const call = client.join((error, message) => error ? reject(error) : resolve(message))
      for (const part of parts) call.write(part)
      call.end()
    })
    assert.ok(joined.equals(Buffer.concat(parts)))
  })

  await check('a two-way stream takes turns, and the server goes on after the client has finished', async () => {
    const { call, status, served } = await open('chat')
    for (const size of [1, 100, 100_000]) await assertRelayed(call, call, randomBytes(size))
    call.end()
    await once(served, 'end')
    await assertRelayed(served, call, HELLO)
    served.end()
    assert.equal((await status).code, OK)
  })

  await check('the server ends a two-way stream that the client keeps open', async () => {
    const { call, status, served } = await open('chat')
    await assertRelayed(call, call, HELLO)
    served.end()
    assert.equal((await status).code, OK)
  })

  await check('a deadline reaches the server, and ends the call on both sides', async () => {
    const deadline = Date.now() + 3000
    const { status, served } = await open('hang', HELLO, { deadline }, () => {})
    assert.ok(Math.abs(served.getDeadline() - deadline) < 3000, `the server's deadline is ${served.getDeadline()}`)
    assert.equal((await status).code, DEADLINE_EXCEEDED)
    await cancellationOf(served)
  })

  for (const [name, ...args] of [['hang', HELLO, () => {}], ['watch', HELLO], ['chat']]) {
    await check(`cancelling \`${name}\` reaches the server`, async () => {
      const { call, status, served } = await open(name, ...args)
      if (name !== 'hang') await assertRelayed(served, call, HELLO)
      call.cancel()
      assert.equal((await status).code, CANCELLED)
      await cancellationOf(served)
    })
  }

  await check('in a graceful restart, an old stream goes on while new calls reach the new server', async () => {
    const { call, status, served } = await open('chat')
    const stopped = new Promise(resolve => app.server.tryShutdown(resolve))
    // The server's GOAWAY travels ahead of these echoes.
    for (const message of [HELLO, DETAILS]) await assertRelayed(call, call, message)
    app = await startGrpcApp(app.port)
    await assertEchoes(HELLO)
    await assertRelayed(call, call, HELLO)
    call.end()
    served.end()
    assert.equal((await status).code, OK)
    await stopped
  })

  await check('a server that stops fails its streams, is UNAVAILABLE, and serves the first call after it is back', async () => {
    const { call, status, served } = await open('watch', HELLO)
    await assertRelayed(served, call, HELLO)
    app.server.forceShutdown()
    const { code, details } = await status
    assert.ok([CANCELLED, INTERNAL, UNAVAILABLE].includes(code), `${code}: ${details}`)
    for (const message of [HELLO, DETAILS]) assert.equal((await unary('echo', message)).code, UNAVAILABLE)
    app = await startGrpcApp(app.port)
    await assertEchoes(HELLO)
  })
}
