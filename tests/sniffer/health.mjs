// What /healthz says when something on the way fails quietly.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { createServer } from 'node:tls'
import { PASSWORD } from './couchdb.mjs'
import { directoryOf, listen, until } from './processes.mjs'
import { startRedis } from './redis.mjs'
import { startRelay } from './relay.mjs'
import { startSniffer } from './ringcache.mjs'

export async function checkHealth (check, { couch, redis }) {
  async function relayedDatabase () {
    const [database, relay] = [await couch.createDatabase(), await startRelay(couch.port)]
    return { relay, database: { ...database, url: `http://127.0.0.1:${relay.port}${database.path}` } }
  }

  await check('a wrong password is reported but not shown, and the right one needs no restart', async () => {
    const database = await couch.createDatabase({ isPrivate: true })
    const secret = directoryOf({ username: 'admin\n', password: 'hunter2\n' })
    const sniffer = await startSniffer(redis, [database], ['private=tag:{id}'], '--database-secret-dir', secret)
    const complaint = await sniffer.untilHealth(/^503 feed .*401.*--database-secret-dir/)
    assert.match(await sniffer.metrics(), /^ringcache_sniffer_healthy\{check="feed".*\} 0$/m)
    writeFileSync(join(secret, 'password'), `${PASSWORD}\n`)
    await sniffer.untilHealthy()
    await database.write('a')
    await redis.untilInvalidated('private', 'tag a')
    assert.doesNotMatch(complaint + sniffer.log() + await sniffer.metrics(), /hunter2|sesame/)
  })

  await check('a database behind TLS is followed once ca.crt vouches for it', async () => {
    const [database, secret, files] = [await couch.createDatabase(), directoryOf({}), directoryOf({})]
    execFileSync('openssl', [
      'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1',
      '-subj', '/CN=couchdb', '-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE',
      '-keyout', 'key', '-out', 'cert'
    ], { cwd: files, stdio: 'pipe' })
    const [key, cert] = ['key', 'cert'].map(name => readFileSync(join(files, name)))
    const pass = client => pipeline(client, connect(couch.port, '127.0.0.1'), client, () => {})
    const url = `https://127.0.0.1:${await listen(createServer({ key, cert }, pass))}${database.path}`
    const sniffer = await startSniffer(redis, [{ url }], ['tls=tag:{id}'], '--database-secret-dir', secret)
    await sniffer.untilHealth(/^503 feed .*certificate/)
    writeFileSync(join(secret, 'ca.crt'), cert)
    await sniffer.untilHealthy()
    await database.write('a')
    await redis.untilInvalidated('tls', 'tag a')
  })

  await check('a URL that names no database is reported', async () => {
    const sniffer = await startSniffer(redis, [{ url: `${couch.url}/_up` }], ['astray=tag:{id}'])
    await sniffer.untilHealth(/^503 feed .*check that the URL names a database/)
  })

  await check('a connection that has gone silent is replaced, and nothing is missed', async () => {
    const { database, relay } = await relayedDatabase()
    const sniffer = await startSniffer(redis, [database], ['silent=tag:{id}'], '--heartbeat', '300ms')
    await sniffer.untilHealthy()
    await database.write('before')
    await redis.untilInvalidated('silent', 'tag before')
    relay.forget()
    await database.write('during')
    await redis.untilInvalidated('silent', 'tag during')
    await until('the silence is logged', () => sniffer.log().includes('gone silent'))
    assert.deepEqual(await redis.invalidated('silent'), ['all 1', 'tag before', 'tag during'])
  })

  await check('a frozen feed stays unhealthy, though the database answers other requests', async () => {
    const { database, relay } = await relayedDatabase()
    const sniffer = await startSniffer(redis, [database], ['frozen=tag:{id}'], '--heartbeat', '200ms')
    await sniffer.untilHealthy()
    relay.freeze('_changes')
    await sniffer.untilHealth(/^503 feed .*gone silent/)
    await database.write('a')
    const attempts = relay.count('_changes')
    await until('the feed has been tried twice more', async () => {
      assert.match(await sniffer.health(), /^503 /)
      return relay.count('_changes') >= attempts + 2
    })
    relay.release()
    await redis.untilInvalidated('frozen', 'tag a')
    await sniffer.untilHealthy()
  })

  await check('the loss of Redis is noticed while nothing changes', async () => {
    const [database, redis] = [await couch.createDatabase(), await startRedis()]
    const sniffer = await startSniffer(redis, [database], ['idle=tag:{id}'], '--heartbeat', '500ms')
    await sniffer.untilHealthy()
    await until('the start is done', () => redis.call('EXISTS', 'ringcache:{idle}:checkpoints'))
    await redis.kill()
    await sniffer.untilHealth(/^503 fleet idle: /)
    await redis.start()
    await sniffer.untilHealthy()
  })

  await check('the canary fails for a sniffer whose feed is frozen, and not for its twin', async () => {
    const { database, relay } = await relayedDatabase()
    // The heartbeat is too slow to notice.
    const start = url => startSniffer(redis, [{ url }], ['canary=tag:{id}'], '--canary', '--heartbeat', '1m')
    const [sniffer, twin] = await Promise.all([database.url, couch.url + database.path].map(start))
    await Promise.all([sniffer.untilHealthy(), twin.untilHealthy()])
    await redis.untilInvalidated('canary', 'tag ringcache-canary')
    relay.freeze('_changes')
    await sniffer.untilHealth(/^503 canary .*did not come round within 5 s\n$/)
    await twin.untilHealthy()
    relay.release()
    await sniffer.untilHealthy()
  })
}
