// How long a document that was changed in the database goes on being served.
import { startPodIn, startSniffer, startSnifferFor } from './ringcache.mjs'

const CHANGES = 30

/** Times each change from before its write. The figures are printed and not asserted, as the machine may be busy. */
export async function measureDelay (pod, path, write) {
  const delays = []
  await write(0)
  await pod.untilServed(path, 0)
  for (let value = 1; value <= CHANGES; value++) {
    await pod.hold(path, value - 1)
    const start = performance.now()
    await write(value)
    await pod.untilServed(path, value)
    delays.push(Math.round(performance.now() - start))
  }
  delays.sort((one, other) => one - other)
  console.log(`     ${CHANGES} changes were served after: median ${delays[CHANGES / 2]} ms, worst ${delays.at(-1)} ms`)
}

export async function checkDelay (check, { couch, redis }) {
  await check('changes go on arriving when one of two sniffers is killed among them', async () => {
    const [database, pod] = [await couch.createDatabase(), await startPodIn('pair', redis, couch.port)]
    const flags = [redis, [database], ['pair=url:/{db}/{id}']]
    const first = await startSnifferFor(pod, ...flags)
    await (await startSniffer(...flags)).untilHealthy()
    const write = value => Promise.all([database.write('a', value), value === 3 && first.kill()])
    await measureDelay(pod, `${database.path}/a`, write)
  })
}
