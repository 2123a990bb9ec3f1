// A Redis on loopback, and what the fleets' logs on it hold.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { directoryOf, freePort, launch, until } from './processes.mjs'

export async function startRedis () {
  const port = await freePort()
  const flags = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--dir', directoryOf({})]
  let server

  async function call (...words) {
    const args = ['-h', '127.0.0.1', '-p', port, '--json', ...words]
    return JSON.parse((await promisify(execFile)('redis-cli', args, { timeout: 10_000, maxBuffer: 16 << 20 })).stdout)
  }

  async function start () {
    server = launch('redis-server', flags)
    await until(() => `Redis starts\n${server.log()}`, () => server.log().includes('Ready to accept'))
  }

  /** What has been invalidated, oldest first, like "tag doc-a" or "all 1". */
  async function invalidated (fleet) {
    const words = (await call('XRANGE', `ringcache:{${fleet}}:log`, '-', '+')).flatMap(([, fields]) => fields)
    const isTarget = (word, at) => at % 2 === 0 && !['v', 'from', 'ack'].includes(word)
    return words.flatMap((word, at) => isTarget(word, at) ? [`${word} ${words[at + 1]}`] : [])
  }

  const untilInvalidated = (fleet, ...targets) => until(`${fleet}'s log has ${targets.slice(0, 5)}`, async () => {
    const found = new Set(await invalidated(fleet))
    return targets.every(target => found.has(target))
  })

  await start()
  const url = `redis://127.0.0.1:${port}`
  return { port, url, call, start, kill: () => server.kill(), invalidated, untilInvalidated }
}
