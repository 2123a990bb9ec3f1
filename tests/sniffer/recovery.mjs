// No change is lost when the sniffer, the database or the fleet's server goes away.
import assert from 'node:assert/strict'
import { until } from './processes.mjs'
import { startRedis } from './redis.mjs'
import { startPodIn, startSniffer, startSnifferFor } from './ringcache.mjs'

const countIn = sequence => Number(/^\d+/.exec(sequence))

export async function checkRecovery (check, { couch, redis }) {
  const untilCheckpoint = (fleet, database) => until('the checkpoint is at the newest change', async () => {
    const [saved] = await redis.call('HVALS', `ringcache:{${fleet}}:checkpoints`)
    return saved && countIn(saved) === countIn((await database.about()).update_seq)
  })

  await check('a first start or new flags invalidate everything, and a restart only what changed', async () => {
    const database = await couch.createDatabase()
    await database.write('before')
    const first = await startSniffer(redis, [database], ['resume=tag:{id}'])
    await first.untilHealthy()
    await database.write('seen')
    await untilCheckpoint('resume', database)
    await first.kill()
    await database.writeMany(['missed1', 'missed2'])
    await database.remove('before')
    const second = await startSniffer(redis, [database], ['resume=tag:{id}'])
    await untilCheckpoint('resume', database)
    const expected = ['all 1', 'tag before', 'tag missed1', 'tag missed2', 'tag seen']
    assert.deepEqual((await redis.invalidated('resume')).sort(), expected)
    await second.kill()
    await startSniffer(redis, [database], ['resume=tag:doc-{id}'])
    await until('everything is invalidated again', async () => (await redis.invalidated('resume')).at(-1) === 'all 1')
  })

  await check('a database that is deleted is no longer served, and is followed when it is made anew', async () => {
    const [database, pod] = [await couch.createDatabase(), await startPodIn('dropped', redis, couch.port)]
    await database.write('a', 'old')
    const sniffer = await startSnifferFor(pod, redis, [database], ['dropped=url:/{db}/{id}'])
    await pod.hold(`${database.path}/a`, 'old')
    await database.drop()
    await pod.untilServed(`${database.path}/a`, undefined)
    await sniffer.untilHealth(/^503 feed .*404.*create the database/)
    await couch.createDatabase({ name: database.name })
    await sniffer.untilHealthy()
    await database.write('a', 'new')
    await pod.untilServed(`${database.path}/a`, 'new')
  })

  for (const [size, ids] of Object.entries({ shorter: ['x'], longer: ['v', 'w', 'x', 'y', 'z'] })) {
    await check(`a database replaced by a ${size} one while no sniffer ran is no longer served`, async () => {
      const [database, pod] = [await couch.createDatabase(), await startPodIn(size, redis, couch.port)]
      for (const id of ['a', 'b']) await database.write(id, 'old')
      const sniffer = await startSnifferFor(pod, redis, [database], [`${size}=url:/{db}/{id}`])
      await untilCheckpoint(size, database)
      await pod.hold(`${database.path}/a`, 'old')
      await sniffer.kill()
      const made = Number((await database.about()).instance_start_time)
      await until('CouchDB, which counts in seconds, can tell the two apart', () => Date.now() / 1000 > made + 1)
      await database.drop()
      await (await couch.createDatabase({ name: database.name })).writeMany(ids)
      await startSniffer(redis, [database], [`${size}=url:/{db}/{id}`])
      await pod.untilServed(`${database.path}/a`, undefined)
    })
  }

  await check('changes made while Redis is down are published when it is back', async () => {
    const [database, redis] = [await couch.createDatabase(), await startRedis()]
    const sniffer = await startSniffer(redis, [database], ['outage=tag:{id}'])
    await sniffer.untilHealthy()
    await redis.untilInvalidated('outage', 'all 1')
    await redis.kill()
    // More than the sniffer queues.
    const ids = Array.from({ length: 3000 }, (_, number) => `d${number}`)
    await database.writeMany(ids)
    await sniffer.untilHealth(/^503 fleet outage: /)
    await redis.start()
    await redis.untilInvalidated('outage', 'all 1', ...ids.map(id => `tag ${id}`))
    await sniffer.untilHealthy()
  })

  await check('a sniffer that starts before Redis waits for it', async () => {
    const [database, redis] = [await couch.createDatabase(), await startRedis()]
    await redis.kill()
    const sniffer = await startSniffer(redis, [database], ['early=tag:{id}'])
    await sniffer.untilHealth(/fleet early: .*refused/i)
    await redis.start()
    await redis.untilInvalidated('early', 'all 1')
    await sniffer.untilHealthy()
  })

  await check('after CouchDB is killed and restarted, the feed resumes without invalidating everything', async () => {
    const database = await couch.createDatabase()
    const sniffer = await startSniffer(redis, [database], ['restart=tag:{id}'])
    await sniffer.untilHealthy()
    await database.write('before')
    await redis.untilInvalidated('restart', 'tag before')
    await couch.kill()
    await sniffer.untilHealth(/^503 feed .*refused/i).finally(couch.start)
    await database.write('after')
    await redis.untilInvalidated('restart', 'tag after')
    await sniffer.untilHealthy()
    assert.deepEqual(await redis.invalidated('restart'), ['all 1', 'tag before', 'tag after'])
  })
}
