// What a change invalidates.
import assert from 'node:assert/strict'
import { createServer } from 'node:http'
import { listen, until } from './processes.mjs'
import { startPodIn, startSniffer, startSnifferFor } from './ringcache.mjs'

const IDS = [
  'plain', 'two words', 'a/b/c', 'naïve-日本-🙂', 'org.couchdb.user:ann@example.com', "it's (50%)!",
  'a?b#c&d=e', 'a,b;c:d', '{db}:{id}', 'a|b^c:[d]\\e', 'a+b', 'line\nbreak', '_design/shop', '_design/a b:c'
]

const escape = character => Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&')
const escaping = pattern => id => id.replace(pattern, escape)
const SPELLINGS = [
  encodeURIComponent,
  escaping(/[^\w.~-]/gu), // Python's quote
  escaping(/[^\w.~$&+=:@-]/gu), // Go's PathEscape
  escaping(/[^!-~]|["#%/<>?\\^`{|}]/gu), // OkHttp's addPathSegment
  id => new URL(`http://127.0.0.1/${escaping(/[\n#%/?\\]/g)(id)}`).pathname.slice(1)
]

/** CouchDB reads a bare plus as a space, and redirects from `_design%2F`. */
const pathsOf = (database, id) => SPELLINGS.map(spell => {
  const [, design = '', name] = /^(_design\/)?(.*)$/s.exec(id)
  return `${database.path}/${design}${spell(name).replaceAll('+', '%2B')}`
})

export async function checkTemplates (check, { couch, redis }) {
  await check('a url covers each usual spelling of an odd id, and no other document', async () => {
    const [database, pod] = [await couch.createDatabase(), await startPodIn('urls', redis, couch.port)]
    for (const id of [...IDS, 'plain2']) await database.write(id, 'old')
    await startSnifferFor(pod, redis, [database], ['urls=url:http://couchdb:5984/{db}/{id}'])
    await pod.hold(`${database.path}/plain2`, 'old')
    for (const id of IDS) {
      for (const path of pathsOf(database, id)) await pod.hold(path, 'old')
      await database.write(id, 'new')
      for (const path of pathsOf(database, id)) await pod.untilServed(path, 'new')
    }
    assert((await pod.read(`${database.path}/plain2`)).isHit)
  })

  await check('a prefix covers queries, on every host', async () => {
    const [database, pod] = [await couch.createDatabase(), await startPodIn('prefixes', redis, couch.port)]
    for (const id of ['a b', 'other']) await database.write(id, 'old')
    await startSnifferFor(pod, redis, [database], ['prefixes=prefix:/{db}/{id}'])
    const paths = [`${database.path}/a%20b`, `${database.path}/a%20b?revs=true`]
    for (const path of [...paths, `${database.path}/other`]) await pod.hold(path, 'old')
    await pod.read(paths[0], 'replica')
    assert((await pod.read(paths[0], 'replica')).isHit)
    await database.write('a b', 'new')
    for (const path of paths) await pod.untilServed(path, 'new')
    assert.equal((await pod.read(paths[0], 'replica')).value, 'new')
    assert((await pod.read(`${database.path}/other`)).isHit)
  })

  await check('a tag covers the answers that an app has tagged as documented', async () => {
    const database = await couch.createDatabase()
    const app = createServer(async (request, response) => {
      const id = IDS[request.url.slice(1)]
      response.setHeader('cache-tag', `docs, doc-${escaping(/[^!-~]|,/gu)(id)}`)
      response.end(JSON.stringify(await database.read(id)))
    })
    const pod = await startPodIn('tags', redis, await listen(app))
    for (const id of IDS) await database.write(id, 'old')
    await startSnifferFor(pod, redis, [database], ['tags=tag:doc-{id}'])
    for (const number of IDS.keys()) await pod.hold(`/${number}`, 'old')
    for (const [number, id] of IDS.entries()) {
      assert((await pod.read(`/${number}`)).isHit, `${id} went with another`)
      await database.write(id, 'new')
      await pod.untilServed(`/${number}`, 'new')
    }
  })

  await check('a deleted document is no longer served, nor the 404 of one that is back', async () => {
    const [database, pod] = [await couch.createDatabase(), await startPodIn('deletions', redis, couch.port)]
    const path = `${database.path}/a`
    await database.write('a', 'old')
    await startSnifferFor(pod, redis, [database], ['deletions=url:/{db}/{id}'])
    await pod.hold(path, 'old')
    await database.remove('a')
    await until('it is gone', async () => (await pod.read(path)).status === 404)
    await pod.hold(path, undefined)
    await database.write('a', 'back')
    await pod.untilServed(path, 'back')
  })

  await check('several databases and templates each give their own invalidation, and are counted', async () => {
    const databases = [await couch.createDatabase({ name: 'north' }), await couch.createDatabase({ name: 'eu/south' })]
    const sniffer = await startSniffer(redis, databases, ['several=tag:{db}.{id}', 'several=url:/{db}/_all_docs'])
    await sniffer.untilHealthy()
    await databases[0].write('a')
    await databases[1].write('b')
    const expected = ['tag eu%2Fsouth.b', 'tag north.a', 'url /eu%2Fsouth/_all_docs', 'url /north/_all_docs']
    await redis.untilInvalidated('several', ...expected)
    assert.deepEqual((await redis.invalidated('several')).filter(target => target !== 'all 1').sort(), expected)
    await until('two starts and two changes are counted', async () =>
      /^ringcache_sniffer_changes_total 4$/m.test(await sniffer.metrics()))
  })

  await check('none of 5,000 documents written at once is missed', async () => {
    const database = await couch.createDatabase()
    await (await startSniffer(redis, [database], ['burst=tag:{id}'])).untilHealthy()
    const ids = Array.from({ length: 5000 }, (_, number) => `d${number}`)
    await database.writeMany(ids)
    await redis.untilInvalidated('burst', ...ids.map(id => `tag ${id}`))
  })
}
