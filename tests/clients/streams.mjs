// WebSocket and server-sent events.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { createRequire } from 'node:module'
import { connect } from 'node:net'
import { createInterface } from 'node:readline'
import { assertCached } from './curl.mjs'
import { certificate, run, startSidecar } from './sidecar.mjs'

const WebSocket = createRequire(import.meta.url)('ws')

async function assertEchoes (socket, data) {
  socket.send(data)
  const [echo, binary] = await once(socket, 'message')
  assert.ok(echo.equals(Buffer.from(data)), 'the echo differs')
  assert.equal(binary, typeof data !== 'string')
}

export async function checkWebSocket (check, { app, sidecar, secure }) {
  async function open ({ url }, path = '/socket', protocols = []) {
    const client = new WebSocket(url.replace('http', 'ws') + path, protocols, { ca: certificate })
    const [[server]] = await Promise.all([once(app, 'tunnel'), once(client, 'open')])
    return { client, server }
  }

  await check('text, binary and 8 MiB frames are echoed', async () => {
    const { client } = await open(sidecar)
    for (const data of ['grüße', '', Buffer.from([0, 255, 13, 10]), randomBytes(8 << 20)]) await assertEchoes(client, data)
  })

  await check('the app picks a subprotocol', async () => {
    assert.equal((await open(sidecar, '/socket', ['chat.v1', 'chat.v2'])).client.protocol, 'chat.v2')
  })

  for (const [from, to] of [['client', 'server'], ['server', 'client']]) {
    await check(`the ${from}'s close code and reason reach the ${to}`, async () => {
      const ends = await open(sidecar)
      ends[from].close(4001, 'done')
      const [code, reason] = await once(ends[to], 'close')
      assert.deepEqual([code, String(reason)], [4001, 'done'])
    })
  }

  await check('a tunnel opens at a URL whose plain GET is cached, and stays so', async () => {
    await assertCached(app, sidecar, '/page/socket')
    await assertEchoes((await open(sidecar, '/page/socket')).client, 'live')
    await assertCached(app, sidecar, '/page/socket')
  })

  await check('a tunnel outlives a drain and SIGTERM, and the process exits when it closes', async () => {
    const sidecar = await startSidecar(app.address, { secure })
    const { client } = await open(sidecar)
    const idle = connect(new URL(sidecar.url).port, '127.0.0.1').on('error', () => {}).resume()
    const idleClosed = new Promise(resolve => idle.on('close', resolve))
    await once(idle, 'connect')
    assert.equal((await run(process.env.RINGCACHE, ['drain', '--admin-listen', sidecar.admin])).exit, 0)
    await assertEchoes(client, 'draining')
    sidecar.child.kill('SIGTERM')
    await idleClosed
    await assertEchoes(client, 'after other connections have been closed')
    client.close(1000)
    assert.equal((await once(client, 'close'))[0], 1000)
    assert.deepEqual(await sidecar.ended, [0, null])
  })
}

export async function checkEvents (check, { app, sidecar, secure }) {
  async function subscribe () {
    const request = (secure ? https : http).get(`${sidecar.url}/events`, { ca: certificate })
    const [[source], [input]] = await Promise.all([once(app, 'subscriber'), once(request, 'response')])
    const lines = createInterface({ input }).on('error', () => {})[Symbol.asyncIterator]()
    return { request, source, lines }
  }

  async function assertDelivered ({ source, lines }, text) {
    source.write(`data: ${text}\n\n`)
    assert.deepEqual([(await lines.next()).value, (await lines.next()).value], [`data: ${text}`, ''])
  }

  await check('two subscribers each get their own events at once, and the app sees one leave', async () => {
    const [first, second] = [await subscribe(), await subscribe()]
    for (const round of [1, 2, 3]) {
      await assertDelivered(first, `first ${round}`)
      await assertDelivered(second, `second ${round}`)
    }
    first.request.destroy()
    await once(first.source, 'close')
    await assertDelivered(second, 'alone')
    second.source.end()
    assert.ok((await second.lines.next()).done)
  })
}
