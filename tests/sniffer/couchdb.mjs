// A CouchDB on loopback. Its node has no name, so Erlang opens no port and starts no epmd.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { directoryOf, freePort, launch, until } from './processes.mjs'

export const PASSWORD = 'opén:sesame@1'
const authorization = `Basic ${Buffer.from(`admin:${PASSWORD}`).toString('base64')}`

const settings = (port, data) => `
[couchdb]
single_node = true
database_dir = ${data}
view_index_dir = ${data}
[cluster]
n = 1
[chttpd]
bind_address = 127.0.0.1
port = ${port}
[admins]
admin = ${PASSWORD}
[log]
writer = stderr
level = error
`

export async function startCouchDb () {
  const port = await freePort()
  const url = `http://127.0.0.1:${port}`
  const files = directoryOf({
    'local.ini': settings(port, directoryOf({})),
    // Idle schedulers would otherwise spin.
    'vm.args': '+Bd -noinput +sbwt none +sbwtdcpu none +sbwtdio none\n'
  })
  let server
  let count = 0

  async function call (method, path, body) {
    const headers = { authorization, 'content-type': 'application/json' }
    const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) })
    const answer = await response.json()
    assert(response.ok || (method === 'GET' && response.status === 404), `${method} ${path}: ${answer.reason}`)
    return answer
  }

  async function start () {
    const ini = [join(process.env.COUCHDB, '../../etc/default.ini'), join(files, 'local.ini')]
    const variables = { COUCHDB_ARGS_FILE: join(files, 'vm.args'), ERL_CRASH_DUMP_SECONDS: '0' }
    server = launch(process.env.COUCHDB, ['-couch_ini', ...ini], variables)
    const isUp = () => call('GET', '/_users').then(about => about.db_name, () => false)
    await until(() => `CouchDB starts\n${server.log()}`, isUp, { limitMs: 60_000, pauseMs: 100 })
  }

  /** Anyone may use it, unless it is private. */
  async function createDatabase ({ name = `shop${++count}`, isPrivate = false } = {}) {
    const path = `/${encodeURIComponent(name)}`
    const pathOf = id => `${path}/${encodeURIComponent(id)}`
    const write = async (id, fields) =>
      call('PUT', pathOf(id), { _rev: (await call('GET', pathOf(id)))._rev, ...fields })
    await call('PUT', path)
    if (!isPrivate) await call('PUT', `${path}/_security`, {})
    return {
      name,
      path,
      url: url + path,
      about: () => call('GET', path),
      read: id => call('GET', pathOf(id)),
      write: (id, value = 0) => write(id, { value }),
      remove: id => write(id, { _deleted: true }),
      writeMany: ids => call('POST', `${path}/_bulk_docs`, { docs: ids.map(_id => ({ _id })) }),
      drop: () => call('DELETE', path)
    }
  }

  await start()
  return { port, url, start, kill: () => server.kill(), createDatabase }
}
