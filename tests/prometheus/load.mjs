// Traffic that moves every series: hits, followers, evictions, bypasses, failures, writes, a purge and a reload.
import assert from 'node:assert/strict'
import { setTimeout as pause } from 'node:timers/promises'
import { savePolicy } from './servers.mjs'

const WAIT_LIMIT_MS = 60_000
export const SLOTS = 16

/** Tries until `attempt` stops throwing. */
export async function eventually (attempt) {
  const deadline = Date.now() + WAIT_LIMIT_MS
  for (; ; await pause(50)) {
    try {
      return await attempt()
    } catch (error) {
      if (Date.now() > deadline) throw error
    }
  }
}

export async function text (address, path, options) {
  return (await fetch(`http://${address}${path}`, options)).text()
}

export const status = async sidecar => JSON.parse(await text(sidecar.admin, '/status'))

export async function sendLoad (app, sidecar, generation) {
  const ask = (path, options) => text(sidecar.http, path, options)
  for (let i = 0; i < 120; i++) {
    await ask('/popular')
    await ask(`/page/${i % (2 * SLOTS)}`)
  }
  for (const path of ['/account', '/error', '/broken']) await ask(path)
  await ask('/popular', { method: 'POST' })

  const crowd = Array.from({ length: 5 }, () => ask(`/held/${generation}`))
  await eventually(async () => assert(app.held.length === 1 && (await status(sidecar)).followers >= 4))
  app.release()
  await Promise.all(crowd)

  assert.match(await text(sidecar.admin, '/purge', { method: 'POST', body: '{"all": true}' }), /purged/)
  savePolicy(generation, { slotCount: SLOTS, maxFollowers: 100 + generation })
  await eventually(async () => assert.equal((await status(sidecar)).policy.generation, generation))
}
