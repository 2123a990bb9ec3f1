// A mistake in the flags ends the process, with the fix and without the password.
import assert from 'node:assert/strict'
import { launch, until } from './processes.mjs'
import { ANY_PORT } from './ringcache.mjs'

export async function checkFlags (check, { couch, redis }) {
  const [database, server] = [couch, redis].map(({ port }) => `127.0.0.1:${port}`)
  const good = {
    '--database': `http://${database}/shop`,
    '--invalidate': 'a=tag:{id}',
    '--fleet-url': redis.url,
    '--admin-listen': ANY_PORT
  }
  const mistakes = [
    ['--database', undefined, /required.*--database/s],
    ['--database', `http://admin:hunter2@${database}/shop`, /--database-secret-dir/],
    ['--database', `http://${database}/shop?password=hunter2`, /like http:\/\/couchdb:5984\/shop/],
    ['--database', `http://${database}/shop#a`, /like http:\/\/couchdb:5984\/shop/],
    ['--database', `http://${database}/`, /like http:\/\/couchdb:5984\/shop/],
    ['--database', `${database}/shop`, /like http:\/\/couchdb:5984\/shop/],
    ['--database-secret-dir', 'nowhere', /--database-secret-dir.*not a directory/],
    ['--fleet-url', undefined, /required.*--fleet-url/s],
    ['--fleet-url', `redis://:hunter2@${server}`, /--fleet-url.*secret/i],
    ['--fleet-url', `redis://${server}?password=hunter2`, /--fleet-url/],
    ['--fleet-url', `http://${server}`, /--fleet-url.*redis:\/\//],
    ['--invalidate', undefined, /required.*--invalidate/s],
    ['--invalidate', 'tag:{id}', /FLEET=KIND:TEMPLATE/],
    ['--invalidate', 'a=key:{id}', /tag, url or prefix/],
    ['--invalidate', 'a=tag:{rev}', /\{db\} and \{id\}/],
    ['--invalidate', 'a=url:{id}', /whole URL/],
    ['--invalidate', `a=url:http://admin:hunter2@${database}/{db}/{id}`, /--invalidate.*credentials/],
    ['--heartbeat', '5', /--heartbeat.*5s/],
    ['--log-length', '0', /--log-length/]
  ]
  for (const [flag, value, expected] of mistakes) {
    await check(`${flag} ${value ?? 'left out'} is refused`, async () => {
      const flags = Object.entries({ ...good, [flag]: value }).filter(([, value]) => value).flat()
      const sniffer = launch(process.env.RINGCACHE, ['sniff', ...flags])
      await until('it ends or starts', () => sniffer.hasEnded() || sniffer.log().includes('listening'))
      assert([1, 2].includes(await sniffer.kill()), sniffer.log())
      assert.match(sniffer.log(), expected)
      assert.doesNotMatch(sniffer.log(), /hunter2/)
    })
  }
}
